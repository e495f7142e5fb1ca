//! The solves as the host calls them.

use super::agreement::agree;
use super::handle::Solver;
use super::monitor::Observer;
use super::report::{Report, status};
use super::state::{Driver, Prepared, Task};
use super::story::Story;
use super::timing::{measure_cost, note_time};
use crate::error::{Error, Result, fail};
use crate::kernels::{Columns, ColumnsMut, Context, is_real};
use crate::method::Budget;
use crate::policy::{Experience, Progress, factor_room, state_bytes};
use crate::problem::{Description, Output, Request, Status, finite_norms, pose};
use crate::scalar::Scalar;

/// Up to this many bytes of state, a solve that cannot fit is refused later, with all the bytes that it needs.
const SMALL_STATE: u64 = 1 << 20;

impl<T: Scalar> Solver<'_, T> {
    /// Solves the family. `b` has a column for each shift, or one that they share, and `x` one for
    /// each shift. `Ok` means that every true residual meets the tolerance.
    pub fn solve(&mut self, b: Columns<T>, x: ColumnsMut<T>) -> Result<()> {
        self.solve_if(Ok((b, Request::Solutions { x, paired: true })))
    }

    /// Solves for every column of `b` with every shift. With s shifts, column i + s·j of `x` is the
    /// solution xᵢⱼ for shift i and column j.
    pub fn solve_sources(&mut self, b: Columns<T>, x: ColumnsMut<T>) -> Result<()> {
        self.solve_if(Ok((b, Request::Solutions { x, paired: false })))
    }

    /// Returns weighted sums of those solutions. `weights` has a row for each shift, and with m
    /// columns of it, column k + m·j of `y` is Σᵢ weights(i, k)·xᵢⱼ.
    ///
    /// `Ok` means that the true residual of each sum is within what the tolerances of its terms allow.
    pub fn solve_sums(
        &mut self,
        b: Columns<T>,
        weights: Columns<T>,
        y: ColumnsMut<T>,
    ) -> Result<()> {
        self.solve_if(Ok((b, Request::Sums { weights, y })))
    }

    /// Returns projections of those solutions: column i + s·j of `g` is leftᴴxᵢⱼ, whole on every rank.
    ///
    /// Where the solutions are never formed, `Ok` means that every recurrence has met its tolerance,
    /// and that the true residual of one shift of each source bears that out.
    pub fn solve_projections(
        &mut self,
        b: Columns<T>,
        left: Columns<T>,
        g: ColumnsMut<T>,
    ) -> Result<()> {
        self.solve_if(Ok((b, Request::Projections { left, g })))
    }

    /// Solves, unless some rank's arguments were refused.
    pub(crate) fn solve_if(&mut self, call: Result<(Columns<T>, Request<T>)>) -> Result<()> {
        let call = call.map(|(b, request)| (b.retyped::<T::Double>(), request.retyped()));
        self.adjust_threads();
        let Self { problem, options, reducer, monitor, experience, workspace, threads, report } =
            self;
        let call =
            call.and_then(|(b, request)| Ok((b, request.check(problem, options, b)?, request)));
        let context = &Context::new(threads, reducer.as_ref().map(|reducer| reducer as _))
            .for_host_in(T::PRECISION);
        let arguments =
            call.as_ref().map(|(b, pairing, request)| (b.count(), pairing, request.signature()));
        let mut description = agree(
            context,
            problem,
            options,
            experience,
            workspace,
            arguments.map_err(Clone::clone),
        )?;
        let (b, pairing, request) = call?;
        let (count, state) = (pairing.systems, state_bytes::<T::Double>(pairing.systems));
        if let Some(limit) =
            description.memory.limit.filter(|&limit| state > u128::from(limit.max(SMALL_STATE)))
        {
            fail!(
                OutOfMemory,
                "the state of {count} systems needs {state} bytes, and max_memory is {limit}; raise that, or solve fewer in one call"
            );
        }
        let guesses = match &request {
            Request::Solutions { x, .. } => options.initial_guess.then(|| x.view()),
            Request::Sums { .. } => None,
            Request::Projections { left, .. } => {
                finite_norms(context, *left, "left").map(|_| None)?
            }
        };
        let systems = pose(context, options, problem, pairing, b, guesses)?;

        let (budget, story) =
            (Budget::new(context, &description, count), Story::begin(context, &description, count));
        description.real_sources =
            description.complex && description.real_operator && is_real(context, b)?;
        (description.reduced, description.budget_per_system) =
            (request.reduced(), budget.remaining() / count.max(1) as u64);
        if description.pencil.is_none() && options.recycle_dim == Some(0) {
            // The host has asked for solves that do not depend on one another.
            let Experience { space, timing, .. } = std::mem::replace(experience, Experience::new());
            if options.recycle_update {
                workspace.basis.clear()
            } else {
                experience.space = space
            }
            experience.timing = timing;
        }
        workspace.forget_operator();
        workspace.operator.factor = None;
        let measured = measure_cost(context, &description, problem, workspace, experience, b);
        if let Ok(Some(cost)) = measured {
            story.say(format_args!("measured operator_cost={cost}; set that to repeat this solve"));
            description.cost = Some(cost);
        }

        let description = &description;
        let is_repeat = experience.begin_solve(description, &problem.shifts);
        let mut driver = Driver {
            task: Task { context, description, problem, b, budget, story },
            observer: Observer::new(
                monitor.as_deref_mut(),
                systems.iter().map(|system| system.residual),
            ),
            progress: Progress::new(description, systems, is_repeat),
            output: Output::new(request, problem.rows),
            experience,
            workspace,
            prepared: Prepared::default(),
            iteration: None,
        };
        let outcome = measured.and_then(|_| driver.begin()).and_then(|()| driver.run(u64::MAX));
        let outcome = driver.end(outcome);
        let Driver { progress, experience, workspace, .. } = driver;
        story.end(context, description, progress.work);
        let bytes = workspace.bytes()
            + progress.bytes(problem.rows)
            + u128::from(experience.factors.bytes());
        *report = Report::new(&progress.systems, context.counts(), bytes);
        outcome.and_then(|()| status(&progress.systems, description, pairing, context.counts()))
    }
}

impl<T: Scalar> Driver<'_, '_, '_, T> {
    /// Frees what earlier solves have left, as far as the present `max_memory` demands.
    fn begin(&mut self) -> Result<()> {
        let (Description { pencil, memory, .. }, room) =
            (self.task.description, factor_room(self.situation()));
        let factors = &mut self.experience.factors;
        if let Some(pencil) = pencil.as_ref().filter(|_| memory.limit.is_some()) {
            // A factor stays only if it could also be built under this limit.
            let is_too_large = factors
                .kept
                .iter()
                .any(|kept| factors.bytes_of(pencil, kept.kind, kept.tau)[1] > room);
            factors.evict(if is_too_large { 0.0 } else { room });
        }
        self.make_way(0)
    }

    /// Completes the output, and prepares the experience for the next solve.
    fn end(&mut self, outcome: Result<()>) -> Result<()> {
        let (Task { context, description, budget, .. }, systems) =
            (self.task, &mut self.progress.systems);
        // This sum delivers a request to stop that a monitor has made after the last cycle.
        let outcome = outcome.and_then(|()| context.agree(Ok(())));
        let in_step = matches!(outcome, Ok(()) | Err(Error::Stopped(_)));
        if !matches!(outcome, Err(Error::OutOfMemory(_))) {
            self.output.clear_unguessed(systems);
        }
        systems.iter_mut().for_each(|system| system.resume_guess());
        // Projections need a sum, which ranks cannot make after one of them has failed.
        let closed = if in_step || !context.is_distributed() || self.output.left().is_none() {
            self.output.close_window(context)
        } else {
            self.output
                .members()
                .iter()
                .for_each(|&index| systems[index].residual = systems[index].rhs_norm);
            Ok(())
        };
        let mut outcome = outcome.and(closed).and_then(|()| self.output.check_finite(context));
        let is_finished =
            outcome.is_ok() && systems.iter().all(|system| system.status != Status::Open);
        if let Some((remaining, cost)) = self.prepared.renewed_at.filter(|_| is_finished) {
            // The next solve will pay for each vector again, which a short solve cannot repay.
            let dim = (remaining - budget.remaining()) / cost / 2;
            outcome =
                self.experience.space.narrow(context, dim as usize, !description.ignores_symmetry);
        }
        self.experience.end_solve(budget.used(), systems.len());
        note_time(context, self.experience);
        let in_step = matches!(outcome, Ok(()) | Err(Error::Stopped(_)));
        self.experience.space.close(context, &self.workspace.basis, in_step).and(outcome)
    }
}
