//! The actions that concern the solver's own preconditioners: building them, installing them, and trying them.

use super::state::{Driver, Installed, Task};
use super::workspace::Workspace;
use crate::error::{Error, Result};
use crate::factor::Matrices;
use crate::kernels::Block;
use crate::method::footprint;
use crate::options::{PrecisionMode, Preconditioner};
use crate::policy::{
    CostEstimator, Experience, Interruption, Situation, Trial, assignment, learning, memory,
};
use crate::preconditioner::{BuildInput, Factors, KeptFactor};
use crate::problem::{
    Assignment, Description, Output, Request, Status, StoredPencil, System, Wanted,
};
use crate::scalar::{Precision, Scalar};
use num_complex::Complex64;

impl<'a, T: Scalar> Driver<'a, '_, '_, T> {
    fn stored(&self) -> (Matrices<'a>, &'a StoredPencil) {
        let Task { description, problem, .. } = self.task;
        let stored = problem.matrices(description.options).zip(description.pencil.as_ref());
        stored.expect("the policy chooses preconditioners only for a stored matrix")
    }

    /// Makes the operators use the factor of the first group, and gives them the modulus of its largest shift.
    pub fn install_factor(&mut self) {
        let Some(group) = self.situation.queue.first() else { return };
        let (kept, storage) = (self.situation.factor(), &mut self.workspace.operator);
        let assignment = kept.map_or(Assignment::NoFactor, |kept| Assignment::Factor(kept.id));
        if assignment != self.installed.assignment {
            storage.factor =
                kept.map(|kept| (kept.factor.clone(), kept.is_inverse().then_some(kept.tau)));
            storage.largest_shift = group.largest_shift;
            self.installed = Installed { assignment, ..Installed::default() };
            self.situation.deflation = None;
        }
    }

    pub fn analyse(&mut self) -> Result<()> {
        learning::record_analysis(&mut self.situation);
        let tau = CostEstimator::new(&self.situation)
            .map_or(Complex64::ZERO, |estimator| estimator.model.tau);
        let (context, pencil) = (self.task.context, self.stored().1);
        let analysed =
            self.with_input(tau, |factors, input| factors.analyse(context, input, pencil));
        analysed.or_else(|failure| self.tolerate(failure))?;
        learning::drop_unusable_analysis(&mut self.situation);
        Ok(())
    }

    /// Builds a factor for the first group, and assigns it to the systems whose shifts it suits.
    pub fn factorise(&mut self, kind: Preconditioner) -> Result<()> {
        let pencil = self.stored().1;
        let (shift, members) = assignment::prepare_factor(&mut self.situation, kind);
        let [_, peak] = self.situation.experience.factors.estimated_bytes(pencil, kind, shift);
        self.free_memory_for(peak as u128)?;
        match self.build(kind, shift) {
            Ok(None) => {}
            Ok(Some(KeptFactor { id, .. })) => {
                for index in members {
                    self.situation.systems[index].policy_state.assignment = Assignment::Factor(id);
                }
                self.situation.regroup();
            }
            Err(failure) => {
                let is_singular =
                    kind == Preconditioner::Lu && matches!(failure, Error::Stagnated(_));
                self.tolerate(failure)?;
                let singular_shift = is_singular.then_some(shift);
                learning::record_factor_failure(&mut self.situation, kind, singular_shift);
            }
        }
        Ok(())
    }

    pub fn run_trial(&mut self, trial: &Trial) -> Result<()> {
        if trial.ends_round {
            self.end_round(Some(Interruption::Superseded), Ok(()))?;
        }
        let before = self.situation.work;
        let has_succeeded =
            self.solve_trial(trial).or_else(|failure| self.tolerate(failure).map(|()| false))?;
        let outcome = if has_succeeded { "succeeded" } else { "failed" };
        self.task.log.line(format_args!("the trial {outcome}"));
        let work = self.situation.work - before;
        learning::record_trial(&mut self.situation, trial, has_succeeded, work);
        if has_succeeded { self.end_round(Some(Interruption::Superseded), Ok(())) } else { Ok(()) }
    }

    /// Runs one round on one system, as a separate solve that leaves nothing behind but the factor. Returns whether
    /// the system has reached the trial's target.
    fn solve_trial(&mut self, trial: &Trial) -> Result<bool> {
        let Task { context, description, problem, budget, log, .. } = self.task;
        match (&self.situation.round, description.memory.limit) {
            (Some(round), Some(_)) => {
                let needed = footprint::<T>(description, &round.plan);
                self.workspace.reserve(context, &needed, Some(0), true)?
            }
            _ => self.free_memory_for(memory::bytes_for_trial(description))?,
        }
        let System { shift, rhs, rhs_norm, .. } = self.situation.systems[trial.system];
        let mut system = System::new(shift, rhs, rhs_norm, trial.target * rhs_norm);
        let (mut experience, kind) = (Experience::default(), trial.candidate);
        if trial.is_new {
            let tau = assignment::prepare_trial_factor(&mut self.situation, trial);
            self.build(kind, tau)?;
        }
        let kept = self.situation.experience.factors.nearest(self.stored().1, kind, shift);
        experience.factors.kept.extend(kept.cloned());
        let id = experience.factors.kept.first().map(|kept| kept.id);
        system.policy_state.assignment = id.map_or(Assignment::NoFactor, Assignment::Factor);

        let is_hermitian = self.situation.is_hermitian();
        let mut options = trial.options(description, is_hermitian);
        let held = self.workspace.bytes() + Block::<T>::column_bytes(problem.rows);
        options.max_memory =
            self.max_bytes(held).map(|max_bytes| max_bytes as u64 + experience.factors.bytes());
        let mut description = Description { options: &options, reduced: None, ..*description };
        description.memory.limit = options.max_memory;
        let mut situation = Situation::new(&description, &mut experience, vec![system]);
        situation.degree = situation.degree.filter(|_| trial.allows_polynomial(is_hermitian));
        let budget = budget.capped(trial.max_matvecs(situation.degree));
        let task = Task { description: &description, budget, log: log.muted(), ..self.task };
        let (mut x, mut workspace) = (Block::new(problem.rows), Workspace::new(problem.rows));
        x.resize(1, 0)?;
        let wanted = Wanted::Solutions { paired: true };
        let output = Output::new(Request { b: task.b, wanted, result: x.view_mut() });
        let mut driver =
            Driver::new(task, situation, &mut workspace, output, self.observer.for_trial());
        driver.run(1)?;
        self.situation.work += driver.situation.work;
        Ok(driver.situation.systems[0].status == Status::Solved)
    }

    /// Builds a factor. Returns `None` if the matrix had to be ordered again first, which may change the factor's
    /// cost.
    fn build(&mut self, kind: Preconditioner, shift: T) -> Result<Option<KeptFactor<T>>> {
        let (Task { context, log, .. }, pencil) = (self.task, self.stored().1);
        let kept = self.with_input(shift.to_complex(), |factors, input| {
            factors.build(context, input, pencil, kind).map(Option::<&_>::cloned)
        })?;
        log.factor(kept.as_ref());
        Ok(kept.inspect(|_| learning::record_factor(&mut self.situation, kind)))
    }

    /// Runs an analysis or a factorisation of A + τM, which the monitor may interrupt.
    fn with_input<R>(
        &mut self,
        tau: Complex64,
        work: impl FnOnce(&mut Factors<T>, BuildInput) -> R,
    ) -> R {
        let (Task { context, description, .. }, matrices) = (self.task, self.stored().0);
        let is_full = description.options.precision == Some(PrecisionMode::Full);
        let precision = if is_full { Precision::Double } else { Precision::Single };
        let max_bytes = memory::max_bytes_for_new_factor(&self.situation);
        let poll = self.observer.poll(context).filter(|_| description.options.monitor_setup);
        let team = &context.team().polling(poll.as_deref());
        work(
            &mut self.situation.experience.factors,
            BuildInput { team, matrices, tau, perturbation: 0.0, precision, max_bytes },
        )
    }

    /// Passes an error on, unless the solve can continue without the factor: it is singular, or `auto` chose it and
    /// it does not fit in memory.
    fn tolerate(&self, failure: Error) -> Result<()> {
        match failure {
            Error::OutOfMemory(_) if self.task.description.options.preconditioner.is_none() => {}
            Error::Stagnated(_) => {}
            failure => return Err(failure),
        }
        self.task.log.line(format_args!("continuing without this preconditioner: {failure}"));
        Ok(())
    }
}
