//! Splits a pass over the rows among threads.

use rayon_core::{ThreadPool, ThreadPoolBuilder};
use std::cell::OnceCell;
use std::ops::Range;
use std::thread::JoinHandle;

/// Multiply-adds that a share must hold to repay waking a worker.
const WORK_A_SHARE: usize = 3_000_000;
/// Shares start on a multiple of this many rows, so that no cache line has two writers and no tile
/// of a sparse matrix is cut.
const ROW_GRAIN: usize = 192;

/// The calling thread and its workers, which start on first use and sleep between passes.
pub struct Threads {
    count: usize,
    workers: OnceCell<Workers>,
}

struct Workers {
    pool: Option<ThreadPool>,
    handles: Vec<JoinHandle<()>>,
}

impl Threads {
    /// `count` threads, the caller included.
    pub fn new(count: usize) -> Self {
        Self { count, workers: OnceCell::new() }
    }

    /// How many threads there are, the caller included.
    pub fn count(&self) -> usize {
        self.count
    }

    /// Runs `task` on consecutive ranges that cover `0..rows`, and returns the results in order.
    ///
    /// The split depends on the arguments and the thread count alone, so that sums repeat bit for
    /// bit, also where the system refuses us threads.
    pub(super) fn map_rows<R: Send>(
        &self,
        rows: usize,
        work_a_row: usize,
        task: &(dyn Fn(Range<usize>) -> R + Sync),
    ) -> Vec<R> {
        let shares = (rows.saturating_mul(work_a_row) / WORK_A_SHARE).clamp(1, self.count);
        let length = rows.div_ceil(shares).next_multiple_of(ROW_GRAIN);
        let range = |share: usize| rows.min(share * length)..rows.min((share + 1) * length);
        let pool = (shares > 1).then(|| self.pool()).flatten();
        let Some(pool) = pool else {
            return (0..shares).map(|share| task(range(share))).collect();
        };
        let mut results: Vec<Option<R>> = (0..shares).map(|_| None).collect();
        pool.in_place_scope(|scope| {
            let (own, others) = results.split_at_mut(1);
            for (share, result) in (1..).zip(others) {
                let rows = range(share);
                scope.spawn(move |_| *result = Some(task(rows)));
            }
            own[0] = Some(task(range(0)));
        });
        results.into_iter().flatten().collect()
    }

    fn pool(&self) -> Option<&ThreadPool> {
        self.workers.get_or_init(|| Workers::start(self.count - 1)).pool.as_ref()
    }
}

impl Workers {
    fn start(count: usize) -> Self {
        let mut handles = Vec::new();
        let pool = ThreadPoolBuilder::new()
            .num_threads(count)
            .spawn_handler(|worker| {
                let thread = std::thread::Builder::new().name("ukrylov".into());
                handles.push(thread.spawn(|| worker.run())?);
                Ok(())
            })
            .build()
            .ok();
        Self { pool, handles }
    }
}

impl Drop for Workers {
    /// Waits for the workers to leave, so that the host may unload the library.
    fn drop(&mut self) {
        self.pool = None;
        for handle in self.handles.drain(..) {
            // A worker's panic has reached the caller through the scope already.
            let _ = handle.join();
        }
    }
}
