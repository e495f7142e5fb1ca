//! The long vectors besides the basis, kept from solve to solve, and the account of all memory.

use super::call::Call;
use crate::error::{Error, Result, fail, try_with_capacity};
use crate::kernels::Block;
use crate::krylov::Basis;
use crate::scalar::Scalar;
use std::cell::{Cell, RefCell};

/// The memory that a piece of work needs: columns of n rows, and bytes for the small matrices.
#[derive(Clone, Copy, Default, PartialEq)]
pub struct Footprint {
    pub basis: usize,
    pub corrections: usize,
    pub residuals: usize,
    pub staging: usize,
    pub packing: usize,
    pub dense_bytes: u128,
}

impl Footprint {
    pub fn bytes<T: Scalar>(&self, rows: usize) -> u128 {
        let columns = [self.basis, self.corrections, self.residuals, self.staging, self.packing];
        let columns: u128 = columns.iter().map(|&columns| columns as u128).sum();
        columns.saturating_mul(Block::<T>::column_bytes(rows)).saturating_add(self.dense_bytes)
    }

    fn covering(&self, other: &Self) -> Self {
        Self {
            basis: self.basis.max(other.basis),
            corrections: self.corrections.max(other.corrections),
            residuals: self.residuals.max(other.residuals),
            staging: self.staging.max(other.staging),
            packing: self.packing.max(other.packing),
            dense_bytes: self.dense_bytes.max(other.dense_bytes),
        }
    }
}

/// Each block is in a cell because the operators hold on to theirs while the solver resizes them.
pub struct Workspace<T> {
    /// What a round adds to x, before it has been checked.
    pub corrections: RefCell<Block<T>>,
    /// True residuals.
    pub residuals: RefCell<Block<T>>,
    /// For operators that wrap others.
    pub staging: RefCell<Block<T>>,
    /// For the built-in matrix.
    pub packing: RefCell<Block<T>>,
    /// The most that has been found free for small matrices.
    dense_bytes: Cell<u128>,
}

impl<T: Scalar> Workspace<T> {
    pub fn new(rows: usize) -> Self {
        let [corrections, residuals, staging, packing] =
            [(); 4].map(|()| RefCell::new(Block::new(rows)));
        Self { corrections, residuals, staging, packing, dense_bytes: Cell::new(0) }
    }

    /// What is held now.
    pub fn footprint(&self, basis: &Basis<T>) -> Footprint {
        Footprint {
            basis: basis.capacity(),
            corrections: self.corrections.borrow().columns(),
            residuals: self.residuals.borrow().columns(),
            staging: self.staging.borrow().columns(),
            packing: self.packing.borrow().columns(),
            dense_bytes: self.dense_bytes.get(),
        }
    }
}

impl<T: Scalar> Call<'_, T> {
    /// Whether this rank may hold that much.
    pub fn may_hold(&self, footprint: &Footprint, limit: Option<u64>) -> bool {
        let rows = self.workspace.residuals.borrow().rows();
        limit.is_none_or(|limit| footprint.bytes::<T>(rows) <= u128::from(limit))
    }

    /// Refuses what this rank's `max_memory` does not allow.
    pub fn check_limit(&self, footprint: &Footprint) -> Result<()> {
        let bytes = footprint.bytes::<T>(self.workspace.residuals.borrow().rows());
        match self.options.max_memory {
            Some(limit) if bytes > u128::from(limit) => fail!(
                OutOfMemory,
                "the workspace needs {bytes} bytes, and max_memory is {limit}; raise that, or lower \
                 cycle_length or recycle_dim"
            ),
            _ => Ok(()),
        }
    }

    /// Provides `needed` on every rank, or fails on every rank. Blocks only grow, and keep their
    /// content, unless what is held from earlier would break `max_memory`.
    pub fn reserve(&self, basis: &mut Basis<T>, needed: &Footprint, keep: bool) -> Result<()> {
        self.context.agree(self.reserve_here(basis, needed, keep))
    }

    fn reserve_here(&self, basis: &mut Basis<T>, needed: &Footprint, keep: bool) -> Result<()> {
        let (workspace, limit) = (self.workspace, self.options.max_memory);
        let (held, bytes) = (workspace.footprint(basis), needed.bytes::<T>(basis.rows()));
        let wanted = Some(held.covering(needed))
            .filter(|both| self.may_hold(both, limit))
            .unwrap_or(*needed);
        self.check_limit(&wanted)?;
        if wanted == held {
            return Ok(());
        }
        let mut resize = || {
            let blocks = [
                &workspace.corrections,
                &workspace.residuals,
                &workspace.staging,
                &workspace.packing,
            ];
            let columns = [wanted.corrections, wanted.residuals, wanted.staging, wanted.packing];
            for (block, columns) in blocks.into_iter().zip(columns) {
                let mut block = block.borrow_mut();
                let kept = if keep { columns.min(block.columns()) } else { 0 };
                block.resize(columns, kept)?;
            }
            basis.set_capacity(self.context, wanted.basis)?;
            // Small matrices are allocated without a check, so see now that there is room for them.
            let room = usize::try_from(wanted.dense_bytes)
                .unwrap_or(usize::MAX)
                .saturating_add(DENSE_SLACK);
            try_with_capacity::<u8>(room, "small matrices")
                .map(|room| drop(std::hint::black_box(room)))
        };
        resize().map_err(|cause| {
            Error::OutOfMemory(format!(
                "the workspace needs {bytes} bytes: {cause}; set max_memory, or lower cycle_length \
                 or recycle_dim"
            ))
        })?;
        workspace.dense_bytes.set(wanted.dense_bytes);
        Ok(())
    }
}

/// Room for the buffers of the dense matrix product and for the allocator's own needs.
const DENSE_SLACK: usize = 4 << 20;
