//! The polynomial preconditioner that keeps the shifts.
//!
//! For any polynomial, π(z) − π(−σ) = (z + σ)·p_σ(z). So y from (π(A) − π(−σ))y = b gives
//! x = p_σ(A)y with the same residual, and every shift still shares one operator, π(A).

use super::{Operator, Pencil, Spectrum, Transform};
use crate::error::Result;
use crate::kernels::{Block, Context, Phase, Step, scale_add};
use crate::scalar::Scalar;
use faer::reborrow::{Reborrow, ReborrowMut};
use faer::{MatMut, MatRef};
use num_complex::Complex64;
use std::cell::RefCell;

/// π, as a product of linear and, in real arithmetic, quadratic factors.
#[derive(Clone)]
pub struct Polynomial<T> {
    steps: Vec<Step<T>>,
    /// Where π is one.
    centre: T,
}

impl<T: Scalar> Polynomial<T> {
    /// The polynomial that is one at `centre` and zero at `centre + θ` for each θ, with its factors
    /// in that order. For a real type, a θ that is not real brings its conjugate with it.
    pub fn with_roots(centre: T, offsets: &[Complex64]) -> Self {
        let step = |keep: Complex64, apply: Complex64, from_previous| Step {
            keep: T::from_complex(keep),
            apply: T::from_complex(apply),
            from_previous,
        };
        let mut steps = Vec::new();
        for &theta in offsets {
            let root = centre.to_complex() + theta;
            if T::COMPLEX || theta.im == 0.0 {
                steps.push(step(root.fdiv(theta), -theta.finv(), false));
            } else {
                // (z − ρ)(z − ρ̄)/|θ|² = |ρ|²/|θ|² + (z/|θ|)·(z − 2·Re ρ)/|θ|.
                let inverse = 1.0 / theta.norm();
                steps.push(step((-2.0 * root.re * inverse).into(), inverse.into(), false));
                steps.push(step((root.norm() * inverse).powi(2).into(), inverse.into(), true));
            }
        }
        Self { steps, centre }
    }

    /// The matvecs that one application takes.
    pub fn degree(&self) -> usize {
        self.steps.len()
    }

    /// π(z).
    pub fn value(&self, z: T) -> T {
        T::from_complex(self.value_and_slope(z.to_complex()).0)
    }

    fn value_and_slope(&self, z: Complex64) -> (Complex64, Complex64) {
        let mut current = (Complex64::ONE, Complex64::ZERO);
        let mut previous = current;
        for step in &self.steps {
            let base = if step.from_previous { previous } else { current };
            let (keep, apply) = (step.keep.to_complex(), step.apply.to_complex());
            let value = keep * base.0 + apply * z * current.0;
            let slope = keep * base.1 + apply * z * current.1 + apply * current.0;
            (previous, current) = (current, (value, slope));
        }
        current
    }

    /// The z with π(z) = `value` that Newton's method reaches from the centre. The eigenvalues
    /// worth recycling lie there, where π is one to one.
    pub(super) fn preimage(&self, value: Complex64) -> Complex64 {
        let mut z = self.centre.to_complex();
        let mut best = (f64::INFINITY, z);
        for _ in 0..50 {
            let (at_z, slope) = self.value_and_slope(z);
            if (at_z - value).norm() < best.0 {
                best = ((at_z - value).norm(), z);
            }
            z -= (at_z - value).fdiv(slope);
        }
        best.1
    }

    /// The weights wₖ in p_σ(z) = Σ wₖ·qₖ(z), where qₖ enters step k: the recurrence for the
    /// divided difference of π at −σ, run backwards.
    fn quotient_weights(&self, shift: T) -> Vec<T> {
        let mut adjoint = vec![T::ZERO; self.degree() + 1];
        adjoint[self.degree()] = T::ONE;
        let mut weights = vec![T::ZERO; self.degree()];
        for (k, step) in self.steps.iter().enumerate().rev() {
            let later = adjoint[k + 1];
            weights[k] = step.apply * later;
            adjoint[k] -= step.apply * shift * later;
            adjoint[k - usize::from(step.from_previous)] += step.keep * later;
        }
        weights
    }
}

/// π(A).
pub struct PolynomialOf<'a, T> {
    /// The threads for the vector work.
    pub context: &'a Context<'a>,
    /// π.
    pub polynomial: Polynomial<T>,
    /// A.
    pub operator: &'a dyn Operator<T>,
    /// Room for three blocks.
    pub staging: &'a RefCell<Block<T>>,
}

impl<T: Scalar> PolynomialOf<'_, T> {
    /// Runs the first `count` steps from x, and shows `visit` each block qₖ(A)x, x included.
    fn walk(
        &self,
        count: usize,
        x: MatRef<T>,
        mut visit: impl FnMut(usize, MatRef<T>),
    ) -> Result<()> {
        let mut staging = self.staging.borrow_mut();
        let blocks = staging.view_mut().subcols_mut(0, 3 * x.ncols());
        let (mut previous, rest) = blocks.split_at_col_mut(x.ncols());
        let (mut current, mut next) = rest.split_at_col_mut(x.ncols());
        current.copy_from(x);
        visit(0, x);
        for (k, step) in self.polynomial.steps[..count].iter().enumerate() {
            self.operator.apply(current.rb(), next.rb_mut())?;
            self.context.timed(Phase::Operator, || {
                let base = if step.from_previous { previous.rb() } else { current.rb() };
                scale_add(self.context, base, next.rb_mut(), |_| (step.keep, step.apply));
                visit(k + 1, next.rb());
            });
            (previous, current, next) = (current, next, previous);
        }
        Ok(())
    }
}

impl<T: Scalar> Operator<T> for PolynomialOf<'_, T> {
    fn apply(&self, x: MatRef<T>, mut y: MatMut<T>) -> Result<()> {
        if self.operator.apply_fused(&self.polynomial.steps, x, y.rb_mut()) {
            return Ok(());
        }
        let last = self.polynomial.degree();
        self.walk(last, x, |k, block| {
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
    fn recover(&self, shifts: &[T], y: MatRef<T>, mut x: MatMut<T>) -> Result<()> {
        let weights: Vec<_> =
            shifts.iter().map(|&shift| self.polynomial.quotient_weights(shift)).collect();
        self.walk(self.polynomial.degree() - 1, y, |k, block| {
            let kept = if k == 0 { T::ZERO } else { T::ONE };
            scale_add(self.context, block, x.rb_mut(), |column| (weights[column][k], kept));
        })
    }

    fn recovery_cost(&self) -> u64 {
        self.polynomial.degree() as u64 - 1
    }

    fn pencil(&self) -> Pencil<'_, T> {
        let spectrum = Spectrum::Polynomial(self.polynomial.clone());
        Pencil::new(self, self.polynomial.degree() as u64, spectrum)
    }
}
