//! Decides when BiCGStab takes the place of recycled cycles on a cheap callback.
//!
//! GMRES never takes more matvecs than BiCGStab, but GMRES on a polynomial can, unless recycling makes up for
//! that. So once the recycle space has stopped shortening the solves, BiCGStab gets the next system. It keeps its
//! place for as long as it needs no more matvecs than the cycles did, and is barred for some solves otherwise.

use super::situation::{Round, Situation};
use crate::scalar::Scalar;
use crate::strategy::MethodKind;

/// The cycles must take at most this share of the matvecs of BiCGStab to repay the work on their basis. The
/// recycle space has stopped helping once a solve takes more than this share of the one before.
const WORTHWHILE_SHARE: f64 = 0.85;
/// A matvec with the host's single-precision operator is taken to cost this share of one in double.
const SINGLE_SHARE: f64 = 0.7;

/// Whether experience favours BiCGStab. Its iterates are erratic, so it does not suit a solve in slices.
pub fn is_due<T>(Situation { experience, .. }: &Situation<T>) -> bool {
    let [earlier, latest] = experience.polynomial_matvecs;
    let has_settled = earlier > 0.0 && latest > WORTHWHILE_SHARE * earlier;
    (has_settled || latest > 0.0 && experience.was_short)
        && !(experience.bicgstab.is_barred() || experience.was_stopped)
}

/// The matvecs that BiCGStab may take for one system.
fn limit<T>(Situation { description, experience, .. }: &Situation<T>) -> f64 {
    let cost = if description.single_operator { SINGLE_SHARE } else { 1.0 };
    cost * experience.polynomial_matvecs[1] / WORTHWHILE_SHARE
}

/// Whether BiCGStab should give way. Its first trial ends as soon as its pace looks too slow, since a short
/// sequence of solves could not repay more. Later trials are rare, so they can wait for a plateau to end.
pub fn has_overrun<T: Scalar>(situation: &Situation<T>, round: &Round<T>) -> bool {
    let forecast = if situation.experience.bicgstab.has_failed() { 0.0 } else { round.forecast() };
    round.plan.strategy.method == MethodKind::BiCgStab
        && forecast.max(0.5 * round.work) > limit(situation)
}

/// Bars BiCGStab for some solves if this round shows that the cycles are faster.
pub fn record_round<T: Scalar>(situation: &mut Situation<T>, round: &Round<T>) {
    let has_won = || round.iterates[0].has_converged() && round.work <= limit(situation);
    if round.plan.strategy.method == MethodKind::BiCgStab && !has_won() {
        situation.experience.bicgstab.record_failure();
    }
}
