//! Preconditioned conjugate gradients (Hestenes and Stiefel, 1952), for several systems side by side.
//!
//! It solves (A + σᵢM)xᵢ = bᵢ where those matrices and the preconditioner K are Hermitian and positive
//! definite. Each system has its own recurrence. They share the passes over A and K, and the reductions.
//!
//! ```text
//! repeat
//!     1. z = K⁻¹r,  ρ = rᴴz,  β = −α·qᴴz/ρ′,  p ← z + βp
//!     2. q = (A + σM)p,  α = ρ/pᴴq
//!     3. x ← x + αp,  r ← r − αq
//! ```
//!
//! This is the flexible form (Notay, 2000), which tolerates a K that varies a little. With Hermitian matrices
//! β equals ρ/ρ′, so the difference shows how far they are from that.

use super::interface::{Job, Method};
use super::iterate::{MOST_GROWTH, State};
use crate::error::Result;
use crate::kernels::{Phase, Products, products, scale_add, update_with_products};
use crate::problem::Description;
use crate::scalar::Scalar;
use crate::strategy::{Footprint, Plan};

/// A system stalls after this many steps without a new least residual. High contrasts give long plateaus.
const PATIENCE: usize = 500;
/// Once the squared cosines between successive residuals add up to this, the directions are no longer
/// conjugate, and CG is little better than steepest descent.
const MOST_SKEW: f64 = 1.0;

/// The systems that are still running. Their r, p, q, z and Mp stand in blocks in this order.
pub struct ConjugateGradients {
    lanes: Vec<Lane>,
    has_met_asymmetry: bool,
}

#[derive(Clone, Copy)]
struct Lane {
    system: usize,
    rho: f64,
    alpha: f64,
    /// ‖r‖, and this rank's terms of its square.
    norm: f64,
    own_square: f64,
    /// The least norm of this cycle.
    least: f64,
    /// The sum of the squared cosines.
    skew: f64,
}

impl<T: Scalar> Method<T> for ConjugateGradients {
    fn footprint(description: &Description, plan: &Plan) -> Footprint {
        Footprint {
            basis: 2 * plan.sizes.inherited,
            vectors: (4 + usize::from(description.mass)) * plan.batch.systems,
            candidates: if plan.in_place { 0 } else { plan.batch.systems },
            ..Footprint::default()
        }
    }

    fn start(job: &mut Job<T>) -> Result<Self> {
        let (mut lanes, count) = (Vec::new(), job.iterates.len());
        job.corrections.part_mut(0, count).set_zero();
        job.vectors.part_mut(count, 2 * count).set_zero();
        for (system, iterate) in job.iterates.iter().enumerate() {
            let b = job.sources.part(iterate.system.source, 1);
            let r = job.vectors.part_mut(system, 1);
            scale_add(job.context, b, r, |_| (iterate.factor, T::ZERO));
            let own_square = products(job.context, (1.0, job.vectors.part(system, 1)), []).own;
            let [rho, least] = [f64::INFINITY; 2];
            lanes.push(Lane {
                system,
                rho,
                alpha: 0.0,
                norm: iterate.best,
                own_square,
                least,
                skew: 0.0,
            });
        }
        Ok(Self { lanes, has_met_asymmetry: false })
    }

    fn advance(&mut self, job: &mut Job<T>) -> Result<bool> {
        let (cost, mut outcome) = (job.pencil.cost, Ok(true));
        if job.budget.allowance(cost) < self.lanes.len() {
            return Ok(false);
        }
        for _ in 0..job.plan.sizes.steps {
            let is_affordable = (1..=job.budget.affordable(cost)).contains(&self.lanes.len());
            if outcome.is_ok() && is_affordable && !self.has_met_asymmetry {
                outcome = self.step(job).map(|()| true);
                self.retire(job, false);
            }
        }
        self.retire(job, true);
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
        let (room, lanes) = (iterates.len(), &mut self.lanes);
        let (r, rest) = vectors.view_mut().split(room);
        let (p, rest) = rest.split(room);
        let (q, rest) = rest.split(room);
        let (z, spare) = rest.split(room);
        let [mut r, mut p, mut q, mut z] = [r, p, q, z].map(|it| it.into_part(0, lanes.len()));
        let shifts: Vec<T> = lanes.iter().map(|lane| iterates[lane.system].system.shift).collect();
        let places = || 0..shifts.len();

        // 1.
        let solve = pencil.preconditioner;
        solve.map_or(Ok(()), |solve| solve.apply_shifted(&shifts, r.view(), z.view_mut()))?;
        let z = if solve.is_some() { z.view() } else { r.view() };
        let own = |at| products(context, (1.0, z.part(at, 1)), [r.part(at, 1), q.part(at, 1)]).with;
        let mut sums: Vec<_> = context.timed(Phase::Updates, || places().map(own).collect());
        context.sum(sums.as_flattened_mut())?;
        for (at, (lane, [rho, with_q])) in lanes.iter_mut().zip(sums).enumerate() {
            let (beta, ratio) = (-lane.alpha * with_q / lane.rho, rho / lane.rho);
            lane.skew += if ratio > 0.0 { (beta - ratio).powi(2) / ratio } else { 0.0 };
            lane.rho = rho;
            let factors = (T::ONE, T::from_real(beta));
            let (z, p) = (z.part(at, 1), p.part_mut(at, 1));
            context.timed(Phase::Updates, || scale_add(context, z, p, |_| factors));
        }
        // 2.
        pencil.apply(context, |at| shifts[at], p.view(), [q.view_mut(), spare])?;
        let own = |at: usize| {
            let Products { with, own } =
                products(context, (1.0, q.part(at, 1)), [p.part(at, 1), r.part(at, 1)]);
            [with[0], with[1], own, lanes[at].own_square]
        };
        let mut sums: Vec<_> = context.timed(Phase::Updates, || places().map(own).collect());
        context.sum(sums.as_flattened_mut())?;
        for (at, (lane, [pq, rq, qq, rr])) in lanes.iter_mut().zip(sums).enumerate() {
            let alpha = lane.rho / pq;
            // The new norm follows from these sums, which saves a reduction. If qᴴq is out of range, the old
            // one stands in.
            let square = if qq.is_normal() { rr - alpha * (2.0 * rq - alpha * qq) } else { rr };
            let norm = square.max(16.0 * T::EPSILON * rr).sqrt();
            let least = lane.least.min(iterates[lane.system].best);
            if !(alpha > 0.0 && alpha.is_finite() && norm <= MOST_GROWTH * least) {
                // An exact solution leaves no direction, which is no failure.
                lane.norm = rr.sqrt();
                iterates[lane.system].end_with(State::Stalled);
                continue;
            }
            // 3.
            lane.own_square = context.timed(Phase::Updates, || {
                let factors = (T::from_real(alpha), T::ONE);
                scale_add(context, p.part(at, 1), x.part_mut(lane.system, 1), |_| factors);
                update_with_products(context, (1.0, r.part_mut(at, 1)), [(-alpha, q.part(at, 1))])
                    .own
            });
            (lane.alpha, lane.norm) = (alpha, norm);
            lane.least = lane.least.min(lane.norm);
            self.has_met_asymmetry |= lane.skew > MOST_SKEW;
        }
        Ok(())
    }

    /// Records the residuals of the systems that have ended, or of all at the end of a cycle. Then it
    /// closes the gaps that the ended ones leave in r, p and q.
    fn retire<T: Scalar>(&mut self, job: &mut Job<T>, end_of_cycle: bool) {
        let (lanes, room) = (&mut self.lanes, job.iterates.len());
        for at in (0..lanes.len()).rev() {
            let lane = &mut lanes[at];
            let iterate = &mut job.iterates[lane.system];
            if end_of_cycle || !iterate.is_running() || lane.norm <= iterate.system.tolerance {
                let least = std::mem::replace(&mut lane.least, f64::INFINITY).min(lane.norm);
                iterate.record_erratic(lane.norm, least, PATIENCE.div_ceil(job.plan.sizes.steps));
            }
            if !iterate.is_running() {
                lanes.swap_remove(at);
                for block in [0, room, 2 * room] {
                    job.vectors.view_mut().copy_column(block + lanes.len(), block + at);
                }
            }
        }
    }
}
