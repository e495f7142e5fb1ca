//! The solver's long vectors, which are kept from solve to solve.

use crate::check::Residuals;
use crate::error::{Error, Result};
use crate::kernels::{Block, Context};
use crate::krylov::Basis;
use crate::method::Auxiliary;
use crate::policy::Experience;
use crate::problem::OperatorStorage;
use crate::recycle::RecycleSpace;
use crate::scalar::{Precision, Scalar};
use crate::strategy::Footprint;
use std::cell::RefCell;

/// The blocks of long vectors, each with one purpose. No result depends on a block's earlier contents or spare
/// columns.
pub struct Workspace<T> {
    /// The basis of the restarted methods, whose leading vectors hold the recycle space.
    pub basis: Basis<T>,
    /// The basis of a round that must leave the recycle space unchanged.
    pub second_basis: Basis<T>,
    /// The vectors of a short recurrence, or the scratch for residual replacement.
    pub vectors: Block<T>,
    /// What deflation keeps from one source to the next, beside the recycle space.
    pub auxiliary: Auxiliary<T>,
    /// The candidates for x, and their residuals.
    pub residuals: Residuals<T>,
    pub operator: OperatorStorage<T>,
    /// The bytes of the small matrices for the current sizes.
    dense_bytes: u128,
}

impl<T: Scalar> Workspace<T> {
    pub fn new(rows: usize) -> Self {
        Self {
            basis: Basis::new(rows),
            second_basis: Basis::new(rows),
            vectors: Block::new(rows),
            auxiliary: Auxiliary::new(rows),
            residuals: Residuals::new(rows),
            operator: OperatorStorage {
                rounded: Block::new(rows),
                is_rounded: false,
                scratch: RefCell::new(Block::new(rows)),
                transform: RefCell::new(Block::new(rows)),
                factor: None,
                largest_shift: 0.0,
                polynomial: None,
            },
            dense_bytes: 0,
        }
    }

    /// Resets the experience, including the parts of it whose vectors are stored here.
    pub fn forget(&mut self, experience: &mut Experience<T>) {
        *experience = Experience::default();
        self.basis.clear();
        self.auxiliary.forget();
        self.operator.factor = None;
    }

    /// Switches the basis between the vectors of a linearised damped family and ordinary ones. A switch empties the
    /// recycle space.
    pub fn set_linearised(&mut self, space: &mut RecycleSpace<T>, is_linearised: bool) {
        if self.basis.is_linearised() != is_linearised {
            space.clear(&mut self.basis);
            self.basis = Basis::with_linearisation(self.basis.rows(), is_linearised);
        }
    }

    /// Forgets what belonged to the operator of an earlier call.
    pub fn forget_operator(&mut self) {
        (self.operator.is_rounded, self.operator.polynomial) = (false, None);
        (self.basis.overflowed, self.second_basis.overflowed) = (false, false);
        self.residuals.truncate_cache(0);
    }

    /// Allocates `needed` on every rank, or fails on every rank. Blocks only grow, unless together they would take
    /// more than `max_bytes` bytes. `in_round` keeps the contents that a method needs between its cycles.
    pub fn reserve(
        &mut self,
        context: &Context,
        needed: &Footprint,
        max_bytes: Option<u128>,
        in_round: bool,
    ) -> Result<()> {
        let (held, rows) = (self.held(), self.basis.rows());
        let precision = needed.precision.or(held.precision);
        let needed = Footprint { precision, is_linearised: held.is_linearised, ..*needed };
        let mut both = held.covering(&needed);
        // Only one of the two bases is ever held at full size.
        if needed.second_basis > 0 {
            both.basis = needed.basis;
        } else if needed.basis > held.basis {
            both.second_basis = 0;
        }
        let wanted = if max_bytes.is_some_and(|max_bytes| both.bytes::<T>(rows) > max_bytes) {
            needed
        } else {
            both
        };
        let resized = if wanted == held { Ok(()) } else { self.resize(context, &wanted, in_round) };
        let resized = resized.and_then(|()| context.claim(needed.dense_bytes));
        context.agree(resized.map_err(|cause| {
            Error::OutOfMemory(format!(
                "the workspace needs {} bytes: {cause}; set max_memory, or lower cycle_length or recycle_dim",
                needed.bytes::<T>(rows)
            ))
        }))
    }

    fn resize(&mut self, context: &Context, wanted: &Footprint, in_round: bool) -> Result<()> {
        let resize = |block: &mut Block<T>, columns: usize| {
            block.resize(columns, if in_round { columns.min(block.columns()) } else { 0 })
        };
        self.dense_bytes = 0;
        resize(&mut self.vectors, wanted.vectors)?;
        self.auxiliary.resize(wanted.auxiliary, in_round)?;
        self.residuals.resize(wanted, in_round)?;
        let OperatorStorage { rounded, is_rounded, scratch, transform, .. } = &mut self.operator;
        resize(transform.get_mut(), wanted.transform)?;
        scratch.get_mut().resize(wanted.operator, 0)?;
        *is_rounded &= rounded.columns() == wanted.rounded;
        rounded.resize(wanted.rounded, 0)?;
        let (main, second) = (&mut self.basis, &mut self.second_basis);
        if !(in_round && wanted.second_basis > 0) {
            second.clear();
        }
        // The basis that shrinks is resized first, to keep the peak memory low.
        let precision = wanted.precision.unwrap_or(Precision::Double);
        second.set_storage(context, wanted.second_basis.min(second.capacity()), precision)?;
        main.set_storage(context, wanted.basis, precision)?;
        second.set_storage(context, wanted.second_basis, precision)?;
        main.with_preimages(|_, it| it.set_storage(context, wanted.preimages, precision))?;
        self.dense_bytes = wanted.dense_bytes;
        Ok(())
    }

    /// The columns that the recycle space keeps in use. They are the same on every rank.
    pub fn occupied(&self) -> Footprint {
        let precision = Some(self.basis.precision());
        let preimages = self.basis.preimages().map_or(0, Basis::len);
        let (is_linearised, basis) = (self.basis.is_linearised(), self.basis.len());
        Footprint { precision, is_linearised, basis, preimages, ..Footprint::default() }
    }

    /// An upper bound on the bytes of the small matrices and lists that are needed to read or shrink a recycle space
    /// of this dimension. A space that the host has supplied is not in the basis yet, so `dim` counts separately.
    pub fn space_bytes(&self, dim: usize) -> u128 {
        6 * (self.basis.len() as u128).pow(2) * size_of::<T>() as u128 + 64 * dim as u128
    }

    pub fn bytes(&self) -> u128 {
        self.held().bytes::<T>(self.basis.rows())
    }

    fn held(&self) -> Footprint {
        let [candidates, mass_images, residuals] = self.residuals.columns();
        Footprint {
            precision: Some(self.basis.precision()),
            is_linearised: self.basis.is_linearised(),
            rounded: self.operator.rounded.columns(),
            basis: self.basis.capacity(),
            preimages: self.basis.preimages().map_or(0, Basis::capacity),
            auxiliary: self.auxiliary.columns(),
            second_basis: self.second_basis.capacity(),
            vectors: self.vectors.columns(),
            transform: self.operator.transform.borrow().columns(),
            operator: self.operator.scratch.borrow().columns(),
            dense_bytes: self.dense_bytes,
            candidates,
            mass_images,
            residuals,
        }
    }
}
