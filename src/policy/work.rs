//! Counts work from the operations and the memory traffic of the kernels.
//!
//! The unit is about a nanosecond on one core of a recent AMD EPYC. Only ratios matter, and no clock is read, so
//! every choice is the same from run to run. `verbose=1` prints the count beside the measured time. Each constant and
//! each method gives the work of the operation that its comment names.

use super::experience::Experience;
use crate::factor::Fill;
use crate::options::Preconditioner;
use crate::preconditioner::builder;
use crate::problem::{Description, StoredPencil};
use crate::strategy::{MethodKind, Plan, TransformKind};
use num_complex::Complex64;

/// Reading one entry of a sparse matrix, and one real multiply-add with it.
const PRODUCT: [f64; 2] = [0.3, 0.07];
/// Reading one entry, and one real multiply-add, for an incomplete triangular factor, whose rows depend on one another.
const SUBSTITUTION: [f64; 2] = [0.3, 0.14];
/// Reading one entry, and one real multiply-add, for a complete factor, whose columns come in dense blocks.
const SUPERNODAL: [f64; 2] = [0.36, 0.02];
/// The overhead of one row in a sparse product or a substitution, per real number.
const ROW: f64 = 0.8;
/// Reading one real number of a long vector, and one real multiply-add with it.
const PASS: [f64; 2] = [0.13, 0.033];
/// The two passes of a Lanczos step cost as much as one pass over this many vectors, since most are still in the
/// cache. A step of preconditioned CG costs twice as much.
const LANCZOS_VECTORS: f64 = 4.0;
/// One real multiply-add on small matrices, and the fixed cost of a step.
const DENSE: [f64; 2] = [0.25, 3000.0];
/// An eigenproblem of order n takes as long as this many times n³ of those multiply-adds.
const EIGENPROBLEM: f64 = 6.0;
/// Ordering a matrix by minimum degree: per entry, and per row.
const ORDERING: [f64; 2] = [25.0, 150.0];
/// Nested dissection: per edge of the graph, and per vertex.
const DISSECTION: [f64; 2] = [70.0, 1300.0];
/// Nested dissection often halves the work of a factorisation. So it is tried if the factorisation would take this
/// many times the work of the dissection.
const WORTH_DISSECTING: f64 = 2.0;
/// Until the dissection has been done, it is assumed to leave this fraction of the factor's entries. The fraction is
/// deliberately low, so that no cheap factor is overlooked.
const DISSECTED: f64 = 0.55;
/// Scaling the matrix and testing the factor, per entry of the matrix.
const SCALING: f64 = 15.0;
/// Building an incomplete factor: per real number that it holds, and per real multiply-add.
const CROUT: [f64; 2] = [12.0, 0.12];
/// Building a complete factor: per real number that it holds, per real multiply-add, and per real number of a frontal
/// matrix. The first cost includes the first use of new memory.
const FRONTAL: [f64; 3] = [5.0, 0.017, 1.1];
/// Single precision reduces the cost of a pass to this fraction.
const SINGLE: f64 = 0.6;

/// The work model for one stored pencil.
#[derive(Clone, Copy)]
pub struct WorkModel<'a> {
    pub description: &'a Description<'a>,
    pub pencil: &'a StoredPencil,
    /// The size of a complete factor, once it is known.
    pub analysed: Option<Fill>,
    /// The shift of any factor, which decides its arithmetic and its symmetry.
    pub tau: Complex64,
}

impl WorkModel<'_> {
    /// The expected size of a factor, including the gain from a nested dissection that is still to be done.
    fn fill(&self, kind: Preconditioner) -> Fill {
        let fill = builder(kind).estimate(self.pencil.summary, self.analysed);
        if fill.graph_size.is_none() || self.analysis() == 0.0 {
            return fill;
        }
        let (entries, multiply_adds) =
            (DISSECTED * fill.entries, DISSECTED.powi(2) * fill.multiply_adds);
        Fill { entries, multiply_adds, front_entries: DISSECTED * fill.front_entries, ..fill }
    }

    /// The real numbers in one entry of a factor.
    fn factor_parts(&self) -> f64 {
        1.0 + f64::from(self.pencil.summary.complex || self.tau.im != 0.0)
    }

    /// The next stage of the analysis: minimum degree, and then perhaps nested dissection. It is zero if none is
    /// left.
    pub fn analysis(&self) -> f64 {
        let Some(fill) = self.analysed else {
            let (summary, tile) = (self.pencil.summary, self.pencil.tile as f64);
            let work =
                ORDERING[0] * summary.entries as f64 / tile + ORDERING[1] * summary.order as f64;
            return (work / tile).max(1.0);
        };
        let work = fill
            .graph_size
            .map(|[edges, vertices]| DISSECTION[0] * edges + DISSECTION[1] * vertices);
        work.filter(|work| WORTH_DISSECTING * work <= self.elimination(Preconditioner::Lu, fill))
            .unwrap_or(0.0)
    }

    /// Building one factor.
    pub fn factorisation(&self, kind: Preconditioner) -> f64 {
        SCALING * self.pencil.summary.entries as f64 + self.elimination(kind, self.fill(kind))
    }

    fn elimination(&self, kind: Preconditioner, fill: Fill) -> f64 {
        let (triangles, parts) =
            (self.pencil.summary.symmetry(self.tau).sides().len(), self.factor_parts());
        let [entry, multiply_add] =
            if kind == Preconditioner::Lu { [FRONTAL[0], FRONTAL[1]] } else { CROUT };
        let work = entry * fill.entries
            + multiply_add * parts * fill.multiply_adds
            + FRONTAL[2] * fill.front_entries;
        triangles as f64 * parts * work
    }

    /// A product with A, per column of a block of this width. Each entry of a column has `parts` real numbers.
    fn product(&self, parts: f64, width: usize) -> f64 {
        let (summary, tile) = (self.pencil.summary, self.pencil.tile as f64);
        let entries =
            summary.entries - if self.description.has_mass_or_damping { 0 } else { summary.order };
        let own = 1.0 + f64::from(summary.complex);
        entries as f64 / tile.sqrt() * (PRODUCT[0] / width as f64 + PRODUCT[1] * own * parts)
            + ROW * summary.order as f64 * parts
    }

    /// Both triangular solves with the plan's factor, per column of a block of this width.
    fn substitution(&self, plan: &Plan, width: usize) -> f64 {
        let (rows, parts) = (self.description.rows as f64, self.description.parts());
        let (width, parts) = (width.min(8 / parts) as f64, parts as f64);
        let entry = match (plan.factor(), self.factor_parts()) {
            (Preconditioner::Lu, own) => own * (SUPERNODAL[0] / width + SUPERNODAL[1] * parts),
            (_, own) => SUBSTITUTION[0] / width + SUBSTITUTION[1] * own * parts,
        };
        let work = 2.0 * (self.fill(plan.factor()).entries + rows) * entry + ROW * rows * parts;
        if plan.factor() == Preconditioner::None { 0.0 } else { work }
    }

    /// A pass over this many long vectors, per column of a block of this width.
    fn pass(&self, vectors: f64, width: usize) -> f64 {
        let (rows, parts) = (self.description.rows as f64, self.description.parts() as f64);
        rows * vectors * parts * (PASS[0] / width as f64 + PASS[1] * parts)
    }

    /// One matvec or one application of the inverse in a round, with all the work that goes with it.
    pub fn step(&self, plan: &Plan) -> f64 {
        let (Plan { strategy, batch, sizes, .. }, description) = (plan, self.description);
        let (parts, flop_factor) = (description.parts() as f64, description.flop_factor());
        let real_parts = if plan.real { 1.0 } else { parts };
        let width = if strategy.method.is_restarted() { sizes.width } else { batch.sources };
        let (product, solve) = (self.product(real_parts, width), self.substitution(plan, width));
        if strategy.method == MethodKind::ConjugateGradients {
            return product + solve + self.pass(2.0 * LANCZOS_VECTORS, 1);
        }
        if strategy.method.is_lanczos() {
            let shifts = (batch.systems / batch.sources) as f64;
            let updated = if plan.direct_output.is_some() { 1.0 } else { shifts };
            let outputs = if strategy.method.is_galerkin() { 2.4 } else { 3.5 };
            let passes =
                self.pass(LANCZOS_VECTORS, 1) + self.pass(outputs * updated * width as f64, 16);
            let recurrences = shifts * (width * width) as f64 * flop_factor * 20.0;
            return product + passes * real_parts / parts + recurrences + DENSE[1];
        }
        // Each new vector takes two passes over the basis, and forming a direction takes one more.
        let extra = [strategy.has_mass(description), strategy.is_preconditioned()].map(f64::from);
        let [recycled, new] = [sizes.recycled as f64, sizes.directions as f64];
        let (vectors, dim) = (1.0 + extra[0] + extra[1], recycled + new);
        let height = recycled + vectors * (dim - 0.5 * new);
        let precision = if strategy.mixed { SINGLE } else { 1.0 };
        let basis = self.pass((1.0 + 1.5 * vectors) * height, width) * precision;
        let systems = if plan.shares_sources() { 0.2 } else { 1.0 } * batch.systems as f64;
        let small = dim * (height * (2.0 + systems) + EIGENPROBLEM * dim * dim / new);
        let own = basis + DENSE[0] * flop_factor * small + DENSE[1];
        match strategy.transform {
            TransformKind::Polynomial(degree) => product * precision + own / degree as f64,
            // The preimages have a basis of their own, and the vectors of a linearisation count twice.
            TransformKind::ShiftInvert if description.has_mass_or_damping => {
                solve + 0.5 * product + (description.matrix_count() - 1) as f64 * basis + own
            }
            TransformKind::ShiftInvert => solve + own,
            _ => product * precision + solve + own,
        }
    }

    /// Recovering and checking the solutions of a round.
    pub fn recovery_and_check(&self, plan: &Plan) -> f64 {
        let (rows, parts) = (self.description.rows as f64, self.description.parts() as f64);
        let check = self.product(parts, plan.sizes.block) + 8.0 * PASS[0] * rows * parts;
        let each = match plan.strategy.transform {
            _ if plan.direct_output.is_some() => 0.0,
            _ if plan.from_preimages => check + self.pass(plan.sizes.directions as f64, 16),
            TransformKind::ShiftInvert => check + self.substitution(plan, plan.sizes.block),
            transform => check * transform.degree() as f64,
        };
        each * plan.batch.systems as f64
    }
}

/// The number of Lanczos steps that cost as much as a complete factor, if the solver may build one.
pub fn steps_per_factor<T>(description: &Description, experience: &Experience<T>) -> Option<f64> {
    let (pencil, analysed) = (description.pencil.as_ref()?, experience.factors.fill);
    let model = WorkModel { description, pencil, analysed, tau: Complex64::ZERO };
    let step =
        model.product(description.parts() as f64, 1) + model.pass(LANCZOS_VECTORS, 1) + DENSE[1];
    Some((model.analysis() + model.factorisation(Preconditioner::Lu)) / step)
}
