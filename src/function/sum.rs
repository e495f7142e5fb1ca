//! Applies one sum over poles, and bounds the error that the solves leave in it.
//!
//! A residual rᵢ causes the error (A + σᵢM)⁻¹rᵢ in xᵢ. With the distance dᵢ from −σᵢ to the spectrum, and the smallest
//! eigenvalue μ of M,
//!
//! ```text
//! ‖Σ wᵢ(A + σᵢM)⁻¹rᵢ‖_M ≤ Σ gᵢ‖rᵢ‖,    gᵢ = |wᵢ|/(dᵢ√μ).
//! ```
//!
//! This bound is far too high for a residual that consists of rounding errors, since little of such a residual lies
//! along the worst eigenvector. If the solves stagnate before the bound is met, the errors are measured instead, by
//! solving for them.

use super::approximation::RestrictedFunction;
use super::call_state::CountedBlock;
use super::mass::mass_norms;
use super::shifted_solver::{ShiftedSolver, SolveOutcome, check_budget};
use crate::error::{Error, Result};
use crate::kernels::{Columns, ColumnsMut, norms, scale_add};
use crate::problem::{Request, Wanted, scale_of};
use crate::rational::{PartialFractions, Pole};
use crate::scalar::Scalar;
use crate::solver::BoundsCheck;

/// The fraction of the allowed error that is divided in favour of the slowest systems. The rest is divided so that it
/// allows all systems the same residual.
const SLOWEST_FRACTION: f64 = 0.8;
/// The maximum number of poles whose errors are measured at once.
const MEASURED_AT_ONCE: usize = 12;
/// The rounding errors in a computed residual are as large as the residual, so a measured error is multiplied by this.
const SAFETY_FACTOR: f64 = 2.0;

/// The shifted systems of a sum. In the complex copy of a real solver, one system represents each conjugate pair.
pub struct Sum<T> {
    shifts: Vec<T>,
    weights: Vec<T>,
    /// The factors gᵢ, and the fraction of the allowed error that each system gets.
    amplifications: Vec<f64>,
    error_fractions: Vec<f64>,
}

/// The accuracy that a sum must reach, and how its progress is monitored.
pub struct SumTarget<'a> {
    /// The allowed error.
    pub error: f64,
    /// Whether the error is measured instead of bounded.
    pub measures: bool,
    pub bounds_check: Option<&'a mut BoundsCheck>,
    /// A callback that receives the index of a source and a bound on its error during the solves.
    pub observe: &'a dyn Fn(usize, f64),
}

/// The error of each source, and the reason why some system has not met its tolerance.
pub struct SumErrors {
    pub errors: Vec<f64>,
    pub failure: Option<Error>,
}

impl<T: Scalar> Sum<T> {
    /// Sets up one system per pole. A complex pole also gets its conjugate, unless only the real part of the sum is
    /// wanted.
    pub fn new(
        fractions: &PartialFractions,
        restricted: &RestrictedFunction,
        mass_root: f64,
        wants_real_part: bool,
    ) -> Self {
        let pair = |&Pole { shift, weight }: &Pole| match wants_real_part || shift.im == 0.0 {
            true => vec![Pole { shift, weight }],
            false => vec![
                Pole { shift, weight: 0.5 * weight },
                Pole { shift: shift.conj(), weight: 0.5 * weight.conj() },
            ],
        };
        let poles: Vec<Pole> = fractions.poles.iter().flat_map(pair).collect();
        let distances: Vec<f64> = poles.iter().map(|pole| restricted.distance(pole)).collect();
        let amplification = |(pole, distance): (&Pole, &f64)| {
            libm::hypot(pole.weight.re, pole.weight.im) / distance / mass_root
        };
        let amplifications: Vec<f64> = poles.iter().zip(&distances).map(amplification).collect();
        // The nearer a pole is to the spectrum, the slower its system converges.
        let nearest = distances.iter().copied().fold(f64::INFINITY, f64::min);
        let slowness: f64 = distances.iter().map(|distance| nearest / distance).sum();
        let total = scale_of(amplifications.iter().sum());
        let fraction = |(distance, amplification): (&f64, &f64)| {
            SLOWEST_FRACTION * nearest / distance / slowness
                + (1.0 - SLOWEST_FRACTION) * amplification / total
        };
        Self {
            shifts: poles.iter().map(|pole| T::from_complex(pole.shift)).collect(),
            weights: poles.iter().map(|pole| T::from_complex(pole.weight)).collect(),
            error_fractions: distances.iter().zip(&amplifications).map(fraction).collect(),
            amplifications,
        }
    }

    /// The tolerance for a system with a right-hand side of this norm. It is no lower than rounding allows.
    fn tolerance(&self, solver: &ShiftedSolver<T>, at: usize, error: f64, norm: f64) -> f64 {
        let tolerance = error * self.error_fractions[at] / scale_of(self.amplifications[at] * norm);
        tolerance.clamp(2.0 * solver.description.precision.epsilon(), 1.0)
    }

    /// Sets each column of y to Σ wᵢ(A + σᵢM)⁻¹b.
    pub fn apply(
        &self,
        solver: &mut ShiftedSolver<T>,
        b: Columns<T>,
        mut y: ColumnsMut<T>,
        target: SumTarget,
    ) -> Result<SumErrors> {
        let (count, sizes) = (self.shifts.len(), norms(solver.state.context, b)?);
        if target.measures || count == 0 {
            y.set_zero();
            let mut applied = SumErrors { errors: Vec::new(), failure: None };
            for (at, &size) in sizes.iter().enumerate() {
                applied.errors.push(self.measure(
                    solver,
                    (b.part(at, 1), size),
                    y.part_mut(at, 1),
                    target.error,
                )?);
            }
            return Ok(applied);
        }
        let largest = sizes.iter().copied().fold(0.0, f64::max);
        // A tolerance below one keeps every shift in the solve, whose Ritz values can then confirm the bounds.
        let tolerances = (0..count)
            .map(|at| self.tolerance(solver, at, target.error, largest).min(0.5))
            .collect();
        let bound = |norms: &[f64]| {
            norms
                .iter()
                .zip(&self.amplifications)
                .map(|(norm, amplification)| norm * amplification)
                .sum::<f64>()
        };
        let observe = |norms: &[f64]| {
            norms.chunks(count).enumerate().for_each(|(at, own)| (target.observe)(at, bound(own)))
        };
        let request =
            Request { b, wanted: Wanted::Sums(Columns::new(&self.weights, count, 1)?), result: y };
        let SolveOutcome { residuals, failure } = solver.solve(
            (self.shifts.clone(), tolerances),
            request,
            target.bounds_check,
            &observe,
        )?;
        let errors =
            residuals.chunks(count).zip(sizes).map(|(own, size)| size * bound(own)).collect();
        Ok(SumErrors { errors, failure })
    }

    /// Adds the sum for one source of this norm to y, and returns its measured error.
    fn measure(
        &self,
        solver: &mut ShiftedSolver<T>,
        (b, size): (Columns<T>, f64),
        mut y: ColumnsMut<T>,
        allowed: f64,
    ) -> Result<f64> {
        let context = solver.state.context;
        let most = (solver.spare_columns() / 3).clamp(1, MEASURED_AT_ONCE);
        let (indices, mut error) = (Vec::from_iter(0..self.shifts.len()), 0.0);
        for indices in indices.chunks(most) {
            let count = indices.len();
            let mut vectors: CountedBlock<T> = solver.vectors(2 * count + 2)?;
            let (mut x, rest) = vectors.view_mut().split(count);
            let (mut r, mut spare) = rest.split(count);
            let shifts: Vec<T> = indices.iter().map(|&at| self.shifts[at]).collect();
            let solve =
                |solver: &mut ShiftedSolver<T>, b: Columns<T>, x: ColumnsMut<T>, sizes: &[f64]| {
                    // A quarter of the allowed error is reserved for the residuals of the error equations.
                    let tolerance = |(&at, &size): (&usize, &f64)| {
                        self.tolerance(solver, at, 0.25 * allowed, size)
                    };
                    let tolerances = indices.iter().zip(sizes).map(tolerance).collect();
                    let request = Request {
                        b: b.part(0, b.count()),
                        wanted: Wanted::Solutions { paired: true },
                        result: x.into_part(0, count),
                    };
                    match solver.solve((shifts.clone(), tolerances), request, None, &|_| {})? {
                        SolveOutcome { failure: None | Some(Error::Stagnated(_)), residuals } => {
                            Ok(residuals)
                        }
                        SolveOutcome { failure: Some(failure), .. } => Err(failure),
                    }
                };
            solve(solver, b, x.view_mut(), &vec![size; count])?;
            check_budget(&solver.budget(), count)?;
            let operators = solver.operators()?;
            for (column, &at) in indices.iter().enumerate() {
                let (x, mut r) = (x.part(column, 1), r.part_mut(column, 1));
                operators.pencil().apply(
                    context,
                    |_| self.shifts[at],
                    x,
                    [r.view_mut(), spare.view_mut()],
                )?;
                scale_add(context, b, r, &|_| (T::ONE, -T::ONE));
                scale_add(context, x, y.view_mut(), &|_| (self.weights[at], T::ONE));
            }
            drop(operators);
            let sizes = norms(context, r.view())?;
            let relative_residuals = solve(solver, r.view(), x.view_mut(), &sizes)?;
            r.part_mut(0, 1).set_zero();
            for (column, &at) in indices.iter().enumerate() {
                error += self.amplifications[at] * relative_residuals[column] * sizes[column];
                scale_add(context, x.part(column, 1), r.part_mut(0, 1), &|_| {
                    (self.weights[at], T::ONE)
                });
            }
            // The errors may cancel by chance in their sum, so the root of the sum of their squares is used if it is
            // larger.
            let operators = solver.operators()?;
            let together =
                mass_norms(context, operators.pencil().mass, r.part(0, 1), spare.view_mut())?[0];
            let each = mass_norms(context, operators.pencil().mass, x.view(), spare)?;
            let weighted =
                indices.iter().zip(each).map(|(&at, own)| self.weights[at].modulus() * own);
            error += SAFETY_FACTOR * weighted.fold(0.0, libm::hypot).max(together);
        }
        Ok(error)
    }
}
