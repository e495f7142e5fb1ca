//! Chooses the preconditioner of a stored matrix, and changes it when another is cheaper.
//!
//! This is the ski-rental problem (Karlin, Manasse, Rudolph and Sleator, 1988): iterating is renting, and a
//! factor is buying. `offers.rs` puts a price on each preconditioner, and four rules act on those prices.
//!
//! 1. Start with the lowest price. Before starting with a factor, give iterating without one a short trial.
//! 2. The cost of staying with a round is at least the work that it has taken. A forecast may raise that
//!    cost [`FORESIGHT`] times. The batches that still wait are counted too.
//! 3. The price of a complete factor is known, so build one as soon as staying costs as much.
//! 4. Any other preconditioner is a gamble, so when staying costs its price it gets a trial. It must reach
//!    the round's residual in half of the round's work. The price of the loser rises [`PENALTY`] times.
//!
//! The penalty makes the losses a geometric series, and lets a preconditioner return if its successor
//! does worse. `tests/regret.rs` asserts the resulting bounds.

use super::action::{Action, Interruption, Quote, Trial};
use super::offers::{INCOMPLETE_LIFE, Market, Offer, allowed, factor_room, sequences};
use super::progress::{Round, Situation};
use super::queue::Group;
use crate::method::footprint;
use crate::options::Preconditioner;
use crate::problem::Assignment;
use crate::scalar::Scalar;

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

    let plain = offers.iter().find(|offer| offer.kind == Preconditioner::None);
    if let Some(plain) = plain.filter(|_| {
        best.kind != Preconditioner::None && !progress.is_repeat && !progress.has_probed
    }) {
        // Half of the digits in an eighth of the work show that the factor is not needed.
        let (steps, system) =
            (PROBE_SHARE * best.price() / plain.per_step, &progress.systems[group.leader()]);
        if steps >= LEAST_TRIAL_STEPS && is_ample(situation, steps.max(AMPLE_BUDGET)) {
            let (target, if_won) =
                ((system.tolerance / system.rhs_norm).sqrt(), (plain.kind, 3.0 * steps));
            let (challenger, system, steps) = (plain.kind, group.leader(), steps as u64);
            return Action::Try(Trial { challenger, system, target, steps, if_won, if_lost: None });
        }
    }
    let runner_up = offers
        .iter()
        .find(|offer| offer.kind != best.kind)
        .map(|offer| (offer.kind, offer.price()));
    let quote = Quote { kind: best.kind, price: best.price(), runner_up };
    match best.is_new {
        true if best.kind == Preconditioner::Lu && experience.factors.fill.is_none() => {
            Action::Analyse
        }
        true => Action::Factorise(quote),
        false => Action::Assign(quote),
    }
}

/// Rules 2 to 4, before a cycle. Returns [`Action::RunCycle`] if the round should go on.
pub fn reconsider<T: Scalar>(situation: Situation<T>, group: &Group<T>, round: &Round) -> Action {
    let (Situation { description, experience, .. }, plan) = (situation, &round.plan);
    let Some(pencil) = &description.pencil else { return Action::RunCycle(usize::MAX) };
    if round.is_beaten {
        return Action::EndRound(Some(Interruption::Beaten));
    }
    if !is_ample(situation, AMPLE_BUDGET * sequences(plan)) {
        return Action::RunCycle(usize::MAX);
    }
    let worst = if round.history.len() > 1 { round.worst.0 } else { group.leader() };
    let (market, current) =
        (Market::new(situation, pencil, group, worst), plan.strategy.preconditioner.factor);
    let (kinds, kept) = (allowed(description, group), situation.factor_of(group));
    // Rule 2.
    let (batches, forecast) = (market.batches(plan), round.forecast().min(FORESIGHT * round.work));
    let staying = round.work.max(forecast) + (batches - 1.0) * (round.work + forecast);

    // Rule 3. With a complete factor already, a new one must also repeat the round's steps.
    let is_exact = |kept| market.is_exact_for(kept, situation.progress.systems[worst].shift);
    let may_factor = kinds.contains(&Preconditioner::Lu)
        && !(current == Preconditioner::Lu
            && kept.is_some_and(is_exact)
            && (round.history.len() > 1 || group.shifts == 1));
    let purchase = market.new_factor(Preconditioner::Lu).filter(|_| may_factor).map(|offer| {
        let is_split =
            kept.is_some_and(|kept| kept.kind == offer.kind && !situation.is_stale(kept));
        if is_split && group.shifts > 1 {
            market.model.factorisation(offer.kind) + 0.5 * batches * round.work
        } else {
            effective_price(situation, &offer).max(0.5 * offer.price())
        }
    });
    if let Some(kept) =
        kept.filter(|kept| current != Preconditioner::Lu && situation.is_stale(kept))
    {
        let price = INCOMPLETE_LIFE * market.model.factorisation(current) - kept.stale_work;
        if price < staying {
            return Action::EndRound(Some(Interruption::Outbid { kind: current, price, staying }));
        }
    }
    // Rule 4.
    let is_due = |offer: &Offer| {
        offer.price() <= staying.min(purchase.unwrap_or(f64::INFINITY))
            && 0.5 * batches * round.work >= LEAST_TRIAL_STEPS * offer.per_step
    };
    let others = kinds.iter().filter(|&&kind| kind != current && round.work > 0.0);
    let challenger = others
        .filter_map(|&kind| market.gamble(kind))
        .filter(is_due)
        .min_by(|a, b| a.price().total_cmp(&b.price()));
    match (challenger, purchase) {
        (Some(offer), _) => challenge(situation, &market, round, &offer, staying),
        (_, Some(price)) if price <= staying && experience.factors.fill.is_none() => {
            Action::Analyse
        }
        (_, Some(price)) if price <= staying => Action::EndRound(Some(Interruption::Outbid {
            kind: Preconditioner::Lu,
            price,
            staying,
        })),
        (_, None) => Action::RunCycle(usize::MAX),
        (_, Some(price)) => {
            // A long cycle must not run far past the price. The first stops halfway, to get a forecast.
            let allowance =
                if round.work > 0.0 { price / batches - round.work } else { 0.5 * price / batches };
            let (degree, width) = (plan.strategy.transform.degree(), plan.sizes.width);
            let least = (8 * width).max(40).div_ceil(degree).max(2 * width);
            let directions = (allowance / market.model.step(plan)) as usize / degree;
            Action::RunCycle(
                directions.max(least).min(plan.sizes.directions).next_multiple_of(width),
            )
        }
    }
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

/// A new complete factor is cheaper by the work that it would have saved in earlier rounds. But it costs at
/// least as much as this solve has already spent on such factors, so that a long run of them comes to an end.
fn effective_price<T>(situation: Situation<T>, offer: &Offer) -> f64 {
    match (offer.kind, offer.is_new) {
        (Preconditioner::Lu, true) => {
            (offer.price() - situation.experience.rent).max(situation.progress.factor_work)
        }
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
