//! Checks many solutions at once, at a matvec for each real dimension that they span.
//!
//! The solutions for many shifts are nearly dependent. With a real orthonormal Q that holds them to
//! well within the tolerance, each x is replaced by Qy, and its true residual is b − (AQ + σMQ)y.

use crate::error::Result;
use crate::kernels::{adjoint_times, separate_parts, times};
use crate::krylov::Subspace;
use crate::krylov::dense::{Pivoting, column_norms, concatenate, orthonormalise, padded};
use crate::method::{Iterate, Job};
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
/// the iterates. It does nothing if that would take more than `capacity` columns of the basis, or if the
/// tolerances are too near to rounding level.
pub fn check_jointly<T: Scalar>(job: &mut Job<T>, capacity: usize) -> Result<()> {
    let Job { context, pencil, basis, space: Some(space), iterates, sources, corrections, .. } =
        job
    else {
        return Ok(());
    };
    let (context, pencil, sources, count) = (*context, *pencil, sources.view(), iterates.len());
    let search = space.vectors(basis, pencil);
    let floors: Vec<f64> = iterates
        .iter()
        .map(|iterate| MOVED * iterate.system.tolerance / search.scale(iterate.system.shift))
        .collect();
    let resolved = iterates
        .iter()
        .zip(&floors)
        .all(|(iterate, &floor)| floor >= ABOVE_ROUNDING * T::EPSILON * iterate.size);
    space.trim(context, basis, usize::MAX)?;
    let needed = sources.count() + 2 * count * search.blocks().len() + 2 * WIDTH;
    if !(resolved && search.norms[0] > 0.0 && basis.len() + needed <= capacity) {
        return Ok(());
    }
    basis.incoming(context, sources.count()).copy_from(sources);
    let sources = basis.absorb(context, sources.count())?;
    let mut parts = Vec::new();
    for first in (0..count).step_by(WIDTH) {
        let width = WIDTH.min(count - first);
        let mut room = basis.incoming(context, 2 * width);
        room.part_mut(0, width).copy_from(corrections.part(first, width));
        separate_parts(room);
        let both = basis.absorb(context, 2 * width)?;
        parts.push(Mat::from_fn(both.nrows(), 2 * width, |row, at| {
            both[(row, at / 2 + at % 2 * width)]
        }));
    }
    let parts = concatenate(basis.len(), &parts.iter().map(Mat::as_ref).collect::<Vec<_>>());
    let floors: Vec<f64> = floors.iter().flat_map(|&floor| [floor; 2]).collect();
    let q =
        orthonormalise(parts.as_ref(), parts.subcols(0, 0), &floors, 2 * count, Pivoting::Largest);
    let imaginary = T::from_complex(Complex64::I);
    let y = adjoint_times(
        &q,
        Mat::from_fn(parts.nrows(), count, |row, at| {
            parts[(row, 2 * at)] + imaginary * parts[(row, 2 * at + 1)]
        }),
    );

    let span = Subspace::spanning(context, basis, pencil, q.as_ref(), WIDTH)?;
    let (image, mass_image, sources) = (
        times(span.image(), &y),
        times(span.mass_image(), &y),
        padded(sources.as_ref(), span.rows()),
    );
    let residuals = Mat::from_fn(span.rows(), count, |row, at| {
        let Iterate { system, factor, .. } = &iterates[at];
        sources[(row, system.source)] * *factor
            - image[(row, at)]
            - system.shift * mass_image[(row, at)]
    });
    basis.export(
        context,
        times(&q, &y).as_ref(),
        corrections.view_mut(),
        &(0..count).collect::<Vec<_>>(),
        false,
    );
    iterates
        .iter_mut()
        .zip(column_norms(residuals.as_ref()))
        .for_each(|(iterate, norm)| iterate.checked = Some(norm));
    Ok(())
}
