//! Marks the allocations whose failure the caller handles.
//!
//! The mark is a POSIX key and not a thread-local variable. In a library that `dlopen` has loaded, libc allocates
//! thread-local variables when a thread first uses them, and aborts if it cannot.

use std::ffi::c_void;
use std::ptr::{dangling, null};
use std::sync::LazyLock;

/// The key, or `None` if the process has run out of keys. Every allocation may then borrow from the reserve.
static KEY: LazyLock<Option<libc::pthread_key_t>> = LazyLock::new(|| {
    let mut key = 0;
    // SAFETY: the key is writable, and needs no destructor.
    (unsafe { libc::pthread_key_create(&mut key, None) } == 0).then_some(key)
});

fn set_mark(mark: *const c_void) {
    if cfg!(any(c_library, test)) {
        // SAFETY: the key exists, and its value is only ever compared with null.
        KEY.inspect(|&key| _ = unsafe { libc::pthread_setspecific(key, mark) });
    }
}

/// Runs an allocation whose failure the caller handles. Such an allocation never uses the reserve.
pub fn checked<R>(allocate: impl FnOnce() -> R) -> R {
    set_mark(dangling());
    let result = allocate();
    set_mark(null());
    result
}

#[cfg(any(c_library, test))]
pub(super) fn is_checked() -> bool {
    // SAFETY: the key exists.
    KEY.is_some_and(|key| !unsafe { libc::pthread_getspecific(key) }.is_null())
}
