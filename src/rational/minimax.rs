//! The best rational approximation of x^q or log x on an interval [1, κ], for 0 < q < 1.
//!
//! Both are cases of g(x) = (x^q − 1)/q, since the logarithm is its limit at q = 0. The best approximation is the
//! interpolant whose error has equal peaks between its nodes zⱼ. That error is a slowly varying multiple of
//!
//! ```text
//! Π (√x − √zⱼ)/(√x + √zⱼ),
//! ```
//!
//! so Newton's method on this product equalises the peaks in a few steps (Maehly, 1963, his second direct method). All
//! positions on the interval are given by their logarithms.

use super::thiele::Thiele;
use libm::{acosh, cosh, exp, expm1, log, sin, sinh};
use std::f64::consts::PI;

/// A smaller error than this is hidden by rounding errors, which would also make the interpolant degenerate.
pub const MIN_ERROR: f64 = 2e-15;
const MAX_STEPS: usize = 12;
/// The peaks count as equal once they are within this ratio.
const EQUAL_PEAK_RATIO: f64 = 1.005;

/// The problem for the exponent q and the width log κ.
#[derive(Clone, Copy)]
pub struct Minimax {
    pub exponent: f64,
    pub width: f64,
}

impl Minimax {
    pub fn function(self, x: f64) -> f64 {
        if self.exponent == 0.0 { log(x) } else { expm1(self.exponent * log(x)) / self.exponent }
    }

    /// The error with this many nodes, from Zolotarev's solution for q = 1/2. It is relative for a power, and
    /// absolute for the logarithm.
    pub fn predicted_error(self, nodes: usize) -> f64 {
        let arithmetic_geometric_mean = |mut low: f64| {
            let mut high = 1.0_f64;
            (0..16).for_each(|_| (low, high) = ((low * high).sqrt(), 0.5 * (low + high)));
            high
        };
        let rate = PI * arithmetic_geometric_mean(exp(-0.5 * self.width))
            / arithmetic_geometric_mean((-expm1(-self.width)).sqrt());
        let size = if self.exponent == 0.0 { PI } else { sin(PI * self.exponent) };
        4.0 * size * exp(-rate * nodes as f64)
    }

    /// The best interpolant of g at this many nodes, and the nodes.
    pub fn solve(mut self, count: usize) -> (Thiele, Vec<f64>) {
        // On a narrow interval, one more term can gain more digits than double precision has. The interval is then
        // widened until the predicted error is above rounding level.
        let widest = self.width + 1.0;
        while count > 1 && self.predicted_error(count) < MIN_ERROR && self.width < widest {
            self.width = 1.05 * self.width.max(1e-12);
        }
        // The initial nodes are evenly spaced in the middle, and cluster towards the ends like Chebyshev nodes.
        let half = acosh(exp(0.25 * self.width));
        let from_end = |at: usize| 2.0 * log(cosh(half * (2 * at + 1) as f64 / count as f64));
        let position = |at: usize| match count - 1 - at {
            mirror if mirror < at => self.width - from_end(mirror),
            _ => from_end(at),
        };
        let mut nodes: Vec<f64> = (0..count).map(position).collect();
        let mut best = (f64::INFINITY, nodes.clone());
        for _ in 0..MAX_STEPS {
            let interpolant = self.interpolant(&nodes);
            let weight =
                |x| if self.exponent == 0.0 { 1.0 } else { 1.0 / self.exponent + self.function(x) };
            let error = |x| (interpolant.at(x) - self.function(x)).abs() / weight(x);
            let peaks = peaks(&nodes, self.width, error);
            let highest = peaks.iter().map(|peak| peak.1).fold(0.0, f64::max);
            if highest < best.0 {
                best = (highest, nodes.clone());
            }
            if peaks.iter().all(|peak| EQUAL_PEAK_RATIO * peak.1 >= highest) {
                break;
            }
            self.newton_step(&mut nodes, &peaks);
        }
        (self.interpolant(&best.1), best.1)
    }

    fn interpolant(self, nodes: &[f64]) -> Thiele {
        Thiele::new(nodes.iter().copied().map(exp).collect(), |x| self.function(x))
    }

    /// Takes one Newton step for the nodes and the logarithm of the common peak height. The step is damped so that no
    /// gap between nodes shrinks by more than half.
    fn newton_step(self, nodes: &mut [f64], peaks: &[(f64, f64)]) {
        let equation = |&(position, height): &(f64, f64)| {
            let slopes = nodes.iter().map(|node| 0.5 / sinh(0.5 * (position - node)));
            slopes.chain([1.0, log(height.max(0.1 * f64::EPSILON))]).collect()
        };
        let mut steps = solve_linear_system(peaks.iter().map(equation).collect());
        steps[nodes.len()] = 0.0;
        let (mut damping, mut before) = (1.0_f64, (0.0, 0.0));
        for (&node, &own) in nodes.iter().chain([&self.width]).zip(&steps) {
            if before.1 > own {
                damping = damping.min(0.5 * (node - before.0) / (before.1 - own));
            }
            before = (node, own);
        }
        if steps.iter().all(|own| own.is_finite()) {
            nodes.iter_mut().zip(steps).for_each(|(node, own)| *node += damping * own);
        }
    }
}

/// The position and the height of each peak of an error on [0, `width`]. There is one peak at each end, and a
/// golden-section search finds the one between each pair of adjacent nodes.
pub fn peaks(nodes: &[f64], width: f64, error: impl Fn(f64) -> f64) -> Vec<(f64, f64)> {
    let sample = |position: f64| {
        let height = error(exp(position));
        (position, if height.is_nan() { f64::INFINITY } else { height })
    };
    let search = |pair: &[f64]| {
        let (mut near, mut far) = (pair[0], pair[1]);
        let mut best = sample(near + 0.382 * (far - near));
        for _ in 0..12 {
            let other = sample(best.0 + 0.382 * (far - best.0));
            if other.1 > best.1 {
                (near, best) = (best.0, other);
            } else {
                (near, far) = (other.0, near);
            }
        }
        best
    };
    [sample(0.0)].into_iter().chain(nodes.windows(2).map(search)).chain([sample(width)]).collect()
}

/// Solves a linear system by Gauss–Jordan elimination with pivoting. Each row ends with its right-hand side.
fn solve_linear_system(mut rows: Vec<Vec<f64>>) -> Vec<f64> {
    let order = rows.len();
    for at in 0..order {
        let larger = |&a: &usize, &b: &usize| rows[a][at].abs().total_cmp(&rows[b][at].abs());
        let chosen = (at..order).max_by(larger).unwrap_or(at);
        rows.swap(at, chosen);
        let pivot = std::mem::take(&mut rows[at]);
        for row in rows.iter_mut().filter(|row| !row.is_empty()) {
            let factor = row[at] / pivot[at];
            row.iter_mut().zip(&pivot).skip(at).for_each(|(own, other)| *own -= factor * other);
        }
        rows[at] = pivot;
    }
    rows.iter().enumerate().map(|(at, row)| row[order] / row[at]).collect()
}
