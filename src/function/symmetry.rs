//! Tests that the matrices are Hermitian.

use super::shifted_solver::{ShiftedSolver, check_budget};
use crate::check::asymmetry;
use crate::error::{Result, fail};
use crate::kernels::{digest, fill_seeded, norms, scale};
use crate::krylov::dense::asymmetry_level;
use crate::problem::{hash, scale_of};
use crate::scalar::Scalar;

/// Fails if A or M is not Hermitian. Returns a hash of this rank's part of the products with them.
pub fn test_symmetry<T: Scalar>(
    solver: &mut ShiftedSolver<T>,
    seed: u64,
    is_real: bool,
) -> Result<u64> {
    let (context, rows) = (solver.state.context, solver.description.rows);
    check_budget(&solver.budget(), 2)?;
    let mut vectors = solver.vectors::<T>(4)?;
    let (mut probes, mut images) = vectors.view_mut().split(2);
    (0..2).for_each(|at| fill_seeded(probes.part_mut(at, 1), seed ^ (1 + at as u64), is_real));
    let lengths = norms(context, probes.view())?;
    scale(probes.view_mut(), &|at| 1.0 / scale_of(lengths[at]));
    let (operators, mut hashes) = (solver.operators()?, Vec::new());
    let pencil = operators.pencil();
    for (name, map) in [("A", Some(pencil.operator)), ("the mass matrix", pencil.mass)] {
        let Some(map) = map else { continue };
        let skew = asymmetry(context, map, probes.view(), images.view_mut(), rows)?;
        hashes.push(digest(images.part(0, 1)));
        if !skew.is_finite() {
            fail!(NotFinite, "a product with {name} overflowed; scale the problem down");
        }
        if skew > asymmetry_level(context.precision) {
            fail!(
                InvalidArgument,
                "{name} is not Hermitian, which a function of the matrix requires: it differs from its adjoint by about {skew:.0e} of its norm"
            );
        }
    }
    Ok(hash(hashes))
}
