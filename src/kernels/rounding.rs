//! Whether this thread handles small matrices in portable code.

use std::cell::Cell;

thread_local! {
    static PORTABLE: Cell<bool> = const { Cell::new(false) };
}

/// This thread's choice of arithmetic for one call. A callback may call another solver, so the previous choice is
/// restored when this value is dropped.
pub(super) struct Rounding(bool);

impl Rounding {
    pub(super) fn native() -> Self {
        Self(PORTABLE.replace(false))
    }

    pub(super) fn is_portable() -> bool {
        PORTABLE.get()
    }

    pub(super) fn make_portable(&self) {
        PORTABLE.set(true);
    }
}

impl Drop for Rounding {
    fn drop(&mut self) {
        PORTABLE.set(self.0);
    }
}
