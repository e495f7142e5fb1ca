//! Splits a pass over the rows among threads.

use super::affinity::Cores;
use super::workers::Workers;
use std::cell::{Cell, OnceCell};
use std::ops::Range;
use std::sync::OnceLock;

/// The minimum number of multiply-adds in a chunk for which waking a worker is worthwhile.
const WORK_PER_CHUNK: usize = 4_000_000;
/// With several chunks per thread, a late or slow thread delays the others less.
const CHUNKS_PER_THREAD: usize = 8;
/// Chunks start on a multiple of this many rows, so that no cache line has two writers and no tile of a sparse matrix
/// is split.
const ROW_ALIGNMENT: usize = 192;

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

    /// The default number of threads. It is `OMP_NUM_THREADS` if that is set. Otherwise it is one in a distributed
    /// solve, whose ranks already share the cores, and else the number of cores that the caller may use.
    pub fn default_count(is_distributed: bool) -> usize {
        thread_local! {
            /// The caller's number of cores, and how many its CPU quota allows. Finding the quota reads files, so the
            /// answer is cached.
            static CACHED: Cell<Option<(usize, usize)>> = const { Cell::new(None) };
        }
        let variable = std::env::var("OMP_NUM_THREADS").unwrap_or_default();
        match variable.split(',').next().and_then(|first| first.trim().parse().ok()) {
            Some(count @ 1..) => usize::min(count, 1024),
            _ if is_distributed => 1,
            _ => {
                let cores = Cores::own_count();
                let allowed =
                    || (cores, std::thread::available_parallelism().map_or(1, usize::from));
                let cached =
                    CACHED.get().filter(|cached| cached.0 == cores).unwrap_or_else(allowed);
                CACHED.set(Some(cached));
                cached.1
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
    pub(super) fn is_parallel(&self, rows: usize, work_per_row: usize) -> bool {
        self.count > 1 && rows.saturating_mul(work_per_row) >= 2 * WORK_PER_CHUNK
    }

    /// Runs `task` on consecutive ranges that cover `0..rows`, and returns the results in order.
    ///
    /// The split depends only on the arguments and the requested thread count, so sums are bitwise reproducible even if
    /// the system provides fewer threads.
    pub(super) fn map_rows<R: Send + Sync>(
        &self,
        rows: usize,
        work_per_row: usize,
        task: &(dyn Fn(Range<usize>) -> R + Sync),
    ) -> Vec<R> {
        if !self.is_parallel(rows, work_per_row) {
            return vec![task(0..rows)];
        }
        let max_chunks = rows.saturating_mul(work_per_row) / WORK_PER_CHUNK;
        let threads = max_chunks.min(self.count);
        let chunks = threads * (max_chunks / threads).min(CHUNKS_PER_THREAD);
        let length = rows.div_ceil(chunks).next_multiple_of(ROW_ALIGNMENT);
        let results: Vec<_> = (0..rows.div_ceil(length)).map(|_| OnceLock::new()).collect();
        self.workers().run(results.len(), &|chunk| {
            results[chunk].get_or_init(|| task(chunk * length..rows.min((chunk + 1) * length)));
        });
        results.into_iter().filter_map(OnceLock::into_inner).collect()
    }
}
