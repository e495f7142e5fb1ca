//! Measures a sparse matrix: the sizes of its rows, its hashes and its symmetry.

use super::assembly::Csr;
use crate::error::{Result, try_with_capacity};
use crate::scalar::Scalar;

/// How far aᵢⱼ may be from aⱼᵢ or its conjugate, relative to the largest entries of their rows.
const SYMMETRY_TOLERANCE: f64 = 1e-14;

/// A diagonal entry is weak if it is below this fraction of the largest entry in its row.
pub(crate) const WEAK_DIAGONAL: f64 = 0.01;

/// Summary properties of a matrix, computed once so that a solver need not read the entries again.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Profile {
    /// Hashes of the pattern and of the values, which identify a matrix that the host has rebuilt.
    pub hashes: [u64; 2],
    /// The minimum and maximum over all nonzero rows of the largest entry in the row.
    pub row_magnitude_range: [f64; 2],
    /// The geometric standard deviation of the rows' largest entries. It is 1 if all rows have the same size.
    pub row_spread: f64,
    /// Whether the diagonal is weak in some row.
    pub has_weak_diagonal: bool,
}

impl Profile {
    pub fn of<T: Scalar>(matrix: &Csr<T>) -> Self {
        let starts = hash(1, matrix.indptr().raw_storage(), |start| start as u64);
        let pattern = hash(starts, matrix.indices(), u64::from);
        let values = hash(pattern, bytemuck::cast_slice::<T, u64>(matrix.data()), u64::from);
        let (mut row_magnitude_range, mut moments) = ([f64::MAX, f64::MIN_POSITIVE], [0.0; 3]);
        let mut has_weak_diagonal = false;
        for (at, row) in matrix.outer_iterator().enumerate() {
            let largest = largest_magnitude(row.data());
            has_weak_diagonal |=
                row.get(at).is_none_or(|&entry| magnitude(entry) <= WEAK_DIAGONAL * largest);
            if largest > 0.0 {
                row_magnitude_range =
                    [row_magnitude_range[0].min(largest), row_magnitude_range[1].max(largest)];
                // The exponent and the mantissa, read as one number, are within 0.09 of the base-2 logarithm.
                let log2 = largest.to_bits() as f64 / (1u64 << 52) as f64 - 1023.0;
                moments = [moments[0] + 1.0, moments[1] + log2, moments[2] + log2 * log2];
            }
        }
        let [_, mean, square] = moments.map(|sum| sum / moments[0].max(1.0));
        let row_spread = libm::exp2((square - mean * mean).max(0.0).sqrt());
        Self { hashes: [pattern, values], row_magnitude_range, row_spread, has_weak_diagonal }
    }
}

/// Continues a hash over some items. Four independent chains hide the latency of the multiplications.
fn hash<I: Copy>(seed: u64, items: &[I], word: impl Fn(I) -> u64) -> u64 {
    let mix =
        |hash: u64, word: u64| (hash.rotate_left(23) ^ word).wrapping_mul(0x9e37_79b9_7f4a_7c15);
    let (mut chains, (groups, rest)) = ([1, 2, 3, 4], items.as_chunks::<4>());
    for group in groups {
        chains = std::array::from_fn(|at| mix(chains[at], word(group[at])));
    }
    chains.into_iter().chain(rest.iter().map(|&item| word(item))).fold(seed, mix)
}

/// The larger of |Re| and |Im|. It is within a factor of √2 of the modulus, and cheaper to compute.
pub(crate) fn magnitude<T: Scalar>(value: T) -> f64 {
    if T::COMPLEX { value.re().abs().max(value.im().abs()) } else { value.re().abs() }
}

/// The greatest [`magnitude`] of values that are not NaN. A plain comparison is then faster than `f64::max`.
pub(crate) fn largest_magnitude<T: Scalar>(values: &[T]) -> f64 {
    values
        .iter()
        .map(|&value| magnitude(value))
        .fold(0.0, |most, size| if size > most { size } else { most })
}

/// Whether aᵢⱼ = `map`(aⱼᵢ) for all entries, up to rounding.
pub(crate) fn equals_transpose<T: Scalar>(matrix: &Csr<T>, map: impl Fn(T) -> T) -> Result<bool> {
    const PURPOSE: &str = "the symmetry test of a sparse matrix";
    let (starts, columns, values) =
        (matrix.indptr().into_raw_storage(), matrix.indices(), matrix.data());
    let rows = || starts.windows(2).map(|bounds| bounds[0]..bounds[1]);
    let mut scale = try_with_capacity(matrix.rows(), PURPOSE)?;
    scale.extend(rows().map(|row| largest_magnitude(&values[row])));
    // The transposed entries are looked up in ascending order, so one cursor per row only has to move forwards.
    let mut cursors = try_with_capacity(starts.len(), PURPOSE)?;
    cursors.extend(starts);
    let mut mirror = |i: usize, j: usize| {
        let cursor: &mut usize = &mut cursors[j];
        *cursor +=
            columns[*cursor..starts[j + 1]].iter().take_while(|&&it| (it as usize) < i).count();
        let is_stored = *cursor < starts[j + 1] && columns[*cursor] as usize == i;
        if is_stored { map(values[*cursor]) } else { T::ZERO }
    };
    Ok(rows().enumerate().all(|(i, mut row)| {
        row.all(|at| {
            let j = columns[at] as usize;
            // Use the smaller scale, so that a penalty on one diagonal entry hides no asymmetry.
            magnitude(values[at] - mirror(i, j)) <= SYMMETRY_TOLERANCE * scale[i].min(scale[j])
        })
    }))
}
