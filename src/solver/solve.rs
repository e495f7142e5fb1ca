//! The calls that solve, and the steps before and after the driver's loop.

use super::agreement::agree_on_description;
use super::bounds_check::BoundsCheck;
use super::handle::Solver;
use super::log::Log;
use super::monitor::{Monitor, Observer};
use super::report::Report;
use super::state::{Driver, Task};
use super::timing::{measure_cost, record_time};
use super::workspace::Workspace;
use crate::error::{Error, Result, try_claim};
use crate::kernels::{Columns, ColumnsMut, Context, is_real};
use crate::method::Budget;
use crate::options::Options;
use crate::policy::{Experience, Situation, memory};
use crate::problem::{Output, Problem, Request, Status, Wanted, hash, set_up_systems};
use crate::recycle::RecycleSpace;
use crate::scalar::Scalar;

impl<T: Scalar> Solver<'_, T> {
    /// Solves the family. `b` has one column per shift, or a single column that all shifts share. `x` has one column
    /// per shift. `Ok` means that every true residual meets the tolerance.
    pub fn solve(&mut self, b: Columns<T>, x: ColumnsMut<T>) -> Result<()> {
        self.solve_request(Ok(Request { b, wanted: Wanted::Solutions { paired: true }, result: x }))
    }

    /// Solves for every column of `b` with every shift. With s shifts, column i + s·j of `x` is the
    /// solution xᵢⱼ for shift i and column j.
    pub fn solve_sources(&mut self, b: Columns<T>, x: ColumnsMut<T>) -> Result<()> {
        self.solve_request(Ok(Request {
            b,
            wanted: Wanted::Solutions { paired: false },
            result: x,
        }))
    }

    /// Computes weighted sums of the solutions of [`Self::solve_sources`]. `weights` has one row per shift. If it has
    /// m columns, then column k + m·j of `y` is Σᵢ weights(i, k)·xᵢⱼ.
    ///
    /// `Ok` means that the true residual of each sum is within what the tolerances of its terms allow.
    pub fn solve_sums(
        &mut self,
        b: Columns<T>,
        weights: Columns<T>,
        y: ColumnsMut<T>,
    ) -> Result<()> {
        self.solve_request(Ok(Request { b, wanted: Wanted::Sums(weights), result: y }))
    }

    /// Computes projections of the solutions of [`Self::solve_sources`]. Column i + s·j of `g` is leftᴴxᵢⱼ, and every
    /// rank gets all of `g`.
    ///
    /// If the solutions are never formed, `Ok` means that every recurrence has met its tolerance, and that the true
    /// residual of one shift per source confirms this.
    pub fn solve_projections(
        &mut self,
        b: Columns<T>,
        left: Columns<T>,
        g: ColumnsMut<T>,
    ) -> Result<()> {
        self.solve_request(Ok(Request { b, wanted: Wanted::Projections(left), result: g }))
    }

    /// Solves, unless the arguments were refused on some rank. That rank passes its error, so that all ranks fail
    /// together.
    pub(crate) fn solve_request(&mut self, request: Result<Request<T>>) -> Result<()> {
        self.prepare();
        let Self { problem, options, experience, workspace, .. } = self;
        let reducer = self.reducer.as_ref().map(|reducer| reducer as _);
        let context = &Context::new(&self.threads, reducer).for_host_in(T::PRECISION);
        let monitor = self.monitor.as_deref_mut();
        let call =
            Call { context, problem, options, experience, workspace, monitor, bounds_check: None };
        let mut report = Report::default();
        let outcome = call.solve(request.map(Request::retyped), &mut report);
        if report.residuals.is_some() {
            report.workspace_bytes += self.complex.as_ref().map_or(0, |copy| copy.bytes() as u64);
            self.report = report;
        }
        outcome
    }
}

/// The parts of a solver that one solve works with.
pub struct Call<'a, 'f, 'm, T> {
    pub context: &'a Context<'a>,
    pub problem: &'a Problem<'f, T>,
    pub options: &'a Options,
    pub experience: &'a mut Experience<T>,
    pub workspace: &'a mut Workspace<T>,
    pub monitor: Option<&'a mut Monitor<'m>>,
    pub bounds_check: Option<&'a mut BoundsCheck>,
}

impl<T: Scalar> Call<'_, '_, '_, T> {
    /// Solves, and writes the report unless the call is refused.
    pub fn solve(self, request: Result<Request<T>>, report: &mut Report) -> Result<()> {
        let Self { context, problem, options, experience, workspace, monitor, bounds_check } = self;
        let checked = request.and_then(|request| {
            let count = request.check(problem, options)?;
            let bytes = request.list_bytes(count) + workspace.space_bytes(experience.space.dim());
            Ok((count, try_claim(bytes, "lists and small matrices")?, request))
        });
        let shared = checked.as_ref().map(|(.., request)| hash(request.signature()));
        let mut description =
            agree_on_description(context, problem, options, experience, workspace, shared)?;
        let (count, _claim, request) = checked?;
        memory::check_state::<T>(&description, count)?;
        let (b, systems) = (request.b, set_up_systems(context, options, problem, &request, count)?);
        let shifts_per_source = (!request.is_paired()).then(|| problem.shift_count());

        let budget = Budget::new(context, &description, count);
        // A function of the matrix makes several solves, which share one count of matvecs.
        let earlier_matvecs = budget.used();
        let log = Log::begin(context, &description, count);
        description.real_sources =
            description.complex && description.real_operator && is_real(context, b)?;
        description.reduced = request.reduced();
        description.budget_per_system = budget.remaining() / count.max(1) as u64;
        workspace.forget_operator();
        workspace.operator.factor = None;
        let task = Task { context, description: &description, problem, b, budget, log };
        let measured = measure_cost(task, workspace, &mut experience.timing);
        description.cost = description.cost.or(measured.clone().unwrap_or_default());

        let description = &description;
        if description.pencil.is_none() && options.recycle_dim == Some(0) {
            // The host has asked for solves that do not depend on one another.
            let Experience { space, timing, .. } = std::mem::take(experience);
            (experience.space, experience.timing) = (space, timing);
            if options.recycle_update {
                experience.space = RecycleSpace::default();
                workspace.basis.clear();
            }
        }
        experience.begin_solve(description, &problem.shifts);
        let task = Task { context, description, problem, b, budget, log };
        let observer = Observer::new(monitor, systems.iter().map(|it| it.residual));
        let situation = Situation::new(description, experience, systems);
        let mut driver = Driver::new(task, situation, workspace, Output::new(request), observer);
        driver.bounds_check = bounds_check;
        let outcome = measured.and_then(|_| driver.begin()).and_then(|()| driver.run(u64::MAX));
        let (outcome, Driver { situation, workspace, .. }) =
            (driver.end(outcome, earlier_matvecs), driver);
        log.end(context, description, situation.work);
        let factors = u128::from(situation.experience.factors.bytes());
        let bytes = workspace.bytes() + situation.own_bytes(problem.rows) + factors;
        *report = Report::new(&situation.systems, context.counts(), bytes);
        outcome.and_then(|()| report.status(&situation, shifts_per_source))
    }
}

impl<T: Scalar> Driver<'_, '_, '_, T> {
    /// Frees what earlier solves have left, as far as the current `max_memory` requires.
    fn begin(&mut self) -> Result<()> {
        memory::drop_oversized_factors(&mut self.situation);
        self.free_memory_for(0)
    }

    /// Completes the output, and prepares the experience for the next solve.
    fn end(&mut self, outcome: Result<()>, earlier_matvecs: u64) -> Result<()> {
        let Task { context, budget, .. } = self.task;
        let Situation { systems, polynomial_digits, .. } = &mut self.situation;
        let are_ranks_in_step =
            |outcome: &Result<()>| matches!(outcome, Ok(()) | Err(Error::Stopped(_)));
        // This reduction tells all ranks of a request to stop that a monitor has made after the last cycle.
        let mut outcome = outcome.and_then(|()| context.agree(Ok(())));
        if !matches!(outcome, Err(Error::OutOfMemory(_))) {
            self.output.clear_except_guesses(systems);
        }
        systems.iter_mut().for_each(|system| system.resume_guess());
        // Projections need a reduction, which is impossible once one of the ranks has failed.
        if are_ranks_in_step(&outcome) || !context.is_distributed() || self.output.left().is_none()
        {
            outcome = outcome.and(self.output.close_window(context));
        }
        self.output.members().iter().for_each(|&at| systems[at].residual = systems[at].rhs_norm);
        outcome = outcome.and_then(|()| self.output.check_finite(context));
        let is_finished = outcome.is_ok() && systems.iter().all(|it| it.status != Status::Open);
        let (count, digits) = (systems.len(), *polynomial_digits);
        if is_finished {
            self.shrink_space();
        }
        let experience = &mut self.situation.experience;
        let was_stopped = matches!(outcome, Err(Error::Stopped(_)));
        experience.end_solve(budget.used() - earlier_matvecs, count, digits, was_stopped);
        record_time(context, &mut experience.timing);
        experience
            .space
            .end_collective_call(context, &self.workspace.basis, are_ranks_in_step(&outcome))
            .and(outcome)
    }
}
