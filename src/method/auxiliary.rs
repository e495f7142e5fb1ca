//! The auxiliary solutions that deflation keeps from one source to the next; see `deflation.rs`.

use super::iterate::Iterate;
use crate::error::Result;
use crate::kernels::Block;
use crate::krylov::dense::column_norms;
use crate::recycle::Decomposition;
use crate::scalar::Scalar;
use faer::Mat;

/// W, for each shift.
pub struct Auxiliary<T> {
    /// V, and then the columns of W for one shift after another.
    pub(super) block: Block<T>,
    pub(super) known: Option<Known<T>>,
    /// How often W has been solved for the present recycle space.
    pub solves: usize,
}

/// What W belongs to.
pub(super) struct Known<T> {
    pub decomposition: Decomposition<T>,
    pub shifts: Vec<T>,
    /// The system of each column of W, with its residual norm and its column of G.
    pub iterates: Vec<Iterate<T>>,
}

impl<T: Scalar> Auxiliary<T> {
    pub fn new(rows: usize) -> Self {
        Self { block: Block::new(rows), known: None, solves: 0 }
    }

    pub fn columns(&self) -> usize {
        self.block.columns()
    }

    /// W is lost if the size changes, except that it is `kept` in the middle of a round that uses it.
    pub fn resize(&mut self, columns: usize, kept: bool) -> Result<()> {
        self.known = self.known.take().filter(|_| columns == self.columns() || kept && columns > 0);
        self.block.resize(columns, if kept { columns.min(self.columns()) } else { 0 })
    }

    pub fn forget(&mut self) {
        (self.known, self.solves) = (None, 0);
    }

    /// Whether it holds a W for this decomposition.
    pub fn belongs_to(&self, decomposition: &Decomposition<T>) -> bool {
        let largest =
            |matrix: &Mat<T>| column_norms(matrix.as_ref()).into_iter().fold(0.0, f64::max);
        let close = |a: &Mat<T>, b: &Mat<T>| {
            a.shape() == b.shape() && largest(&(a - b)) <= 1e-12 * largest(&decomposition.t)
        };
        let known = self.known.as_ref().map(|known| &known.decomposition);
        known.is_some_and(|known| {
            close(&known.t, &decomposition.t) && close(&known.f, &decomposition.f)
        })
    }
}
