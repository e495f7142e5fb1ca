//! The state that all solves of one call share: the context, the monitor, and the count of this layer's own memory.

use crate::error::{Error, Result};
use crate::kernels::{Block, Context};
use crate::scalar::Scalar;
use crate::solver::Log;
use std::cell::{Cell, RefCell};
use std::ops::{ControlFlow, Deref, DerefMut};

/// The host's monitor, behind a shared reference.
type SharedMonitor<'a> = dyn Fn(u64, u64, &[f64]) -> ControlFlow<()> + 'a;

pub struct CallState<'a> {
    pub context: &'a Context<'a>,
    pub log: Log,
    pub monitor: Option<&'a SharedMonitor<'a>>,
    /// A bound on each source's absolute error. The monitor receives these bounds instead of residual norms.
    pub errors: RefCell<Vec<f64>>,
    /// The number of real columns that this layer holds. A complex column counts as two.
    pub columns: Cell<usize>,
    /// The bytes that the idle solver of this call holds, and the peak of the total over the call.
    pub other_bytes: Cell<u128>,
    pub peak_bytes: Cell<u128>,
}

/// A block whose columns are counted in [`CallState::columns`] until it is dropped.
pub struct CountedBlock<'a, T> {
    block: Block<T>,
    real_columns: usize,
    counter: &'a Cell<usize>,
}

impl CallState<'_> {
    /// The bytes that are held outside the active solver, on a rank with this many rows.
    pub fn bytes(&self, rows: usize) -> u128 {
        self.columns.get() as u128 * Block::<f64>::column_bytes(rows) + self.other_bytes.get()
    }

    /// Calls the monitor, if there is one.
    pub fn call_monitor(&self, cycle: u64, matvecs: u64) -> ControlFlow<()> {
        self.monitor.map_or(ControlFlow::Continue(()), |monitor| {
            monitor(cycle, matvecs, &self.errors.borrow())
        })
    }

    /// Counts a cycle of this layer's own iterations, and calls the monitor. In a distributed solver, a request to stop
    /// takes effect at the next reduction.
    pub fn end_cycle(&self) -> Result<()> {
        self.context.count(|counts| counts.cycles += 1);
        let counts = self.context.counts();
        let flow = self.context.run_local(|| self.call_monitor(counts.cycles, counts.matvecs));
        if flow.is_some_and(|flow| flow.is_break()) {
            let message = "the monitor stopped the call outside the shifted solves";
            return self.context.report(Err(Error::Stopped(message.into())));
        }
        Ok(())
    }
}

impl<'a, T: Scalar> CountedBlock<'a, T> {
    /// Counts the columns without allocating them, so that the caller can free memory for them first.
    pub fn register(counter: &'a Cell<usize>, rows: usize, count: usize) -> Self {
        counter.update(|held| held + count * T::PARTS);
        Self { block: Block::new(rows), real_columns: count * T::PARTS, counter }
    }
}

impl<T> Drop for CountedBlock<'_, T> {
    fn drop(&mut self) {
        self.counter.update(|held| held - self.real_columns);
    }
}

impl<T> Deref for CountedBlock<'_, T> {
    type Target = Block<T>;

    fn deref(&self) -> &Block<T> {
        &self.block
    }
}

impl<T> DerefMut for CountedBlock<'_, T> {
    fn deref_mut(&mut self) -> &mut Block<T> {
        &mut self.block
    }
}
