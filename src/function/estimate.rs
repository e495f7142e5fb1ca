//! Estimates bounds on the spectrum.
//!
//! The Krylov space of b cannot reveal an eigenvalue along which b has a tiny component. Under a negative power or the
//! exponential, that eigenvalue may still dominate the result. So the bounds come from a random vector.
//!
//! A Lanczos process on M⁻¹A runs until its bounds enclose the spectrum, which takes a small multiple of √κ steps. If
//! the solver can build a factor and that is cheaper, `inverse.rs` bounds the end near zero instead.

use super::definition::MatrixFunction::{self, Exp, Sign};
use super::lanczos::LanczosProcess;
use super::shifted_solver::{ShiftedSolver, check_budget};
use super::spectrum::SpectrumEstimator;
use crate::error::Result;
use crate::krylov::Bounds;
use crate::options::Preconditioner;
use crate::policy::{SpectrumEstimate, steps_per_factor};
use crate::problem::PreconditionerRole;
use crate::scalar::Scalar;

const STEPS_PER_CYCLE: usize = 24;
/// The cost of a Lanczos step that applies M⁻¹, in matvecs.
const STEP_WITH_MASS: f64 = 20.0;
const CHECK_MATVECS: f64 = 1000.0;

impl<'a, T: Scalar> SpectrumEstimator<'a, T> {
    /// Estimates the bounds for this function. The estimate of an earlier call is reused if it suits the function.
    pub fn estimate(
        &mut self,
        solver: &mut ShiftedSolver<'a, '_, T>,
        function: MatrixFunction,
    ) -> Result<SpectrumEstimate> {
        let suits = |it: &SpectrumEstimate| {
            it.inner.of_moduli == (function == Sign)
                && function.widen(it.inner).contains(&it.bounds)
        };
        if let Some(estimate) = self.known.estimate.filter(suits) {
            return self.check(function, estimate.inner).map(|()| estimate);
        }
        let step_limit = step_limit(solver, function);
        let (mut inner, mut is_enclosed) = self.iterate(solver, function, step_limit)?;
        if !is_enclosed {
            solver
                .state
                .log
                .line("bounding the spectrum through solves, since Lanczos steps are too slow");
            (inner, is_enclosed) = self.invert(solver, function, inner)?;
        }
        if !is_enclosed {
            inner = self.iterate(solver, function, f64::INFINITY)?.0;
        }
        Ok(*self.known.estimate.insert(SpectrumEstimate { inner, bounds: function.widen(inner) }))
    }

    /// Returns inner bounds for a test of the host's bounds. A host with a preconditioner may have set bounds because a
    /// full estimate would take too long, so the number of steps is then limited.
    pub fn estimate_for_check(
        &mut self,
        solver: &mut ShiftedSolver<'a, '_, T>,
        function: MatrixFunction,
    ) -> Result<Bounds> {
        if function == Sign || solver.description.preconditioner == PreconditionerRole::None {
            return Ok(self.estimate(solver, function)?.inner);
        }
        Ok(self.iterate(solver, function, steps_for(solver, CHECK_MATVECS))?.0)
    }

    /// Runs the Lanczos process. Returns the inner bounds, and whether they enclose the spectrum once they are widened.
    /// After `step_limit` steps, the process stops as soon as the end far from zero is enclosed.
    fn iterate(
        &mut self,
        solver: &mut ShiftedSolver<'a, '_, T>,
        function: MatrixFunction,
        step_limit: f64,
    ) -> Result<(Bounds, bool)> {
        let (state, budget, certain) = (solver.state, solver.budget(), gershgorin(solver));
        let vectors = self.random(solver, LanczosProcess::<T>::columns(self.mass.is_some()))?;
        let operators = solver.operators()?;
        let pencil = &operators.pencil();
        let mut lanczos = LanczosProcess::new(state.context, vectors, pencil.mass)?;
        loop {
            check_budget(&budget, 1)?;
            self.step(state, pencil, &mut lanczos)?;
            let steps = lanczos.jacobi.steps();
            if let Some((inner, is_enclosed)) = lanczos.examine(function, self.growth) {
                self.check(function, inner)?;
                let bounds = function.widen(inner);
                if is_enclosed || certain.is_some_and(|certain| bounds.contains(&certain)) {
                    return Ok((inner, true));
                }
                let far = if let Exp(_) = function { f64::INFINITY } else { bounds.high };
                let both = Bounds { low: -far, high: far, of_moduli: false };
                if steps as f64 >= step_limit && lanczos.jacobi.encloses(both, self.growth) {
                    return Ok((inner, false));
                }
            }
            if steps.is_multiple_of(STEPS_PER_CYCLE) || pencil.mass.is_some() {
                state.end_cycle()?;
            }
        }
    }
}

/// The Gershgorin bounds of a stored A, if there is no mass matrix and only one rank.
fn gershgorin<T: Scalar>(solver: &ShiftedSolver<T>) -> Option<Bounds> {
    let is_whole =
        !(solver.description.has_mass_or_damping || solver.state.context.is_distributed());
    let [low, high] = solver.problem.matrix().filter(|_| is_whole)?.storage().gershgorin();
    Some(Bounds { low, high, of_moduli: false })
}

/// The number of Lanczos steps on M⁻¹A to take before switching to solves. They may cost as much as a factorisation and
/// its solves, which is about two factorisations.
fn step_limit<T: Scalar>(solver: &ShiftedSolver<T>, function: MatrixFunction) -> f64 {
    let description = solver.description;
    let steps = match (
        description.options.preconditioner,
        steps_per_factor(description, solver.experience),
    ) {
        // The host's preconditioner may be indefinite, and could then hide a negative eigenvalue. So it is used only
        // for the sign, which allows negative eigenvalues.
        _ if function == Sign && description.preconditioner != PreconditionerRole::None => 0.0,
        (Some(Preconditioner::None), _) | (_, None) => f64::INFINITY,
        (Some(_), _) => 0.0,
        (None, Some(steps)) => 2.0 * steps,
    };
    steps_for(solver, steps)
}

/// The number of steps that cost as much as this many matvecs, but at least one cycle.
fn steps_for<T>(solver: &ShiftedSolver<T>, matvecs: f64) -> f64 {
    f64::max(
        matvecs / if solver.description.has_mass_or_damping { STEP_WITH_MASS } else { 1.0 },
        STEPS_PER_CYCLE as f64,
    )
}
