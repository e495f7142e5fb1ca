//! `operator_cost=measure`: the time of a matvec, in units of the solver's own work. Nothing else lets
//! the clock decide.

use super::state::Task;
use super::workspace::Workspace;
use crate::error::Result;
use crate::kernels::{Context, Phase, kernel_pace};
use crate::policy::{Timing, payoff};
use crate::scalar::Scalar;
use crate::strategy::Footprint;

/// The most columns in a trial product.
const TRIAL_WIDTH: usize = 4;
/// The most trial products. The first is often slow.
const TRIALS: usize = 3;
/// One operation of a matvec takes as long as this many multiply-adds of a pass over the basis.
/// The least time is flat round it: on lattice and Laplace operators, half or twice this changes it by under 10%.
const MEASURED_UNIT: f64 = 2.0;
/// A measured cost stands until the clock differs from it by this factor.
const MEASURED_DRIFT: f64 = 2.5;
/// A trial product that takes longer than this many seconds is not repeated.
const MEASURED_SECONDS: f64 = 0.01;

/// The cost to plan with, the same on every rank, if it is to be measured. The first solve times a few
/// products where it matters, and later ones go by the products of the one before.
pub fn measure_cost<T: Scalar>(
    task: Task<T>,
    workspace: &mut Workspace<T>,
    timing: &mut Option<Timing>,
) -> Result<Option<f64>> {
    let Task { context, description, problem, b, story, .. } = task;
    if !description.measures_cost || description.cost.is_some() {
        return Ok(None);
    }
    let width = b.count().min(TRIAL_WIDTH);
    let (seconds, pace) = match timing {
        Some(timing) => (timing.seconds, timing.pace),
        None => {
            let needed = Footprint::checking::<T>(description, width);
            let memory = description.memory;
            let fits =
                memory.allows(needed.covering(&workspace.occupied()).bytes::<T>(memory.rows));
            let matters =
                payoff::has_ample_budget(description) && description.options.method.is_adaptive();
            if !(width > 0 && fits && matters) {
                return Ok(None);
            }
            let room = description.options.max_memory.map(u128::from);
            workspace.reserve(context, &needed, room, false)?;
            (time_products(task, workspace, width)?, kernel_pace(context, problem.rows))
        }
    };
    let mut sums = [seconds, pace * problem.rows as f64];
    context.sum(&mut sums)?;
    let found = (sums[0] / (MEASURED_UNIT * sums[1].max(f64::MIN_POSITIVE))).clamp(1.0, 1e12);
    // The number that `verbose` prints must be the very one in use.
    let found = format!("{found:.1e}").parse().unwrap_or(found);
    // Another degree would cost the recycle space its images.
    let close = |earlier: &f64| (found / earlier).max(earlier / found) <= MEASURED_DRIFT;
    let cost = timing.map(|timing| timing.cost).filter(close).unwrap_or(found);
    *timing = Some(Timing { seconds, pace, cost });
    story.say(format_args!("measured operator_cost={cost}; set that to repeat this solve"));
    Ok(Some(cost))
}

/// Keeps the time of this solve's matvecs for the next, if it has had enough of them to tell.
pub fn note_time(context: &Context, timing: &mut Option<Timing>) {
    if let (Some(timing), matvecs @ 32..) = (timing, context.counts().matvecs) {
        timing.seconds = context.seconds(Phase::HostOperator) / matvecs as f64;
    }
}

/// The least seconds for one matvec. A product that takes long is timed once.
fn time_products<T: Scalar>(
    task: Task<T>,
    storage: &mut Workspace<T>,
    width: usize,
) -> Result<f64> {
    let (context, operators) = (task.context, task.equation(&storage.operator).operators);
    let mut least = f64::INFINITY;
    for _ in 0..TRIALS {
        let (seconds, matvecs) = (context.seconds(Phase::HostOperator), context.counts().matvecs);
        storage.residuals.probe(&operators, width)?;
        let taken = context.seconds(Phase::HostOperator) - seconds;
        least = least.min(taken / (context.counts().matvecs - matvecs) as f64);
        if !context.all(taken <= MEASURED_SECONDS)? {
            break;
        }
    }
    Ok(least)
}
