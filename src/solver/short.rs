//! Drives the short recurrences for a Hermitian operator.

use super::call::Call;
use super::iterate::{End, Iterate};
use super::watch::Watch;
use crate::error::Result;
use crate::kernels::column;
use crate::krylov::{Lanczos, Standing};
use crate::operator::Operator;
use crate::scalar::Scalar;

/// Lanczos steps without progress after which a system has stalled.
const PATIENCE: usize = 500;

/// Iterates in type `V` from the first of the workspace's residuals, in stretches of `steps`, and
/// leaves the corrections in the workspace, also after an error.
pub fn run<V: Scalar, T: Scalar>(
    call: &Call<T>,
    watch: &mut Watch,
    operator: &dyn Operator<V>,
    iterates: &mut [Iterate<T>],
    steps: usize,
) -> Result<()> {
    let systems: Vec<_> = iterates.iter().map(|iterate| iterate.system).collect();
    let factors: Vec<T> = iterates.iter().map(|iterate| iterate.factor).collect();
    let (mut storage, sources) =
        (call.workspace.corrections.borrow_mut(), call.workspace.residuals.borrow());
    let mut lanczos =
        Lanczos::new(storage.view_as::<V>(), column(sources.view(), 0), &systems, &factors);
    let mut stretches = || {
        while iterates.iter().any(|iterate| iterate.end == End::Interrupted)
            && watch.allowance(1) > 0
        {
            let outcome = lanczos.stretch(call.context, operator, steps.min(watch.allowance(1)));
            let standings: Vec<_> = lanczos.standings().collect();
            for (at, (iterate, &(norm, standing))) in
                iterates.iter_mut().zip(&standings).enumerate()
            {
                if iterate.end == End::Interrupted {
                    iterate.record(norm, PATIENCE.div_ceil(steps));
                }
                if standing == Standing::Abandoned || iterate.end == End::Stalled {
                    iterate.end = End::Stalled;
                    lanczos.abandon(at);
                }
            }
            outcome?;
            watch.end_cycle(standings.iter().map(|&(norm, _)| norm).enumerate())?;
        }
        call.context.agree(Ok(()))
    };
    let outcome = stretches();
    storage.gather::<V>(systems.len());
    outcome
}
