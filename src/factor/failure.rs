//! The ways in which a factorisation can fail.

use crate::error::Error;

/// Why there is no factor.
#[derive(Debug)]
pub enum Failure {
    /// The matrix is singular to working precision.
    Singular,
    /// Memory has run out, an entry has overflowed, or the host has stopped the work.
    Refused(Error),
}

impl From<Error> for Failure {
    fn from(fault: Error) -> Self {
        Self::Refused(fault)
    }
}
