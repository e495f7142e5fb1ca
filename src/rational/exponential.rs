//! The exponential on the negative real axis, by the midpoint rule for Cauchy's integral.
//!
//! ```text
//! exp(x) = (1/2πi) ∫ exp(z)/(z − x) dz,    z(θ) = N(0.5017·θ·cot(0.6407·θ) − 0.6122 + 0.2645i·θ)
//! ```
//!
//! With N points on this contour the error falls as 3.89^(−N) (Trefethen, Weideman and Schmelzer, 2006). The best
//! approximation has fewer poles, but larger weights, and those multiply the errors of the solves.

use super::fractions::{PartialFractions, Pole};
use libm::{cos, exp, sin, tan};
use num_complex::Complex64;
use std::f64::consts::PI;

/// With more pairs of poles than this, rounding errors dominate.
const MAX_PAIRS: usize = 13;

/// Approximates exp(x) for x ≤ 0. The error is absolute.
pub fn exponential(tolerance: f64) -> PartialFractions {
    let meets = |fractions: &PartialFractions| fractions.error <= tolerance;
    (1..MAX_PAIRS).map(with_pairs).find(meets).unwrap_or_else(|| with_pairs(MAX_PAIRS))
}

fn with_pairs(pairs: usize) -> PartialFractions {
    let points = 2.0 * pairs as f64;
    let pole = |at: usize| {
        let angle = PI * (2 * at + 1) as f64 / points;
        let (turned, cotangent) = (0.6407 * angle, 1.0 / tan(0.6407 * angle));
        let z = points * Complex64::new(0.5017 * angle * cotangent - 0.6122, 0.2645 * angle);
        let slope = Complex64::new(0.5017 * (cotangent - turned / sin(turned).powi(2)), 0.2645);
        let value = exp(z.re) * Complex64::new(cos(z.im), sin(z.im));
        Pole { shift: -z, weight: 2.0 * Complex64::I * value * slope }
    };
    let mut fractions =
        PartialFractions { poles: (0..pairs).map(pole).collect(), ..Default::default() };
    // The error oscillates slowly for x near the contour, and decays as 1/x further to the left.
    let error = |step: usize| {
        let x = -points * (step as f64 / 80.0).powi(2);
        let (value, rounding) = fractions.at(x);
        (value - exp(x)).abs() + rounding
    };
    fractions.error = 1.1 * (0..200).map(error).fold(0.0, f64::max);
    fractions
}
