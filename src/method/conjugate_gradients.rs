//! Preconditioned conjugate gradients (Hestenes and Stiefel, 1952), for several systems side by side.
//!
//! It solves (A + σᵢM)xᵢ = bᵢ where those matrices and the preconditioner K are Hermitian and positive
//! definite. Each system has its own recurrence. They share the passes over A and K.
//!
//! ```text
//! repeat
//!     1. z = K⁻¹r,  ρ = rᴴz,  p ← z + (ρ/ρ′)p
//!     2. q = (A + σM)p,  α = ρ/pᴴq
//!     3. x ← x + αp,  r ← r − αq
//! ```

use super::interface::{Job, Method};
use super::iterate::State;
use crate::error::Result;
use crate::kernels::{Columns, ColumnsMut, Phase, gram, norms, scale_add};
use crate::problem::Description;
use crate::scalar::Scalar;
use crate::strategy::{Footprint, Plan};

/// A system stalls after this many steps without a new least residual. High contrasts give long plateaus.
const PATIENCE: usize = 500;

/// The systems that are still running. Their r, p, q and perhaps Mp stand in four blocks in this order.
pub struct ConjugateGradients(Vec<Lane>);

#[derive(Clone, Copy)]
struct Lane {
    system: usize,
    rho: f64,
    norm: f64,
    /// The least norm of this cycle.
    least: f64,
}

impl<T: Scalar> Method<T> for ConjugateGradients {
    fn footprint(description: &Description, plan: &Plan) -> Footprint {
        Footprint {
            basis: 2 * plan.sizes.inherited,
            vectors: (3 + usize::from(description.mass)) * plan.batch.systems,
            candidates: if plan.in_place { 0 } else { plan.batch.systems },
            ..Footprint::default()
        }
    }

    fn start(job: &mut Job<T>) -> Result<Self> {
        job.corrections.part_mut(0, job.iterates.len()).set_zero();
        let mut lanes = Vec::new();
        for (system, iterate) in job.iterates.iter().enumerate() {
            let b = job.sources.part(iterate.system.source, 1);
            let r = job.vectors.part_mut(system, 1);
            scale_add(job.context, b, r, |_| (iterate.factor, T::ZERO));
            let [rho, least] = [f64::INFINITY; 2];
            lanes.push(Lane { system, rho, norm: iterate.best, least });
        }
        Ok(Self(lanes))
    }

    fn advance(&mut self, job: &mut Job<T>) -> Result<bool> {
        if job.budget.allowance(1) < self.0.len() {
            return Ok(false);
        }
        let mut outcome = Ok(true);
        for _ in 0..job.plan.sizes.steps {
            if outcome.is_ok() && (1..=job.budget.affordable(1)).contains(&self.0.len()) {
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
}

impl ConjugateGradients {
    fn step<T: Scalar>(&mut self, job: &mut Job<T>) -> Result<()> {
        let Job { context, pencil, iterates, corrections: x, vectors, .. } = job;
        let (room, lanes) = (iterates.len(), &mut self.0);
        let (r, rest) = vectors.view_mut().split(room);
        let (p, rest) = rest.split(room);
        let (q, spare) = rest.split(room);
        let [mut r, mut p, mut q] = [r, p, q].map(|block| block.into_part(0, lanes.len()));
        let inner = |x: Columns<T>, y: Columns<T>| {
            context.timed(Phase::Updates, || gram(context, x, y).map(|it| it[(0, 0)].re()))
        };
        let add = |factor: f64, x: Columns<T>, keep: f64, y: ColumnsMut<T>| {
            let factors = (T::from_real(factor), T::from_real(keep));
            context.timed(Phase::Updates, || scale_add(context, x, y, |_| factors))
        };

        // 1.
        pencil.preconditioner.map_or(Ok(()), |solve| solve.apply(r.view(), q.view_mut()))?;
        let z = if pencil.preconditioner.is_some() { q.view() } else { r.view() };
        for (at, lane) in lanes.iter_mut().enumerate() {
            let rho = inner(r.part(at, 1), z.part(at, 1))?;
            add(1.0, z.part(at, 1), rho / std::mem::replace(&mut lane.rho, rho), p.part_mut(at, 1));
        }
        // 2.
        let shift = |at: usize| iterates[lanes[at].system].system.shift;
        pencil.apply(context, shift, p.view(), [q.view_mut(), spare])?;
        for (at, lane) in lanes.iter_mut().enumerate() {
            let alpha = lane.rho / inner(p.part(at, 1), q.part(at, 1))?;
            if !(alpha > 0.0 && alpha.is_finite()) {
                iterates[lane.system].end_with(State::Stalled);
                continue;
            }
            // 3.
            add(alpha, p.part(at, 1), 1.0, x.part_mut(lane.system, 1));
            add(-alpha, q.part(at, 1), 1.0, r.part_mut(at, 1));
            lane.norm = context.timed(Phase::Updates, || norms(context, r.part(at, 1)))?[0];
            lane.least = lane.least.min(lane.norm);
        }
        Ok(())
    }

    /// Records the residuals of the systems that have ended, or of all at the end of a cycle. Then it
    /// closes the gaps that the ended ones leave in r and p.
    fn retire<T: Scalar>(&mut self, job: &mut Job<T>, end_of_cycle: bool) {
        let (lanes, room) = (&mut self.0, job.iterates.len());
        for at in (0..lanes.len()).rev() {
            let lane = &mut lanes[at];
            let iterate = &mut job.iterates[lane.system];
            if end_of_cycle || !iterate.is_running() || lane.norm <= iterate.system.tolerance {
                let least = std::mem::replace(&mut lane.least, f64::INFINITY).min(lane.norm);
                iterate.record(least, PATIENCE.div_ceil(job.plan.sizes.steps));
                iterate.latest = lane.norm;
            }
            if !iterate.is_running() {
                lanes.swap_remove(at);
                for block in [0, room] {
                    job.vectors.view_mut().copy_column(block + lanes.len(), block + at);
                }
            }
        }
    }
}
