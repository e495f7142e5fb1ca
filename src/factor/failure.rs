//! The ways in which a factorisation can fail.

use crate::error::Error;

/// The reason why a factorisation failed.
#[derive(Debug)]
pub enum Failure {
    /// The matrix is singular to working precision.
    Singular,
    /// Memory ran out, an entry overflowed, or the host stopped the factorisation.
    Aborted(Error),
}

impl From<Error> for Failure {
    fn from(error: Error) -> Self {
        Self::Aborted(error)
    }
}
