//! The orthonormal basis V that holds every long vector of a cycle.
//!
//! A block joins it by classical Gram-Schmidt and Cholesky QR, from a single reduction. That
//! reduction also measures E = VᴴV − I for the block before, and projecting with (I − E)Vᴴ keeps
//! errors from compounding, as a second pass would. The update itself waits for the pass that forms
//! the next search directions. A step thus reads the basis twice and sums over the ranks once.

use super::cholesky::CholeskyQr;
use super::dense::{concatenate, padded};
use crate::error::{Result, fail};
use crate::kernels::{
    Block, Columns, ColumnsMut, Combination, Context, Phase, adjoint_times, combine, gram,
    gram_of_combination, norms, scale, times,
};
use crate::scalar::{Precision, Scalar};
use faer::{Mat, MatRef};
use std::ops::Range;

/// Squared norms that leave room for all the cancellation that can follow.
const fn safe_squares(precision: Precision) -> Range<f64> {
    match precision {
        Precision::Single => 1e-16..1e32,
        Precision::Double => 1e-200..1e200,
    }
}

/// E follows a compression by algebra, and is measured afresh after this many.
const COMPRESSIONS_UNMEASURED: usize = 32;

/// Orthonormal vectors, followed in the same storage by room for incoming blocks.
pub struct Basis<T> {
    storage: Block<T>,
    /// The host's rows on this rank, and whether each vector has twice as many.
    rows: usize,
    is_linearised: bool,
    len: usize,
    /// E, for as many leading vectors as have been measured.
    defect: Mat<T>,
    pending: Option<Pending<T>>,
    compressions: usize,
    /// Whether a vector has been past the range of single precision. All ranks learn that together.
    pub overflowed: bool,
    /// Under shift-invert with a mass matrix, a second basis for (A + τM)⁻¹Z. The solutions and the
    /// eigenvectors of the host's pencil are combinations of those, and could not be had later without more inversions.
    preimages: Option<Box<Self>>,
}

/// Stored columns from `first` on that are still to be replaced by [V, those columns]·weights.
struct Pending<T> {
    first: usize,
    weights: Mat<T>,
}

impl<T: Scalar> Basis<T> {
    /// An empty basis for vectors of this length.
    pub fn new(rows: usize) -> Self {
        Self::of_kind(rows, false)
    }

    /// The same, or for the vectors of a linearised quadratic, which have twice the length.
    pub fn of_kind(rows: usize, is_linearised: bool) -> Self {
        Self {
            storage: Block::new(rows << u8::from(is_linearised)),
            rows,
            is_linearised,
            len: 0,
            defect: Mat::new(),
            pending: None,
            compressions: 0,
            overflowed: false,
            preimages: None,
        }
    }

    /// The length of the host's vectors on this rank.
    pub fn rows(&self) -> usize {
        self.rows
    }

    pub fn is_linearised(&self) -> bool {
        self.is_linearised
    }

    /// The number of vectors.
    pub fn len(&self) -> usize {
        self.len
    }

    /// The columns of storage.
    pub fn capacity(&self) -> usize {
        self.storage.columns()
    }

    /// How the vectors are stored. Coordinates are doubles in any case, so single precision acts as a
    /// small error in the operator, and leaves the algebra exact.
    pub fn precision(&self) -> Precision {
        self.storage.precision()
    }

    /// Changes the storage, which keeps at least the vectors that it has.
    pub fn set_storage(
        &mut self,
        context: &Context,
        columns: usize,
        precision: Precision,
    ) -> Result<()> {
        self.flush(context);
        if precision != self.precision() {
            self.storage.set_precision(precision, self.len)?;
            self.defect = Mat::new();
        }
        self.storage.resize(columns.max(self.len), self.len)
    }

    /// Whether its vectors are orthonormal only as far as single precision allows.
    pub fn is_rough(&self) -> bool {
        let is_large = |entry: &T| entry.squared() > 1e-20;
        self.precision() == Precision::Single
            || self.defect.col_iter().any(|column| column.iter().any(is_large))
    }

    /// The Gram matrix of the vectors with these coordinates, in double precision.
    pub fn exact_gram(&self, context: &Context, coordinates: MatRef<T>) -> Result<Mat<T>> {
        let weights = self.stored_weights(coordinates);
        gram_of_combination(context, self.storage.part(0, weights.nrows()), weights)
    }

    /// Forgets every vector.
    pub fn clear(&mut self) {
        (self.len, self.defect, self.pending, self.compressions) = (0, Mat::new(), None, 0);
        self.preimages.iter_mut().for_each(|preimages| preimages.clear());
    }

    /// The basis of the preimages, if there has been one.
    pub fn preimages(&self) -> Option<&Self> {
        self.preimages.as_deref()
    }

    /// Lends out this basis together with that of the preimages.
    pub fn with_preimages<R>(&mut self, work: impl FnOnce(&mut Self, &mut Self) -> R) -> R {
        let mut preimages =
            self.preimages.take().unwrap_or_else(|| Box::new(Self::new(self.rows())));
        let result = work(self, &mut preimages);
        self.preimages = Some(preimages);
        result
    }

    /// Room for `count` incoming vectors.
    pub fn incoming(&mut self, context: &Context, count: usize) -> ColumnsMut<'_, T> {
        self.flush(context);
        self.storage.part_mut(self.len, count)
    }

    /// Extends the basis by vectors of the host's length, with zeros in any further rows, and returns their coordinates.
    pub fn absorb_sources(&mut self, context: &Context, sources: Columns<T>) -> Result<Mat<T>> {
        let (mut upper, mut lower) =
            self.incoming(context, sources.count()).split_rows(sources.rows());
        upper.copy_from(sources);
        lower.set_zero();
        self.absorb(context, sources.count())
    }

    /// The first `count` vectors, straight after a compression.
    pub fn leading(&self, count: usize) -> Columns<'_, T> {
        assert!(self.pending.is_none() && count <= self.len);
        self.storage.part(0, count)
    }

    /// The vectors with these coordinates, and room for `count` incoming ones.
    pub fn expand(
        &mut self,
        context: &Context,
        coordinates: MatRef<T>,
        count: usize,
    ) -> (Columns<'_, T>, ColumnsMut<'_, T>) {
        let first_output = self.capacity() - coordinates.ncols();
        let mut weights = self.stored_weights(coordinates);
        let (mut first, mut to) = (self.len, Vec::new());
        if let Some(pending) = self.pending.take() {
            first = pending.first;
            to.extend(0..pending.weights.ncols());
            weights = concatenate(weights.nrows(), &[pending.weights.as_ref(), weights.as_ref()]);
        }
        to.extend(first_output - first..self.capacity() - first);
        self.rewrite(context, Phase::Orthogonalisation, first, to, weights);
        let (front, vectors) = self.storage.view_mut().split(first_output);
        (vectors.into_view(), front.into_part(self.len, count))
    }

    /// Writes or adds the vectors with these coordinates to the columns `to` of `target`. Any coordinates
    /// beyond those of the basis belong to the incoming vectors.
    pub fn export(
        &self,
        context: &Context,
        coordinates: MatRef<T>,
        target: ColumnsMut<T>,
        to: &[usize],
        accumulate: bool,
    ) {
        // Few enough outputs at a time that a panel of them stays in cache.
        const OUTPUTS: usize = 48;
        let weights = self.stored_weights(coordinates);
        let combination = |(group, to): (usize, &[usize])| Combination {
            own: Vec::new(),
            to: to.to_vec(),
            weights: weights.subcols(group * OUTPUTS, to.len()).cloned(),
            accumulate,
        };
        let combinations: Vec<_> = to.chunks(OUTPUTS).enumerate().map(combination).collect();
        let source = self.storage.part(0, weights.nrows());
        context.timed(Phase::Updates, || combine(context, source, target.into(), &combinations));
    }

    /// Coordinates as weights on the columns that are in storage now.
    fn stored_weights(&self, coordinates: MatRef<T>) -> Mat<T> {
        let coordinates = padded(coordinates, self.len.max(coordinates.nrows()));
        let Some(Pending { first, weights }) = &self.pending else {
            return coordinates;
        };
        let (old, new) = coordinates.split_at_row(*first);
        padded(old, weights.nrows()) + times(weights, new)
    }

    /// Stored columns `first + to` ← leading stored columns·weights.
    fn rewrite(
        &mut self,
        context: &Context,
        phase: Phase,
        first: usize,
        to: Vec<usize>,
        weights: Mat<T>,
    ) {
        let own = (0..weights.nrows() - first).collect();
        let combination = Combination { own, to, weights, accumulate: false };
        let (source, target) = self.storage.view_mut().split(first);
        context.timed(phase, || combine(context, source.view(), target.into(), &[combination]));
    }

    fn flush(&mut self, context: &Context) {
        if let Some(Pending { first, weights }) = self.pending.take() {
            let to = (0..weights.ncols()).collect();
            self.rewrite(context, Phase::Orthogonalisation, first, to, weights);
        }
    }

    /// One reduction: [V, W]ᴴW for the `count` incoming columns W, and E for all of V.
    pub fn measure(&mut self, context: &Context, count: usize) -> Result<Mat<T>> {
        self.flush(context);
        let (measured, len) = (self.defect.nrows(), self.len);
        let all = self.storage.part(0, len + count);
        let products = context.timed(Phase::Orthogonalisation, || {
            gram(context, all, all.part(measured, len + count - measured))
        })?;
        Ok(CholeskyQr::take_defect(&mut self.defect, &products, len).cloned())
    }

    /// Extends the basis by what the `count` incoming vectors add, and returns their coordinates.
    pub fn absorb(&mut self, context: &Context, count: usize) -> Result<Mat<T>> {
        let mut products = self.measure(context, count)?;
        let square = |products: &Mat<T>, len: usize, index| products[(len + index, index)].re();
        let mut scales = vec![1.0; count];
        if !(0..count).all(|index| {
            safe_squares(self.precision()).contains(&square(&products, self.len, index))
        }) {
            scales = self.normalise_incoming(context, count)?;
            products = self.measure(context, count)?;
        }
        let noise: Vec<f64> = (0..count)
            .map(|index| {
                square(&products, self.len, index) * (4.0 * self.precision().epsilon()).powi(2)
            })
            .collect();

        let mut coordinates = Mat::<T>::zeros(self.len + count, count);
        let mut open: Vec<usize> = (0..count).collect();
        loop {
            if !products.is_all_finite() {
                fail!(NotFinite, "a sum over the ranks is NaN or infinite; check the allreduce");
            }
            let alive = |at: usize| square(&products, self.len, at) > noise[open[at]];
            let qr =
                CholeskyQr::new(products.as_ref(), self.defect.as_ref(), self.precision(), alive);
            open = qr.record(&mut coordinates, &open, |index| scales[index]);
            self.pending = Some(Pending { first: self.len, weights: qr.weights });
            self.len += qr.accepted;
            if open.is_empty() {
                return Ok(coordinates.get(..self.len, ..).cloned());
            }

            products = self.measure(context, open.len())?;
        }
    }

    /// Scales the incoming vectors to unit length, and returns the factors that undo it.
    fn normalise_incoming(&mut self, context: &Context, count: usize) -> Result<Vec<f64>> {
        let incoming = self.incoming(context, count);
        let mut scales = norms(context, incoming.view())?;
        if !scales.iter().all(|scale| scale.is_finite()) {
            self.overflowed = self.precision() == Precision::Single;
            fail!(NotFinite, "a product with the operator overflowed; scale the problem down");
        }
        scales.iter_mut().for_each(|scale| *scale = scale.max(f64::MIN_POSITIVE));
        scale(incoming, |index| 1.0 / scales[index]);
        Ok(scales)
    }

    /// Replaces the basis by the vectors with the orthonormal coordinates `kept`, and returns the
    /// matrix that takes coordinates in the old basis to coordinates in the new.
    pub fn compress(&mut self, context: &Context, kept: MatRef<T>) -> Result<Mat<T>> {
        self.flush(context);
        if self.defect.nrows() < self.len {
            self.measure(context, 0)?;
        }
        // Dividing by the Cholesky factor of I + E, to first order, clears the defect. Leading
        // vectors that stay as they are cost no work, and keep theirs.
        let is_unit = |index: usize| {
            let entries = kept.col(index).iter().enumerate();
            entries.into_iter().all(|(row, &x)| x == if row == index { T::ONE } else { T::ZERO })
        };
        let count = kept.ncols();
        self.compressions += 1;
        let afresh = self.compressions.is_multiple_of(COMPRESSIONS_UNMEASURED);
        let unchanged = (0..count).take_while(|&index| is_unit(index)).count();
        let identity = Mat::<T>::identity(count, count);
        let skew = adjoint_times(kept, kept) - &identity;
        let defect = &skew + adjoint_times(kept, times(&self.defect, kept));
        let correction = Mat::from_fn(count, count, |row, column| match row.cmp(&column) {
            _ if column < unchanged => T::ZERO,
            std::cmp::Ordering::Less => defect[(row, column)],
            std::cmp::Ordering::Equal => defect[(row, column)].times(0.5),
            std::cmp::Ordering::Greater => T::ZERO,
        });
        let weights = (kept - times(kept, &correction)).get(.., unchanged..).cloned();
        self.rewrite(context, Phase::Updates, unchanged, (0..count - unchanged).collect(), weights);
        self.len = count;
        self.defect = if afresh { Mat::new() } else { defect - &correction - correction.adjoint() };
        Ok(times(identity + correction - skew, kept.adjoint().to_owned()))
    }
}
