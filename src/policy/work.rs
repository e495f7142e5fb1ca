//! Counts work from the operations and the memory traffic of the kernels.
//!
//! The unit is about a nanosecond on one core of a recent AMD EPYC. Only ratios matter, and no clock is read,
//! so every choice repeats from run to run. `verbose=1` prints the count beside the measured time.

use crate::factor::{Fill, is_supernodal};
use crate::kernels::Symmetry;
use crate::options::Preconditioner;
use crate::preconditioner::builder;
use crate::problem::{Description, StoredPencil};
use crate::strategy::{MethodKind, Plan, TransformKind};
use num_complex::Complex64;

/// Reading one entry of a sparse matrix, and one real multiply-add with it.
const PRODUCT: [f64; 2] = [0.42, 0.07];
/// The same for a triangular factor, whose rows depend on one another.
const SUBSTITUTION: [f64; 2] = [0.45, 0.14];
/// What a row of a sparse product or a substitution costs beyond its entries, for each real number.
const ROW: f64 = 0.8;
/// Reading one real number of a long vector, and one real multiply-add with it.
const PASS: [f64; 2] = [0.13, 0.033];
/// One real multiply-add on small matrices, and the fixed cost of a step.
const DENSE: [f64; 2] = [0.25, 3000.0];
/// Ordering a matrix: for each entry, and for each row.
const ORDERING: [f64; 2] = [25.0, 150.0];
/// Assembling and testing a factor: for each entry of the matrix, and for each real number of the factor.
const ASSEMBLY: [f64; 2] = [20.0, 10.0];
/// One real multiply-add of an elimination: column by column, in dense blocks, and with pivoting.
const ELIMINATION: [f64; 3] = [0.12, 0.12, 0.15];
/// Single precision reduces the cost of a pass to this share.
const SINGLE: f64 = 0.6;

/// The work model for one stored pencil.
#[derive(Clone, Copy)]
pub struct Model<'a> {
    pub description: &'a Description<'a>,
    pub pencil: &'a StoredPencil,
    /// The size of a complete factor, once it is known.
    pub analysed: Option<Fill>,
    /// The shift of any factor, which decides its arithmetic and its symmetry.
    pub tau: Complex64,
}

impl Model<'_> {
    fn fill(&self, kind: Preconditioner) -> Fill {
        builder(kind).estimate(self.pencil.outline, self.analysed)
    }

    /// The real numbers in one entry of a factor.
    fn factor_parts(&self) -> f64 {
        1.0 + f64::from(self.pencil.outline.complex || self.tau.im != 0.0)
    }

    /// Finding the size of a complete factor, unless that has been done.
    pub fn analysis(&self) -> f64 {
        let (outline, tile) = (self.pencil.outline, self.pencil.tile as f64);
        let work = ORDERING[0] * outline.entries as f64 / (tile * tile)
            + ORDERING[1] * outline.order as f64 / tile;
        if self.analysed.is_some() { 0.0 } else { work }
    }

    /// Building one factor.
    pub fn factorisation(&self, kind: Preconditioner) -> f64 {
        let (fill, symmetry, parts) =
            (self.fill(kind), self.pencil.outline.symmetry(self.tau), self.factor_parts());
        let triangles = if symmetry == Symmetry::General || fill.pivoted { 2.0 } else { 1.0 };
        let is_blocked = kind == Preconditioner::Lu && is_supernodal(symmetry, fill);
        let multiply_add = ELIMINATION[if fill.pivoted { 2 } else { usize::from(is_blocked) }];
        ASSEMBLY[0] * self.pencil.outline.entries as f64
            + triangles * parts * (ASSEMBLY[1] * fill.entries + multiply_add * parts * fill.updates)
    }

    /// A sparse matrix of `entries` values, each of `own` real numbers, on one of `width` columns.
    fn sparse(
        &self,
        [read, multiply]: [f64; 2],
        entries: f64,
        own: f64,
        parts: f64,
        width: usize,
    ) -> f64 {
        entries * (read / width as f64 + multiply * own * parts)
            + ROW * self.description.rows as f64 * parts
    }

    fn product(&self, parts: f64, width: usize) -> f64 {
        let (outline, tile) = (self.pencil.outline, self.pencil.tile as f64);
        let entries = outline.entries - if self.description.mass { 0 } else { outline.order };
        self.sparse(
            PRODUCT,
            entries as f64 / tile.sqrt(),
            1.0 + f64::from(outline.complex),
            parts,
            width,
        )
    }

    fn substitution(&self, kind: Preconditioner, parts: f64, width: usize) -> f64 {
        let (entries, own) =
            (2.0 * (self.fill(kind).entries + self.description.rows as f64), self.factor_parts());
        match kind {
            Preconditioner::None => 0.0,
            _ => self.sparse(SUBSTITUTION, entries, own, parts, width.min(8 / parts as usize)),
        }
    }

    /// One matvec or inversion of a round, with all the work that goes with it.
    pub fn step(&self, plan: &Plan) -> f64 {
        let (Plan { strategy, batch, sizes, .. }, description) = (plan, self.description);
        let (rows, parts) = (description.rows as f64, description.parts() as f64);
        let (kind, real_parts) =
            (strategy.preconditioner.factor, if plan.real { 1.0 } else { parts });
        let width = if strategy.method.is_restarted() { sizes.width } else { batch.sources };
        let pass = |columns: f64, width: usize| {
            rows * columns * parts * (PASS[0] / width as f64 + PASS[1] * parts)
        };
        let (product, solve) =
            (self.product(real_parts, width), self.substitution(kind, parts, width));
        let shifts = (batch.systems / batch.sources) as f64;
        match strategy.method {
            MethodKind::ConjugateGradients => product + solve + pass(14.0, 1),
            MethodKind::Minres => {
                let updated = if plan.direct.is_some() { 1.0 } else { shifts };
                let recurrences = shifts * (width * width) as f64 * parts * parts * 20.0;
                product
                    + (pass(9.0, 1) + pass(3.5 * updated * width as f64, 16)) * real_parts / parts
                    + recurrences
                    + DENSE[1]
            }
            _ => {
                // Each new vector takes two passes over the basis, and forming a direction takes one more.
                let vectors = 1.0
                    + f64::from(strategy.has_mass(description))
                    + f64::from(strategy.is_preconditioned());
                let dim = (sizes.recycled + sizes.directions) as f64;
                let height =
                    sizes.recycled as f64 + vectors * (dim - 0.5 * sizes.directions as f64);
                let precision = if strategy.mixed { SINGLE } else { 1.0 };
                let basis = pass((1.0 + 1.5 * vectors) * height, width) * precision;
                let per_system =
                    if plan.shares_sources() { 0.2 } else { 1.0 } * batch.systems as f64;
                let small = dim
                    * (height * (2.0 + per_system) + 12.0 * dim * dim / sizes.directions as f64);
                let own = basis + DENSE[0] * parts * parts * small + DENSE[1];
                match strategy.transform {
                    TransformKind::Polynomial(degree) => product * precision + own / degree as f64,
                    TransformKind::ShiftInvert => {
                        solve + if description.mass { 0.5 * product + basis } else { 0.0 } + own
                    }
                    _ => product * precision + solve + own,
                }
            }
        }
    }

    /// Recovering and checking the solution of one system.
    pub fn closing(&self, plan: &Plan) -> f64 {
        let (parts, width) = (self.description.parts() as f64, plan.sizes.block);
        let check =
            self.product(parts, width) + 8.0 * PASS[0] * self.description.rows as f64 * parts;
        match plan.strategy.transform {
            _ if plan.direct.is_some() => 0.0,
            TransformKind::ShiftInvert => {
                check + self.substitution(plan.strategy.preconditioner.factor, parts, width)
            }
            transform => check * transform.degree() as f64,
        }
    }
}
