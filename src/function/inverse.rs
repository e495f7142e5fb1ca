//! Bounds the end of the spectrum near zero by preconditioned solves.
//!
//! A Lanczos process on A⁻¹M finds the reciprocals of the eigenvalues, so it needs only a few steps. It cannot detect a
//! negative eigenvalue that is far from zero, so a test of definiteness rules those out. The exponential needs only
//! that test.

use super::conjugate_gradients::{Map, conjugate_gradients};
use super::definition::MARGINS;
use super::definition::MatrixFunction::{self, Exp, Sign};
use super::lanczos::LanczosProcess;
use super::shifted_solver::{ShiftedSolver, check_budget};
use super::spectrum::SpectrumEstimator;
use crate::error::{Error, Result};
use crate::kernels::{Columns, ColumnsMut, norms, scale};
use crate::krylov::{Bounds, ritz_rounding};
use crate::problem::{Request, Wanted};
use crate::scalar::Scalar;

impl<'a, T: Scalar> SpectrumEstimator<'a, T> {
    /// Returns the updated inner bounds, and whether they enclose the spectrum once they are widened. The end far from
    /// zero must have been enclosed already.
    pub(super) fn invert(
        &mut self,
        solver: &mut ShiftedSolver<'a, '_, T>,
        function: MatrixFunction,
        mut inner: Bounds,
    ) -> Result<(Bounds, bool)> {
        let (state, bounds) = (solver.state, function.widen(inner));
        // The test of definiteness needs a definite preconditioner.
        solver.experience.factors.kept.retain(|kept| {
            function == Sign || kept.factor.definite || kept.factor.negative_definite
        });
        let vectors = self.random(solver, LanczosProcess::<T>::columns(self.mass.is_some()))?;
        let mut lanczos =
            LanczosProcess::new(state.context, vectors, solver.operators()?.pencil().mass)?;
        if let Exp(time) = function {
            // This solve builds the preconditioner that the test of definiteness needs.
            let shift = if time < 0.0 { -bounds.low } else { -bounds.high };
            self.solve(solver, shift, &mut lanczos, inner)?;
            drop(lanczos);
            return Ok((inner, self.is_definite(solver, shift, -time.signum())? == Some(true)));
        }
        loop {
            if !self.solve(solver, 0.0, &mut lanczos, inner)? {
                if has_singular_factor(solver) {
                    self.check(function, Bounds { low: 0.0, ..inner })?;
                }
                return Ok((inner, false));
            }
            lanczos.finish_step(state, solver.operators()?.pencil().mass, None)?;
            let Bounds { low, high, .. } = lanczos.jacobi.inner_bounds(false);
            let largest = high.max(-low);
            inner.low = inner.low.min(1.0 / largest);
            self.check(function, inner)?;
            // The solves are inexact, so a negative Ritz value counts only if it is large.
            if function != Sign && low < -0.1 * largest {
                return Err(indefinite(function));
            }
            let far = MARGINS[0] / inner.low;
            if lanczos
                .jacobi
                .encloses(Bounds { low: -far, high: far, of_moduli: false }, self.growth)
            {
                break;
            }
        }
        drop(lanczos);
        match if function == Sign { Some(true) } else { self.is_definite(solver, 0.0, 1.0)? } {
            Some(false) => Err(indefinite(function)),
            is_definite => Ok((inner, is_definite.is_some())),
        }
    }

    /// Applies (A + σM)⁻¹M to the current Lanczos vector. Returns whether the residual has met its tolerance or has
    /// reached the level of rounding error.
    fn solve(
        &self,
        solver: &mut ShiftedSolver<T>,
        shift: f64,
        lanczos: &mut LanczosProcess<T>,
        inner: Bounds,
    ) -> Result<bool> {
        let (context, ([v, b], mut x)) = (solver.state.context, lanczos.operands());
        let tolerance = f64::max(0.1 / self.growth, 8.0 * context.precision.epsilon());
        let request =
            Request { b, wanted: Wanted::Solutions { paired: true }, result: x.view_mut() };
        let solved =
            solver.solve((vec![T::from_real(shift)], vec![tolerance]), request, None, &|_| {})?;
        if !matches!(solved.failure, Some(Error::Stagnated(_))) {
            return solved.failure.map_or(Ok(true), Err);
        }
        let amplification = norms(context, x.view())?[0] / norms(context, v)?[0];
        let rounding =
            4.0 * ritz_rounding(context.precision) * inner.high.max(-inner.low) * amplification;
        Ok(solved.residuals[0] <= rounding.min(0.01) && !has_singular_factor(solver))
    }

    /// Whether side·(A + σM) is positive definite, or `None` if the factor of the last solve does not allow a test.
    fn is_definite(
        &mut self,
        solver: &mut ShiftedSolver<'a, '_, T>,
        shift: f64,
        side: f64,
    ) -> Result<Option<bool>> {
        let (state, budget, shift) = (solver.state, solver.budget(), T::from_real(shift));
        let (context, mut work) = (state.context, self.random(solver, 5)?);
        let is_hermitian = solver.description.pencil.is_some_and(|it| it.summary.hermitian);
        if let Some((factor, tau)) = &solver.workspace.operator.factor {
            let is_definite = if side > 0.0 { factor.definite } else { factor.negative_definite };
            // A complete factor at this shift has the inertia of the matrix. Any other factor can precondition the test
            // only if it is definite.
            if is_hermitian && *tau == Some(shift) {
                return Ok(Some(is_definite));
            } else if !is_definite {
                return Ok(None);
            }
        }
        let operators = solver.operators()?;
        let (pencil, (work, mut spare)) = (&operators.pencil(), work.view_mut().split(4));
        let matrix = &mut |x: Columns<T>, mut y: ColumnsMut<T>| {
            check_budget(&budget, pencil.cost as usize)?;
            state.end_cycle()?;
            pencil.apply(context, |_| shift, x, [y.view_mut(), spare.view_mut()])?;
            scale(y, &|_| side);
            Ok(())
        };
        let mut inverse =
            pencil.preconditioner.map(|it| move |x: Columns<T>, y: ColumnsMut<T>| it.apply(x, y));
        let maps = (matrix as Map<T>, inverse.as_mut().map(|it| it as Map<T>));
        conjugate_gradients(context, maps, work, None, 1.0 / self.growth).map(Some)
    }
}

fn has_singular_factor<T: Scalar>(solver: &ShiftedSolver<T>) -> bool {
    solver.experience.factors.kept.iter().any(|kept| kept.is_singular_at(T::ZERO))
}

fn indefinite(function: MatrixFunction) -> Error {
    Error::InvalidArgument(format!(
        "A has a negative eigenvalue, and {function} needs a positive definite matrix"
    ))
}
