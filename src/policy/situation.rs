//! The input of the policy. The driver records in it what happens, and the policy reads it.

use super::action::Interruption;
use super::experience::Experience;
use super::matvec_cost::has_budget;
use super::queue::{Group, Queue};
use super::{polynomial, symmetry};
use crate::check::Fingerprint;
use crate::kernels::Block;
use crate::method::Iterate;
use crate::options::Preconditioner;
use crate::preconditioner::KeptFactor;
use crate::problem::{Assignment, Description, PreconditionerRole, Status, System};
use crate::scalar::Scalar;
use crate::strategy::{Deflation, Footprint, Plan, Preconditioning};
use std::collections::HashSet;

/// The description of the problem, the experience of earlier solves, and the progress of this one.
pub struct Situation<'a, T> {
    pub description: &'a Description<'a>,
    pub experience: &'a mut Experience<T>,

    pub systems: Vec<System<T>>,
    pub queue: Queue<T>,
    /// The round that is under way. Its batch is still at the front of the queue.
    pub round: Option<Round<T>>,
    /// The number of rounds that have ended, and the counted work of the solve.
    pub rounds: u64,
    pub work: f64,
    /// The matvecs that the budget has left, or zero if it allows no more cycles.
    pub remaining: u64,
    /// Whether the budget has cut something short, which ends the solve.
    pub out_of_budget: bool,
    pub has_unmeasured_guesses: bool,
    /// The columns of the widest window so far, or zero if none has been opened.
    pub window: usize,
    /// The steps of the last probe without a factor that failed. It is infinite once no probe is needed.
    pub probed_steps: f64,
    pub shifts_per_source: f64,
    /// Whether A is assumed to be Hermitian, or `None` if that is still to be tested.
    pub hermitian: Option<bool>,
    /// Whether a Lanczos process has shown that it needs its whole basis.
    pub needs_whole_basis: bool,
    /// The nonzero entries in a column of a callback operator, once they have been counted.
    pub stencil_entries: Option<f64>,
    /// The degree of the polynomial, if one should be used.
    pub degree: Option<usize>,
    /// Whether the polynomial has been fitted in this solve.
    pub is_fitted: bool,
    /// The digits that GMRES on the polynomial has gained, summed over the systems.
    pub polynomial_digits: f64,
    /// Whether some rows are far larger than the others, once that has been measured.
    pub has_large_rows: Option<bool>,
    /// The fingerprint of A, once this solve has taken one.
    pub fingerprint: Option<Fingerprint>,
    /// Whether this solve has set a baseline for deflation that should get the fingerprint of A.
    pub baseline_needs_fingerprint: bool,
    /// How the recycle space can deflate shared sources, once it has been examined.
    pub deflation: Option<Deflation>,
}

/// The progress of one round.
pub struct Round<T> {
    pub plan: Plan,
    /// The systems of its batch, in ascending order.
    pub iterates: Vec<Iterate<T>>,
    /// The matvecs and the counted work of its cycles. Without a stored matrix, work is counted in matvecs.
    pub matvecs: u64,
    pub work: f64,
    /// At the start and after each cycle: the work so far, and the logarithm of the worst ratio of a
    /// residual to its tolerance.
    pub history: Vec<(f64, f64)>,
    /// The index into `history` at which the sizes last changed, or `None` if they cannot change.
    pub resized_at: Option<usize>,
    /// Whether no system is running, or the method can run no further cycle.
    pub is_over: bool,
    /// Why it has ended early, if it has.
    pub interruption: Option<Interruption>,
    /// Whether the method converges as fast with restarts as without, as it does on a Hermitian operator.
    pub is_lossless: bool,
    /// Whether its short recurrence has found that the problem is not Hermitian.
    pub has_met_asymmetry: bool,
    /// Whether part of the budget is reserved for guesses that have been set aside.
    pub reserves_for_guesses: bool,
    /// How often the auxiliary systems of deflation have been solved, if this round solves them.
    pub auxiliary_solves: Option<usize>,
}

impl<'a, T: Scalar> Situation<'a, T> {
    pub fn new(
        description: &'a Description<'a>,
        experience: &'a mut Experience<T>,
        mut systems: Vec<System<T>>,
    ) -> Self {
        if description.pencil.is_none() {
            // There is nothing to choose, so all systems take what the host has given.
            systems
                .iter_mut()
                .for_each(|system| system.policy_state.assignment = Assignment::NoFactor);
        }
        let open = || systems.iter().filter(|system| system.status == Status::Open);
        let sources: HashSet<usize> = open().map(|system| system.source.column).collect();
        let shifts_per_source = open().count() as f64 / sources.len().max(1) as f64;
        Self {
            description,
            hermitian: symmetry::assumed(description, experience),
            experience,
            queue: Queue::new(&systems),
            has_unmeasured_guesses: systems.iter().any(|system| system.policy_state.started),
            systems,
            round: None,
            rounds: 0,
            work: 0.0,
            remaining: 0,
            out_of_budget: false,
            window: 0,
            probed_steps: 0.0,
            shifts_per_source,
            degree: polynomial::degree(description, shifts_per_source),
            needs_whole_basis: false,
            stencil_entries: None,
            is_fitted: false,
            polynomial_digits: 0.0,
            has_large_rows: None,
            fingerprint: None,
            baseline_needs_fingerprint: false,
            deflation: None,
        }
    }

    /// The first group, which the next action concerns.
    pub fn group(&self) -> &Group<T> {
        self.queue.first().expect("some system is open")
    }

    pub fn is_hermitian(&self) -> bool {
        self.hermitian == Some(true)
    }

    /// Whether the solve may end before it converges, so that its residual should fall steadily. That is so under a
    /// budget. It is also likely if the monitor stopped the previous solve, since the host may be spreading one solve
    /// over several calls.
    pub fn may_end_early(&self) -> bool {
        has_budget(self.description.options) || self.experience.was_stopped
    }

    /// Applies `update` to each system of the first group, and forms the groups again.
    pub fn update_group(&mut self, mut update: impl FnMut(&mut System<T>)) {
        let members = self.queue.first().into_iter().flat_map(Group::members);
        members.for_each(|index| update(&mut self.systems[index]));
        self.queue.advance(&self.systems, usize::MAX);
        self.regroup();
    }

    /// Forms the groups again, after the assignments or the barred choices of some systems have changed.
    pub fn regroup(&mut self) {
        self.queue.regroup(&self.systems);
    }

    /// The factor that the group has been given, if it is still kept.
    pub fn factor(&self) -> Option<&KeptFactor<T>> {
        let Assignment::Factor(id) = self.queue.first()?.state.assignment else {
            return None;
        };
        self.experience.factors.kept.iter().find(|kept| kept.id == id)
    }

    /// The preconditioner that the group has been given, or `None` if one is still to be chosen.
    pub fn preconditioner(&self) -> Option<Preconditioning> {
        let (kept, bytes) = (self.factor(), self.experience.factors.bytes());
        (kept.is_some() || self.group().state.assignment == Assignment::NoFactor)
            .then(|| Preconditioning { bytes, ..self.preconditioning(kept) })
    }

    /// Describes this factor as a preconditioner. Without a factor, describes the host's preconditioner.
    pub fn preconditioning(&self, kept: Option<&KeptFactor<T>>) -> Preconditioning {
        let Description { pencil, preconditioner: role, .. } = *self.description;
        let definite =
            pencil.is_none_or(|pencil| pencil.summary.hermitian && pencil.allows_any_tau);
        let Some(kept) = kept else {
            return Preconditioning { factor: Preconditioner::None, role, definite, bytes: 0 };
        };
        let role = PreconditionerRole::of(kept.is_inverse());
        let definite = definite && kept.factor.definite;
        Preconditioning { factor: kept.kind, role, definite, bytes: kept.bytes }
    }

    /// The bytes of the systems' state and of the window, on a rank with this many rows.
    pub fn own_bytes(&self, rows: usize) -> u128 {
        let window = self.window as u128 * Block::<T>::column_bytes(rows);
        System::<T>::bytes(self.systems.len()) + window
    }

    /// The bytes of the whole solve with this workspace, and with factors of this size.
    pub fn bytes_beside(&self, footprint: &Footprint, factors: u64) -> u128 {
        let rows = self.description.memory.rows;
        footprint.bytes::<T>(rows).saturating_add(self.own_bytes(rows) + u128::from(factors))
    }

    /// The bytes of the whole solve with this workspace and the current factors.
    pub fn bytes(&self, footprint: &Footprint) -> u128 {
        self.bytes_beside(footprint, self.experience.factors.bytes())
    }

    /// Whether `max_memory` allows this workspace.
    pub fn fits(&self, footprint: &Footprint) -> bool {
        self.description.memory.allows(self.bytes(footprint))
    }
}

impl<T: Scalar> Round<T> {
    pub fn new(plan: Plan, iterates: Vec<Iterate<T>>) -> Self {
        let ratio = iterates.iter().map(Iterate::residual_over_tolerance).fold(0.0, f64::max);
        Self {
            plan,
            iterates,
            matvecs: 0,
            work: 0.0,
            history: vec![(0.0, libm::log(ratio))],
            resized_at: Some(1),
            is_over: false,
            interruption: None,
            is_lossless: false,
            has_met_asymmetry: false,
            reserves_for_guesses: false,
            auxiliary_solves: None,
        }
    }

    pub fn running(&self) -> impl Iterator<Item = &Iterate<T>> {
        self.iterates.iter().filter(|iterate| iterate.is_running())
    }

    /// The running system that is furthest from its tolerance.
    pub fn worst(&self) -> Option<&Iterate<T>> {
        self.running()
            .max_by(|a, b| a.residual_over_tolerance().total_cmp(&b.residual_over_tolerance()))
    }

    /// The work that is still needed, at the rate of convergence in the second half of the round so far.
    pub fn forecast(&self) -> f64 {
        let last = self.history.len() - 1;
        let ((earlier_work, earlier), (work, left)) = (self.history[last / 2], self.history[last]);
        left.max(0.0) * (work - earlier_work) / (earlier - left).max(f64::MIN_POSITIVE)
    }
}
