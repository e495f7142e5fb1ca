//! Builds a factor of A + τM, tests it, and solves with it.

use super::analysis::Analysis;
use super::assembly::{Equilibrated, Fill, Matrices, Outline, PURPOSE};
use super::failure::Failure;
use super::incomplete;
use super::multifrontal::Ldu;
use super::pattern::with_little_fill;
use crate::error::{Error, Result, try_filled};
use crate::kernels::{
    Block, Columns, ColumnsMut, Pattern, Symmetry, Team, Triangles, Variables, check_available,
    installed_bytes,
};
use crate::scalar::{Precision, Scalar};
use num_complex::{Complex32, Complex64};
use std::sync::Arc;

/// A complete factor that gets fewer digits of a solution right belongs to a matrix that is singular to
/// working precision.
const SINGULAR: f64 = 1e-3;
/// Scale factors within this ratio of one leave room in single precision for any residual.
const SINGLE_SCALES: f64 = 1e10;

/// How much of the matrix an incomplete factor holds.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
    /// Its diagonal.
    Jacobi,
    /// Its own pattern, made symmetric, and perhaps one level of fill.
    Incomplete,
}

/// K ≈ A + τM.
pub struct Factor {
    /// Whether K is Hermitian and positive definite, and whether −K is.
    pub definite: bool,
    pub negative_definite: bool,
    variables: Variables,
    entries: Entries,
}

enum Entries {
    Real(Inverse<f64>),
    Complex(Inverse<Complex64>),
    SingleReal(Triangles<f32>),
    SingleComplex(Triangles<Complex32>),
}

enum Inverse<E> {
    Incomplete(Triangles<E>),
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
    /// The bytes that a factor of this size holds, and the most while it is built.
    pub fn bytes(matrices: Outline, tau: Complex64, fill: Fill) -> [f64; 2] {
        let scalar = if matrices.complex || tau.im != 0.0 { 16.0 } else { 8.0 };
        let (rows, sides) = (matrices.order as f64, matrices.symmetry(tau).sides().len() as f64);
        let held =
            sides * (scalar * fill.entries + 4.0 * fill.indices) + (2.0 * scalar + 32.0) * rows;
        // A complete factorisation also reads the transpose, unless that is the matrix itself.
        let copies = if fill.stacked > 0.0 { sides } else { 1.0 };
        let assembly =
            copies * (scalar + 4.0) * matrices.entries as f64 + (4.0 * scalar + 56.0) * rows;
        [held, held + sides * scalar * fill.stacked + assembly]
    }

    /// An incomplete factor, or the diagonal alone. Bad pivots do not make it fail. It is kept in
    /// this precision if its scale allows.
    pub fn incomplete(
        team: &Team,
        matrices: Matrices,
        tau: Complex64,
        kind: Kind,
        precision: Precision,
    ) -> std::result::Result<Self, Failure> {
        let pattern = match kind {
            Kind::Jacobi => Pattern::new(try_filled(0, matrices.order() + 1, PURPOSE)?, Vec::new()),
            Kind::Incomplete => with_little_fill(matrices)?,
        };
        let factor = Self::build(team, matrices, tau, Recipe::Within(Arc::new(pattern)))?;
        let moderate = |scale: &f64| (1.0 / SINGLE_SCALES..SINGLE_SCALES).contains(scale);
        let rounds = precision == Precision::Single
            && factor.variables.scales.iter().flatten().all(moderate);
        let entries = match factor.entries {
            Entries::Real(Inverse::Incomplete(triangles)) if rounds => {
                Entries::SingleReal(triangles.rounded()?)
            }
            Entries::Complex(Inverse::Incomplete(triangles)) if rounds => {
                Entries::SingleComplex(triangles.rounded()?)
            }
            entries => entries,
        };
        Ok(Self { entries, ..factor })
    }

    /// A complete factor, which may take `room` bytes while it is built. If τ has been moved off a singular shift,
    /// `nudge` is the relative size of that move.
    pub fn complete(
        team: &Team,
        matrices: Matrices,
        (tau, nudge): (Complex64, f64),
        analysis: &Analysis,
        room: f64,
    ) -> std::result::Result<Self, Failure> {
        let peak = Self::bytes(matrices.outline(), tau, analysis.fill)[1];
        check_available(peak, PURPOSE)?;
        let spare_bytes = room.min(installed_bytes()) - peak;
        Self::build(team, matrices, tau, Recipe::Complete { analysis, nudge, spare_bytes })
    }

    fn build(
        team: &Team,
        matrices: Matrices,
        tau: Complex64,
        recipe: Recipe,
    ) -> std::result::Result<Self, Failure> {
        if matrices.is_complex() || tau.im != 0.0 {
            recipe.follow(team, matrices, tau, Entries::Complex)
        } else {
            recipe.follow(team, matrices, tau, Entries::Real)
        }
    }

    /// The bytes that it holds.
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
            Entries::SingleReal(triangles) => self.solve_in_singles(team, triangles, x, y, scratch),
            Entries::SingleComplex(triangles) if T::COMPLEX => {
                self.solve_in_singles(team, triangles, x, y, scratch)
            }
            _ => unreachable!("a real solver has real matrices and shifts"),
        }
    }

    fn solve_in_singles<T: Scalar, E: Scalar>(
        &self,
        team: &Team,
        triangles: &Triangles<E>,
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

enum Recipe<'a> {
    Within(Arc<Pattern>),
    /// It may take `spare_bytes` beyond those that the analysis has found.
    Complete {
        analysis: &'a Analysis,
        nudge: f64,
        spare_bytes: f64,
    },
}

impl Recipe<'_> {
    fn follow<E: Scalar>(
        self,
        team: &Team,
        matrices: Matrices,
        tau: Complex64,
        wrap: fn(Inverse<E>) -> Entries,
    ) -> std::result::Result<Factor, Failure> {
        let source = match self {
            Self::Within(_) => Equilibrated::<E>::new(matrices, tau, None)?,
            Self::Complete { analysis, nudge, .. } => analysis.equilibrate(matrices, tau, nudge)?,
        };
        let (inverse, places) = match self {
            Self::Within(pattern) => {
                (Inverse::Incomplete(incomplete::factorise(team, &source, pattern)?), None)
            }
            Self::Complete { analysis, spare_bytes, .. } => {
                let (factors, places) = Ldu::new(team, &source, analysis, spare_bytes)?;
                if source.error(Some(&places), |x| factors.solve(team, x, 1))? > SINGULAR {
                    return Err(Failure::Singular);
                }
                (Inverse::Complete(factors), Some(places))
            }
        };
        let is_definite =
            |sign| source.symmetry == Symmetry::Hermitian && inverse.has_pivots_of_sign(sign);
        Ok(Factor {
            definite: is_definite(1.0),
            negative_definite: is_definite(-1.0),
            variables: Variables { places, scales: source.scales },
            entries: wrap(inverse),
        })
    }
}
