//! The state that all kernels share during one call: the threads, the sum over ranks, and the counters and timers.

use super::rounding::Rounding;
use super::simd::Isa;
use super::team::Team;
use super::threads::Threads;
use crate::error::{Error, Result, fail, try_claim};
use crate::reserve::Claim;
use crate::scalar::Precision;
use std::cell::{Cell, RefCell};
use std::mem::discriminant;
use std::ops::{Add, Range};
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::time::Instant;

/// Sums values over the ranks in place, or returns the failure code of the host's function.
pub type Reducer<'a> = dyn FnMut(&mut [f64]) -> std::result::Result<(), i32> + 'a;

/// A [`Reducer`] that can be called through a shared reference.
pub trait Sum {
    /// Sums `values` over the ranks in place.
    fn sum(&self, values: &mut [f64]) -> std::result::Result<(), i32>;
}

impl Sum for RefCell<Box<Reducer<'_>>> {
    fn sum(&self, values: &mut [f64]) -> std::result::Result<(), i32> {
        self.borrow_mut()(values)
    }
}

type Kind = fn(String) -> Error;

/// The errors that can occur on a single rank, most serious first, each with the message for the other ranks.
const LOCAL_FAILURES: [(Kind, &str); 7] = [
    (Error::Internal, "an internal error occurred"),
    (Error::InvalidArgument, "an argument was invalid"),
    (Error::InvalidState, "the call was not valid in the solver's state"),
    (Error::OutOfMemory, "memory ran out"),
    (Error::CallbackFailed, "a callback failed"),
    (Error::NotFinite, "NaN or infinity was found"),
    (Error::Stopped, "the monitor stopped the solve"),
];

/// The work that a solve has done so far.
#[derive(Clone, Copy, Debug, Default)]
pub struct Counts {
    /// Columns that the operator was applied to.
    pub matvecs: u64,
    /// Applications of the operator to a block.
    pub operator_calls: u64,
    /// Columns that the preconditioner was applied to.
    pub preconditioned: u64,
    /// Columns that the shifted inverse was applied to.
    pub inverted: u64,
    /// Sums over the ranks. They are counted even if there is only one rank.
    pub reductions: u64,
    /// Complete and incomplete factorisations.
    pub factorizations: u64,
    /// Cycles finished.
    pub cycles: u64,
}

/// The phases that are timed. The remaining time is spent on small dense matrices.
#[derive(Clone, Copy, Debug)]
pub enum Phase {
    /// The host's function for A.
    HostOperator,
    /// Any other work for the operator and the mass matrix.
    Operator,
    /// Applying a preconditioner or a shifted inverse.
    Preconditioner,
    /// Passes over the basis that extend it.
    Orthogonalisation,
    /// Passes that update solutions, residuals and the recycle space.
    Updates,
    /// Ordering a matrix for its factorisation.
    Analysis,
    /// Computing a factor.
    Factorisation,
}

/// The resources, counters and timers of one call into the solver.
pub struct Context<'a> {
    /// The instruction set that kernels run on.
    pub isa: Isa,
    /// The precision of the host's vectors and callbacks.
    pub precision: Precision,
    /// Whether the host's single-precision operator is also used for blocks of doubles.
    pub is_relaxed: Cell<bool>,
    threads: &'a Threads,
    reducer: Option<&'a dyn Sum>,
    failure: RefCell<Option<Error>>,
    /// The buffer for the values and error flags of a sum. It is reused so that a sum need not allocate.
    message: RefCell<Vec<f64>>,
    counts: Cell<Counts>,
    seconds: [Cell<f64>; 7],
    rounding: Rounding,
    /// The bytes that are set aside for small matrices.
    claim: RefCell<(u128, Claim)>,
}

impl<'a> Context<'a> {
    /// Without a reducer, this rank is the only one.
    pub fn new(threads: &'a Threads, reducer: Option<&'a dyn Sum>) -> Self {
        Self {
            isa: Isa::chosen(),
            precision: Precision::Double,
            is_relaxed: Cell::new(false),
            threads,
            reducer,
            failure: RefCell::new(None),
            message: RefCell::default(),
            counts: Cell::default(),
            seconds: Default::default(),
            rounding: Rounding::native(),
            claim: RefCell::default(),
        }
    }

    /// Sets the precision of the host's vectors and callbacks.
    pub fn for_host_in(self, precision: Precision) -> Self {
        Self { precision, ..self }
    }

    /// The number of threads, the caller included.
    pub fn thread_count(&self) -> usize {
        self.threads.count()
    }

    /// The threads, for work that is not a pass over the rows.
    pub fn team(&self) -> Team<'a> {
        Team::new(self.isa, self.threads)
    }

    /// Sums `values` over the ranks. Every inner product passes through here. The sum also carries any error that was
    /// given to [`Self::report`], and all ranks then return that error together.
    pub fn sum(&self, values: &mut [f64]) -> Result<()> {
        self.count(|counts| counts.reductions += 1);
        let Some(reducer) = &self.reducer else {
            return Ok(());
        };
        let own = self.failure.take();
        let is_own = |kind: Kind| {
            own.as_ref().is_some_and(|own| discriminant(own) == discriminant(&kind(String::new())))
        };
        let mut message = self.message.borrow_mut();
        message.clear();
        message.extend_from_slice(values);
        message.extend(LOCAL_FAILURES.iter().map(|&(kind, _)| f64::from(is_own(kind))));
        if let Err(code) = reducer.sum(&mut message) {
            fail!(CallbackFailed, "the allreduce callback returned {code}");
        }
        let (sums, faults) = message.split_at(values.len());
        if !faults.iter().all(|ranks| ranks.is_finite()) {
            fail!(NotFinite, "the allreduce callback returned NaN or infinity");
        }
        if let Some((&(kind, what), _)) =
            LOCAL_FAILURES.iter().zip(faults).find(|(_, ranks)| **ranks > 0.0)
        {
            let elsewhere =
                kind(format!("{what} on another rank, and that rank's message gives the cause"));
            return Err(own.clone().filter(|_| is_own(kind)).unwrap_or(elsewhere));
        }
        values.copy_from_slice(sums);
        Ok(())
    }

    /// Handles the outcome of an operation that was local to this rank. In a distributed solve an error is deferred
    /// until the next sum, because returning early would leave the other ranks waiting in a sum or a halo exchange.
    pub fn report(&self, outcome: Result<()>) -> Result<()> {
        match outcome {
            Err(failure) if self.reducer.is_some() => {
                // Keep the first error, except that a request to stop must not hide a failure.
                let first = self.failure.take().filter(|first| !matches!(first, Error::Stopped(_)));
                self.failure.replace(first.or(Some(failure)));
                Ok(())
            }
            outcome => outcome,
        }
    }

    /// Sets aside at least this many bytes for small matrices, until the call ends.
    pub fn claim(&self, bytes: u128) -> Result<()> {
        if bytes > self.claim.borrow().0 {
            // Each chunk of a threaded pass returns its own matrix of inner products.
            let for_chunks = (self.thread_count() as u128 - 1) * (bytes / 16).min(1 << 20);
            self.claim.replace((bytes, try_claim(bytes + for_chunks, "small matrices")?));
        }
        Ok(())
    }

    /// Whether other ranks take part.
    pub fn is_distributed(&self) -> bool {
        self.reducer.is_some()
    }

    /// Runs work that is local to this rank. In a distributed solve a panic in it becomes an error that is deferred
    /// until the next sum, and the result is `None`. Any panic outside such work happens on all ranks.
    pub fn run_local<R>(&self, work: impl FnOnce() -> R) -> Option<R> {
        if self.reducer.is_none() {
            return Some(work());
        }
        let note = |panic: Box<_>| _ = self.report(Err(Error::from_panic(&*panic)));
        catch_unwind(AssertUnwindSafe(work)).map_err(note).ok()
    }

    /// Runs [`Threads::map_rows`] as work that is local to this rank.
    pub(super) fn map_rows<R: Send + Sync>(
        &self,
        rows: usize,
        work_per_row: usize,
        task: &(dyn Fn(Range<usize>) -> R + Sync),
    ) -> Vec<R> {
        self.run_local(|| self.threads.map_rows(rows, work_per_row, task)).unwrap_or_default()
    }

    /// Adds up the results of [`Self::map_rows`] in order. A pass on one thread allocates nothing.
    pub(super) fn sum_rows<R: Add<Output = R> + Default + Send + Sync>(
        &self,
        rows: usize,
        work_per_row: usize,
        task: &(dyn Fn(Range<usize>) -> R + Sync),
    ) -> R {
        match self.threads.is_parallel(rows, work_per_row) {
            true => self.map_rows(rows, work_per_row, task).into_iter().fold(R::default(), R::add),
            false => self.run_local(|| task(0..rows)).unwrap_or_default(),
        }
    }

    /// Uses portable code for small matrices for the rest of the call, so that ranks on different processors get
    /// identical results.
    pub fn use_portable_arithmetic(&self) {
        self.rounding.make_portable();
    }

    /// Returns an error on every rank if `outcome` is an error on any rank.
    pub fn agree(&self, outcome: Result<()>) -> Result<()> {
        self.report(outcome)?;
        self.sum(&mut [])
    }

    /// Whether `holds` is true on every rank.
    pub fn all(&self, holds: bool) -> Result<bool> {
        let mut failures = [f64::from(!holds)];
        self.sum(&mut failures)?;
        Ok(failures[0] == 0.0)
    }

    /// The maximum over the ranks of each nonnegative value, rounded up by less than 0.03%. The host provides only a
    /// sum, so the three leading bytes of each maximum are found one after another, from a histogram over the ranks.
    pub fn max_over_ranks<const N: usize>(&self, values: [f64; N]) -> Result<[f64; N]> {
        let own = values.map(|value| (value.to_bits() + ((1 << 40) - 1)) >> 40);
        let mut found = [0u64; N];
        for shift in [16, 8, 0] {
            let mut histogram = vec![0.0; 256 * N];
            for at in (0..N).filter(|&at| own[at] >> shift >> 8 == found[at]) {
                histogram[256 * at + (own[at] >> shift & 255) as usize] = 1.0;
            }
            self.sum(&mut histogram)?;
            for (found, histogram) in found.iter_mut().zip(histogram.chunks(256)) {
                let byte = histogram.iter().rposition(|&count| count > 0.0).unwrap_or(0);
                *found = *found << 8 | byte as u64;
            }
        }
        Ok(found.map(|bits| f64::from_bits(bits << 40)))
    }

    /// The work that has been done so far.
    pub fn counts(&self) -> Counts {
        self.counts.get()
    }

    /// Updates the counters.
    pub fn count(&self, update: impl FnOnce(&mut Counts)) {
        let mut counts = self.counts.get();
        update(&mut counts);
        self.counts.set(counts);
    }

    /// Runs `work`, and adds its time to `phase`.
    pub fn timed<R>(&self, phase: Phase, work: impl FnOnce() -> R) -> R {
        let start = Instant::now();
        let result = work();
        self.add_time(phase, start);
        result
    }

    fn add_time(&self, phase: Phase, start: Instant) {
        self.seconds[phase as usize].update(|seconds| seconds + start.elapsed().as_secs_f64());
    }

    /// The time spent in each phase so far.
    pub fn all_seconds(&self) -> [f64; 7] {
        self.seconds.each_ref().map(Cell::get)
    }

    /// The time spent in `phase` so far.
    pub fn seconds(&self, phase: Phase) -> f64 {
        self.seconds[phase as usize].get()
    }
}
