//! Gives this layer access to a solver's shifted solves and operators, and shares `max_memory` with its workspace.

use super::call_state::{CallState, CountedBlock};
use crate::error::{Error, Result, fail};
use crate::kernels::Block;
use crate::method::Budget;
use crate::options::Options;
use crate::policy::Experience;
use crate::problem::{Description, Operators, Problem, Request};
use crate::scalar::Scalar;
use crate::solver::{BoundsCheck, Call, Report, Workspace};
use crate::strategy::{Footprint, TransformKind};

/// With `max_matvecs=auto`, this layer's own iterations get the budget of this many systems.
const BUDGETED_SYSTEMS: usize = 10;

/// A solver that is borrowed for one call. Its problem has no shifts, since each solve supplies its own.
pub struct ShiftedSolver<'a, 'f, T> {
    pub state: &'a CallState<'a>,
    pub description: &'a Description<'a>,
    pub problem: Problem<'f, T>,
    pub experience: &'a mut Experience<T>,
    pub workspace: &'a mut Workspace<T>,
}

/// The outcome of a solve that has returned its best iterates.
pub struct SolveOutcome {
    /// The residual norm of each system, relative to its right-hand side.
    pub residuals: Vec<f64>,
    /// The reason why some system has not met its tolerance.
    pub failure: Option<Error>,
}

impl<'a, T: Scalar> ShiftedSolver<'a, '_, T> {
    /// Solves for these shifts, each to its own tolerance. `observe` receives the residual norms after each cycle.
    pub fn solve(
        &mut self,
        (shifts, tolerances): (Vec<T>, Vec<f64>),
        request: Request<T>,
        bounds_check: Option<&mut BoundsCheck>,
        observe: &dyn Fn(&[f64]),
    ) -> Result<SolveOutcome> {
        let (state, given) = (self.state, self.description.options);
        let held = state.bytes(self.problem.rows);
        let options = &Options {
            atol: 0.0,
            initial_guess: false,
            hermitian: Some(!self.description.ignores_symmetry),
            max_memory: given.max_memory.map(|limit| limit.saturating_sub(held as u64)),
            ..given.clone()
        };
        let mut monitor = |cycle, matvecs, norms: &[f64]| {
            observe(norms);
            state.call_monitor(cycle, matvecs)
        };
        let (problem, mut report) =
            (&self.problem.with_shifts(shifts, tolerances), Report::default());
        let call = Call {
            context: state.context,
            problem,
            options,
            experience: self.experience,
            workspace: self.workspace,
            monitor: state.monitor.is_some().then_some(&mut monitor),
            bounds_check,
        };
        let outcome = call.solve(Ok(request), &mut report);
        state.peak_bytes.update(|peak| peak.max(held + u128::from(report.workspace_bytes)));
        match (outcome, report.residuals) {
            (Ok(()), Some(residuals)) => Ok(SolveOutcome { residuals, failure: None }),
            (
                Err(failure @ (Error::NotConverged(_) | Error::Stagnated(_) | Error::Stopped(_))),
                Some(residuals),
            ) => Ok(SolveOutcome { residuals, failure: Some(failure) }),
            (Err(Error::OutOfMemory(cause)), _) if given.max_memory.is_some() => {
                fail!(
                    OutOfMemory,
                    "after {held} bytes for the function's vectors are subtracted from max_memory, {cause}"
                )
            }
            (outcome, _) => Err(outcome.expect_err("a solve that succeeds has residuals")),
        }
    }

    /// Allocates a block of zeros. If the allocation fails on any rank, it fails on all.
    pub fn vectors<V: Scalar>(&mut self, count: usize) -> Result<CountedBlock<'a, V>> {
        let mut vectors = CountedBlock::register(&self.state.columns, self.problem.rows, count);
        self.make_room(false)?;
        self.state.context.agree(vectors.resize(count, 0))?;
        vectors.view_mut().set_zero();
        Ok(vectors)
    }

    /// The operators, for one column at a time.
    pub fn operators(&mut self) -> Result<Operators<'_, T>> {
        self.make_room(false)?;
        Ok(Operators::new(self.state.context, &self.problem, &self.workspace.operator))
    }

    /// Reserves scratch space for the operators, and frees memory as far as `max_memory` requires: first the workspace,
    /// then the factors, and then the recycle space. If the solver `is_idle`, it keeps at most the recycle space.
    /// Returns the number of bytes that the solver needs.
    pub fn make_room(&mut self, is_idle: bool) -> Result<u128> {
        let Self { state, description, problem, experience, workspace } = self;
        let (context, Description { memory, options, .. }) = (state.context, **description);
        let scratch = Footprint::applying::<T>(description, TransformKind::None, 2);
        let needed = |experience: &Experience<T>, workspace: &Workspace<T>| {
            scratch.covering(&workspace.occupied()).bytes::<T>(memory.rows)
                + u128::from(experience.factors.bytes())
        };
        let fits = |bytes: u128| memory.allows(bytes + state.bytes(memory.rows));
        if is_idle || !fits(needed(experience, workspace)) {
            (experience.factors, workspace.operator.factor) = Default::default();
        }
        if !fits(needed(experience, workspace)) && options.recycle_update {
            experience.space.trim(context, &mut workspace.basis, 0)?;
        }
        let bytes = needed(experience, workspace);
        if let Some(limit) = memory.limit.filter(|_| !fits(bytes)) {
            let bytes = bytes + state.bytes(memory.rows);
            fail!(
                OutOfMemory,
                "the function needs at least {bytes} bytes, and max_memory is {limit}; raise max_memory"
            );
        }
        let taken = state.bytes(problem.rows) + u128::from(experience.factors.bytes());
        let max_bytes = options.max_memory.map(|limit| u128::from(limit).saturating_sub(taken));
        workspace.residuals.truncate_cache(0);
        workspace.reserve(context, &scratch, if is_idle { Some(0) } else { max_bytes }, false)?;
        state.peak_bytes.update(|peak| peak.max(taken + workspace.bytes()));
        Ok(bytes)
    }

    /// Runs `work` on this solver while another solver is idle. Under `max_memory`, whichever is idle frees its
    /// workspace.
    pub fn run_with_idle<V: Scalar, R>(
        &mut self,
        idle: &mut ShiftedSolver<V>,
        work: impl FnOnce(&mut Self) -> Result<R>,
    ) -> Result<R> {
        let (held, is_limited) = (&self.state.other_bytes, self.description.memory.limit.is_some());
        held.set(0);
        held.set(idle.make_idle(is_limited)?);
        let result = work(self)?;
        held.set(0);
        held.set(self.make_idle(is_limited)?);
        Ok(result)
    }

    /// Frees the solver's workspace and factors if memory is limited, and returns the number of bytes that it keeps.
    fn make_idle(&mut self, is_limited: bool) -> Result<u128> {
        if is_limited {
            self.make_room(true)
        } else {
            Ok(self.workspace.bytes() + u128::from(self.experience.factors.bytes()))
        }
    }

    /// The number of columns that a batch of sources or of measured errors may take, which is a quarter of
    /// `max_memory`.
    pub fn spare_columns(&self) -> usize {
        let memory = self.description.memory;
        let column = Block::<T>::column_bytes(memory.rows);
        memory.limit.map_or(usize::MAX, |limit| (u128::from(limit) / 4 / column) as usize)
    }

    /// A new budget for one of this layer's own iterations.
    pub fn budget(&self) -> Budget<'a> {
        Budget::new(self.state.context, self.description, BUDGETED_SYSTEMS)
    }
}

/// Fails if the budget does not allow this many more matvecs. `apply.rs` replaces the message with a detailed one.
pub fn check_budget(budget: &Budget, matvecs: usize) -> Result<()> {
    if budget.cycle_allowance(1) < matvecs {
        fail!(NotConverged, "the budget has run out");
    }
    Ok(())
}
