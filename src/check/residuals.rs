//! Computes true residuals b − (A + σM)x, which a round starts from and is checked by.

use crate::error::{Result, fail};
use crate::kernels::{Block, Columns, ColumnsMut, Phase, norms, scale, scale_add};
use crate::method::Budget;
use crate::operator::add_product;
use crate::problem::{Operators, Output, System, scale_of};
use crate::scalar::Scalar;
use crate::strategy::Footprint;

/// Systems with a right-hand side below this norm are checked at 2²⁰⁰ times their size.
pub const TINY_RHS_NORM: f64 = 1e-250;
const UPSCALE: f64 = f64::from_bits((1023 + 200) << 52);

/// The host's original equations, regardless of the transform that a round uses.
pub struct Equation<'a, T> {
    pub operators: Operators<'a, T>,
    pub b: Columns<'a, T>,
}

/// The workspace for computing a block of true residuals.
pub struct Residuals<T> {
    /// Candidates for x. A method leaves its corrections here, and they are added to x in place.
    pub(super) candidates: Block<T>,
    /// Mx.
    mass_images: Block<T>,
    pub(super) residuals: Block<T>,
    /// For each column of `residuals`, the system whose current residual it holds. This avoids computing a residual
    /// twice in a row.
    pub(super) cached: Vec<Option<usize>>,
}

impl<T: Scalar> Residuals<T> {
    pub fn new(rows: usize) -> Self {
        let [candidates, mass_images, residuals] = [(); 3].map(|()| Block::new(rows));
        Self { candidates, mass_images, residuals, cached: Vec::new() }
    }

    /// Resizes the blocks. With `kept`, which is for the middle of a round, the candidates and the residuals are
    /// preserved. Otherwise only the cached residuals are.
    pub fn resize(&mut self, wanted: &Footprint, kept: bool) -> Result<()> {
        let keep = |block: &Block<T>, wanted| if kept { block.columns().min(wanted) } else { 0 };
        self.candidates.resize(wanted.candidates, keep(&self.candidates, wanted.candidates))?;
        self.mass_images.resize(wanted.mass_images, 0)?;
        let keep = keep(&self.residuals, wanted.residuals).max(self.cached.len());
        self.residuals.resize(wanted.residuals, keep)
    }

    /// The numbers of columns for the candidates, for their images under M, and for the residuals.
    pub fn columns(&self) -> [usize; 3] {
        [&self.candidates, &self.mass_images, &self.residuals].map(Block::columns)
    }

    /// Forgets the cached residuals beyond the first `count`.
    pub fn truncate_cache(&mut self, count: usize) {
        self.cached.truncate(count);
    }

    /// Computes the residuals of the candidates from `first` on, one for each of these systems, and
    /// returns their norms.
    pub(super) fn of_candidates(
        &mut self,
        Equation { operators, b }: &Equation<T>,
        systems: &[System<T>],
        indices: &[usize],
        first: usize,
    ) -> Result<Vec<f64>> {
        let (count, system) = (indices.len(), |at: usize| &systems[indices[at]]);
        let mut x = self.candidates.part_mut(first, count);
        // A host that flushes subnormal numbers to zero could not apply its operator to a tiny x.
        let upscale = |at: usize| if system(at).rhs_norm < TINY_RHS_NORM { UPSCALE } else { 1.0 };
        scale(x.view_mut(), &upscale);
        self.cached.clear();
        let outputs = [self.residuals.part_mut(0, count), self.mass_images.view_mut()];
        let applied =
            operators.pencil().apply(operators.context, |at| system(at).shift, x.view(), outputs);
        scale(x, &|at| 1.0 / upscale(at));
        applied?;
        self.subtract(operators, count, |at| (b.part(system(at).rhs, 1), T::ONE, 1.0 / upscale(at)))
    }

    /// The norms of c·b − As − Mt, or with damping of c·b − As − Dt − Mu. Each entry of `terms` is a column of b and
    /// its factor c. In the candidates, the vectors s start at column `first`, and t and u follow at this `stride`.
    pub(super) fn of_sums(
        &mut self,
        Equation { operators, b }: &Equation<T>,
        [first, stride]: [usize; 2],
        terms: &[(usize, T)],
    ) -> Result<Vec<f64>> {
        let (pencil, count) = (operators.pencil(), terms.len());
        let sums = |power: usize| self.candidates.part(first + power * stride, count);
        self.cached.clear();
        pencil.operator.apply(sums(0), self.residuals.part_mut(0, count))?;
        for (power, matrix) in (1..).zip(pencil.shift_coefficients()) {
            let outputs = [self.residuals.part_mut(0, count), self.mass_images.view_mut()];
            add_product(operators.context, matrix, |_| T::ONE, sums(power), outputs)?;
        }
        self.subtract(operators, count, |at| (b.part(terms[at].0, 1), terms[at].1, 1.0))
    }

    /// Replaces each of the first `count` residuals r by c·b − d·r, given its (b, c, d), and returns their norms.
    fn subtract<'b>(
        &mut self,
        Operators { context, .. }: &Operators<T>,
        count: usize,
        term: impl Fn(usize) -> (Columns<'b, T>, T, f64),
    ) -> Result<Vec<f64>> {
        for (at, (b, c, d)) in (0..count).map(term).enumerate() {
            let r = self.residuals.part_mut(at, 1);
            context.timed(Phase::Updates, || scale_add(context, b, r, &|_| (c, T::from_real(-d))));
        }
        norms(context, self.residuals.part(0, count))
    }

    /// Computes the residuals of the current x, and records their norms in the systems.
    pub fn measure(
        &mut self,
        equation: &Equation<T>,
        x: &Output<T>,
        systems: &mut [System<T>],
        indices: &[usize],
    ) -> Result<()> {
        for (at, &index) in indices.iter().enumerate() {
            self.candidates.part_mut(at, 1).copy_from(x.get(index));
        }
        let norms = self.of_candidates(equation, systems, indices, 0)?;
        for (&index, norm) in indices.iter().zip(norms) {
            if !norm.is_finite() {
                fail!(NotFinite, "the residual of column {index} (from 0) of x overflows");
            }
            systems[index].residual = norm;
        }
        self.cached = indices.iter().copied().map(Some).collect();
        Ok(())
    }

    /// Prepares the normalised initial residuals of these systems for a round. They are either columns of b or true
    /// residuals. Returns false if the budget is too small to compute them.
    pub fn prepare_sources(
        &mut self,
        equation: &Equation<T>,
        x: &Output<T>,
        systems: &mut [System<T>],
        indices: &[usize],
        budget: Budget,
    ) -> Result<bool> {
        let started = systems[indices[0]].policy_state.started;
        if started && !indices.iter().all(|&index| self.cached.contains(&Some(index))) {
            if budget.remaining() < indices.len() as u64 {
                return Ok(false);
            }
            self.measure(equation, x, systems, indices)?;
        }
        let cached = std::mem::take(&mut self.cached);
        for (at, &index) in indices.iter().enumerate() {
            let System { source, residual, .. } = systems[index];
            match cached.iter().position(|&other| other == Some(index)).filter(|_| started) {
                // Both lists are ascending, so a residual only moves to an earlier column, which is no longer needed.
                Some(from) => self.residuals.view_mut().copy_column(from, at),
                None => self.residuals.part_mut(at, 1).copy_from(equation.b.part(source.column, 1)),
            }
            let norm = if started { residual } else { source.norm };
            scale(self.residuals.part_mut(at, 1), &|_| 1.0 / scale_of(norm));
        }
        Ok(true)
    }

    /// The `count` sources that have been prepared, and the workspace for the corrections.
    pub fn sources_and_corrections(
        &mut self,
        count: usize,
    ) -> (ColumnsMut<'_, T>, ColumnsMut<'_, T>) {
        (self.residuals.part_mut(0, count), self.candidates.view_mut())
    }
}
