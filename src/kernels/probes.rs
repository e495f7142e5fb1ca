//! Vectors with which to probe an operator.
//!
//! No rank knows the global indices of its rows. In a distributed solve, a vector that affects the solver's decisions
//! is therefore derived from the entries of another vector. [`noise`] of the local row index is used only where the
//! particular values do not matter.

use super::view::{Columns, ColumnsMut, with_entries};
use crate::scalar::{Field, Scalar};
use num_complex::Complex64;
use std::hash::{DefaultHasher, Hasher};

/// Fills a column with the same pseudo-random numbers in (−½, ½) on every call.
pub fn fill_random<T: Scalar>(x: ColumnsMut<T>) {
    fill_noise(x, 0, T::PARTS, false);
}

/// Fills a column with pseudo-random numbers in (−½, ½) that depend on `seed`. If `is_real`, the imaginary parts are
/// zero.
pub fn fill_seeded<T: Scalar>(x: ColumnsMut<T>, seed: u64, is_real: bool) {
    let first = (seed.wrapping_add(1).wrapping_mul(0x9e37_79b9_7f4a_7c15) >> 2) as usize;
    fill_noise(x, first, 2, is_real);
}

/// The real part of row i is `noise(first + stride·i)`, and its imaginary part is the next number unless `is_real`.
fn fill_noise<T: Scalar>(x: ColumnsMut<T>, first: usize, stride: usize, is_real: bool) {
    let value = |at: usize| Complex64::new(noise(at), if is_real { 0.0 } else { noise(at + 1) });
    with_entries!(x, |x| for (row, x) in x.into_col(0).iter_mut().enumerate() {
        *x = value(first + stride * row).cast();
    });
}

/// A hash of this rank's entries.
pub fn digest<T: Scalar>(x: Columns<T>) -> u64 {
    let mut hasher = DefaultHasher::new();
    for index in 0..x.count() {
        with_entries!(x, |x| hasher.write(bytemuck::cast_slice(x.col(index))));
    }
    hasher.finish()
}

/// A pseudo-random number in (−½, ½) for each index.
pub fn noise(index: usize) -> f64 {
    let bits = (index as u64 + 1).wrapping_mul(0xd134_2543_de82_ef95);
    let bits = (bits ^ (bits >> 32)).wrapping_mul(0xaf25_1af3_b0f0_25b5);
    let bits = (bits ^ (bits >> 29)).wrapping_mul(0xd134_2543_de82_ef95);
    ((bits >> 12) as f64 + 0.5) / (1u64 << 52) as f64 - 0.5
}

/// Fills a column with pseudo-random numbers that each depend only on the entry of `content` in the same row.
pub fn fill_from_content<T: Scalar>(content: Columns<T>, mut x: ColumnsMut<T>) {
    let random = |value: Complex64| {
        let bits = value.re.to_bits() ^ value.im.to_bits().rotate_left(29);
        let index = (bits ^ bits >> 33) as usize >> 1;
        if value == Complex64::ZERO {
            value
        } else {
            Complex64::new(noise(index), noise(index + 1))
        }
    };
    with_entries!(content, |content| with_entries!(x.view_mut(), |x| {
        let pairs = x.into_col(0).iter_mut().zip(content.col(0));
        pairs.for_each(|(x, value)| *x = random(value.to_complex()).cast())
    }));
}

/// Fills a column with ±1, in a different pattern for each seed.
pub fn fill_signs<T: Scalar>(mut x: ColumnsMut<T>, seed: usize) {
    let rows = x.rows();
    for (row, x) in x.column(0).iter_mut().enumerate() {
        *x = T::from_real(noise(seed * rows + row).signum());
    }
}

/// Fills a column with a unit vector. The nonzero is away from the ends and the middle, where a grid has its
/// boundaries. Returns the number of nonzeros, which is zero if this rank has no rows.
pub fn fill_unit<T: Scalar>(mut x: ColumnsMut<T>) -> usize {
    x.set_zero();
    let row = (0.618_034 * x.rows() as f64) as usize;
    x.column(0).get_mut(row).map(|entry| *entry = T::ONE).into_iter().count()
}

/// The number of nonzero entries of a column on this rank.
pub fn count_nonzeros<T: Scalar>(x: Columns<T>) -> usize {
    x.column(0).iter().filter(|&&entry| entry != T::ZERO).count()
}
