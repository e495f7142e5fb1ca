//! What has happened in a solve so far. The driver records it, and the policy reads it.

use super::action::Trial;
use super::experience::Experience;
use super::payoff::polynomial_degree;
use super::queue::{Group, Queue};
use crate::kernels::Block;
use crate::options::Preconditioner;
use crate::preconditioner::Kept;
use crate::problem::{Assignment, Description, PreconditionerRole, Status, System};
use crate::scalar::Scalar;
use crate::strategy::{Deflation, Footprint, Plan, Preconditioning};
use std::collections::HashSet;

pub struct Progress<T> {
    pub systems: Vec<System<T>>,
    pub queue: Queue<T>,
    /// The round that is under way. Its batch is still at the front of the queue.
    pub round: Option<Round>,
    /// The number of rounds that have ended.
    pub rounds: u64,
    /// The matvecs that the budget has left, or zero if it allows no more cycles.
    pub remaining: u64,
    /// Whether the budget has cut something short, which ends the solve.
    pub out_of_budget: bool,
    pub has_unmeasured_guesses: bool,
    /// The columns of the widest window so far.
    pub window: usize,

    /// Whether the stored matrices and the shifts are those of the previous solve.
    pub is_repeat: bool,
    /// Whether the solve has tried to do without a factor.
    pub has_probed: bool,
    /// A trial for which a round has been ended.
    pub pending_trial: Option<Trial>,
    /// The counted work of the solve.
    pub work: f64,

    pub shifts_per_source: f64,
    /// The degree of the polynomial, if one should be used.
    pub degree: Option<usize>,
    pub is_fitted: bool,
    /// Whether some rows are far larger than the others, once that has been measured.
    pub has_large_rows: Option<bool>,
    /// The norm in the fingerprint of A, once this solve has taken one.
    pub operator_norm: Option<f64>,
    /// Whether this solve has set a precedent from which gathering could follow, and has taken no fingerprint.
    pub lacks_fingerprint: bool,
    /// How the recycle space can deflate shared sources, once it has been examined.
    pub deflation: Option<Deflation>,
    /// Whether a plain round of this solve has replaced the recycle space.
    pub has_rebuilt_space: bool,
}

/// The progress of one round.
pub struct Round {
    pub plan: Plan,
    /// The matvecs and the counted work of its cycles.
    pub matvecs: u64,
    pub work: f64,
    /// At the start and after each cycle: the work so far, and the logarithm of the worst ratio of a
    /// residual to its tolerance.
    pub history: Vec<(f64, f64)>,
    /// The place in the history at which the sizes last changed, or nothing if they cannot change.
    pub resized_at: Option<usize>,
    /// The system that is furthest from its tolerance, and its residual relative to b.
    pub worst: (usize, f64),
    /// The number of systems that are still running.
    pub running: usize,
    /// Whether no system is running, or the method can run no further cycle.
    pub is_over: bool,
    /// Whether the method's restarts lose nothing.
    pub is_lossless: bool,
    /// Whether another preconditioner has won a trial against it.
    pub is_beaten: bool,
}

/// The arguments of the policy.
pub struct Situation<'a, T> {
    pub description: &'a Description<'a>,
    pub experience: &'a Experience<T>,
    pub progress: &'a Progress<T>,
}

impl<T> Clone for Situation<'_, T> {
    fn clone(&self) -> Self {
        *self
    }
}

impl<T> Copy for Situation<'_, T> {}

/// The bytes that the state of this many systems takes, with their places in the queue and the report.
pub fn state_bytes<T>(systems: usize) -> u128 {
    systems as u128 * (size_of::<System<T>>() + 96) as u128
}

impl<T: Scalar> Progress<T> {
    pub fn new(description: &Description, mut systems: Vec<System<T>>, is_repeat: bool) -> Self {
        if description.pencil.is_none() {
            systems.iter_mut().for_each(|system| system.standing.assignment = Assignment::NoFactor);
        }
        let open = || systems.iter().filter(|system| system.status == Status::Open);
        let sources: HashSet<usize> = open().map(|system| system.source.column).collect();
        let shifts_per_source = open().count() as f64 / sources.len().max(1) as f64;
        Self {
            queue: Queue::new(&systems),
            has_unmeasured_guesses: systems.iter().any(|system| system.standing.started),
            systems,
            round: None,
            rounds: 0,
            remaining: 0,
            out_of_budget: false,
            window: 0,
            is_repeat,
            has_probed: false,
            pending_trial: None,
            work: 0.0,

            shifts_per_source,
            degree: polynomial_degree(description, shifts_per_source),
            is_fitted: false,
            has_large_rows: None,
            operator_norm: None,
            lacks_fingerprint: false,
            deflation: None,
            has_rebuilt_space: false,
        }
    }

    /// The bytes that the solve holds beside the workspace and the factors, on a rank with this many rows.
    pub fn bytes(&self, rows: usize) -> u128 {
        state_bytes::<T>(self.systems.len()) + self.window as u128 * Block::<T>::column_bytes(rows)
    }

    /// Changes the systems of the first group.
    pub fn update_group(&mut self, mut update: impl FnMut(&mut System<T>)) {
        let members = self.queue.first().into_iter().flat_map(Group::members);
        members.for_each(|index| update(&mut self.systems[index]));
        self.queue.advance(&self.systems, usize::MAX);
        self.queue.regroup(&self.systems);
    }
}

impl Round {
    /// `excess` is the worst ratio of a residual to its tolerance.
    pub fn new(plan: Plan, excess: f64) -> Self {
        Self {
            plan,
            matvecs: 0,
            work: 0.0,
            history: vec![(0.0, libm::log(excess))],
            resized_at: Some(1),
            worst: (0, 1.0),
            running: plan.batch.systems,
            is_over: false,
            is_lossless: false,
            is_beaten: false,
        }
    }

    /// The work that is still needed at the pace of the second half of the round so far.
    pub fn forecast(&self) -> f64 {
        let last = self.history.len() - 1;
        let ((earlier_work, earlier), (work, left)) = (self.history[last / 2], self.history[last]);
        match last {
            0 => 0.0,
            _ => left.max(0.0) * (work - earlier_work) / (earlier - left).max(f64::MIN_POSITIVE),
        }
    }
}

impl<'a, T: Scalar> Situation<'a, T> {
    /// The factor that a group has been given, if it is still kept.
    pub fn factor_of(&self, group: &Group<T>) -> Option<&'a Kept<T>> {
        let Assignment::Factor(number) = group.standing.assignment else { return None };
        self.experience.factors.get(number)
    }

    /// The preconditioner that a group has been given. Returns nothing if one is still to be chosen.
    pub fn preconditioner_of(&self, group: &Group<T>) -> Option<Preconditioning> {
        let kept = self.factor_of(group);
        (kept.is_some() || group.standing.assignment == Assignment::NoFactor)
            .then(|| self.preconditioning(kept))
    }

    /// The preconditioner that this factor is, or the host's if there is none.
    pub fn preconditioning(&self, kept: Option<&Kept<T>>) -> Preconditioning {
        let pencil = self.description.pencil;
        let hermitian = pencil.is_some_and(|pencil| pencil.outline.hermitian && pencil.any_tau);
        let Some(kept) = kept else {
            let role = self.description.preconditioner;
            return Preconditioning { factor: Preconditioner::None, role, definite: hermitian };
        };

        let role = if self.is_inverse(kept) {
            PreconditionerRole::Inverse
        } else {
            PreconditionerRole::Approximate
        };
        Preconditioning { factor: kept.kind, role, definite: hermitian && kept.factor.definite }
    }

    /// Whether a factor is a complete one of the present matrix, and so can serve as shift-invert.
    pub fn is_inverse(&self, kept: &Kept<T>) -> bool {
        kept.kind == Preconditioner::Lu && !self.is_stale(kept)
    }

    /// Whether a factor was built from other values than the present ones.
    pub fn is_stale(&self, kept: &Kept<T>) -> bool {
        self.description.pencil.is_none_or(|pencil| pencil.values != kept.values)
    }

    /// The bytes of the whole solve with this workspace, and with factors of this size.
    pub fn bytes(&self, footprint: &Footprint, factor_bytes: u64) -> u128 {
        let rows = self.description.memory.rows;
        footprint
            .bytes::<T>(rows)
            .saturating_add(self.progress.bytes(rows) + u128::from(factor_bytes))
    }

    /// Whether `max_memory` allows this workspace beside the factors that are kept.
    pub fn fits(&self, footprint: &Footprint) -> bool {
        let bytes = self.bytes(footprint, self.experience.factors.bytes());
        self.description.memory.limit.is_none_or(|limit| bytes <= u128::from(limit))
    }
}
