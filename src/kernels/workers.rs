//! Worker threads that process the chunks of a pass together with the calling thread.
//!
//! The host's own threads may occupy the other cores, so the caller never waits for a worker to start. Each chunk goes
//! to the thread that claims it first. An idle worker sleeps at once without spinning, unless another pass is expected
//! before the host runs again.

use super::affinity::Cores;
use super::posix_thread::Thread;
use std::any::Any;
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed};
use std::sync::atomic::{AtomicBool, AtomicUsize};
use std::sync::{Arc, Condvar, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

/// How long the caller spins while it waits for the last chunks, and a worker while it waits for the next pass. A
/// sleeping thread is slow to wake, and may wake on a core that one of the host's threads occupies.
const SPIN_TIME: Duration = Duration::from_micros(500);

type Task<'a> = dyn Fn(usize) + Sync + 'a;

/// The worker threads. There may be fewer than were requested.
pub struct Workers {
    threads: Vec<(Arc<Mailbox>, Thread)>,
    process: u32,
}

#[derive(Default)]
struct Mailbox {
    request: Mutex<Option<Request>>,
    filled: Condvar,
    /// Whether there is a request, so that a worker can check without taking the lock.
    is_full: AtomicBool,
}

enum Request {
    /// Work on this pass, starting at the given chunk.
    Work(Arc<Pass>, usize),
    Exit,
}

struct Pass {
    /// The task is valid while any chunk is unfinished. A late worker may hold the pass for longer than that.
    task: *const Task<'static>,
    /// Whether another pass is likely to follow at once.
    expects_next: bool,
    claimed: Vec<AtomicBool>,
    unfinished: AtomicUsize,
    panic: Mutex<Option<Box<dyn Any + Send>>>,
    finished: Condvar,
}

// SAFETY: the one field that is not `Send` points at a task that is `Sync`.
unsafe impl Send for Pass {}
// SAFETY: as above.
unsafe impl Sync for Pass {}

/// Locks a mutex and ignores poisoning, since no code that holds one of these locks can leave its data half written.
pub fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

impl Workers {
    /// Starts up to `count` workers. They inherit the floating-point environment, which is the same in every call.
    pub fn start(count: usize) -> Self {
        let (count, cores) = Cores::for_workers(count);
        let start = |_| {
            let mailbox = Arc::new(Mailbox::default());
            let (own, cores) = (Arc::clone(&mailbox), cores.clone());
            let thread = Thread::start(move || {
                cores.bind_current_thread();
                while let Request::Work(pass, first) = own.receive() {
                    pass.work_from(first);
                    if pass.expects_next {
                        own.spin_for_request();
                    }
                }
            });
            Some((mailbox, thread?))
        };
        Self { threads: (0..count).map_while(start).collect(), process: std::process::id() }
    }

    /// Whether this process is a forked child. A child has none of the threads, and their locks may never be released.
    fn is_forked_child(&self) -> bool {
        self.process != std::process::id()
    }

    /// Runs `task` once for each index in `0..chunks`, on the caller and on any workers that wake in time.
    pub fn run(&self, chunks: usize, task: &Task) {
        self.finish(&self.begin(chunks, task, false));
    }

    /// Like [`Self::run`], but the caller first runs `lead`, which must stay on its thread. The workers stay awake
    /// briefly afterwards, since such passes are short and frequent.
    pub fn run_with_lead(&self, chunks: usize, task: &Task, lead: &dyn Fn()) {
        let pass = self.begin(chunks, task, true);
        let outcome = catch_unwind(AssertUnwindSafe(lead));
        self.finish(&pass);
        outcome.unwrap_or_else(|panic| resume_unwind(panic));
    }

    /// Wakes the workers. The caller must then call [`Self::finish`].
    fn begin(&self, chunks: usize, task: &Task, has_lead: bool) -> Arc<Pass> {
        let pass = Arc::new(Pass {
            // SAFETY: only the lifetime changes, and `finish` returns only after every chunk has finished.
            task: unsafe { std::mem::transmute::<*const Task, *const Task<'static>>(task) },
            expects_next: has_lead,
            claimed: (0..chunks).map(|_| AtomicBool::new(false)).collect(),
            unfinished: AtomicUsize::new(chunks),
            panic: Mutex::new(None),
            finished: Condvar::new(),
        });
        // Each thread starts on the same rows every time, which its cache may still hold.
        let callers = usize::from(!has_lead);
        let threads =
            chunks.min(callers + if self.is_forked_child() { 0 } else { self.threads.len() });
        for (thread, (mailbox, _)) in (callers..threads).zip(&self.threads) {
            mailbox.send(Request::Work(Arc::clone(&pass), thread * chunks / threads));
        }
        pass
    }

    fn finish(&self, pass: &Pass) {
        pass.work_from(0);
        if let Some(panic) = pass.wait() {
            resume_unwind(panic);
        }
    }
}

impl Drop for Workers {
    /// Waits for the workers to exit, so that the host may unload the library.
    fn drop(&mut self) {
        let threads = std::mem::take(&mut self.threads);
        if self.is_forked_child() {
            return std::mem::forget(threads);
        }
        threads.iter().for_each(|(mailbox, _)| mailbox.send(Request::Exit));
        threads.into_iter().for_each(|(_, thread)| thread.join());
    }
}

impl Mailbox {
    /// Sends a request. It replaces any uncollected one, whose pass has already finished.
    fn send(&self, request: Request) {
        *lock(&self.request) = Some(request);
        self.is_full.store(true, Relaxed);
        self.filled.notify_one();
    }

    /// Returns as soon as there is a request, or after a short time.
    fn spin_for_request(&self) {
        let start = Instant::now();
        while !self.is_full.load(Relaxed) && start.elapsed() < SPIN_TIME {
            std::thread::yield_now();
        }
    }

    fn receive(&self) -> Request {
        let request = self.filled.wait_while(lock(&self.request), |request| request.is_none());
        self.is_full.store(false, Relaxed);
        request.unwrap_or_else(PoisonError::into_inner).take().unwrap_or(Request::Exit)
    }
}

impl Pass {
    /// Runs the unclaimed chunks from `first` onwards, and then those before it.
    fn work_from(&self, first: usize) {
        for chunk in (first..self.claimed.len()).chain((0..first).rev()) {
            if self.claimed[chunk].swap(true, Relaxed) {
                continue;
            }
            // SAFETY: this chunk is unfinished, so the caller is still inside `run` or `run_with_lead`.
            let task = unsafe { &*self.task };
            if let Err(panic) = catch_unwind(AssertUnwindSafe(|| task(chunk))) {
                *lock(&self.panic) = Some(panic);
            }
            if self.unfinished.fetch_sub(1, AcqRel) == 1 {
                // Taking the lock keeps the notification from arriving between the caller's check and its sleep.
                drop(lock(&self.panic));
                self.finished.notify_one();
            }
        }
    }

    /// Waits until every chunk is finished. If a chunk panicked, returns the panic.
    fn wait(&self) -> Option<Box<dyn Any + Send>> {
        let (busy, start) = (|| self.unfinished.load(Acquire) > 0, Instant::now());
        while busy() && start.elapsed() < SPIN_TIME {
            std::hint::spin_loop();
        }
        let panic = self.finished.wait_while(lock(&self.panic), |_| busy());
        panic.unwrap_or_else(PoisonError::into_inner).take()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use std::sync::Barrier;

    fn each_chunk_runs_once(workers: &Workers, chunks: usize) {
        let runs: Vec<_> = (0..chunks).map(|_| AtomicUsize::new(0)).collect();
        workers.run(chunks, &|chunk| _ = runs[chunk].fetch_add(1, Relaxed));
        assert!(runs.iter().all(|runs| runs.load(Relaxed) == 1));
    }

    #[test]
    fn passes_follow_each_other_with_any_number_of_workers() {
        for workers in [0, 1, 5].map(Workers::start) {
            (0..2000).for_each(|pass| each_chunk_runs_once(&workers, pass % 11));
        }
    }

    #[test]
    fn the_caller_does_not_wait_for_a_blocked_worker() {
        let (workers, both, released) = (Workers::start(1), Barrier::new(3), Barrier::new(3));
        std::thread::scope(|scope| {
            scope.spawn(|| workers.run(2, &|_| _ = (both.wait(), released.wait())));
            both.wait();
            each_chunk_runs_once(&workers, 4);
            released.wait();
        });
    }

    #[test]
    fn a_panic_in_a_slow_worker_reaches_the_caller_and_the_worker_survives() {
        let (workers, both) = (Workers::start(1), Barrier::new(2));
        let caller = std::thread::current().id();
        let task = |_| {
            both.wait();
            if std::thread::current().id() != caller {
                std::thread::sleep(20 * SPIN_TIME);
                resume_unwind(Box::new("from the worker"));
            }
        };
        for _ in 0..2 {
            let panic = catch_unwind(AssertUnwindSafe(|| workers.run(2, &task))).unwrap_err();
            assert_eq!(panic.downcast_ref(), Some(&"from the worker"));
        }
    }
}
