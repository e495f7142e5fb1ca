//! Estimates bounds on the spectrum.
//!
//! The Krylov space of b cannot reveal an eigenvalue along which b has a tiny component. Under a negative power or the
//! exponential, that eigenvalue may still dominate the result. So the bounds come from a random vector.
//!
//! A Lanczos process on M⁻¹A runs until its bounds enclose the spectrum, which takes a small multiple of √κ steps. If
//! the solver can build a factor and that is cheaper, `inverse.rs` bounds the end near zero instead.

use super::definition::MatrixFunction::{self, Exp, Sign};
use super::probe::Probe;
use super::solves::{Solves, check_budget};
use super::spectrum::Spectrum;
use crate::error::Result;
use crate::krylov::Bounds;
use crate::options::Preconditioner;
use crate::policy::{Estimate, steps_per_factor};
use crate::problem::PreconditionerRole;
use crate::scalar::Scalar;

const STEPS_PER_CYCLE: usize = 24;
/// The cost of a Lanczos step that applies M⁻¹, in matvecs.
const STEP_WITH_MASS: f64 = 20.0;
const SURVEY_MATVECS: f64 = 1000.0;

impl<'a, T: Scalar> Spectrum<'a, T> {
    /// Estimates the bounds for this function. The estimate of an earlier call is reused if it suits the function.
    pub fn estimate(
        &mut self,
        solves: &mut Solves<'a, '_, T>,
        function: MatrixFunction,
    ) -> Result<Estimate> {
        let suits = |it: &Estimate| {
            it.reach.of_moduli == (function == Sign)
                && function.widen(it.reach).contains(&it.bounds)
        };
        if let Some(estimate) = self.known.estimate.filter(suits) {
            return self.check(function, estimate.reach).map(|()| estimate);
        }
        let patience = patience(solves, function);
        let (mut reach, mut is_enclosed) = self.iterate(solves, function, patience)?;
        if !is_enclosed {
            solves
                .accounts
                .story
                .say("bounding the spectrum through solves, since Lanczos steps are too slow");
            (reach, is_enclosed) = self.invert(solves, function, reach)?;
        }
        if !is_enclosed {
            reach = self.iterate(solves, function, f64::INFINITY)?.0;
        }
        Ok(*self.known.estimate.insert(Estimate { reach, bounds: function.widen(reach) }))
    }

    /// Returns inner bounds for a test of the host's bounds. A host with a preconditioner may have set bounds because a
    /// full estimate would take too long, so the number of steps is then limited.
    pub fn survey(
        &mut self,
        solves: &mut Solves<'a, '_, T>,
        function: MatrixFunction,
    ) -> Result<Bounds> {
        if function == Sign || solves.description.preconditioner == PreconditionerRole::None {
            return Ok(self.estimate(solves, function)?.reach);
        }
        Ok(self.iterate(solves, function, steps_for(solves, SURVEY_MATVECS))?.0)
    }

    /// Runs the Lanczos process. Returns the inner bounds, and whether they enclose the spectrum once they are widened.
    /// After `step_limit` steps, the process stops as soon as the end far from zero is enclosed.
    fn iterate(
        &mut self,
        solves: &mut Solves<'a, '_, T>,
        function: MatrixFunction,
        patience: f64,
    ) -> Result<(Bounds, bool)> {
        let (accounts, budget, certain) = (solves.accounts, solves.budget(), gershgorin(solves));
        let vectors = self.random(solves, Probe::<T>::columns(self.mass.is_some()))?;
        let operators = solves.operators()?;
        let pencil = &operators.pencil();
        let mut probe = Probe::new(accounts.context, vectors, pencil.mass)?;
        loop {
            check_budget(&budget, 1)?;
            self.step(accounts, pencil, &mut probe)?;
            let steps = probe.jacobi.steps();
            if let Some((reach, is_enclosed)) = probe.examine(function, self.growth) {
                self.check(function, reach)?;
                let bounds = function.widen(reach);
                if is_enclosed || certain.is_some_and(|certain| bounds.contains(&certain)) {
                    return Ok((reach, true));
                }
                let far = if let Exp(_) = function { f64::INFINITY } else { bounds.high };
                let both = Bounds { low: -far, high: far, of_moduli: false };
                if steps as f64 >= patience && probe.jacobi.encloses(both, self.growth) {
                    return Ok((reach, false));
                }
            }
            if steps.is_multiple_of(STEPS_PER_CYCLE) || pencil.mass.is_some() {
                accounts.end_cycle()?;
            }
        }
    }
}

/// The Gershgorin bounds of a stored A, if there is no mass matrix and only one rank.
fn gershgorin<T: Scalar>(solves: &Solves<T>) -> Option<Bounds> {
    let is_whole = !(solves.description.mass || solves.accounts.context.is_distributed());
    let [low, high] = solves.problem.matrix().filter(|_| is_whole)?.storage().gershgorin();
    Some(Bounds { low, high, of_moduli: false })
}

/// The number of Lanczos steps on M⁻¹A to take before switching to solves. They may cost as much as a factorisation and
/// its solves, which is about two factorisations.
fn patience<T: Scalar>(solves: &Solves<T>, function: MatrixFunction) -> f64 {
    let description = solves.description;
    let steps = match (
        description.options.preconditioner,
        steps_per_factor(description, solves.experience),
    ) {
        // The host's preconditioner may be indefinite, and could then hide a negative eigenvalue. So it is used only
        // for the sign, which allows negative eigenvalues.
        _ if function == Sign && description.preconditioner != PreconditionerRole::None => 0.0,
        (Some(Preconditioner::None), _) | (_, None) => f64::INFINITY,
        (Some(_), _) => 0.0,
        (None, Some(steps)) => 2.0 * steps,
    };
    steps_for(solves, steps)
}

/// The number of steps that cost as much as this many matvecs, but at least one cycle.
fn steps_for<T>(solves: &Solves<T>, matvecs: f64) -> f64 {
    f64::max(
        matvecs / if solves.description.mass { STEP_WITH_MASS } else { 1.0 },
        STEPS_PER_CYCLE as f64,
    )
}
