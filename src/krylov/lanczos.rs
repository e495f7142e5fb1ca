//! The block Lanczos process for a Hermitian operator:
//!
//! ```text
//! Vⱼ₊₁Bⱼ₊₁ = AVⱼ − VⱼAⱼ − Vⱼ₋₁Bⱼᴴ
//! ```
//!
//! A block is made orthogonal to the two before it just as one joins the [`Basis`](super::Basis), from
//! one reduction, and columns that turn out dependent leave it. The coefficients are used as they are
//! computed, so the relation holds to rounding however much orthogonality is lost further back.

use super::cholesky::CholeskyQr;
use super::dense::{asymmetry_level, column_norms};
use crate::error::{Result, fail};
use crate::kernels::{
    Columns, ColumnsMut, Combination, Context, Phase, combine, gram, norms, scale,
};
use crate::operator::Operator;
use crate::scalar::{Precision, Scalar};
use faer::Mat;
use std::ops::Range;

/// A new vector that is shorter than this many ε‖A‖ is rounding error.
const BREAKDOWN: f64 = 16.0;
/// Operators with a norm outside this range are scaled, so that squares of their products are safe.
const SAFE_NORMS: Range<f64> = 1e-100..1e100;

/// The state of the process. Each call is lent the same storage, which holds the vectors of the latest
/// stretch of steps.
pub struct Lanczos<V> {
    /// Where the first block of this stretch starts, and where Vⱼ₋₁ does.
    stretch: usize,
    window: usize,
    /// The columns of Vⱼ₋₁ and of Vⱼ.
    widths: [usize; 2],
    /// WᴴW − I for W = [Vⱼ₋₁, Vⱼ], as far as it has been measured.
    defect: Mat<V>,
    /// Bⱼ.
    below: Mat<V>,
    /// An estimate of ‖A‖, once there has been a step.
    norm: Option<f64>,
}

/// One block column of the block tridiagonal matrix.
pub struct BlockColumn<T> {
    /// The columns of Vⱼ₋₁, Vⱼ and Vⱼ₊₁.
    pub widths: [usize; 3],
    /// AVⱼ in those three blocks, column after column.
    pub entries: Vec<T>,
    /// An estimate of ‖A‖.
    pub norm: f64,
}

impl<V: Scalar> Lanczos<V> {
    /// V₁S = `sources`, less parts that are shorter than `floor`. Returns the process and S.
    pub fn new<T: Scalar>(
        context: &Context,
        storage: &mut ColumnsMut<V>,
        sources: Columns<T>,
        floor: f64,
    ) -> Result<(Self, Mat<V>)> {
        storage.part_mut(0, sources.count()).copy_from(sources);
        let (defect, below) = (Mat::new(), Mat::new());
        let mut process = Self { stretch: 0, window: 0, widths: [0; 2], defect, below, norm: None };
        let first =
            process.absorb(context, storage, sources.count(), floor.max(BREAKDOWN * V::EPSILON))?;
        (process.widths[1], process.below) = (first.nrows(), Mat::zeros(first.nrows(), 0));
        Ok((process, first))
    }

    /// The columns of the block that the next step takes.
    pub fn width(&self) -> usize {
        self.widths[1]
    }

    /// Whether this stretch has room for another step, in a storage of this many columns.
    pub fn has_room(&self, columns: usize) -> bool {
        self.window + self.widths[0] + 2 * self.widths[1] <= columns
    }

    /// The blocks that this stretch's steps have taken.
    pub fn stretch<'s>(&self, storage: &'s ColumnsMut<V>) -> Columns<'s, V> {
        storage.part(self.stretch, self.window + self.widths[0] - self.stretch)
    }

    /// Begins a new stretch.
    pub fn rewind(&mut self, storage: &mut ColumnsMut<V>) {
        for at in 0..self.widths[0] + self.widths[1] {
            storage.copy_column(self.window + at, at);
        }
        (self.stretch, self.window) = (self.widths[0], 0);
    }

    /// Takes a step, and returns its column with what the operator has read of Vⱼ. Returns nothing if
    /// the operator is seen not to be Hermitian.
    pub fn step<T: Scalar>(
        &mut self,
        context: &Context,
        storage: &mut ColumnsMut<V>,
        operator: &dyn Operator<V>,
    ) -> Result<Option<(BlockColumn<T>, Mat<V>)>> {
        let [before, width] = self.widths;
        let (block, mut image) = storage.part_mut(self.window + before, 2 * width).split(width);
        let readings = operator.apply_and_read(block.view(), image.view_mut())?;
        let norm = match self.norm {
            Some(norm) => norm,
            None => norms(context, image.view())?.into_iter().fold(f64::MIN_POSITIVE, f64::max),
        };
        let unit = if SAFE_NORMS.contains(&norm) { 1.0 } else { norm };
        scale(image, |_| 1.0 / unit);
        let column = self.absorb(context, storage, width, BREAKDOWN * V::EPSILON * norm / unit)?;
        let norm = column_norms(column.as_ref()).into_iter().fold(norm / unit, f64::max);

        let (above, diagonal) = (column.subrows(0, before), column.subrows(before, width));
        let skews = [above - self.below.adjoint(), diagonal - diagonal.adjoint()];
        let is_symmetric = |skew: &Mat<V>| {
            column_norms(skew.as_ref())
                .iter()
                .all(|&skew| skew <= asymmetry_level(context.precision) * norm)
        };
        if !skews.iter().all(is_symmetric) {
            return Ok(None);
        }
        let after = column.nrows() - before - width;
        self.below = column.subrows(before + width, after).cloned();
        self.defect = self.defect.get(before.., before..).cloned();
        (self.window, self.widths) = (self.window + before, [width, after]);
        // A scaled operator keeps its unit, which Bⱼ₊₁ is in.
        self.norm = Some(if unit == 1.0 { norm.min(0.5 * SAFE_NORMS.end) } else { unit });
        let entries = column.col_iter().flat_map(|entries| entries.iter());
        let entries = entries.map(|entry| T::from_complex(entry.to_complex() * unit)).collect();
        Ok(Some((
            BlockColumn { widths: [before, width, after], entries, norm: norm * unit },
            readings,
        )))
    }

    /// Turns the `count` columns after the window into orthonormal ones for what they add to it, and
    /// returns their coordinates. A remainder below `floor` is dropped.
    fn absorb(
        &mut self,
        context: &Context,
        storage: &mut ColumnsMut<V>,
        count: usize,
        floor: f64,
    ) -> Result<Mat<V>> {
        let mut len = self.widths[0] + self.widths[1];
        let mut coordinates = Mat::<V>::zeros(len + count, count);
        let mut open: Vec<usize> = (0..count).collect();
        while !open.is_empty() {
            let (measured, all) =
                (self.defect.nrows(), storage.part(self.window, len + open.len()));
            let unmeasured = all.part(measured, all.count() - measured);
            let products =
                context.timed(Phase::Orthogonalisation, || gram(context, all, unmeasured))?;
            if !products.is_all_finite() {
                fail!(NotFinite, "a product with the operator overflowed; scale the problem down");
            }
            let products = CholeskyQr::take_defect(&mut self.defect, &products, len);
            let qr = CholeskyQr::new(products, self.defect.as_ref(), Precision::Double, |at| {
                products[(len + at, at)].re() > floor * floor
            });
            open = qr.record(&mut coordinates, &open, |_| 1.0);
            let (own, to) = ((0..products.ncols()).collect(), (0..qr.weights.ncols()).collect());
            let update = [Combination { own, to, weights: qr.weights, accumulate: false }];
            let (window, incoming) =
                storage.part_mut(self.window, len + products.ncols()).split(len);
            context.timed(Phase::Orthogonalisation, || {
                combine(context, window.view(), incoming.into(), &update)
            });
            len += qr.accepted;
        }
        Ok(coordinates.subrows(0, len).cloned())
    }
}
