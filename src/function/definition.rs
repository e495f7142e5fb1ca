//! The functions, and what each needs to know of the spectrum.

use crate::error::{Result, fail};
use crate::krylov::Bounds;
use std::fmt::{self, Display};

/// Estimated bounds are wider than the Ritz values by these factors. That costs about two poles, and makes them far
/// quicker to confirm. The time of a call is within 2% of its least for a first factor between 3 and 6.
pub(super) const MARGINS: [f64; 2] = [4.0, 1.5];
/// The host's bounds may be this factor too narrow, as Ritz values of its own would be.
const SLACK: f64 = 1.1;
/// Beyond this exponent, even the least double overflows when it is multiplied by the exponential.
const OVERFLOWING: f64 = 1415.0;

/// A function of a Hermitian matrix.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub enum MatrixFunction {
    /// Aᵖ for positive definite A, with −2 ≤ p ≤ 2.
    Power(f64),
    /// sign(A) for nonsingular A.
    Sign,
    /// log(A) for positive definite A.
    Log,
    /// exp(tA).
    Exp(f64),
}

use MatrixFunction::{Exp, Log, Power, Sign};

impl Display for MatrixFunction {
    fn fmt(&self, to: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Power(exponent) => write!(to, "the power {exponent}"),
            Sign => write!(to, "the sign function"),
            Log => write!(to, "the logarithm"),
            Exp(_) => write!(to, "the exponential"),
        }
    }
}

impl MatrixFunction {
    /// Refuses a parameter that is out of range, and bounds from the host that do not suit the function.
    pub(super) fn check(self, given: Option<[f64; 2]>) -> Result<()> {
        match (self, given) {
            (Power(parameter) | Exp(parameter), _) if !parameter.is_finite() => {
                fail!(NotFinite, "the parameter of {self} is NaN or infinite")
            }
            (Power(exponent), _) if exponent.abs() > 2.0 => {
                fail!(InvalidArgument, "the power {exponent} must be between -2 and 2")
            }
            (Power(_) | Log | Sign, Some([low, _])) if low <= 0.0 => fail!(
                InvalidState,
                "{self} needs a positive lower bound on the {}, and the bound on the spectrum is {low:e}; set a positive one, or unset the bounds",
                if self == Sign { "moduli of the eigenvalues" } else { "eigenvalues" }
            ),
            (Power(_) | Log | Sign, Some([low, high])) if low < f64::EPSILON * high => fail!(
                InvalidState,
                "the bounds on the spectrum, {low:e} and {high:e}, allow a matrix that is singular to working precision; set closer ones, or unset them"
            ),
            _ => Ok(()),
        }
    }

    /// What must be equal on all ranks.
    pub(super) fn signature(self) -> (u8, u64) {
        match self {
            Power(exponent) => (1, exponent.to_bits()),
            Sign => (2, 0),
            Log => (3, 0),
            Exp(time) => (4, time.to_bits()),
        }
    }

    /// Whether it is exp(tA) for so small a t that it is the identity, and its poles would overflow.
    pub(super) fn is_identity(self) -> bool {
        matches!(self, Exp(time) if time.abs() < 1e-300)
    }

    /// The bounds to use if the spectrum is known to reach this far.
    pub(super) fn widen(self, reach: Bounds) -> Bounds {
        self.with_margins(reach, MARGINS, 1.0)
    }

    /// The bounds to use in place of the host's.
    pub(super) fn loosen(self, given: Bounds) -> Bounds {
        self.with_margins(given, [SLACK; 2], 0.0)
    }

    /// The exponential needs only the end at which it is largest. It gains nothing from a bound at which the exponent
    /// is below `least_exponent`.
    fn with_margins(self, bounds: Bounds, margins: [f64; 2], least_exponent: f64) -> Bounds {
        let Bounds { low, high, of_moduli } = bounds;
        let end = |time: f64, end: f64| f64::max(time * end + 0.25, least_exponent) / time;
        let (low, high) = match self {
            _ if self.is_identity() => (f64::NEG_INFINITY, f64::INFINITY),
            Exp(time) if time < 0.0 => (end(time, low), f64::INFINITY),
            Exp(time) => (f64::NEG_INFINITY, end(time, high)),
            _ => (low / margins[0], (high * margins[1]).min(f64::MAX)),
        };
        Bounds { low, high, of_moduli }
    }

    /// Refuses a matrix whose spectrum is known to reach this far. Below the share `rounding` of the
    /// greatest modulus, a value counts as zero.
    pub(super) fn check_reach(self, reach: Bounds, rounding: f64, name: &str) -> Result<()> {
        let Bounds { low, high, .. } = reach;
        let noise = (rounding * high.max(-low)).max(f64::MIN_POSITIVE);
        match self {
            Exp(time) if f64::max(time * low, time * high) > OVERFLOWING => fail!(
                NotFinite,
                "the exponential overflows: {name} has an eigenvalue beyond {:.3e}, and the parameter is {time:e}; check its sign, or shift the matrix",
                if time < 0.0 { low } else { high }
            ),
            Exp(time) if self.is_identity() && time.abs() * high.max(-low) > 1e-20 => fail!(
                NotFinite,
                "the poles of the exponential overflow, since its parameter is only {time:e}; scale {name} down and the parameter up"
            ),
            Exp(_) => Ok(()),
            _ if low < -noise => fail!(
                InvalidArgument,
                "{name} has a negative eigenvalue, of {low:.3e} or less, and {self} needs a positive definite matrix"
            ),
            _ if low <= noise => fail!(
                InvalidArgument,
                "{name} is singular to working precision, and {self} needs a {} matrix: it has an eigenvalue within {noise:.1e} of zero",
                if self == Sign { "nonsingular" } else { "positive definite" }
            ),
            _ => Ok(()),
        }
    }
}
