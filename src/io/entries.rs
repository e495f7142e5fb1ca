//! The entries of a Matrix Market file, with those that its symmetry implies.

use super::header::{Position, Symmetry};
use super::lines::Lines;
use crate::error::{Error, Result};
use crate::scalar::Scalar;
use crate::sparse::Summands;
use num_complex::Complex64;

/// A diagonal entry may violate the declared symmetry by this fraction of the largest entry, to allow for rounding.
const ROUNDING: f64 = 1e-12;
const ADVICE: &str = "if every entry is listed, the banner should say `general`";

pub(super) struct Entries<T> {
    symmetry: Symmetry,
    sums: Summands<Position, T>,
    /// Whether the listed triangle is the lower one, once that is known.
    lower: Option<bool>,
    largest: f64,
    /// The largest violation of the symmetry on the diagonal, and the error that names its line.
    violation: Option<(f64, Error)>,
}

impl<T: Scalar> Entries<T> {
    pub(super) fn new(symmetry: Symmetry) -> Self {
        Self { symmetry, sums: Summands::new(), lower: None, largest: 0.0, violation: None }
    }

    /// Adds the entry on the current line.
    pub(super) fn add(
        &mut self,
        lines: &Lines,
        (row, column): Position,
        value: Complex64,
    ) -> Result<()> {
        let mirrored = match self.symmetry {
            Symmetry::General => return self.sums.add((row, column), T::from_complex(value)),
            Symmetry::Symmetric => value,
            Symmetry::Skew => -value,
            Symmetry::Hermitian => value.conj(),
        };
        self.largest = self.largest.max(value.re.abs()).max(value.im.abs());
        if row == column {
            let violation = value / 2.0 - mirrored / 2.0;
            let worst = self.violation.get_or_insert((0.0, Error::Io(String::new())));
            // Format a new error only if this violation is far larger than all earlier ones.
            if violation.norm() > 1e3 * worst.0 {
                let cause = "this diagonal entry contradicts the symmetry that the banner declares";
                worst.1 = lines.error(format_args!("{cause}; {ADVICE}"));
            }
            worst.0 = worst.0.max(violation.norm());
            return self.sums.add((row, column), T::from_complex(value - violation));
        }
        if *self.lower.get_or_insert(row > column) != (row > column) {
            let cause = "entries lie on both sides of the diagonal, but a file that declares a symmetry must list only one side";
            return Err(lines.error(format_args!("{cause}; {ADVICE}")));
        }
        self.sums.add((row, column), T::from_complex(value))?;
        self.sums.add((column, row), T::from_complex(mirrored))
    }

    pub(super) fn finish(self) -> Result<Summands<Position, T>> {
        match self.violation {
            Some((violation, error)) if violation > ROUNDING * self.largest => Err(error),
            _ => Ok(self.sums),
        }
    }
}
