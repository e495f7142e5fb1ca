//! A strategy, and a plan that applies it to one batch of systems.

use crate::options::Preconditioner;
use crate::problem::{Description, PreconditionerRole, ReducedOutput};
use crate::recycle::Extraction;
use crate::scalar::Precision;

/// The four choices that say how systems are solved.
#[derive(Clone, Copy, Debug)]
pub struct Strategy {
    pub preconditioner: Preconditioning,
    pub transform: TransformKind,
    pub method: MethodKind,
    /// Whether a double-precision solver keeps the basis in single precision and replaces residuals.
    pub mixed: bool,
    /// Whether the last steps use the single-precision operator. Unlike residual replacement, this keeps the residuals
    /// of a shared source collinear.
    pub relaxed: bool,
}

/// The preconditioner of a round.
#[derive(Clone, Copy, Debug)]
pub struct Preconditioning {
    /// The kind of factor that the solver builds. It is `None` if there is no preconditioner or the host supplies it.
    pub factor: Preconditioner,
    pub role: PreconditionerRole,
    /// Whether A and M are Hermitian as far as is known, and any factor is positive definite.
    pub definite: bool,
    /// The bytes of the factors that stay in memory during the round.
    pub bytes: u64,
}

/// The operator that the method iterates on.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum TransformKind {
    /// A + σM itself.
    None,
    /// π(A), for a polynomial of about this degree.
    Polynomial(usize),
    /// M(A + τM)⁻¹, or its counterpart of order 2n for a damped family.
    ShiftInvert,
    /// A damped family at one shift.
    OneShift,
    /// (A + σM)K⁻¹ for one shift. K is the preconditioner, or a diagonal that scales large rows down.
    Rescaled { by_rows: bool },
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum MethodKind {
    Gmres,
    Fom,
    ProjectedGmres,
    FlexibleGmres,
    FlexibleFom,
    CollinearFom,
    MultiShiftCg,
    Minres,
    /// One recurrence for each system, which allows a mass matrix and a preconditioner.
    ConjugateGradients,
    BiCgStab,
}

/// Whether a round on shared sources prepares deflation for later rounds, or uses deflation itself.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Deflation {
    None,
    /// The round runs collinear FOM in place of a short recurrence, in order to leave a Krylov decomposition.
    Gather,
    /// The round deflates by the decomposition AU = UT + VF of this operator, where V has `rank` columns.
    Apply {
        transform: TransformKind,
        rank: usize,
    },
}

/// A solution that is formed and checked, although only sums or projections are wanted.
#[derive(Clone, Copy, PartialEq)]
pub enum Sample {
    /// The slowest system uses every direction of the search space, and so reveals any error in the operator.
    Slowest,
    /// The largest solution magnifies the error of an inverse the most.
    Largest,
    /// A shift far from τ magnifies the errors in the other matrices and in the basis.
    Farthest,
}

/// The size of a batch. The last two counts are upper bounds.
#[derive(Clone, Copy, Debug, Default)]
pub struct BatchSize {
    pub systems: usize,
    /// The number of residuals that are not multiples of one another.
    pub sources: usize,
    /// The number of distinct shifts.
    pub shifts: usize,
    /// The number of distinct columns of b.
    pub columns: usize,
}

/// The dimensions of a method's blocks and cycles.
#[derive(Clone, Copy, Debug, Default)]
pub struct Sizes {
    /// The factor by which the default sizes are multiplied. It does not affect sizes that the options set.
    pub scale: f64,
    /// The maximum number of sources that the method is given at once.
    pub sources: usize,
    /// The number of vectors that the method forms: one correction per system, or else the sums and the samples.
    pub formed: usize,
    /// The number of columns that the operator is applied to at once, in a step or in a check.
    pub block: usize,
    /// The number of columns that the operator is applied to at once while the recycle space is refreshed.
    pub refresh_block: usize,
    /// The maximum number of directions in a step.
    pub width: usize,
    /// The maximum number of basis vectors that represent the residuals at a restart.
    pub rank: usize,
    /// The maximum number of block steps in a cycle.
    pub steps: usize,
    /// The maximum number of new directions in a cycle.
    pub directions: usize,
    /// The dimension of the recycle space to extract.
    pub recycled: usize,
    /// The maximum number of recycled vectors that are taken over from earlier rounds.
    pub inherited: usize,
    /// The maximum number of last steps that a restart keeps in addition to the recycle space. A last step is the part
    /// of a system's correction that the final block step of a cycle contributed.
    pub last_steps: usize,
    /// The number of Lanczos vectors that are kept for reorthogonalisation.
    pub reorthogonalised: usize,
}

/// Everything that the driver needs to run one round.
#[derive(Clone, Copy, Debug)]
pub struct Plan {
    pub strategy: Strategy,
    /// Why this method was chosen, in words that follow "because".
    pub reason: &'static str,
    pub batch: BatchSize,
    pub sizes: Sizes,
    pub deflation: Deflation,
    /// The transform under which a Krylov decomposition could deflate this batch, if there is one.
    pub deflatable: Option<TransformKind>,
    /// The sums or projections, if the method forms them directly, without the solutions.
    pub direct_output: Option<ReducedOutput>,
    /// Whether the method forms the corrections in the columns of x.
    pub in_place: bool,
    /// Whether the method forms the corrections from the stored results of the inverse under shift-invert. This saves
    /// the solves that would recover them.
    pub from_preimages: bool,
    /// Whether the basis is real in a complex solver.
    pub real: bool,
    pub extraction: Extraction,
    /// An inherited recycle space is kept only if it contains a unit vector v with ‖(A + σM)v‖ at most this fraction of
    /// ‖A‖.
    pub slow_mode_threshold: f64,
    /// The dimension of the recycle space, if the round leaves it alone and works in a second basis.
    pub set_aside: Option<usize>,
}

impl MethodKind {
    /// Whether the method keeps a basis and restarts, as opposed to running a short recurrence.
    pub fn is_restarted(self) -> bool {
        !(self.is_lanczos() || matches!(self, Self::ConjugateGradients | Self::BiCgStab))
    }

    /// Whether the method solves all shifts from one Lanczos process.
    pub fn is_lanczos(self) -> bool {
        matches!(self, Self::MultiShiftCg | Self::Minres)
    }

    /// Whether each cycle starts from the block of all residuals, as in the paper.
    pub fn is_block_arnoldi(self) -> bool {
        matches!(self, Self::Gmres | Self::Fom | Self::ProjectedGmres)
    }

    /// Whether the method's residuals are orthogonal to the search space, rather than minimal.
    pub fn is_galerkin(self) -> bool {
        matches!(self, Self::Fom | Self::FlexibleFom | Self::CollinearFom | Self::MultiShiftCg)
    }
}

impl Sample {
    /// The kinds of sample that are taken for each source, with or without shift-invert.
    pub fn kinds(is_inverted: bool) -> &'static [Self] {
        if is_inverted { &[Self::Slowest, Self::Largest, Self::Farthest] } else { &[Self::Slowest] }
    }
}

impl Deflation {
    /// The number of columns of V.
    pub fn rank(self) -> usize {
        if let Self::Apply { rank, .. } = self { rank } else { 0 }
    }
}

impl TransformKind {
    pub const ROW_SCALING: Self = Self::Rescaled { by_rows: true };

    /// Whether the method solves for x itself, and so can precondition its directions.
    pub fn solves_for_x(self) -> bool {
        matches!(self, Self::None | Self::OneShift)
    }

    /// The number of matvecs in one application of the transformed operator.
    pub fn degree(self) -> usize {
        if let Self::Polynomial(degree) = self { degree } else { 1 }
    }
}

impl Strategy {
    /// Whether the transformed family has a mass matrix.
    pub fn has_mass(&self, description: &Description) -> bool {
        description.has_mass_or_damping && self.transform == TransformKind::None
    }

    /// Whether the method preconditions its search directions.
    pub fn is_preconditioned(&self) -> bool {
        self.preconditioner.role != PreconditionerRole::None && self.transform.solves_for_x()
    }

    /// Whether each system contributes its own preconditioned residual to one search space.
    pub fn is_pooled(&self) -> bool {
        self.transform == TransformKind::None
            && self.preconditioner.role == PreconditionerRole::PerShift
    }

    /// Whether all shifts have the same Krylov space.
    pub fn is_shift_invariant(&self, description: &Description) -> bool {
        !(self.has_mass(description)
            || self.is_preconditioned()
            || self.transform == TransformKind::OneShift)
    }

    /// Whether the method iterates on the linearisation of a damped family.
    pub fn is_linearised(&self, description: &Description) -> bool {
        description.has_damping && self.transform == TransformKind::ShiftInvert
    }

    /// The order of the operator that the method iterates on.
    pub fn order(&self, description: &Description) -> usize {
        description.rows << u8::from(self.is_linearised(description))
    }

    /// Whether a double-precision solver uses single precision, for the basis or for the last steps.
    pub fn uses_single_precision(&self) -> bool {
        self.mixed || self.relaxed
    }

    /// The precision in which the basis is stored.
    pub fn precision(&self, description: &Description) -> Precision {
        if self.mixed { Precision::Single } else { description.precision }
    }
}

impl Plan {
    pub fn factor(&self) -> Preconditioner {
        self.strategy.preconditioner.factor
    }

    /// Whether the method adds the solutions up as it goes, so that an interrupted round delivers nothing.
    pub fn forms_sums(&self) -> bool {
        self.direct_output.is_some_and(|reduced| reduced.sums > 0)
    }

    /// The effective number of Krylov sequences. Shifts that share a source but not a Krylov space still benefit from
    /// one another's directions, so each further shift counts as half a sequence.
    pub fn sequences(&self) -> f64 {
        let (systems, sources) = (self.batch.systems as f64, self.batch.sources as f64);
        match self.strategy.method {
            _ if self.shares_sources() => sources,
            method if method.is_restarted() => 0.5 * (systems + sources),
            _ => systems,
        }
    }

    /// Whether the round replaces or discards the recycle space.
    pub fn replaces_space(&self) -> bool {
        self.set_aside.is_none()
            && (self.strategy.method.is_restarted() || self.sizes.inherited == 0)
    }

    /// Whether the round relies on the residuals of a source staying multiples of one vector.
    pub fn shares_sources(&self) -> bool {
        match self.strategy.method {
            MethodKind::MultiShiftCg | MethodKind::Minres | MethodKind::CollinearFom => true,
            MethodKind::ConjugateGradients => false,
            _ => self.batch.systems > self.sizes.rank,
        }
    }
}
