//! Views of column-major blocks of long vectors. Outside `kernels` they are opaque: the solver can take columns from
//! one and hand them to a kernel, and only the host reads the entries.
//!
//! A view of doubles may be stored in single precision. Every kernel takes any combination of the two precisions.

use super::lanes::Lanes;
use super::mat::{MatMut, MatRef};
use super::simd::{Isa, Kernel};
use crate::error::{Error, fail};
use crate::scalar::{Precision, Scalar};
use std::marker::PhantomData;
use std::ops::Range;

/// The address and layout of a block's entries.
#[derive(Clone, Copy)]
pub(super) struct Span {
    pub(super) start: *mut u8,
    pub(super) rows: usize,
    pub(super) count: usize,
    /// Bytes from one column to the next.
    pub(super) stride: usize,
    /// Bytes in an entry.
    pub(super) entry: usize,
}

// SAFETY: a span gives no access. The views that hold one say how its entries are borrowed.
unsafe impl Send for Span {}
// SAFETY: as above.
unsafe impl Sync for Span {}

impl Span {
    fn new<T>(start: *const T, [rows, count]: [usize; 2], stride: usize) -> Self {
        let entry = size_of::<T>();
        Self {
            start: start.cast_mut().cast(),
            rows,
            count,
            stride: stride.wrapping_mul(entry),
            entry,
        }
    }

    pub(super) fn part(self, first: usize, count: usize) -> Self {
        assert!(first <= self.count && count <= self.count - first);
        Self { start: self.start.wrapping_add(first.wrapping_mul(self.stride)), count, ..self }
    }

    pub(super) fn panel(self, rows: Range<usize>) -> Self {
        assert!(rows.start <= rows.end && rows.end <= self.rows);
        Self { start: self.start.wrapping_add(rows.start * self.entry), rows: rows.len(), ..self }
    }

    /// Reinterprets entries of type `T` so that each real or imaginary part is a row.
    pub(super) fn parts<T: Scalar>(self) -> Self {
        Self { rows: self.rows * T::PARTS, entry: self.entry / T::PARTS, ..self }
    }

    /// The first entry and the leading dimension, for entries of type `S`.
    fn raw<S>(self) -> (*mut S, usize) {
        assert_eq!(self.entry, size_of::<S>());
        (self.start.cast(), self.stride / size_of::<S>().max(1))
    }
}

/// A column-major block to read from.
#[derive(Clone, Copy)]
pub struct Columns<'a, T>(pub(super) Span, PhantomData<&'a T>);

/// A column-major block to write to.
pub struct ColumnsMut<'a, T>(pub(super) Span, PhantomData<&'a mut T>);

/// Evaluates `$body` with `$entries` as the view's matrix, whose scalar type is the one that the view is stored in.
macro_rules! with_entries {
    ($view:expr, |$entries:pat_param| $body:expr) => {{
        let view = $view;
        if view.precision() == $crate::scalar::Precision::Single {
            let $entries = view.singles();
            $body
        } else {
            let $entries = view.doubles();
            $body
        }
    }};
}
pub(super) use with_entries;

fn check_length(values: usize, rows: usize, count: usize) -> Result<(), Error> {
    if rows.checked_mul(count) != Some(values) {
        fail!(
            InvalidArgument,
            "a slice of {values} values does not match {count} columns of {rows} rows"
        );
    }
    Ok(())
}

impl<'a, T> Columns<'a, T> {
    /// Takes `values` as `count` columns of `rows` rows, one after the other.
    pub fn new(values: &'a [T], rows: usize, count: usize) -> Result<Self, Error> {
        check_length(values.len(), rows, count)?;
        Ok(Self(Span::new(values.as_ptr(), [rows, count], rows), PhantomData))
    }

    /// The number of columns.
    pub fn count(&self) -> usize {
        self.0.count
    }

    /// One column. Panics if the index is out of range.
    pub fn column(&self, index: usize) -> &'a [T] {
        self.entries().col(index)
    }

    /// # Safety
    /// `start` must be aligned and readable for a block of this shape, with `stride` values from
    /// one column to the next.
    pub(crate) unsafe fn from_raw(start: *const T, shape: [usize; 2], stride: usize) -> Self {
        Self(Span::new(start, shape, stride), PhantomData)
    }

    /// The same entries as a block.
    pub(super) fn of(matrix: MatRef<'a, T>) -> Self {
        let (start, stride) = matrix.into_raw();
        Self(Span::new(start, matrix.shape().into(), stride), PhantomData)
    }

    /// The first value and the leading dimension, for a C callback.
    pub(crate) fn into_raw(self) -> (*const T, usize) {
        let (start, stride) = self.0.raw::<T>();
        (start, stride)
    }

    pub(crate) fn rows(&self) -> usize {
        self.0.rows
    }

    /// A view of `count` columns, starting at `first`.
    pub(crate) fn part(&self, first: usize, count: usize) -> Self {
        Self(self.0.part(first, count), PhantomData)
    }

    /// A view of the given rows.
    pub(super) fn panel(&self, rows: Range<usize>) -> Self {
        Self(self.0.panel(rows), PhantomData)
    }

    /// The rows before `at`, and the rest.
    pub(crate) fn split_rows(self, at: usize) -> (Self, Self) {
        (self.panel(0..at), self.panel(at..self.rows()))
    }

    /// `S` must be the type that the entries are stored in.
    fn entries<S>(&self) -> MatRef<'a, S> {
        let (start, stride) = self.0.raw::<S>();
        // SAFETY: the view borrows these entries, and `raw` has checked their size.
        unsafe { MatRef::from_raw(start, (self.0.rows, self.0.count), stride) }
    }
}

impl<'a, T: Scalar> Columns<'a, T> {
    /// How the entries are stored.
    pub(crate) fn precision(&self) -> Precision {
        if self.0.entry == size_of::<T::Single>() { Precision::Single } else { Precision::Double }
    }

    /// The same entries under another scalar type, which may differ from `T` only in precision.
    pub(crate) fn retyped<V: Scalar>(self) -> Columns<'a, V> {
        assert_eq!(T::PARTS, V::PARTS);
        Columns(self.0, PhantomData)
    }

    /// A real view in which each real or imaginary part is a row.
    pub(super) fn parts(self) -> Columns<'a, f64> {
        Columns(self.0.parts::<T>(), PhantomData)
    }

    /// Reads an entry of one of the host's small blocks, such as the weights. It is not for long vectors.
    pub(crate) fn small_entry(&self, row: usize, column: usize) -> T {
        with_entries!(self, |entries| crate::scalar::Field::cast(entries[(row, column)]))
    }

    pub(super) fn singles(&self) -> MatRef<'a, T::Single> {
        self.entries()
    }

    pub(super) fn doubles(&self) -> MatRef<'a, T::Double> {
        self.entries()
    }
}

impl<'a, T> ColumnsMut<'a, T> {
    /// Takes `values` as `count` columns of `rows` rows, one after the other.
    pub fn new(values: &'a mut [T], rows: usize, count: usize) -> Result<Self, Error> {
        check_length(values.len(), rows, count)?;
        Ok(Self(Span::new(values.as_mut_ptr(), [rows, count], rows), PhantomData))
    }

    /// The number of columns.
    pub fn count(&self) -> usize {
        self.0.count
    }

    /// One column. Panics if the index is out of range.
    pub fn column(&mut self, index: usize) -> &mut [T] {
        self.view_mut().entries().into_col(index)
    }

    /// # Safety
    /// As for [`Columns::from_raw`]; the block must be writable and overlap no other in use.
    pub(crate) unsafe fn from_raw(start: *mut T, shape: [usize; 2], stride: usize) -> Self {
        Self(Span::new(start, shape, stride), PhantomData)
    }

    /// # Safety
    /// The span must be aligned and writable, and overlap no other in use.
    pub(super) unsafe fn from_span(span: Span) -> Self {
        Self(span, PhantomData)
    }

    /// The first value and the leading dimension, for a C callback.
    pub(crate) fn into_raw(self) -> (*mut T, usize) {
        self.0.raw()
    }

    pub(crate) fn rows(&self) -> usize {
        self.0.rows
    }

    pub(crate) fn view(&self) -> Columns<'_, T> {
        Columns(self.0, PhantomData)
    }

    pub(crate) fn into_view(self) -> Columns<'a, T> {
        Columns(self.0, PhantomData)
    }

    pub(crate) fn view_mut(&mut self) -> ColumnsMut<'_, T> {
        ColumnsMut(self.0, PhantomData)
    }

    /// A view of `count` columns, starting at `first`.
    pub(crate) fn part(&self, first: usize, count: usize) -> Columns<'_, T> {
        self.view().part(first, count)
    }

    /// A mutable view of `count` columns, starting at `first`.
    pub(crate) fn part_mut(&mut self, first: usize, count: usize) -> ColumnsMut<'_, T> {
        self.view_mut().into_part(first, count)
    }

    pub(crate) fn into_part(self, first: usize, count: usize) -> Self {
        Self(self.0.part(first, count), PhantomData)
    }

    /// The columns before `at`, and the rest.
    pub(crate) fn split(self, at: usize) -> (Self, Self) {
        (
            Self(self.0.part(0, at), PhantomData),
            Self(self.0.part(at, self.0.count - at), PhantomData),
        )
    }

    /// The rows before `at`, and the rest.
    pub(crate) fn split_rows(self, at: usize) -> (Self, Self) {
        let (upper, lower) = self.into_view().split_rows(at);
        (Self(upper.0, PhantomData), Self(lower.0, PhantomData))
    }

    /// Borrows the columns `read` for reading, and a different column for writing.
    pub(crate) fn pick<const N: usize>(
        &mut self,
        read: [usize; N],
        written: usize,
    ) -> ([Columns<'_, T>; N], ColumnsMut<'_, T>) {
        self.view_mut().into_picked(read, written)
    }

    pub(crate) fn into_picked<const N: usize>(
        self,
        read: [usize; N],
        written: usize,
    ) -> ([Columns<'a, T>; N], Self) {
        assert!(!read.contains(&written));
        let column = |index| self.0.part(index, 1);
        (read.map(|at| Columns(column(at), PhantomData)), ColumnsMut(column(written), PhantomData))
    }

    fn entries<S>(self) -> MatMut<'a, S> {
        // SAFETY: the view borrows these entries uniquely, and is consumed.
        unsafe { self.into_view().entries::<S>().assume_unique() }
    }
}

impl<'a, T: Scalar> ColumnsMut<'a, T> {
    /// How the entries are stored.
    pub(crate) fn precision(&self) -> Precision {
        self.view().precision()
    }

    /// As [`Columns::retyped`].
    pub(crate) fn retyped<V: Scalar>(self) -> ColumnsMut<'a, V> {
        ColumnsMut(self.into_view().retyped::<V>().0, PhantomData)
    }

    /// The same memory as scratch in the given precision, which must not be higher than the view's.
    pub(crate) fn stored_in(self, precision: Precision) -> Self {
        let entry = entry_bytes::<T>(precision);
        assert!(entry <= self.0.entry);
        Self(Span { entry, ..self.0 }, PhantomData)
    }

    /// Converts columns of doubles to single precision in place. Read them through `stored_in(Precision::Single)`.
    pub(crate) fn convert_to_single(self) {
        const RUN: usize = 256;
        for column in self.doubles().into_cols() {
            let (rows, mut rounded) = (column.len(), [bytemuck::Zeroable::zeroed(); RUN]);
            for first in (0..rows).step_by(RUN) {
                let (run, count) = (first..rows.min(first + RUN), RUN.min(rows - first));
                let pairs = rounded.iter_mut().zip(&column[run.clone()]);
                pairs.for_each(|(to, &from)| *to = crate::scalar::Field::cast(from));
                bytemuck::cast_slice_mut::<_, T::Single>(column)[run]
                    .copy_from_slice(&rounded[..count]);
            }
        }
    }

    /// The memory of the first column, as a real column.
    pub(crate) fn into_real_column(self) -> ColumnsMut<'a, f64> {
        assert_eq!(self.precision(), Precision::Double);
        ColumnsMut(Span { entry: size_of::<f64>(), ..self.0.part(0, 1) }, PhantomData)
    }

    /// Writes an entry of one of the host's small blocks, such as the projections. It is not for long vectors.
    pub(crate) fn set_small_entry(&mut self, row: usize, column: usize, value: T) {
        with_entries!(self.view_mut(), |mut entries| entries[(row, column)] = value.cast());
    }

    /// Sets all entries to zero. No reference to them is formed, so the host's output may be uninitialised before this
    /// call.
    pub(crate) fn set_zero(&mut self) {
        for column in (0..self.count()).map(|index| self.0.part(index, 1)) {
            // SAFETY: the view borrows these bytes uniquely, and zero bits are the number zero.
            unsafe { column.start.write_bytes(0, column.rows * column.entry) };
        }
    }

    /// Copies columns of any type. A real destination gets only the real part.
    pub(crate) fn copy_from<V: Scalar>(&mut self, source: Columns<V>) {
        assert_eq!((source.rows(), source.count()), (self.rows(), self.count()));
        with_entries!(source, |from| with_entries!(self.view_mut(), |to| Isa::chosen()
            .run(Conversion(from, to))));
    }

    /// Copies one column of the block over another.
    pub(crate) fn copy_column(&mut self, from: usize, to: usize) {
        if from != to {
            let from = Columns::<T>(self.0.part(from, 1), PhantomData);
            self.part_mut(to, 1).copy_from(from);
        }
    }

    pub(super) fn singles(self) -> MatMut<'a, T::Single> {
        self.entries()
    }

    pub(super) fn doubles(self) -> MatMut<'a, T::Double> {
        self.entries()
    }
}

struct Conversion<'a, S, D>(MatRef<'a, S>, MatMut<'a, D>);

impl<S: Scalar, D: Scalar> Kernel for Conversion<'_, S, D> {
    type Output = ();

    #[inline(always)]
    fn run<L: Lanes>(mut self, _: L) {
        for index in 0..self.0.ncols() {
            let pairs = self.1.col_mut(index).iter_mut().zip(self.0.col(index));
            pairs.for_each(|(to, from)| *to = from.cast());
        }
    }
}

/// The bytes of a real or complex entry, depending on `T`, in the given precision.
pub(super) fn entry_bytes<T: Scalar>(precision: Precision) -> usize {
    if precision == Precision::Single { size_of::<T::Single>() } else { size_of::<T::Double>() }
}

/// Returns the blocks as views of `f64` if `T` is real.
pub fn as_real<'a, T: Scalar>(
    x: Columns<'a, T>,
    y: ColumnsMut<'a, T>,
) -> Option<(Columns<'a, f64>, ColumnsMut<'a, f64>)> {
    (!T::COMPLEX).then(|| (x.retyped(), y.retyped()))
}
