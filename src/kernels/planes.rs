//! Conversions between complex columns and planes. A plane is a real column that holds the real or the imaginary parts.

use super::context::Context;
use super::view::{Columns, ColumnsMut, with_entries};
use crate::error::Result;
use crate::scalar::{Field, Scalar};
use bytemuck::cast_slice_mut;
use num_complex::Complex64;

/// Whether no entry on any rank has an imaginary part.
pub fn is_real<T: Scalar>(context: &Context, x: Columns<T>) -> Result<bool> {
    let is_complex = |index| with_entries!(x, |x| x.col(index).iter().any(|x| x.im() != 0.0));
    context.all(!(0..x.count()).any(is_complex))
}

/// Converts columns that hold [`planes`](super::ColumnList::planes) of type `V` into ordinary columns. It needs
/// one column of scratch.
pub fn interleave<T: Scalar, V: Scalar>(mut x: ColumnsMut<T>, mut scratch: ColumnsMut<V>) {
    for index in (0..x.count()).filter(|_| V::PARTS < T::PARTS) {
        let (real, values) = (scratch.column(0), cast_slice_mut::<T, V>(x.column(index)));
        let rows = real.len();
        real.copy_from_slice(&values[..rows]);
        // Entry i is written to 2i and 2i + 1. Any imaginary parts in those positions have already been read.
        for row in 0..rows {
            (values[2 * row], values[2 * row + 1]) = (real[row], values[rows + row]);
        }
    }
}

/// Writes the real parts of x's columns to `planes`, followed by the imaginary parts if it has enough columns.
pub fn split_planes<T: Scalar, V: Scalar>(x: Columns<T>, planes: ColumnsMut<V>) {
    let (mut real, mut imaginary) = planes.split(x.count());
    real.copy_from(x);
    for index in 0..imaginary.count() {
        with_entries!(x, |x| with_entries!(imaginary.view_mut(), |plane| {
            let pairs = plane.into_col(index).iter_mut().zip(x.col(index));
            pairs.for_each(|(to, from)| *to = from.im().cast())
        }));
    }
}

/// The inverse of [`split_planes`]. Missing imaginary parts are taken as zero.
pub fn join_planes<T: Scalar>(planes: Columns<f64>, mut x: ColumnsMut<T>) {
    let count = x.count();
    if planes.count() == count {
        return x.copy_from(planes);
    }
    for index in 0..count {
        with_entries!(planes, |planes| with_entries!(x.view_mut(), |x| {
            let parts = planes.col(index).iter().zip(planes.col(count + index));
            let pairs = x.into_col(index).iter_mut().zip(parts);
            pairs.for_each(|(x, (re, im))| *x = Complex64::new(re.re(), im.re()).cast())
        }));
    }
}

/// Splits each column in the first half of the block: its real part stays in place, and its imaginary part overwrites
/// the corresponding column in the second half.
pub fn separate_parts<T: Scalar>(block: ColumnsMut<T>) {
    let count = block.count() / 2;
    with_entries!(block, |block| {
        let (mut real, mut imaginary) = block.split_at_col(count);
        for index in 0..count {
            let pairs = real.col_mut(index).iter_mut().zip(imaginary.col_mut(index));
            pairs.for_each(|(re, im)| (*re, *im) = (re.re().cast(), re.im().cast()));
        }
    })
}
