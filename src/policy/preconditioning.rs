//! Chooses the preconditioner of a stored matrix, and changes it when another is cheaper.
//!
//! This is the ski-rental problem (Karlin, Manasse, Rudolph and Sleator, 1988): iterating is renting, and a
//! factor is buying. `offers.rs` puts a price on each preconditioner, and five rules act on those prices.
//!
//! 1. Start with the lowest price. Before starting with a factor, give iterating without one a short trial.
//! 2. The cost of staying with a round is its forecast, but at least half of the work that it has taken, and at
//!    most [`FORESIGHT`] times that work. The batches that still wait are counted too.
//! 3. The price of a complete factor is known, and so is that of renewing a factor of an earlier matrix.
//!    Pay it as soon as staying costs as much.
//! 4. Any other preconditioner is a gamble, so when staying costs its price it gets a trial. It must reach
//!    the round's residual in half of the round's work. The price of the loser rises [`PENALTY`] times.
//! 5. The s slow shifts that share a complete factor need between 1 and s new ones, so they get new ones
//!    once the round has cost √s factors and is forecast to cost as much again. Shift-invert has long
//!    plateaus, so no forecast brings that forward.
//!
//! For a sense of scale, a complete factor of the Laplacian costs about as much as 250 steps without one
//! on 300² points, and as 1,000 on 30³ points.
//!
//! The penalty makes the losses a geometric series, and lets a preconditioner return if its successor
//! does worse. `tests/regret.rs` asserts the resulting bounds.

use super::action::{Action, Interruption, Trial};
use super::memory::factor_room;
use super::offers::{INVERTED_STEPS, Market, Offer};
use super::situation::{Round, Situation};
use crate::error::Error;
use crate::method::footprint;
use crate::options::Preconditioner::{self, Lu};
use crate::preconditioner::Kept;
use crate::problem::System;
use crate::scalar::Scalar;
use crate::strategy::{Deflation, Plan};

/// The most by which a forecast may multiply the work so far. Krylov methods speed up after a plateau, so
/// a factor that is bought on a forecast can cost up to 1 + this many times what finishing would have.
const FORESIGHT: f64 = 1.5;
/// A preconditioner that has lost is priced at this many times the cost of staying at that moment.
pub const PENALTY: f64 = 4.0;
/// The share of a factor's price that the trial of rule 1 may take.
const PROBE_SHARE: f64 = 1.0 / 12.0;
/// A trial of fewer steps would show nothing.
const LEAST_TRIAL_STEPS: f64 = 12.0;
/// The trial of rule 1 may be shorter, since it looks only for problems that are very easy.
const LEAST_PROBE_STEPS: f64 = 4.0;
/// The columns of workspace that a trial needs.
const TRIAL_COLUMNS: usize = 48;
/// Work is risked only if the budget has this many matvecs left for each Krylov sequence.
const SPARE_MATVECS: f64 = 500.0;
const WHOLE_CYCLE: Action = Action::RunCycle(usize::MAX);

/// Rule 1, for a group that has no preconditioner yet.
pub fn choose<T: Scalar>(situation: &Situation<T>) -> Action {
    // Without a stored matrix the host's preconditioner is the only one, and it has failed.
    let Some(market) = Market::new(situation) else { return Action::GiveUp };
    let offers = market.offers();
    let Some(best) = offers.first() else { return without_offer(&market) };
    let plain = offers.iter().find(|it| it.kind == Preconditioner::None && it.kind != best.kind);
    // An analysis may show that no trial is needed, so it comes first if it costs less.
    let is_analysis_first = 0.0 < best.analysis && best.analysis < PROBE_SHARE * best.work;
    match plain.and_then(|plain| probe(&market, best, plain)) {
        Some(trial) if !is_analysis_first => Action::Try(trial),
        _ if best.analysis > 0.0 => Action::Analyse,
        _ if best.is_new => Action::Factorise(best.kind),
        _ => Action::Assign(best.kind),
    }
}

/// The trial of rule 1. A fifth of the digits in a twelfth of the work suggest that no factor is needed.
/// That is a low bar, since rule 3 soon corrects a wrong start without one. If the trial succeeds,
/// solving without a factor is priced at no more than half of the factor. If it fails, it is repeated only when
/// an analysis has doubled the price.
fn probe<T: Scalar>(market: &Market<T>, best: &Offer, plain: &Offer) -> Option<Trial> {
    let (situation, system) = (market.situation, market.group.hardest);
    // A short trial has no polynomial, which doubles the cost of its steps unless A is Hermitian.
    let per_step = plain.per_step * if situation.is_hermitian() { 1.0 } else { 2.0 };
    let steps = PROBE_SHARE * best.work / per_step;
    // A factor of an earlier matrix is a cheap first try, and the trial can wait until it has lost.
    let is_due = !(situation.experience.is_repeat || best.is_stale)
        && steps >= 2.0 * situation.probed_steps
        && steps >= LEAST_PROBE_STEPS * market.model.pencil.row_spread
        && can_risk(situation, steps.max(SPARE_MATVECS));
    let System { tolerance, rhs_norm, .. } = situation.systems[system];
    is_due.then_some(Trial {
        challenger: plain.kind,
        is_new: false,
        system,
        target: libm::pow(tolerance / rhs_norm, 0.2),
        steps: steps as u64,
        if_won: (plain.kind, 0.5 * steps / PROBE_SHARE),
        if_lost: None,
        ends_round: false,
    })
}

/// Rules 2 to 5, before a cycle. Returns [`Action::RunCycle`] if the round should go on.
pub fn reconsider<T: Scalar>(situation: &Situation<T>, round: &Round<T>) -> Action {
    // A round that gathers or deflates has a bound of its own.
    let may_change = round.plan.deflation == Deflation::None
        && can_risk(situation, SPARE_MATVECS * round.plan.sequences());
    match (Market::new(situation).filter(|_| may_change), situation.factor()) {
        (Some(market), Some(kept)) if kept.is_inverse() => split_shifts(&market, round, kept),
        (Some(market), _) => rent_or_buy(&market, round),
        (None, _) => WHOLE_CYCLE,
    }
}

fn rent_or_buy<T: Scalar>(market: &Market<T>, round: &Round<T>) -> Action {
    let (plan, batches, offers) = (&round.plan, market.batches(&round.plan), market.offers());
    // Rule 2.
    let forecast = round.forecast().min(FORESIGHT * round.work);
    let staying = forecast.max(0.5 * round.work) + (batches - 1.0) * (round.work + forecast);
    // Rule 3. The rent of earlier rounds pays for at most half, so that a short round is left alone.
    let is_stale = market.situation.factor().is_some_and(|kept| kept.is_stale);
    let renews = |offer: &Offer| is_stale && offer.is_new && offer.kind == plan.factor();
    let purchase = offers.iter().find(|it| renews(it) || it.kind == Lu && !it.is_stale);
    let price = purchase.map_or(f64::INFINITY, |offer| offer.price.max(0.5 * offer.work));
    // Rule 4.
    let gamble = offers.iter().find(|offer| {
        ![plan.factor(), Lu].contains(&offer.kind)
            && offer.price <= staying.min(price)
            && 0.5 * batches * round.work >= LEAST_TRIAL_STEPS * offer.per_step
    });
    match (gamble, purchase.filter(|_| price <= staying)) {
        (Some(offer), _) => Action::Try(challenge(market, round, offer, staying)),
        (_, Some(offer)) if offer.analysis > 0.0 => Action::Analyse,
        (_, Some(&Offer { kind, .. })) => Interruption::Outbid { kind, price, staying }.into(),
        // The first cycle stops halfway to the price, to get a forecast.
        _ if round.work == 0.0 => cycle_within(market, plan, 0.5 * price / batches),
        _ => cycle_within(market, plan, price / batches - round.work),
    }
}

/// The trial of rule 4.
fn challenge<T: Scalar>(market: &Market<T>, round: &Round<T>, offer: &Offer, cost: f64) -> Trial {
    let (plan, situation, system) = (&round.plan, market.situation, market.system);
    let mut needed = footprint::<T>(situation.description, plan);
    needed.vectors += TRIAL_COLUMNS;
    needed.dense_bytes += if offer.is_new { market.bytes(offer.kind)[1] as u128 } else { 0 };
    let reached = round.worst().map_or(f64::INFINITY, |worst| worst.latest * worst.scale);
    Trial {
        challenger: offer.kind,
        is_new: offer.is_new,
        system,
        target: f64::min(reached / situation.systems[system].rhs_norm, 0.1),
        steps: (0.5 * market.batches(plan) * round.work / offer.per_step) as u64,
        if_won: (plan.factor(), PENALTY * cost / market.per_step(plan)),
        if_lost: Some((offer.kind, PENALTY * cost / offer.per_step)),
        ends_round: !situation.fits(&needed),
    }
}

/// Rule 5.
fn split_shifts<T: Scalar>(market: &Market<T>, round: &Round<T>, kept: &Kept<T>) -> Action {
    let (plan, shift) = (&round.plan, market.situation.systems[market.system].shift);
    let is_own = kept.is_exact_for(shift) && (market.group.shifts == 1 || round.work > 0.0);
    let factors = (market.group.shifts.min(round.running().count()) as f64).sqrt();
    let price =
        factors * (market.model.factorisation(Lu) + INVERTED_STEPS[0] * market.model.step(plan));
    let batches = 1.0 + (market.batches(plan) - 1.0) / factors;
    let staying = batches * round.forecast().min(round.work);
    match market.with_new(Lu).filter(|_| !is_own) {
        Some(_) if price <= staying => Interruption::Outbid { kind: Lu, price, staying }.into(),
        Some(_) if !plan.forms_sums() => cycle_within(market, plan, price / batches - round.work),
        _ => WHOLE_CYCLE,
    }
}

/// A cycle that does not take much more than this work, unless it would then be too short to converge well.
fn cycle_within<T: Scalar>(market: &Market<T>, plan: &Plan, work: f64) -> Action {
    let (degree, width) = (plan.strategy.transform.degree(), plan.sizes.width);
    let steps = if plan.factor() == Lu { 12 } else { 40 };
    let least = (8 * width).max(steps).div_ceil(degree).max(2 * width);
    let directions = (work / market.model.step(plan)) as usize / degree;
    Action::RunCycle(directions.max(least).min(plan.sizes.directions).next_multiple_of(width))
}

/// Whether the budget can afford to lose some work.
fn can_risk<T>(situation: &Situation<T>, matvecs: f64) -> bool {
    situation.description.options.max_cycles.is_none() && situation.remaining as f64 >= matvecs
}

/// The action when no preconditioner is allowed, or none of them fits in memory.
fn without_offer<T: Scalar>(market: &Market<T>) -> Action {
    match market.situation.description.options.preconditioner {
        // The plan for it will be refused with the bytes that it needs.
        _ if market.allows(Preconditioner::None) => Action::Assign(Preconditioner::None),
        Some(kind) if market.allows(kind) => Action::Refuse(Error::OutOfMemory(format!(
            "{kind} needs {:.0} bytes while it is built, and max_memory leaves {:.0} for factors; raise that, or set preconditioner=auto",
            market.bytes(kind)[1],
            factor_room(market.situation).max(0.0)
        ))),
        _ => Action::GiveUp,
    }
}
