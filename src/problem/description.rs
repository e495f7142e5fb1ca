//! The facts about the problem that the policy may use.

use super::definition::{PreconditionerRole, Problem};
use crate::factor::MatrixSummary;
use crate::operator::Matrix;
use crate::options::{Method, Options};
use crate::scalar::{Precision, Scalar};
use std::hash::{BuildHasher, BuildHasherDefault, DefaultHasher, Hash};

/// The problem without its vectors and functions. It is the same on every rank, and so is every
/// decision that is taken from it.
#[derive(Clone, Copy)]
pub struct Description<'a> {
    /// The ranks may differ in `threads`, `verbose`, `monitor_setup`, `max_memory`, `hermitian` and `operator_cost`.
    /// Decisions must use the agreed values in the fields below instead.
    pub options: &'a Options,
    /// The total number of rows on all ranks.
    pub rows: usize,
    /// Whether the solver's scalars are complex.
    pub complex: bool,
    /// The precision of the host's vectors.
    pub precision: Precision,
    /// Whether a double-precision solver has been given A in single precision too.
    pub single_operator: bool,
    /// The memory that the values of a stored A take in single precision, in columns of the workspace.
    pub rounded_columns: usize,
    /// Whether A = Aᴴ, if that is declared or A is stored. It is false for a damped family, whose methods cannot use
    /// symmetry.
    pub hermitian: Option<bool>,
    /// Whether the host has forbidden any use of symmetry, with `hermitian=off`.
    pub ignores_symmetry: bool,
    /// The floating-point operations per row of one matvec, if known.
    pub cost: Option<f64>,
    /// Whether the cost of a matvec is to be measured.
    pub measures_cost: bool,
    /// Whether A can be applied to real columns.
    pub real_operator: bool,
    /// Whether A is a real callback in a complex solver, so that a complex column costs two matvecs.
    pub real_callback: bool,
    /// Whether A and b are both real in a complex solver.
    pub real_sources: bool,
    /// Whether A, D or M is a stored matrix.
    pub has_stored_matrix: bool,
    /// Whether the shifts have different tolerances.
    pub has_shift_tolerances: bool,
    /// Whether there is a mass matrix or a damping matrix, so that the family is not A + σI.
    pub has_mass_or_damping: bool,
    /// Whether the family is A + σD + σ²M.
    pub has_damping: bool,
    /// The role of the host's own preconditioner or inverse.
    pub preconditioner: PreconditionerRole,
    /// The stored matrices, if the solver may choose or build their preconditioner.
    pub pencil: Option<StoredPencil>,
    /// The output, if it is sums or projections.
    pub reduced: Option<ReducedOutput>,
    /// The number of matvecs per system that the budget allows.
    pub budget_per_system: u64,
    pub memory: Memory,
}

/// The size of an output that consists of sums or projections, rather than solutions.
#[derive(Clone, Copy, Debug, Hash)]
pub struct ReducedOutput {
    /// The number of sums per source.
    pub sums: usize,
    /// The number of vectors to project on.
    pub left_vectors: usize,
}

/// The number of rows and the `max_memory` of a rank. A description holds the values of a notional rank, which has room
/// for no more vectors than any actual rank.
#[derive(Clone, Copy)]
pub struct Memory {
    pub rows: usize,
    pub limit: Option<u64>,
}

/// Facts about a stored A and M. In a damped family, what is said of M holds for D and M together.
#[derive(Clone, Copy)]
pub struct StoredPencil {
    pub summary: MatrixSummary,
    /// The number of rows in a tile of A.
    pub tile: usize,
    /// The geometric standard deviation of the sizes of A's rows.
    pub row_spread: f64,
    /// The shifts at which σM is as large as the smallest rows of A, and as large as its largest rows.
    pub shift_scales: [f64; 2],
    /// Whether A + τM can be formed for any τ, which it cannot if M is a callback.
    pub allows_any_tau: bool,
    /// Hashes of the patterns of A and M.
    pub patterns: [u64; 2],
    /// Hashes of the values of A and M.
    pub values: [u64; 2],
}

impl Description<'_> {
    /// The number of real numbers in one scalar.
    pub fn parts(&self) -> usize {
        1 + usize::from(self.complex)
    }

    /// The number of real multiplications in one multiplication of scalars.
    pub fn flop_factor(&self) -> f64 {
        self.parts().pow(2) as f64
    }

    /// The number of matrices in the family, where an identity M counts too.
    pub fn matrix_count(&self) -> usize {
        2 + usize::from(self.has_damping)
    }

    /// Whether the problem is A + σI with no preconditioner from the host.
    pub fn is_plain(&self) -> bool {
        !self.has_mass_or_damping && self.preconditioner == PreconditionerRole::None
    }
}

impl Memory {
    pub fn allows(&self, bytes: u128) -> bool {
        self.limit.is_none_or(|limit| bytes <= u128::from(limit))
    }
}

/// A hash that is the same in every run and on every rank.
pub fn hash(value: impl Hash) -> u64 {
    BuildHasherDefault::<DefaultHasher>::default().hash_one(value)
}

impl StoredPencil {
    /// Returns `None` if the solver may not choose or build the preconditioner. This does not consider the number of
    /// ranks.
    pub fn of<T: Scalar>(problem: &Problem<T>, options: &Options) -> Option<Self> {
        let is_automatic = options.method == Method::Auto && options.polynomial_degree.is_none();
        let allowed = (is_automatic || options.preconditioner.is_some())
            && problem.preconditioner_role() == PreconditionerRole::None;
        let matrices = problem.matrices(options).filter(|_| allowed)?;
        let operator = problem.matrix()?.profile();
        let [mass, damping] =
            [problem.mass_matrix(), problem.damping_matrix()].map(|it| it.map(Matrix::profile));
        let allows_any_tau =
            [&problem.mass, &problem.damping].into_iter().flatten().all(|it| it.matrix().is_some());
        let scale = |size: f64| {
            let for_mass = size / mass.map_or(1.0, |mass| mass.row_magnitude_range[1]);
            damping.map_or(for_mass, |damping| {
                for_mass.sqrt().min(size / damping.row_magnitude_range[1])
            })
        };
        let usable = |scale: f64| if (1e-300..1e300).contains(&scale) { scale } else { 1.0 };
        // A factor that used the symmetry must not be reused by a solve with `hermitian=off`.
        let hashes = |at: usize| {
            let others =
                hash((allows_any_tau, [mass, damping].map(|it| it.map(|it| it.hashes[at]))));
            [operator.hashes[at] ^ u64::from(options.hermitian == Some(false)), others]
        };
        Some(Self {
            summary: matrices.summary(),
            tile: matrices.operator.tile_size(),
            row_spread: operator.row_spread,
            shift_scales: operator.row_magnitude_range.map(scale).map(usable),
            allows_any_tau,
            patterns: hashes(0),
            values: hashes(1),
        })
    }
}
