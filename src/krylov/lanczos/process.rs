//! The interface that the single-vector and block Lanczos processes share.

use super::tridiagonal::BlockColumn;
use crate::error::Result;
use crate::kernels::{Columns, ColumnsMut, Combination, Context, Mat, Phase, combine, gram};
use crate::operator::Operator;
use crate::scalar::{Precision, Scalar};

/// A new vector whose norm is below this multiple of ε‖A‖ is rounding error.
pub(super) const BREAKDOWN: f64 = 16.0;

/// A Lanczos process. Its steps are grouped into segments. Every call receives the same window of double-precision
/// columns, which holds the vectors of the current segment.
///
/// The coefficients are used as they are computed, so AV = VT̄ holds to rounding error however much
/// orthogonality is lost, and even if A is not Hermitian.
pub trait Lanczos<V> {
    /// The width of the block for the next step. It is zero once the Krylov space is exhausted.
    fn width(&self) -> usize;

    /// Whether the window has room for another step of the current segment.
    fn has_room(&self, window: usize) -> bool;

    /// Takes a step. Returns `None` if the step shows that the operator is not Hermitian.
    fn step(
        &mut self,
        context: &Context,
        window: ColumnsMut<V>,
        operator: &dyn Operator<V>,
    ) -> Result<Option<Step<'_, V>>>;

    /// The vectors to which the operator has been applied in the current segment.
    fn segment<'w>(&self, window: ColumnsMut<'w, V>) -> Segment<'w, V>;

    /// Begins a new segment, whose vectors are stored in this precision.
    fn begin_segment(&mut self, window: ColumnsMut<V>, precision: Precision);
}

/// The result of a step.
pub struct Step<'a, V> {
    pub column: BlockColumn<'a, V>,
    /// The linear functionals of Vⱼ that the operator has evaluated; see [`Operator::apply_with_functionals`].
    pub functionals: Mat<V>,
}

/// Consecutive Lanczos vectors. They start at the column `first`, and may wrap around to column 0.
pub struct Segment<'a, V> {
    pub columns: Columns<'a, V>,
    pub first: usize,
}

impl<V> Segment<'_, V> {
    /// The position of a column in the order in which the process generated the vectors.
    pub fn order_of(&self, column: usize) -> usize {
        (column + self.columns.count() - self.first) % self.columns.count()
    }
}

/// Orthogonalises the columns of `basis` from `known` on against the earlier columns. As long as this is done for every
/// vector, only rounding error is removed, and T̄ does not change (Simon, 1984).
pub(super) fn reorthogonalise<V: Scalar>(
    context: &Context,
    basis: ColumnsMut<V>,
    known: usize,
) -> Result<()> {
    let (earlier, newest) = basis.split(known);
    context.timed(Phase::Orthogonalisation, || {
        let parts = gram(context, earlier.view(), newest.view())?;
        combine(context, earlier.view(), newest.into(), &[Combination::adding(-&parts)]);
        Ok(())
    })
}
