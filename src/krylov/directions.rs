//! Where the search space grows next. This is all that tells the methods apart before the end of a
//! cycle, and it happens in coordinates.

use super::dense::{
    Order, column_norms, concatenate, from_columns, orthonormalise, outside, padded,
};
use super::least_squares::GrowingQr;
use super::shifted::{Projection, System};
use super::{Basis, Subspace};
use crate::error::Result;
use crate::kernels::{Context, column};
use crate::operator::Operator;
use crate::scalar::Scalar;
use faer::{Mat, MatRef};

/// A direction with less than this share outside the space, in units of ε, adds nothing to it.
const NOTHING_NEW: f64 = 1024.0;
/// A part of a residual below this share of its tolerance needs no direction of its own.
const SUB_TOLERANCE: f64 = 0.1;
/// An Arnoldi vector that keeps less than this share leaves the block. It is well above ε because
/// the lesser directions of nearly dependent residuals carry magnified rounding error.
const BREAKDOWN: f64 = 1e-6;
/// A new direction with less than this share outside the others of its step repeats them.
const REPEATED: f64 = 0.1;
/// A residual with less than this share outside the search space has stalled.
const STALLED: f64 = 1e-6;

/// How a cycle chooses its directions.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Expansion {
    /// Block Arnoldi for 𝒦(A, R): the paper's unprojected methods.
    Arnoldi,
    /// Block Arnoldi for 𝒦((I − CCᴴ)A, R̂): rsbGMRES.
    ProjectedArnoldi,
    /// The systems' current residuals. Each shift thereby projects against its own (A + σM)U, and
    /// nothing rests on shift invariance, so a mass matrix or a preconditioner is no obstacle.
    Residuals,
}

/// The directions of one cycle.
pub struct Directions<T> {
    expansion: Expansion,
    /// What has been expanded from: Arnoldi's [C, W], or the preconditioner's inputs.
    used: Mat<T>,
    /// Arnoldi's newest block, or the last step's directions as weights on Z.
    newest: Mat<T>,
    started: bool,
}

impl<T: Scalar> Directions<T> {
    /// For a cycle that starts from the recycle space `search` and these residuals.
    pub fn new(
        expansion: Expansion,
        search: &Subspace<T>,
        systems: &[System<T>],
        residuals: MatRef<T>,
        width: usize,
    ) -> Self {
        let mut used = Mat::zeros(search.rows(), 0);
        let floors: Vec<f64> = (systems.iter().zip(column_norms(residuals)))
            .map(|(system, norm)| (SUB_TOLERANCE * system.tolerance).max(noise::<T>(norm)))
            .collect();
        let newest = match expansion {
            Expansion::Arnoldi => {
                orthonormalise(residuals, used.as_ref(), &floors, width, Order::Pivoted)
            }
            Expansion::ProjectedArnoldi => {
                let floor = vec![noise::<T>(search.norms[0]); search.dim()];
                used = orthonormalise(
                    search.image(),
                    used.as_ref(),
                    &floor,
                    usize::MAX,
                    Order::Pivoted,
                );
                let projected = project_obliquely(search, used.as_ref(), systems, residuals);
                orthonormalise(projected.as_ref(), used.as_ref(), &floors, width, Order::Pivoted)
            }
            Expansion::Residuals => Mat::zeros(search.dim(), 0),
        };
        Self { expansion, used, newest, started: false }
    }

    /// At most `room` directions, orthonormal and orthogonal to Z, or nothing if the process has
    /// ended. `open` holds the systems that are watched and still short of their tolerance, worst first.
    pub fn next(
        &mut self,
        context: &Context,
        basis: &mut Basis<T>,
        preconditioner: Option<&dyn Operator<T>>,
        search: &mut Subspace<T>,
        open: &[(&System<T>, &Projection<T>)],
        room: usize,
    ) -> Result<Option<Mat<T>>> {
        self.used = padded(self.used.as_ref(), search.rows());
        if self.expansion != Expansion::Residuals {
            return Ok(self.arnoldi_step(search, room));
        }
        let mut directions = match preconditioner {
            None => self.dominant(search, search.vectors(), open, room),
            Some(preconditioner) => {
                let seeds = self.dominant(search, self.used.as_ref(), open, room);
                self.used = concatenate(search.rows(), &[self.used.as_ref(), seeds.as_ref()]);
                precondition(context, basis, preconditioner, search, seeds.as_ref())?
            }
        };
        if directions.ncols() == 0 && preconditioner.is_some() {
            directions = self.dominant(search, search.vectors(), open, room);
        }
        let (dim, count) = (search.dim(), directions.ncols());
        self.newest =
            Mat::from_fn(dim + count, count, |row, at| T::from_real(f64::from(row == dim + at)));
        Ok((count > 0).then_some(directions))
    }

    /// Vⱼ₊₁ from AVⱼ, which is known because Vⱼ lies in Z. Only its part outside Z takes matvecs.
    fn arnoldi_step(&mut self, search: &Subspace<T>, room: usize) -> Option<Mat<T>> {
        if std::mem::replace(&mut self.started, true) {
            let block = padded(self.newest.as_ref(), search.rows());
            let image = search.image() * (search.vectors().adjoint() * &block);
            let floor = |norm: f64| f64::max(BREAKDOWN * norm, noise::<T>(search.norms[0]));
            let floors: Vec<f64> = column_norms(image.as_ref()).into_iter().map(floor).collect();
            self.newest =
                orthonormalise(image.as_ref(), self.used.as_ref(), &floors, room, Order::Pivoted);
        }
        self.used = concatenate(search.rows(), &[self.used.as_ref(), self.newest.as_ref()]);
        (self.newest.ncols() > 0).then(|| new_part(self.newest.as_ref(), search, room))
    }

    /// What the residuals hold outside `known`, less combinations that have converged or repeat.
    fn dominant(
        &self,
        search: &Subspace<T>,
        known: MatRef<T>,
        open: &[(&System<T>, &Projection<T>)],
        room: usize,
    ) -> Mat<T> {
        let open = &open[..open.len().min(2 * room)];
        let residuals: Vec<_> = open.iter().map(|(_, problem)| problem.least_residual()).collect();
        let candidates = outside(from_columns(search.rows(), &residuals).as_ref(), known);
        let (mut floors, mut stalled) = (Vec::new(), None);
        for ((system, problem), new) in open.iter().zip(column_norms(candidates.as_ref())) {
            let norm = problem.least_norm();
            let floor = new * (system.tolerance / norm).clamp(REPEATED, 0.99);
            let moves = new >= STALLED * norm;
            floors.push(if moves { floor } else { f64::INFINITY });
            stalled = stalled.or((!moves).then_some(system.shift));
        }
        let limit = room.min(open.len());
        let Some(shift) = stalled else {
            return orthonormalise(candidates.as_ref(), known, &floors, limit, Order::Pivoted);
        };
        // A residual that the last step left as it was points nowhere new. Arnoldi's next vector
        // does, or failing that the image of any other direction.
        let images = search.shifted_image(shift);
        let next = &images * padded(self.newest.as_ref(), search.dim());
        let blocks = [candidates.as_ref(), next.as_ref(), images.as_ref()];
        let candidates = concatenate(search.rows(), &blocks);
        floors.resize(candidates.ncols(), noise::<T>(search.scale(shift)));
        orthonormalise(candidates.as_ref(), known, &floors, limit, Order::Given)
    }
}

fn noise<T: Scalar>(norm: f64) -> f64 {
    NOTHING_NEW * T::EPSILON * norm
}

/// Orthonormal directions for what `vectors` add to the search space.
fn new_part<T: Scalar>(vectors: MatRef<T>, search: &Subspace<T>, room: usize) -> Mat<T> {
    let floors: Vec<f64> = column_norms(vectors).into_iter().map(noise::<T>).collect();
    orthonormalise(vectors, search.vectors(), &floors, room, Order::Pivoted)
}

/// Brings the preconditioned seeds into the basis, and returns what they add to the search space.
fn precondition<T: Scalar>(
    context: &Context,
    basis: &mut Basis<T>,
    preconditioner: &dyn Operator<T>,
    search: &mut Subspace<T>,
    seeds: MatRef<T>,
) -> Result<Mat<T>> {
    if seeds.ncols() == 0 {
        return Ok(seeds.cloned());
    }
    let (vectors, room) = basis.expand(context, seeds, seeds.ncols());
    preconditioner.apply(vectors, room)?;
    let preconditioned = basis.absorb(context, seeds.ncols())?;
    search.pad(basis.len());
    Ok(new_part(preconditioned.as_ref(), search, seeds.ncols()))
}

/// r̂ = r − (C + σU)(Cᴴ(C + σU))⁻¹Cᴴr, the residual orthogonal to C that U can reach.
fn project_obliquely<T: Scalar>(
    recycled: &Subspace<T>,
    c: MatRef<T>,
    systems: &[System<T>],
    residuals: MatRef<T>,
) -> Mat<T> {
    let mut projected = residuals.cloned();
    let tested = c.adjoint() * residuals;
    for (index, system) in systems.iter().enumerate() {
        let image = recycled.shifted_image(system.shift);
        let square = c.adjoint() * &image;
        let mut qr = GrowingQr::new();
        for at in 0..square.ncols() {
            qr.push(square.col_as_slice(at).to_vec(), noise::<T>(recycled.scale(system.shift)));
        }
        let z = qr.solve_for(column(tested.as_ref(), index).to_vec());
        let mut residual = projected.col_mut(index);
        residual -= image * faer::ColRef::from_slice(&z);
    }
    projected
}
