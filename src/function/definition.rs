//! The supported functions, and their requirements on the spectrum.
//!
//! The *inner bounds* are an interval whose ends the spectrum is known to reach, such as the extreme Ritz values.
//! Widening them by a margin gives the bounds on which the function is approximated.

use crate::error::{Result, fail};
use crate::krylov::Bounds;
use std::fmt::{self, Display};

/// The estimated lower and upper bounds are wider than the Ritz values by these factors. The margins cost about two
/// poles, and make the bounds much quicker to confirm. The time of a call is within 2% of its minimum for a first
/// factor between 3 and 6.
pub(super) const MARGINS: [f64; 2] = [4.0, 1.5];
/// The host's bounds may be too narrow by this factor, since the host may have taken them from Ritz values.
const SLACK: f64 = 1.1;
/// Above about this exponent, even the smallest normal double overflows when it is multiplied by the exponential.
const OVERFLOW_EXPONENT: f64 = 1415.0;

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
                "{self} needs a positive lower bound on the {}, but the given bound is {low:e}; set a positive one, or unset the bounds",
                if self == Sign { "moduli of the eigenvalues" } else { "eigenvalues" }
            ),
            (Power(_) | Log | Sign, Some([low, high])) if low < f64::EPSILON * high => fail!(
                InvalidState,
                "the bounds on the spectrum, {low:e} and {high:e}, allow a matrix that is singular to working precision; set closer ones, or unset them"
            ),
            _ => Ok(()),
        }
    }

    /// A value that identifies the function, for the check that all ranks have the same one.
    pub(super) fn signature(self) -> (u8, u64) {
        match self {
            Power(exponent) => (1, exponent.to_bits()),
            Sign => (2, 0),
            Log => (3, 0),
            Exp(time) => (4, time.to_bits()),
        }
    }

    /// Whether the function is exp(tA) with a t so small that its poles would overflow. It is then treated as the
    /// identity.
    pub(super) fn is_identity(self) -> bool {
        matches!(self, Exp(time) if time.abs() < 1e-300)
    }

    /// The bounds to use for a spectrum with these inner bounds.
    pub(super) fn widen(self, inner: Bounds) -> Bounds {
        self.with_margins(inner, MARGINS, 1.0)
    }

    /// The bounds to use in place of the host's.
    pub(super) fn loosen(self, given: Bounds) -> Bounds {
        self.with_margins(given, [SLACK; 2], 0.0)
    }

    /// Widens the bounds. The exponential needs only the end at which it is largest, and a bound at which the exponent
    /// is below `least_exponent` would save nothing.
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

    /// Fails if the inner bounds show that the function cannot be applied to the matrix. A value below the fraction
    /// `rounding` of the largest modulus counts as zero.
    pub(super) fn check_spectrum(self, inner: Bounds, rounding: f64, name: &str) -> Result<()> {
        let Bounds { low, high, .. } = inner;
        let noise = (rounding * high.max(-low)).max(f64::MIN_POSITIVE);
        match self {
            Exp(time) if f64::max(time * low, time * high) > OVERFLOW_EXPONENT => fail!(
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
