//! Test operators, applied by plain loops that share nothing with the library.

use super::*;
use std::sync::Arc;
use ukrylov::gallery;

/// A square matrix as sorted rows of (column, value). Clones share the entries.
#[derive(Clone)]
pub struct Sparse<T> {
    rows: Arc<Vec<Vec<(usize, T)>>>,
}

impl<T: Number> Sparse<T> {
    /// Entries with the same position are summed.
    pub fn new(n: usize, entries: impl IntoIterator<Item = (usize, usize, T)>) -> Self {
        let mut rows: Vec<Vec<(usize, T)>> = vec![Vec::new(); n];
        for (i, j, value) in entries {
            match rows[i].binary_search_by_key(&j, |&(column, _)| column) {
                Ok(at) => rows[i][at].1 += value,
                Err(at) => rows[i].insert(at, (j, value)),
            }
        }
        Self { rows: Arc::new(rows) }
    }

    pub fn diagonal(n: usize, mut value: impl FnMut(usize) -> T) -> Self {
        Self::new(n, (0..n).map(|i| (i, i, value(i))))
    }

    pub fn identity(n: usize) -> Self {
        Self::diagonal(n, |_| T::ONE)
    }

    pub fn from_csr<S: Number>(matrix: &gallery::Csr<S>) -> Self {
        let entries = matrix.iter().map(|(&value, (i, j))| (i as usize, j as usize, value));
        Sparse::new(matrix.rows(), entries).convert()
    }

    pub fn from_stored(matrix: &gallery::Sparse) -> Self {
        match matrix {
            gallery::Sparse::Real(matrix) => Self::from_csr(matrix),
            gallery::Sparse::Complex(matrix) => Self::from_csr(matrix),
        }
    }

    /// A random tridiagonal convection-diffusion-reaction operator. `wind` is the strength of the convection.
    ///
    /// The Hermitian part has its spectrum between `reaction` and about 5, so restarted methods
    /// converge, more slowly for a smaller `reaction`. The matrix is Hermitian when `wind` is zero.
    pub fn chain(n: usize, seed: u64, reaction: f64, wind: f64) -> Self {
        let mut random = Random::new(seed);
        let mut entries: Vec<_> = (0..n).map(|i| (i, i, T::from_real(reaction))).collect();
        for i in 1..n {
            let link = T::from_real(random.pick(&[-1.0, 1.0])) + random.number::<T>().times(0.6);
            let stiffness = T::from_real(link.modulus());
            entries.extend([
                (i - 1, i - 1, stiffness),
                (i, i, stiffness),
                (i - 1, i, link.times(1.0 - wind)),
                (i, i - 1, link.conjugate().times(1.0 + wind)),
            ]);
        }
        Self::new(n, entries)
    }

    /// The five-point Dirichlet Laplacian on `side` by `side` points, with diagonal 4.
    pub fn grid(side: usize) -> Self {
        Self::from_csr(&gallery::laplacian(side)).scaled(1.0 / (side as f64 + 1.0).powi(2))
    }

    /// The five-point Neumann Laplacian. It is singular, because its rows sum to zero.
    pub fn neumann(side: usize) -> Self {
        let links = Self::grid(side).entries().filter(|(i, j, _)| i != j).collect::<Vec<_>>();
        Self::new(
            side * side,
            links.into_iter().flat_map(|(i, j, _)| [(i, j, -T::ONE), (i, i, T::ONE)]),
        )
    }

    /// The cyclic permutation, on which a Krylov method from e₁ makes no progress before step n.
    pub fn cyclic(n: usize) -> Self {
        Self::new(n, (0..n).map(|i| ((i + 1) % n, i, T::ONE)))
    }

    pub fn n(&self) -> usize {
        self.rows.len()
    }

    pub fn row(&self, i: usize) -> &[(usize, T)] {
        &self.rows[i]
    }

    pub fn entries(&self) -> impl Iterator<Item = (usize, usize, T)> + '_ {
        (0..self.n()).flat_map(|i| self.rows[i].iter().map(move |&(j, value)| (i, j, value)))
    }

    /// `self + factor · other`.
    pub fn plus(&self, factor: T, other: &Self) -> Self {
        let added = other.entries().map(|(i, j, value)| (i, j, factor * value));
        Self::new(self.n(), self.entries().chain(added))
    }

    pub fn shifted(&self, shift: T) -> Self {
        self.plus(shift, &Self::identity(self.n()))
    }

    pub fn scaled(&self, factor: f64) -> Self {
        Self::new(self.n(), []).plus(T::from_real(factor), self)
    }

    pub fn adjoint(&self) -> Self {
        let mirrored = |(i, j, value): (_, _, T)| (j, i, value.conjugate());
        Self::new(self.n(), self.entries().map(mirrored))
    }

    /// Converts the matrix to another scalar type. Conversion to a real type keeps the real parts.
    pub fn convert<U: Number>(&self) -> Sparse<U> {
        let convert = |(i, j, value): (_, _, T)| (i, j, U::from_complex(value.to_complex()));
        Sparse::new(self.n(), self.entries().map(convert))
    }

    pub fn dense(&self) -> Mat<Complex64> {
        let mut dense = Mat::zeros(self.n(), self.n());
        for (i, j, value) in self.entries() {
            dense[(i, j)] = value.to_complex();
        }
        dense
    }

    pub fn apply(&self, x: &[T], y: &mut [T]) {
        for (y, row) in y.iter_mut().zip(self.rows.iter()) {
            *y = row.iter().fold(T::ZERO, |sum, &(j, a)| sum + a * x[j]);
        }
    }

    pub fn times(&self, x: &Mat<T>) -> Mat<T> {
        let mut y = Mat::full(self.n(), x.ncols(), T::ZERO);
        for j in 0..x.ncols() {
            self.apply(x.col_as_slice(j), y.col_as_slice_mut(j));
        }
        y
    }

    pub fn map(&self) -> Map<T> {
        let matrix = self.clone();
        Box::new(move |x, y| matrix.apply(x, y))
    }
}
