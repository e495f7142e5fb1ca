//! Tests bounds on a spectrum against the Ritz values of a Lanczos process.
//!
//! Ritz values lie between the extreme eigenvalues, and the singular values of T̄ lie between the extreme moduli of the
//! eigenvalues. So any such value outside the bounds proves them wrong. A Cholesky factorisation of the shifted band
//! matrix shows whether there is one, in a time that is linear in the number of steps.

use super::tridiagonal::{BlockColumn, Tridiagonal};
use crate::scalar::{Precision, Scalar};
use std::collections::VecDeque;

/// An interval that contains the eigenvalues, or their moduli. Either end may be infinite.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Bounds {
    pub low: f64,
    pub high: f64,
    pub of_moduli: bool,
}

impl Bounds {
    pub fn contains(&self, other: &Self) -> bool {
        self.of_moduli == other.of_moduli && self.low <= other.low && other.high <= self.high
    }
}

/// Rounding errors move a Ritz value by less than this fraction of ‖A‖.
pub fn ritz_rounding(precision: Precision) -> f64 {
    precision.epsilon() * if precision == Precision::Single { 2.0 } else { 16.0 }
}

/// Finds by bisection, to four digits, the number between `inside` and `outside` at which `holds` becomes false. If
/// `holds` is true at `inside`, it is also true at the result.
pub fn bisect(inside: f64, outside: f64, mut holds: impl FnMut(f64) -> bool) -> f64 {
    // These keys order the floating-point numbers as integers, so the search finds the exponent first.
    let flip = |bits: i64| if bits < 0 { i64::MIN - bits } else { bits };
    let number = |key: i64| f64::from_bits(flip(key) as u64);
    let [mut inside, mut outside] = [inside, outside].map(|end| flip(end.to_bits() as i64));
    while inside.abs_diff(outside) > 1 << 39 {
        let middle = inside.midpoint(outside);
        *if holds(number(middle)) { &mut inside } else { &mut outside } = middle;
    }
    number(inside)
}

/// A column of T̄, from the row `first` on.
#[derive(Clone, Copy)]
struct Column<'a, T> {
    first: usize,
    entries: &'a [T],
}

impl<T: Scalar> Column<'_, T> {
    fn at(&self, row: usize) -> T {
        self.entries.get(row.wrapping_sub(self.first)).copied().unwrap_or(T::ZERO)
    }
}

impl<T: Scalar> Tridiagonal<T> {
    /// The number of steps up to and including the first whose new vector is mostly rounding error. Reorthogonalisation
    /// can cancel such a vector, and later steps then show a spurious Ritz value of zero.
    pub fn steps_to_breakdown(&self, precision: Precision) -> usize {
        let least = 8.0 * precision.epsilon().sqrt() * self.norm();
        let breaks_down = |block: BlockColumn<T>| {
            let height: usize = block.widths.iter().sum();
            let is_small = |row: usize| {
                block.entries[row..].iter().step_by(height).all(|it| it.modulus() < least)
            };
            (height - block.widths[2]..height).any(is_small)
        };
        self.columns(0..self.steps()).position(breaks_down).map_or(self.steps(), |at| at + 1)
    }

    /// If the first `steps` prove that the spectrum extends outside the bounds, returns a value that it reaches there.
    pub fn value_outside(&self, steps: usize, bounds: Bounds, precision: Precision) -> Option<f64> {
        let norm = self.norm();
        let has_value_outside = |side: f64, value: f64| {
            let value = (value / norm).clamp(-4.0, 4.0);
            let shift = if bounds.of_moduli { value * value } else { value };
            let shift = shift - side * 4.0 * ritz_rounding(precision);
            !self.is_definite(steps, bounds.of_moduli, side, shift)
        };
        let least = if bounds.of_moduli { 0.0 } else { -4.0 * norm };
        let ends = [(1.0, bounds.low, least), (-1.0, bounds.high, 4.0 * norm)];
        let (side, end, far) =
            ends.into_iter().find(|&(side, end, _)| has_value_outside(side, end))?;
        Some(bisect(end.clamp(least, 4.0 * norm), far, |value| has_value_outside(side, value)))
    }

    /// Whether side·(S − shift) is positive definite, where S is T or, if `squared`, T̄ᴴT̄, in units of ‖A‖.
    fn is_definite(&self, steps: usize, squared: bool, side: f64, shift: f64) -> bool {
        let unit = 1.0 / self.norm();
        let entry = |(row, left): (usize, Column<T>), (column, right): (usize, Column<T>)| {
            if !squared {
                return (right.at(row) + left.at(column).conjugate()).times(0.5 * unit);
            }
            let products = left
                .entries
                .iter()
                .zip(left.first..)
                .map(|(entry, at)| entry.conjugate().times(unit) * right.at(at).times(unit));
            products.fold(T::ZERO, |sum, product| sum + product)
        };
        // The recent columns of T̄, each with its row of the Cholesky factor, which ends on the diagonal.
        let mut recent: VecDeque<(Column<T>, Vec<T>)> = VecDeque::new();
        let (mut index, mut start) = (0, 0);
        for block in self.columns(0..steps) {
            let ([before, width, _], height) = (block.widths, block.widths.iter().sum::<usize>());
            for entries in block.entries.chunks(height) {
                let own = Column { first: start - before, entries };
                let overlaps = |other: &Column<T>| other.first + other.entries.len() > own.first;
                while recent.front().is_some_and(|(other, _)| !overlaps(other)) {
                    recent.pop_front();
                }
                let mut factor: Vec<T> = Vec::with_capacity(recent.len() + 1);
                for (at, (other, row)) in (index - recent.len()..).zip(&recent) {
                    let mut value = entry((index, own), (at, *other)).times(side);
                    let pairs = factor.iter().rev().zip(row.iter().rev().skip(1));
                    pairs.for_each(|(own, other)| value -= *own * other.conjugate());
                    factor.push(value.times(1.0 / row[row.len() - 1].re()));
                }
                let pivot = side * (entry((index, own), (index, own)).re() - shift)
                    - factor.iter().map(|value| value.squared()).sum::<f64>();
                if pivot <= 0.0 {
                    return false;
                }
                factor.push(T::from_real(pivot.sqrt()));
                recent.push_back((own, factor));
                index += 1;
            }
            start += width;
        }
        true
    }
}
