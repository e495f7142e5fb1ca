//! Decides when BiCGStab takes the place of recycled cycles on a cheap callback.
//!
//! GMRES never takes more matvecs than BiCGStab, but GMRES on a polynomial can, unless recycling makes up for
//! that. So once the recycle space has stopped shortening the solves, BiCGStab gets the next system. It keeps its
//! place for as long as it needs no more matvecs per digit than the cycles did, and is barred for some solves otherwise.

use super::situation::{Round, Situation};
use crate::scalar::Scalar;
use crate::strategy::MethodKind;

/// The cycles must take at most this share of the matvecs of BiCGStab to repay the work on their basis. The
/// recycle space has stopped helping once a solve takes more than this share of the one before.
const WORTHWHILE_SHARE: f64 = 0.85;
/// A matvec with the host's single-precision operator is taken to cost this share of one in double.
const SINGLE_SHARE: f64 = 0.7;
/// A round is interrupted once it has taken this many times its limit.
const MOST_OVERRUN: f64 = 2.0;
/// A round counts for at least this many digits, since both methods take some steps to get going.
const LEAST_DIGITS: f64 = 2.0;

/// Whether experience favours BiCGStab. Its iterates are erratic, so it does not suit a solve in slices.
pub fn is_due<T>(Situation { experience, .. }: &Situation<T>) -> bool {
    let [earlier, latest] = experience.matvecs_per_digit;
    let has_settled = earlier > 0.0 && latest > WORTHWHILE_SHARE * earlier;
    (has_settled || latest > 0.0 && experience.was_short)
        && !(experience.bicgstab.is_barred() || experience.was_stopped)
}

/// The digits that the round has to gain on its worst system.
fn digits<T>(round: &Round<T>) -> f64 {
    f64::max(round.history[0].1 / std::f64::consts::LN_10, LEAST_DIGITS)
}

/// The matvecs within which BiCGStab beats the cycles on this round.
fn limit<T>(Situation { description, experience, .. }: &Situation<T>, round: &Round<T>) -> f64 {
    let cost = if description.single_operator { SINGLE_SHARE } else { 1.0 };
    cost * experience.matvecs_per_digit[1] * digits(round) / WORTHWHILE_SHARE
}

/// Whether BiCGStab should give way. Until its first loss a slow pace suffices, since a short sequence of solves
/// could not repay more. Later trials are rare, so they can wait for a plateau to end.
pub fn has_overrun<T: Scalar>(situation: &Situation<T>, round: &Round<T>) -> bool {
    let forecast = if situation.experience.bicgstab.has_failed() { 0.0 } else { round.forecast() };
    round.plan.strategy.method == MethodKind::BiCgStab
        && forecast.max(round.work / MOST_OVERRUN) > limit(situation, round)
}

/// Counts the digits that cycles on a polynomial have gained, or bars BiCGStab for some solves if it has lost.
pub fn record_round<T: Scalar>(situation: &mut Situation<T>, round: &Round<T>) {
    let (strategy, has_converged) =
        (round.plan.strategy, round.iterates.iter().all(|iterate| iterate.has_converged()));
    match strategy.method {
        MethodKind::FlexibleGmres if has_converged && strategy.transform.degree() > 1 => {
            situation.polynomial_digits += digits(round) * round.iterates.len() as f64;
        }
        MethodKind::BiCgStab if !has_converged || round.work > limit(situation, round) => {
            situation.experience.bicgstab.record_failure();
        }
        _ => {}
    }
}
