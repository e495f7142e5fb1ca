//! The orthonormal basis V that holds every long vector of a cycle.
//!
//! A new block is orthogonalised by classical Gram-Schmidt and Cholesky QR, from a single reduction. The same reduction
//! measures the orthogonality defect E = VᴴV − I of the previous block. Projecting with (I − E)Vᴴ then keeps errors
//! from compounding, as a second pass would. The update of the stored vectors is deferred to the pass that forms the
//! next search directions. A step thus reads the basis twice and sums over the ranks once.

use super::cholesky::CholeskyQr;
use super::dense::{concatenate, padded};
use crate::error::{Error, Result, fail};
use crate::kernels::{
    Block, Columns, ColumnsMut, Combination, Context, Mat, MatRef, Phase, adjoint_times, combine,
    gram, gram_of_combination, norms, scale, times,
};
use crate::scalar::{Precision, Scalar};
use std::ops::Range;

/// The range of squared norms in which orthogonalisation can neither overflow nor underflow, even after cancellation.
const fn safe_squares(precision: Precision) -> Range<f64> {
    match precision {
        Precision::Single => 1e-16..1e32,
        Precision::Double => 1e-200..1e200,
    }
}

/// A compression updates E algebraically. After this many compressions, E is measured from the vectors again.
const COMPRESSIONS_PER_MEASUREMENT: usize = 32;

/// Orthonormal vectors, followed in the same storage by room for incoming blocks.
pub struct Basis<T> {
    storage: Block<T>,
    /// The number of the host's rows on this rank. A vector of a linearised problem has twice as many.
    rows: usize,
    is_linearised: bool,
    len: usize,
    /// E = VᴴV − I, for the leading vectors that have been measured.
    defect: Mat<T>,
    pending: Option<Pending<T>>,
    compressions: usize,
    /// Whether a vector has overflowed in single precision. The flag is set on all ranks at the same time.
    pub overflowed: bool,
    /// A second basis for the preimages (A + τM)⁻¹Z, under shift-invert with a mass matrix. The solutions and the
    /// eigenvectors of the host's pencil are combinations of the preimages, and recomputing them later would take more
    /// applications of the inverse.
    preimages: Option<Box<Self>>,
}

/// A deferred update: the stored columns W from `first` on are still to be replaced by [V, W]·weights.
struct Pending<T> {
    first: usize,
    weights: Mat<T>,
}

impl<T: Scalar> Basis<T> {
    /// An empty basis for vectors of this length.
    pub fn new(rows: usize) -> Self {
        Self::with_linearisation(rows, false)
    }

    /// An empty basis. If it is for a linearised quadratic problem, each vector has 2·`rows` entries.
    pub fn with_linearisation(rows: usize, is_linearised: bool) -> Self {
        Self {
            storage: Block::new(rows << u8::from(is_linearised)),
            rows,
            is_linearised,
            len: 0,
            defect: Mat::default(),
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

    /// The number of allocated columns.
    pub fn capacity(&self) -> usize {
        self.storage.columns()
    }

    /// The precision in which the vectors are stored. Coordinates are always doubles, so single precision acts as a
    /// small error in the operator and leaves the algebra exact.
    pub fn precision(&self) -> Precision {
        self.storage.precision()
    }

    /// Changes the number of allocated columns and their precision. The existing vectors are always kept.
    pub fn set_storage(
        &mut self,
        context: &Context,
        columns: usize,
        precision: Precision,
    ) -> Result<()> {
        self.flush(context);
        if precision != self.precision() {
            self.storage.set_precision(precision, self.len)?;
            self.defect = Mat::default();
        }
        self.storage.resize(columns.max(self.len), self.len)
    }

    /// Whether the vectors are orthonormal only to single precision.
    pub fn has_single_precision_errors(&self) -> bool {
        let is_large = |entry: &T| entry.squared() > 1e-20;
        self.precision() == Precision::Single || self.defect.as_ref().iter().any(is_large)
    }

    /// The Gram matrix of the vectors with these coordinates, in double precision.
    pub fn exact_gram(&self, context: &Context, coordinates: MatRef<T>) -> Result<Mat<T>> {
        let weights = self.stored_weights(coordinates);
        gram_of_combination(context, self.storage.part(0, weights.nrows()), weights)
    }

    /// Removes all vectors, and keeps the storage.
    pub fn clear(&mut self) {
        (self.len, self.defect, self.pending, self.compressions) = (0, Mat::default(), None, 0);
        self.preimages.iter_mut().for_each(|preimages| preimages.clear());
    }

    /// The basis of the preimages, if it has been created.
    pub fn preimages(&self) -> Option<&Self> {
        self.preimages.as_deref()
    }

    /// Calls `work` with this basis and the basis of the preimages, which is created if necessary.
    pub fn with_preimages<R>(&mut self, work: impl FnOnce(&mut Self, &mut Self) -> R) -> R {
        let mut preimages =
            self.preimages.take().unwrap_or_else(|| Box::new(Self::new(self.rows())));
        let result = work(self, &mut preimages);
        self.preimages = Some(preimages);
        result
    }

    /// The storage for `count` incoming vectors.
    pub fn incoming(&mut self, context: &Context, count: usize) -> ColumnsMut<'_, T> {
        self.flush(context);
        self.storage.part_mut(self.len, count)
    }

    /// Extends the basis by vectors of the host's length, padded with zeros if the basis vectors are longer. Returns
    /// their coordinates.
    pub fn absorb_sources(&mut self, context: &Context, sources: Columns<T>) -> Result<Mat<T>> {
        let (mut upper, mut lower) =
            self.incoming(context, sources.count()).split_rows(sources.rows());
        upper.copy_from(sources);
        lower.set_zero();
        self.absorb(context, sources.count())
    }

    /// The first `count` vectors. No update may be pending, which is the case directly after a compression.
    pub fn leading(&self, count: usize) -> Columns<'_, T> {
        assert!(self.pending.is_none() && count <= self.len);
        self.storage.part(0, count)
    }

    /// Forms the vectors with these coordinates, and returns them with the storage for `count` incoming vectors.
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

    /// Writes or adds the vectors with these coordinates to the columns `to` of `target`. Coordinates beyond the length
    /// of the basis refer to the incoming vectors.
    pub fn export(
        &self,
        context: &Context,
        coordinates: MatRef<T>,
        target: ColumnsMut<T>,
        to: &[usize],
        accumulate: bool,
    ) {
        // The outputs are formed in groups, so that a panel of a group stays in cache.
        const OUTPUTS: usize = 48;
        let weights = self.stored_weights(coordinates);
        let combination = |(group, to): (usize, &[usize])| Combination {
            target_inputs: Vec::new(),
            to: to.to_vec(),
            weights: weights.subcols(group * OUTPUTS, to.len()).to_mat(),
            accumulate,
        };
        let combinations: Vec<_> = to.chunks(OUTPUTS).enumerate().map(combination).collect();
        let source = self.storage.part(0, weights.nrows());
        context.timed(Phase::Updates, || combine(context, source, target.into(), &combinations));
    }

    /// Converts coordinates to weights on the stored columns, which allows for a pending update.
    fn stored_weights(&self, coordinates: MatRef<T>) -> Mat<T> {
        let coordinates = padded(coordinates, self.len.max(coordinates.nrows()));
        let Some(Pending { first, weights }) = &self.pending else {
            return coordinates;
        };
        let (old, new) = coordinates.as_ref().split_at_row(*first);
        padded(old, weights.nrows()) + times(weights, new)
    }

    /// Overwrites the stored columns `first + to` with the product of the leading stored columns and `weights`.
    fn rewrite(
        &mut self,
        context: &Context,
        phase: Phase,
        first: usize,
        to: Vec<usize>,
        weights: Mat<T>,
    ) {
        let target_inputs = (0..weights.nrows() - first).collect();
        let combination = Combination { target_inputs, to, weights, accumulate: false };
        let (source, target) = self.storage.view_mut().split(first);
        context.timed(phase, || combine(context, source.view(), target.into(), &[combination]));
    }

    fn flush(&mut self, context: &Context) {
        if let Some(Pending { first, weights }) = self.pending.take() {
            let to = (0..weights.ncols()).collect();
            self.rewrite(context, Phase::Orthogonalisation, first, to, weights);
        }
    }

    /// Returns [V, W]ᴴW for the `count` incoming columns W, and completes E for all of V in the same reduction.
    pub fn measure(&mut self, context: &Context, count: usize) -> Result<Mat<T>> {
        self.flush(context);
        let (measured, len) = (self.defect.nrows(), self.len);
        let all = self.storage.part(0, len + count);
        let products = context.timed(Phase::Orthogonalisation, || {
            gram(context, all, all.part(measured, len + count - measured))
        })?;
        Ok(CholeskyQr::update_defect(&mut self.defect, &products, len).to_mat())
    }

    /// Orthonormalises the `count` incoming vectors, appends the new directions to the basis, and returns the
    /// coordinates of the incoming vectors.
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
            if !products.as_ref().is_finite() {
                fail!(NotFinite, "a sum over the ranks is NaN or infinite; check the allreduce");
            }
            let significant = |at: usize| square(&products, self.len, at) > noise[open[at]];
            let qr = CholeskyQr::new(
                products.as_ref(),
                self.defect.as_ref(),
                self.precision(),
                significant,
            );
            open = qr.record(&mut coordinates, &open, |index| scales[index]);
            self.pending = Some(Pending { first: self.len, weights: qr.weights });
            self.len += qr.accepted;
            if open.is_empty() {
                return Ok(coordinates.get(..self.len, ..).to_mat());
            }

            products = self.measure(context, open.len())?;
        }
    }

    /// Scales the incoming vectors to unit length, and returns the factors that undo the scaling.
    fn normalise_incoming(&mut self, context: &Context, count: usize) -> Result<Vec<f64>> {
        let incoming = self.incoming(context, count);
        let mut scales = norms(context, incoming.view())?;
        if !scales.iter().all(|scale| scale.is_finite()) {
            self.overflowed = self.precision() == Precision::Single;
            return Err(Error::product_overflow());
        }
        scales.iter_mut().for_each(|scale| *scale = scale.max(f64::MIN_POSITIVE));
        scale(incoming, &|index| 1.0 / scales[index]);
        Ok(scales)
    }

    /// Replaces the basis by the vectors with the orthonormal coordinates `kept`, and returns the matrix that maps
    /// coordinates in the old basis to coordinates in the new one.
    pub fn compress(&mut self, context: &Context, kept: MatRef<T>) -> Result<Mat<T>> {
        self.flush(context);
        if self.defect.nrows() < self.len {
            self.measure(context, 0)?;
        }
        // Dividing by the Cholesky factor of I + E removes the defect to first order. Leading vectors that are kept
        // unchanged cost no work, and their defect remains.
        let is_unit = |index: usize| {
            let mut entries = kept.col(index).iter().enumerate();
            entries.all(|(row, &x)| x == if row == index { T::ONE } else { T::ZERO })
        };
        let count = kept.ncols();
        self.compressions += 1;
        let remeasure = self.compressions.is_multiple_of(COMPRESSIONS_PER_MEASUREMENT);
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
        let weights = (kept - times(kept, &correction)).get(.., unchanged..).to_mat();
        self.rewrite(context, Phase::Updates, unchanged, (0..count - unchanged).collect(), weights);
        self.len = count;
        self.defect =
            if remeasure { Mat::default() } else { defect - &correction - correction.adjoint() };
        Ok(times(identity + correction - skew, kept.adjoint()))
    }
}
