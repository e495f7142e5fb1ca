//! The error type, and allocation functions that return an error instead of aborting.

use crate::reserve::{Claim, checked};
use std::fmt;

/// Why a call did not succeed. The text names the cause and the remedy.
///
/// After `NotConverged`, `Stagnated` or `Stopped`, the solution block holds the best iterate found.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub enum Error {
    /// A budget ran out before every system met its tolerance.
    NotConverged(String),
    /// Some system stopped improving before it met its tolerance.
    Stagnated(String),
    /// The monitor asked to stop.
    Stopped(String),
    /// An argument or an option is not acceptable.
    InvalidArgument(String),
    /// The call is not valid in the solver's current state.
    InvalidState(String),
    /// A callback reported failure.
    CallbackFailed(String),
    /// An input or a callback's output holds NaN or infinity.
    NotFinite(String),
    /// The workspace does not fit in memory or in `max_memory`.
    OutOfMemory(String),
    /// A file cannot be read or written, or its content is not what it should be.
    Io(String),
    /// A bug in this library.
    Internal(String),
}

impl fmt::Display for Error {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        let (Self::NotConverged(message)
        | Self::Stagnated(message)
        | Self::Stopped(message)
        | Self::InvalidArgument(message)
        | Self::InvalidState(message)
        | Self::CallbackFailed(message)
        | Self::NotFinite(message)
        | Self::OutOfMemory(message)
        | Self::Io(message)
        | Self::Internal(message)) = self;
        formatter.write_str(message)
    }
}

impl std::error::Error for Error {}

pub(crate) type Result<T> = std::result::Result<T, Error>;

/// Returns early with the given kind of [`Error`] and a formatted message.
macro_rules! fail {
    ($kind:ident, $($message:tt)+) => {
        return Err($crate::error::Error::$kind(format!($($message)+)))
    };
}
pub(crate) use fail;

impl Error {
    pub(crate) fn product_overflow() -> Self {
        Self::NotFinite("a product with the operator overflowed; scale the problem down".into())
    }

    pub(crate) fn from_panic(payload: &(dyn std::any::Any + Send)) -> Self {
        let text = payload.downcast_ref::<String>().map(String::as_str);
        let cause = text.or(payload.downcast_ref::<&str>().copied()).unwrap_or("a panic");
        Self::Internal(format!("internal error, please report it: {cause}"))
    }

    pub(crate) fn allocation(bytes: u128, purpose: &str) -> Self {
        Self::OutOfMemory(format!("cannot allocate {bytes} bytes for {purpose}"))
    }
}

/// An empty vector with capacity for `len` items. Returns an error if the allocation fails.
pub(crate) fn try_with_capacity<T>(len: usize, purpose: &str) -> Result<Vec<T>> {
    let mut items = Vec::new();
    try_reserve_exact(&mut items, len, purpose)?;
    Ok(items)
}

/// Like `vec![value; len]`, but returns an error if the allocation fails.
pub(crate) fn try_filled<T: Clone>(value: T, len: usize, purpose: &str) -> Result<Vec<T>> {
    let mut items = try_with_capacity(len, purpose)?;
    items.resize(len, value);
    Ok(items)
}

/// Reserves capacity for `more` items, or returns an error if the allocation fails. The capacity grows by at least an
/// eighth, so that many small steps take linear time.
#[inline]
pub(crate) fn try_reserve<T>(items: &mut Vec<T>, more: usize, purpose: &str) -> Result<()> {
    if items.capacity() - items.len() >= more {
        return Ok(());
    }
    try_reserve_exact(items, more.max(items.len() / 8), purpose)
}

/// Like [`try_reserve`], but reserves exactly `more` items.
pub(crate) fn try_reserve_exact<T>(items: &mut Vec<T>, more: usize, purpose: &str) -> Result<()> {
    let bytes = (items.len() as u128 + more as u128) * size_of::<T>() as u128;
    checked(|| items.try_reserve_exact(more)).map_err(|_| Error::allocation(bytes, purpose))
}

/// Sets memory aside for allocations that have no check of their own.
pub(crate) fn try_claim(bytes: u128, purpose: &str) -> Result<Claim> {
    Claim::new(bytes).ok_or_else(|| Error::allocation(bytes, purpose))
}
