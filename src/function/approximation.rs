//! Approximates a function on an interval by a product of stages that the solver can apply.
//!
//! Each stage is scaled to a modulus of at most one. No stage then magnifies the error of an earlier one, so their
//! errors add. All errors here refer to the scaled function and a source of norm one.

use super::definition::MatrixFunction::{self, Exp, Log, Power, Sign};
use crate::krylov::Bounds;
use crate::rational::{self, PartialFractions, Pole};
use libm::{exp, log, pow};

/// The terms of x^q cancel as q approaches 1, so a power above this one starts with a product with A.
const MAX_FRACTIONAL_POWER: f64 = 0.75;

/// One factor of the function.
pub enum Stage {
    /// M⁻¹A divided by the upper bound.
    Product,
    Sum(PartialFractions),
}

/// The stages, and the error of their product. The error has a part relative to the result and an absolute part.
pub struct Approximation {
    pub stages: Vec<Stage>,
    pub relative_error: f64,
    pub absolute_error: f64,
}

/// A function restricted to an interval that contains the spectrum.
#[derive(Clone, Copy)]
pub struct RestrictedFunction {
    pub function: MatrixFunction,
    pub bounds: Bounds,
}

impl RestrictedFunction {
    /// The maximum of |f| within the bounds, as a product of two factors so that it does not overflow prematurely.
    pub fn max_modulus(&self) -> [f64; 2] {
        let Bounds { low, high, .. } = self.bounds;
        match self.function {
            Power(exponent) => [pow(if exponent < 0.0 { low } else { high }, 0.5 * exponent); 2],
            Log => [f64::max(-log(low), log(high)), 1.0],
            Exp(time) if !self.function.is_identity() => {
                [exp(0.5 * time * self.dominant_end(time)); 2]
            }
            Sign | Exp(_) => [1.0; 2],
        }
    }

    /// The end of the interval at which exp(tx) is largest.
    pub fn dominant_end(&self, time: f64) -> f64 {
        if time < 0.0 { self.bounds.low } else { self.bounds.high }
    }

    /// A lower limit on the norm to which the tolerance is relative. For the exponential it is the scaled ‖b‖, and for
    /// the other functions it is zero.
    pub fn least_scale(&self) -> f64 {
        if let Exp(_) = self.function {
            1.0 / self.max_modulus()[0] / self.max_modulus()[1]
        } else {
            0.0
        }
    }

    /// The distance from the spectrum to the pole with this shift.
    pub fn distance(&self, Pole { shift, .. }: &Pole) -> f64 {
        let Bounds { low, high, .. } = self.bounds;
        libm::hypot((-shift.re).clamp(low, high) + shift.re, shift.im)
    }

    /// An approximation whose error is below `relative` times the result, or else below `absolute`.
    pub fn approximate(&self, relative: f64, absolute: f64) -> Approximation {
        let Bounds { low, high, .. } = self.bounds;
        let (ratio, mut stages) = (high / low, Vec::new());
        // The factors convert the error of the last stage to a relative and an absolute error of the result.
        let (last, factors) = match self.function {
            _ if self.function.is_identity() => (None, [0.0; 2]),
            Power(exponent) => {
                let (products, inverses, fraction) = split(exponent);
                let inverse =
                    || PartialFractions { poles: vec![Pole::real(0.0, low)], ..Default::default() };
                stages.extend((0..products).map(|_| Stage::Product));
                stages.extend((0..inverses).map(|_| Stage::Sum(inverse())));
                let unit = if exponent < 0.0 { 1.0 } else { pow(ratio, -fraction) };
                let floor = if fraction > 0.0 { 0.3 * absolute / relative } else { 0.0 };
                let last = (fraction != 0.0)
                    .then(|| rational::power(fraction, ratio, relative, floor / unit));
                (last.map(|last| last.times(unit).rescaled(0.0, low)), [1.0, floor])
            }
            Sign => (Some(rational::sign(ratio, relative).rescaled(0.0, low)), [1.0, 0.0]),
            Log => {
                let max_modulus = self.max_modulus()[0];
                let mut last =
                    rational::logarithm(ratio, absolute * max_modulus).rescaled(0.0, low);
                last.constant += log(low);
                (Some(last.times(1.0 / max_modulus)), [0.0, 1.0 / max_modulus])
            }
            Exp(time) => (
                Some(rational::exponential(absolute).rescaled(self.dominant_end(time), 1.0 / time)),
                [0.0, 1.0],
            ),
        };
        let [relative_error, absolute_error] =
            factors.map(|it| it * last.as_ref().map_or(0.0, |last| last.error));
        stages.extend(last.map(Stage::Sum));
        Approximation { stages, relative_error, absolute_error }
    }

    /// The largest factor by which the stages after a product magnify its error. This is the only case in which a stage
    /// exceeds one. A power just below an integer is a product followed by a small negative power, which is scaled to
    /// one at the upper bound.
    pub fn growth_after_product(&self) -> f64 {
        let Power(exponent) = self.function else { return 1.0 };
        pow(self.bounds.high / self.bounds.low, -split(exponent).2).max(1.0)
    }
}

/// Splits a power into a number of products with A, a number of products with A⁻¹, and a remaining exponent in (−1,
/// 0.75].
fn split(exponent: f64) -> (usize, usize, f64) {
    let products = (exponent - MAX_FRACTIONAL_POWER).ceil().max(0.0);
    let inverses = (-exponent).floor().max(0.0);
    (products as usize, inverses as usize, exponent - products + inverses)
}
