//! The states of the recycle space, and the restart that shrinks the basis to that space.

use super::file::Layout;
use crate::error::Result;
use crate::kernels::{Block, Context, Mat, MatRef, adjoint_times, times};
use crate::krylov::dense::{
    Pivoting, column_norms, concatenate, orthonormalise, padded, project_out,
    real_and_imaginary_parts, thin_q,
};
use crate::krylov::{Basis, Subspace};
use crate::operator::{Pencil, SpectralMap};
use crate::scalar::{Precision, Scalar};

/// A restart may drop a component of an image below this fraction of ‖A‖. The threshold is above the rounding error of
/// the coordinates, so that a space with the structure of a Krylov space keeps its small basis.
fn image_floor(precision: Precision) -> f64 {
    precision.epsilon() * if precision == Precision::Single { 0.1 } else { 32.0 }
}

/// The recycle space, as coordinates in the leading vectors of a [`Basis`]. A cycle only appends to the basis, so the
/// space survives any failure during a cycle.
pub struct RecycleSpace<T> {
    pub(super) state: State<T>,
    /// The relation between the operator that produced the images and the host's operator.
    pub(super) spectrum: SpectralMap<T>,
    /// The shift that the space was last extracted for.
    pub(super) target: T,
    /// Whether the host has just asked for this space, so that the next solve must use it.
    pub is_requested: bool,
    /// A copy of the supplied vectors, if U is in other variables than the host's. The next extraction discards it.
    pub(super) supplied_copy: Option<Block<T>>,
    pub(super) streak: ConvergedStreak,
    /// In a distributed solver, UᴴU at the end of the last collective call, if it is not I to double precision.
    pub(super) gram: Option<Mat<T>>,
}

/// The latest run of consecutive extractions that found the space converged.
#[derive(Clone, Copy, Default)]
pub(super) struct ConvergedStreak {
    pub length: u32,
    /// The number of extractions that are still to be skipped.
    pub skips: u32,
}

pub(super) enum State<T> {
    /// The columns as the host or a file supplied them. Moving them into the basis needs sums over the ranks, so it is
    /// deferred to the next collective call.
    Supplied(Block<T>, Layout),
    /// Orthonormal coordinates of U, with no image yet.
    WithoutImages(Mat<T>),
    /// U with its images, and perhaps the search space that it was extracted from.
    WithImages { vectors: Subspace<T>, search: Option<Subspace<T>> },
}

/// The residuals that a restart carries over.
pub struct CarriedResiduals<'a, T> {
    /// The coordinates R of the residuals. If the `coefficients` C are given, this is instead the F of R = FC.
    pub residuals: MatRef<'a, T>,
    /// The matrix C, which is far smaller than R if many residuals span few dimensions.
    pub coefficients: Option<MatRef<'a, T>>,
    /// For each residual, the norm of the component that may be dropped.
    pub floors: &'a [f64],
    /// The maximum number of basis vectors to keep for the residuals.
    pub rank: usize,
    /// Whether those basis vectors must be real.
    pub real: bool,
}

/// The result of a restart, in the coordinates of the new basis.
pub struct Compressed<T> {
    /// The subspace that was to be kept.
    pub kept: Subspace<T>,
    /// R, or F if the residuals were given as R = FC.
    pub residuals: Mat<T>,
    /// For each residual, the norm of the component that was dropped.
    pub dropped_norms: Vec<f64>,
}

impl<T: Default> Default for RecycleSpace<T> {
    fn default() -> Self {
        Self {
            state: State::WithoutImages(Mat::default()),
            spectrum: SpectralMap::Original,
            target: T::default(),
            is_requested: false,
            supplied_copy: None,
            streak: ConvergedStreak::default(),
            gram: None,
        }
    }
}

impl<T: Scalar> RecycleSpace<T> {
    /// The number of vectors.
    pub fn dim(&self) -> usize {
        match &self.state {
            State::Supplied(_, layout) => layout.dim,
            State::WithoutImages(vectors) => vectors.ncols(),
            State::WithImages { vectors, .. } => vectors.dim(),
        }
    }

    /// Values that are equal on all ranks if the ranks hold parts of the same space.
    pub fn signature(&self, basis: &Basis<T>) -> impl std::hash::Hash + use<T> {
        let form = match &self.state {
            State::Supplied(_, layout) => (layout.blocks, layout.norms.map(f64::to_bits)),
            State::WithoutImages(_) => (0, [0; 2]),
            State::WithImages { vectors, .. } => (4, vectors.norms.map(f64::to_bits)),
        };
        (form, self.dim(), basis.len(), basis.precision())
    }

    /// Removes the vectors, and keeps the storage.
    pub fn clear(&mut self, basis: &mut Basis<T>) {
        basis.clear();
        self.streak = ConvergedStreak::default();
        (self.state, self.supplied_copy, self.gram) =
            (State::WithoutImages(Mat::default()), None, None);
    }

    /// U and its images, for a space that has been refreshed.
    pub fn vectors(&self, basis: &Basis<T>, pencil: &Pencil<T>) -> Subspace<T> {
        match &self.state {
            State::WithImages { vectors, .. } => vectors.map(|block| padded(block, basis.len())),
            _ => Subspace::empty(basis.len(), pencil),
        }
    }

    /// Discards the images if a mass matrix has been set or unset since they were computed, and returns whether it has
    /// discarded them.
    pub fn match_mass(&mut self, has_mass: bool) -> bool {
        let blocks = 2 + usize::from(has_mass);
        match &mut self.state {
            State::Supplied(columns, layout)
                if layout.blocks != Layout::VECTORS
                    && (layout.blocks == Layout::WITH_MASS_IMAGES) != has_mass =>
            {
                for at in 0..layout.dim {
                    columns.view_mut().copy_column(layout.host_block() * layout.dim + at, at);
                }
                (layout.blocks, layout.values, layout.transformed) =
                    (Layout::VECTORS, Vec::new(), false);
            }
            State::WithImages { vectors, .. } if vectors.blocks().len() != blocks => {
                self.state = State::WithoutImages(vectors.vectors().to_mat());
            }
            _ => return false,
        }
        true
    }

    /// Shrinks the basis to the span of the first `dim` vectors and their images.
    pub fn trim(&mut self, context: &Context, basis: &mut Basis<T>, dim: usize) -> Result<()> {
        let dim = dim.min(self.dim());
        match &mut self.state {
            State::Supplied(columns, layout) if dim > 0 => {
                for at in dim..dim * layout.blocks {
                    columns.view_mut().copy_column(at / dim * layout.dim + at % dim, at);
                }
                layout.dim = dim;
                layout.values.truncate(dim);
                basis.clear();
            }
            State::WithoutImages(vectors) if dim > 0 => {
                let spanning = padded(vectors.subcols(0, dim), basis.len());
                basis.compress(context, spanning.as_ref())?;
                basis.with_preimages(|_, preimages| preimages.clear());
                self.state = State::WithoutImages(Mat::identity(dim, dim));
            }
            State::WithImages { vectors, .. } if dim > 0 => {
                let none = CarriedResiduals {
                    residuals: MatRef::from_slice(&[], 0, 0),
                    coefficients: None,
                    floors: &[],
                    rank: 0,
                    real: false,
                };
                let kept = vectors.leading(dim);
                self.restart(context, basis, &kept, dim, none)?;
            }
            _ => self.clear(basis),
        }
        Ok(())
    }

    /// Shrinks the basis to the span of `kept`, its images and the residuals, and returns them in the new coordinates.
    /// The first `dim` vectors of `kept` become the recycle space.
    pub fn restart(
        &mut self,
        context: &Context,
        basis: &mut Basis<T>,
        kept: &Subspace<T>,
        dim: usize,
        carried: CarriedResiduals<T>,
    ) -> Result<Compressed<T>> {
        let rows = basis.len();
        let kept = kept.map(|block| padded(block, rows));
        let residuals = padded(carried.residuals, rows);
        let spanning = spanning_coordinates(&kept);
        // Returns the coordinates of the residuals in an orthonormal basis of the part of F that is orthogonal to
        // `known`, and that basis.
        let project = |known: MatRef<T>, coefficients: MatRef<T>| {
            let (vectors, floors) = (residuals.as_ref(), vec![0.0; residuals.ncols()]);
            let new = orthonormalise(vectors, known, &floors, usize::MAX, Pivoting::Largest);
            (times(adjoint_times(&new, vectors), coefficients), new)
        };
        let extra = match carried.coefficients.map(|it| project(spanning.as_ref(), it)) {
            Some((small, new)) => times(new, carried.span(small.as_ref(), small.subcols(0, 0))),
            None => carried.span(residuals.as_ref(), spanning.as_ref()),
        };
        let whole = concatenate(rows, &[spanning.as_ref(), extra.as_ref()]);
        let change = basis.compress(context, whole.as_ref())?;
        let mut kept = kept.rebased(change.subrows(0, spanning.ncols()), change.nrows());
        if kept.preimages.nrows() > 0 {
            kept.preimages = basis.with_preimages(|_, basis| {
                let preimages = padded(kept.preimages.as_ref(), basis.len());
                let change = basis.compress(context, thin_q(preimages.as_ref()).as_ref())?;
                Ok(times(change, preimages))
            })?;
        } else {
            basis.with_preimages(|_, preimages| preimages.clear());
        }
        self.state = State::WithImages { vectors: kept.leading(dim), search: None };
        let dropped = match carried.coefficients {
            Some(coefficients) => project(whole.as_ref(), coefficients).0,
            None => project_out(residuals.as_ref(), whole.as_ref()),
        };
        Ok(Compressed {
            kept,
            residuals: times(change, residuals),
            dropped_norms: column_norms(dropped.as_ref()),
        })
    }
}

impl<T: Scalar> CarriedResiduals<'_, T> {
    /// An orthonormal basis of the components of these residuals that are orthogonal to `known`.
    fn span(&self, residuals: MatRef<T>, known: MatRef<T>) -> Mat<T> {
        let parts = self.real.then(|| real_and_imaginary_parts(residuals, self.floors));
        let (candidates, floors) = parts
            .as_ref()
            .map_or((residuals, self.floors), |(parts, floors)| (parts.as_ref(), floors));
        orthonormalise(candidates, known, floors, self.rank, Pivoting::Largest)
    }
}

/// Orthonormal coordinates that span a subspace and its images. The vectors of the subspace come first.
fn spanning_coordinates<T: Scalar>(kept: &Subspace<T>) -> Mat<T> {
    let (rows, dim) = (kept.rows(), kept.dim());
    let is_zero = |row: usize| {
        kept.blocks().iter().all(|block| block.as_ref().row(row).all(|&x| x == T::ZERO))
    };
    let support = (0..rows).rposition(|row| !is_zero(row)).map_or(0, |last| last + 1);
    if support <= dim * kept.blocks().len()
        && kept.vectors().iter().eq(Mat::identity(rows, dim).as_ref().iter())
    {
        // The subspace is unchanged since the last restart, so these basis vectors need not be rewritten.
        return Mat::identity(rows, support);
    }
    let mut spanning = kept.vectors().to_mat();
    let floor = image_floor(kept.precision);
    for (image, norm) in kept.blocks()[1..].iter().zip(kept.norms) {
        let floors = vec![floor * norm; dim];
        let extra =
            orthonormalise(image.as_ref(), spanning.as_ref(), &floors, dim, Pivoting::Largest);
        spanning = concatenate(rows, &[spanning.as_ref(), extra.as_ref()]);
    }
    spanning
}
