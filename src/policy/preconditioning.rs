//! Chooses the preconditioner of a stored matrix, and changes it when another is cheaper.
//!
//! This is the ski-rental problem (Karlin, Manasse, Rudolph and Sleator, 1988): iterating is renting, and a
//! factor is buying. `offers.rs` puts a price on each preconditioner, and five rules act on those prices.
//!
//! 1. Start with the lowest price. Before starting with a factor, give iterating without one a short trial.
//! 2. The cost of staying with a round is its forecast, but at least half of the work that it has taken, and at
//!    most [`FORESIGHT`] times that work. The batches that still wait are counted too.
//! 3. The price of a complete factor is known, so build one as soon as staying costs as much.
//! 4. Any other preconditioner is a gamble, so when staying costs its price it gets a trial. It must reach
//!    the round's residual in half of the round's work. The price of the loser rises [`PENALTY`] times.
//! 5. The s slow shifts that share a complete factor need between 1 and s new ones, so they get new ones
//!    once the round has cost √s factors and is forecast to cost as much again. Shift-invert has long
//!    plateaus, so no forecast brings that forward.
//!
//! The penalty makes the losses a geometric series, and lets a preconditioner return if its successor
//! does worse. `tests/regret.rs` asserts the resulting bounds.

use super::action::{Action, Interruption, Quote, Trial};
use super::offers::{
    INCOMPLETE_LIFE, INVERTED_STEPS, Market, Offer, allowed, factor_room, sequences,
};
use super::progress::{Round, Situation};
use super::queue::Group;
use crate::method::footprint;
use crate::options::Preconditioner;
use crate::problem::Assignment;
use crate::scalar::Scalar;
use crate::strategy::{Deflation, Plan};

/// The most by which a forecast may multiply the work so far. Krylov methods speed up after a plateau.
pub const FORESIGHT: f64 = 3.0;
/// A preconditioner that has lost is priced at this many times the cost of staying at that moment.
pub const PENALTY: f64 = 4.0;
/// The share of a factor's price that the trial of rule 1 may take.
const PROBE_SHARE: f64 = 0.125;
/// A trial of fewer steps would show nothing.
const LEAST_TRIAL_STEPS: f64 = 12.0;
/// The columns of workspace that a trial needs.
const TRIAL_COLUMNS: usize = 48;
/// A round is interrupted only if the budget has this many matvecs left for each of its Krylov sequences.
const AMPLE_BUDGET: f64 = 500.0;

/// Rule 1, for a group that has no preconditioner yet.
pub fn choose<T: Scalar>(situation: Situation<T>, group: &Group<T>) -> Action {
    let Situation { description, experience, progress } = situation;
    let kinds = allowed(description, group);
    let Some(pencil) = description.pencil.as_ref().filter(|_| !kinds.is_empty()) else {
        return Action::GiveUp;
    };
    let market = Market::new(situation, pencil, group, group.leader());
    let mut offers: Vec<Offer> = kinds.iter().filter_map(|&kind| market.gamble(kind)).collect();
    let is_built = experience
        .factors
        .kept
        .iter()
        .any(|kept| kept.kind == Preconditioner::Lu && market.is_exact_for(kept, group.median));
    if kinds.contains(&Preconditioner::Lu)
        && (!is_built || group.standing.assignment == Assignment::NeedsNewFactor)
    {
        offers.extend(market.new_factor(Preconditioner::Lu));
    }
    offers.sort_by(|a, b| effective_price(situation, a).total_cmp(&effective_price(situation, b)));
    let Some(best) = offers.first() else { return without_offer(situation, &market, &kinds) };

    // A factor of an earlier matrix is a cheap first try, and the trial can wait until it has lost.
    let is_drifting =
        !best.is_new && market.kept(best.kind).is_some_and(|kept| situation.is_stale(kept));
    let is_new_problem = !(progress.is_repeat || progress.has_probed || is_drifting);
    let plain =
        offers.iter().find(|offer| offer.kind == Preconditioner::None && offer.kind != best.kind);
    let must_analyse =
        best.is_new && best.kind == Preconditioner::Lu && market.model.analysed.is_none();
    // The analysis may show that no trial is needed, so it comes first if it costs less.
    let allowance = PROBE_SHARE * best.price();
    if let Some(plain) =
        plain.filter(|_| is_new_problem && !(must_analyse && market.model.analysis() < allowance))
    {
        // Half of the digits in an eighth of the work show that the factor is not needed.
        // A short trial has no polynomial, which doubles the cost of its steps unless A is Hermitian.
        let steps = allowance / plain.per_step * if description.hermitian { 1.0 } else { 0.5 };
        let system = &progress.systems[group.hardest];
        if steps >= 0.5 * LEAST_TRIAL_STEPS * pencil.row_spread
            && is_ample(situation, steps.max(AMPLE_BUDGET))
        {
            let (target, if_won) =
                ((system.tolerance / system.rhs_norm).sqrt(), (plain.kind, 3.0 * steps));
            let (challenger, system, steps) = (plain.kind, group.hardest, steps as u64);
            return Action::Try(Trial { challenger, system, target, steps, if_won, if_lost: None });
        }
    }
    let runner_up = offers
        .iter()
        .find(|offer| offer.kind != best.kind)
        .map(|offer| (offer.kind, offer.price()));
    let quote = Quote { kind: best.kind, price: best.price(), runner_up };
    match best.is_new {
        true if must_analyse => Action::Analyse,
        true => Action::Factorise(quote),
        false => Action::Assign(quote),
    }
}

/// Rules 2 to 5, before a cycle. Returns [`Action::RunCycle`] if the round should go on.
pub fn reconsider<T: Scalar>(situation: Situation<T>, group: &Group<T>, round: &Round) -> Action {
    let (description, plan) = (situation.description, &round.plan);
    // A round that gathers or deflates has a bound of its own.
    let can_change = |_: &_| {
        is_ample(situation, AMPLE_BUDGET * sequences(plan)) && plan.deflation == Deflation::None
    };
    if round.is_beaten {
        return Action::EndRound(Some(Interruption::Beaten));
    }
    let Some(pencil) = description.pencil.as_ref().filter(can_change) else {
        return Action::RunCycle(usize::MAX);
    };
    let worst = if round.history.len() > 1 { round.worst.0 } else { group.leader() };
    let (market, current) =
        (Market::new(situation, pencil, group, worst), plan.strategy.preconditioner.factor);
    let (kinds, kept, batches) =
        (allowed(description, group), situation.factor_of(group), market.batches(plan));
    let purchase =
        market.new_factor(Preconditioner::Lu).filter(|_| kinds.contains(&Preconditioner::Lu));
    let outbid = |kind, price, staying| {
        Action::EndRound(Some(Interruption::Outbid { kind, price, staying }))
    };

    // Rule 5.
    if let Some(kept) = kept.filter(|kept| situation.is_inverse(kept)) {
        let spread = (group.shifts.min(round.running) as f64).sqrt();
        let price = spread
            * (market.model.factorisation(current) + INVERTED_STEPS[0] * market.model.step(plan));
        let staying = round.forecast().min(round.work) * (1.0 + (batches - 1.0) / spread);
        let is_own = market.is_exact_for(kept, situation.progress.systems[worst].shift)
            && (group.shifts == 1 || round.work > 0.0);
        return match purchase.filter(|_| !is_own) {
            Some(_) if price <= staying => outbid(current, price, staying),
            Some(_) => {
                cycle_within(&market, plan, price / (1.0 + (batches - 1.0) / spread) - round.work)
            }
            None => Action::RunCycle(usize::MAX),
        };
    }
    // Rule 2.
    let forecast = round.forecast().min(FORESIGHT * round.work);
    let staying = forecast.max(0.5 * round.work) + (batches - 1.0) * (round.work + forecast);
    // Rule 3, which also renews an incomplete factor of an earlier matrix.
    let purchase =
        purchase.map(|offer| effective_price(situation, &offer).max(0.5 * offer.price()));
    let worn = kept.filter(|kept| current != Preconditioner::Lu && situation.is_stale(kept));
    let renewal =
        worn.map(|kept| INCOMPLETE_LIFE * market.model.factorisation(current) - kept.stale_work);
    if let Some(price) = renewal.filter(|&price| price < staying) {
        return outbid(current, price, staying);
    }
    // Rule 4.
    let is_due = |offer: &Offer| {
        offer.price() <= staying.min(purchase.unwrap_or(f64::INFINITY))
            && 0.5 * batches * round.work >= LEAST_TRIAL_STEPS * offer.per_step
    };
    let others = kinds.iter().filter(|&&kind| kind != current && kind != Preconditioner::Lu);
    let offers = others.filter_map(|&kind| market.gamble(kind)).filter(is_due);
    match (offers.min_by(|a, b| a.price().total_cmp(&b.price())), purchase) {
        (Some(offer), _) => challenge(situation, &market, round, &offer, staying),
        (_, Some(price)) if price <= staying && market.model.analysed.is_none() => Action::Analyse,
        (_, Some(price)) if price <= staying => outbid(Preconditioner::Lu, price, staying),
        // The first cycle stops halfway to the price, to get a forecast.
        (_, Some(price)) if round.work == 0.0 => cycle_within(&market, plan, 0.5 * price / batches),
        (_, Some(price)) => cycle_within(&market, plan, price / batches - round.work),
        (_, None) => Action::RunCycle(usize::MAX),
    }
}

/// A cycle that does not take much more than this work, unless it would then be too short to converge well.
fn cycle_within<T: Scalar>(market: &Market<T>, plan: &Plan, work: f64) -> Action {
    let (degree, width) = (plan.strategy.transform.degree(), plan.sizes.width);
    let steps = if plan.strategy.preconditioner.factor == Preconditioner::Lu { 12 } else { 40 };
    let least = (8 * width).max(steps).div_ceil(degree).max(2 * width);
    let directions = (work / market.model.step(plan)) as usize / degree;
    Action::RunCycle(directions.max(least).min(plan.sizes.directions).next_multiple_of(width))
}

/// The steps at which a preconditioner is priced after it has lost, given the work of one step.
pub fn penalised_steps(staying: f64, per_step: f64) -> f64 {
    PENALTY * staying / per_step
}

/// The trial of rule 4. The round goes on afterwards, unless the trial needs its memory.
fn challenge<T: Scalar>(
    situation: Situation<T>,
    market: &Market<T>,
    round: &Round,
    offer: &Offer,
    staying: f64,
) -> Action {
    let (plan, batches) = (&round.plan, market.batches(&round.plan));
    let own_step = batches * sequences(plan) * market.model.step(plan);
    let trial = Trial {
        challenger: offer.kind,
        system: round.worst.0,
        target: round.worst.1.min(0.1),
        steps: (0.5 * batches * round.work / offer.per_step) as u64,
        if_won: (plan.strategy.preconditioner.factor, penalised_steps(staying, own_step)),
        if_lost: Some((offer.kind, penalised_steps(staying, offer.per_step))),
    };
    let (mut needed, pencil) = (footprint::<T>(situation.description, plan), market.model.pencil);
    let [_, peak] = situation.experience.factors.bytes_of(
        pencil,
        offer.kind,
        T::from_complex(market.model.tau),
    );
    needed.vectors += TRIAL_COLUMNS;
    needed.dense_bytes += if offer.is_new { peak as u128 } else { 0 };
    if situation.fits(&needed) {
        Action::Try(trial)
    } else {
        Action::EndRound(Some(Interruption::ForTrial(trial)))
    }
}

/// A new complete factor is cheaper by the work that it would have saved in earlier rounds.
fn effective_price<T>(situation: Situation<T>, offer: &Offer) -> f64 {
    match (offer.kind, offer.is_new) {
        (Preconditioner::Lu, true) => offer.price() - situation.experience.rent,
        _ => offer.price(),
    }
}

/// Whether the budget can afford to lose some work.
fn is_ample<T>(situation: Situation<T>, matvecs: f64) -> bool {
    situation.description.options.max_cycles.is_none()
        && situation.progress.remaining as f64 >= matvecs
}

/// The action when none of the allowed kinds fits in memory.
fn without_offer<T: Scalar>(
    situation: Situation<T>,
    market: &Market<T>,
    kinds: &[Preconditioner],
) -> Action {
    match *kinds {
        // The plan for it will be refused with the bytes that it needs.
        [kind @ Preconditioner::None, ..] => {
            Action::Assign(Quote { kind, price: f64::INFINITY, runner_up: None })
        }
        [kind] if situation.description.options.preconditioner == Some(kind) => {
            let [_, peak] = situation.experience.factors.bytes_of(
                market.model.pencil,
                kind,
                T::from_complex(market.model.tau),
            );
            Action::Refuse(format!(
                "{} needs {peak:.0} bytes while it is built, and max_memory leaves {:.0} for factors; raise that, or set preconditioner=auto",
                kind.description(),
                factor_room(situation).max(0.0)
            ))
        }
        _ => Action::GiveUp,
    }
}
