//! Builds a factor of A + τM, tests it, and solves with it.

use super::analysis::Analysis;
use super::assembly::{Equilibrated, Fill, Matrices, MatrixSummary, PURPOSE};
use super::failure::Failure;
use super::incomplete;
use super::multifrontal::Ldu;
use super::pattern::incomplete_pattern;
use crate::error::{Error, Result, try_filled};
use crate::kernels::{
    Block, Columns, ColumnsMut, FactorVariables, Pattern, Symmetry, Team, TriangularFactors,
    check_available, installed_bytes,
};
use crate::scalar::{Precision, Scalar};
use num_complex::{Complex32, Complex64};
use std::sync::Arc;

/// If a complete factor solves the test system with a larger error than this, the matrix is considered singular to
/// working precision.
const MAX_TEST_ERROR: f64 = 1e-3;
/// A factor is stored in single precision only if its scale factors are within this ratio of one, so that no scaled
/// residual leaves the range of single precision.
const MAX_SINGLE_SCALE: f64 = 1e10;

/// How much of the matrix an incomplete factor holds.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
    /// Only the diagonal.
    Jacobi,
    /// The pattern of A + Aᵀ, possibly with one level of fill.
    Incomplete,
}

/// A factored matrix K ≈ A + τM.
pub struct Factor {
    /// Whether K is Hermitian and positive definite, and whether −K is.
    pub definite: bool,
    pub negative_definite: bool,
    variables: FactorVariables,
    entries: Entries,
}

enum Entries {
    Real(Inverse<f64>),
    Complex(Inverse<Complex64>),
    SingleReal(TriangularFactors<f32>),
    SingleComplex(TriangularFactors<Complex32>),
}

enum Inverse<E> {
    Incomplete(TriangularFactors<E>),
    Complete(Ldu<E>),
}

impl<E: Scalar> Inverse<E> {
    fn solve(&self, team: &Team, packed: &mut [E], width: usize) -> Result<()> {
        match self {
            Self::Incomplete(triangles) => triangles.solve(team.isa, packed, width),
            Self::Complete(factors) => factors.solve(team, packed, width)?,
        }
        Ok(())
    }

    fn bytes(&self) -> usize {
        match self {
            Self::Incomplete(triangles) => triangles.bytes(),
            Self::Complete(factors) => factors.bytes(),
        }
    }

    fn has_pivots_of_sign(&self, sign: f64) -> bool {
        match self {
            Self::Incomplete(triangles) => {
                triangles.pivots.iter().all(|pivot| sign * pivot.re() > 0.0)
            }
            Self::Complete(factors) => factors.has_pivots_of_sign(sign),
        }
    }
}

impl Factor {
    /// The bytes that a factor of this size occupies when it is finished, and the peak while it is built.
    pub fn bytes(matrices: MatrixSummary, tau: Complex64, fill: Fill) -> [f64; 2] {
        let scalar = if matrices.complex || tau.im != 0.0 { 16.0 } else { 8.0 };
        let (rows, sides) = (matrices.order as f64, matrices.symmetry(tau).sides().len() as f64);
        let held =
            sides * (scalar * fill.entries + 4.0 * fill.indices) + (2.0 * scalar + 32.0) * rows;
        // A complete factorisation of an unsymmetric matrix also stores the transpose.
        let copies = if fill.peak_front_entries > 0.0 { sides } else { 1.0 };
        let assembly =
            copies * (scalar + 4.0) * matrices.entries as f64 + (4.0 * scalar + 56.0) * rows;
        [held, held + sides * scalar * fill.peak_front_entries + assembly]
    }

    /// Builds an incomplete factor, or only the diagonal. Small pivots are enlarged rather than reported. The factor is
    /// stored in the given precision if its scale factors allow that.
    pub fn incomplete(
        team: &Team,
        matrices: Matrices,
        tau: Complex64,
        kind: Kind,
        precision: Precision,
    ) -> std::result::Result<Self, Failure> {
        let pattern = match kind {
            Kind::Jacobi => Pattern::new(try_filled(0, matrices.order() + 1, PURPOSE)?, Vec::new()),
            Kind::Incomplete => incomplete_pattern(matrices)?,
        };
        let factor = Self::build(team, matrices, tau, Symbolic::Incomplete(Arc::new(pattern)))?;
        let moderate = |scale: &f64| (1.0 / MAX_SINGLE_SCALE..MAX_SINGLE_SCALE).contains(scale);
        let use_single = precision == Precision::Single
            && factor.variables.scales.iter().flatten().all(moderate);
        let entries = match factor.entries {
            Entries::Real(Inverse::Incomplete(triangles)) if use_single => {
                Entries::SingleReal(triangles.rounded()?)
            }
            Entries::Complex(Inverse::Incomplete(triangles)) if use_single => {
                Entries::SingleComplex(triangles.rounded()?)
            }
            entries => entries,
        };
        Ok(Self { entries, ..factor })
    }

    /// Builds a complete factor, using at most `max_bytes` at the peak. If τ has been moved away from a singular shift,
    /// `perturbation` is the relative size of that move.
    pub fn complete(
        team: &Team,
        matrices: Matrices,
        (tau, perturbation): (Complex64, f64),
        analysis: &Analysis,
        max_bytes: f64,
    ) -> std::result::Result<Self, Failure> {
        let peak = Self::bytes(matrices.summary(), tau, analysis.fill)[1];
        check_available(peak, PURPOSE)?;
        let spare_bytes = max_bytes.min(installed_bytes()) - peak;
        Self::build(team, matrices, tau, Symbolic::Complete { analysis, perturbation, spare_bytes })
    }

    fn build(
        team: &Team,
        matrices: Matrices,
        tau: Complex64,
        symbolic: Symbolic,
    ) -> std::result::Result<Self, Failure> {
        if matrices.is_complex() || tau.im != 0.0 {
            symbolic.factorise(team, matrices, tau, Entries::Complex)
        } else {
            symbolic.factorise(team, matrices, tau, Entries::Real)
        }
    }

    /// The memory that the factor occupies, in bytes.
    pub fn held_bytes(&self) -> u64 {
        let entries = match &self.entries {
            Entries::Real(inverse) => inverse.bytes(),
            Entries::Complex(inverse) => inverse.bytes(),
            Entries::SingleReal(triangles) => triangles.bytes(),
            Entries::SingleComplex(triangles) => triangles.bytes(),
        };
        (entries + 24 * self.variables.scales[0].len()) as u64
    }

    /// y ← K⁻¹x. A complex factor needs complex columns.
    pub fn solve<T: Scalar>(
        &self,
        team: &Team,
        x: Columns<T>,
        y: ColumnsMut<T>,
        scratch: &mut Block<T>,
    ) -> Result<()> {
        let variables = &self.variables;
        match &self.entries {
            Entries::Real(inverse) => {
                variables.with_packed::<T, T, _, _>(x, y, scratch, |packed, width| {
                    inverse.solve(team, packed, width)
                })
            }
            Entries::Complex(inverse) if T::COMPLEX => {
                variables.with_packed::<T, T, _, _>(x, y, scratch, |packed, width| {
                    inverse.solve(team, packed, width)
                })
            }
            Entries::SingleReal(triangles) => self.solve_in_single(team, triangles, x, y, scratch),
            Entries::SingleComplex(triangles) if T::COMPLEX => {
                self.solve_in_single(team, triangles, x, y, scratch)
            }
            _ => unreachable!("a real solver has real matrices and shifts"),
        }
    }

    fn solve_in_single<T: Scalar, E: Scalar>(
        &self,
        team: &Team,
        triangles: &TriangularFactors<E>,
        x: Columns<T>,
        y: ColumnsMut<T>,
        scratch: &mut Block<T>,
    ) -> Result<()> {
        self.variables.with_packed::<T, T::Single, E, Error>(x, y, scratch, |packed, width| {
            triangles.solve(team.isa, packed, width);
            Ok(())
        })
    }
}

/// The kind of factorisation to run, with its symbolic data.
enum Symbolic<'a> {
    Incomplete(Arc<Pattern>),
    /// The factorisation may use `spare_bytes` more than the analysis predicts.
    Complete {
        analysis: &'a Analysis,
        perturbation: f64,
        spare_bytes: f64,
    },
}

impl Symbolic<'_> {
    fn factorise<E: Scalar>(
        self,
        team: &Team,
        matrices: Matrices,
        tau: Complex64,
        wrap: fn(Inverse<E>) -> Entries,
    ) -> std::result::Result<Factor, Failure> {
        let scaled = match self {
            Self::Incomplete(_) => Equilibrated::<E>::new(matrices, tau, None)?,
            Self::Complete { analysis, perturbation, .. } => {
                analysis.equilibrate(matrices, tau, perturbation)?
            }
        };
        let (inverse, permutations) = match self {
            Self::Incomplete(pattern) => {
                (Inverse::Incomplete(incomplete::factorise(team, &scaled, pattern)?), None)
            }
            Self::Complete { analysis, spare_bytes, .. } => {
                let (factors, permutations) = Ldu::new(team, &scaled, analysis, spare_bytes)?;
                if scaled.test_error(Some(&permutations), |x| factors.solve(team, x, 1))?
                    > MAX_TEST_ERROR
                {
                    return Err(Failure::Singular);
                }
                (Inverse::Complete(factors), Some(permutations))
            }
        };
        let is_definite =
            |sign| scaled.symmetry == Symmetry::Hermitian && inverse.has_pivots_of_sign(sign);
        Ok(Factor {
            definite: is_definite(1.0),
            negative_definite: is_definite(-1.0),
            variables: FactorVariables { permutations, scales: scaled.scales },
            entries: wrap(inverse),
        })
    }
}
