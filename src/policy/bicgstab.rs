//! Decides when BiCGStab replaces recycled GMRES on a cheap callback.
//!
//! GMRES never takes more matvecs than BiCGStab, but GMRES on a polynomial can, unless recycling makes up for the
//! polynomial. So BiCGStab gets the next system once recycling has nothing more to gain. It stays in use while its
//! matvecs per digit remain within a limit set by those of GMRES, and is barred for some solves otherwise.

use super::experience::Experience;
use super::situation::{Round, Situation};
use crate::scalar::Scalar;
use crate::strategy::MethodKind;

/// GMRES must take at most this fraction of the matvecs of BiCGStab to make up for the work on its basis. Likewise,
/// recycling has stopped helping once a solve takes more than this fraction of the matvecs per digit of the solve
/// before.
const WORTHWHILE_FRACTION: f64 = 0.85;
/// A matvec with the host's single-precision operator, which GMRES can use, is assumed to cost this fraction of one in
/// double precision.
const SINGLE_FRACTION: f64 = 0.7;
/// BiCGStab is interrupted once it has taken this many times its limit.
const MAX_OVERRUN: f64 = 2.0;
/// A round counts as at least this many digits, since both methods take some steps before they start to converge.
const MIN_DIGITS: f64 = 2.0;

/// Whether recycling has nothing more to gain: the solves by GMRES have stopped getting shorter, or are short
/// already.
pub fn is_promising<T>(experience: &Experience<T>) -> bool {
    let [earlier, latest] = experience.matvecs_per_digit;
    let has_levelled_off = earlier > 0.0 && latest > WORTHWHILE_FRACTION * earlier;
    let is_short = latest > 0.0 && experience.was_short;
    (has_levelled_off || is_short) && !experience.bicgstab.is_barred()
}

/// The digits that the round has to gain on its worst system.
fn digits<T>(round: &Round<T>) -> f64 {
    f64::max(round.history[0].1 / std::f64::consts::LN_10, MIN_DIGITS)
}

/// The most matvecs with which BiCGStab would still be faster than GMRES on this round.
fn limit<T>(Situation { description, experience, .. }: &Situation<T>, round: &Round<T>) -> f64 {
    let cost = if description.single_operator { SINGLE_FRACTION } else { 1.0 };
    cost * experience.matvecs_per_digit[1] * digits(round) / WORTHWHILE_FRACTION
}

/// Whether to interrupt BiCGStab. Until its first failure, a forecast above the limit is enough, since a short
/// sequence of solves could not make up for a longer attempt. Later attempts are rare, so they may wait for a plateau
/// to end.
pub fn has_overrun<T: Scalar>(situation: &Situation<T>, round: &Round<T>) -> bool {
    let forecast = if situation.experience.bicgstab.has_failed() { 0.0 } else { round.forecast() };
    round.plan.strategy.method == MethodKind::BiCgStab
        && forecast.max(round.work / MAX_OVERRUN) > limit(situation, round)
}

/// Counts the digits that GMRES on a polynomial has gained, or bars BiCGStab for some solves if it was slower.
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
