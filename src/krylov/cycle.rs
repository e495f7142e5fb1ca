//! What every cycle has in common: a search space that grows, and the systems projected on it.
//!
//! All vectors here are coordinates in the basis. The search space Z starts as the recycle space U,
//! and carries its images AZ and MZ with it.

use super::basis::Basis;
use super::dense::{ascending, column_norms, from_columns, norm, rounding_level, times_vector};
use super::projected::{ProjectedSystem, ShiftedSystem, Solution};
use super::relaxation::may_relax;
use super::subspace::Subspace;
use crate::error::{Error, Result};
use crate::kernels::{Context, adjoint_times, column};
use crate::operator::Pencil;
use crate::scalar::Scalar;
use faer::{Mat, MatRef};

/// Where residuals stay collinear, this many systems of each source are followed step by step.
const FOLLOWED_PER_SOURCE: usize = 2;
/// A part of a residual below this share of its tolerance needs no direction of its own.
const SUB_TOLERANCE: f64 = 0.1;

/// The condition that picks a system's correction Zy from the search space.
#[derive(Clone, Copy, PartialEq)]
pub enum Constraint {
    /// rᵢ ⊥ (A + σᵢM)Z, as in GMRES.
    MinimalResidual,
    /// rᵢ ⊥ Z, as in FOM. Where Zᴴ(A + σᵢM)Z is singular, GMRES's correction stands in.
    Galerkin,
    /// The same, but a system finishes by GMRES's step, as soon as its least residual is small enough.
    GalerkinUntilConverged,
}

/// What a cycle is given.
pub struct CycleInput<'a, T> {
    pub context: &'a Context<'a>,
    pub pencil: &'a Pencil<'a, T>,
    pub basis: &'a mut Basis<T>,
    /// U on entry, and [U, W] on return.
    pub search: &'a mut Subspace<T>,
    pub systems: &'a [ShiftedSystem<T>],
    /// R, with a column for each system. With a frame F, they are the coefficients C of R = FC.
    pub residuals: MatRef<'a, T>,
    pub frame: Option<MatRef<'a, T>>,
    /// The most block steps.
    pub steps: usize,
    /// The most directions in one step.
    pub width: usize,
    /// The most directions in all.
    pub directions: usize,
    /// Whether to end on the minimal residuals whatever the constraint, since no cycle will follow.
    pub last: bool,
    /// Whether the basis is real in a complex solver, and is to stay so.
    pub real: bool,
    /// The count of matvecs when the iteration began, if its last steps may relax the precision.
    pub relaxes_since: Option<u64>,
    /// Whether the cycle ends as soon as it could relax the precision, so that the images of Z stay exact.
    pub ends_to_relax: bool,
}

/// What a cycle achieved, with a column or an entry for each system.
pub struct CycleOutput<T> {
    /// The y of each correction Zy.
    pub weights: Mat<T>,
    /// The residuals that they leave. If the input had a frame, these are coefficients in a new one, which
    /// holds all residuals that are orthogonal to Z.
    pub residuals: Mat<T>,
    pub frame: Option<Mat<T>>,
    /// The places of the residuals that the frame does not hold, since they are minimal ones.
    pub strays: Vec<usize>,
    /// The norms of the residuals.
    pub norms: Vec<f64>,
    /// The mean logarithm of the singular values of each (A + σM)Z, which is least for the hardest shift.
    pub log_volumes: Vec<f64>,
    /// The least gain of each system's matrix on the search space.
    pub gains: Vec<f64>,
    /// The last block step's share of each minimal-residual correction, as weights on Z.
    pub last_steps: Mat<T>,
    /// A failure that cut the cycle short. The other fields are valid even then.
    pub fault: Option<Error>,
    /// Whether the cycle ended on the single-precision operator.
    pub was_relaxed: bool,
}

/// A cycle under way.
pub struct Cycle<'a, T> {
    pub input: CycleInput<'a, T>,
    constraint: Constraint,
    /// The systems whose QR factors are kept from step to step.
    followed: Vec<Option<Box<ProjectedSystem<T>>>>,
    /// Where the last block step's directions start in Z.
    last_block: usize,
    /// The result, if every system has converged before the last step.
    converged: Option<CycleOutput<T>>,
    fault: Option<Error>,
}

impl<T: Scalar> CycleInput<'_, T> {
    /// For each residual, the size below which a part of it does not matter.
    pub fn residual_floors(&self) -> Vec<f64> {
        let floor = |(system, norm): (&ShiftedSystem<T>, f64)| {
            f64::max(SUB_TOLERANCE * system.tolerance, rounding_level::<T>(norm))
        };
        self.systems.iter().zip(column_norms(self.residuals)).map(floor).collect()
    }

    fn project(&self, index: usize) -> Box<ProjectedSystem<T>> {
        let given = column(self.residuals, index);
        let residual = self.frame.map(|frame| times_vector(frame, given));
        Box::new(ProjectedSystem::new(self.systems[index], residual.as_deref().unwrap_or(given)))
    }
}

impl<'a, T: Scalar> Cycle<'a, T> {
    pub fn new(input: CycleInput<'a, T>, constraint: Constraint) -> Self {
        let (last_block, norms) = (input.search.dim(), column_norms(input.residuals));
        let (followed, converged) = (input.systems.iter().map(|_| None).collect(), None);
        let mut cycle = Self { input, constraint, followed, last_block, converged, fault: None };
        cycle.choose_followed(&norms);
        cycle
    }

    /// How many directions the next block step may add, or nothing if the cycle is over: every
    /// system has converged, a limit is reached, or a callback has failed.
    pub fn next_step(&mut self) -> Option<usize> {
        if self.fault.is_some() || self.input.steps == 0 {
            return None;
        }
        self.input.steps -= 1;
        if !self.follow() {
            let output = self.solve();
            let mut pairs = self.input.systems.iter().zip(&output.norms);
            if pairs.all(|(system, &norm)| norm <= system.tolerance) {
                self.converged = Some(output);
                return None;
            }
            self.choose_followed(&output.norms);
            self.follow();
        }
        let has_grown = self.input.search.dim() > self.last_block;
        if self.relax() && self.input.ends_to_relax && has_grown {
            return None;
        }
        Some(self.input.width.min(self.input.directions)).filter(|&room| room > 0)
    }

    /// Z ← [Z, directions], at one matvec for each.
    pub fn extend(&mut self, directions: &Mat<T>) {
        if directions.ncols() > 0 {
            let CycleInput { context, pencil, basis, search, .. } = &mut self.input;
            self.last_block = search.dim();
            let outcome = search.extend(context, basis, pencil, directions.as_ref());
            self.input.directions -= directions.ncols();
            self.unless_failed(outcome);
        }
    }

    /// The value, or nothing after a failure, which ends the cycle.
    pub fn unless_failed<R>(&mut self, outcome: Result<R>) -> Option<R> {
        outcome.map_err(|fault| self.fault = Some(fault)).ok()
    }

    /// The followed systems that are short of their tolerance, worst first.
    pub fn unconverged(&self) -> Vec<&ProjectedSystem<T>> {
        let mut open: Vec<_> = self.followed.iter().flatten().map(Box::as_ref).collect();
        open.retain(|projected| !projected.has_converged());
        let order = ascending(open.iter().map(|it| -it.least_norm() / it.system.tolerance));
        order.into_iter().map(|place| open[place]).collect()
    }

    /// Every system's correction from the search space as it stands.
    pub fn corrections(mut self) -> CycleOutput<T> {
        let was_relaxed = self.input.context.is_relaxed.replace(false);
        let output = self.converged.take().unwrap_or_else(|| self.solve());
        CycleOutput { fault: self.fault, was_relaxed, ..output }
    }

    /// Turns to the single-precision operator once the residuals allow it, and returns whether they do.
    fn relax(&self) -> bool {
        let CycleInput { context, relaxes_since: Some(start), width, .. } = self.input else {
            return false;
        };
        let matvecs = (context.counts().matvecs - start) as f64 / width as f64;
        let is_ready =
            |it: &&ProjectedSystem<T>| may_relax(it.least_norm(), it.system.tolerance, matvecs);
        context.is_relaxed.set(self.unconverged().iter().all(is_ready));
        context.is_relaxed.get()
    }

    /// Follows every system, or where there may be thousands the worst of each source.
    fn choose_followed(&mut self, norms: &[f64]) {
        let systems = self.input.systems;
        let excess = |index: usize| norms[index] / systems[index].tolerance;
        let order = ascending((0..systems.len()).map(|index| -excess(index)));
        let mut sources = Vec::new();
        for index in order {
            let (source, kept) = (systems[index].source, self.followed[index].take());
            let taken = sources.iter().filter(|&&other| other == source).count();
            if self.constraint == Constraint::MinimalResidual || taken < FOLLOWED_PER_SOURCE {
                sources.push(source);
                self.followed[index] = kept.or_else(|| Some(self.input.project(index)));
            }
        }
    }

    /// Brings the followed systems up to date, and returns whether any is short of its tolerance.
    fn follow(&mut self) -> bool {
        let mut open = false;
        for projected in self.followed.iter_mut().flatten().filter(|it| !it.has_converged()) {
            projected.follow(self.input.search);
            open |= !projected.has_converged();
        }
        open
    }

    fn solve(&mut self) -> CycleOutput<T> {
        let (search, count) = (&*self.input.search, self.followed.len());
        let is_minimal = self.constraint == Constraint::MinimalResidual;
        // Every Galerkin residual lies in the part of the basis that is orthogonal to Z.
        let complement = if is_minimal { Mat::new() } else { search.complement() };
        let frame = self.input.frame.map(|_| complement.as_ref());
        let mut output = CycleOutput {
            weights: Mat::zeros(search.dim(), count),
            residuals: Mat::zeros(frame.map_or(search.rows(), |frame| frame.ncols()), count),
            frame: frame.map(|frame| frame.cloned()),
            strays: Vec::new(),
            norms: Vec::new(),
            log_volumes: Vec::new(),
            gains: Vec::new(),
            last_steps: Mat::zeros(search.dim(), if is_minimal { count } else { 0 }),
            fault: None,
            was_relaxed: false,
        };
        for (index, followed) in self.followed.iter_mut().enumerate() {
            let mut unfollowed = self.input.project(index);
            let projected = followed.as_mut().unwrap_or(&mut unfollowed);
            projected.follow(search);
            let is_done =
                self.constraint == Constraint::GalerkinUntilConverged && projected.has_converged();
            let is_galerkin = !(is_minimal || is_done || self.input.last);
            let galerkin =
                is_galerkin.then(|| projected.galerkin(search, complement.as_ref())).flatten();
            output.strays.extend(frame.filter(|_| galerkin.is_none()).map(|_| index));
            let Solution { y, residual } =
                galerkin.unwrap_or_else(|| projected.minimal_residual(search));
            let put = |matrix: &mut Mat<T>, values: &[T]| {
                matrix.col_as_slice_mut(index)[..values.len()].copy_from_slice(values)
            };
            let coefficients =
                frame.map(|it| adjoint_times(it, from_columns(it.nrows(), &[&residual])));
            put(&mut output.weights, &y);
            let held = coefficients.as_ref().map_or(&residual[..], |it| it.col_as_slice(0));
            put(&mut output.residuals, held);
            if is_minimal {
                put(&mut output.last_steps, &projected.last_step(self.last_block));
            }
            output.norms.push(norm(&residual));
            output.log_volumes.push(projected.log_volume());
            output.gains.push(projected.least_gain(search));
        }
        output
    }
}
