//! A strategy, and a plan that applies it to one batch of systems.

use crate::options::Preconditioner;
use crate::problem::{Description, PreconditionerRole, Reduced};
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
    /// Whether it gives its last steps to the single-precision operator, which suits shared sources.
    pub relaxed: bool,
}

/// The preconditioner that a round has.
#[derive(Clone, Copy, Debug)]
pub struct Preconditioning {
    /// The kind of the solver's own factor. It is `None` also for the host's preconditioner.
    pub factor: Preconditioner,
    pub role: PreconditionerRole,
    /// Whether A and M are Hermitian as far as is known, and any factor is positive definite.
    pub definite: bool,
    /// The bytes of the factors that are held beside the round.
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

/// What a round on shared sources does for later ones, or takes from earlier ones.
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
    /// It uses every direction of the search space, and so shows any error of the operator.
    Slowest,
    /// It magnifies the error of an inverse most.
    Largest,
    /// It is far from τ, and so magnifies the errors in the other matrices and in the basis.
    Farthest,
}

/// The size of a batch. The last two counts are upper bounds.
#[derive(Clone, Copy, Debug, Default)]
pub struct BatchSize {
    pub systems: usize,
    /// The number of residuals that are not multiples of one another.
    pub sources: usize,
    /// The number of different shifts.
    pub shifts: usize,
    /// The number of different columns of b.
    pub columns: usize,
}

/// The dimensions of a method's blocks and cycles.
#[derive(Clone, Copy, Debug, Default)]
pub struct Sizes {
    /// The factor on the usual sizes, for those that the options leave open.
    pub scale: f64,
    /// The most sources that the method is given at once.
    pub sources: usize,
    /// The vectors that the method forms: a correction for each system, or sums and sample solutions.
    pub formed: usize,
    /// The columns that pass through the operator at once, in a step or in a check.
    pub block: usize,
    /// The same while the recycle space is brought up to date.
    pub refresh_block: usize,
    /// The most directions in a step.
    pub width: usize,
    /// The most basis vectors that the residuals take at a restart.
    pub rank: usize,
    /// The most block steps in a cycle.
    pub steps: usize,
    /// The most new directions in a cycle.
    pub directions: usize,
    /// The dimension of the recycle space to extract.
    pub recycled: usize,
    /// The most vectors that are taken over from earlier rounds.
    pub inherited: usize,
    /// The most last steps that a restart keeps beside the recycle space.
    pub last_steps: usize,
    /// The Lanczos vectors that are kept, so that later ones can be made orthogonal to them.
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
    /// The output, if the method forms it directly and never forms the solutions.
    pub direct: Option<Reduced>,
    /// Whether the method forms the corrections in the columns of x.
    pub in_place: bool,
    /// Whether it forms them from the results of the inverse under shift-invert, which saves recovering them.
    pub from_preimages: bool,
    /// Whether the basis is real in a complex solver.
    pub real: bool,
    pub extraction: Extraction,
    /// An inherited recycle space is kept only if A + σM shrinks some vector of it to this share of ‖A‖.
    pub useful_gain: f64,
    /// The dimension of the recycle space, if the round leaves it alone and works in a second basis.
    pub set_aside: Option<usize>,
}

impl MethodKind {
    /// Whether it keeps a basis and restarts, as opposed to running a short recurrence.
    pub fn is_restarted(self) -> bool {
        !(self.is_lanczos() || matches!(self, Self::ConjugateGradients | Self::BiCgStab))
    }

    /// Whether one Lanczos process serves all shifts.
    pub fn is_lanczos(self) -> bool {
        matches!(self, Self::MultiShiftCg | Self::Minres)
    }

    /// Whether all residuals start its cycles as one block, as in the paper.
    pub fn is_block_arnoldi(self) -> bool {
        matches!(self, Self::Gmres | Self::Fom | Self::ProjectedGmres)
    }

    /// Whether its residuals are orthogonal to the search space and not minimal.
    pub fn is_galerkin(self) -> bool {
        matches!(self, Self::Fom | Self::FlexibleFom | Self::CollinearFom | Self::MultiShiftCg)
    }
}

impl Sample {
    /// Those of each source, with or without shift-invert.
    pub fn kinds(is_inverted: bool) -> &'static [Self] {
        if is_inverted { &[Self::Slowest, Self::Largest, Self::Farthest] } else { &[Self::Slowest] }
    }
}

impl Deflation {
    /// The columns of V.
    pub fn rank(self) -> usize {
        if let Self::Apply { rank, .. } = self { rank } else { 0 }
    }
}

impl TransformKind {
    pub const ROW_SCALING: Self = Self::Rescaled { by_rows: true };

    /// Whether the method solves for x itself, and so can precondition its directions.
    pub fn keeps_unknowns(self) -> bool {
        matches!(self, Self::None | Self::OneShift)
    }

    /// The matvecs in one application of the transformed operator.
    pub fn degree(self) -> usize {
        if let Self::Polynomial(degree) = self { degree } else { 1 }
    }
}

impl Strategy {
    /// Whether the family that the method sees has a mass matrix.
    pub fn has_mass(&self, description: &Description) -> bool {
        description.mass && self.transform == TransformKind::None
    }

    /// Whether the method preconditions its search directions.
    pub fn is_preconditioned(&self) -> bool {
        self.preconditioner.role != PreconditionerRole::None && self.transform.keeps_unknowns()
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

    /// Whether the method sees the linearisation of a damped family.
    pub fn is_linearised(&self, description: &Description) -> bool {
        description.damped && self.transform == TransformKind::ShiftInvert
    }

    /// The order of the operator that the method sees.
    pub fn order(&self, description: &Description) -> usize {
        description.rows << u8::from(self.is_linearised(description))
    }

    /// Whether a double-precision solver uses single precision in either way.
    pub fn rounds(&self) -> bool {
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
        self.direct.is_some_and(|reduced| reduced.sums > 0)
    }

    /// The number of Krylov sequences. Shifts that share a source but no Krylov space still help one
    /// another, and count half.
    pub fn sequences(&self) -> f64 {
        let (systems, sources) = (self.batch.systems as f64, self.batch.sources as f64);
        match self.strategy.method {
            _ if self.shares_sources() => sources,
            method if method.is_restarted() => 0.5 * (systems + sources),
            _ => systems,
        }
    }

    /// Whether the recycle space is another one after the round.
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
