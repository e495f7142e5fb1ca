//! The Lanczos process on one vector, in two passes and one reduction per step.
//!
//! ```text
//! 1. w = Avⱼ,  and the sums vⱼᴴw and wᴴw
//! 2. γ = βⱼνⱼ/νⱼ₋₁,  α = (vⱼᴴw − γ·vⱼᴴvⱼ₋₁)/νⱼ,  βⱼ₊₁² = wᴴw − α²νⱼ − γ²νⱼ₋₁
//! 3. vⱼ₊₁ = (w − αvⱼ − γvⱼ₋₁)/βⱼ₊₁,  and the sums νⱼ₊₁ = vⱼ₊₁ᴴvⱼ₊₁, vⱼ₊₁ᴴvⱼ and vⱼ₊₁ᴴvⱼ₋₁
//! ```
//!
//! The sums of step 3 are included in the next reduction. They correct for the rounding error in βⱼ₊₁, which makes the
//! process as stable as Paige's (1976), and the last of them is zero only if A is Hermitian. All coefficients are real.
//! The window is a ring buffer, so no vector is ever copied.

use super::process::{BREAKDOWN, Lanczos, Segment, Step, reorthogonalise};
use super::tridiagonal::BlockColumn;
use crate::error::{Error, Result};
use crate::kernels::{
    Columns, ColumnsMut, Context, Phase, Products, norms, products, scale, update_with_products,
};
use crate::krylov::cholesky::min_pivot;
use crate::krylov::dense::asymmetry_level;
use crate::operator::Operator;
use crate::scalar::{Precision, Scalar};

/// The state of the process. Vector j is in column j of the window, modulo its size.
pub struct SingleLanczos<V> {
    /// The step number j, and its value at the start of the current segment.
    steps: usize,
    segment_start: usize,
    precision: Precision,
    /// Whether each vector is made orthogonal to all earlier ones, until the window is full.
    keeps_basis: bool,
    is_exhausted: bool,
    /// This rank's terms of the inner products of vⱼ with vⱼ₋₁, vⱼ₋₂ and itself.
    unsummed: Products<f64, 2>,
    /// νⱼ₋₁ and βⱼ.
    earlier_square: f64,
    beta: f64,
    /// An estimate of ‖A‖. The sums are scaled by it, so that no square overflows.
    norm: f64,
    entries: [V; 3],
}

impl<V: Scalar> SingleLanczos<V> {
    /// Starts from a source whose norm is at most about one. Returns the process and that norm.
    pub fn new<T: Scalar>(
        context: &Context,
        window: ColumnsMut<V>,
        source: Columns<T>,
        keeps_basis: bool,
    ) -> Result<(Self, f64)> {
        let length = norms(context, source)?[0];
        let (is_exhausted, mut first) = (length < f64::MIN_POSITIVE, window.into_part(0, 1));
        first.copy_from(source);
        let factor = if is_exhausted { 0.0 } else { 1.0 / length };
        let squared_norm = update_with_products(context, (factor, first), []).squared_norm;
        let process = Self {
            steps: 0,
            segment_start: 0,
            precision: Precision::Double,
            keeps_basis,
            is_exhausted,
            unsummed: Products { with_others: [0.0; 2], squared_norm },
            earlier_square: 1.0,
            beta: 0.0,
            norm: 0.0,
            entries: [V::ZERO; 3],
        };
        Ok((process, length))
    }

    /// Carries out steps 2 and 3. Returns γ, α and βⱼ₊₁, or `None` if A is not Hermitian.
    fn orthogonalise(
        &mut self,
        context: &Context,
        [before, v]: [Columns<V>; 2],
        mut w: ColumnsMut<V>,
        operator: &dyn Operator<V>,
    ) -> Result<Option<[f64; 3]>> {
        let (unit, earlier) = (self.norm, self.unsummed);
        let image = products(context, (1.0 / unit, w.view()), [v]);
        if !image.squared_norm.is_finite() {
            operator.check_output(w.view_mut())?;
        }
        let mut sums = [
            image.with_others[0],
            image.squared_norm,
            earlier.squared_norm,
            earlier.with_others[0],
            earlier.with_others[1],
        ];
        context.sum(&mut sums)?;
        if !sums.iter().all(|sum| sum.is_finite()) {
            return Err(Error::product_overflow());
        }
        let [with_v, image_square, square, overlap, skew] = sums;
        let (beta, precision) = (self.beta / unit, context.precision.lower(self.precision));
        self.norm *= image_square.sqrt().max(1.0);
        if self.steps > 1 && skew.abs() * self.beta > asymmetry_level(precision) * self.norm {
            return Ok(None);
        }
        // Step 2.
        let gamma = beta * square / self.earlier_square;
        let alpha = (with_v - gamma * overlap) / square;
        let remainder = image_square - alpha * alpha * square - gamma * gamma * self.earlier_square;
        let has_cancelled = remainder <= min_pivot(self.precision) * image_square;
        let mut beta = if has_cancelled { 1.0 } else { remainder.sqrt() };
        // Step 3.
        let terms = [(-alpha / beta, v), (-gamma / beta, before)];
        self.unsummed = update_with_products(context, (1.0 / beta / unit, w.view_mut()), terms);
        if has_cancelled {
            // After cancellation the norm of the new vector must be measured, which takes a second reduction.
            beta = norms(context, w.view())?[0];
            self.is_exhausted = beta * unit <= BREAKDOWN * self.precision.epsilon() * self.norm;
            scale(w.view_mut(), &|_| if self.is_exhausted { 0.0 } else { 1.0 / beta });
            self.unsummed = products(context, (1.0, w.view()), [v, before]);
        }
        (self.earlier_square, self.beta) = (square, beta * unit);
        Ok(Some([gamma, alpha, beta].map(|entry| entry * unit)))
    }
}

impl<V: Scalar> Lanczos<V> for SingleLanczos<V> {
    fn width(&self) -> usize {
        usize::from(!self.is_exhausted)
    }

    fn has_room(&self, window: usize) -> bool {
        self.steps + 1 - self.segment_start < window
    }

    fn step(
        &mut self,
        context: &Context,
        window: ColumnsMut<V>,
        operator: &dyn Operator<V>,
    ) -> Result<Option<Step<'_, V>>> {
        let (mut window, j) = (window.stored_in(self.precision), self.steps);
        let size = window.count();
        let (earlier, mut w) = window.pick([j.saturating_sub(1) % size, j % size], (j + 1) % size);
        // Step 1.
        let functionals = operator.apply_unchecked(earlier[1], w.view_mut())?;
        if j == 0 {
            operator.check_output(w.view_mut())?;
            self.norm = norms(context, w.view())?[0].max(f64::MIN_POSITIVE);
        }
        let work = || self.orthogonalise(context, earlier, w, operator);
        let Some(entries) = context.timed(Phase::Orthogonalisation, work)? else { return Ok(None) };
        if self.keeps_basis && j + 1 < size && !self.is_exhausted {
            reorthogonalise(context, window.into_part(0, j + 2), j + 1)?;
        }
        (self.steps, self.entries) = (j + 1, entries.map(V::from_real));
        let widths = [j.min(1), 1, self.width()];
        let entries = &self.entries[1 - widths[0]..2 + widths[2]];
        Ok(Some(Step { column: BlockColumn { widths, entries, norm: self.norm }, functionals }))
    }

    fn segment<'w>(&self, window: ColumnsMut<'w, V>) -> Segment<'w, V> {
        let (first, count) = (self.segment_start % window.count(), self.steps - self.segment_start);
        let columns = window.stored_in(self.precision).into_view();
        match first + count <= columns.count() {
            true => Segment { columns: columns.part(first, count), first: 0 },
            false => Segment { columns, first },
        }
    }

    fn begin_segment(&mut self, mut window: ColumnsMut<V>, precision: Precision) {
        self.segment_start = self.steps;
        if precision != self.precision {
            for j in self.steps.saturating_sub(1)..=self.steps {
                window.part_mut(j % window.count(), 1).convert_to_single();
            }
            (self.precision, self.keeps_basis) = (precision, false);
        }
    }
}
