//! Checks many solutions at once, at a matvec for each real dimension that they span.
//!
//! The solutions for many shifts are nearly dependent. With a real orthonormal Q that holds them to
//! well within the tolerance, each x is replaced by Qy, and its true residual is b − (AQ + σMQ)y.

use crate::error::Result;
use crate::kernels::{adjoint_times, separate_parts, times};
use crate::krylov::Subspace;
use crate::krylov::dense::{Pivoting, concatenate, norm, orthonormalise, padded};
use crate::method::{Iterate, Job, footprint};
use crate::scalar::Scalar;
use faer::Mat;
use num_complex::Complex64;

/// The share of its tolerance by which the residual of a real or an imaginary part may move.
const MOVED: f64 = 0.03;
/// What it may move by must be this many times the rounding error of a product.
const ABOVE_ROUNDING: f64 = 30.0;
/// The columns that are taken in, or applied to, at once.
const WIDTH: usize = 4;

/// Replaces the corrections of a finished round on a real basis, and notes their true residual norms in
/// the iterates. It does nothing if that would take more columns of the basis than the plan has, or if the
/// tolerances are too near to rounding level.
pub fn check_jointly<T: Scalar>(job: &mut Job<T>) -> Result<()> {
    let capacity = footprint::<T>(job.description, job.plan).basis;
    let Job { context, pencil, basis, space, iterates, sources, corrections, .. } = job;
    let Some(space) = space else { return Ok(()) };
    let (context, pencil, sources, count) = (*context, *pencil, sources.view(), iterates.len());
    let search = space.vectors(basis, pencil);
    let floor = |it: &Iterate<T>| MOVED * it.system.tolerance / search.scale(it.system.shift);
    let resolved = iterates.iter().all(|it| floor(it) >= ABOVE_ROUNDING * T::EPSILON * it.size);
    space.trim(context, basis, usize::MAX)?;
    let needed = sources.count() + 2 * count * search.blocks().len() + 2 * WIDTH;
    if !(resolved && search.norms[0] > 0.0 && basis.len() + needed <= capacity) {
        return Ok(());
    }
    let sources = basis.absorb_sources(context, sources)?;
    let mut parts = Vec::new();
    for first in (0..count).step_by(WIDTH) {
        let width = WIDTH.min(count - first);
        let mut room = basis.incoming(context, 2 * width);
        room.part_mut(0, width).copy_from(corrections.part(first, width));
        separate_parts(room);
        let both = basis.absorb(context, 2 * width)?;
        let entry = |row, at: usize| both[(row, at / 2 + at % 2 * width)];
        parts.push(Mat::from_fn(both.nrows(), 2 * width, entry));
    }
    let parts = concatenate(basis.len(), &parts.iter().map(Mat::as_ref).collect::<Vec<_>>());
    let floors: Vec<f64> = iterates.iter().flat_map(|iterate| [floor(iterate); 2]).collect();
    let (parts, imaginary) = (parts.as_ref(), T::from_complex(Complex64::I));
    let q = orthonormalise(parts, parts.subcols(0, 0), &floors, 2 * count, Pivoting::Largest);
    let whole = |row, at: usize| parts[(row, 2 * at)] + imaginary * parts[(row, 2 * at + 1)];
    let y = adjoint_times(&q, Mat::from_fn(parts.nrows(), count, whole));

    let span = Subspace::spanning(context, basis, pencil, q.as_ref(), WIDTH)?;
    let [image, mass_image] = [span.image(), span.mass_image()].map(|image| times(image, &y));
    let sources = padded(sources.as_ref(), span.rows());
    for (at, Iterate { system, factor, checked, .. }) in iterates.iter_mut().enumerate() {
        let b = |row| sources[(row, system.source)] * *factor;
        let residual = |row| b(row) - image[(row, at)] - system.shift * mass_image[(row, at)];
        *checked = Some(norm(&(0..span.rows()).map(residual).collect::<Vec<_>>()));
    }
    let (x, columns) = (times(&q, &y), Vec::from_iter(0..count));
    basis.export(context, x.as_ref(), corrections.view_mut(), &columns, false);
    Ok(())
}
