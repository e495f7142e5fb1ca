//! Conjugate gradients on one system, for the two tasks that are not shifted solves: applying M⁻¹, and showing that a
//! matrix is positive definite.
//!
//! ```text
//! p ← K⁻¹r − p·(qᴴK⁻¹r)/(pᴴq),    q = Ap,    α = pᴴr/pᴴq,    x ← x + αp,    r ← r − αq
//! ```
//!
//! This is the flexible form (Notay, 2000), which is valid for a positive or negative definite preconditioner K. If K
//! is definite and every pᴴq is positive, the residual's component along an eigenvector of K⁻¹A on which A is negative
//! cannot shrink. So convergence from a random r shows that A has no negative eigenvalue.

use crate::error::Result;
use crate::kernels::{
    Columns, ColumnsMut, Context, norms, products, scale, scale_add, update_with_products,
};
use crate::problem::scale_of;
use crate::scalar::Scalar;

/// A linear map, which reads one column and writes its product to another.
pub type Map<'a, T> = &'a mut dyn FnMut(Columns<T>, ColumnsMut<T>) -> Result<()>;

/// Reduces a residual by the factor `tolerance`, and returns false if the matrix proves not to be positive definite.
/// `work` holds the right-hand side followed by two scratch columns, or three with a preconditioner.
pub fn conjugate_gradients<T: Scalar>(
    context: &Context,
    (matrix, mut preconditioner): (Map<T>, Option<Map<T>>),
    work: ColumnsMut<T>,
    mut solution: Option<ColumnsMut<T>>,
    tolerance: f64,
) -> Result<bool> {
    let (mut r, rest) = work.split(1);
    let (mut p, rest) = rest.split(1);
    let (mut q, mut z) = rest.split(1);
    let size = scale_of(norms(context, r.view())?[0]);
    scale(r.view_mut(), &|_| 1.0 / size);
    solution.iter_mut().for_each(ColumnsMut::set_zero);
    p.set_zero();
    q.set_zero();
    let (mut square, mut curvature) = (real_inner_product(context, r.view(), r.view())?, 1.0);
    while square > tolerance * tolerance {
        if let Some(preconditioner) = &mut preconditioner {
            preconditioner(r.view(), z.view_mut())?;
        }
        let search = if preconditioner.is_some() { z.view() } else { r.view() };
        let beta = -real_inner_product(context, q.view(), search)? / curvature;
        update_with_products(context, (beta, p.view_mut()), [(1.0, search)]);
        matrix(p.view(), q.view_mut())?;
        let mut sums = products(context, (1.0, p.view()), [q.view(), r.view()]).with_others;
        context.sum(&mut sums)?;
        curvature = sums[0];
        if curvature.is_nan() || curvature <= 0.0 {
            return Ok(false);
        }
        let alpha = sums[1] / curvature;
        if let Some(x) = &mut solution {
            scale_add(context, p.view(), x.view_mut(), &|_| (T::from_real(alpha * size), T::ONE));
        }
        let mut sum =
            [update_with_products(context, (1.0, r.view_mut()), [(-alpha, q.view())]).squared_norm];
        context.sum(&mut sum)?;
        square = sum[0];
    }
    Ok(true)
}

/// The real part of xᴴy, over all ranks.
pub fn real_inner_product<T: Scalar>(
    context: &Context,
    x: Columns<T>,
    y: Columns<T>,
) -> Result<f64> {
    let mut sum = products(context, (1.0, y), [x]).with_others;
    context.sum(&mut sum).map(|()| sum[0])
}
