//! Forms A + τM from the stored matrices, and equilibrates its rows and columns. Throughout `factor`, A + τM also
//! stands for A + τD + τ²M if there is a damping matrix.

use crate::error::{Result, try_filled, try_reserve, try_with_capacity};
use crate::kernels::{Permutations, StoredMatrix, Symmetry, advise_huge_pages, noise};
use crate::scalar::Scalar;
use crate::sparse::{Csr, CsrBuilder, largest_magnitude, magnitude};
use num_complex::Complex64;

pub(super) const PURPOSE: &str = "a factorisation";

/// Whether a row with this many entries is dense, by the rule of Amestoy, Davis and Duff (2004).
pub(super) fn is_dense(entries: usize, order: usize) -> bool {
    entries * entries > 100 * order
}

/// The size of a factorisation, if no pivot is delayed. All counts are for one triangle.
#[derive(Clone, Copy, Debug, Default)]
pub struct Fill {
    /// The number of entries in the factor, and the number of indices stored with them.
    pub entries: f64,
    pub indices: f64,
    /// The number of multiply-adds in the factorisation.
    pub multiply_adds: f64,
    /// The total entries of all fronts, with an allowance for setting up each. Zero for an incomplete factor.
    pub front_entries: f64,
    /// The entries of the largest front plus the peak of the stack of contribution blocks. Zero for an incomplete
    /// factor.
    pub peak_front_entries: f64,
    /// The numbers of edges and vertices of the graph, as long as nested dissection may still be tried on it.
    pub graph_size: Option<[f64; 2]>,
}

/// The limit on equilibration sweeps. Each sweep halves the logarithm of the size of every row and column.
const MAX_SWEEPS: usize = 8;

/// The stored matrices that make up A + τM.
#[derive(Clone, Copy)]
pub struct Matrices<'a> {
    /// A.
    pub operator: &'a StoredMatrix,
    /// M, unless it is the identity.
    pub mass: Option<&'a StoredMatrix>,
    /// D, if the family is damped.
    pub damping: Option<&'a StoredMatrix>,
    /// Whether all the matrices are Hermitian.
    pub hermitian: bool,
    /// Whether all the matrices are symmetric.
    pub symmetric: bool,
    /// Whether the diagonal of A is weak in some row, before any scaling.
    pub has_weak_diagonal: bool,
}

impl<'a> Matrices<'a> {
    pub(super) fn all(&self) -> impl Iterator<Item = &'a StoredMatrix> {
        [Some(self.operator), self.mass, self.damping].into_iter().flatten()
    }

    /// The number of rows.
    pub fn order(&self) -> usize {
        self.operator.order()
    }

    /// An upper bound on the number of entries of A + τM.
    pub fn entries(&self) -> usize {
        self.all().map(StoredMatrix::entries).sum::<usize>()
            + if self.mass.is_none() { self.order() } else { 0 }
    }

    /// Whether any of the matrices is stored as complex.
    pub fn is_complex(&self) -> bool {
        self.all().any(StoredMatrix::is_complex)
    }

    /// The properties on which the size of a factor depends.
    pub fn summary(&self) -> MatrixSummary {
        let (order, entries, complex) = (self.order(), self.entries(), self.is_complex());
        MatrixSummary {
            order,
            entries,
            complex,
            hermitian: self.hermitian,
            symmetric: self.symmetric,
        }
    }

    /// A + τM, without the entries that are zero.
    fn sum<E: Scalar>(&self, tau: Complex64) -> Result<Csr<E>> {
        let (mut rows, mut terms) = (CsrBuilder::new(self.order(), self.entries())?, Vec::new());
        let (columns, values) = rows.columns_and_values_mut();
        advise_huge_pages(columns);
        advise_huge_pages(values);
        let mass_coefficient = if self.damping.is_some() { tau * tau } else { tau };
        let [mass, damping] =
            [self.mass, self.damping].map(|it| it.filter(|_| tau != Complex64::ZERO));
        for row in 0..self.order() {
            let mut add_term = |column: usize, value: Complex64| {
                try_reserve(&mut terms, 1, PURPOSE).map(|()| terms.push((column, value)))
            };
            match mass {
                Some(mass) => {
                    mass.visit_row(row, |column, value| add_term(column, mass_coefficient * value))?
                }
                None => add_term(row, mass_coefficient)?,
            }
            if let Some(damping) = damping {
                damping.visit_row(row, |column, value| add_term(column, tau * value))?;
                terms.sort_unstable_by_key(|term| term.0);
                terms.dedup_by(|next, term| {
                    let is_same = next.0 == term.0;
                    term.1 += if is_same { next.1 } else { Complex64::ZERO };
                    is_same
                });
            }
            // The row of A and the shift terms are both sorted by column, so they can be merged.
            let mut terms = terms.drain(..).peekable();
            let mut add = |column: usize, value: Complex64| match E::from_complex(value) {
                value if value == E::ZERO => Ok(()),
                value => rows.push(column as u32, value),
            };
            self.operator.visit_row(row, |column, value| {
                while let Some((earlier, term)) = terms.next_if(|term| term.0 < column) {
                    add(earlier, term)?;
                }
                add(
                    column,
                    terms.next_if(|term| term.0 == column).map_or(value, |term| value + term.1),
                )
            })?;
            terms.try_for_each(|(column, term)| add(column, term))?;
            rows.end_row(0)?;
        }
        rows.finish()
    }
}

/// The sizes and symmetries of the matrices, without their entries.
#[derive(Clone, Copy)]
pub struct MatrixSummary {
    /// The number of rows.
    pub order: usize,
    /// An upper bound on the number of entries of A + τM.
    pub entries: usize,
    /// Whether any of the matrices is stored as complex.
    pub complex: bool,
    /// Whether all the matrices are Hermitian.
    pub hermitian: bool,
    /// Whether all the matrices are symmetric.
    pub symmetric: bool,
}

impl MatrixSummary {
    /// The symmetry of A + τM.
    pub fn symmetry(&self, tau: Complex64) -> Symmetry {
        match (self.hermitian && tau.im == 0.0, self.symmetric) {
            (true, _) => Symmetry::Hermitian,
            (false, true) => Symmetry::Symmetric,
            (false, false) => Symmetry::General,
        }
    }
}

/// R(A + τM)C, whose rows and columns each have a largest entry near one.
pub(super) struct Equilibrated<E> {
    pub matrix: Csr<E>,
    /// R and C, in powers of two so that they add no rounding error.
    pub scales: [Vec<f64>; 2],
    pub symmetry: Symmetry,
}

impl<E: Scalar> Equilibrated<E> {
    /// Equilibrates by Ruiz's iteration (2001), which preserves symmetry. The iteration starts from the scales in
    /// `guess`.
    pub fn new(matrices: Matrices, tau: Complex64, guess: Option<&[Vec<f64>; 2]>) -> Result<Self> {
        let (order, symmetry) = (matrices.order(), matrices.summary().symmetry(tau));
        let ones = || try_filled(1.0f64, order, PURPOSE);
        let mut scaled = Self { matrix: matrices.sum(tau)?, scales: [ones()?, ones()?], symmetry };
        guess.inspect(|guess| scaled.rescale(guess));
        let (mut factors, mut counts) = ([ones()?, ones()?], try_filled(0, order, PURPOSE)?);
        if symmetry == Symmetry::General {
            scaled.matrix.indices().iter().for_each(|&column| counts[column as usize] += 1);
        }
        for _ in 0..MAX_SWEEPS {
            scaled.measure(&counts, &mut factors);
            factors.iter_mut().flatten().for_each(|size| *size = inverse_root(*size));
            if factors.iter().flatten().all(|&factor| factor == 1.0) {
                break;
            }
            scaled.rescale(&factors);
        }
        Ok(scaled)
    }

    /// Multiplies the entry in column `columns[i]` of each row i by 1 + `perturbation`, to make a singular matrix
    /// nonsingular. A missing entry becomes `perturbation`.
    pub fn enlarge(&mut self, columns: &[u32], perturbation: f64) -> Result<()> {
        let mut rows = CsrBuilder::new(columns.len(), self.matrix.nnz() + columns.len())?;
        for (row, &column) in self.matrix.outer_iterator().zip(columns) {
            row.iter().try_for_each(|(column, &entry)| rows.add(column, entry))?;
            let entry = row.get(column as usize).copied().unwrap_or(E::ONE);
            rows.add(column as usize, entry.times(perturbation))?;
            rows.end_row(0)?;
        }
        self.matrix = rows.finish()?;
        Ok(())
    }

    /// Computes the size of each row and column, which is normally its largest entry. A dense row or column is measured
    /// by its sum instead, since elimination adds up its entries. `counts` has the number of entries in each column.
    fn measure(&self, counts: &[u32], [row_sizes, column_sizes]: &mut [Vec<f64>; 2]) {
        let order = self.matrix.rows();
        for (row_size, row) in row_sizes.iter_mut().zip(self.matrix.outer_iterator()) {
            *row_size = match is_dense(row.nnz(), order) {
                true => row.data().iter().map(|&value| magnitude(value)).sum(),
                false => largest_magnitude(row.data()),
            };
        }
        if self.symmetry != Symmetry::General {
            return column_sizes.copy_from_slice(row_sizes);
        }
        column_sizes.fill(0.0);
        for (&column, &value) in self.matrix.indices().iter().zip(self.matrix.data()) {
            let so_far = &mut column_sizes[column as usize];
            *so_far = match magnitude(value) {
                size if is_dense(counts[column as usize] as usize, order) => *so_far + size,
                size if size > *so_far => size,
                _ => *so_far,
            };
        }
    }

    fn rescale(&mut self, factors: &[Vec<f64>; 2]) {
        for (mut row, &factor) in self.matrix.outer_iterator_mut().zip(&factors[0]) {
            row.iter_mut()
                .for_each(|(column, value)| *value = value.times(factor).times(factors[1][column]));
        }
        let scales = self.scales.iter_mut().flatten();
        scales.zip(factors.iter().flatten()).for_each(|(scale, factor)| *scale *= factor);
    }

    /// Tests `solve` on a system with a known solution, and returns the largest error, which is infinite rather than
    /// NaN. `solve` works on vectors that are permuted by `permutations`.
    pub fn test_error(
        &self,
        permutations: Option<&Permutations>,
        solve: impl FnOnce(&mut [E]) -> Result<()>,
    ) -> Result<f64> {
        let ([of_row, of_column], order) =
            (Permutations::lookups(permutations), self.matrix.rows());
        let (mut known, mut x) =
            (try_with_capacity(order, PURPOSE)?, try_filled(E::ZERO, order, PURPOSE)?);
        known.extend((0..order).map(noise));
        for (row, entries) in self.matrix.outer_iterator().enumerate() {
            x[of_row(row)] = entries
                .iter()
                .fold(E::ZERO, |sum, (column, entry)| sum + entry.times(known[column]));
        }
        solve(&mut x)?;
        let error = |column: usize| magnitude(x[of_column(column)] - E::from_real(known[column]));
        Ok(if x.iter().all(|x| x.finite()) {
            (0..order).map(error).fold(0.0, f64::max)
        } else {
            f64::INFINITY
        })
    }
}

/// A power of two near 1/√size, or one for a size of zero.
fn inverse_root(size: f64) -> f64 {
    let exponent = (size.to_bits() >> 52) as i64 - 1023;
    if size == 0.0 { 1.0 } else { f64::from_bits(((1023 - exponent / 2) as u64) << 52) }
}
