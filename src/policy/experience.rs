//! Everything that a solver keeps from one solve to the next.

use crate::check::Fingerprint;
use crate::krylov::Bounds;
use crate::operator::Polynomial;
use crate::preconditioner::Factors;
use crate::problem::{Description, hash};
use crate::recycle::RecycleSpace;
use crate::scalar::Scalar;
use std::cell::Cell;
use std::hash::Hash;
use std::mem::replace;

/// The steps that one Krylov sequence is assumed to need on 1,000 rows. `estimates.rs` scales this to the problem.
pub const ASSUMED_STEPS: f64 = 150.0;
/// After its first failure, a choice is barred for this many solves, including the one in which it failed.
const BARRED_SOLVES: u32 = 32;
/// A solve is short if it takes fewer matvecs per system than this. In a short solve neither mixed precision
/// (`precision.rs`) nor recycling on a polynomial (`bicgstab.rs`) makes up for its overhead.
const SHORT_SOLVE: u64 = 60;
/// After a short solve this higher limit applies, so that the choices do not alternate. Each change of precision
/// costs matvecs too.
const STILL_SHORT_SOLVE: u64 = 90;

/// What earlier solves have left. It only ever saves work, so a solver may reset it at any time.
#[derive(Default)]
pub struct Experience<T> {
    /// The recycle space, whose vectors are the leading ones of the workspace's basis.
    pub space: RecycleSpace<T>,
    /// Whether the host has set, loaded or read a recycle space, and so expects solves to use and renew one.
    pub wants_recycling: bool,
    /// Whether the host has read the recycle space on this rank. The other ranks learn of it in their next call.
    pub is_space_read: Cell<bool>,

    // These fields concern a stored matrix, and are reset when its sparsity pattern changes.
    patterns: [u64; 2],
    pub factors: Factors<T>,
    /// The steps that one Krylov sequence has been seen to need, for each kind of preconditioner.
    pub steps: [Option<f64>; 4],
    /// The work that a new complete factor would have saved since the last one was built, including that of trials.
    /// It is deducted from the cost of the next factor, so a factor that only a long sequence of solves justifies is
    /// built in the end.
    pub missed_savings: f64,
    /// Hashes of the values of A, the values of M and the shifts in the latest solve.
    problem: [u64; 3],
    /// Whether the solve before had the same hashes.
    pub is_repeat: bool,

    /// With an allreduce, the last polynomial, together with what it was fitted for: the fingerprint of A, the
    /// requested degree and the shifts.
    pub polynomial: Option<(Polynomial<T>, Fingerprint, usize, Vec<T>)>,
    /// The most recent round on shared sources that used no deflation.
    pub baseline: Option<Baseline>,
    pub deflation: Backoff,
    pub single_precision: Backoff,
    pub blocks: Backoff,
    pub bicgstab: Backoff,
    /// The matvecs per digit in the last two solves by GMRES on a polynomial, the latest last. Zero means unknown.
    pub matvecs_per_digit: [f64; 2],
    /// Whether the previous solve was short; see [`SHORT_SOLVE`].
    pub was_short: bool,
    /// Whether the monitor stopped the previous solve.
    pub was_stopped: bool,
    /// Whether the callback was last found to be Hermitian.
    pub was_hermitian: bool,
    /// If the callback was not Hermitian, the number of matvecs until it is tested again.
    pub matvecs_until_test: u64,
    /// What `operator_cost=measure` has found.
    pub timing: Option<Timing>,
    /// What the last matrix function has learnt about the spectrum. The policy does not read it.
    pub spectrum: Option<KnownSpectrum>,
}

/// Facts about the spectrum of one A and M.
#[derive(Clone, Copy, Default)]
pub struct KnownSpectrum {
    /// The seed of this rank's part of a random vector.
    pub seed: u64,
    /// A hash of the products of that vector with A and M, which shows whether they have changed.
    pub operator_hash: u64,
    pub mass: MassBounds,
    pub estimate: Option<SpectrumEstimate>,
    /// Bounds from the host that a solve has confirmed.
    pub confirmed: Option<Bounds>,
}

/// An estimate of the spectrum's extent.
#[derive(Clone, Copy)]
pub struct SpectrumEstimate {
    /// The inner bounds: an interval that the spectrum is known to span.
    pub inner: Bounds,
    /// A wider interval that almost certainly contains the spectrum.
    pub bounds: Bounds,
}

/// What is known about the eigenvalues of M.
#[derive(Clone, Copy)]
pub struct MassBounds {
    /// The square root of a lower bound on the eigenvalues.
    pub sqrt_lower_bound: f64,
    /// An estimate of the condition number of M after scaling.
    pub condition: f64,
}

impl Default for MassBounds {
    fn default() -> Self {
        Self { sqrt_lower_bound: 1.0, condition: 1.0 }
    }
}

/// An undeflated round, with which deflated ones are compared.
#[derive(Clone, Copy, Debug)]
pub struct Baseline {
    pub matvecs: u64,
    pub sources: usize,
    /// The greatest distance of a slow shift from the slowest.
    pub spread: f64,
    /// The fingerprint of A in that solve, if one was taken.
    pub fingerprint: Option<Fingerprint>,
}

/// Bars a choice that has failed for some solves, and for twice as many after each further failure.
#[derive(Clone, Copy, Debug, Default, Hash)]
pub struct Backoff {
    failures: u32,
    solves_left: u32,
}

/// The measured time of a matvec.
#[derive(Clone, Copy)]
pub struct Timing {
    /// The seconds per matvec on this rank in the previous solve.
    pub seconds: f64,
    /// The seconds that this rank's kernels take for one operation.
    pub seconds_per_operation: f64,
    /// The `operator_cost` that the previous solve used.
    pub cost: f64,
}

impl Backoff {
    pub fn record_failure(&mut self) {
        (self.solves_left, self.failures) =
            (BARRED_SOLVES << self.failures.min(16), self.failures + 1);
    }

    pub fn has_failed(&self) -> bool {
        self.failures > 0
    }

    pub fn is_barred(&self) -> bool {
        self.solves_left > 0
    }
}

impl<T: Scalar> Experience<T> {
    /// Counts down the barred choices, and forgets what does not apply to this problem.
    pub fn begin_solve(&mut self, description: &Description, shifts: &[T]) {
        for backoff in
            [&mut self.deflation, &mut self.single_precision, &mut self.blocks, &mut self.bicgstab]
        {
            backoff.solves_left = backoff.solves_left.saturating_sub(1);
        }
        let [patterns, values] =
            description.pencil.map_or([[0; 2]; 2], |it| [it.patterns, it.values]);
        if replace(&mut self.patterns, patterns) != patterns {
            (self.factors, self.steps, self.missed_savings) = (Factors::default(), [None; 4], 0.0);
        }
        self.factors.begin_solve(values);
        let shifts = hash(bytemuck::cast_slice::<T, u8>(shifts));
        if self.problem[2] != shifts {
            // A preconditioner that was slow at other shifts may be fast at these, so only low counts are kept.
            self.steps = self.steps.map(|steps| steps.filter(|&steps| steps <= ASSUMED_STEPS));
        }
        let problem = [values[0], values[1], shifts];
        self.is_repeat = replace(&mut self.problem, problem) == problem;
    }

    /// Records the length of a solve, and whether the monitor stopped it.
    pub fn end_solve(
        &mut self,
        matvecs: u64,
        systems: usize,
        polynomial_digits: f64,
        was_stopped: bool,
    ) {
        if polynomial_digits > 0.0 {
            self.matvecs_per_digit =
                [self.matvecs_per_digit[1], matvecs as f64 / polynomial_digits];
        }
        let limit = if self.was_short { STILL_SHORT_SOLVE } else { SHORT_SOLVE };
        self.was_short = matvecs < limit * systems as u64;
        self.was_stopped = was_stopped;
        self.matvecs_until_test = self.matvecs_until_test.saturating_sub(matvecs);
    }

    /// The part of the experience that steers a distributed solve, and so must be equal on all ranks.
    pub fn signature(&self) -> impl Hash + use<T> {
        let baseline = self.baseline.map(|it| (it.matvecs, it.fingerprint.is_some()));
        let fitted = self.polynomial.as_ref().map(|kept| kept.1.norm.to_bits());
        let cost = self.timing.map(|timing| timing.cost.to_bits());
        let symmetry = (self.wants_recycling, self.was_hermitian, self.matvecs_until_test);
        (
            baseline,
            fitted,
            cost,
            [self.deflation, self.single_precision, self.blocks, self.bicgstab],
            self.matvecs_per_digit.map(f64::to_bits),
            [self.was_short, self.was_stopped],
            symmetry,
        )
    }
}
