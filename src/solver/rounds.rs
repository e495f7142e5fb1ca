//! The outer loop. Each round takes a batch of open systems, iterates on their residuals, checks the
//! result against the true residual, and decides what becomes of each system.

use super::call::Call;
use super::conclude::Conclusion;
use super::family::{Family, Status, scale_of};
use super::iterate::Iterate;
use super::options::Method;
use super::plan::{Batch, Form, Path, Plan, Recipe, polynomial_degree};
use super::restart::Restarts;
use super::sizes::checking;
use super::watch::Watch;
use super::workspace::Footprint;
use super::{report, short};
use crate::error::Result;
use crate::kernels::scale;
use crate::krylov::{System, fit_polynomial};
use crate::operator::{Polynomial, PolynomialOf, SparseProduct, Transform};
use crate::recycle::{Purpose, RecycleSpace, Refresh};
use crate::scalar::Scalar;
use faer::reborrow::ReborrowMut;

/// Shifts at which |π| is outside this range lie among π(A)'s eigenvalues, or too far to scale.
const SAFE_VALUES: std::ops::Range<f64> = 0.9..1e100;

pub struct Rounds<'a, 'f, 'w, 'm, T> {
    call: &'a Call<'a, T>,
    space: &'a mut RecycleSpace<T>,
    family: &'a mut Family<'f, T>,
    watch: &'a mut Watch<'w, 'm>,
    /// The degree wanted of the polynomial, until it proves useless.
    degree: Option<usize>,
    polynomial: Option<Polynomial<T>>,
    /// The operator that the recycle space's images are known to belong to.
    refreshed_for: Option<Form>,
    /// The budget that remained once a changed operator had been applied to a space of `auto`'s.
    renewed_at: Option<u64>,
    /// The systems whose true residuals are in the workspace.
    held: Vec<Option<usize>>,
}

impl<'a, 'f, 'w, 'm, T: Scalar> Rounds<'a, 'f, 'w, 'm, T> {
    pub fn new(
        call: &'a Call<'a, T>,
        space: &'a mut RecycleSpace<T>,
        family: &'a mut Family<'f, T>,
        watch: &'a mut Watch<'w, 'm>,
    ) -> Self {
        let degree = polynomial_degree(call, watch.budget / family.members.len().max(1) as u64);
        Self {
            call,
            space,
            family,
            watch,
            degree,
            polynomial: None,
            refreshed_for: None,
            renewed_at: None,
            held: Vec::new(),
        }
    }

    /// Returns once every system is solved or given up, or a budget has run out.
    pub fn run(mut self) -> Result<()> {
        let mut going = self.measure_guesses()?;
        while going && self.watch.has_cycles() && self.watch.remaining() > 0 {
            let Some(first) = self.family.open_systems().next() else {
                break;
            };
            let plan = Plan::choose(self.call, self.family, first, self.space.dim(), self.degree)?;
            going = self.round(&plan)?;
        }
        self.family.clear_unguessed();
        Ok(())
    }

    /// Finds the residuals of the initial guesses, and returns whether the budget allowed it.
    fn measure_guesses(&mut self) -> Result<bool> {
        const AT_ONCE: usize = 8;
        let guessed: Vec<usize> =
            self.family.open_systems().filter(|&i| !self.family.members[i].route.fresh).collect();
        // Last to first, so that the residuals left in the workspace are those of the first batch.
        for systems in guessed.chunks(AT_ONCE).rev() {
            if self.watch.remaining() < systems.len() as u64 {
                return Ok(false);
            }
            let footprint = Footprint {
                corrections: systems.len(),
                ..checking(self.call, systems.len(), Form::Original)
            };
            self.call.reserve(&mut self.space.basis, &footprint, false)?;
            self.family.clear_unguessed();
            for (&index, norm) in
                systems.iter().zip(self.call.current_residuals(self.family, systems)?)
            {
                let member = &mut self.family.members[index];
                member.residual = norm;
                if norm <= member.tolerance {
                    member.status = Status::Solved;
                }
            }
            self.held = systems.iter().copied().map(Some).collect();
        }
        Ok(true)
    }

    /// Returns whether the budget allows another round.
    fn round(&mut self, plan: &Plan) -> Result<bool> {
        let call = self.call;
        self.space.trim(call.context, plan.sizes.inherited)?;
        call.reserve(&mut self.space.basis, &plan.sizes.footprint(call), !self.held.is_empty())?;
        self.family.clear_unguessed();
        if matches!(plan.form, Form::Polynomial(_)) && self.polynomial.is_none() {
            // What the fit shows may change the batch.
            return self.fit().map(|()| true);
        }
        let polynomial = self.polynomial.clone().map(|polynomial| PolynomialOf {
            context: call.context,
            polynomial,
            operator: call.operators.operator,
            staging: &call.workspace.staging,
        });
        let transform: Option<&dyn Transform<T>> = match plan.form {
            Form::Original => None,
            Form::Polynomial(_) => polynomial.as_ref().map(|polynomial| polynomial as _),
            Form::Inverted => call.operators.inverted.as_ref().map(|inverted| inverted as _),
        };
        self.watch.say(format_args!("{}", report::describe(plan, self.polynomial.as_ref())));
        if !self.load_sources(&plan.batch)? {
            return Ok(false);
        }
        let mut iterates = self.iterates(&plan.batch, transform);
        let scaled = |&index: &usize| (index, scale_of(self.family.members[index].residual));
        let recovery_cost = transform.map_or(0, |transform| transform.recovery_cost());
        self.watch.begin_round(
            self.family,
            plan.batch.systems.iter().map(scaled).collect(),
            recovery_cost,
        );

        let outcome = match (plan.path, call.operators.matrix) {
            (Path::Lanczos { real: true }, Some(matrix)) => {
                let real = SparseProduct {
                    context: call.context,
                    matrix,
                    packing: &call.workspace.packing,
                };
                short::run::<f64, T>(call, self.watch, &real, &mut iterates, plan.sizes.steps)
            }
            (Path::Lanczos { .. }, _) => short::run(
                call,
                self.watch,
                call.operators.operator,
                &mut iterates,
                plan.sizes.steps,
            ),
            (Path::Cycles(recipe), _) => self.cycles(plan, recipe, transform, &mut iterates),
        };
        let mut conclusion = Conclusion::new(call, plan, transform, outcome);
        conclusion.settle(self.family, self.watch, &iterates);
        self.held = std::mem::take(&mut conclusion.held);
        conclusion.fault.map_or(Ok(()), Err)?;
        Ok(!conclusion.cut_short)
    }

    /// Fits the polynomial, and takes the systems that it would not suit off it.
    fn fit(&mut self) -> Result<()> {
        /// A random vector that shrinks this much shows a problem too easy for a higher degree.
        const EASY: f64 = 1e-3;
        let Some(degree) = self.degree.filter(|&degree| self.watch.remaining() > degree as u64)
        else {
            self.degree = None;
            return Ok(());
        };
        let call = self.call;
        let shifts: Vec<T> =
            self.family.open_systems().map(|index| self.family.members[index].shift).collect();
        let enough =
            if call.options.polynomial_degree.is_some() { T::EPSILON.sqrt() } else { EASY };
        let pencil = call.operators.pencil();
        self.polynomial =
            fit_polynomial(call.context, &mut self.space.basis, &pencil, &shifts, degree, enough)?;
        let Some(polynomial) = &self.polynomial else {
            self.degree = None;
            self.watch.say(format_args!("no polynomial suits this spectrum"));
            return Ok(());
        };
        for member in &mut self.family.members {
            member.route.transformed &=
                SAFE_VALUES.contains(&polynomial.value(-member.shift).modulus());
        }
        Ok(())
    }

    /// Puts the batch's sources, scaled, in the workspace, and returns whether the budget allowed it.
    fn load_sources(&mut self, batch: &Batch) -> Result<bool> {
        let (call, family) = (self.call, &mut *self.family);
        let fresh = family.members[batch.systems[0]].route.fresh;
        let mut held = std::mem::take(&mut self.held);
        held.truncate(call.workspace.residuals.borrow().columns());
        if !fresh && !batch.sources.iter().all(|&index| held.contains(&Some(index))) {
            if self.watch.remaining() < batch.sources.len() as u64 {
                return Ok(false);
            }
            for (&index, norm) in
                batch.sources.iter().zip(call.current_residuals(family, &batch.sources)?)
            {
                family.members[index].residual = norm;
            }
            held = batch.sources.iter().copied().map(Some).collect();
        }
        let mut residuals = call.workspace.residuals.borrow_mut();
        let mut norms = Vec::new();
        for (at, &index) in batch.sources.iter().enumerate() {
            let (member, mut residuals) = (&family.members[index], residuals.view_mut());
            // Both lists ascend, so a residual only moves forward, onto one that is done with.
            match held.iter().position(|&other| other == Some(index)).filter(|_| !fresh) {
                None => residuals.col_mut(at).copy_from(family.b.col(member.source.0)),
                Some(from) if from > at => {
                    let (mut to, from) = residuals.rb_mut().two_cols_mut(at, from);
                    to.copy_from(from);
                }
                Some(_) => {}
            }
            norms.push(if fresh {
                family.members[member.source.0].rhs_norm
            } else {
                member.residual
            });
        }
        scale(residuals.view_mut().subcols_mut(0, norms.len()), |at| 1.0 / scale_of(norms[at]));
        Ok(true)
    }

    fn iterates(&self, batch: &Batch, transform: Option<&dyn Transform<T>>) -> Vec<Iterate<T>> {
        let iterate = |(&index, &source): (&usize, &usize)| {
            let member = &self.family.members[index];
            let scale = scale_of(member.residual);
            // Far below rounding the true residual must have its say; with no tolerance it has none.
            let least = if member.tolerance > 0.0 { T::EPSILON / 4.0 } else { 1e-100 };
            let tolerance = match member.reach {
                None => 0.99 * member.tolerance / scale,
                // A recurrence that has parted from the truth is not followed much further than that.
                Some(reach) => f64::max(0.5 * member.tolerance / scale, 0.3 * reach.min(0.1)),
            };
            let tolerance = tolerance.max(least);
            let shift = transform.map_or(member.shift, |transform| transform.shift(member.shift));
            let factor = if member.route.fresh { member.source.1 } else { T::ONE };
            Iterate::new(
                System { shift, tolerance, source },
                factor,
                member.residual / scale,
                member.tolerance > 0.0,
            )
        };
        batch.systems.iter().zip(&batch.source_of).map(iterate).collect()
    }

    /// Refreshes the recycle space if the operator is new to it, and runs the restart loop.
    fn cycles(
        &mut self,
        plan: &Plan,
        recipe: Recipe,
        transform: Option<&dyn Transform<T>>,
        iterates: &mut [Iterate<T>],
    ) -> Result<()> {
        let (call, options) = (self.call, self.call.options);
        let pencil =
            transform.map_or_else(|| call.operators.pencil(), |transform| transform.pencil());
        let allowance = self.watch.allowance(pencil.cost);
        let stale = self.refreshed_for != Some(plan.form) || self.space.dim() == 0;
        if allowance == 0 || (stale && !options.recycle_update && allowance <= self.space.dim()) {
            return Ok(());
        }
        if stale {
            let shifts: Vec<T> = iterates.iter().map(|iterate| iterate.system.shift).collect();
            let (most, purpose) = match options.recycle_update {
                true => (
                    (allowance - 1) / 2,
                    Some(Purpose { shifts: &shifts, gain: recipe.worthwhile_gain }),
                ),
                false => (usize::MAX, None),
            };
            let refresh = Refresh { width: plan.sizes.refresh_block(), most, purpose };
            let renewed = self.space.refresh(call.context, &pencil, &refresh)?;
            if renewed && options.method == Method::Auto && options.recycle_dim.is_none() {
                self.renewed_at = Some(self.watch.remaining());
            }
            self.space.trim(call.context, usize::MAX)?;
            self.refreshed_for = Some(plan.form);
        }
        let target = |cycle: u64| {
            let shift = options.recycle_shift.after_cycle(call.shifts, cycle)?;
            Some(transform.map_or(shift, |transform| transform.shift(shift)))
                .filter(|shift| shift.finite())
        };
        let (watch, space, sizes) = (&mut *self.watch, &mut *self.space, plan.sizes);
        Restarts {
            call,
            watch,
            space,
            pencil: &pencil,
            recipe,
            sizes,
            target: &target,
            iterates,
            renewed_at: self.renewed_at,
        }
        .run(plan.batch.sources.len())
    }
}
