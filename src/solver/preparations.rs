//! The actions that prepare a round, or find out something that the policy needs to know.

use super::state::{Driver, Task};
use super::workspace::Workspace;
use crate::check::Fingerprint;
use crate::error::Result;
use crate::operator::Polynomial;
use crate::policy::{MAX_SOURCES, deflation, guesses, learning, memory, polynomial, precision};
use crate::problem::{Assignment, Status, System};
use crate::scalar::Scalar;
use crate::strategy::{Deflation, EXAMINED_AT_ONCE, Footprint, Plan, TransformKind};
use crate::transform::{Rescaled, fit_polynomial, transform};
use std::collections::HashSet;

impl<T: Scalar> Driver<'_, '_, '_, T> {
    /// Computes the residuals of the initial guesses. As soon as a start from zero proves cheaper for a source, its
    /// guesses are set aside, and the rest of them are not measured.
    pub fn measure_guesses(&mut self) -> Result<()> {
        let (description, most) = (self.task.description, guesses::max_cost(&self.situation));
        let by_source = guesses::are_judged_by_source(description);
        let family =
            |at: usize, all: &[System<T>]| if by_source { all[at].source.column } else { at };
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
            self.workspace.residuals.truncate_cache(0);
            self.reserve(&Footprint::checking::<T>(description, block.len()))?;
            let Workspace { operator, residuals, .. } = &mut *self.workspace;
            let all = &mut self.situation.systems;
            residuals.measure(&self.task.equation(operator), &self.output, all, &block)?;
            for at in block {
                if all[at].residual <= all[at].tolerance {
                    all[at].status = Status::Solved;
                } else {
                    costs[family(at, all)] += guesses::cost(&all[at]);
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
        match deflation::transform_to_examine(&self.situation, plan) {
            Some(_) => self.reserve_to_examine(plan.strategy.transform)?,
            None => self.reserve_for(plan)?,
        }
        let polynomial = self.fitted(plan.strategy.transform.degree())?;
        self.task.log.polynomial(polynomial.as_ref().map(Polynomial::degree));
        self.situation.degree = self.situation.degree.filter(|_| polynomial.is_some());
        (self.workspace.operator.polynomial, self.situation.is_fitted) = (polynomial, true);
        self.bar_unsuited_shifts();
        Ok(())
    }

    /// Fits the polynomial for the open systems that have no factor. Returns `None` if it would not save time.
    fn fitted(&mut self, degree: usize) -> Result<Option<Polynomial<T>>> {
        let (Task { context, description, b, budget, .. }, mut seen) = (self.task, HashSet::new());
        let open = self.situation.systems.iter().filter(|system| system.status == Status::Open);
        let unfactored: Vec<_> =
            open.filter(|it| it.policy_state.assignment == Assignment::NoFactor).collect();
        if !polynomial::is_affordable(degree, unfactored.len(), budget.remaining()) {
            return Ok(None);
        }
        let distinct =
            unfactored.iter().filter(|system| seen.insert(bytemuck::bytes_of(&system.shift)));
        let shifts = Vec::from_iter(distinct.map(|it| it.shift));
        let content = b.part(unfactored[0].rhs, 1);
        // In a distributed solve the fit depends on b. An unchanged A keeps its polynomial all the same, so that the
        // images of the recycle space stay valid.
        let fingerprint = context.is_distributed().then(|| self.fingerprint()).transpose()?;
        let kept = &mut self.situation.experience.polynomial;
        if let Some((new, (polynomial, old, asked, fitted_for))) = fingerprint.zip(kept.as_ref())
            && old.matches(&new)
            && (*asked, fitted_for) == (degree, &shifts)
        {
            return Ok(Some(polynomial.clone()));
        }
        let enough = |norms: &[f64]| polynomial::is_degree_enough(description, norms);
        let Workspace { operator, basis, .. } = self.workspace;
        let operators = &self.task.equation(operator).operators;
        let fitted = fit_polynomial(operators, basis, &shifts, content, degree, enough)?;
        let per_source = self.situation.shifts_per_source;
        let saves_time =
            |degree, left| polynomial::saves_time(description, degree, Some(left), per_source);
        let polynomial =
            fitted.filter(|(it, left)| saves_time(it.degree(), *left)).map(|fitted| fitted.0);
        *kept = polynomial.clone().zip(fingerprint).map(|(it, of)| (it, of, degree, shifts));
        Ok(polynomial)
    }

    /// Bars the polynomial for the shifts that it does not suit.
    pub fn bar_unsuited_shifts(&mut self) {
        let Some(polynomial) = &self.workspace.operator.polynomial else { return };
        polynomial::bar_unsuited_shifts(polynomial, &mut self.situation.systems);
        self.situation.regroup();
    }

    /// Finds out whether the recycle space is a Krylov decomposition of this operator, and is worth deflating by.
    pub fn examine_space(&mut self, plan: &Plan, kind: TransformKind) -> Result<()> {
        self.reserve_to_examine(kind)?;
        let (context, situation) = (self.task.context, &mut self.situation);
        situation.deflation = Some(Deflation::None);
        let Workspace { operator, basis, auxiliary, .. } = self.workspace;
        let operators = &self.task.equation(operator).operators;
        let transform = transform(operators, kind);
        let space = &mut situation.experience.space;
        space.adopt_and_trim(context, basis, &transform.pencil(), EXAMINED_AT_ONCE)?;
        let Some(decomposition) = space.decomposition(MAX_SOURCES) else { return Ok(()) };
        let rank = decomposition.f.nrows();
        let unsolved = if context.all(auxiliary.belongs_to(&decomposition))? { 0 } else { rank };
        let batch = situation.group().members().take(plan.batch.systems);
        let shifts = batch.map(|index| transform.shift(situation.systems[index].shift));
        if deflation::is_worthwhile(situation, &decomposition.modes(), unsolved, shifts)
            && situation.experience.space.images_are_current(context, basis, &transform.pencil())?
        {
            situation.deflation = Some(Deflation::Apply { transform: kind, rank });
        }
        Ok(())
    }

    fn reserve_to_examine(&mut self, kind: TransformKind) -> Result<()> {
        let dim = self.situation.experience.space.dim();
        self.reserve_with_recycle_space(
            &Footprint::examining::<T>(self.task.description, kind, dim),
            dim,
        )
    }

    pub fn test_symmetry(&mut self) -> Result<()> {
        let description = self.task.description;
        self.reserve_with_recycle_space(&Footprint::checking::<T>(description, 2), usize::MAX)?;
        let Workspace { operator, residuals, .. } = self.workspace;
        let operators = &self.task.equation(operator).operators;
        let is_hermitian = residuals.is_hermitian(operators, description.rows)?;
        self.task.log.line(if is_hermitian { "A is Hermitian" } else { "A is not Hermitian" });
        learning::record_symmetry(&mut self.situation, is_hermitian);
        Ok(())
    }

    pub fn measure_stencil(&mut self) -> Result<()> {
        self.reserve_with_recycle_space(
            &Footprint::checking::<T>(self.task.description, 1),
            usize::MAX,
        )?;
        let Workspace { operator, residuals, .. } = self.workspace;
        let entries = residuals.stencil_entries(&self.task.equation(operator).operators)?;
        self.situation.stencil_entries = Some(entries);
        Ok(())
    }

    /// Takes the fingerprint of A. It is also compared with that of any single-precision operator, since a cycle that
    /// mixed two different operators would hardly converge.
    pub fn take_fingerprint(&mut self) -> Result<()> {
        let Task { context, description, log, .. } = self.task;
        self.reserve_with_recycle_space(&Footprint::fingerprinting::<T>(description), usize::MAX)?;
        let exact = self.fingerprint()?;
        if description.single_operator
            && precision::allows_single(description, self.situation.experience)
        {
            let Workspace { operator, residuals, .. } = self.workspace;
            context.is_relaxed.set(true);
            let rounded = residuals.fingerprint(&self.task.equation(operator).operators);
            context.is_relaxed.set(false);
            if !exact.matches_rounded(&rounded?) {
                log.line("staying in full precision, because the single-precision operator differs from A");
                learning::record_precision_failure(&mut self.situation);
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
        self.reserve_with_recycle_space(&needed, usize::MAX)?;
        self.situation.has_large_rows = Some(self.scale_rows()?);
        Ok(())
    }

    /// Computes the row scaling for the first system, and returns whether any row is large enough to be scaled down.
    pub fn scale_rows(&self) -> Result<bool> {
        let (context, storage) = (self.task.context, &self.workspace.operator);
        let shift = self.situation.systems[self.situation.group().first_system()].shift;
        let operators = self.task.equation(storage).operators;
        let (original, scratch) = (operators.pencil(), &storage.transform);
        Rescaled { context, original, shift, scratch }.measure_rows()
    }

    pub fn open_window(&mut self) -> Result<()> {
        self.output.close_window(self.task.context)?;
        let (most, situation) = (memory::window(&self.situation), &mut self.situation);
        let members = situation.queue.next_window(&mut situation.systems, most);
        situation.window = situation.window.max(members.len());
        self.workspace.residuals.truncate_cache(0);
        self.free_memory_for(0)?;
        self.task.context.agree(self.output.open_window(members))
    }
}
