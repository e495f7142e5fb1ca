//! The memory that a plan needs. Each method adds its own needs to the common terms here.

use super::plan::TransformKind;
use crate::kernels::{Block, packing_columns};
use crate::problem::Description;
use crate::scalar::{Precision, Scalar};

/// The number of columns that the operator is applied to at once while a recycle space is examined.
pub const EXAMINED_AT_ONCE: usize = 4;

/// The number of columns in each block of the workspace, and the bytes of the small matrices.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Footprint {
    /// The precision of `basis`, `preimages` and `second_basis`, or `None` if either precision will do. The other
    /// blocks hold doubles.
    pub precision: Option<Precision>,
    /// Whether the vectors of `basis` have 2n rows, as they do for a linearised damped family.
    pub is_linearised: bool,
    pub basis: usize,
    pub preimages: usize,
    pub second_basis: usize,
    pub vectors: usize,
    pub auxiliary: usize,
    pub candidates: usize,
    pub residuals: usize,
    pub mass_images: usize,
    pub transform: usize,
    pub operator: usize,
    pub rounded: usize,
    pub dense_bytes: u128,
}

impl Footprint {
    /// The memory to apply the transformed operator to `block` columns.
    pub fn applying<T: Scalar>(problem: &Description, kind: TransformKind, block: usize) -> Self {
        let transform = match kind {
            TransformKind::None => 0,
            TransformKind::Polynomial(_) => 3 * block,
            TransformKind::ShiftInvert | TransformKind::OneShift => block,
            TransformKind::Rescaled { .. } => 2 * block + 1,
        };
        // A single product with one column needs no packing.
        let packs = problem.has_stored_matrix && (block > 1 || kind.degree() > 1);
        let converts = problem.real_callback || problem.precision == Precision::Single;
        let packed = if packs { packing_columns::<T>(block) } else { 0 };
        let operator = packed.max(if converts { 2 * block } else { 0 });
        Self { transform, operator, ..Self::default() }
    }

    /// Sets the basis to hold only a recycle space of this dimension and its images under A and M.
    pub fn with_recycle_space(self, dim: usize) -> Self {
        Self { basis: 3 * dim, ..self }
    }

    /// Sets the precision of the bases. In single precision, this adds workspace to convert `block` columns for a
    /// callback.
    pub fn stored_in(self, precision: Precision, block: usize) -> Self {
        let converted = if precision == Precision::Single { block } else { 0 };
        Self { precision: Some(precision), ..self }.converting(converted)
    }

    /// Adds workspace to convert this many columns for a callback of another precision.
    pub fn converting(self, block: usize) -> Self {
        Self { operator: self.operator.max(2 * block), ..self }
    }

    /// The memory to compute `block` true residuals at once.
    pub fn checking<T: Scalar>(description: &Description, block: usize) -> Self {
        Self {
            candidates: block,
            residuals: block,
            mass_images: if description.has_mass_or_damping { block } else { 0 },
            ..Self::applying::<T>(description, TransformKind::None, block)
        }
    }

    /// The memory to apply A to one vector, in each precision that the host has given.
    pub fn fingerprinting<T: Scalar>(description: &Description) -> Self {
        Self::checking::<T>(description, 1).converting(description.single_operator.into())
    }

    /// The memory to keep `dim` recycled vectors while the transformed operator is fitted and tried on them.
    pub fn examining<T: Scalar>(problem: &Description, kind: TransformKind, dim: usize) -> Self {
        let fitted = if let TransformKind::Polynomial(degree) = kind { degree + 1 } else { 0 };
        let basis = 2 * dim + fitted + 2 * EXAMINED_AT_ONCE;
        let has_preimages = problem.has_mass_or_damping && kind == TransformKind::ShiftInvert;
        Self {
            basis,
            preimages: if has_preimages { dim + 2 * EXAMINED_AT_ONCE } else { 0 },
            dense_bytes: 8 * (basis as u128).pow(2) * size_of::<T>() as u128,
            ..Self::applying::<T>(problem, kind, EXAMINED_AT_ONCE)
        }
        .stored_in(problem.precision, EXAMINED_AT_ONCE)
        .covering(&Self::checking::<T>(problem, 1))
    }

    /// The total number of bytes on a rank with this many rows.
    pub fn bytes<T: Scalar>(mut self, rows: usize) -> u128 {
        let (precision, is_linearised) =
            (self.precision.unwrap_or(Precision::Double), self.is_linearised);
        let bytes = |(at, columns): (usize, &&mut usize)| {
            let precision = if at < 3 { precision } else { Precision::Double };
            let rows = rows << u8::from(at == 0 && is_linearised);
            (**columns as u128).saturating_mul(Block::<T>::column_bytes_in(rows, precision))
        };
        let dense = self.dense_bytes;
        self.blocks().iter().enumerate().map(bytes).fold(dense, u128::saturating_add)
    }

    /// The smallest footprint that contains both. It has the precision of `other`, if that is set.
    pub fn covering(mut self, other: &Self) -> Self {
        for (own, other) in self.blocks().into_iter().zip(other.clone().blocks()) {
            *own = usize::max(*own, *other);
        }
        let dense_bytes = self.dense_bytes.max(other.dense_bytes);
        let is_linearised = self.is_linearised || other.is_linearised;
        Self { precision: other.precision.or(self.precision), is_linearised, dense_bytes, ..self }
    }

    fn blocks(&mut self) -> [&mut usize; 11] {
        [
            &mut self.basis,
            &mut self.preimages,
            &mut self.second_basis,
            &mut self.vectors,
            &mut self.auxiliary,
            &mut self.candidates,
            &mut self.residuals,
            &mut self.mass_images,
            &mut self.transform,
            &mut self.operator,
            &mut self.rounded,
        ]
    }
}
