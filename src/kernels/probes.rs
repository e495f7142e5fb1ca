//! Vectors with which to probe an operator, and the row scaling that such probes reveal.
//!
//! No rank knows the global indices of its rows. In a distributed solve, a vector that affects the solver's decisions
//! is therefore derived from the entries of another vector. [`noise`] of the local row index is used only where the
//! particular values do not matter.

use super::context::Context;
use super::sparse::StoredMatrix;
use super::view::{Columns, ColumnsMut, column, column_mut, with_entries};
use crate::error::Result;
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
    with_entries!(x, |x| for (row, x) in column_mut(x, 0).iter_mut().enumerate() {
        *x = value(first + stride * row).cast();
    });
}

/// A hash of this rank's entries.
pub fn digest<T: Scalar>(x: Columns<T>) -> u64 {
    let mut hasher = DefaultHasher::new();
    for index in 0..x.count() {
        with_entries!(x, |x| hasher.write(bytemuck::cast_slice(column(x, index))));
    }
    hasher.finish()
}

/// Fills a column with 1/√aᵢᵢ, or with 1 where the diagonal entry is not positive or there is no matrix. Returns the
/// largest value.
pub fn fill_diagonal_scales(matrix: Option<&StoredMatrix>, mut scales: ColumnsMut<f64>) -> f64 {
    let scales = scales.column(0);
    for (row, scale) in scales.iter_mut().enumerate() {
        let find = |at: usize, entry: Complex64| if at == row { Err(entry.re) } else { Ok(()) };
        let diagonal = matrix.and_then(|matrix| matrix.visit_row(row, find).err());
        *scale = diagonal.filter(|&entry| entry > 0.0).map_or(1.0, |entry| 1.0 / entry.sqrt());
    }
    scales.iter().copied().fold(0.0, f64::max)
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
        let pairs = column_mut(x, 0).iter_mut().zip(column(content, 0));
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

/// moduliᵢ ← max(moduliᵢ, weight·|xᵢ|).
pub fn update_max_moduli<T: Scalar>(x: Columns<T>, weight: f64, mut moduli: ColumnsMut<f64>) {
    moduli
        .column(0)
        .iter_mut()
        .zip(x.column(0))
        .for_each(|(most, x)| *most = most.max(weight * x.modulus()));
}

/// Replaces the sizes of an operator's rows by scale factors. A row that is more than `large` times the typical size is
/// scaled down to the typical size, and the other rows get the factor 1. Returns whether any row is more than `harmful`
/// times the typical size.
pub fn scale_large_rows(
    context: &Context,
    mut sizes: ColumnsMut<f64>,
    large: f64,
    harmful: f64,
) -> Result<bool> {
    let (sizes, mut typical) = (sizes.column(0), f64::INFINITY);
    // The typical size is a geometric mean. Each iteration leaves out the rows that the previous one found large.
    for _ in 0..4 {
        let typical_rows = sizes.iter().filter(|&&size| 0.0 < size && size <= large * typical);
        let mut sums =
            typical_rows.fold([0.0; 2], |[logs, count], size| [logs + size.log2(), count + 1.0]);
        context.sum(&mut sums)?;
        // Round to a power of two, so that the result seldom depends on the choice of probes.
        typical = libm::exp2((sums[0] / sums[1].max(1.0)).round());
    }
    let found = !context.all(sizes.iter().all(|&size| size <= harmful * typical))?;
    sizes
        .iter_mut()
        .for_each(|size| *size = if *size > large * typical { typical / *size } else { 1.0 });
    Ok(found)
}

/// y ← diag(factors)·x, for y in double precision.
pub fn multiply_rows<T: Scalar>(factors: Columns<f64>, x: Columns<T>, mut y: ColumnsMut<T>) {
    y.copy_from(x);
    for index in 0..x.count() {
        y.column(index)
            .iter_mut()
            .zip(factors.column(0))
            .for_each(|(y, &factor)| *y = y.times(factor));
    }
}
