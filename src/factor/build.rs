//! Builds a factor of A + τM, tests it, and solves with it.

use super::analysis::{Analysis, filled_pattern};
use super::assembly::{Equilibrated, Fill, Matrices, Outline, PURPOSE};
use super::elimination::{eliminate, spread};
use super::graph::with_little_fill;
use super::pivoted::Pivoted;
use super::supernodal;
use crate::error::{Error, Result, try_filled};
use crate::kernels::{
    Block, Columns, ColumnsMut, Context, Pattern, Symmetry, Triangles, Variables, with_ample_stack,
};
use crate::scalar::{Precision, Scalar};
use crate::sparse::size;
use num_complex::{Complex32, Complex64};
use std::sync::Arc;

/// A smaller pivot of an equilibrated matrix is rounding error.
const LEAST_PIVOT: f64 = 1e-15;
/// A complete factor with a larger backward error needs pivoting.
const UNSTABLE: f64 = 1e-11;
/// Where pivoting would be dear, refinement makes up for a backward error of this size.
const REFINABLE: f64 = 1e-5;
/// One that gets fewer digits of a solution right belongs to a matrix that is singular to working precision.
const SINGULAR: f64 = 1e-3;
/// An incomplete factor is unstable if it has a smaller pivot, or magnifies an error more than the second.
const INCOMPLETE_LIMITS: [f64; 2] = [1e-7, 1e4];
/// Its diagonal is then raised (Manteuffel, 1980): at first by this, and then four times as much each try.
const FIRST_RAISE: f64 = 1e-3;
/// From this many multiplications for each entry of a Hermitian factor, faer's matrix products are faster.
const SUPERNODAL_WORK: f64 = 150.0;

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

/// Why there is no factor.
#[derive(Debug)]
pub enum Failure {
    /// The diagonal gives no stable pivots.
    NeedsPivoting,
    /// The matrix is singular to working precision.
    Singular,
    /// Memory has run out, or an entry has overflowed.
    Refused(Error),
}

impl From<Error> for Failure {
    fn from(fault: Error) -> Self {
        Self::Refused(fault)
    }
}

/// K ≈ A + τM.
pub struct Factor {
    /// Whether K is Hermitian and positive definite.
    pub definite: bool,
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
    Triangles(Triangles<E>),
    Pivoted(Box<Pivoted<E>>),
}

impl<E: Scalar> Inverse<E> {
    /// Of factors whose pivots are still to be inverted.
    fn of(mut triangles: Triangles<E>) -> Self {
        triangles.pivots.iter_mut().for_each(|pivot| *pivot = E::ONE.over(*pivot));
        Self::Triangles(triangles)
    }

    fn solve(&self, context: &Context, packed: &mut [E], width: usize) -> Result<()> {
        match self {
            Self::Triangles(triangles) => triangles.solve(context, packed, width),
            Self::Pivoted(pivoted) => with_ample_stack(|| pivoted.solve(packed, width))?,
        }
        Ok(())
    }
}

impl Factor {
    /// The bytes that a factor of this size holds, and the most while it is built.
    pub fn bytes(matrices: Outline, tau: Complex64, fill: Fill) -> [f64; 2] {
        let scalar = if matrices.complex || tau.im != 0.0 { 16.0 } else { 8.0 };
        let (rows, general) = (matrices.order as f64, matrices.symmetry(tau) == Symmetry::General);
        let an_entry = match (fill.pivoted, general) {
            (true, _) => 2.0 * (scalar + 4.0),
            (false, true) => 2.0 * scalar + 4.0,
            (false, false) => scalar + 4.0,
        };
        let held = an_entry * fill.entries + (scalar + 32.0) * rows;
        // faer's vectors grow by doubling, and its supernodes are copied.
        let passing = if fill.pivoted || is_supernodal(matrices.symmetry(tau), fill) {
            1.25 * held
        } else {
            0.0
        };
        [
            held,
            held + passing
                + (scalar + 12.0) * matrices.entries as f64
                + (4.0 * scalar + 56.0) * rows,
        ]
    }

    /// An incomplete factor, or the diagonal alone. Bad pivots do not make it fail. It is kept in
    /// this precision if its scale allows.
    pub fn incomplete(
        context: &Context,
        matrices: Matrices,
        tau: Complex64,
        kind: Kind,
        precision: Precision,
    ) -> std::result::Result<Self, Failure> {
        let pattern = match kind {
            Kind::Jacobi => Pattern::new(try_filled(0, matrices.order() + 1, PURPOSE)?, Vec::new()),
            Kind::Incomplete => with_little_fill(matrices)?,
        };
        let factor = Self::build(context, matrices, tau, Recipe::Within(Arc::new(pattern)))?;
        let moderate = |scale: &f64| (1.0 / SINGLE_SCALES..SINGLE_SCALES).contains(scale);
        let rounds = precision == Precision::Single
            && factor.variables.scales.iter().flatten().all(moderate);
        let entries = match factor.entries {
            Entries::Real(Inverse::Triangles(triangles)) if rounds => {
                Entries::SingleReal(triangles.rounded()?)
            }
            Entries::Complex(Inverse::Triangles(triangles)) if rounds => {
                Entries::SingleComplex(triangles.rounded()?)
            }
            entries => entries,
        };
        Ok(Self { entries, ..factor })
    }

    /// A complete factor. If it is to `avoid_pivoting`, it may be less accurate.
    pub fn complete(
        context: &Context,
        matrices: Matrices,
        tau: Complex64,
        analysis: &Analysis,
        avoid_pivoting: bool,
    ) -> std::result::Result<Self, Failure> {
        let unstable = if avoid_pivoting { REFINABLE } else { UNSTABLE };
        with_ample_stack(|| {
            Self::build(context, matrices, tau, Recipe::Complete(analysis, unstable))
        })
    }

    fn build(
        context: &Context,
        matrices: Matrices,
        tau: Complex64,
        recipe: Recipe,
    ) -> std::result::Result<Self, Failure> {
        if matrices.is_complex() || tau.im != 0.0 {
            recipe.follow(context, matrices, tau, Entries::Complex)
        } else {
            recipe.follow(context, matrices, tau, Entries::Real)
        }
    }

    /// The bytes that it holds, unless faer does and only [`Self::bytes`] can tell.
    pub fn held_bytes(&self) -> Option<u64> {
        fn bytes<E>(Triangles { pattern, upper, lower, pivots, .. }: &Triangles<E>) -> u64 {
            let values = (upper.len() + lower.len() + pivots.len()) * size_of::<E>();
            (values + size_of_val(pattern.indices()) + 32 * pivots.len()) as u64
        }
        match &self.entries {
            Entries::Real(Inverse::Triangles(triangles)) => Some(bytes(triangles)),
            Entries::Complex(Inverse::Triangles(triangles)) => Some(bytes(triangles)),
            Entries::SingleReal(triangles) => Some(bytes(triangles)),
            Entries::SingleComplex(triangles) => Some(bytes(triangles)),
            _ => None,
        }
    }

    /// y ← K⁻¹x. A complex factor needs complex columns.
    pub fn solve<T: Scalar>(
        &self,
        context: &Context,
        x: Columns<T>,
        y: ColumnsMut<T>,
        scratch: &mut Block<T>,
    ) -> Result<()> {
        let variables = &self.variables;
        match &self.entries {
            Entries::Real(inverse) => {
                variables.with_packed::<T, T, _, _>(x, y, scratch, |packed, width| {
                    inverse.solve(context, packed, width)
                })
            }
            Entries::Complex(inverse) if T::COMPLEX => {
                variables.with_packed::<T, T, _, _>(x, y, scratch, |packed, width| {
                    inverse.solve(context, packed, width)
                })
            }
            Entries::SingleReal(triangles) => {
                self.solve_in_singles(context, triangles, x, y, scratch)
            }
            Entries::SingleComplex(triangles) if T::COMPLEX => {
                self.solve_in_singles(context, triangles, x, y, scratch)
            }
            _ => unreachable!("a real solver has real matrices and shifts"),
        }
    }

    fn solve_in_singles<T: Scalar, E: Scalar>(
        &self,
        context: &Context,
        triangles: &Triangles<E>,
        x: Columns<T>,
        y: ColumnsMut<T>,
        scratch: &mut Block<T>,
    ) -> Result<()> {
        self.variables.with_packed::<T, T::Single, E, Error>(x, y, scratch, |packed, width| {
            triangles.solve(context, packed, width);
            Ok(())
        })
    }
}

/// Whether a complete factor is computed in dense blocks.
fn is_supernodal(symmetry: Symmetry, fill: Fill) -> bool {
    symmetry == Symmetry::Hermitian && fill.updates > SUPERNODAL_WORK * fill.entries
}

enum Recipe<'a> {
    Within(Arc<Pattern>),
    /// With the backward error that calls for pivoting.
    Complete(&'a Analysis, f64),
}

impl Recipe<'_> {
    fn follow<E: Scalar>(
        self,
        context: &Context,
        matrices: Matrices,
        tau: Complex64,
        wrap: fn(Inverse<E>) -> Entries,
    ) -> std::result::Result<Factor, Failure> {
        let source = Equilibrated::<E>::new(matrices, tau)?;
        let (inverse, places) = match self {
            Self::Within(pattern) => (incomplete(context, &source, &pattern)?, None),
            Self::Complete(analysis, unstable) => {
                complete(context, matrices, &source, analysis, unstable)?
            }
        };
        let definite = source.symmetry == Symmetry::Hermitian
            && matches!(&inverse, Inverse::Triangles(triangles) if triangles.pivots.iter().all(|pivot| pivot.re() > 0.0));
        Ok(Factor {
            definite,
            variables: Variables { places, scales: source.scales },
            entries: wrap(inverse),
        })
    }
}

/// The diagonal is raised until the factor is stable, as it is at the latest once that dominates.
fn incomplete<E: Scalar>(
    context: &Context,
    source: &Equilibrated<E>,
    pattern: &Arc<Pattern>,
) -> std::result::Result<Inverse<E>, Failure> {
    let raises = std::iter::successors(Some(FIRST_RAISE), |raise| Some(4.0 * raise));
    for raise in
        std::iter::once(0.0).chain(raises.take_while(|&raise| raise < 1e3 * pattern.order() as f64))
    {
        let mut triangles = spread(source, pattern.clone(), None)?;
        for pivot in &mut triangles.pivots {
            *pivot = match pivot.modulus() {
                // The row's other entries are of size one.
                size if size < INCOMPLETE_LIMITS[0] => E::from_real(1.0 + raise),
                size => pivot.times(1.0 + raise / size),
            };
        }
        let positive = source.symmetry == Symmetry::Hermitian
            && triangles.pivots.iter().all(|pivot| pivot.re() > 0.0);
        if eliminate(&mut triangles, &|pivot| {
            (if positive { pivot.re() } else { size(pivot) }) >= INCOMPLETE_LIMITS[0]
        })? {
            let inverse = Inverse::of(triangles);
            if source.errors(None, |x| inverse.solve(context, x, 1))?[0] <= INCOMPLETE_LIMITS[1] {
                return Ok(inverse);
            }
        }
    }
    Err(Failure::Singular)
}

type Placed<E> = (Inverse<E>, Option<Arc<Vec<u32>>>);

fn complete<E: Scalar>(
    context: &Context,
    matrices: Matrices,
    source: &Equilibrated<E>,
    analysis: &Analysis,
    unstable: f64,
) -> std::result::Result<Placed<E>, Failure> {
    let (inverse, places) = match analysis {
        Analysis::Pivoted(ordering) => {
            (Inverse::Pivoted(Box::new(Pivoted::new(ordering, &source.matrix)?)), None)
        }
        Analysis::Diagonal { places, fill, pattern } => {
            let mut triangles =
                spread(source, filled_pattern(matrices, places, pattern)?, Some(places))?;
            let whole_diagonal = triangles.pivots.iter().all(|&pivot| size(pivot) >= LEAST_PIVOT);
            let finished = if is_supernodal(source.symmetry, *fill) {
                supernodal::eliminate(&mut triangles)?
            } else {
                eliminate(&mut triangles, &|pivot| size(pivot) >= LEAST_PIVOT)?
            };
            if !finished {
                // A whole pivot seldom cancels by chance, unless entries have grown out of bounds.
                let bounded = triangles
                    .pivots
                    .iter()
                    .chain(&triangles.upper)
                    .chain(&triangles.lower)
                    .all(|&entry| entry.finite() && size(entry) <= 1.0 / UNSTABLE);
                return Err(if whole_diagonal && bounded {
                    Failure::Singular
                } else {
                    Failure::NeedsPivoting
                });
            }
            (Inverse::of(triangles), Some(places.clone()))
        }
    };
    match source.errors(places.as_deref().map(Vec::as_slice), |x| inverse.solve(context, x, 1))? {
        [_, backward] if backward > unstable && places.is_some() => Err(Failure::NeedsPivoting),
        [forward, _] if forward > SINGULAR => Err(Failure::Singular),
        _ => Ok((inverse, places)),
    }
}
