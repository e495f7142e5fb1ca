//! The mass matrix as an inner product: bounds on its eigenvalues, the M-norm, and solves with M.
//!
//! A stored M is scaled to S·M·S with a unit diagonal. For finite elements, the condition number of the scaled matrix
//! depends neither on the mesh nor on the units (Wathen, 1987).

use super::call_state::{CallState, CountedBlock};
use super::conjugate_gradients::{conjugate_gradients, real_inner_product};
use super::definition::MatrixFunction;
use super::lanczos::LanczosProcess;
use super::shifted_solver::{ShiftedSolver, check_budget};
use crate::error::{Result, fail};
use crate::kernels::{
    Columns, ColumnsMut, Context, fill_diagonal_scales, multiply_rows, norms, scale,
};
use crate::krylov::ritz_rounding;
use crate::operator::Operator;
use crate::policy::MassBounds;
use crate::problem::scale_of;
use crate::scalar::Scalar;

/// The maximum number of Lanczos steps for the bounds of M.
const MAX_STEPS: usize = 1_000_000;
/// A solve with M calls the monitor once per this many products, so that the host can stop a slow solve.
const PRODUCTS_PER_CYCLE: usize = 500;

pub struct Mass<'a, T> {
    /// The diagonal of S, and the reciprocal of its largest entry over all ranks.
    scales: CountedBlock<'a, f64>,
    sqrt_lower_bound: f64,
    /// Three columns for conjugate gradients, and one for scaling.
    work: CountedBlock<'a, T>,
    pub bounds: MassBounds,
}

impl<'a, T: Scalar> Mass<'a, T> {
    /// Computes the scaling. The caller must then set `bounds` or call [`Self::estimate_bounds`].
    pub fn new(solver: &mut ShiftedSolver<'a, '_, T>) -> Result<Self> {
        let (mut scales, work) = (solver.vectors(1)?, solver.vectors(4)?);
        let matrix = solver.problem.mass_matrix().map(|matrix| matrix.storage());
        let greatest = fill_diagonal_scales(matrix, scales.view_mut());
        let sqrt_lower_bound = 1.0 / solver.state.context.max_over_ranks([greatest])?[0];
        Ok(Self { scales, sqrt_lower_bound, work, bounds: MassBounds::default() })
    }

    /// x ← Sx.
    pub fn scale(&mut self, mut x: ColumnsMut<T>) {
        self.work.part_mut(3, 1).copy_from(x.view());
        multiply_rows(self.scales.view(), self.work.part(3, 1), x.view_mut());
    }

    /// Bounds the eigenvalues of M by a Lanczos process that starts from the first of `vectors`. Fails if M is not
    /// positive definite.
    pub fn estimate_bounds(
        &mut self,
        solver: &mut ShiftedSolver<'a, '_, T>,
        vectors: CountedBlock<'a, T>,
        growth: f64,
    ) -> Result<()> {
        let (state, budget, operators) = (solver.state, solver.budget(), solver.operators()?);
        let (context, mass) =
            (state.context, operators.pencil().mass.expect("there is a mass matrix"));
        let mut lanczos = LanczosProcess::new(context, vectors, None)?;
        while lanczos.jacobi.steps() < MAX_STEPS {
            let ([v, _], image) = lanczos.operands();
            scaled_product(mass, self.scales.view(), v, [image, self.work.part_mut(3, 1)])?;
            lanczos.finish_step(state, None, None)?;
            let Some((inner, is_enclosed)) = lanczos.examine(MatrixFunction::Log, growth) else {
                continue;
            };
            if inner.low <= ritz_rounding(context.precision) * inner.high {
                fail!(
                    InvalidArgument,
                    "the mass matrix is singular or has a negative eigenvalue; a function of the matrix needs a positive definite mass matrix"
                );
            }
            if is_enclosed {
                let sqrt_lower_bound =
                    MatrixFunction::Log.widen(inner).low.sqrt() * self.sqrt_lower_bound;
                self.bounds = MassBounds { sqrt_lower_bound, condition: inner.high / inner.low };
                return Ok(());
            }
            check_budget(&budget, 1)?;
            state.end_cycle()?;
        }
        fail!(
            InvalidArgument,
            "the mass matrix is too ill-conditioned to be bounded in {MAX_STEPS} steps; scale it to a unit diagonal"
        )
    }

    /// x ← M⁻¹x, to rounding error.
    pub fn solve(
        &mut self,
        state: &CallState,
        mass: &dyn Operator<T>,
        mut x: ColumnsMut<T>,
    ) -> Result<()> {
        let (scales, (mut work, mut spare)) = (self.scales.view(), self.work.view_mut().split(3));
        multiply_rows(scales, x.view(), work.part_mut(0, 1));
        let (context, mut products) = (state.context, 0_usize);
        let matrix = &mut |x: Columns<T>, y: ColumnsMut<T>| {
            products += 1;
            if products.is_multiple_of(PRODUCTS_PER_CYCLE) {
                state.end_cycle()?;
            }
            scaled_product(mass, scales, x, [y, spare.view_mut()])
        };
        if !conjugate_gradients(
            context,
            (matrix, None),
            work,
            Some(x.view_mut()),
            context.precision.epsilon(),
        )? {
            fail!(
                InvalidArgument,
                "the mass matrix is not positive definite, which a function of the matrix requires"
            );
        }
        self.scale(x);
        Ok(())
    }
}

/// y ← SMSx, with a spare column as scratch space.
fn scaled_product<T: Scalar>(
    mass: &dyn Operator<T>,
    scales: Columns<f64>,
    x: Columns<T>,
    [mut y, mut spare]: [ColumnsMut<T>; 2],
) -> Result<()> {
    multiply_rows(scales, x, y.view_mut());
    mass.apply(y.view(), spare.view_mut())?;
    multiply_rows(scales, spare.view(), y);
    Ok(())
}

/// The M-norm of each column, or the 2-norm if there is no M. With M, `spare` must have two columns.
pub fn mass_norms<T: Scalar>(
    context: &Context,
    mass: Option<&dyn Operator<T>>,
    x: Columns<T>,
    spare: ColumnsMut<T>,
) -> Result<Vec<f64>> {
    let mut lengths = norms(context, x)?;
    let Some(mass) = mass else { return Ok(lengths) };
    let (mut unit, mut image) = spare.into_part(0, 2).split(1);
    for (at, length) in lengths.iter_mut().enumerate() {
        unit.copy_from(x.part(at, 1));
        scale(unit.view_mut(), &|_| 1.0 / scale_of(*length));
        mass.apply(unit.view(), image.view_mut())?;
        *length *= real_inner_product(context, unit.view(), image.view())?.max(0.0).sqrt();
    }
    Ok(lengths)
}
