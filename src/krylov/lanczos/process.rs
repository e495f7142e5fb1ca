//! What every form of the Lanczos process can do.

use super::tridiagonal::BlockColumn;
use crate::error::{Error, Result};
use crate::kernels::{Columns, ColumnsMut, Combination, Context, Phase, combine, gram};
use crate::operator::Operator;
use crate::scalar::{Precision, Scalar};
use faer::Mat;

/// A new vector that is shorter than this many ε‖A‖ is rounding error.
pub(super) const BREAKDOWN: f64 = 16.0;

/// A Lanczos process. Each call is lent the same window of columns in double precision, which holds the
/// vectors of the latest stretch of steps.
///
/// The coefficients are used as they are computed, so AV = VT̄ holds to rounding error however much
/// orthogonality is lost, and even if A is not Hermitian.
pub trait Lanczos<V> {
    /// The columns of the block that the next step takes. It is zero once the Krylov space is exhausted.
    fn width(&self) -> usize;

    /// Whether the window has room for another step of this stretch.
    fn has_room(&self, window: usize) -> bool;

    /// Takes a step. Returns nothing if the operator is seen not to be Hermitian.
    fn step(
        &mut self,
        context: &Context,
        window: ColumnsMut<V>,
        operator: &dyn Operator<V>,
    ) -> Result<Option<Step<'_, V>>>;

    /// The vectors to which this stretch has applied the operator.
    fn stretch<'w>(&self, window: ColumnsMut<'w, V>) -> Stretch<'w, V>;

    /// Begins a new stretch, whose vectors are stored in this precision.
    fn begin_stretch(&mut self, window: ColumnsMut<V>, precision: Precision);
}

/// The result of a step.
pub struct Step<'a, V> {
    pub column: BlockColumn<'a, V>,
    /// What the operator has read of Vⱼ.
    pub readings: Mat<V>,
}

/// Some consecutive Lanczos vectors. They start at the column `first`, and may wrap round to column 0.
pub struct Stretch<'a, V> {
    pub columns: Columns<'a, V>,
    pub first: usize,
}

impl<V> Stretch<'_, V> {
    /// The place of a column in the order of the process.
    pub fn order_of(&self, column: usize) -> usize {
        (column + self.columns.count() - self.first) % self.columns.count()
    }
}

/// Makes the columns of `basis` from `known` on orthogonal to those before. While all vectors are treated so,
/// what is removed is rounding error, and T̄ does not change (Simon, 1984).
pub(super) fn reorthogonalise<V: Scalar>(
    context: &Context,
    basis: ColumnsMut<V>,
    known: usize,
) -> Result<()> {
    let (earlier, newest) = basis.split(known);
    context.timed(Phase::Orthogonalisation, || {
        let parts = gram(context, earlier.view(), newest.view())?;
        combine(context, earlier.view(), newest.into(), &[Combination::adding(-parts)]);
        Ok(())
    })
}

pub(super) fn overflow() -> Error {
    Error::NotFinite("a product with the operator overflowed; scale the problem down".into())
}
