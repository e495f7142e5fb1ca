//! Updates C = AU for an operator that the host may have changed without telling the solver.

use super::file::Layout;
use super::space::{ConvergedStreak, RecycleSpace, State};
use crate::error::Result;
use crate::kernels::{Columns, Context, Mat, MatRef, adjoint_times, noise};
use crate::krylov::dense::{
    asymmetry_level, column_norms, concatenate, orthonormal_basis, orthonormalising_factor, padded,
};
use crate::krylov::{Basis, Subspace};
use crate::operator::{Pencil, TwoStageOperator};
use crate::scalar::{Precision, Scalar};
use num_complex::Complex64;

/// A change below this fraction of ‖A‖ is rounding error, for an operator whose product takes `matvecs` matvecs. Errors
/// that accumulate over many cycles eventually exceed it, so they too cause C to be recomputed.
fn change_threshold(precision: Precision, matvecs: u64) -> f64 {
    precision.epsilon()
        * if precision == Precision::Single { 16.0 * matvecs as f64 } else { 4096.0 }
}

/// If the operator has changed by more than this fraction of ‖A‖, the vectors are treated as unrelated to it.
const UNRELATED: f64 = 0.25;

/// The limits of a refresh.
pub struct RefreshLimits<'a, T> {
    /// The widest block to apply the operator to.
    pub width: usize,
    /// The maximum number of vectors whose images may be computed. Any further vectors are dropped.
    pub max_dim: usize,
    /// The test that an extracted space must pass in order to be kept. A space from the host is always kept.
    pub usefulness_test: Option<UsefulnessTest<'a, T>>,
}

/// A test of whether the space is useful for the systems that are about to be solved.
pub struct UsefulnessTest<'a, T> {
    /// The shifts of the systems.
    pub shifts: &'a [T],
    /// The space is useful if, for some shift, the smallest singular value of (A + σM)U relative to the norm of the
    /// pencil is below this threshold.
    pub threshold: f64,
}

impl<T: Scalar> RecycleSpace<T> {
    /// Updates the images for `pencil`, and returns whether they had to be recomputed. The test takes one matvec, and
    /// recomputing takes one more per vector.
    pub fn refresh(
        &mut self,
        context: &Context,
        basis: &mut Basis<T>,
        pencil: &Pencil<T>,
        limits: &RefreshLimits<T>,
    ) -> Result<bool> {
        self.match_mass(pencil.mass.is_some());
        self.adopt(context, basis, pencil, limits.width)?;
        let is_requested = std::mem::take(&mut self.is_requested);
        let usefulness_test = limits.usefulness_test.as_ref().filter(|_| !is_requested);
        let mut dim = self.dim().min(limits.max_dim);
        if let State::WithImages { vectors, .. } = &self.state {
            let vectors = vectors.clone();
            let is_useful = |UsefulnessTest { shifts, threshold }: &UsefulnessTest<T>| {
                shifts.iter().any(|&shift| vectors.least_singular_value(shift) < *threshold)
            };
            if usefulness_test.is_none_or(is_useful) {
                let change = Self::image_error(context, basis, pencil, &vectors)?;
                let complete = pencil.stages.is_some() == (vectors.preimages.nrows() > 0);
                if change <= change_threshold(basis.precision(), pencil.cost) && complete {
                    self.spectrum = pencil.spectrum.clone();
                    return Ok(false);
                }
                if usefulness_test.is_some() && change > UNRELATED {
                    dim = 0;
                }
            } else {
                dim = 0;
            }
            self.state = State::WithoutImages(vectors.vectors().to_mat());
        }
        self.streak = ConvergedStreak::default();
        self.trim(context, basis, dim)?;
        let leading = Mat::identity(dim, dim);
        let vectors = Subspace::spanning(context, basis, pencil, leading.as_ref(), limits.width)?;
        self.state = State::WithImages { vectors, search: None };
        self.spectrum = pencil.spectrum.clone();
        Ok(dim > 0)
    }

    /// Moves a supplied space into the basis and shrinks the basis to the space, without a matvec.
    pub fn adopt_and_trim(
        &mut self,
        context: &Context,
        basis: &mut Basis<T>,
        pencil: &Pencil<T>,
        width: usize,
    ) -> Result<()> {
        self.adopt(context, basis, pencil, width)?;
        self.trim(context, basis, usize::MAX)
    }

    /// Whether the images match `pencil`. The test takes one matvec.
    pub fn images_are_current(
        &mut self,
        context: &Context,
        basis: &mut Basis<T>,
        pencil: &Pencil<T>,
    ) -> Result<bool> {
        let State::WithImages { vectors, .. } = &self.state else { return Ok(false) };
        let are_current = Self::image_error(context, basis, pencil, vectors)?
            <= change_threshold(basis.precision(), pencil.cost);
        if are_current {
            self.spectrum = pencil.spectrum.clone();
        }
        Ok(are_current)
    }

    /// The largest relative difference between A(Uw) and Cw for a fixed w, and likewise for M and the preimages.
    fn image_error(
        context: &Context,
        basis: &mut Basis<T>,
        pencil: &Pencil<T>,
        vectors: &Subspace<T>,
    ) -> Result<f64> {
        if vectors.dim() == 0 {
            return Ok(f64::INFINITY);
        }
        let entry = |at: usize| T::from_complex(Complex64::new(noise(at), noise(at + 1)));
        let w = Mat::from_fn(vectors.dim(), 1, |row, _| entry(T::PARTS * row));
        let expected = vectors.combination(orthonormal_basis(w.as_ref()).as_ref());
        let found = Subspace::spanning(context, basis, pencil, expected.vectors(), 1)?;
        let images = found.blocks()[1..].iter().zip(&expected.blocks()[1..]).zip(vectors.norms);
        let largest = column_norms(vectors.preimages.as_ref()).into_iter().fold(0.0, f64::max);
        let preimages = ((&found.preimages, &expected.preimages), largest);
        let has_preimages = pencil.stages.is_some() && largest > 0.0;
        let all = images.chain(has_preimages.then_some(preimages));
        let changes = all.map(|((found, expected), norm)| {
            let difference = found - padded(expected.as_ref(), found.nrows());
            column_norms(difference.as_ref())[0] / norm.max(f64::MIN_POSITIVE)
        });
        Ok(changes.fold(0.0, f64::max))
    }

    /// Moves supplied vectors into the basis.
    fn adopt(
        &mut self,
        context: &Context,
        basis: &mut Basis<T>,
        pencil: &Pencil<T>,
        width: usize,
    ) -> Result<()> {
        let State::Supplied(columns, layout) = &self.state else {
            return Ok(());
        };
        let (Layout { dim, norms, .. }, host_block) = (layout, layout.host_block());
        let blocks = if layout.blocks == Layout::WITH_PREIMAGES {
            Layout::WITH_IMAGES
        } else {
            layout.blocks
        };
        // The host supplies eigenvectors x of its pencil. The corresponding eigenvectors of M(A + τM)⁻¹ are Mx.
        let mass = pencil.stages.filter(|_| blocks == 1);
        basis.clear();
        let all = absorb_all(context, basis, columns.part(0, dim * blocks), mass, width)?;
        let mut preimages = Mat::zeros(0, *dim);
        if layout.blocks == Layout::WITH_PREIMAGES && pencil.stages.is_some() {
            let columns = columns.part(2 * dim, *dim);
            preimages = basis
                .with_preimages(|_, basis| absorb_all(context, basis, columns, None, width))?;
        }
        let host_variables = mass.is_some() || preimages.nrows() > 0;
        let vectors = all.subcols(0, *dim);
        let gram = adjoint_times(vectors, vectors);
        let defect = &gram - Mat::<T>::identity(*dim, *dim);
        let orthonormal = column_norms(defect.as_ref())
            .iter()
            .all(|&norm| norm < asymmetry_level(basis.precision()));
        let state = if blocks > 1 && orthonormal {
            let blocks: Vec<Mat<T>> =
                (0..blocks).map(|block| all.subcols(block * dim, *dim).to_mat()).collect();
            // Limit the file's norms. If they were far above the norms of the images, any change would look like
            // rounding error.
            let mut clamped = [0.0, 1.0];
            for ((clamped, norm), image) in clamped.iter_mut().zip(norms).zip(&blocks[1..]) {
                let largest = column_norms(image.as_ref()).into_iter().fold(0.0, f64::max);
                *clamped = norm.clamp(largest, 1e8 * largest);
            }
            let mut vectors = Subspace::new(blocks, clamped);
            (vectors.preimages, vectors.precision) = (preimages, basis.precision());
            if basis.precision() == Precision::Single {
                vectors = vectors.combination(orthonormalising_factor(gram.as_ref()).as_ref());
            }
            State::WithImages { vectors, search: None }
        } else {
            State::WithoutImages(orthonormal_basis(vectors))
        };
        if let State::Supplied(mut columns, Layout { dim, .. }) =
            std::mem::replace(&mut self.state, state)
            && host_variables
        {
            (0..dim).for_each(|at| columns.view_mut().copy_column(host_block * dim + at, at));
            self.supplied_copy =
                (dim == self.dim() && columns.resize(dim, dim).is_ok()).then_some(columns);
        }
        Ok(())
    }
}

/// Adds the columns to the basis, and returns their coordinates. If `stages` is given, the columns are preimages, and
/// their images are added instead.
fn absorb_all<T: Scalar>(
    context: &Context,
    basis: &mut Basis<T>,
    columns: Columns<T>,
    stages: Option<&dyn TwoStageOperator<T>>,
    width: usize,
) -> Result<Mat<T>> {
    let mut parts = Vec::new();
    for first in (0..columns.count()).step_by(width) {
        let block = columns.part(first, width.min(columns.count() - first));
        let mut storage = basis.incoming(context, block.count());
        match stages {
            Some(stages) => stages.multiply(block, storage)?,
            None => storage.copy_from(block),
        }
        parts.push(basis.absorb(context, block.count())?);
    }
    Ok(concatenate(basis.len(), &parts.iter().map(Mat::as_ref).collect::<Vec<MatRef<T>>>()))
}
