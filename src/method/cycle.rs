//! What every cycle has in common: a search space that grows, and the systems projected on it.
//!
//! All vectors here are coordinates in the basis. The search space Z starts as the recycle space U,
//! and carries its images AZ and MZ with it.

use crate::error::{Error, Result};
use crate::kernels::{Context, column};
use crate::krylov::dense::{ascending, column_norms, from_columns, norm, rounding_level};
use crate::krylov::{Basis, ProjectedSystem, ShiftedSystem, Solution, Subspace};
use crate::operator::Pencil;
use crate::scalar::Scalar;
use faer::{Mat, MatRef};
use std::marker::PhantomData;

/// Where residuals stay collinear, this many systems of each source are followed step by step.
const FOLLOWED_PER_SOURCE: usize = 2;
/// A part of a residual below this share of its tolerance needs no direction of its own.
const SUB_TOLERANCE: f64 = 0.1;

/// The condition that picks a system's correction Zy from the search space.
pub trait Constraint<T> {
    /// Whether each residual is made minimal. Otherwise those of one source may stay collinear.
    const MINIMAL: bool;

    /// Prepares what all systems share.
    fn over(search: &Subspace<T>) -> Self;

    /// y, and the residual that it leaves.
    fn solve(&self, search: &Subspace<T>, system: &ProjectedSystem<T>) -> Solution<T>;
}

/// What a cycle is given.
pub struct CycleInput<'a, T> {
    pub context: &'a Context<'a>,
    pub pencil: &'a Pencil<'a, T>,
    pub basis: &'a mut Basis<T>,
    /// U on entry, and [U, W] on return.
    pub search: &'a mut Subspace<T>,
    pub systems: &'a [ShiftedSystem<T>],
    /// R, with a column for each system.
    pub residuals: MatRef<'a, T>,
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
}

/// What a cycle achieved, with a column or an entry for each system.
pub struct CycleOutput<T> {
    /// The y of each correction Zy.
    pub weights: Mat<T>,
    /// The residuals that they leave.
    pub residuals: Mat<T>,
    /// The norms of those.
    pub norms: Vec<f64>,
    /// The mean logarithm of the singular values of each (A + σM)Z, which is least for the hardest shift.
    pub log_volumes: Vec<f64>,
    /// The least gain of each system's matrix on the search space.
    pub gains: Vec<f64>,
    /// The last block step's share of each minimal-residual correction, as weights on Z.
    pub last_steps: Mat<T>,
    /// A failure that cut the cycle short. The other fields are valid even then.
    pub fault: Option<Error>,
}

/// A cycle under way, whose corrections obey the constraint `C`.
pub struct Cycle<'a, T, C> {
    pub input: CycleInput<'a, T>,
    /// The systems whose QR factors are kept from step to step.
    followed: Vec<Option<ProjectedSystem<T>>>,
    /// Where the last block step's directions start in Z.
    last_block: usize,
    /// The result, if every system has converged before the last step.
    converged: Option<CycleOutput<T>>,
    fault: Option<Error>,
    constraint: PhantomData<C>,
}

impl<T: Scalar> CycleInput<'_, T> {
    /// For each residual, the size below which a part of it does not matter.
    pub fn residual_floors(&self) -> Vec<f64> {
        let floor = |(system, norm): (&ShiftedSystem<T>, f64)| {
            f64::max(SUB_TOLERANCE * system.tolerance, rounding_level::<T>(norm))
        };
        self.systems.iter().zip(column_norms(self.residuals)).map(floor).collect()
    }

    fn project(&self, index: usize) -> ProjectedSystem<T> {
        ProjectedSystem::new(self.systems[index], column(self.residuals, index))
    }
}

impl<'a, T: Scalar, C: Constraint<T>> Cycle<'a, T, C> {
    pub fn new(input: CycleInput<'a, T>) -> Self {
        let (last_block, norms) = (input.search.dim(), column_norms(input.residuals));
        let followed = input.systems.iter().map(|_| None).collect();
        let mut cycle = Self {
            input,
            followed,
            last_block,
            converged: None,
            fault: None,
            constraint: PhantomData,
        };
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
        let excess =
            |projected: &ProjectedSystem<T>| projected.least_norm() / projected.system.tolerance;
        let mut open: Vec<_> = self.followed.iter().flatten().collect();
        open.retain(|projected| !projected.has_converged());
        let order = ascending(open.iter().map(|projected| -excess(projected)));
        order.into_iter().map(|place| open[place]).collect()
    }

    /// Every system's correction from the search space as it stands.
    pub fn corrections(mut self) -> CycleOutput<T> {
        let output = self.converged.take().unwrap_or_else(|| self.solve());
        CycleOutput { fault: self.fault, ..output }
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
            if C::MINIMAL || taken < FOLLOWED_PER_SOURCE {
                sources.push(source);
                self.followed[index] = kept.or_else(|| Some(self.input.project(index)));
            }
        }
    }

    /// Brings the followed systems up to date, and returns whether any is short of its tolerance.
    fn follow(&mut self) -> bool {
        let mut open = false;
        for projected in self.followed.iter_mut().flatten().filter(|system| !system.has_converged())
        {
            projected.follow(self.input.search);
            open |= !projected.has_converged();
        }
        open
    }

    fn solve(&mut self) -> CycleOutput<T> {
        let search = &*self.input.search;
        let constraint = C::over(search);
        let (mut ys, mut residuals, mut log_volumes, mut last_steps) =
            (vec![], vec![], vec![], vec![]);
        let mut gains = Vec::new();
        for (index, followed) in self.followed.iter_mut().enumerate() {
            let mut unfollowed = self.input.project(index);
            let projected = followed.as_mut().unwrap_or(&mut unfollowed);
            projected.follow(search);
            let minimal = || projected.minimal_residual(search);
            let solution =
                if self.input.last { minimal() } else { constraint.solve(search, projected) };
            gains.push(projected.least_gain(search));
            last_steps.extend(C::MINIMAL.then(|| projected.last_step(self.last_block)));
            ys.push(solution.y);
            residuals.push(solution.residual);
            log_volumes.push(projected.log_volume());
        }
        CycleOutput {
            weights: from_columns(search.dim(), &ys),
            norms: residuals.iter().map(|residual| norm(residual)).collect(),
            residuals: from_columns(search.rows(), &residuals),
            log_volumes,
            gains,
            last_steps: from_columns(search.dim(), &last_steps),
            fault: None,
        }
    }
}
