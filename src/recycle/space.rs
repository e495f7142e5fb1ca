//! The states of the recycle space, and the restart that shrinks the basis to it.

use super::file::Layout;
use crate::error::Result;
use crate::kernels::{Block, Context, adjoint_times, times};
use crate::krylov::dense::{
    Pivoting, column_norms, concatenate, orthonormalise, outside, padded, real_parts,
    spanning_in_order,
};
use crate::krylov::{Basis, Subspace};
use crate::operator::{Pencil, Spectrum};
use crate::scalar::{Precision, Scalar};
use faer::{Mat, MatRef};

/// What an image may lose at a restart, over ‖A‖. It is above the rounding error of the coordinates, so
/// that a space with the structure of a Krylov space keeps its small basis.
fn image_floor(precision: Precision) -> f64 {
    precision.epsilon() * if precision == Precision::Single { 0.1 } else { 32.0 }
}

/// The recycle space, as coordinates in the leading vectors of a [`Basis`]. Cycles only append to
/// that, so the space survives any failure in between.
pub struct RecycleSpace<T> {
    pub(super) state: State<T>,
    /// The operator that the images belong to, as a function of the host's.
    pub(super) spectrum: Spectrum<T>,
    /// The shift that the space was last extracted for.
    pub(super) target: T,
    /// Whether the host has just asked for this very space, so that the next solve must take it.
    pub chosen: bool,
    /// The space as the host or a file gave it, while that is in other variables than U and still holds.
    pub(super) given: Option<Block<T>>,
    /// The extractions in a row that have changed next to nothing, and those that are still to be skipped.
    pub(super) settled: [u32; 2],
    /// Among ranks, UᴴU as the last collective call left it, where that is not I to double precision.
    pub(super) gram: Option<Mat<T>>,
}

#[expect(clippy::large_enum_variant, reason = "a solver has one")]
pub(super) enum State<T> {
    /// As the host or a file gave it. Taking it into the basis needs sums over the ranks, and so
    /// waits for a call that all of them make.
    Supplied(Block<T>, Layout),
    /// Orthonormal coordinates of U, with no image yet.
    Bare(Mat<T>),
    /// U with its images, and perhaps the search space that it was extracted from.
    Known { vectors: Subspace<T>, search: Option<Subspace<T>> },
}

/// The residuals that a restart carries over.
pub struct Carried<'a, T> {
    /// Their coordinates R. With `coefficients` C, this is instead the F of R = FC.
    pub residuals: MatRef<'a, T>,
    /// C, which is far smaller than R if there are many residuals in few dimensions.
    pub coefficients: Option<MatRef<'a, T>>,
    /// What each may lose.
    pub floors: &'a [f64],
    /// The most basis vectors to spend on them.
    pub rank: usize,
    /// Whether those must be real.
    pub real: bool,
}

/// What a restart leaves, in the new basis.
pub struct Compressed<T> {
    /// The subspace that was to be kept.
    pub kept: Subspace<T>,
    /// R, or F if that was given.
    pub residuals: Mat<T>,
    /// The norm of what each has lost.
    pub lost: Vec<f64>,
}

impl<T: Default> Default for RecycleSpace<T> {
    fn default() -> Self {
        Self {
            state: State::Bare(Mat::new()),
            spectrum: Spectrum::Original,
            target: T::default(),
            chosen: false,
            given: None,
            settled: [0; 2],
            gram: None,
        }
    }
}

impl<T: Scalar> RecycleSpace<T> {
    /// The number of vectors.
    pub fn dim(&self) -> usize {
        match &self.state {
            State::Supplied(_, layout) => layout.dim,
            State::Bare(vectors) => vectors.ncols(),
            State::Known { vectors, .. } => vectors.dim(),
        }
    }

    /// What must be equal on all ranks for their parts to belong together.
    pub fn signature(&self, basis: &Basis<T>) -> impl std::hash::Hash + use<T> {
        let form = match &self.state {
            State::Supplied(_, layout) => (layout.blocks, layout.norms.map(f64::to_bits)),
            State::Bare(_) => (0, [0; 2]),
            State::Known { vectors, .. } => (4, vectors.norms.map(f64::to_bits)),
        };
        (form, self.dim(), basis.len(), basis.precision())
    }

    /// Forgets the vectors, and keeps the storage.
    pub fn clear(&mut self, basis: &mut Basis<T>) {
        basis.clear();
        self.settled = [0; 2];
        (self.state, self.given, self.gram) = (State::Bare(Mat::new()), None, None);
    }

    /// U and its images, for a space that has been refreshed.
    pub fn vectors(&self, basis: &Basis<T>, pencil: &Pencil<T>) -> Subspace<T> {
        match &self.state {
            State::Known { vectors, .. } => vectors.map(|block| padded(block, basis.len())),
            _ => Subspace::empty(basis.len(), pencil),
        }
    }

    /// Forgets the images if a mass matrix has come or gone since they were computed, and returns
    /// whether it has.
    pub fn match_mass(&mut self, has_mass: bool) -> bool {
        let blocks = 2 + usize::from(has_mass);
        match &mut self.state {
            State::Supplied(columns, layout)
                if layout.blocks > 1 && (layout.blocks == 3) != has_mass =>
            {
                for at in 0..layout.dim {
                    columns.view_mut().copy_column(layout.host_block() * layout.dim + at, at);
                }
                (layout.blocks, layout.values, layout.transformed) = (1, Vec::new(), false);
            }
            State::Known { vectors, .. } if vectors.blocks().len() != blocks => {
                self.state = State::Bare(vectors.vectors().cloned());
            }
            _ => return false,
        }
        true
    }

    /// Shrinks the basis to what the first `dim` vectors and their images need.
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
            State::Bare(vectors) if dim > 0 => {
                let frame = padded(vectors.subcols(0, dim), basis.len());
                basis.compress(context, frame.as_ref())?;
                basis.with_preimages(|_, preimages| preimages.clear());
                self.state = State::Bare(Mat::identity(dim, dim));
            }
            State::Known { vectors, .. } if dim > 0 => {
                let none = Carried {
                    residuals: MatRef::from_column_major_slice(&[], 0, 0),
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

    /// Shrinks the basis to what `kept` and the residuals need, and returns both in the new one.
    /// The first `dim` vectors of `kept` are the recycle space from now on.
    pub fn restart(
        &mut self,
        context: &Context,
        basis: &mut Basis<T>,
        kept: &Subspace<T>,
        dim: usize,
        carried: Carried<T>,
    ) -> Result<Compressed<T>> {
        let rows = basis.len();
        let kept = kept.map(|block| padded(block, rows));
        let residuals = padded(carried.residuals, rows);
        let frame = frame_for(&kept);
        // An orthonormal basis of what F adds to `known`, and the coordinates of the residuals in it.
        let beyond = |known: MatRef<T>, coefficients: MatRef<T>| {
            let (vectors, floors) = (residuals.as_ref(), vec![0.0; residuals.ncols()]);
            let new = orthonormalise(vectors, known, &floors, usize::MAX, Pivoting::Largest);
            (times(adjoint_times(&new, vectors), coefficients), new)
        };
        let extra = match carried.coefficients.map(|it| beyond(frame.as_ref(), it)) {
            Some((small, new)) => times(new, carried.span(small.as_ref(), small.subcols(0, 0))),
            None => carried.span(residuals.as_ref(), frame.as_ref()),
        };
        let whole = concatenate(rows, &[frame.as_ref(), extra.as_ref()]);
        let change = basis.compress(context, whole.as_ref())?;
        let mut kept = kept.rebased(change.subrows(0, frame.ncols()), change.nrows());
        if kept.preimages.nrows() > 0 {
            kept.preimages = basis.with_preimages(|_, basis| {
                let preimages = padded(kept.preimages.as_ref(), basis.len());
                let change =
                    basis.compress(context, spanning_in_order(preimages.as_ref()).as_ref())?;
                Ok(times(change, preimages))
            })?;
        } else {
            basis.with_preimages(|_, preimages| preimages.clear());
        }
        self.state = State::Known { vectors: kept.leading(dim), search: None };
        let lost = match carried.coefficients {
            Some(coefficients) => beyond(whole.as_ref(), coefficients).0,
            None => outside(residuals.as_ref(), whole.as_ref()),
        };
        Ok(Compressed {
            kept,
            residuals: times(change, residuals),
            lost: column_norms(lost.as_ref()),
        })
    }
}

impl<T: Scalar> Carried<'_, T> {
    /// Orthonormal vectors for what the residuals, with these coordinates, add to `known`.
    fn span(&self, residuals: MatRef<T>, known: MatRef<T>) -> Mat<T> {
        let parts = self.real.then(|| real_parts(residuals, self.floors));
        let (candidates, floors) = parts
            .as_ref()
            .map_or((residuals, self.floors), |(parts, floors)| (parts.as_ref(), floors));
        orthonormalise(candidates, known, floors, self.rank, Pivoting::Largest)
    }
}

/// Orthonormal coordinates that span a subspace, which comes first, and its images.
fn frame_for<T: Scalar>(kept: &Subspace<T>) -> Mat<T> {
    let (rows, dim) = (kept.rows(), kept.dim());
    let is_zero =
        |row: usize| kept.blocks().iter().all(|block| block.row(row).iter().all(|&x| x == T::ZERO));
    let support = (0..rows).rposition(|row| !is_zero(row)).map_or(0, |last| last + 1);
    if support <= dim * kept.blocks().len() && kept.vectors() == Mat::<T>::identity(rows, dim) {
        // As the last restart left it, so those basis vectors need not be touched.
        return Mat::identity(rows, support);
    }
    let mut frame = kept.vectors().cloned();
    let floor = image_floor(kept.precision);
    for (image, norm) in kept.blocks()[1..].iter().zip(kept.norms) {
        let floors = vec![floor * norm; dim];
        let extra = orthonormalise(image.as_ref(), frame.as_ref(), &floors, dim, Pivoting::Largest);
        frame = concatenate(rows, &[frame.as_ref(), extra.as_ref()]);
    }
    frame
}
