//! A subspace together with its images under the pencil, in coordinates.

use super::basis::Basis;
use super::dense::{
    Pivoting, asymmetry_level, column_norms, concatenate, norm, orthonormalise, padded,
    rounding_level,
};
use super::least_squares::GrowingQr;
use crate::error::Result;
use crate::kernels::{Context, Mat, MatRef, adjoint_times, noise, times};
use crate::operator::Pencil;
use crate::scalar::{Precision, Scalar};

/// Z, AZ and MZ as coordinates in the basis. Z is orthonormal.
#[derive(Clone)]
pub struct Subspace<T> {
    /// Z, then AZ, then MZ if M is not the identity.
    blocks: Vec<Mat<T>>,
    /// The largest ‖Az‖ and ‖Mz‖ seen so far, which determine the level of rounding error.
    pub norms: [f64; 2],
    /// The precision to which the images are known.
    pub precision: Precision,
    /// The coordinates of (A + τM)⁻¹Z in the basis of the preimages. The matrix has no rows unless the pencil's
    /// operator provides preimages.
    pub preimages: Mat<T>,
    /// The number of trailing preimages that are not yet in that basis; see [`Self::absorb_preimages`].
    pending_preimages: usize,
    /// The linear functionals of Z that the operator has evaluated; see
    /// [`Operator::apply_with_functionals`](crate::operator::Operator).
    pub functionals: Mat<T>,
}

impl<T: Scalar> Subspace<T> {
    /// A subspace with the blocks Z, AZ and, if M is not the identity, MZ.
    pub fn new(blocks: Vec<Mat<T>>, norms: [f64; 2]) -> Self {
        let none = Mat::zeros(0, blocks[0].ncols());
        Self {
            blocks,
            norms,
            precision: Precision::Double,
            preimages: none.clone(),
            pending_preimages: 0,
            functionals: none,
        }
    }

    /// An empty subspace in a basis of `rows` vectors.
    pub fn empty(rows: usize, pencil: &Pencil<T>) -> Self {
        let has_mass = pencil.mass.is_some();
        Self::new(vec![Mat::zeros(rows, 0); 2 + usize::from(has_mass)], [0.0, f64::from(!has_mass)])
    }

    /// The span of orthonormal `vectors`, whose images are computed `width` at a time.
    pub fn spanning(
        context: &Context,
        basis: &mut Basis<T>,
        pencil: &Pencil<T>,
        vectors: MatRef<T>,
        width: usize,
    ) -> Result<Self> {
        let mut subspace = Self::empty(basis.len(), pencil);
        for first in (0..vectors.ncols()).step_by(width) {
            let block = vectors.subcols(first, width.min(vectors.ncols() - first));
            subspace.extend(context, basis, pencil, block)?;
        }
        subspace.absorb_preimages(context, basis).map(|()| subspace)
    }

    /// Adds the pending preimages to their basis. Adding them all at once takes a few reductions, instead of one per
    /// step.
    pub fn absorb_preimages(&mut self, context: &Context, basis: &mut Basis<T>) -> Result<()> {
        if let count @ 1.. = std::mem::take(&mut self.pending_preimages) {
            let new = basis.with_preimages(|_, preimages| preimages.absorb(context, count))?;
            self.preimages = concatenate(
                new.nrows(),
                &[self.preimages.subcols(0, self.dim() - count), new.as_ref()],
            );
        }
        Ok(())
    }

    /// The coordinates of (A + τM)⁻¹Zy in the basis of the preimages, followed by the weights on the pending preimages.
    /// The pending ones are the unmodified output of the inverse, so each of their rows is accurate regardless of its
    /// scaling.
    pub fn preimages_times(&self, y: MatRef<T>, preimages: &Basis<T>) -> Mat<T> {
        let (absorbed, pending) = y.split_at_row(self.dim() - self.pending_preimages);
        let known = times(self.preimages.subcols(0, absorbed.nrows()), absorbed);
        let mut coordinates = padded(known.as_ref(), preimages.len() + self.pending_preimages);
        coordinates.get_mut(preimages.len().., ..).copy_from(pending);
        coordinates
    }

    /// The dimension.
    pub fn dim(&self) -> usize {
        self.blocks[0].ncols()
    }

    /// The number of coordinates.
    pub fn rows(&self) -> usize {
        self.blocks[0].nrows()
    }

    /// Z, AZ and, if M is not the identity, MZ.
    pub fn blocks(&self) -> &[Mat<T>] {
        &self.blocks
    }

    /// Z.
    pub fn vectors(&self) -> MatRef<'_, T> {
        self.blocks[0].as_ref()
    }

    /// AZ.
    pub fn image(&self) -> MatRef<'_, T> {
        self.blocks[1].as_ref()
    }

    /// MZ.
    pub fn mass_image(&self) -> MatRef<'_, T> {
        self.blocks.get(2).unwrap_or(&self.blocks[0]).as_ref()
    }

    /// (A + σM)Z.
    pub fn shifted_image(&self, shift: T) -> Mat<T> {
        self.mass_image().scaled(shift) + self.image()
    }

    /// An estimate of ‖A + σM‖ that ignores cancellation between the two terms.
    pub fn scale(&self, shift: T) -> f64 {
        self.norms[0].max(shift.modulus() * self.norms[1])
    }

    /// Whether ZᴴAZ is Hermitian, as tested on one pseudo-random vector.
    pub fn is_hermitian(&self) -> bool {
        let w = Mat::from_fn(self.dim(), 1, |row, _| T::from_real(noise(row)));
        let product = adjoint_times(self.vectors(), times(self.image(), &w));
        let skew = &product - adjoint_times(self.image(), times(self.vectors(), &w));
        norm(skew.col(0)) <= asymmetry_level(self.precision) * norm(product.col(0))
    }

    /// An estimate of the smallest singular value of (A + σM)Z, relative to the norm of the pencil.
    pub fn least_singular_value(&self, shift: T) -> f64 {
        let (mut qr, image) = (GrowingQr::new(), self.shifted_image(shift));
        (0..self.dim()).for_each(|index| qr.push(image.col(index).to_vec(), 0.0));
        qr.least_singular_value().map_or(0.0, |least| least / self.scale(shift))
    }

    /// At most `limit` orthonormal directions that span the components of `vectors` orthogonal to the subspace.
    pub fn new_directions(&self, vectors: MatRef<T>, limit: usize) -> Mat<T> {
        let floors: Vec<f64> = column_norms(vectors).into_iter().map(rounding_level::<T>).collect();
        orthonormalise(vectors, self.vectors(), &floors, limit, Pivoting::Largest)
    }

    /// Orthonormal coordinates for the part of the basis that is orthogonal to Z.
    pub fn complement(&self) -> Mat<T> {
        let (rows, floors) = (self.rows(), vec![0.0; self.rows()]);
        let everything = Mat::identity(rows, rows);
        orthonormalise(everything.as_ref(), self.vectors(), &floors, rows, Pivoting::Largest)
    }

    /// The subspace Zg, for orthonormal g.
    pub fn combination(&self, g: MatRef<T>) -> Self {
        self.map_columns(|block| times(block, g))
    }

    /// The span of the first `dim` vectors.
    pub fn leading(&self, dim: usize) -> Self {
        self.map_columns(|block| block.subcols(0, dim).to_mat())
    }

    /// Applies the same change of coordinates to Z and to its images.
    pub fn map(&self, function: impl Fn(MatRef<T>) -> Mat<T>) -> Self {
        let blocks = self.blocks.iter().map(|block| function(block.as_ref())).collect();
        Self {
            blocks,
            norms: self.norms,
            precision: self.precision,
            preimages: self.preimages.clone(),
            pending_preimages: self.pending_preimages,
            functionals: self.functionals.clone(),
        }
    }

    fn map_columns(&self, function: impl Fn(MatRef<T>) -> Mat<T>) -> Self {
        let [preimages, functionals] =
            [&self.preimages, &self.functionals].map(|side| function(side.as_ref()));
        Self { preimages, functionals, ..self.map(function) }
    }

    /// The same subspace in a new basis of `rows` vectors. The new basis must start with Z, up to rounding, and
    /// `change` must map the old coordinates to the leading new ones.
    pub fn rebased(&self, change: MatRef<T>, rows: usize) -> Self {
        let (moved, dim) = (self.map(|block| times(change, block)), self.dim());
        let two = Mat::identity(dim, dim).scaled(T::from_real(2.0));
        let mut rebased = moved.combination((two - moved.vectors().subrows(0, dim)).as_ref());
        rebased.blocks[0] = Mat::identity(change.nrows(), dim);
        rebased.pad(rows);
        rebased
    }

    /// Pads the coordinates with zeros for a basis that has grown to `rows` vectors.
    pub fn pad(&mut self, rows: usize) {
        self.resize(rows, self.dim());
    }

    fn resize(&mut self, rows: usize, dim: usize) {
        for block in &mut self.blocks {
            // The capacity grows in chunks, so that a cycle reallocates a few times rather than at every step.
            block.reserve(rows.next_multiple_of(48), dim.next_multiple_of(48));
            block.resize(rows, dim);
        }
    }

    /// Adds orthonormal directions that are orthogonal to Z, at one matvec each.
    pub fn extend(
        &mut self,
        context: &Context,
        basis: &mut Basis<T>,
        pencil: &Pencil<T>,
        directions: MatRef<T>,
    ) -> Result<()> {
        let (first, count) = (self.dim(), directions.ncols());
        let incoming = count * (self.blocks.len() - 1);
        let functionals = if let Some(stages) = pencil.stages {
            basis.with_preimages(|basis, preimages| {
                let (vectors, image) = basis.expand(context, directions, count);
                let storage = preimages.incoming(context, self.pending_preimages + count);
                stages.apply_keeping_preimages(
                    vectors,
                    storage.into_part(self.pending_preimages, count),
                    image,
                )
            })?
        } else {
            let (vectors, storage) = basis.expand(context, directions, incoming);
            let (image, mass_image) = storage.split(count);
            let functionals = pencil.operator.apply_with_functionals(vectors, image)?;
            pencil
                .mass
                .map_or(Ok(()), |mass| mass.apply(vectors, mass_image))
                .map(|()| functionals)?
        };
        let images = basis.absorb(context, incoming)?;
        self.precision = basis.precision();
        // Values from an earlier solve belong to other functionals, and are not used again.
        self.functionals.resize(functionals.nrows(), first + count);
        self.functionals.get_mut(.., first..).copy_from(functionals.as_ref());
        self.preimages.resize(self.preimages.nrows(), first + count);
        self.pending_preimages += if pencil.stages.is_some() { count } else { 0 };
        self.resize(basis.len(), first + count);
        self.blocks[0].get_mut(..directions.nrows(), first..).copy_from(directions);
        for (index, block) in self.blocks[1..].iter_mut().enumerate() {
            let image = images.subcols(index * count, count);
            block.get_mut(.., first..).copy_from(image);
            self.norms[index] = column_norms(image).into_iter().fold(self.norms[index], f64::max);
        }
        Ok(())
    }
}
