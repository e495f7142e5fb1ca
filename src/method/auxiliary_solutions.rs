//! The auxiliary solutions W that deflation keeps from one source to the next; see `deflated.rs`.

use super::iterate::Iterate;
use crate::error::Result;
use crate::kernels::{Block, Mat};
use crate::krylov::dense::column_norms;
use crate::recycle::Decomposition;
use crate::scalar::Scalar;

/// The solutions of (PA + σ)W = V for each shift.
pub struct Auxiliary<T> {
    /// V, and then the columns of W for one shift after another.
    pub(super) block: Block<T>,
    pub(super) solved: Option<Solved<T>>,
    /// The number of times that W has been computed for the current recycle space.
    pub solves: usize,
}

/// The decomposition and the shifts for which W was computed.
pub(super) struct Solved<T> {
    pub decomposition: Decomposition<T>,
    pub shifts: Vec<T>,
    /// The system of each column of W, with its residual norm and its column of G.
    pub iterates: Vec<Iterate<T>>,
}

impl<T: Scalar> Auxiliary<T> {
    pub fn new(rows: usize) -> Self {
        Self { block: Block::new(rows), solved: None, solves: 0 }
    }

    pub fn columns(&self) -> usize {
        self.block.columns()
    }

    /// A change of size discards W, unless `kept` is set because a round is using it.
    pub fn resize(&mut self, columns: usize, kept: bool) -> Result<()> {
        self.solved =
            self.solved.take().filter(|_| columns == self.columns() || kept && columns > 0);
        self.block.resize(columns, if kept { columns.min(self.columns()) } else { 0 })
    }

    pub fn forget(&mut self) {
        (self.solved, self.solves) = (None, 0);
    }

    /// Whether W has been computed for this decomposition.
    pub fn belongs_to(&self, decomposition: &Decomposition<T>) -> bool {
        let largest =
            |matrix: &Mat<T>| column_norms(matrix.as_ref()).into_iter().fold(0.0, f64::max);
        let close = |a: &Mat<T>, b: &Mat<T>| {
            a.shape() == b.shape() && largest(&(a - b)) <= 1e-12 * largest(&decomposition.t)
        };
        let solved = self.solved.as_ref().map(|solved| &solved.decomposition);
        solved.is_some_and(|solved| {
            close(&solved.t, &decomposition.t) && close(&solved.f, &decomposition.f)
        })
    }
}
