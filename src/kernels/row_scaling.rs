//! Computes and applies diagonal scalings of the rows.

use super::context::Context;
use super::sparse::StoredMatrix;
use super::view::{Columns, ColumnsMut};
use crate::error::Result;
use crate::scalar::Scalar;
use num_complex::Complex64;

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
