//! Checks bounds on the spectrum against the Ritz values of the Lanczos processes in a solve.

use crate::krylov::{Bounds, Tridiagonal};
use crate::scalar::{Precision, Scalar};
use crate::strategy::Plan;

/// Bounds on the spectrum, and what the solves have shown about them. No decision of a solve depends on this.
pub struct BoundsCheck {
    bounds: Bounds,
    /// A value outside the bounds that the spectrum is known to reach, if one has been found.
    pub value_outside: Option<f64>,
    /// Whether one process has solved all shifts of a source, and so has seen all of the spectrum that affects the
    /// source.
    pub is_confirmed: bool,
}

impl BoundsCheck {
    pub fn new(bounds: Bounds) -> Self {
        Self { bounds, value_outside: None, is_confirmed: false }
    }

    /// Checks the first `steps` of a Lanczos process that has ended. `is_whole` says that it has solved all shifts.
    pub(super) fn record<T: Scalar>(
        &mut self,
        (tridiagonal, steps): (&Tridiagonal<T>, usize),
        plan: &Plan,
        precision: Precision,
        is_whole: bool,
    ) {
        let keeps_basis = plan.sizes.reorthogonalised > 0;
        let steps =
            if keeps_basis { steps.min(tridiagonal.steps_to_breakdown(precision)) } else { steps };
        if steps > 0 {
            self.value_outside = self
                .value_outside
                .or_else(|| tridiagonal.value_outside(steps, self.bounds, precision));
            self.is_confirmed |= is_whole;
        }
    }
}
