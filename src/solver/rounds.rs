//! The outer loop. Each round takes a batch of open systems, iterates on their residuals, checks the
//! result against the true residual, and decides what becomes of each system.

use super::call::Call;
use super::conclude::Conclusion;
use super::family::{Family, scale_of};
use super::iterate::Iterate;
use super::options::Method;
use super::plan::{Form, Path, Plan, Recipe, polynomial_degree};
use super::restart::Restarts;
use super::sources::Sources;
use super::watch::Watch;
use super::{report, short};
use crate::error::Result;
use crate::krylov::fit_polynomial;
use crate::operator::{Polynomial, PolynomialOf, SparseProduct, Transform};
use crate::recycle::{Purpose, RecycleSpace, Refresh};
use crate::scalar::Scalar;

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
    /// The budget that remained once a changed operator had been applied to a space of `auto`'s,
    /// and what each vector took from it.
    renewed_at: Option<(u64, u64)>,
    sources: Sources,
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
            sources: Sources::default(),
        }
    }

    /// Returns once every system is solved or given up, or a budget has run out.
    pub fn run(mut self) -> Result<()> {
        let mut going = self.sources.measure_guesses(
            self.call,
            self.family,
            self.watch,
            &mut self.space.basis,
        )?;
        while going && self.watch.has_cycles() && self.watch.remaining() > 0 {
            let Some(first) = self.family.open_systems().next() else {
                break;
            };
            let plan = Plan::choose(self.call, self.family, first, self.space.dim(), self.degree)?;
            going = self.round(&plan)?;
        }
        self.family.clear_unguessed();
        if let Some((remaining, cost)) =
            self.renewed_at.filter(|_| self.family.open_systems().next().is_none())
        {
            // The next solve will pay for each vector again, which a short solve cannot repay.
            self.space.narrow(((remaining - self.watch.remaining()) / cost / 2) as usize);
        }
        Ok(())
    }

    /// Returns whether the budget allows another round.
    fn round(&mut self, plan: &Plan) -> Result<bool> {
        let call = self.call;
        let has_mass = plan.form == Form::Original && call.operators.mass.is_some();
        if self.space.match_mass(has_mass) && call.options.recycle_update {
            // Those were the eigenvectors of another pencil.
            self.space.clear();
        }
        self.space.trim(call.context, plan.sizes.inherited)?;
        self.sources.held.truncate(plan.sizes.block());
        call.reserve(
            &mut self.space.basis,
            &plan.sizes.footprint(call),
            !self.sources.held.is_empty(),
        )?;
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
        if !self.sources.load(call, self.family, self.watch, &plan.batch)? {
            return Ok(false);
        }
        let start = |(&index, &source): (&usize, &usize)| {
            Iterate::new(&self.family.members[index], source, transform)
        };
        let mut iterates: Vec<_> =
            plan.batch.systems.iter().zip(&plan.batch.source_of).map(start).collect();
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
        self.sources.held = std::mem::take(&mut conclusion.held);
        conclusion.fault.map_or(Ok(()), Err)?;
        Ok(!conclusion.cut_short)
    }

    /// Fits the polynomial, and takes the systems that it would not suit off it.
    fn fit(&mut self) -> Result<()> {
        /// A random vector that shrinks this much shows a problem too easy for a higher degree.
        const EASY: f64 = 1e-3;
        // The fit takes a degree's worth of matvecs, and each system as many again to recover x.
        let overhead = |degree: usize| (degree * (1 + self.family.open_systems().count())) as u64;
        let Some(degree) =
            self.degree.filter(|&degree| self.watch.remaining() > 2 * overhead(degree))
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
                self.renewed_at = Some((self.watch.remaining(), pencil.cost));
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
        Restarts { call, watch, space, pencil: &pencil, recipe, sizes, target: &target, iterates }
            .run(plan.batch.sources.len())
    }
}
