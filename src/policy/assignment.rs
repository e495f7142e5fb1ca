//! Decides which systems get which factor, and reassigns them if their factor proves too slow.

use super::action::Interruption;
use super::memory::factor_memory_limit;
use super::queue::median;
use super::situation::{Round, Situation};
use super::trial::Trial;
use crate::method::Iterate;
use crate::options::Preconditioner;
use crate::preconditioner::{Factors, KeptFactor};
use crate::problem::{Assignment, PolicyState};
use crate::scalar::Scalar;
use bytemuck::bytes_of;
use std::collections::HashSet;

/// Older factors are dropped to free this many times the predicted size of a new one, since delayed pivots enlarge
/// it.
const DELAY_MARGIN: f64 = 1.5;

/// Gives each system of the group the nearest suitable factor of this kind. Under a memory limit, factors of other
/// kinds are dropped.
pub fn assign<T: Scalar>(situation: &mut Situation<T>, kind: Preconditioner) {
    let (description, members) = (situation.description, situation.queue.first());
    let factors = &mut situation.experience.factors;
    factors.kept.retain(|kept| kept.kind == kind || description.memory.limit.is_none());
    for index in members.into_iter().flat_map(|group| group.members()) {
        let system = &mut situation.systems[index];
        let nearest = description.pencil.and_then(|it| factors.nearest(&it, kind, system.shift));
        system.policy_state.assignment = match nearest {
            Some(kept) => Assignment::Factor(kept.id),
            None if kind == Preconditioner::None => Assignment::NoFactor,
            None => Assignment::Undecided,
        };
    }
    situation.regroup();
}

/// Returns the shift τ for the group's new factor and the systems that will use it, and drops older factors to make
/// room. Shifts near τ converge fastest, so τ is the median shift, unless that would not suit the first system.
pub fn prepare_factor<T: Scalar>(
    situation: &mut Situation<T>,
    kind: Preconditioner,
) -> (T, Vec<usize>) {
    let pencil = situation.description.pencil.as_ref().expect("only a stored matrix is factored");
    let (group, shift) = (situation.group(), |index: usize| situation.systems[index].shift);
    let first = shift(group.first_system());
    // If an existing factor was too slow, the shifts on its two sides are far apart and need separate factors.
    let is_split = group.state.assignment == Assignment::NeedsNewFactor;
    let separates = |kept: &KeptFactor<T>, other: T| {
        kept.kind == kind && ((other - kept.shift) * (first - kept.shift).conjugate()).re() < 0.0
    };
    let kept = &situation.experience.factors.kept;
    let is_near = |&index: &usize| !(is_split && kept.iter().any(|it| separates(it, shift(index))));
    let mut members: Vec<usize> = group.members().filter(is_near).collect();
    let middle = median(members.iter().map(|&index| shift(index)));
    let tau = if Factors::is_usable_for(pencil, kind, middle, first) { middle } else { first };
    members.retain(|&index| Factors::is_usable_for(pencil, kind, tau, shift(index)));

    let (tau, max_bytes) =
        (if pencil.allows_any_tau { tau } else { T::ZERO }, factor_memory_limit(situation));
    let (factors, limit) = (&mut situation.experience.factors, situation.description.memory.limit);
    factors.drop_stale();
    factors.kept.retain(|kept| kept.kind == kind || limit.is_none());
    factors.evict(max_bytes - DELAY_MARGIN * factors.estimated_bytes(pencil, kind, tau)[1]);
    // Systems whose factor was dropped must queue behind those of the new factor. Otherwise their next factor could
    // displace the new one before it is used.
    let is_gone = |id| factors.kept.iter().all(|kept| kept.id != id);
    for PolicyState { assignment, .. } in
        situation.systems.iter_mut().map(|it| &mut it.policy_state)
    {
        if matches!(*assignment, Assignment::Factor(id) if is_gone(id)) {
            *assignment = Assignment::Undecided;
        }
    }
    (tau, members)
}

/// Returns the shift τ for the new factor of a trial, and drops older factors to make room. The factor of a round
/// that continues must stay.
pub fn prepare_trial_factor<T: Scalar>(situation: &mut Situation<T>, trial: &Trial) -> T {
    let pencil = situation.description.pencil.as_ref().expect("only a stored matrix is factored");
    let tau = if pencil.allows_any_tau { situation.systems[trial.system].shift } else { T::ZERO };
    let (max_bytes, factors) = (factor_memory_limit(situation), &mut situation.experience.factors);
    factors.kept.retain(|kept| kept.kind != trial.candidate || !kept.is_stale);
    if trial.ends_round {
        factors.evict(max_bytes - factors.estimated_bytes(pencil, trial.candidate, tau)[1]);
    }
    tau
}

/// Takes the batch of a round off the queue. If the round was interrupted for another kind of preconditioner, or to
/// replace the factor of an earlier matrix, all systems with the same assignment lose it. If a factor of the current
/// matrix was too slow, only the slow shifts get a new one.
pub fn advance<T: Scalar>(situation: &mut Situation<T>, round: &Round<T>) {
    let (assignment, kept) = (situation.group().state.assignment, situation.factor().cloned());
    situation.queue.advance(&situation.systems, round.iterates.len());
    let renewed = match round.interruption {
        Some(Interruption::CheaperFactor { kind, .. }) => kept.filter(|kept| kept.kind == kind),
        Some(Interruption::Superseded) => None,
        _ => return,
    };
    if renewed.as_ref().is_some_and(|kept| kept.is_stale) {
        situation.experience.factors.drop_stale();
    }
    // An interrupted sum is lost, so all of its terms are solved again. Only those that took one cycle are sure to be
    // fast enough with the old factor.
    let is_slow = |it: &&Iterate<T>| it.is_running() || round.plan.forms_sums() && it.cycles > 1;
    let slow = round.iterates.iter().filter(is_slow);
    let slow: Vec<T> = slow.map(|it| situation.systems[it.index].shift).collect();
    let slow: HashSet<_> = slow.iter().map(bytes_of).collect();
    for system in situation.systems.iter_mut().filter(|it| it.policy_state.assignment == assignment)
    {
        let is_slow = slow.contains(bytes_of(&system.shift));
        match renewed.as_ref().filter(|kept| !kept.is_stale) {
            None => system.unassign(Assignment::Undecided),
            Some(kept) if is_slow && kept.shift != system.shift => {
                system.unassign(Assignment::NeedsNewFactor)
            }
            Some(_) => {}
        }
    }
    situation.regroup();
}
