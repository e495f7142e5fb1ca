//! The cycles of `auto`, whose search space grows by the systems' own minimal residuals.
//!
//! They solve (A + σᵢM)xᵢ = bᵢ, with a preconditioner K that may vary. For one shift and no preconditioner, the search
//! space is that of GCRO-DR (Parks, de Sturler, Mackey, Johnson and Maiti, 2006). For several shifts, each residual is
//! deflated by its own (A + σᵢM)U, which no single projected Krylov space can do. These cycles do not rely on shift
//! invariance.
//!
//! ```text
//! Z = U
//! repeat
//!     1. r̃ᵢ = the minimal rᵢ − (A + σᵢM)Zy          for the systems that have not converged
//!     2. D = the dominant new part of [r̃₁, r̃₂, …]
//!     3. Z ← [Z, K⁻¹D]
//! 4. xᵢ ← xᵢ + Zyᵢ,  rᵢ ← rᵢ − (A + σᵢM)Zyᵢ         with yᵢ from the constraint
//! ```
//!
//! With a preconditioner Kᵢ for each shift, step 3 adds Kᵢ⁻¹r̃ᵢ for the few systems that are furthest from convergence,
//! as Davidson's method does in response theory. For a real operator it adds the real and imaginary parts of these
//! vectors.
//!
//! Under the Galerkin constraint, with Ritz vectors in U, the residuals of all shifts of one source stay multiples of
//! one vector, and D has one column per source. This is restarted shifted FOM (Simoncini, 2003) with thick restarts.

use crate::error::Result;
use crate::kernels::{Mat, MatRef, separate_parts};
use crate::krylov::dense::{
    Pivoting, column_norms, concatenate, from_columns, orthonormalise, padded, project_out,
    real_and_imaginary_parts, rounding_level,
};
use crate::krylov::{Constraint, Cycle, CycleInput, CycleOutput, ProjectedSystem};
use crate::operator::Operator;
use crate::scalar::Scalar;
use std::ops::Range;

/// A new direction is dropped if less than this fraction of it is orthogonal to the other directions of its step.
const MIN_NEW: f64 = 0.1;
/// The corresponding fraction for residuals that have different preconditioners.
const MIN_DISTINCT: f64 = 0.7;
/// A residual has stalled if less than this fraction of it is orthogonal to the search space.
const STALLED: f64 = 1e-6;

/// One cycle.
pub fn cycle<T: Scalar>(input: CycleInput<T>, constraint: Constraint) -> CycleOutput<T> {
    // The vectors that the preconditioner has been applied to, and the columns of Z that the last step added.
    let (mut used, mut newest) = (Mat::zeros(0, 0), 0..0);
    let mut cycle = Cycle::new(input, constraint);
    // `Cycle` keeps the minimal residuals of step 1 up to date.
    while let Some(max_directions) = cycle.next_step() {
        let (mut directions, rows) = (Mat::zeros(0, 0), cycle.input.search.rows());
        if let Some(preconditioner) = cycle.input.pencil.preconditioner {
            let (seeds, shifts) = if preconditioner.takes_shifts() {
                // 2. Each residual has its own K, so the residuals cannot be combined before they are preconditioned.
                let most = max_directions.div_ceil(1 + usize::from(cycle.input.real));
                distinct_residuals(&cycle.unconverged(), rows, most)
            } else {
                // 2. D, orthogonal to the vectors that have already been preconditioned.
                let known = padded(used.as_ref(), rows);
                let seeds = dominant_directions(&cycle, known.as_ref(), &newest, max_directions);
                used = concatenate(rows, &[known.as_ref(), seeds.as_ref()]);
                (seeds, Vec::new())
            };
            let new =
                precondition(&mut cycle.input, preconditioner, seeds, &shifts, max_directions);
            let Some(new) = cycle.record_failure(new) else { break };
            directions = new;
        }
        let search = &*cycle.input.search;
        if directions.ncols() == 0 {
            // 2. D, orthogonal to Z.
            directions = dominant_directions(&cycle, search.vectors(), &newest, max_directions);
        }
        newest = search.dim()..search.dim() + directions.ncols();
        if newest.is_empty() {
            break;
        }
        // 3.
        cycle.extend(&directions);
    }
    // 4.
    cycle.corrections()
}

/// At most `max_directions` orthonormal vectors that span the parts of the minimal residuals outside `known`.
/// Combinations that have converged or are nearly dependent are left out.
fn dominant_directions<T: Scalar>(
    cycle: &Cycle<T>,
    known: MatRef<T>,
    newest: &Range<usize>,
    max_directions: usize,
) -> Mat<T> {
    let (search, real, mut open) = (&*cycle.input.search, cycle.input.real, cycle.unconverged());
    open.truncate(2 * max_directions);
    let most = max_directions.min(open.len() * (1 + usize::from(real)));
    let select = |parts: Mat<T>, floors: Vec<f64>, pivoting| {
        let (parts, floors) =
            if real { real_and_imaginary_parts(parts.as_ref(), &floors) } else { (parts, floors) };
        orthonormalise(parts.as_ref(), known, &floors, most, pivoting)
    };
    let residuals: Vec<_> =
        open.iter().map(|projected| projected.minimal_residual_vector()).collect();
    let candidates = project_out(from_columns(search.rows(), &residuals).as_ref(), known);
    let (mut floors, mut stalled) = (Vec::new(), None);
    for (projected, new) in open.iter().zip(column_norms(candidates.as_ref())) {
        let (system, norm) = (projected.system, projected.minimal_residual_norm());
        let floor = new * (system.tolerance / norm).clamp(MIN_NEW, 0.99);
        let is_new = new >= STALLED * norm;
        floors.push(if is_new { floor } else { f64::INFINITY });
        stalled = stalled.or((!is_new).then_some(system.shift));
    }
    let Some(shift) = stalled else {
        return select(candidates, floors, Pivoting::Largest);
    };
    // A residual that the last step did not change gives no new direction. Use the next Arnoldi vector instead, or
    // failing that, the image of any other direction.
    let images = search.shifted_image(shift);
    let blocks = [candidates.as_ref(), images.get(.., newest.clone()), images.as_ref()];
    let candidates = concatenate(search.rows(), &blocks);
    floors.resize(candidates.ncols(), rounding_level::<T>(search.scale(shift)));
    select(candidates, floors, Pivoting::None)
}

/// Preconditions the `seeds` and adds the results to the basis. Returns their part outside the search space.
fn precondition<T: Scalar>(
    input: &mut CycleInput<T>,
    preconditioner: &dyn Operator<T>,
    seeds: Mat<T>,
    shifts: &[T],
    max_directions: usize,
) -> Result<Mat<T>> {
    let (CycleInput { context, basis, search, real, .. }, count) = (input, seeds.ncols());
    if count == 0 {
        return Ok(seeds);
    }
    let incoming = count * (1 + usize::from(*real));
    let (vectors, mut images) = basis.expand(context, seeds.as_ref(), incoming);
    preconditioner.apply_shifted(shifts, vectors, images.part_mut(0, count))?;
    if *real {
        separate_parts(images);
    }
    let preconditioned = basis.absorb(context, incoming)?;
    search.pad(basis.len());
    Ok(search.new_directions(preconditioned.as_ref(), max_directions))
}

/// At most `most` normalised minimal residuals, and their shifts. `open` is sorted with the worst system first. A
/// residual that is close to the span of those already chosen is skipped, since their directions will reduce it too.
fn distinct_residuals<T: Scalar>(
    open: &[&ProjectedSystem<T>],
    rows: usize,
    most: usize,
) -> (Mat<T>, Vec<T>) {
    let (mut spanned, mut seeds, mut shifts) = (Mat::zeros(rows, 0), Vec::new(), Vec::new());
    for projected in open.iter().take(8 * most) {
        let (mut residual, inverse) =
            (projected.minimal_residual_vector(), 1.0 / projected.minimal_residual_norm());
        residual.iter_mut().for_each(|entry| *entry = entry.times(inverse));
        let seed = from_columns(rows, &[&residual]);
        let new =
            orthonormalise(seed.as_ref(), spanned.as_ref(), &[MIN_DISTINCT], 1, Pivoting::None);
        if new.ncols() > 0 {
            spanned = concatenate(rows, &[spanned.as_ref(), new.as_ref()]);
            seeds.push(residual);
            shifts.push(projected.system.shift);
        }
        if seeds.len() == most {
            break;
        }
    }
    (from_columns(rows, &seeds), shifts)
}
