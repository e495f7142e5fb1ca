//! The part of a cycle that all methods share: a growing search space, and the systems projected onto it.
//!
//! All vectors here are coordinates in the basis. The search space Z starts as the recycle space U, and is stored with
//! its images AZ and MZ.

use super::basis::Basis;
use super::dense::{argsort, column_norms, from_columns, norm, rounding_level, times_vector};
use super::projected::{ProjectedSystem, ShiftedSystem, Solution};
use super::relaxation::may_relax;
use super::subspace::Subspace;
use crate::error::{Error, Result};
use crate::kernels::{Context, Mat, MatRef, adjoint_times};
use crate::operator::Pencil;
use crate::scalar::Scalar;

/// If the residuals stay collinear, only this many systems per source are tracked at every step.
const TRACKED_PER_SOURCE: usize = 2;
/// A component of a residual below this fraction of the tolerance needs no search direction.
const NEGLIGIBLE_FRACTION: f64 = 0.1;

/// The condition that determines a system's correction Zy from the search space.
#[derive(Clone, Copy, PartialEq)]
pub enum Constraint {
    /// rᵢ ⊥ (A + σᵢM)Z, as in GMRES.
    MinimalResidual,
    /// rᵢ ⊥ Z, as in FOM. If Zᴴ(A + σᵢM)Z is singular, the GMRES correction is used instead.
    Galerkin,
    /// Like `Galerkin`, but a system takes the GMRES correction as soon as that meets its tolerance.
    GalerkinUntilConverged,
}

/// The input of a cycle.
pub struct CycleInput<'a, T> {
    pub context: &'a Context<'a>,
    pub pencil: &'a Pencil<'a, T>,
    pub basis: &'a mut Basis<T>,
    /// The search space, which is U on entry and [U, W] on return.
    pub search: &'a mut Subspace<T>,
    pub systems: &'a [ShiftedSystem<T>],
    /// The residuals R, with one column per system. If a residual basis F is given, these are instead the coefficients
    /// C of R = FC.
    pub residuals: MatRef<'a, T>,
    pub residual_basis: Option<MatRef<'a, T>>,
    /// The maximum number of block steps.
    pub steps: usize,
    /// The maximum number of directions per step.
    pub width: usize,
    /// The maximum number of directions in the whole cycle.
    pub directions: usize,
    /// Whether this is the last cycle, which ends with the minimal residuals regardless of the constraint.
    pub last: bool,
    /// Whether the basis of a complex solver is real and must stay real.
    pub real: bool,
    /// The matvec count at the start of the iteration, if its last steps may run in single precision.
    pub matvecs_at_start: Option<u64>,
    /// Whether to end the cycle as soon as single precision would suffice, so that the images of Z stay exact.
    pub ends_before_relaxing: bool,
}

/// The result of a cycle, with one column or entry per system.
pub struct CycleOutput<T> {
    /// The y of each correction Zy.
    pub weights: Mat<T>,
    /// The new residuals. If the input had a residual basis, these are coefficients in a new one, which spans all
    /// residuals that are orthogonal to Z.
    pub residuals: Mat<T>,
    pub residual_basis: Option<Mat<T>>,
    /// The indices of the systems that took the minimal residual, which is not in the span of the residual basis.
    pub non_galerkin: Vec<usize>,
    /// The norms of the residuals.
    pub norms: Vec<f64>,
    /// The mean logarithm of the singular values of each (A + σM)Z. It is smallest for the hardest shift.
    pub log_volumes: Vec<f64>,
    /// An estimate of the smallest singular value of each (A + σM)Z, relative to the norm of the pencil.
    pub least_singular_values: Vec<f64>,
    /// The last block step's contribution to each minimal-residual correction, as weights on Z.
    pub last_steps: Mat<T>,
    /// A failure that ended the cycle early. The other fields are valid even then.
    pub failure: Option<Error>,
    /// Whether the last step of the cycle used the single-precision operator.
    pub was_relaxed: bool,
}

/// A cycle in progress.
pub struct Cycle<'a, T> {
    pub input: CycleInput<'a, T>,
    constraint: Constraint,
    /// The tracked systems, whose QR factors are updated at every step.
    tracked: Vec<Option<Box<ProjectedSystem<T>>>>,
    /// Where the last block step's directions start in Z.
    last_block: usize,
    /// The result, if every system has converged before the last step.
    converged: Option<CycleOutput<T>>,
    failure: Option<Error>,
}

impl<T: Scalar> CycleInput<'_, T> {
    /// For each residual, the norm below which a component is negligible.
    pub fn residual_floors(&self) -> Vec<f64> {
        let floor = |(system, norm): (&ShiftedSystem<T>, f64)| {
            f64::max(NEGLIGIBLE_FRACTION * system.tolerance, rounding_level::<T>(norm))
        };
        self.systems.iter().zip(column_norms(self.residuals)).map(floor).collect()
    }

    fn project(&self, index: usize) -> Box<ProjectedSystem<T>> {
        let given = self.residuals.col(index);
        let residual =
            self.residual_basis.map(|residual_basis| times_vector(residual_basis, given));
        Box::new(ProjectedSystem::new(self.systems[index], residual.as_deref().unwrap_or(given)))
    }
}

impl<'a, T: Scalar> Cycle<'a, T> {
    pub fn new(input: CycleInput<'a, T>, constraint: Constraint) -> Self {
        let (last_block, norms) = (input.search.dim(), column_norms(input.residuals));
        let (tracked, converged) = (input.systems.iter().map(|_| None).collect(), None);
        let mut cycle = Self { input, constraint, tracked, last_block, converged, failure: None };
        cycle.choose_tracked(&norms);
        cycle
    }

    /// The number of directions that the next block step may add. Returns `None` if the cycle is over: every system has
    /// converged, a limit is reached, or a callback has failed.
    pub fn next_step(&mut self) -> Option<usize> {
        if self.failure.is_some() || self.input.steps == 0 {
            return None;
        }
        self.input.steps -= 1;
        if !self.update_tracked() {
            let output = self.solve();
            let mut pairs = self.input.systems.iter().zip(&output.norms);
            if pairs.all(|(system, &norm)| norm <= system.tolerance) {
                self.converged = Some(output);
                return None;
            }
            self.choose_tracked(&output.norms);
            self.update_tracked();
        }
        let has_grown = self.input.search.dim() > self.last_block;
        if self.relax() && self.input.ends_before_relaxing && has_grown {
            return None;
        }
        Some(self.input.width.min(self.input.directions))
            .filter(|&max_directions| max_directions > 0)
    }

    /// Z ← [Z, directions], at the cost of one matvec per direction.
    pub fn extend(&mut self, directions: &Mat<T>) {
        if directions.ncols() > 0 {
            let CycleInput { context, pencil, basis, search, .. } = &mut self.input;
            self.last_block = search.dim();
            let outcome = search.extend(context, basis, pencil, directions.as_ref());
            self.input.directions -= directions.ncols();
            self.record_failure(outcome);
        }
    }

    /// Returns the value of `outcome`, or records its error and returns `None`. An error ends the cycle.
    pub fn record_failure<R>(&mut self, outcome: Result<R>) -> Option<R> {
        outcome.map_err(|failure| self.failure = Some(failure)).ok()
    }

    /// The tracked systems that have not met their tolerance, worst first.
    pub fn unconverged(&self) -> Vec<&ProjectedSystem<T>> {
        let mut open: Vec<_> = self.tracked.iter().flatten().map(Box::as_ref).collect();
        open.retain(|projected| !projected.has_converged());
        let order =
            argsort(open.iter().map(|it| -it.minimal_residual_norm() / it.system.tolerance));
        order.into_iter().map(|index| open[index]).collect()
    }

    /// Ends the cycle, and returns every system's correction from the current search space.
    pub fn corrections(mut self) -> CycleOutput<T> {
        let was_relaxed = self.input.context.is_relaxed.replace(false);
        let output = self.converged.take().unwrap_or_else(|| self.solve());
        CycleOutput { failure: self.failure, was_relaxed, ..output }
    }

    /// Switches to the single-precision operator if the residuals are small enough, and returns whether they are.
    fn relax(&self) -> bool {
        let CycleInput { context, matvecs_at_start: Some(start), width, .. } = self.input else {
            return false;
        };
        let matvecs = (context.counts().matvecs - start) as f64 / width as f64;
        let is_ready = |it: &&ProjectedSystem<T>| {
            may_relax(it.minimal_residual_norm(), it.system.tolerance, matvecs)
        };
        context.is_relaxed.set(self.unconverged().iter().all(is_ready));
        context.is_relaxed.get()
    }

    /// Tracks every system under the minimal-residual constraint. The other constraints may have thousands of systems,
    /// so only the worst of each source are tracked.
    fn choose_tracked(&mut self, norms: &[f64]) {
        let systems = self.input.systems;
        let excess = |index: usize| norms[index] / systems[index].tolerance;
        let order = argsort((0..systems.len()).map(|index| -excess(index)));
        let mut sources = Vec::new();
        for index in order {
            let (source, kept) = (systems[index].source, self.tracked[index].take());
            let taken = sources.iter().filter(|&&other| other == source).count();
            if self.constraint == Constraint::MinimalResidual || taken < TRACKED_PER_SOURCE {
                sources.push(source);
                self.tracked[index] = kept.or_else(|| Some(self.input.project(index)));
            }
        }
    }

    /// Updates the tracked systems, and returns whether any of them has not met its tolerance.
    fn update_tracked(&mut self) -> bool {
        let mut open = false;
        for projected in self.tracked.iter_mut().flatten().filter(|it| !it.has_converged()) {
            projected.update(self.input.search);
            open |= !projected.has_converged();
        }
        open
    }

    fn solve(&mut self) -> CycleOutput<T> {
        let (search, count) = (&*self.input.search, self.tracked.len());
        let is_minimal = self.constraint == Constraint::MinimalResidual;
        // Every Galerkin residual lies in the part of the basis that is orthogonal to Z.
        let complement = if is_minimal { Mat::default() } else { search.complement() };
        let residual_basis = self.input.residual_basis.map(|_| complement.as_ref());
        let mut output = CycleOutput {
            weights: Mat::zeros(search.dim(), count),
            residuals: Mat::zeros(
                residual_basis.map_or(search.rows(), |residual_basis| residual_basis.ncols()),
                count,
            ),
            residual_basis: residual_basis.map(|residual_basis| residual_basis.to_mat()),
            non_galerkin: Vec::new(),
            norms: Vec::new(),
            log_volumes: Vec::new(),
            least_singular_values: Vec::new(),
            last_steps: Mat::zeros(search.dim(), if is_minimal { count } else { 0 }),
            failure: None,
            was_relaxed: false,
        };
        for (index, tracked) in self.tracked.iter_mut().enumerate() {
            let mut untracked = self.input.project(index);
            let projected = tracked.as_mut().unwrap_or(&mut untracked);
            projected.update(search);
            let is_done =
                self.constraint == Constraint::GalerkinUntilConverged && projected.has_converged();
            let is_galerkin = !(is_minimal || is_done || self.input.last);
            let galerkin =
                is_galerkin.then(|| projected.galerkin(search, complement.as_ref())).flatten();
            output
                .non_galerkin
                .extend(residual_basis.filter(|_| galerkin.is_none()).map(|_| index));
            let Solution { y, residual } =
                galerkin.unwrap_or_else(|| projected.minimal_residual(search));
            let put = |matrix: &mut Mat<T>, values: &[T]| {
                matrix.col_mut(index)[..values.len()].copy_from_slice(values)
            };
            let coefficients =
                residual_basis.map(|it| adjoint_times(it, from_columns(it.nrows(), &[&residual])));
            put(&mut output.weights, &y);
            let stored = coefficients.as_ref().map_or(&residual[..], |it| it.col(0));
            put(&mut output.residuals, stored);
            if is_minimal {
                put(&mut output.last_steps, &projected.last_step(self.last_block));
            }
            output.norms.push(norm(&residual));
            output.log_volumes.push(projected.log_volume());
            output.least_singular_values.push(projected.least_singular_value(search));
        }
        output
    }
}
