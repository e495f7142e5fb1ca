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

/// The steps that a Krylov sequence is assumed to need on 1,000 rows. They grow as the fourth root of the
/// rows. Without a factor this is multiplied by the spread of the row sizes, which raises the condition number.
pub const ASSUMED_STEPS: f64 = 150.0;
/// After its first failure, a choice is not made for this many solves.
const PAUSE: u32 = 32;
/// A solve is short if it takes fewer matvecs for each system than the first number. After a short solve
/// it must take the second to count as long, since each change of precision costs matvecs too.
const SHORT_SOLVE: [u64; 2] = [60, 90];

/// Experience only ever saves work, so a solver may replace it by the default at any time.
#[derive(Default)]
pub struct Experience<T> {
    /// The recycle space, whose vectors are the leading ones of the workspace's basis.
    pub space: RecycleSpace<T>,
    /// Whether the host has set, loaded or read a recycle space, and so expects solves to use and renew one.
    pub wants_recycling: bool,
    /// Whether this rank has read it. The other ranks learn that when their next call begins.
    pub is_space_read: Cell<bool>,

    // These concern a stored matrix, and are forgotten when its pattern changes.
    patterns: [u64; 2],
    pub factors: Factors<T>,
    /// The steps that one Krylov sequence has been seen to need, for each kind of preconditioner.
    pub steps: [Option<f64>; 4],
    /// The work that a new complete factor would have saved since the last one was built, trials included.
    pub rent: f64,
    /// Hashes of A, M and the shifts of the latest solve, and whether the one before had the same.
    problem: [u64; 3],
    pub is_repeat: bool,

    /// Among ranks, the last polynomial, with the fingerprint of its A, the degree asked for and the shifts.
    pub polynomial: Option<(Polynomial<T>, Fingerprint, usize, Vec<T>)>,
    /// The most recent round on shared sources that used no deflation.
    pub precedent: Option<Precedent>,
    pub deflation: Backoff,
    pub mixing: Backoff,
    pub blocks: Backoff,
    pub bicgstab: Backoff,
    /// The matvecs for each digit in the last two solves by GMRES on a polynomial, or zero before those.
    pub matvecs_per_digit: [f64; 2],
    /// Whether the previous solve was too short to repay the extra matvecs of mixed precision.
    pub was_short: bool,
    /// Whether the monitor stopped the previous solve, so that the host may be resuming it in slices.
    pub was_stopped: bool,
    /// Whether the callback was last found to be Hermitian. If it was not, the matvecs until the next test.
    pub was_hermitian: bool,
    pub matvecs_until_test: u64,
    /// What `operator_cost=measure` has found.
    pub timing: Option<Timing>,
    /// What the last function of the matrix has learnt of the spectrum. The policy does not read it.
    pub spectrum: Option<KnownSpectrum>,
}

/// Facts about the spectrum of one A and M.
#[derive(Clone, Copy, Default)]
pub struct KnownSpectrum {
    /// The seed of this rank's part of a random vector, and a hash of its products with both.
    pub seed: u64,
    pub operators: u64,
    pub mass: MassBounds,
    pub estimate: Option<Estimate>,
    /// Bounds from the host that a solve has confirmed.
    pub confirmed: Option<Bounds>,
}

/// How far the spectrum is known to reach, and bounds that it almost surely stays within.
#[derive(Clone, Copy)]
pub struct Estimate {
    pub reach: Bounds,
    pub bounds: Bounds,
}

/// The root of a lower bound on the eigenvalues of M, and an estimate of its condition number once it is scaled.
#[derive(Clone, Copy)]
pub struct MassBounds {
    pub least_root: f64,
    pub condition: f64,
}

impl Default for MassBounds {
    fn default() -> Self {
        Self { least_root: 1.0, condition: 1.0 }
    }
}

/// A round with which deflated ones are compared.
#[derive(Clone, Copy, Debug)]
pub struct Precedent {
    pub matvecs: u64,
    pub sources: usize,
    /// The distance of its slow shifts from the slowest.
    pub spread: f64,
    /// The fingerprint of its A, if that has been taken.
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
    /// Its seconds on this rank in the previous solve.
    pub seconds: f64,
    /// The seconds that this rank's kernels take for one operation.
    pub pace: f64,
    /// The cost that the previous solve used.
    pub cost: f64,
}

impl Backoff {
    pub fn record_failure(&mut self) {
        (self.solves_left, self.failures) = (PAUSE << self.failures.min(16), self.failures + 1);
    }

    pub fn has_failed(&self) -> bool {
        self.failures > 0
    }

    pub fn is_barred(&self) -> bool {
        self.solves_left > 0
    }
}

impl<T: Scalar> Experience<T> {
    /// Forgets what cannot apply to this problem.
    pub fn begin_solve(&mut self, description: &Description, shifts: &[T]) {
        for backoff in [&mut self.deflation, &mut self.mixing, &mut self.blocks, &mut self.bicgstab]
        {
            backoff.solves_left = backoff.solves_left.saturating_sub(1);
        }
        let [patterns, values] =
            description.pencil.map_or([[0; 2]; 2], |it| [it.patterns, it.values]);
        if replace(&mut self.patterns, patterns) != patterns {
            (self.factors, self.steps, self.rent) = (Factors::default(), [None; 4], 0.0);
        }
        self.factors.begin_solve(values);
        let shifts = hash(bytemuck::cast_slice::<T, u8>(shifts));
        if self.problem[2] != shifts {
            // That a preconditioner was slow at other shifts says little about these.
            self.steps = self.steps.map(|steps| steps.filter(|&steps| steps <= ASSUMED_STEPS));
        }
        let problem = [values[0], values[1], shifts];
        self.is_repeat = replace(&mut self.problem, problem) == problem;
    }

    pub fn end_solve(&mut self, matvecs: u64, systems: usize, polynomial_digits: f64) {
        if polynomial_digits > 0.0 {
            self.matvecs_per_digit =
                [self.matvecs_per_digit[1], matvecs as f64 / polynomial_digits];
        }
        self.was_short = matvecs < SHORT_SOLVE[usize::from(self.was_short)] * systems as u64;
        self.matvecs_until_test = self.matvecs_until_test.saturating_sub(matvecs);
    }

    /// The part that steers a solve among ranks, and so must be equal on all of them.
    pub fn signature(&self) -> impl Hash + use<T> {
        let precedent = self.precedent.map(|plain| (plain.matvecs, plain.fingerprint.is_some()));
        let fitted = self.polynomial.as_ref().map(|kept| kept.1.norm.to_bits());
        let cost = self.timing.map(|timing| timing.cost.to_bits());
        let symmetry = (self.wants_recycling, self.was_hermitian, self.matvecs_until_test);
        (
            precedent,
            fitted,
            cost,
            [self.deflation, self.mixing, self.blocks, self.bicgstab],
            self.matvecs_per_digit.map(f64::to_bits),
            [self.was_short, self.was_stopped],
            symmetry,
        )
    }
}
