//! The block Lanczos process.
//!
//! Each block is orthogonalised against the previous two with one reduction, in the same way as in
//! [`Basis`](crate::krylov::Basis). Columns that turn out to be dependent are dropped from the block.

use super::process::{BREAKDOWN, Lanczos, Segment, Step, reorthogonalise};
use super::tridiagonal::BlockColumn;
use crate::error::{Error, Result};
use crate::kernels::{
    Columns, ColumnsMut, Combination, Context, Mat, Phase, combine, gram, norms, scale,
};
use crate::krylov::cholesky::CholeskyQr;
use crate::krylov::dense::{asymmetry_level, column_norms};
use crate::operator::Operator;
use crate::scalar::{Precision, Scalar};
use std::ops::Range;

/// An operator whose norm is outside this range is scaled, so that squared norms neither overflow nor underflow.
const SAFE_NORMS: Range<f64> = 1e-100..1e100;

/// The state of the process.
pub struct BlockLanczos<V> {
    /// The columns of the window at which the current segment and Vⱼ₋₁ start.
    segment_start: usize,
    previous: usize,
    /// The widths of Vⱼ₋₁ and Vⱼ.
    widths: [usize; 2],
    precision: Precision,
    /// Whether each block is made orthogonal to all earlier ones, until the window is full.
    keeps_basis: bool,
    /// WᴴW − I for W = [Vⱼ₋₁, Vⱼ], as far as it has been measured.
    defect: Mat<V>,
    /// The subdiagonal block Bⱼ.
    below: Mat<V>,
    /// An estimate of ‖A‖, which is known after the first step.
    norm: Option<f64>,
    entries: Vec<V>,
}

impl<V: Scalar> Lanczos<V> for BlockLanczos<V> {
    fn width(&self) -> usize {
        self.widths[1]
    }

    fn has_room(&self, window: usize) -> bool {
        self.previous + self.widths[0] + 2 * self.widths[1] <= window
    }

    fn step(
        &mut self,
        context: &Context,
        window: ColumnsMut<V>,
        operator: &dyn Operator<V>,
    ) -> Result<Option<Step<'_, V>>> {
        let ([before, width], storage) = (self.widths, &mut window.stored_in(self.precision));
        let (block, mut image) = storage.part_mut(self.previous + before, 2 * width).split(width);
        let functionals = operator.apply_unchecked(block.view(), image.view_mut())?;
        let norm = match self.norm {
            Some(norm) => norm,
            None => {
                operator.check_output(image.view_mut())?;
                norms(context, image.view())?.into_iter().fold(f64::MIN_POSITIVE, f64::max)
            }
        };
        let unit = if SAFE_NORMS.contains(&norm) { 1.0 } else { norm };
        scale(image, &|_| 1.0 / unit);
        let floor = BREAKDOWN * self.precision.epsilon() * norm / unit;
        // A NaN shows in the inner products on every rank. Only then is the output searched for its position.
        let Some(column) = self.absorb(context, storage, width, floor)? else {
            operator.check_output(storage.part_mut(self.previous + before + width, width))?;
            return context.agree(Ok(())).and(Err(Error::product_overflow()));
        };
        let norm = column_norms(column.as_ref()).into_iter().fold(norm / unit, f64::max);

        let (above, diagonal) = (column.subrows(0, before), column.subrows(before, width));
        let skews = [above - self.below.adjoint(), diagonal - diagonal.adjoint()];
        let level = asymmetry_level(context.precision.lower(self.precision)) * norm;
        if !skews.iter().flat_map(|skew| column_norms(skew.as_ref())).all(|skew| skew <= level) {
            return Ok(None);
        }
        let after = column.nrows() - before - width;
        self.below = column.subrows(before + width, after).to_mat();
        self.defect = self.defect.get(before.., before..).to_mat();
        (self.previous, self.widths) = (self.previous + before, [width, after]);
        if self.keeps_basis {
            let known = self.previous + width;
            reorthogonalise(context, storage.part_mut(0, known + after), known)?;
        }
        // A scaled operator keeps its scale factor, because Bⱼ₊₁ is stored in that unit.
        self.norm = Some(if unit == 1.0 { norm.min(0.5 * SAFE_NORMS.end) } else { unit });
        self.entries = column.as_ref().iter().map(|entry| entry.times(unit)).collect();
        let (widths, entries) = ([before, width, after], &self.entries[..]);
        Ok(Some(Step { column: BlockColumn { widths, entries, norm: norm * unit }, functionals }))
    }

    fn segment<'w>(&self, window: ColumnsMut<'w, V>) -> Segment<'w, V> {
        let count = self.previous + self.widths[0] - self.segment_start;
        let columns = window.stored_in(self.precision).into_view().part(self.segment_start, count);
        Segment { columns, first: 0 }
    }

    fn begin_segment(&mut self, mut window: ColumnsMut<V>, precision: Precision) {
        let count = self.widths[0] + self.widths[1];
        if precision != self.precision {
            window.part_mut(self.previous, count).convert_to_single();
            (self.precision, self.keeps_basis, self.defect) = (precision, false, Mat::default());
        }
        self.keeps_basis &= self.has_room(window.count());
        if !self.keeps_basis {
            let mut window = window.stored_in(precision);
            (0..count).for_each(|at| window.copy_column(self.previous + at, at));
            self.previous = 0;
        }
        self.segment_start = self.previous + self.widths[0];
    }
}

impl<V: Scalar> BlockLanczos<V> {
    /// Factors `sources` = V₁S, without components whose norm is below `floor`. Returns the process and S.
    pub fn new<T: Scalar>(
        context: &Context,
        mut window: ColumnsMut<V>,
        sources: Columns<T>,
        floor: f64,
        keeps_basis: bool,
    ) -> Result<(Self, Mat<V>)> {
        window.part_mut(0, sources.count()).copy_from(sources);
        let mut process = Self {
            segment_start: 0,
            previous: 0,
            widths: [0; 2],
            precision: Precision::Double,
            keeps_basis,
            defect: Mat::default(),
            below: Mat::default(),
            norm: None,
            entries: Vec::new(),
        };
        let floor = floor.max(BREAKDOWN * V::EPSILON);
        let first = process.absorb(context, &mut window, sources.count(), floor)?;
        let first = first.ok_or_else(Error::product_overflow)?;
        (process.widths[1], process.below) = (first.nrows(), Mat::zeros(first.nrows(), 0));
        Ok((process, first))
    }

    /// Orthonormalises the `count` columns after Vⱼ against Vⱼ₋₁, Vⱼ and each other. Returns their coordinates, or
    /// `None` if these are not finite. A remainder below `floor` is dropped.
    fn absorb(
        &mut self,
        context: &Context,
        storage: &mut ColumnsMut<V>,
        count: usize,
        floor: f64,
    ) -> Result<Option<Mat<V>>> {
        let mut len = self.widths[0] + self.widths[1];
        let mut coordinates = Mat::<V>::zeros(len + count, count);
        let mut open: Vec<usize> = (0..count).collect();
        while !open.is_empty() {
            let (measured, all) =
                (self.defect.nrows(), storage.part(self.previous, len + open.len()));
            let unmeasured = all.part(measured, all.count() - measured);
            let products =
                context.timed(Phase::Orthogonalisation, || gram(context, all, unmeasured))?;
            if !products.as_ref().is_finite() {
                return Ok(None);
            }
            let products = CholeskyQr::update_defect(&mut self.defect, &products, len);
            let qr = CholeskyQr::new(products, self.defect.as_ref(), self.precision, |at| {
                products[(len + at, at)].re() > floor * floor
            });
            open = qr.record(&mut coordinates, &open, |_| 1.0);
            let (target_inputs, to) =
                ((0..products.ncols()).collect(), (0..qr.weights.ncols()).collect());
            let update =
                [Combination { target_inputs, to, weights: qr.weights, accumulate: false }];
            let (known, incoming) =
                storage.part_mut(self.previous, len + products.ncols()).split(len);
            context.timed(Phase::Orthogonalisation, || {
                combine(context, known.view(), incoming.into(), &update)
            });
            len += qr.accepted;
        }
        Ok(Some(coordinates.subrows(0, len).to_mat()))
    }
}
