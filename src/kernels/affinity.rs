//! The cores that workers may run on.
//!
//! A new thread inherits its creator's affinity mask. If the host binds its OpenMP threads, that mask has a single
//! core, so the job's other cores are found in the masks of the process's other threads.

use std::collections::BTreeSet;

/// Logical processors, by number.
#[derive(Clone, Default)]
pub struct Cores(BTreeSet<usize>);

#[cfg(target_os = "linux")]
impl Cores {
    /// The cores that a thread may run on. The id 0 means the calling thread.
    fn of(thread: libc::pid_t) -> Self {
        // SAFETY: zero bits are an empty set, and the call is told its size.
        unsafe {
            let mut set = std::mem::zeroed();
            libc::sched_getaffinity(thread, size_of_val(&set), &mut set);
            Self(
                (0..libc::CPU_SETSIZE as usize)
                    .filter(|&core| libc::CPU_ISSET(core, &set))
                    .collect(),
            )
        }
    }

    /// Binds the calling thread to these cores. An empty set has no effect.
    pub fn bind_current_thread(&self) {
        // SAFETY: as in `of`. The system refuses an empty set.
        unsafe {
            let mut set = std::mem::zeroed();
            self.0.iter().for_each(|&core| libc::CPU_SET(core, &mut set));
            libc::sched_setaffinity(0, size_of_val(&set), &set);
        }
    }
}

#[cfg(not(target_os = "linux"))]
impl Cores {
    fn of(_: i32) -> Self {
        Self::default()
    }

    pub fn bind_current_thread(&self) {}
}

impl Cores {
    /// The calling thread's number of cores; 0 if unknown.
    pub fn own_count() -> usize {
        Self::of(0).0.len()
    }

    /// Returns how many of the `wanted` workers to start, and on which cores. An empty set means the caller's cores.
    pub fn for_workers(wanted: usize) -> (usize, Self) {
        let own = Self::of(0).0;
        let threads = std::fs::read_dir("/proc/self/task").into_iter().flatten().flatten();
        let threads = threads.filter_map(|thread| thread.file_name().to_str()?.parse().ok());
        let job: BTreeSet<usize> = threads.flat_map(|thread| Self::of(thread).0).collect();
        match job.len().saturating_sub(own.len()) {
            0 if own.len() == 1 => (0, Self::default()),
            0 => (wanted, Self::default()),
            others if wanted <= others => (wanted, Self(&job - &own)),
            _ => (wanted.min(job.len() - 1), Self(job)),
        }
    }
}
