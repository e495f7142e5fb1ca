//! Fits the polynomial preconditioner to an operator: GMRES's residual polynomial for a random vector.

use crate::error::Result;
use crate::kernels::{Columns, Context, Mat, fill_from_content, fill_random};
use crate::krylov::dense::{Pivoting, orthonormal_basis, orthonormalise, padded};
use crate::krylov::{Basis, Eigenpairs, ProjectedSystem, ShiftedSystem, Subspace};
use crate::operator::{Pencil, Polynomial};
use crate::problem::Operators;
use crate::scalar::Scalar;
use num_complex::Complex64;

/// A polynomial is rejected if it leaves a relative residual above this for a random vector. This happens when the
/// spectrum surrounds −σ.
const MAX_RESIDUAL: f64 = 0.9;
/// A root is repeated if the product of the other factors exceeds 10^`STEEP_DIGITS` there. One copy is added for every
/// `DIGITS_PER_COPY` further digits, rounded up.
const STEEP_DIGITS: f64 = 4.0;
const DIGITS_PER_COPY: f64 = 12.0;

/// The polynomial of about this degree for the hardest of the shifts, or `None` if no polynomial helps.
///
/// The fit stops early if `enough` accepts the relative residuals so far. The last of these residuals is returned too.
/// The degree is higher than requested if roots must be repeated for stability. In a distributed solve, the random
/// vector is derived from the column `content`. The Krylov vectors remain in the basis.
pub fn fit_polynomial<T: Scalar>(
    operators: &Operators<T>,
    basis: &mut Basis<T>,
    shifts: &[T],
    content: Columns<T>,
    degree: usize,
    enough: impl Fn(&[f64]) -> bool,
) -> Result<Option<(Polynomial<T>, f64)>> {
    let (context, pencil) = (operators.context, &operators.pencil());
    let start = random_start(context, basis, pencil, content)?;
    if start.ncols() == 0 {
        return Ok(None);
    }
    let mut search = Subspace::empty(basis.len(), pencil);
    let system = |&shift| ShiftedSystem { shift, tolerance: 0.0, source: 0 };
    let project = |system| ProjectedSystem::new(system, start.col(0));
    let mut systems: Vec<_> = shifts.iter().map(system).map(project).collect();
    let initial = systems[0].minimal_residual_norm();
    let (mut next, mut hardest, mut norms) = (start, (shifts[0], 1.0), vec![1.0]);
    while search.dim() < degree && !enough(&norms) {
        let floor = [T::EPSILON.sqrt() * search.norms[0]];
        let direction = orthonormalise(next.as_ref(), search.vectors(), &floor, 1, Pivoting::None);
        if direction.ncols() == 0 {
            // A Krylov space this small solves the systems sooner than any preconditioner.
            return Ok(None);
        }
        search.extend(context, basis, pencil, direction.as_ref())?;
        next = padded(search.image().subcols(search.dim() - 1, 1), search.rows());
        let left = systems.iter_mut().map(|projected| {
            projected.update(&search);
            (projected.system.shift, projected.minimal_residual_norm() / initial)
        });
        hardest = left.max_by(|a, b| a.1.total_cmp(&b.1)).unwrap_or(hardest);
        norms.push(hardest.1);
    }
    if search.dim() < 2 || hardest.1 > MAX_RESIDUAL {
        return Ok(None);
    }
    // The roots are the harmonic Ritz values of A + σI.
    let image = search.shifted_image(hardest.0);
    let Some(pairs) = Eigenpairs::new(search.vectors(), image.as_ref()) else { return Ok(None) };
    let roots: Vec<_> = pairs.values.iter().map(|value| value.finv()).collect();
    let usable = roots.iter().all(|root| root.is_finite() && *root != Complex64::ZERO);
    Ok(usable.then(|| (Polynomial::with_roots(-hardest.0, &stable_order::<T>(&roots)), hardest.1)))
}

/// The coordinates of a vector with components along all eigenvectors. The result has no column if no such vector was
/// found.
fn random_start<T: Scalar>(
    context: &Context,
    basis: &mut Basis<T>,
    pencil: &Pencil<T>,
    content: Columns<T>,
) -> Result<Mat<T>> {
    if !context.is_distributed() {
        fill_random(basis.incoming(context, 1));
        return basis.absorb(context, 1);
    }
    fill_from_content(content, basis.incoming(context, 1));
    // Constant content gives a constant vector u. The part of Au that is orthogonal to u is not smooth even then.
    let u = orthonormal_basis(basis.absorb(context, 1)?.as_ref());
    let line = Subspace::spanning(context, basis, pencil, u.as_ref(), 1)?;
    Ok(line.new_directions(line.image(), 1))
}

/// The roots in Leja order, which keeps the partial products small. They are followed by copies of the roots at which π
/// is so steep that rounding would make it far from zero. For a real type, only one root of each conjugate pair is
/// listed.
fn stable_order<T: Scalar>(roots: &[Complex64]) -> Vec<Complex64> {
    let mut open: Vec<usize> =
        (0..roots.len()).filter(|&at| T::COMPLEX || roots[at].im >= 0.0).collect();
    let mut distances: Vec<f64> = roots.iter().map(|root| libm::log(root.norm())).collect();
    let (mut ordered, mut copies) = (Vec::new(), Vec::new());
    while let Some(&next) = open.iter().max_by(|&&a, &&b| distances[a].total_cmp(&distances[b])) {
        open.retain(|&at| at != next);
        let root = roots[next];
        for (distance, other) in distances.iter_mut().zip(roots) {
            *distance += libm::log((other - root).norm());
            if !T::COMPLEX && root.im != 0.0 {
                *distance += libm::log((other - root.conj()).norm());
            }
        }
        let others = roots.iter().enumerate().filter(|&(at, _)| at != next);
        let digits: f64 =
            others.map(|(_, &other)| libm::log10((1.0 - root.fdiv(other)).norm())).sum();
        let count =
            ((digits - STEEP_DIGITS) / DIGITS_PER_COPY).ceil().clamp(0.0, roots.len() as f64);
        ordered.push(root);
        copies.extend(std::iter::repeat_n(root, count as usize));
    }
    ordered.extend(copies);
    ordered
}
