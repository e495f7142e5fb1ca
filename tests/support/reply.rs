//! The results of calls to the C interface.

use super::*;
use std::ffi::CStr;

/// A status with the message that came with it.
#[must_use]
#[derive(Clone, Debug, PartialEq)]
pub struct Reply {
    pub status: ukrylov_status,
    pub message: String,
}

impl Reply {
    /// Call this directly after the C function, before another call overwrites the last error.
    pub fn of(status: ukrylov_status) -> Self {
        let message = match status {
            UKRYLOV_OK => String::new(),
            // SAFETY: the last error is a C string that lives until this thread's next call.
            _ => unsafe { CStr::from_ptr(ukrylov_last_error()) }.to_string_lossy().into(),
        };
        assert_ne!(status, UKRYLOV_INTERNAL_ERROR, "{message}");
        assert_eq!(status == UKRYLOV_OK, message.is_empty(), "status {status} has no message");
        Self { status, message }
    }

    #[track_caller]
    pub fn ok(&self) {
        self.is(UKRYLOV_OK);
    }

    #[track_caller]
    pub fn is(&self, status: ukrylov_status) -> &Self {
        assert!(self.status == status, "expected status {status}, got {self:?}");
        self
    }

    /// Asserts that the message contains one of the phrases, in any letter case, and not inside a longer word.
    #[track_caller]
    pub fn mentions(&self, phrases: &[&str]) -> &Self {
        let message = self.message.to_lowercase();
        let stands_alone = |(start, phrase): (usize, &str)| {
            !message[..start].ends_with(char::is_alphabetic)
                && !message[start + phrase.len()..].starts_with(char::is_alphabetic)
        };
        let found = phrases.iter().any(|phrase| message.match_indices(phrase).any(stands_alone));
        assert!(found, "{self:?} mentions none of {phrases:?}");
        self
    }
}

/// A finished solve.
pub struct Outcome<T> {
    pub reply: Reply,
    pub x: Mat<T>,
    /// The number of columns that the operator was applied to. For a callback, this is the callback's own count.
    pub matvecs: usize,
    /// The number of columns that the shift-and-invert callback was applied to.
    pub inversions: usize,
}

impl<T> Outcome<T> {
    /// The total number of matvecs and inversions, either of which may build the search space.
    pub fn cost(&self) -> usize {
        self.matvecs + self.inversions
    }
}
