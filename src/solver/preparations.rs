//! The actions that prepare a round, or find out something that the policy needs to know.

use super::state::{Driver, Task};
use crate::check::Equation;
use crate::error::Result;
use crate::operator::Polynomial;
use crate::policy;
use crate::problem::{Assignment, Choice, Operators, PreconditionerRole, Status, System};
use crate::scalar::Scalar;
use crate::strategy::{Deflation, EXAMINED_AT_ONCE, Footprint, Plan, TransformKind};
use crate::transform::{Rescaled, fit_polynomial, transform};
use std::collections::{HashMap, HashSet};

/// Shifts at which |π| is outside this range lie among the eigenvalues of π(A), or too far away to scale.
const SAFE_VALUES: std::ops::Range<f64> = 0.9..1e100;
/// If the polynomial shrinks a random vector this much, the problem is too easy for a higher degree.
const EASY: f64 = 1e-3;

impl<T: Scalar> Driver<'_, '_, '_, T> {
    /// Computes the residuals of the guesses. If it `may_set_aside` guesses, it does so for those of a source
    /// as soon as a start from zero is seen to be cheaper.
    pub fn measure_guesses(&mut self, at_once: usize, may_set_aside: bool) -> Result<()> {
        let Task { context, description, problem, b, budget, .. } = self.task;
        let shares =
            description.preconditioner == PreconditionerRole::Inverse || description.is_plain();
        let family =
            |index: usize, system: &System<T>| if shares { system.source.column } else { index };
        let mut costs = HashMap::<usize, f64>::new();
        let is_poor = |costs: &HashMap<_, _>, family| {
            may_set_aside && costs.get(&family).is_some_and(|&cost| cost > 1.0)
        };
        let mut rest = 0..self.progress.systems.len();
        while !self.progress.out_of_budget {
            let systems = &self.progress.systems;
            let is_due = |&index: &usize| {
                systems[index].residual == f64::INFINITY
                    && !is_poor(&costs, family(index, &systems[index]))
            };
            let block: Vec<usize> = rest.by_ref().filter(is_due).take(at_once).collect();
            self.progress.out_of_budget = budget.remaining() < block.len() as u64;
            if block.is_empty() || self.progress.out_of_budget {
                break;
            }
            self.workspace.residuals.keep(0);
            self.reserve(&Footprint::checking::<T>(description, block.len()))?;
            let (operators, systems) = (
                Operators::new(context, problem, &self.workspace.operator),
                &mut self.progress.systems,
            );
            let equation = Equation { context, pencil: &operators.pencil(), b };
            self.workspace.residuals.measure(&equation, &self.output, systems, &block)?;
            for index in block {
                match &mut systems[index] {
                    system if system.residual <= system.tolerance => system.status = Status::Solved,
                    system => {
                        *costs.entry(family(index, system)).or_default() +=
                            policy::guess_cost(system)
                    }
                }
            }
        }
        for (index, system) in self.progress.systems.iter_mut().enumerate() {
            if system.status == Status::Open
                && system.standing.started
                && is_poor(&costs, family(index, system))
            {
                system.set_guess_aside();
            }
        }
        self.observer
            .update(self.progress.systems.iter().map(|system| system.residual).enumerate());
        self.progress.has_unmeasured_guesses = false;
        self.progress.queue.regroup(&self.progress.systems);
        Ok(())
    }

    pub fn fit_polynomial(&mut self, plan: &Plan, keeps_space: bool) -> Result<()> {
        if keeps_space {
            self.make_room_to_examine(plan.strategy.transform)
        } else {
            self.make_room(plan)
        }?;
        self.prepared.polynomial = self.fitted(plan.strategy.transform.degree())?;
        match &self.prepared.polynomial {
            Some(polynomial) => self
                .task
                .story
                .say(format_args!("using a polynomial of degree {}", polynomial.degree())),
            None => self.task.story.say(format_args!(
                "no polynomial suits this spectrum, these shifts and this budget"
            )),
        }
        self.progress.is_fitted = true;
        self.progress.degree = self.progress.degree.filter(|_| self.prepared.polynomial.is_some());
        self.bar_unsuited_shifts();
        Ok(())
    }

    /// Returns the polynomial for the open systems that have no factor, unless none would pay.
    fn fitted(&mut self, degree: usize) -> Result<Option<Polynomial<T>>> {
        let (Task { context, description, problem, b, budget, .. }, mut seen) =
            (self.task, HashSet::new());
        let is_served = |system: &&System<T>| {
            system.status == Status::Open && system.standing.assignment == Assignment::NoFactor
        };
        let served = || self.progress.systems.iter().filter(is_served);
        let shifts = served()
            .map(|system| &system.shift)
            .filter(|&shift| seen.insert(bytemuck::bytes_of(shift)));
        let (shifts, content): (Vec<T>, _) =
            (shifts.copied().collect(), served().next().map_or(0, |system| system.rhs));
        // The fit takes a degree's worth of matvecs, and each system takes as many again to recover x.
        if budget.remaining() <= 2 * (degree * (1 + served().count())) as u64 {
            return Ok(None);
        }
        // Among ranks the fit depends on b. The same A keeps its polynomial, so that the recycle space keeps its images.
        if context.is_distributed() {
            self.fingerprint()?;
        }
        if let Some((polynomial, ..)) = self
            .experience
            .polynomial
            .as_ref()
            .filter(|kept| (kept.1, &kept.2) == (degree, &shifts))
        {
            return Ok(Some(polynomial.clone()));
        }
        let enough =
            if description.options.polynomial_degree.is_some() { T::EPSILON.sqrt() } else { EASY };
        let (operators, basis) =
            (Operators::new(context, problem, &self.workspace.operator), &mut self.workspace.basis);
        let fitted = fit_polynomial(
            context,
            basis,
            &operators.pencil(),
            &shifts,
            b.part(content, 1),
            degree,
            enough,
        )?;
        let pays = |(polynomial, left): &(Polynomial<T>, f64)| {
            policy::polynomial_pays(
                description,
                polynomial.degree(),
                Some(*left),
                self.progress.shifts_per_source,
            )
        };
        let polynomial = fitted.filter(pays).map(|(polynomial, _)| polynomial);
        self.experience.polynomial =
            polynomial.clone().filter(|_| context.is_distributed()).map(|it| (it, degree, shifts));
        Ok(polynomial)
    }

    /// Bars the polynomial for the shifts that it does not suit.
    pub fn bar_unsuited_shifts(&mut self) {
        let Some(polynomial) = &self.prepared.polynomial else { return };
        for system in self
            .progress
            .systems
            .iter_mut()
            .filter(|system| system.standing.assignment == Assignment::NoFactor)
        {
            if !SAFE_VALUES.contains(&polynomial.value(-system.shift).modulus()) {
                system.bar(Choice::Transform);
            }
        }
        self.progress.queue.regroup(&self.progress.systems);
    }

    /// Finds out whether the recycle space is a Krylov decomposition of this operator that would pay.
    pub fn examine_space(&mut self, plan: &Plan, kind: TransformKind) -> Result<()> {
        self.make_room_to_examine(kind)?;
        self.progress.deflation = Some(Deflation::None);
        let (Task { context, description, problem, .. }, workspace) =
            (self.task, &mut *self.workspace);
        let (operators, polynomial) = (
            Operators::new(context, problem, &workspace.operator),
            self.prepared.polynomial.as_ref(),
        );
        let transform = transform(
            context,
            kind,
            &operators,
            polynomial,
            T::ZERO,
            &workspace.operator.transform,
        );
        self.experience.space.settle(
            context,
            &mut workspace.basis,
            &transform.pencil(),
            EXAMINED_AT_ONCE,
        )?;
        let Some(decomposition) = self.experience.space.decomposition(policy::MOST_SOURCES) else {
            return Ok(());
        };
        let (rank, is_solved) =
            (decomposition.f.nrows(), context.all(workspace.auxiliary.belongs_to(&decomposition))?);
        let members = self
            .progress
            .queue
            .first()
            .into_iter()
            .flat_map(|group| group.members())
            .take(plan.batch.systems);
        let shifts =
            members.map(|index| transform.shift(self.progress.systems[index].shift).to_complex());
        let situation = policy::Situation {
            description,
            experience: self.experience,
            progress: &self.progress,
        };
        if policy::deflation_pays(
            situation,
            &decomposition.modes(),
            if is_solved { 0 } else { rank },
            shifts,
        ) && self.experience.space.stands(context, &mut workspace.basis, &transform.pencil())?
        {
            self.progress.deflation = Some(Deflation::Apply { transform: kind, rank });
        }
        Ok(())
    }

    fn make_room_to_examine(&mut self, kind: TransformKind) -> Result<()> {
        self.reserve_beside_space(&Footprint::examining::<T>(
            self.task.description,
            kind,
            self.experience.space.dim(),
        ))
    }

    fn reserve_beside_space(&mut self, needed: &Footprint) -> Result<()> {
        self.experience.space.trim(self.task.context, &mut self.workspace.basis, usize::MAX)?;
        self.workspace.residuals.keep(0);
        self.reserve(needed)
    }

    pub fn take_fingerprint(&mut self) -> Result<()> {
        self.reserve_beside_space(&Footprint::checking::<T>(self.task.description, 1))?;
        self.fingerprint()
    }

    fn fingerprint(&mut self) -> Result<()> {
        let Task { context, problem, b, .. } = self.task;
        let operators = Operators::new(context, problem, &self.workspace.operator);
        let fingerprint = self.workspace.residuals.fingerprint(&Equation {
            context,
            pencil: &operators.pencil(),
            b,
        })?;
        policy::record_fingerprint(self.experience, &mut self.progress, fingerprint);
        Ok(())
    }

    pub fn measure_rows(&mut self) -> Result<()> {
        let kind = TransformKind::Rescaled { by_rows: true };
        self.reserve_beside_space(&Footprint::applying::<T>(self.task.description, kind, 1))?;
        self.progress.has_large_rows = Some(self.scale_rows()?);
        Ok(())
    }

    /// Computes the factors that scale large rows down for the first system, and returns whether there are any.
    pub fn scale_rows(&self) -> Result<bool> {
        let (Task { context, problem, .. }, storage) = (self.task, &self.workspace.operator);
        let shift = self
            .progress
            .queue
            .first()
            .map_or(T::ZERO, |group| self.progress.systems[group.leader()].shift);
        let operators = Operators::new(context, problem, storage);
        Rescaled { context, original: operators.pencil(), shift, scratch: &storage.transform }
            .measure_rows()
    }

    pub fn open_window(&mut self, most: usize) -> Result<()> {
        self.output.close_window(self.task.context)?;
        let members = self.progress.queue.next_window(&mut self.progress.systems, most);
        self.progress.window = self.progress.window.max(members.len());
        self.workspace.residuals.keep(0);
        self.make_way(0)?;
        self.task.context.agree(self.output.open_window(members))
    }
}
