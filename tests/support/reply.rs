//! What a call of the C interface gave back.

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
    /// To be made straight after the call, while the last error is still its own.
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

    /// The message holds one of the phrases, in any letter case, and not inside a longer word.
    #[track_caller]
    pub fn names(&self, phrases: &[&str]) -> &Self {
        let message = self.message.to_lowercase();
        let stands_alone = |(start, phrase): (usize, &str)| {
            !message[..start].ends_with(char::is_alphabetic)
                && !message[start + phrase.len()..].starts_with(char::is_alphabetic)
        };
        let found = phrases.iter().any(|phrase| message.match_indices(phrase).any(stands_alone));
        assert!(found, "{self:?} names none of {phrases:?}");
        self
    }
}

/// A finished solve.
pub struct Outcome<T> {
    pub reply: Reply,
    pub x: Mat<T>,
    /// Columns that went through the operator: as its callback counted, where there is one.
    pub matvecs: usize,
    /// Columns that went through the shift-and-invert callback.
    pub inversions: usize,
}

impl<T> Outcome<T> {
    /// The applications that build the search space, whichever callback makes them.
    pub fn cost(&self) -> usize {
        self.matvecs + self.inversions
    }
}
