//! A polynomial π in product form, as the preconditioner applies it.

use crate::kernels::Step;
use crate::scalar::Scalar;
use num_complex::Complex64;

/// π, as a product of linear and, in real arithmetic, quadratic factors.
#[derive(Clone)]
pub struct Polynomial<T> {
    steps: Vec<Step<T>>,
    /// The point at which π equals one.
    centre: T,
}

impl<T: Scalar> Polynomial<T> {
    /// The polynomial that is one at `centre` and zero at `centre + θ` for each θ, with its factors in that order. For
    /// a real type, a non-real θ also adds its conjugate as a root.
    pub fn with_roots(centre: T, offsets: &[Complex64]) -> Self {
        let step = |base_factor: Complex64, product_factor: Complex64, from_previous| Step {
            base_factor: T::from_complex(base_factor),
            product_factor: T::from_complex(product_factor),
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

    /// The recurrence that applies π(A).
    pub fn steps(&self) -> &[Step<T>] {
        &self.steps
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
            let (base_factor, product_factor) =
                (step.base_factor.to_complex(), step.product_factor.to_complex());
            let value = base_factor * base.0 + product_factor * z * current.0;
            let slope =
                base_factor * base.1 + product_factor * z * current.1 + product_factor * current.0;
            (previous, current) = (current, (value, slope));
        }
        current
    }

    /// The z with π(z) = `value` that Newton's method reaches from the centre. The eigenvalues worth recycling lie near
    /// the centre, where π is one to one.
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

    /// The weights wₖ in p_σ(z) = Σ wₖ·qₖ(z), where qₖ is the input of step k. They come from running the recurrence
    /// for the divided difference of π at −σ backwards.
    pub fn quotient_weights(&self, shift: T) -> Vec<T> {
        let mut adjoint = vec![T::ZERO; self.degree() + 1];
        adjoint[self.degree()] = T::ONE;
        let mut weights = vec![T::ZERO; self.degree()];
        for (k, step) in self.steps.iter().enumerate().rev() {
            let later = adjoint[k + 1];
            weights[k] = step.product_factor * later;
            adjoint[k] -= step.product_factor * shift * later;
            adjoint[k - usize::from(step.from_previous)] += step.base_factor * later;
        }
        weights
    }
}
