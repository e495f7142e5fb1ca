//! Shares long work among the threads as independent tasks, and lets the host interrupt it.

use super::simd::Isa;
use super::threads::Threads;
use super::workers::lock;
use crate::error::{Error, Result};
use std::sync::Mutex;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicUsize};
use std::time::{Duration, Instant};

/// Gives the host a chance to stop the work. It is called often, and only on the host's thread.
pub type Poll<'a> = dyn Fn() -> Result<()> + 'a;

/// While the caller waits for the last tasks, it first spins for this long, and then sleeps for this long between
/// polls.
const POLL_INTERVAL: Duration = Duration::from_micros(500);

/// The threads that a piece of work may use.
#[derive(Clone, Copy)]
pub struct Team<'a> {
    /// The instruction set that kernels run on.
    pub isa: Isa,
    threads: Option<&'a Threads>,
    poll: Option<&'a Poll<'a>>,
    /// Inside a task, the flag that says whether the work has been cancelled.
    is_cancelled: Option<&'a AtomicBool>,
}

impl<'a> Team<'a> {
    pub(super) fn new(isa: Isa, threads: &'a Threads) -> Self {
        Self { isa, threads: Some(threads), poll: None, is_cancelled: None }
    }

    /// The same team, which the host can interrupt through `poll`.
    pub fn polling(self, poll: Option<&'a Poll<'a>>) -> Self {
        Self { poll, ..self }
    }

    /// Returns this team if `is_worth_sharing`, and otherwise a team of only the calling thread.
    pub fn parallel_if(self, is_worth_sharing: bool) -> Self {
        Self { threads: self.threads.filter(|_| is_worth_sharing), ..self }
    }

    /// The number of threads, the caller included.
    pub fn size(&self) -> usize {
        self.threads.map_or(1, Threads::count)
    }

    /// Fails if the host has asked to stop, or if another task has failed.
    pub fn check(&self) -> Result<()> {
        if self.is_cancelled.is_some_and(|flag| flag.load(Relaxed)) {
            return Err(Error::Internal("a task was cancelled".into()));
        }
        self.poll.map_or(Ok(()), |poll| poll())
    }

    /// Runs `work` on each task, and returns the first failure. Each thread takes one of the `workspaces`, and takes
    /// the next task whenever it is free. No result may therefore depend on which thread or workspace a task gets.
    pub fn try_for_each<W: Send, I, F: From<Error> + Send>(
        &self,
        workspaces: &mut [W],
        mut tasks: impl ExactSizeIterator<Item = I> + Send,
        work: impl Fn(&Team, &mut W, I) -> std::result::Result<(), F> + Sync,
    ) -> std::result::Result<(), F> {
        let count = self.size().min(workspaces.len()).min(tasks.len());
        if count <= 1 {
            let alone = self.parallel_if(false);
            return tasks.try_for_each(|task| work(&alone, &mut workspaces[0], task));
        }
        let (workspaces, tasks) = (Mutex::new(workspaces.iter_mut()), Mutex::new(tasks));
        let failure = Mutex::new(None);
        let next = || lock(&tasks).next();
        let record = |error: F| _ = lock(&failure).get_or_insert(error);
        let run_tasks = |team: &Team| {
            let workspace = lock(&workspaces).next().expect("each thread has a workspace");
            let outcome = std::iter::from_fn(next).try_for_each(|it| work(team, workspace, it));
            outcome.map_err(record).is_ok()
        };
        self.run_on_threads(count, &run_tasks, &|error| record(error.into()));
        lock(&failure).take().map_or(Ok(()), Err)
    }

    /// Runs `work` on each task, for tasks that need no workspace and cannot fail.
    pub fn for_each<I>(
        &self,
        tasks: impl ExactSizeIterator<Item = I> + Send,
        work: impl Fn(I) + Sync,
    ) -> Result<()> {
        self.try_for_each(&mut vec![(); self.size()], tasks, |_, (), task| {
            work(task);
            Ok(())
        })
    }

    /// Runs `run_tasks` on up to `count` threads. If it returns false on one thread, the others are cancelled.
    fn run_on_threads(
        &self,
        count: usize,
        run_tasks: &(dyn Fn(&Team) -> bool + Sync),
        record: &dyn Fn(Error),
    ) {
        /// Counts a thread as busy until it has returned or unwound.
        struct Busy<'a>(&'a AtomicUsize);
        impl Drop for Busy<'_> {
            fn drop(&mut self) {
                self.0.fetch_sub(1, Relaxed);
            }
        }
        let (isa, is_cancelled, busy) = (self.isa, AtomicBool::new(false), AtomicUsize::new(0));
        let run = |poll: Option<&Poll>| {
            busy.fetch_add(1, Relaxed);
            let _busy = Busy(&busy);
            let team = Team { isa, threads: None, poll, is_cancelled: Some(&is_cancelled) };
            is_cancelled.fetch_or(!run_tasks(&team), Relaxed);
        };
        let lead = || {
            run(self.poll);
            let start = Instant::now();
            while self.poll.is_some() && busy.load(Relaxed) > 0 && !is_cancelled.load(Relaxed) {
                is_cancelled.fetch_or(self.check().map_err(record).is_err(), Relaxed);
                if start.elapsed() < POLL_INTERVAL {
                    std::hint::spin_loop()
                } else {
                    std::thread::sleep(POLL_INTERVAL)
                }
            }
        };
        let threads = self.threads.expect("a team of several has threads");
        threads.workers().run_with_lead(count - 1, &|_| run(None), &lead);
    }
}
