//! The actions that prepare a round, or find out something that the policy needs to know.

use super::state::{Driver, Task};
use super::workspace::Workspace;
use crate::check::Fingerprint;
use crate::error::Result;
use crate::operator::Polynomial;
use crate::policy::{MOST_SOURCES, Situation, deflation, learning, memory, payoff};
use crate::problem::{Assignment, Choice, PreconditionerRole, Status, System};
use crate::scalar::Scalar;
use crate::strategy::{Deflation, EXAMINED_AT_ONCE, Footprint, Plan, TransformKind};
use crate::transform::{Rescaled, fit_polynomial, transform};
use std::collections::HashSet;

/// Shifts at which |π| is outside this range lie among the eigenvalues of π(A), or too far away to scale.
const SAFE_VALUES: std::ops::Range<f64> = 0.9..1e100;

impl<T: Scalar> Driver<'_, '_, '_, T> {
    /// Computes the residuals of the guesses. It sets those of a source aside as soon as a start from zero
    /// is seen to be cheaper.
    pub fn measure_guesses(&mut self) -> Result<()> {
        let Situation { description, rounds, remaining, .. } = self.situation;
        let shares =
            description.is_plain() || description.preconditioner == PreconditionerRole::Inverse;
        let family = |at: usize, all: &[System<T>]| if shares { all[at].source.column } else { at };
        let most =
            if payoff::may_drop_guesses(description, rounds, remaining) { 1.0 } else { f64::MAX };
        let count = self.situation.systems.len();
        let at_once = memory::guesses_at_once(&self.situation);
        let (mut costs, mut rest) = (vec![0.0; count], 0..count);
        loop {
            let all = &self.situation.systems;
            let is_due =
                |&at: &usize| all[at].residual.is_infinite() && costs[family(at, all)] <= most;
            let block: Vec<usize> = rest.by_ref().filter(is_due).take(at_once).collect();
            self.situation.out_of_budget = self.task.budget.remaining() < block.len() as u64;
            if block.is_empty() || self.situation.out_of_budget {
                break;
            }
            self.workspace.residuals.keep(0);
            self.reserve(&Footprint::checking::<T>(description, block.len()))?;
            let Workspace { operator, residuals, .. } = &mut *self.workspace;
            let all = &mut self.situation.systems;
            residuals.measure(&self.task.equation(operator), &self.output, all, &block)?;
            for at in block {
                if all[at].residual <= all[at].tolerance {
                    all[at].status = Status::Solved;
                } else {
                    costs[family(at, all)] += payoff::guess_cost(&all[at]);
                }
            }
        }
        let all = &mut self.situation.systems;
        for at in 0..count {
            if all[at].status == Status::Open && costs[family(at, all)] > most {
                all[at].set_guess_aside();
            }
        }
        self.observer.update(all.iter().map(|system| system.residual).enumerate());
        self.situation.has_unmeasured_guesses = false;
        self.situation.regroup();
        Ok(())
    }

    pub fn fit_polynomial(&mut self, plan: &Plan) -> Result<()> {
        // A recycle space that is yet to be examined must not be shortened for the plan.
        match deflation::examination(&self.situation, plan) {
            Some(_) => self.reserve_to_examine(plan.strategy.transform)?,
            None => self.reserve_for(plan)?,
        }
        let polynomial = self.fitted(plan.strategy.transform.degree())?;
        self.task.story.tell_polynomial(polynomial.as_ref().map(Polynomial::degree));
        self.situation.degree = self.situation.degree.filter(|_| polynomial.is_some());
        (self.workspace.operator.polynomial, self.situation.is_fitted) = (polynomial, true);
        self.bar_unsuited_shifts();
        Ok(())
    }

    /// Returns the polynomial for the open systems that have no factor, unless none would pay.
    fn fitted(&mut self, degree: usize) -> Result<Option<Polynomial<T>>> {
        let (Task { context, description, b, budget, .. }, mut seen) = (self.task, HashSet::new());
        let open = self.situation.systems.iter().filter(|system| system.status == Status::Open);
        let served: Vec<_> =
            open.filter(|it| it.standing.assignment == Assignment::NoFactor).collect();
        // The fit takes a degree's worth of matvecs, and each system takes as many again to recover x.
        if budget.remaining() <= 2 * (degree * (1 + served.len())) as u64 {
            return Ok(None);
        }
        let distinct =
            served.iter().filter(|system| seen.insert(bytemuck::bytes_of(&system.shift)));
        let shifts = Vec::from_iter(distinct.map(|it| it.shift));
        let content = b.part(served[0].rhs, 1);
        // Among ranks the fit depends on b. The same A keeps its polynomial, so that the recycle space keeps its images.
        let fingerprint = context.is_distributed().then(|| self.fingerprint()).transpose()?;
        let kept = &mut self.situation.experience.polynomial;
        if let Some((new, (polynomial, old, asked, fitted_for))) = fingerprint.zip(kept.as_ref())
            && old.matches(&new)
            && (*asked, fitted_for) == (degree, &shifts)
        {
            return Ok(Some(polynomial.clone()));
        }
        let enough = |norms: &[f64]| payoff::is_degree_enough(description, norms);
        let Workspace { operator, basis, .. } = self.workspace;
        let operators = &self.task.equation(operator).operators;
        let fitted = fit_polynomial(operators, basis, &shifts, content, degree, enough)?;
        let per_source = self.situation.shifts_per_source;
        let pays =
            |degree, left| payoff::polynomial_pays(description, degree, Some(left), per_source);
        let polynomial =
            fitted.filter(|(it, left)| pays(it.degree(), *left)).map(|fitted| fitted.0);
        *kept = polynomial.clone().zip(fingerprint).map(|(it, of)| (it, of, degree, shifts));
        Ok(polynomial)
    }

    /// Bars the polynomial for the shifts that it does not suit.
    pub fn bar_unsuited_shifts(&mut self) {
        let Some(polynomial) = &self.workspace.operator.polynomial else { return };
        for system in &mut self.situation.systems {
            let is_safe = || SAFE_VALUES.contains(&polynomial.value(-system.shift).modulus());
            if system.standing.assignment == Assignment::NoFactor && !is_safe() {
                system.bar(Choice::Transform);
            }
        }
        self.situation.regroup();
    }

    /// Finds out whether the recycle space is a Krylov decomposition of this operator that would pay.
    pub fn examine_space(&mut self, plan: &Plan, kind: TransformKind) -> Result<()> {
        self.reserve_to_examine(kind)?;
        let (context, situation) = (self.task.context, &mut self.situation);
        situation.deflation = Some(Deflation::None);
        let Workspace { operator, basis, auxiliary, .. } = self.workspace;
        let operators = &self.task.equation(operator).operators;
        let transform = transform(operators, kind);
        let space = &mut situation.experience.space;
        space.settle(context, basis, &transform.pencil(), EXAMINED_AT_ONCE)?;
        let Some(decomposition) = space.decomposition(MOST_SOURCES) else { return Ok(()) };
        let rank = decomposition.f.nrows();
        let unsolved = if context.all(auxiliary.belongs_to(&decomposition))? { 0 } else { rank };
        let batch = situation.group().members().take(plan.batch.systems);
        let shifts = batch.map(|index| transform.shift(situation.systems[index].shift));
        if deflation::pays(situation, &decomposition.modes(), unsolved, shifts)
            && situation.experience.space.stands(context, basis, &transform.pencil())?
        {
            situation.deflation = Some(Deflation::Apply { transform: kind, rank });
        }
        Ok(())
    }

    fn reserve_to_examine(&mut self, kind: TransformKind) -> Result<()> {
        let dim = self.situation.experience.space.dim();
        self.reserve_beside_space(&Footprint::examining::<T>(self.task.description, kind, dim), dim)
    }

    pub fn test_symmetry(&mut self) -> Result<()> {
        let description = self.task.description;
        self.reserve_beside_space(&Footprint::checking::<T>(description, 2), usize::MAX)?;
        let Workspace { operator, residuals, .. } = self.workspace;
        let operators = &self.task.equation(operator).operators;
        let is_hermitian = residuals.is_hermitian(operators, description.rows)?;
        self.task.story.say(if is_hermitian { "A is Hermitian" } else { "A is not Hermitian" });
        learning::record_symmetry(&mut self.situation, is_hermitian);
        Ok(())
    }

    pub fn measure_stencil(&mut self) -> Result<()> {
        self.reserve_beside_space(&Footprint::checking::<T>(self.task.description, 1), usize::MAX)?;
        let Workspace { operator, residuals, .. } = self.workspace;
        let entries = residuals.stencil_entries(&self.task.equation(operator).operators)?;
        self.situation.stencil_entries = Some(entries);
        Ok(())
    }

    /// Also tests any single-precision operator, since a cycle that mixed it with another A would crawl.
    pub fn take_fingerprint(&mut self) -> Result<()> {
        let Task { context, description, story, .. } = self.task;
        self.reserve_beside_space(&Footprint::fingerprinting::<T>(description), usize::MAX)?;
        let exact = self.fingerprint()?;
        if description.single_operator && payoff::may_mix(description, self.situation.experience) {
            let Workspace { operator, residuals, .. } = self.workspace;
            context.is_relaxed.set(true);
            let rounded = residuals.fingerprint(&self.task.equation(operator).operators);
            context.is_relaxed.set(false);
            if !exact.matches_rounded(&rounded?) {
                story.say("staying in full precision, because the single-precision operator differs from A");
                learning::record_mixing_failure(&mut self.situation);
            }
        }
        Ok(())
    }

    fn fingerprint(&mut self) -> Result<Fingerprint> {
        let Workspace { operator, residuals, .. } = self.workspace;
        let fingerprint = residuals.fingerprint(&self.task.equation(operator).operators)?;
        deflation::record_fingerprint(&mut self.situation, fingerprint);
        Ok(fingerprint)
    }

    pub fn measure_rows(&mut self) -> Result<()> {
        let needed = Footprint::applying::<T>(self.task.description, TransformKind::ROW_SCALING, 1);
        self.reserve_beside_space(&needed, usize::MAX)?;
        self.situation.has_large_rows = Some(self.scale_rows()?);
        Ok(())
    }

    /// Computes the factors that scale large rows down for the first system, and returns whether there are any.
    pub fn scale_rows(&self) -> Result<bool> {
        let (context, storage) = (self.task.context, &self.workspace.operator);
        let shift = self.situation.systems[self.situation.group().leader()].shift;
        let operators = self.task.equation(storage).operators;
        let (original, scratch) = (operators.pencil(), &storage.transform);
        Rescaled { context, original, shift, scratch }.measure_rows()
    }

    pub fn open_window(&mut self) -> Result<()> {
        self.output.close_window(self.task.context)?;
        let (most, situation) = (memory::window(&self.situation), &mut self.situation);
        let members = situation.queue.next_window(&mut situation.systems, most);
        situation.window = situation.window.max(members.len());
        self.workspace.residuals.keep(0);
        self.make_way(0)?;
        self.task.context.agree(self.output.open_window(members))
    }
}
