//! Implements `operator_cost=measure`: times a matvec, relative to the solver's own kernels. This is the only place
//! where the clock affects a decision.

use super::state::Task;
use super::workspace::Workspace;
use crate::error::Result;
use crate::kernels::{Context, Phase, seconds_per_multiply_add};
use crate::policy::{Timing, matvec_cost};
use crate::scalar::Scalar;
use crate::strategy::Footprint;

/// The most columns in a timed product.
const TIMED_WIDTH: usize = 4;
/// The most products that are timed. The first is often slow.
const TIMED_PRODUCTS: usize = 3;
/// One operation of a matvec is assumed to take as long as this many multiply-adds of a pass over the basis. The
/// value is not critical: on lattice and Laplace operators, halving or doubling it changes the time by under 10%.
const OPERATION_UNIT: f64 = 2.0;
/// A measured cost stays in use until a new measurement differs from it by more than this factor.
const MAX_DRIFT: f64 = 2.5;
/// A timed product that takes longer than this many seconds is not repeated.
const SLOW_PRODUCT_SECONDS: f64 = 0.01;

/// Returns the measured cost of a matvec, which is the same on every rank, or `None` if it is not measured. The first
/// solve times a few products, unless the cost would decide little. Later solves use the time of the matvecs in the
/// solve before.
pub fn measure_cost<T: Scalar>(
    task: Task<T>,
    workspace: &mut Workspace<T>,
    timing: &mut Option<Timing>,
) -> Result<Option<f64>> {
    let Task { context, description, problem, b, log, .. } = task;
    if !description.measures_cost || description.cost.is_some() {
        return Ok(None);
    }
    let width = b.count().min(TIMED_WIDTH);
    let (seconds, seconds_per_operation) = match timing {
        Some(timing) => (timing.seconds, timing.seconds_per_operation),
        None => {
            let needed = Footprint::checking::<T>(description, width);
            let memory = description.memory;
            let fits =
                memory.allows(needed.covering(&workspace.occupied()).bytes::<T>(memory.rows));
            let matters = matvec_cost::has_ample_budget(description)
                && description.options.method.is_adaptive();
            if !(width > 0 && fits && matters) {
                return Ok(None);
            }
            let max_bytes = description.options.max_memory.map(u128::from);
            workspace.reserve(context, &needed, max_bytes, false)?;
            (
                time_products(task, workspace, width)?,
                seconds_per_multiply_add(context, problem.rows),
            )
        }
    };
    let mut sums = [seconds, seconds_per_operation * problem.rows as f64];
    context.sum(&mut sums)?;
    let found = (sums[0] / (OPERATION_UNIT * sums[1].max(f64::MIN_POSITIVE))).clamp(1.0, 1e12);
    // Round the cost, so that the printed number reproduces this solve exactly.
    let found = format!("{found:.1e}").parse().unwrap_or(found);
    // A new cost could change the polynomial's degree, which would invalidate the images of the recycle space.
    let close = |earlier: &f64| (found / earlier).max(earlier / found) <= MAX_DRIFT;
    let cost = timing.map(|timing| timing.cost).filter(close).unwrap_or(found);
    *timing = Some(Timing { seconds, seconds_per_operation, cost });
    log.line(format_args!(
        "measured operator_cost={cost}; set this value to make the solve repeatable"
    ));
    Ok(Some(cost))
}

/// Records the time per matvec for the next solve, if this solve has taken enough matvecs for a reliable average.
pub fn record_time(context: &Context, timing: &mut Option<Timing>) {
    if let (Some(timing), matvecs @ 32..) = (timing, context.counts().matvecs) {
        timing.seconds = context.seconds(Phase::HostOperator) / matvecs as f64;
    }
}

/// The shortest time of one matvec, in seconds.
fn time_products<T: Scalar>(
    task: Task<T>,
    storage: &mut Workspace<T>,
    width: usize,
) -> Result<f64> {
    let (context, operators) = (task.context, task.equation(&storage.operator).operators);
    let mut least = f64::INFINITY;
    for _ in 0..TIMED_PRODUCTS {
        let (seconds, matvecs) = (context.seconds(Phase::HostOperator), context.counts().matvecs);
        storage.residuals.probe(&operators, width)?;
        let taken = context.seconds(Phase::HostOperator) - seconds;
        least = least.min(taken / (context.counts().matvecs - matvecs) as f64);
        if !context.all(taken <= SLOW_PRODUCT_SECONDS)? {
            break;
        }
    }
    Ok(least)
}
