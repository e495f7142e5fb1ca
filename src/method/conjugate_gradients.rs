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
            let (source, factors) =
                (job.sources.part(iterate.system.source, 1), (iterate.factor, T::ZERO));
            scale_add(job.context, source, job.vectors.part_mut(system, 1), |_| factors);
            lanes.push(Lane {
                system,
                rho: f64::INFINITY,
                norm: iterate.best,
                least: f64::INFINITY,
            });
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
        let (Self(lanes), Job { context, pencil, iterates, corrections: x, vectors, .. }) =
            (self, job);
        let (room, count) = (iterates.len(), lanes.len());
        let (r, rest) = vectors.view_mut().split(room);
        let (p, rest) = rest.split(room);
        let (q, spare) = rest.split(room);
        let [mut r, mut p, mut q] = [r, p, q].map(|block| block.into_part(0, count));
        let inner =
            |x: Columns<T>, y: Columns<T>| gram(context, x, y).map(|product| product[(0, 0)].re());
        let add = |factor: T, x: Columns<T>, keep: f64, y: ColumnsMut<T>| {
            scale_add(context, x, y, |_| (factor, T::from_real(keep)))
        };

        // 1.
        pencil.preconditioner.map_or(Ok(()), |solve| solve.apply(r.view(), q.view_mut()))?;
        let z = if pencil.preconditioner.is_some() { q.view() } else { r.view() };
        context.timed(Phase::Updates, || {
            lanes.iter_mut().enumerate().try_for_each(|(at, lane)| {
                let rho = inner(r.part(at, 1), z.part(at, 1))?;
                let beta = rho / std::mem::replace(&mut lane.rho, rho);
                add(T::ONE, z.part(at, 1), beta, p.part_mut(at, 1));
                Ok::<_, crate::error::Error>(())
            })
        })?;
        // 2.
        pencil.operator.apply(p.view(), q.view_mut())?;
        let mut mass_p = spare.into_part(0, if pencil.mass.is_some() { count } else { 0 });
        pencil.mass.map_or(Ok(()), |mass| mass.apply(p.view(), mass_p.view_mut()))?;
        let mass_p = if pencil.mass.is_some() { mass_p.view() } else { p.view() };
        context.timed(Phase::Updates, || {
            lanes.iter_mut().enumerate().try_for_each(|(at, lane)| {
                let iterate = &mut iterates[lane.system];
                if iterate.system.shift != T::ZERO {
                    add(iterate.system.shift, mass_p.part(at, 1), 1.0, q.part_mut(at, 1));
                }
                let alpha = lane.rho / inner(p.part(at, 1), q.part(at, 1))?;
                if !(alpha > 0.0 && alpha.is_finite()) {
                    iterate.end_with(State::Stalled);
                    return Ok(());
                }
                // 3.
                add(T::from_real(alpha), p.part(at, 1), 1.0, x.part_mut(lane.system, 1));
                add(T::from_real(-alpha), q.part(at, 1), 1.0, r.part_mut(at, 1));
                lane.norm = norms(context, r.part(at, 1))?[0];
                lane.least = lane.least.min(lane.norm);
                Ok(())
            })
        })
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
