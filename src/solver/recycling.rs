//! The solver's calls that concern the recycle space.

use super::agreement::agree_on_description;
use super::handle::Solver;
use super::log::Counted;
use crate::error::{Error, fail, try_claim};
use crate::kernels::{Columns, ColumnsMut, Context};
use crate::policy::{Backoff, memory};
use crate::problem::{Operators, check_count, hash};
use crate::recycle::{Extraction, ExtractionRequest, RefreshLimits};
use crate::reserve::Claim;
use crate::scalar::{Field, Precision, Scalar};
use crate::strategy::{Footprint, TransformKind};
use crate::transform::transform;
use num_complex::Complex64;
use std::path::Path;

impl<T: Scalar> Solver<'_, T> {
    /// The number of vectors in the recycle space.
    pub fn recycle_size(&self) -> usize {
        self.experience.space.dim()
    }

    pub(crate) fn check_recycled(&self, count: usize) -> Result<(), Error> {
        self.problem.check_recycling("reading the recycle space")?;
        let dim = self.recycle_size();
        if count > dim {
            let hint = if dim == 0 {
                "; CG and MINRES leave no recycle space, so for a Hermitian problem set recycle_dim above 0"
            } else {
                ""
            };
            let vectors = Counted(dim, "vector");
            fail!(InvalidArgument, "k = {count}, but the recycle space has {vectors}{hint}");
        }
        Ok(())
    }

    /// Sets aside memory for the small matrices with which the recycle space is read.
    fn claim_for_space(&self) -> Result<Claim, Error> {
        try_claim(self.workspace.space_bytes(self.recycle_size()), "small matrices")
    }

    fn check_rows(&self, rows: usize) -> Result<(), Error> {
        if rows != self.rows() {
            fail!(InvalidArgument, "u has {rows} rows, but the solver has {}", self.rows());
        }
        Ok(())
    }

    /// Writes the leading vectors of the recycle space into the columns of `u`. The most useful vectors come first.
    pub fn recycle_get(&self, mut u: ColumnsMut<T>) -> Result<(), Error> {
        self.check_rows(u.rows())?;
        self.check_recycled(u.count())?;
        let context = &Context::new(&self.threads, None).for_host_in(T::PRECISION);
        let _claim = self.claim_for_space()?;
        u.set_zero();
        let (basis, is_alone) = (&self.workspace.basis, self.reducer.is_none());
        self.experience.space.get(context, basis, is_alone, u.retyped())?;
        self.experience.is_space_read.set(true);
        Ok(())
    }

    /// Replaces the recycle space by the span of `u`.
    pub fn recycle_set(&mut self, u: Columns<T>) -> Result<(), Error> {
        self.problem.check_recycling("setting the recycle space")?;
        self.check_rows(u.rows())?;
        check_count(u.count(), "k")?;
        self.experience.space.set(&mut self.workspace.basis, u.retyped())?;
        self.adopt_space();
        Ok(())
    }

    /// Returns estimates of the eigenvalues of A whose eigenvectors the recycle space approximates. The most useful
    /// come first.
    pub fn recycle_values(&self) -> Result<Vec<Complex64>, Error> {
        self.check_recycled(0)?;
        let cause =
            "the operator has not been applied to this recycle space; update it or solve first";
        let _claim = self.claim_for_space()?;
        let values =
            self.experience.space.values().ok_or_else(|| Error::InvalidState(cause.into()))?;
        self.experience.is_space_read.set(true);
        Ok(values)
    }

    /// Brings the recycle space up to date with the operator, and extracts it again for `shift`, or for the usual
    /// shift if that is `None`. The extraction searches the space itself, and the last cycle's basis if that is still
    /// valid.
    pub fn recycle_update(&mut self, shift: Option<T>) -> Result<(), Error> {
        const BLOCK: usize = 4;
        let (shift, message) = (shift.map(T::cast::<T::Double>), "the shift is NaN or infinite");
        let failure =
            shift.filter(|shift| !shift.finite()).map(|_| Error::NotFinite(message.into()));
        let claim = self.claim_for_space();
        let failure = failure.or(claim.as_ref().err().cloned());
        let failure = failure.or(self.problem.check_recycling("updating the recycle space").err());
        let bits = failure.as_ref().map_or(Ok(hash(shift.as_ref().map(bytemuck::bytes_of))), Err);
        self.prepare();
        let Self { problem, options, experience, workspace, .. } = self;
        let reducer = self.reducer.as_ref().map(|reducer| reducer as _);
        let context = &Context::new(&self.threads, reducer).for_host_in(T::PRECISION);
        let description =
            &agree_on_description(context, problem, options, experience, workspace, bits)?;
        experience.wants_recycling = true;
        let (space, kept) = (&mut experience.space, &experience.factors.kept);
        if space.dim() == 0 {
            return Ok(());
        }
        // Under shift-invert with the solver's own factor, the space belongs to that factor's transformed operator.
        let values = description.pencil.map(|pencil| pencil.values);
        if kept.is_empty() || kept.iter().any(|kept| Some(kept.value_hashes) != values) {
            workspace.operator.factor = None;
        }
        let has_own_inverse = matches!(workspace.operator.factor, Some((_, Some(_))));
        let is_inverted = problem.inverse.is_some() || has_own_inverse;
        let kind = if is_inverted { TransformKind::ShiftInvert } else { TransformKind::None };
        let (dim, len) = (options.recycle_dim.unwrap_or(space.dim()), workspace.basis.len());
        let vectors = (len + 2).max(3 * space.dim()) + dim.min(len + space.dim());
        let footprint = Footprint {
            basis: vectors + 3 * BLOCK,
            preimages: if description.has_mass_or_damping && is_inverted {
                vectors + 3 * BLOCK
            } else {
                0
            },
            dense_bytes: 16 * (vectors as u128).pow(2) * size_of::<T::Double>() as u128,
            ..Footprint::applying::<T::Double>(description, kind, BLOCK)
        };
        let is_single = description.precision == Precision::Single;
        let precision = if is_single { Precision::Single } else { workspace.basis.precision() };
        let footprint = footprint.stored_in(precision, BLOCK);
        let factors = experience.factors.bytes();
        let bytes = footprint.bytes::<T::Double>(description.memory.rows) + u128::from(factors);
        if !description.memory.allows(bytes) {
            return Err(memory::refusal(description, bytes));
        }
        workspace.forget_operator();
        let max_bytes = options.max_memory.map(|limit| limit.saturating_sub(factors).into());
        workspace.reserve(context, &footprint, max_bytes, false)?;
        let operators = Operators::new(context, problem, &workspace.operator);
        let transform = transform(&operators, kind);
        let (pencil, basis) = (&transform.pencil(), &mut workspace.basis);
        let refresh = RefreshLimits { width: BLOCK, max_dim: usize::MAX, usefulness_test: None };
        let changed = space.refresh(context, basis, pencil, &refresh)?;

        let named = shift.or(options.recycle_shift.after_cycle(&problem.shifts, 0));
        let wanted = named.or(problem.shifts.first().copied()).unwrap_or(T::Double::ZERO);
        let shift =
            if named.is_none() && !changed { space.target() } else { transform.shift(wanted) };
        let extraction = options.extraction.unwrap_or(Extraction::Harmonic);
        let (spectrum, symmetrise) = (&pencil.spectrum, !description.ignores_symmetry);
        let request =
            ExtractionRequest { spectrum, extraction, shift, dim, real: false, symmetrise };
        let search = space.candidates(basis, pencil);
        let weights = request.weights(&search);
        let vectors = request.vectors(context, basis, pencil, &search, &weights, BLOCK)?;
        space.replace(vectors, search, shift);
        space.is_requested = true;
        space.end_collective_call(context, basis, true)
    }

    /// Empties the recycle space, and forgets everything else that earlier solves have left, including any
    /// factors. The next solve gives the same bits as a new solver would.
    pub fn recycle_clear(&mut self) {
        self.workspace.forget(&mut self.experience);
        self.complex = None;
    }

    /// Writes this rank's part of the recycle space to a file. An existing file is replaced completely or not at all.
    pub fn recycle_save(&self, path: impl AsRef<Path>) -> Result<(), Error> {
        self.problem.check_recycling("saving the recycle space")?;
        let (context, _claim) = (&Context::new(&self.threads, None), self.claim_for_space()?);
        self.experience.space.save(context, &self.workspace.basis, path.as_ref())
    }

    /// Replaces the recycle space by the one in a file. If the file is refused, nothing changes.
    pub fn recycle_load(&mut self, path: impl AsRef<Path>) -> Result<(), Error> {
        self.problem.check_recycling("loading a recycle space")?;
        self.experience.space.load(&mut self.workspace.basis, path.as_ref())?;
        self.adopt_space();
        Ok(())
    }

    /// Records that the host has supplied a recycle space, and forgets what was learnt with the previous one.
    fn adopt_space(&mut self) {
        self.workspace.auxiliary.forget();
        (self.experience.baseline, self.experience.deflation) = (None, Backoff::default());
        self.experience.wants_recycling = self.recycle_size() > 0;
    }
}
