//! A Lanczos process that keeps only its coefficients, for an operator B that is Hermitian in the inner product of M.
//!
//! ```text
//! w = Bvₖ − αₖvₖ − βₖvₖ₋₁,    αₖ = (Mvₖ)ᴴBvₖ,    βₖ₊₁ = ‖w‖_M,    vₖ₊₁ = w/βₖ₊₁
//! ```
//!
//! The vectors are stored without being normalised, which saves a pass.

use super::call_state::{CallState, CountedBlock};
use super::definition::MatrixFunction;
use super::jacobi::Jacobi;
use crate::error::{Error, Result};
use crate::kernels::{
    Columns, ColumnsMut, Context, Phase, norms, products, scale, update_with_products,
};
use crate::krylov::Bounds;
use crate::operator::Operator;
use crate::problem::scale_of;
use crate::scalar::Scalar;

/// If the Ritz values were last computed at step k, they are recomputed after k/4 more steps.
const RECOMPUTE_DIVISOR: usize = 4;
/// Until then, the bounds that they give are tested about every k/64 steps.
const TEST_DIVISOR: usize = 64;

pub struct LanczosProcess<'a, T> {
    /// The Lanczos vectors, with vₖ in column k modulo 3. With a mass matrix, column 3 holds Mvₖ.
    vectors: CountedBlock<'a, T>,
    /// The norms of vₖ₋₁ and vₖ as they are stored.
    lengths: [f64; 2],
    /// The latest inner bounds, and the step at which they were computed.
    inner: Option<(Bounds, usize)>,
    pub jacobi: Jacobi,
}

impl<'a, T: Scalar> LanczosProcess<'a, T> {
    /// The number of columns that the process needs.
    pub fn columns(has_mass: bool) -> usize {
        3 + usize::from(has_mass)
    }

    /// Starts from the first of the vectors.
    pub fn new(
        context: &Context,
        mut vectors: CountedBlock<'a, T>,
        mass: Option<&dyn Operator<T>>,
    ) -> Result<Self> {
        let length = scale_of(norms(context, vectors.part(0, 1))?[0]);
        scale(vectors.part_mut(0, 1), &|_| 1.0 / length);
        vectors.part_mut(2, 1).set_zero();
        let mut lanczos =
            Self { vectors, lengths: [1.0; 2], inner: None, jacobi: Jacobi::default() };
        lanczos.lengths[1] =
            if mass.is_some() { scale_of(lanczos.measure(context, mass, 0, 1.0)?) } else { 1.0 };
        Ok(lanczos)
    }

    /// Returns vₖ, Mvₖ, and the column to which the caller must write Bvₖ.
    pub fn operands(&mut self) -> ([Columns<'_, T>; 2], ColumnsMut<'_, T>) {
        let (at, has_mass) = (self.jacobi.steps() % 3, self.vectors.columns() > 3);
        self.vectors.view_mut().into_picked([at, if has_mass { 3 } else { at }], (at + 1) % 3)
    }

    /// Completes the step, once Bvₖ has been written. If the product came from `apply_unchecked`, the caller passes
    /// that operator as `unchecked`, so that it can report any NaN.
    pub fn finish_step(
        &mut self,
        state: &CallState,
        mass: Option<&dyn Operator<T>>,
        unchecked: Option<&dyn Operator<T>>,
    ) -> Result<()> {
        let (context, at, [before, length]) = (state.context, self.jacobi.steps(), self.lengths);
        if at == 0 {
            unchecked.map_or(Ok(()), |it| it.check_output(self.vectors.part_mut(1, 1)))?;
            let sizes = norms(context, self.vectors.part(0, 2))?;
            self.jacobi.unit = if sizes[1] > 0.0 { scale_of(sizes[1] / sizes[0]) } else { 1.0 };
        }
        let (factor, mut all) = (1.0 / self.jacobi.unit / length, self.vectors.view_mut());
        let read = [(at + 2) % 3, at % 3, if mass.is_some() { 3 } else { at % 3 }];
        let ([previous, v, image], mut w) = all.pick(read, (at + 1) % 3);
        let (alpha, square) = context.timed(Phase::Orthogonalisation, || {
            let mut sum = products(context, (factor, w.view()), [image]).with_others;
            if let Some(operator) = unchecked.filter(|_| !sum[0].is_finite()) {
                operator.check_output(w.view_mut())?;
            }
            context.sum(&mut sum)?;
            let terms = [(-sum[0] / length / length, v), (-length / before, previous)];
            Ok((sum[0] / length, update_with_products(context, (factor, w), terms).squared_norm))
        })?;
        let beta = self.measure(context, mass, (at + 1) % 3, square)?;
        if !(alpha.is_finite() && beta.is_finite()) {
            return Err(Error::product_overflow());
        }
        context.agree(self.jacobi.push(alpha, beta))?;
        self.lengths = [length, scale_of(beta)];
        Ok(())
    }

    /// Whether the Krylov space is nearly invariant.
    pub fn is_exhausted(&self) -> bool {
        self.jacobi.steps() > 0 && self.lengths[1] < 1e-8
    }

    /// Returns the inner bounds, and whether they enclose the spectrum once they are widened. To save time, most steps
    /// skip this computation and return `None`.
    pub fn examine(&mut self, function: MatrixFunction, growth: f64) -> Option<(Bounds, bool)> {
        let (steps, jacobi) = (self.jacobi.steps(), &self.jacobi);
        let is_due = self.inner.is_none_or(|(inner, found)| {
            let is_tested = steps.is_multiple_of(1 + found / TEST_DIVISOR);
            steps > found + found / RECOMPUTE_DIVISOR
                || is_tested && jacobi.encloses(function.widen(inner), growth)
        });
        let inner = (is_due || self.is_exhausted())
            .then(|| jacobi.inner_bounds(function == MatrixFunction::Sign))?;
        self.inner = Some((inner, steps));
        Some((inner, jacobi.encloses(function.widen(inner), growth)))
    }

    /// Returns the M-norm of a column v, and stores Mv. Without a mass matrix, `square` must be this rank's term of
    /// ‖v‖².
    fn measure(
        &mut self,
        context: &Context,
        mass: Option<&dyn Operator<T>>,
        column: usize,
        square: f64,
    ) -> Result<f64> {
        let mut sum = [square];
        if let Some(mass) = mass {
            let ([v], mut image) = self.vectors.view_mut().into_picked([column], 3);
            mass.apply(v, image.view_mut())?;
            sum = products(context, (1.0, image.view()), [v]).with_others;
        }
        context.sum(&mut sum)?;
        Ok(if sum[0] < 0.0 { 0.0 } else { sum[0].sqrt() })
    }
}
