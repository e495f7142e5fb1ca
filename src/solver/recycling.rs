//! The solver's calls that concern the recycle space.

use super::Solver;
use super::options::RecycleShift;
use super::plan::Form;
use super::sizes::checking;
use super::workspace::Footprint;
use crate::error::{Error, fail};
use crate::kernels::{Columns, ColumnsMut, Context};
use crate::operator::Transform;
use crate::recycle::{Extraction, Refresh, Renewal};
use crate::scalar::Scalar;
use num_complex::Complex64;
use std::path::Path;

impl RecycleShift {
    /// The shift to extract for after the cycle of this index, unless the solver is to choose.
    pub(super) fn after_cycle<T: Scalar>(self, shifts: &[T], cycle: u64) -> Option<T> {
        let shift = |index: u64| {
            shifts.get((index % shifts.len().max(1) as u64) as usize).copied().unwrap_or(T::ZERO)
        };
        match self {
            Self::Auto => None,
            Self::First => Some(shift(0)),
            Self::Cycle => Some(shift(cycle)),
            Self::Value(value) => Some(T::from_complex(value)),
        }
    }
}

impl<T: Scalar> Solver<'_, T> {
    /// The number of vectors in the recycle space.
    pub fn recycle_size(&self) -> usize {
        self.space.dim()
    }

    pub(crate) fn check_recycled(&self, count: usize) -> Result<(), Error> {
        if count > self.space.dim() {
            fail!(
                InvalidArgument,
                "k = {count}, and the recycle space has {} vectors",
                self.space.dim()
            );
        }
        Ok(())
    }

    fn check_rows(&self, rows: usize) -> Result<(), Error> {
        if rows != self.rows() {
            fail!(InvalidArgument, "u has {rows} rows, and the solver {}", self.rows());
        }
        Ok(())
    }

    /// Writes the first vectors of the recycle space, the most wanted, into the columns of `u`.
    pub fn recycle_get(&self, u: ColumnsMut<T>) -> Result<(), Error> {
        self.check_rows(u.0.nrows())?;
        self.check_recycled(u.count())?;
        self.space.get(&Context::new(&self.threads, None), u.0);
        Ok(())
    }

    /// Replaces the recycle space by the span of `u`.
    pub fn recycle_set(&mut self, u: Columns<T>) -> Result<(), Error> {
        self.check_rows(u.0.nrows())?;
        super::check_count(u.count(), "k")?;
        self.space.set(u.0)
    }

    /// Estimates of the eigenvalues of A that the recycle space holds, the most wanted first.
    pub fn recycle_values(&self) -> Result<Vec<Complex64>, Error> {
        match self.space.values() {
            Some(values) => Ok(values),
            None => fail!(
                InvalidState,
                "the operator has not been applied to this recycle space; update it or solve first"
            ),
        }
    }

    /// Brings the recycle space up to date with the operator, and extracts anew for `shift`, or for
    /// the usual one, from it and from the last cycle's basis if that still holds.
    pub fn recycle_update(&mut self, shift: Option<T>) -> Result<(), Error> {
        const BLOCK: usize = 4;
        let shift = match shift {
            Some(shift) if !shift.finite() => {
                Err(Error::NotFinite("the shift is NaN or infinite".into()))
            }
            shift => Ok(shift),
        };
        let shape = shift
            .as_ref()
            .ok()
            .and_then(|shift| shift.map(|shift| bytemuck::bytes_of(&shift).to_vec()));
        self.collectively(shift, shape, |call, space, _, shift| {
            if space.dim() == 0 {
                return Ok(());
            }
            let inverted = call.operators.inverted.as_ref();
            let pencil = inverted.map_or_else(|| call.operators.pencil(), Transform::pencil);
            let dim = call.options.recycle_dim.unwrap_or(space.dim());
            let vectors = (space.basis.len() + 2).max(3 * space.dim())
                + dim.min(space.basis.len() + space.dim());
            let footprint = Footprint {
                basis: vectors + 3 * BLOCK,
                dense_bytes: 16 * (vectors as u128).pow(2) * size_of::<T>() as u128,
                ..checking(
                    call,
                    BLOCK,
                    if inverted.is_some() { Form::Inverted } else { Form::Original },
                )
            };
            call.reserve(&mut space.basis, &footprint, false)?;
            let refresh = Refresh { width: BLOCK, most: usize::MAX, purpose: None };
            let changed = space.refresh(call.context, &pencil, &refresh)?;

            let named = shift.or(call.options.recycle_shift.after_cycle(call.shifts, 0));
            let first = call.shifts.first().copied().unwrap_or(T::ZERO);
            let shift = match (named, inverted) {
                (None, _) if !changed => space.target(),
                (named, Some(inverted)) => inverted.shift(named.unwrap_or(first)),
                (named, None) => named.unwrap_or(first),
            };
            let renewal = Renewal {
                extraction: call.options.extraction.unwrap_or(Extraction::Harmonic),
                shift,
                dim,
            };
            let search = space.candidates(&pencil);
            let weights = renewal.weights(&search);
            space.chosen = true;
            space.renew(call.context, &pencil, search, renewal, &weights, BLOCK)
        })
    }

    /// Empties the recycle space.
    pub fn recycle_clear(&mut self) {
        self.space.clear();
    }

    /// Writes this rank's part of the recycle space to a file, which is replaced whole or not at all.
    pub fn recycle_save(&self, path: impl AsRef<Path>) -> Result<(), Error> {
        self.space.save(&Context::new(&self.threads, None), path.as_ref())
    }

    /// Replaces the recycle space by a file's. A file that is refused changes nothing.
    pub fn recycle_load(&mut self, path: impl AsRef<Path>) -> Result<(), Error> {
        self.space.load(path.as_ref())
    }
}
