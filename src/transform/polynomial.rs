//! A polynomial preconditioner that preserves shift invariance.
//!
//! For any polynomial, π(z) − π(−σ) = (z + σ)·p_σ(z). So y from (π(A) − π(−σ))y = b gives
//! x = p_σ(A)y with the same residual, and every shift still shares one operator, π(A).

use super::interface::Transform;
use crate::error::Result;
use crate::kernels::{Block, Columns, ColumnsMut, Context, Phase, scale_add, update_with_products};
use crate::operator::{Operator, Pencil, Polynomial, SpectralMap};
use crate::scalar::{Precision, Scalar};
use std::cell::RefCell;

/// π(A).
pub struct PolynomialOf<'a, T> {
    pub context: &'a Context<'a>,
    pub polynomial: &'a Polynomial<T>,
    pub operator: &'a dyn Operator<T>,
    /// Workspace for three blocks.
    pub scratch: &'a RefCell<Block<T>>,
}

impl<T: Scalar> PolynomialOf<'_, T> {
    /// Copies x to where `run_recurrence` starts from, and returns the precision in which the recurrence will run.
    fn start_from(&self, x: Columns<T>) -> Precision {
        let precision = self.operator.native_precision(x.precision());
        self.scratch.borrow_mut().part_mut(x.count(), x.count()).stored_in(precision).copy_from(x);
        precision
    }

    /// Runs the first `count` steps of the polynomial's recurrence on `width` columns. It calls `visit` with each block
    /// qₖ(A)x, starting with x itself.
    fn run_recurrence(
        &self,
        count: usize,
        width: usize,
        precision: Precision,
        mut visit: impl FnMut(usize, Columns<T>),
    ) -> Result<()> {
        let mut scratch = self.scratch.borrow_mut();
        let (mut previous, rest) = scratch.part_mut(0, 3 * width).stored_in(precision).split(width);
        let (mut current, mut next) = rest.split(width);
        visit(0, current.view());
        for (k, step) in self.polynomial.steps()[..count].iter().enumerate() {
            self.operator.apply_unchecked(current.view(), next.view_mut())?;
            let base = if step.from_previous { previous.view() } else { current.view() };
            let update = |at| {
                let (image, term) = (next.part_mut(at, 1), (step.base_factor, base.part(at, 1)));
                update_with_products(self.context, (step.product_factor, image), [term])
                    .squared_norm
            };
            let squares: f64 = self.context.timed(Phase::Operator, || (0..width).map(update).sum());
            if !squares.is_finite() {
                self.operator.check_output(next.view_mut())?;
            }
            self.context.timed(Phase::Operator, || visit(k + 1, next.view()));
            (previous, current, next) = (current, next, previous);
        }
        Ok(())
    }
}

impl<T: Scalar> Operator<T> for PolynomialOf<'_, T> {
    fn apply(&self, x: Columns<T>, mut y: ColumnsMut<T>) -> Result<()> {
        if self.operator.apply_fused(self.polynomial.steps(), x, y.view_mut()) {
            return Ok(());
        }
        let last = self.polynomial.degree();
        self.run_recurrence(last, x.count(), self.start_from(x), |k, block| {
            if k == last {
                y.copy_from(block);
            }
        })
    }
}

impl<T: Scalar> Transform<T> for PolynomialOf<'_, T> {
    fn shift(&self, original: T) -> T {
        -self.polynomial.value(-original)
    }

    /// x = p_σ(A)y.
    fn recover(&self, shifts: &[T], mut y: ColumnsMut<T>) -> Result<()> {
        let weights: Vec<_> =
            shifts.iter().map(|&shift| self.polynomial.quotient_weights(shift)).collect();
        let precision = self.start_from(y.view());
        self.run_recurrence(self.polynomial.degree() - 1, y.count(), precision, |k, block| {
            let kept = if k == 0 { T::ZERO } else { T::ONE };
            scale_add(self.context, block, y.view_mut(), &|column| (weights[column][k], kept));
        })
    }

    fn recovery_cost(&self) -> u64 {
        self.polynomial.degree() as u64 - 1
    }

    fn pencil(&self) -> Pencil<'_, T> {
        let spectrum = SpectralMap::Polynomial(self.polynomial.clone());
        Pencil::new(self, self.polynomial.degree() as u64, spectrum)
    }
}
