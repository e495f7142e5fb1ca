//! Checks many solutions at once, with one matvec per real dimension of their span.
//!
//! The solutions for many shifts are nearly dependent. Let Q be a real orthonormal basis that represents them to well
//! within the tolerance. Each x is replaced by Qy, whose true residual is b − (AQ + σMQ)y.

use crate::error::Result;
use crate::kernels::{Mat, adjoint_times, separate_parts, times};
use crate::krylov::Subspace;
use crate::krylov::dense::{Pivoting, concatenate, norm, orthonormalise, padded};
use crate::method::{Iterate, Job, footprint};
use crate::scalar::Scalar;
use num_complex::Complex64;

/// Replacing the real or imaginary part of x may change the residual by this fraction of the tolerance.
const ALLOWED_CHANGE: f64 = 0.03;
/// The allowed change must be at least this many times the rounding error of a matvec.
const ABOVE_ROUNDING: f64 = 30.0;
/// The number of columns that are added to the basis, or multiplied by the operator, at once.
const WIDTH: usize = 4;

/// Replaces the corrections of a finished round that has a real basis, and records their true residual norms in the
/// iterates. It does nothing if this would need more basis columns than the plan has, or if the tolerances are too
/// close to rounding level.
pub fn check_jointly<T: Scalar>(job: &mut Job<T>) -> Result<()> {
    let capacity = footprint::<T>(job.description, job.plan).basis;
    let Job { context, pencil, basis, space, iterates, sources, corrections, .. } = job;
    let Some(space) = space else { return Ok(()) };
    let (context, pencil, sources, count) = (*context, *pencil, sources.view(), iterates.len());
    let search = space.vectors(basis, pencil);
    let floor =
        |it: &Iterate<T>| ALLOWED_CHANGE * it.system.tolerance / search.scale(it.system.shift);
    let resolved =
        iterates.iter().all(|it| floor(it) >= ABOVE_ROUNDING * T::EPSILON * it.correction_norm);
    space.trim(context, basis, usize::MAX)?;
    let needed = sources.count() + 2 * count * search.blocks().len() + 2 * WIDTH;
    if !(resolved && search.norms[0] > 0.0 && basis.len() + needed <= capacity) {
        return Ok(());
    }
    let sources = basis.absorb_sources(context, sources)?;
    let mut parts = Vec::new();
    for first in (0..count).step_by(WIDTH) {
        let width = WIDTH.min(count - first);
        let mut storage = basis.incoming(context, 2 * width);
        storage.part_mut(0, width).copy_from(corrections.part(first, width));
        separate_parts(storage);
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
    for (at, Iterate { system, factor, true_norm, .. }) in iterates.iter_mut().enumerate() {
        let b = |row| sources[(row, system.source)] * *factor;
        let residual = |row| b(row) - image[(row, at)] - system.shift * mass_image[(row, at)];
        *true_norm = Some(norm(&(0..span.rows()).map(residual).collect::<Vec<_>>()));
    }
    let (x, columns) = (times(&q, &y), Vec::from_iter(0..count));
    basis.export(context, x.as_ref(), corrections.view_mut(), &columns, false);
    Ok(())
}
