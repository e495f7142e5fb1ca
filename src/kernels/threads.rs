//! Splits a pass over the rows among threads.

use super::affinity::Cores;
use super::workers::Workers;
use std::cell::{Cell, OnceCell};
use std::ops::Range;
use std::sync::OnceLock;

/// Multiply-adds that a share must hold to repay waking a worker.
const WORK_A_SHARE: usize = 4_000_000;
/// With several shares each, a thread that is late or slow holds the others up for less long.
const SHARES_A_THREAD: usize = 8;
/// Shares start on a multiple of this many rows, so that no cache line has two writers and no tile
/// of a sparse matrix is cut.
const ROW_GRAIN: usize = 192;

/// The calling thread and its workers, which start on first use and sleep between passes.
pub struct Threads {
    count: usize,
    workers: OnceCell<Workers>,
}

impl Threads {
    /// `count` threads, the caller included.
    pub fn new(count: usize) -> Self {
        Self { count, workers: OnceCell::new() }
    }

    /// `OMP_NUM_THREADS`, else one where ranks already share the cores, else all the caller's.
    pub fn usual(among_ranks: bool) -> usize {
        thread_local! {
            /// The caller's cores, and how many of them its quota allows, which takes files to find out.
            static KNOWN: Cell<Option<(usize, usize)>> = const { Cell::new(None) };
        }
        let variable = std::env::var("OMP_NUM_THREADS").unwrap_or_default();
        match variable.split(',').next().and_then(|first| first.trim().parse().ok()) {
            Some(count @ 1..) => usize::min(count, 1024),
            _ if among_ranks => 1,
            _ => {
                let cores = Cores::own_count();
                let allowed =
                    || (cores, std::thread::available_parallelism().map_or(1, usize::from));
                let known = KNOWN.get().filter(|known| known.0 == cores).unwrap_or_else(allowed);
                KNOWN.set(Some(known));
                known.1
            }
        }
    }

    /// How many threads there are, the caller included.
    pub fn count(&self) -> usize {
        self.count
    }

    pub(super) fn workers(&self) -> &Workers {
        self.workers.get_or_init(|| Workers::start(self.count - 1))
    }

    /// Whether a pass of this size is shared with the workers.
    pub(super) fn shares(&self, rows: usize, work_a_row: usize) -> bool {
        self.count > 1 && rows.saturating_mul(work_a_row) >= 2 * WORK_A_SHARE
    }

    /// Runs `task` on consecutive ranges that cover `0..rows`, and returns the results in order.
    ///
    /// The split depends on the arguments and the thread count alone, so that sums repeat bit for
    /// bit, also where the system refuses us threads.
    pub(super) fn map_rows<R: Send + Sync>(
        &self,
        rows: usize,
        work_a_row: usize,
        task: &(dyn Fn(Range<usize>) -> R + Sync),
    ) -> Vec<R> {
        if !self.shares(rows, work_a_row) {
            return vec![task(0..rows)];
        }
        let worthwhile = rows.saturating_mul(work_a_row) / WORK_A_SHARE;
        let threads = worthwhile.min(self.count);
        let shares = threads * (worthwhile / threads).min(SHARES_A_THREAD);
        let length = rows.div_ceil(shares).next_multiple_of(ROW_GRAIN);
        let results: Vec<_> = (0..rows.div_ceil(length)).map(|_| OnceLock::new()).collect();
        self.workers().run(results.len(), &|share| {
            results[share].get_or_init(|| task(share * length..rows.min((share + 1) * length)));
        });
        results.into_iter().filter_map(OnceLock::into_inner).collect()
    }
}
