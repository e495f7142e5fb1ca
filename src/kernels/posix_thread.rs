//! Starts a thread with asynchronous signals blocked, so that they go to the host's threads.
//!
//! The threads of `std` register thread-local destructors, and the C library aborts if it has no memory for them.

use std::ffi::{c_int, c_void};
use std::mem::MaybeUninit;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::ptr::null_mut;

const STACK_BYTES: usize = 2 << 20;

/// The signals that a thread raises by its own faults. Blocking them would bypass the host's crash handler.
const SYNCHRONOUS: [c_int; 7] = [
    libc::SIGABRT,
    libc::SIGBUS,
    libc::SIGFPE,
    libc::SIGILL,
    libc::SIGSEGV,
    libc::SIGSYS,
    libc::SIGTRAP,
];

/// A running thread. It is joined only on request, because a forked child must not wait for it.
pub struct Thread(libc::pthread_t);

impl Thread {
    /// Returns `None` if the system cannot create a thread.
    pub fn start<F: FnOnce() + Send + 'static>(work: F) -> Option<Self> {
        extern "C" fn run<F: FnOnce()>(work: *mut c_void) -> *mut c_void {
            // SAFETY: the name is a C string, and `start` has handed this box over.
            let work = unsafe {
                #[cfg(target_os = "linux")]
                libc::prctl(libc::PR_SET_NAME, c"ukrylov".as_ptr());
                Box::from_raw(work.cast::<F>())
            };
            // A panic must not unwind into the C library.
            let _ = catch_unwind(AssertUnwindSafe(work));
            null_mut()
        }
        let work = Box::into_raw(Box::new(work));
        let (mut attributes, mut thread) = (MaybeUninit::uninit(), MaybeUninit::uninit());
        // SAFETY: each value is written by the C library before it is read, and the box has one owner.
        unsafe {
            let attributes = attributes.as_mut_ptr();
            libc::pthread_attr_init(attributes);
            libc::pthread_attr_setstacksize(attributes, STACK_BYTES);
            let failure = without_signals(|| {
                libc::pthread_create(thread.as_mut_ptr(), attributes, run::<F>, work.cast())
            });
            libc::pthread_attr_destroy(attributes);
            if failure != 0 {
                drop(Box::from_raw(work));
            }
            (failure == 0).then(|| Self(thread.assume_init()))
        }
    }

    /// Waits for the thread to end.
    pub fn join(self) {
        // SAFETY: the thread has been neither joined nor detached.
        unsafe { libc::pthread_join(self.0, null_mut()) };
    }
}

/// Blocks all asynchronous signals during `create`. A new thread inherits that mask, so no signal can reach it.
fn without_signals<R>(create: impl FnOnce() -> R) -> R {
    let (mut blocked, mut before) = (MaybeUninit::uninit(), MaybeUninit::uninit());
    // SAFETY: each set is written by the C library before it is read.
    unsafe {
        libc::sigfillset(blocked.as_mut_ptr());
        SYNCHRONOUS.iter().for_each(|&signal| _ = libc::sigdelset(blocked.as_mut_ptr(), signal));
        libc::pthread_sigmask(libc::SIG_BLOCK, blocked.as_ptr(), before.as_mut_ptr());
        let result = create();
        libc::pthread_sigmask(libc::SIG_SETMASK, before.as_ptr(), null_mut());
        result
    }
}
