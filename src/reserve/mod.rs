//! Keeps an allocation that fails from aborting the host.
//!
//! Long vectors, factors and copies of the host's data are allocated with a check, and a failure becomes an error.
//! Small matrices, lists and messages come from ordinary Rust code, which aborts if its allocator fails. So a call
//! first makes a [`Claim`] for the most memory that those can take, and returns an error if the claim is refused. If
//! the system allocator fails later, the allocator of ukrylov's C library lends blocks from the claimed memory, and the
//! call continues.
//!
//! A Rust program has its own allocator, so there a claim only tests that the memory is available.

#[cfg(any(c_library, test))]
mod allocator;
mod checked;
mod claim;
mod pool;

pub use checked::checked;
pub use claim::Claim;
