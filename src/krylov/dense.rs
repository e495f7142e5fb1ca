//! Small dense matrices of coordinates.

use crate::kernels::{
    Kernel, Lanes, Mat, MatRef, adjoint_times, dot, run_small, subtract_multiple, times,
};
use crate::scalar::{Precision, Scalar};

/// The 2-norm, computed without overflow or underflow.
pub fn norm<T: Scalar>(x: &[T]) -> f64 {
    let plain = x.iter().map(|x| x.squared()).sum::<f64>();
    if (1e-250..1e250).contains(&plain) || plain.is_nan() {
        return plain.sqrt();
    }
    let largest =
        x.iter().map(|x| x.re().abs().max(x.im().abs())).fold(f64::MIN_POSITIVE, f64::max);
    largest * x.iter().map(|x| x.times(1.0 / largest).squared()).sum::<f64>().sqrt()
}

/// The indices that sort the keys in ascending order. Equal keys keep their order.
pub fn argsort(keys: impl Iterator<Item = f64>) -> Vec<usize> {
    // Each instantiation of the sort adds 20 KiB of code, so all callers share this one.
    fn sorted_indices(keys: &[f64]) -> Vec<usize> {
        let mut order: Vec<usize> = (0..keys.len()).collect();
        order.sort_by(|&a, &b| keys[a].total_cmp(&keys[b]));
        order
    }
    sorted_indices(&keys.collect::<Vec<_>>())
}

/// The size below which a component of a vector with this norm is treated as rounding error.
pub fn rounding_level<T: Scalar>(norm: f64) -> f64 {
    1024.0 * T::EPSILON * norm
}

/// A unit vector is treated as linearly dependent if it is this close to the span of the other vectors.
pub fn dependence_level<T: Scalar>() -> f64 {
    T::EPSILON.powf(0.6)
}

/// The 2-norm of each column.
pub fn column_norms<T: Scalar>(matrix: MatRef<T>) -> Vec<f64> {
    (0..matrix.ncols()).map(|index| norm(matrix.col(index))).collect()
}

/// The relative departure from symmetry or orthogonality above which rounding to this precision cannot be the cause.
pub const fn asymmetry_level(precision: Precision) -> f64 {
    match precision {
        Precision::Single => 3e-5,
        Precision::Double => 1e-9,
    }
}

/// Whether a square matrix equals its adjoint to within [`asymmetry_level`].
pub fn is_hermitian<T: Scalar>(matrix: MatRef<T>) -> bool {
    let largest = |matrix: MatRef<T>| column_norms(matrix).into_iter().fold(0.0, f64::max);
    largest((matrix - matrix.adjoint()).as_ref()) <= asymmetry_level(T::PRECISION) * largest(matrix)
}

/// Returns I − (G − I)/2. Multiplying nearly orthonormal vectors with the Gram matrix G by it makes them orthonormal up
/// to second-order terms.
pub fn orthonormalising_factor<T: Scalar>(gram: MatRef<T>) -> Mat<T> {
    Mat::from_fn(gram.nrows(), gram.ncols(), |i, j| {
        (T::from_real(3.0 * f64::from(i == j)) - gram[(i, j)]).times(0.5)
    })
}

/// The same coordinates in a basis that has grown to `rows` vectors.
pub fn padded<T: Scalar>(matrix: MatRef<T>, rows: usize) -> Mat<T> {
    concatenate(rows, &[matrix])
}

/// The blocks side by side, each padded to `rows`.
pub fn concatenate<T: Scalar>(rows: usize, blocks: &[MatRef<T>]) -> Mat<T> {
    let mut joined = Mat::zeros(rows, blocks.iter().map(|block| block.ncols()).sum());
    let mut first = 0;
    for &block in blocks {
        joined.get_mut(..block.nrows(), first..first + block.ncols()).copy_from(block);
        first += block.ncols();
    }
    joined
}

/// The vectors as columns, each padded to `rows`.
pub fn from_columns<T: Scalar>(rows: usize, columns: &[impl AsRef<[T]>]) -> Mat<T> {
    let entry = |row, index: usize| *columns[index].as_ref().get(row).unwrap_or(&T::ZERO);
    Mat::from_fn(rows, columns.len(), entry)
}

/// The columns with these indices.
pub fn select_columns<T: Scalar>(matrix: MatRef<T>, indices: &[usize]) -> Mat<T> {
    Mat::from_fn(matrix.nrows(), indices.len(), |row, index| matrix[(row, indices[index])])
}

/// The product matrix·x.
pub fn times_vector<T: Scalar>(matrix: MatRef<T>, x: &[T]) -> Vec<T> {
    times(matrix, MatRef::from_slice(x, x.len(), 1)).col(0).to_vec()
}

/// The components of `vectors` that are orthogonal to the orthonormal columns `known`.
pub fn project_out<T: Scalar>(vectors: MatRef<T>, known: MatRef<T>) -> Mat<T> {
    vectors - times(known, adjoint_times(known, vectors))
}

/// Which candidate [`orthonormalise`] takes next.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Pivoting {
    /// The candidates are taken in order, so that leading columns keep their span.
    None,
    /// The candidate whose remainder is largest relative to its floor is next, which reveals the rank.
    Largest,
}

/// Orthonormalises `candidates` against the orthonormal `known` and each other, and returns at most `limit` vectors.
///
/// A candidate is skipped if the norm of its remainder is at most its entry in `floors`, or is rounding error.
pub fn orthonormalise<T: Scalar>(
    candidates: MatRef<T>,
    known: MatRef<T>,
    floors: &[f64],
    limit: usize,
    pivoting: Pivoting,
) -> Mat<T> {
    let norms = column_norms(candidates);
    let inverses: Vec<f64> = norms.iter().map(|norm| 1.0 / norm.max(f64::MIN_POSITIVE)).collect();
    let unit = Mat::from_fn(candidates.nrows(), candidates.ncols(), |row, index| {
        candidates[(row, index)].times(inverses[index])
    });
    let relative = floors.iter().zip(&inverses).map(|(floor, inverse)| floor * inverse);
    let found = run_small(GramSchmidt {
        remainders: project_out(unit.as_ref(), known),
        known,
        floors: relative.map(|floor| floor.max(8.0 * T::EPSILON)).collect(),
        limit: limit.min(known.nrows() - known.ncols()),
        pivoting,
    });
    from_columns(candidates.nrows(), &found)
}

/// Orthonormalises the columns in order, and skips those that are nearly dependent.
pub fn orthonormal_basis<T: Scalar>(vectors: MatRef<T>) -> Mat<T> {
    let floors: Vec<f64> =
        column_norms(vectors).iter().map(|norm| dependence_level::<T>() * norm).collect();
    orthonormalise(vectors, vectors.subcols(0, 0), &floors, usize::MAX, Pivoting::None)
}

/// Splits each column into its real and imaginary parts, and returns them with their floors. The floors are scaled by
/// 0.7, since one of the two parts has at least that fraction of the column's norm.
pub fn real_and_imaginary_parts<T: Scalar>(
    vectors: MatRef<T>,
    floors: &[f64],
) -> (Mat<T>, Vec<f64>) {
    let part = |entry: T, index: usize| {
        T::from_real(if index.is_multiple_of(2) { entry.re() } else { entry.im() })
    };
    let parts = Mat::from_fn(vectors.nrows(), 2 * vectors.ncols(), |row, index| {
        part(vectors[(row, index / 2)], index)
    });
    (parts, floors.iter().flat_map(|floor| [0.7 * floor; 2]).collect())
}

/// The Q of a thin QR factorisation without pivoting. If the columns are dependent, unit vectors complete it to the
/// smaller of the numbers of rows and columns.
pub fn thin_q<T: Scalar>(vectors: MatRef<T>) -> Mat<T> {
    let (rows, count) = vectors.shape();
    let candidates = concatenate(rows, &[vectors, Mat::identity(rows, rows).as_ref()]);
    orthonormalise(
        candidates.as_ref(),
        vectors.subcols(0, 0),
        &vec![0.0; count + rows],
        count,
        Pivoting::None,
    )
}

struct GramSchmidt<'a, T> {
    remainders: Mat<T>,
    known: MatRef<'a, T>,
    floors: Vec<f64>,
    limit: usize,
    pivoting: Pivoting,
}

impl<T: Scalar> Kernel for GramSchmidt<'_, T> {
    type Output = Vec<Vec<T>>;

    #[inline(always)]
    fn run<L: Lanes>(mut self, lanes: L) -> Vec<Vec<T>> {
        let mut found: Vec<Vec<T>> = Vec::new();
        let mut open: Vec<usize> = (0..self.remainders.ncols()).collect();
        while found.len() < self.limit {
            let mut ratios = Vec::with_capacity(open.len());
            for &index in &open {
                let remainder = self.remainders.col(index);
                let ratio = dot(lanes, remainder, remainder).re().sqrt() / self.floors[index];
                if ratio > 1.0 {
                    ratios.push((index, ratio));
                }
            }
            let next = match self.pivoting {
                Pivoting::None => ratios.first(),
                Pivoting::Largest => ratios.iter().rev().max_by(|a, b| a.1.total_cmp(&b.1)),
            };
            let Some(&(pivot, ratio)) = next else { break };
            open = ratios.iter().map(|&(index, _)| index).filter(|&index| index != pivot).collect();

            // Two passes are enough. A vector that shrinks much in the second pass was rounding error.
            let mut vector = self.remainders.col(pivot).to_vec();
            let known = (0..self.known.ncols()).map(|index| self.known.col(index));
            for earlier in known.chain(found.iter().map(Vec::as_slice)) {
                subtract_multiple(lanes, dot(lanes, earlier, &vector), earlier, &mut vector);
            }
            let length = dot(lanes, &vector, &vector).re().sqrt();
            if length < 0.5 * ratio * self.floors[pivot] {
                continue;
            }
            vector.iter_mut().for_each(|entry| *entry = entry.times(1.0 / length));
            for &index in &open {
                let remainder = self.remainders.col_mut(index);
                subtract_multiple(lanes, dot(lanes, &vector, remainder), &vector, remainder);
            }
            found.push(vector);
        }
        found
    }
}
