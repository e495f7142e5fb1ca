//! The targets of a linear combination.

use super::view::{ColumnsMut, Span};
use crate::scalar::Scalar;
use std::marker::PhantomData;

/// Distinct columns to write to, which may come from several blocks.
pub struct ColumnList<'a, T>(pub(super) Vec<Span>, PhantomData<&'a mut T>);

impl<'a, T> From<ColumnsMut<'a, T>> for ColumnList<'a, T> {
    fn from(block: ColumnsMut<'a, T>) -> Self {
        Self((0..block.count()).map(|index| block.0.part(index, 1)).collect(), PhantomData)
    }
}

impl<'a, T: Scalar> ColumnList<'a, T> {
    /// These columns, and then the other list's.
    pub fn followed_by(mut self, other: Self) -> Self {
        self.0.extend(other.0);
        self
    }

    /// The same memory as columns of type `V`. If `V` is real and `T` is complex, each column becomes two: its first
    /// half is the real plane, and its second half the imaginary plane.
    pub fn planes<V: Scalar>(self) -> ColumnList<'a, V> {
        let planes = T::PARTS / V::PARTS;
        let halves = |span: Span| {
            let entry = span.entry / planes;
            (0..planes).map(move |plane| Span {
                start: span.start.wrapping_add(plane * span.rows * entry),
                entry,
                ..span
            })
        };
        ColumnList(self.0.into_iter().flat_map(halves).collect(), PhantomData)
    }
}
