//! Powers, the logarithm and the sign in partial fractions, with the fewest terms for a tolerance.
//!
//! If rounding errors make a tolerance unreachable, each function returns the best approximation that it has found.

use super::fractions::{PartialFractions, Pole};
use super::minimax::{MIN_ERROR, Minimax, peaks};
use crate::error::{Error, fail, try_claim};
use libm::{exp, log, pow};
use num_complex::Complex64;

/// The largest allowed ratio high/low. Such an interval takes up to 300 terms.
const MAX_RATIO: f64 = 1e70;

/// x^power ≈ constant + Σᵢ weightsᵢ/(x + shiftsᵢ) on an interval.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct RationalPower {
    /// The value at infinity.
    pub constant: f64,
    /// The shifts, which are positive and ascending.
    pub shifts: Vec<f64>,
    /// The weight of each shift.
    pub weights: Vec<f64>,
    /// The largest relative error on the interval.
    pub error: f64,
}

/// Approximates x^power on [low, high], for 0 < |power| < 1, with the fewest terms that meet a relative tolerance.
///
/// ```
/// let root = ukrylov::rational_power(-0.5, 1e-5, 6.0, 1e-6)?;
/// assert!(root.shifts.len() == 12 && root.error <= 1e-6);
/// # Ok::<(), ukrylov::Error>(())
/// ```
pub fn rational_power(
    power: f64,
    low: f64,
    high: f64,
    tolerance: f64,
) -> Result<RationalPower, Error> {
    let named = [("power", power), ("low", low), ("high", high), ("tolerance", tolerance)];
    if let Some((name, _)) = named.iter().find(|(_, value)| !value.is_finite()) {
        fail!(NotFinite, "{name} is NaN or infinite");
    }
    if power == 0.0 || power.abs() >= 1.0 {
        fail!(InvalidArgument, "power = {power} must be between -1 and 1, and not 0");
    }
    if !(0.0 < low && low <= high && high / low <= MAX_RATIO) {
        fail!(
            InvalidArgument,
            "low = {low:e} and high = {high:e} must satisfy 0 < low <= high <= {MAX_RATIO:e} * low"
        );
    }
    if tolerance <= 0.0 {
        fail!(InvalidArgument, "tolerance = {tolerance:e} must be positive");
    }
    // The Newton steps need a square matrix with two rows per term.
    let order = 16 + 8 * log(high / low) as u128;
    let _claim = try_claim(16 * order * order, "small matrices")?;
    let PartialFractions { constant, poles, error } =
        self::power(power, high / low, tolerance, 0.0).times(pow(low, power)).rescaled(0.0, low);
    if error > tolerance {
        fail!(
            InvalidArgument,
            "tolerance = {tolerance:e} is out of reach: in double precision, the partial fractions of this power on this interval have an error of {error:.1e}"
        );
    }
    let (shifts, weights): (Vec<f64>, Vec<f64>) =
        poles.iter().map(|pole| (pole.shift.re, pole.weight.re)).unzip();
    if !shifts.iter().chain(&weights).chain([&constant]).all(|value| value.is_normal()) {
        fail!(NotFinite, "the coefficients overflow or underflow; scale the interval nearer to 1");
    }
    Ok(RationalPower { constant, shifts, weights, error })
}

/// Approximates x^exponent on [1, ratio], for 0 < |exponent| < 1. The error is relative to max(x^exponent, `floor`).
/// The floor keeps a tolerance reachable where the terms of a positive power cancel.
pub fn power(exponent: f64, ratio: f64, tolerance: f64, floor: f64) -> PartialFractions {
    fewest_terms(Target { exponent, floor }, ratio, tolerance, 1)
}

/// Approximates log x on [1, ratio]. The error is absolute.
pub fn logarithm(ratio: f64, tolerance: f64) -> PartialFractions {
    fewest_terms(Target { exponent: 0.0, floor: 0.0 }, ratio, tolerance, 1)
}

/// Approximates the sign of x for 1 ≤ |x| ≤ ratio. The sign is x·(x²)^(−1/2), and each term x/(x² + σ) is the real part
/// of 1/(x + i√σ).
pub fn sign(ratio: f64, tolerance: f64) -> PartialFractions {
    // With an even number of nodes, the approximation of the inverse square root has no constant term.
    let mut fractions =
        fewest_terms(Target { exponent: -0.5, floor: 0.0 }, ratio * ratio, tolerance, 2);
    fractions.poles.iter_mut().for_each(|it| it.shift = Complex64::I * it.shift.re.sqrt());
    fractions
}

/// A power, or the logarithm if the exponent is zero.
#[derive(Clone, Copy)]
struct Target {
    exponent: f64,
    floor: f64,
}

/// The approximation with the fewest terms that meets the tolerance. The number of interpolation nodes starts at
/// `least`, and grows by two per term.
fn fewest_terms(target: Target, ratio: f64, tolerance: f64, least: usize) -> PartialFractions {
    let (tolerance, width) = (tolerance.clamp(MIN_ERROR, 0.5), log(ratio).max(1e-15));
    // The poles of a power that is almost 1 cannot be resolved, and a slightly lower power is accurate enough.
    let highest = 1.0 - (0.01 * tolerance).clamp(MIN_ERROR, 1e-9) / (1.0 + width);
    let minimax = Minimax { exponent: target.exponent.abs().min(highest), width };
    let mut nodes = least;
    while minimax.predicted_error(nodes) > tolerance {
        nodes += 2;
    }
    let mut best = with_nodes(minimax, target, nodes);
    let step = if best.error <= tolerance { -2 } else { 2 };
    while let Some(next) = nodes.checked_add_signed(step).filter(|&next| next >= least) {
        let is_worth_trying = match step {
            2 => best.error > tolerance,
            _ => minimax.predicted_error(next) <= 2.0 * tolerance || tolerance > 0.01,
        };
        let found = is_worth_trying.then(|| with_nodes(minimax, target, next));
        match found.filter(|found| found.error <= tolerance || step > 0 && found.error < best.error)
        {
            Some(found) => (best, nodes) = (found, next),
            None => break,
        }
    }
    best
}

/// The best approximation with this many nodes. Its error is measured on the rounded coefficients.
fn with_nodes(
    minimax: Minimax,
    Target { exponent, floor }: Target,
    count: usize,
) -> PartialFractions {
    // x^q is a multiple of 1/q + g(x), and a negative power is its reciprocal.
    let (interpolant, nodes) = minimax.solve(count);
    let offset = if exponent == 0.0 { 1.0 } else { 1.0 / minimax.exponent.max(1e-300) };
    let (mut zeros, mut shifts) = (interpolant.zeros(offset), interpolant.poles());
    if exponent < 0.0 {
        std::mem::swap(&mut zeros, &mut shifts);
    }
    let exact = |x: f64| if exponent == 0.0 { 1.0 + log(x) } else { pow(x, exponent) };
    let middle = exp(nodes[count / 2]);
    let factor = exact(middle) / product(middle, &zeros, &shifts, None);
    let pole = |(at, &shift): (usize, &f64)| {
        Pole::real(shift, factor * product(-shift, &zeros, &shifts, Some(at)))
    };
    let mut fractions = PartialFractions {
        constant: if zeros.len() == shifts.len() { factor } else { 0.0 },
        poles: shifts.iter().enumerate().map(pole).collect(),
        error: 0.0,
    };
    if exponent < 0.0 {
        // The reciprocals of 1 + e and 1 − e are equally far from 1/(1 − e²).
        let error = 1.0 / fractions.at(1.0).0 - 1.0;
        fractions = fractions.times(1.0 - error * error);
    }
    let error = |x: f64| {
        let (value, rounding) = fractions.at(x);
        ((value - exact(x)).abs() + rounding)
            / if exponent == 0.0 { 1.0 } else { exact(x).max(floor) }
    };
    let highest = peaks(&nodes, minimax.width, error).iter().map(|it| it.1).fold(0.0, f64::max);
    let is_valid = shifts.first().is_none_or(|&shift| shift > 0.0);
    // The factor allows for the search for a peak, which stops slightly short of the maximum.
    fractions.error = if is_valid { 1.001 * highest } else { f64::INFINITY };
    fractions.constant -= f64::from(exponent == 0.0);
    fractions
}

/// Π(x + zeroᵢ)/Π(x + shiftᵢ), with one of the shifts left out. Pairs are divided first, so nothing overflows.
fn product(x: f64, zeros: &[f64], shifts: &[f64], without: Option<usize>) -> f64 {
    let above = |at: usize| zeros.get(at).map_or(1.0, |zero| x + zero);
    let below = |at: usize| if without == Some(at) { 1.0 } else { x + shifts[at] };
    (0..shifts.len()).map(|at| above(at) / below(at)).product()
}
