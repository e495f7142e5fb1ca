//! A + τM from the stored matrices, with its rows and columns equilibrated.

use crate::error::{Result, try_filled};
use crate::kernels::{Stored, Symmetry, noise};
use crate::scalar::Scalar;
use crate::sparse::{Csr, Rows, size};
use num_complex::Complex64;

pub(super) const PURPOSE: &str = "a factorisation";
/// The size of a factorisation, at most.
#[derive(Clone, Copy, Debug)]
pub struct Fill {
    /// The entries of one triangle.
    pub entries: f64,
    /// The multiplications that it takes to compute one triangle.
    pub updates: f64,
    /// Whether it exchanges rows.
    pub pivoted: bool,
}

/// Each sweep of the equilibration halves the decades by which sizes differ from one.
const MOST_SWEEPS: usize = 8;

/// What is to be factored.
#[derive(Clone, Copy)]
pub struct Matrices<'a> {
    /// A.
    pub operator: &'a Stored,
    /// M, unless it is the identity.
    pub mass: Option<&'a Stored>,
    /// Whether both are Hermitian.
    pub hermitian: bool,
}

impl Matrices<'_> {
    /// The number of rows.
    pub fn order(&self) -> usize {
        self.operator.order()
    }

    /// At most the entries of A + τM.
    pub fn entries(&self) -> usize {
        self.operator.entries() + self.mass.map_or(self.order(), Stored::entries)
    }

    /// Whether A or M is stored as complex.
    pub fn is_complex(&self) -> bool {
        self.operator.is_complex() || self.mass.is_some_and(Stored::is_complex)
    }

    /// The facts on which the size of a factor depends.
    pub fn outline(&self) -> Outline {
        let (order, entries) = (self.order(), self.entries());
        Outline { order, entries, complex: self.is_complex(), hermitian: self.hermitian }
    }
}

/// A and M without their entries.
#[derive(Clone, Copy)]
pub struct Outline {
    /// The number of rows.
    pub order: usize,
    /// At most the entries of A + τM.
    pub entries: usize,
    /// Whether A or M is stored as complex.
    pub complex: bool,
    /// Whether both are Hermitian.
    pub hermitian: bool,
}

impl Outline {
    /// The symmetry of A + τM.
    pub fn symmetry(&self, tau: Complex64) -> Symmetry {
        match self.hermitian {
            true if tau.im == 0.0 => Symmetry::Hermitian,
            true if !self.complex => Symmetry::Symmetric,
            _ => Symmetry::General,
        }
    }
}

/// R(A + τM)C, whose rows and columns each have a largest entry near one. It has its whole diagonal.
pub(super) struct Equilibrated<E> {
    pub matrix: Csr<E>,
    /// R and C, in powers of two so that they add no rounding error.
    pub scales: [Vec<f64>; 2],
    pub symmetry: Symmetry,
}

impl<E: Scalar> Equilibrated<E> {
    /// By Ruiz's iteration (2001), which keeps any symmetry.
    pub fn new(matrices: Matrices, tau: Complex64) -> Result<Self> {
        let (order, symmetry) = (matrices.order(), matrices.outline().symmetry(tau));
        let mut rows = Rows::new(order, matrices.entries())?;
        for row in 0..order {
            matrices
                .operator
                .visit_row(row, |column, value| rows.add(column, E::from_complex(value)))?;
            rows.add(row, if matrices.mass.is_some() { E::ZERO } else { E::from_complex(tau) })?;
            if let Some(mass) = matrices.mass {
                mass.visit_row(row, |column, value| {
                    rows.add(column, E::from_complex(tau * value))
                })?;
            }
            rows.end_row(0)?;
        }
        let mut matrix = rows.finish()?;
        let ones = || try_filled(1.0f64, order, PURPOSE);
        let (mut scales, mut factors) = ([ones()?, ones()?], [ones()?, ones()?]);
        for _ in 0..MOST_SWEEPS {
            let [on_rows, on_columns] = &mut factors;
            on_columns.fill(0.0);
            for (largest, row) in on_rows.iter_mut().zip(matrix.outer_iterator()) {
                *largest = 0.0;
                for (column, &value) in row.iter() {
                    (*largest, on_columns[column]) =
                        (largest.max(size(value)), on_columns[column].max(size(value)));
                }
            }
            if symmetry != Symmetry::General {
                on_columns.copy_from_slice(on_rows);
            }
            factors.iter_mut().flatten().for_each(|largest| *largest = inverse_root(*largest));
            if factors.iter().flatten().all(|&factor| factor == 1.0) {
                break;
            }
            for (mut row, &factor) in matrix.outer_iterator_mut().zip(&factors[0]) {
                row.iter_mut().for_each(|(column, value)| {
                    *value = value.times(factor).times(factors[1][column])
                });
            }
            scales
                .iter_mut()
                .flatten()
                .zip(factors.iter().flatten())
                .for_each(|(scale, factor)| *scale *= factor);
        }
        Ok(Self { matrix, scales, symmetry })
    }

    /// Solves for a known x, with a `solve` that takes the rows at these places. Returns the error of
    /// x and the backward error, which are infinite rather than NaN.
    pub fn errors(
        &self,
        places: Option<&[u32]>,
        solve: impl FnOnce(&mut [E]) -> Result<()>,
    ) -> Result<[f64; 2]> {
        let place = |row: usize| places.map_or(row, |places| places[row] as usize);
        let product = |row: usize, x: &dyn Fn(usize) -> E| {
            let entries = self.matrix.indptr().outer_inds_sz(row);
            entries.fold(E::ZERO, |sum, at| {
                sum + self.matrix.data()[at] * x(self.matrix.indices()[at] as usize)
            })
        };
        let (rows, known) = (0..self.matrix.rows(), |row: usize| E::from_real(noise(row)));
        let mut x = try_filled(E::ZERO, rows.len(), PURPOSE)?;
        rows.clone().for_each(|row| x[place(row)] = product(row, &known));
        solve(&mut x)?;
        if !x.iter().all(|x| x.finite()) {
            return Ok([f64::INFINITY; 2]);
        }
        rows.clone().for_each(|row| x[place(row)] -= known(row));
        let forward = x.iter().map(|&error| size(error)).fold(0.0, f64::max);
        let residual =
            rows.map(|row| size(product(row, &|column| x[place(column)]))).fold(0.0, f64::max);
        Ok([forward, residual / (1.0 + forward)])
    }
}

/// A power of two near 1/√size, or one for a size of zero.
fn inverse_root(size: f64) -> f64 {
    let exponent = (size.to_bits() >> 52) as i64 - 1023;
    if size == 0.0 { 1.0 } else { f64::from_bits(((1023 - exponent / 2) as u64) << 52) }
}
