//! Preconditioned conjugate gradients (Hestenes and Stiefel, 1952), for several systems side by side.
//!
//! It solves (A + σᵢM)xᵢ = bᵢ where the matrices and the preconditioner K are Hermitian and positive
//! definite. Each system has its own recurrence. They share the passes over A and K, and the reductions.
//!
//! ```text
//! repeat
//!     1. z = K⁻¹r,  ρ = rᴴz,  β = −α·qᴴz/ρ′,  p ← z + βp
//!     2. q = (A + σM)p,  α = ρ/pᴴq
//!     3. x ← x + αp,  r ← r − αq
//! ```
//!
//! This is the flexible form (Notay, 2000), which tolerates a K that varies a little. With Hermitian matrices β equals
//! ρ/ρ′, so the difference between the two measures how far the matrices are from Hermitian.

use super::interface::{Job, Method};
use super::iterate::{MAX_GROWTH, State};
use crate::error::Result;
use crate::kernels::{Phase, Products, products, scale_add, update_with_products};
use crate::problem::Description;
use crate::scalar::Scalar;
use crate::strategy::{Footprint, Plan};

/// A system stalls after this many steps without a new smallest residual. The limit is high because coefficients with a
/// high contrast cause long plateaus.
const PATIENCE: usize = 500;
/// Once the squared cosines between successive residuals add up to this, the directions are no longer
/// conjugate, and CG is little better than steepest descent.
const MAX_SQUARED_COSINES: f64 = 1.0;

/// The systems that are still running. The job's vectors hold one block each for r, p, q, z and Mp, in this order.
pub struct ConjugateGradients {
    recurrences: Vec<Recurrence>,
    has_met_asymmetry: bool,
}

#[derive(Clone, Copy)]
struct Recurrence {
    system: usize,
    rho: f64,
    alpha: f64,
    /// ‖r‖, and this rank's contribution to ‖r‖².
    norm: f64,
    local_square: f64,
    /// The smallest ‖r‖ in this cycle.
    least: f64,
    /// The sum of the squared cosines between successive residuals.
    squared_cosines: f64,
}

impl<T: Scalar> Method<T> for ConjugateGradients {
    fn footprint(description: &Description, plan: &Plan) -> Footprint {
        Footprint {
            basis: 2 * plan.sizes.inherited,
            vectors: (4 + usize::from(description.has_mass_or_damping)) * plan.batch.systems,
            candidates: if plan.in_place { 0 } else { plan.batch.systems },
            ..Footprint::default()
        }
    }

    fn start(job: &mut Job<T>) -> Result<Self> {
        let (mut recurrences, count) = (Vec::new(), job.iterates.len());
        job.corrections.part_mut(0, count).set_zero();
        job.vectors.part_mut(count, 2 * count).set_zero();
        for (system, iterate) in job.iterates.iter().enumerate() {
            let b = job.sources.part(iterate.system.source, 1);
            let r = job.vectors.part_mut(system, 1);
            scale_add(job.context, b, r, &|_| (iterate.factor, T::ZERO));
            let local_square =
                products(job.context, (1.0, job.vectors.part(system, 1)), []).squared_norm;
            let [rho, least] = [f64::INFINITY; 2];
            recurrences.push(Recurrence {
                system,
                rho,
                alpha: 0.0,
                norm: iterate.best,
                local_square,
                least,
                squared_cosines: 0.0,
            });
        }
        Ok(Self { recurrences, has_met_asymmetry: false })
    }

    fn advance(&mut self, job: &mut Job<T>) -> Result<bool> {
        let (cost, mut outcome) = (job.pencil.cost, Ok(true));
        if job.budget.cycle_allowance(cost) < self.recurrences.len() {
            return Ok(false);
        }
        for _ in 0..job.plan.sizes.steps {
            let is_affordable = (1..=job.budget.affordable(cost)).contains(&self.recurrences.len());
            if outcome.is_ok() && is_affordable && !self.has_met_asymmetry {
                outcome = self.step(job).map(|()| true);
                self.remove_finished(job, false);
            }
        }
        self.remove_finished(job, true);
        outcome
    }

    fn finish(&mut self, job: &mut Job<T>, outcome: Result<()>) -> Result<()> {
        // The residual does not fall in every step, and x is the last iterate.
        job.iterates.iter_mut().for_each(|iterate| iterate.best = iterate.latest);
        outcome
    }

    fn has_met_asymmetry(&self) -> bool {
        self.has_met_asymmetry
    }
}

impl ConjugateGradients {
    fn step<T: Scalar>(&mut self, job: &mut Job<T>) -> Result<()> {
        let Job { context, pencil, iterates, corrections: x, vectors, .. } = job;
        let (block_width, recurrences) = (iterates.len(), &mut self.recurrences);
        let (r, rest) = vectors.view_mut().split(block_width);
        let (p, rest) = rest.split(block_width);
        let (q, rest) = rest.split(block_width);
        let (z, spare) = rest.split(block_width);
        let [mut r, mut p, mut q, mut z] =
            [r, p, q, z].map(|it| it.into_part(0, recurrences.len()));
        let shifts: Vec<T> =
            recurrences.iter().map(|state| iterates[state.system].system.shift).collect();
        let positions = || 0..shifts.len();

        // 1.
        let solve = pencil.preconditioner;
        solve.map_or(Ok(()), |solve| solve.apply_shifted(&shifts, r.view(), z.view_mut()))?;
        let z = if solve.is_some() { z.view() } else { r.view() };
        let squared_norm = |at| {
            products(context, (1.0, z.part(at, 1)), [r.part(at, 1), q.part(at, 1)]).with_others
        };
        let mut sums: Vec<_> =
            context.timed(Phase::Updates, || positions().map(squared_norm).collect());
        context.sum(sums.as_flattened_mut())?;
        for (at, (state, [rho, with_q])) in recurrences.iter_mut().zip(sums).enumerate() {
            let (beta, ratio) = (-state.alpha * with_q / state.rho, rho / state.rho);
            state.squared_cosines += if ratio > 0.0 { (beta - ratio).powi(2) / ratio } else { 0.0 };
            state.rho = rho;
            let factors = (T::ONE, T::from_real(beta));
            let (z, p) = (z.part(at, 1), p.part_mut(at, 1));
            context.timed(Phase::Updates, || scale_add(context, z, p, &|_| factors));
        }
        // 2.
        pencil.apply(context, |at| shifts[at], p.view(), [q.view_mut(), spare])?;
        let squared_norm = |at: usize| {
            let Products { with_others, squared_norm } =
                products(context, (1.0, q.part(at, 1)), [p.part(at, 1), r.part(at, 1)]);
            [with_others[0], with_others[1], squared_norm, recurrences[at].local_square]
        };
        let mut sums: Vec<_> =
            context.timed(Phase::Updates, || positions().map(squared_norm).collect());
        context.sum(sums.as_flattened_mut())?;
        for (at, (state, [pq, rq, qq, rr])) in recurrences.iter_mut().zip(sums).enumerate() {
            let alpha = state.rho / pq;
            // The new norm follows from these sums, which saves a reduction. If qᴴq overflows or underflows, the old
            // norm is used instead.
            let square = if qq.is_normal() { rr - alpha * (2.0 * rq - alpha * qq) } else { rr };
            let norm = square.max(16.0 * T::EPSILON * rr).sqrt();
            let least = state.least.min(iterates[state.system].best);
            if !(alpha > 0.0 && alpha.is_finite() && norm <= MAX_GROWTH * least) {
                // This also happens when x is exact and p is zero. The norm then shows that the system has converged.
                state.norm = rr.sqrt();
                iterates[state.system].end_with(State::Stalled);
                continue;
            }
            // 3.
            state.local_square = context.timed(Phase::Updates, || {
                let factors = (T::from_real(alpha), T::ONE);
                scale_add(context, p.part(at, 1), x.part_mut(state.system, 1), &|_| factors);
                update_with_products(context, (1.0, r.part_mut(at, 1)), [(-alpha, q.part(at, 1))])
                    .squared_norm
            });
            (state.alpha, state.norm) = (alpha, norm);
            state.least = state.least.min(state.norm);
            self.has_met_asymmetry |= state.squared_cosines > MAX_SQUARED_COSINES;
        }
        Ok(())
    }

    /// Records the residuals of the systems that have finished, or of all systems at the end of a cycle. Then it
    /// removes the finished systems, and moves other columns of r, p and q into their places.
    fn remove_finished<T: Scalar>(&mut self, job: &mut Job<T>, end_of_cycle: bool) {
        let (recurrences, block_width) = (&mut self.recurrences, job.iterates.len());
        for at in (0..recurrences.len()).rev() {
            let state = &mut recurrences[at];
            let iterate = &mut job.iterates[state.system];
            if end_of_cycle || !iterate.is_running() || state.norm <= iterate.system.tolerance {
                let least = std::mem::replace(&mut state.least, f64::INFINITY).min(state.norm);
                iterate.record_smoothed(state.norm, least, PATIENCE.div_ceil(job.plan.sizes.steps));
            }
            if !iterate.is_running() {
                recurrences.swap_remove(at);
                for block in [0, block_width, 2 * block_width] {
                    job.vectors.view_mut().copy_column(block + recurrences.len(), block + at);
                }
            }
        }
    }
}
