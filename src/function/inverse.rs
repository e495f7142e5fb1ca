//! Bounds the end of the spectrum near zero by preconditioned solves.
//!
//! A Lanczos process on A⁻¹M finds the reciprocals of the eigenvalues, so it needs only a few steps. It cannot detect a
//! negative eigenvalue that is far from zero, so a test of definiteness rules those out. The exponential needs only
//! that test.

use super::definition::MARGINS;
use super::definition::MatrixFunction::{self, Exp, Sign};
use super::gradients::{Map, conjugate_gradients};
use super::probe::Probe;
use super::solves::{Solves, check_budget};
use super::spectrum::Spectrum;
use crate::error::{Error, Result};
use crate::kernels::{Columns, ColumnsMut, norms, scale};
use crate::krylov::{Bounds, ritz_rounding};
use crate::problem::{Request, Wanted};
use crate::scalar::Scalar;

impl<'a, T: Scalar> Spectrum<'a, T> {
    /// Returns the updated inner bounds, and whether they enclose the spectrum once they are widened. The end far from
    /// zero must have been enclosed already.
    pub(super) fn invert(
        &mut self,
        solves: &mut Solves<'a, '_, T>,
        function: MatrixFunction,
        mut reach: Bounds,
    ) -> Result<(Bounds, bool)> {
        let (accounts, bounds) = (solves.accounts, function.widen(reach));
        // The test of definiteness needs a definite preconditioner.
        solves.experience.factors.kept.retain(|kept| {
            function == Sign || kept.factor.definite || kept.factor.negative_definite
        });
        let vectors = self.random(solves, Probe::<T>::columns(self.mass.is_some()))?;
        let mut probe = Probe::new(accounts.context, vectors, solves.operators()?.pencil().mass)?;
        if let Exp(time) = function {
            // This solve builds the preconditioner that the test of definiteness needs.
            let shift = if time < 0.0 { -bounds.low } else { -bounds.high };
            self.solve(solves, shift, &mut probe, reach)?;
            drop(probe);
            return Ok((reach, self.is_definite(solves, shift, -time.signum())? == Some(true)));
        }
        loop {
            if !self.solve(solves, 0.0, &mut probe, reach)? {
                if has_singular_factor(solves) {
                    self.check(function, Bounds { low: 0.0, ..reach })?;
                }
                return Ok((reach, false));
            }
            probe.finish_step(accounts, solves.operators()?.pencil().mass, None)?;
            let Bounds { low, high, .. } = probe.jacobi.reach(false);
            let largest = high.max(-low);
            reach.low = reach.low.min(1.0 / largest);
            self.check(function, reach)?;
            // The solves are inexact, so a negative Ritz value counts only if it is large.
            if function != Sign && low < -0.1 * largest {
                return Err(indefinite(function));
            }
            let far = MARGINS[0] / reach.low;
            if probe.jacobi.encloses(Bounds { low: -far, high: far, of_moduli: false }, self.growth)
            {
                break;
            }
        }
        drop(probe);
        match if function == Sign { Some(true) } else { self.is_definite(solves, 0.0, 1.0)? } {
            Some(false) => Err(indefinite(function)),
            is_definite => Ok((reach, is_definite.is_some())),
        }
    }

    /// Applies (A + σM)⁻¹M to the current Lanczos vector. Returns whether the residual has met its tolerance or has
    /// reached the level of rounding error.
    fn solve(
        &self,
        solves: &mut Solves<T>,
        shift: f64,
        probe: &mut Probe<T>,
        reach: Bounds,
    ) -> Result<bool> {
        let (context, ([v, b], mut x)) = (solves.accounts.context, probe.operands());
        let tolerance = f64::max(0.1 / self.growth, 8.0 * context.precision.epsilon());
        let request =
            Request { b, wanted: Wanted::Solutions { paired: true }, result: x.view_mut() };
        let solved =
            solves.solve((vec![T::from_real(shift)], vec![tolerance]), request, None, &|_| {})?;
        if !matches!(solved.failure, Some(Error::Stagnated(_))) {
            return solved.failure.map_or(Ok(true), Err);
        }
        let gain = norms(context, x.view())?[0] / norms(context, v)?[0];
        let rounding = 4.0 * ritz_rounding(context.precision) * reach.high.max(-reach.low) * gain;
        Ok(solved.residuals[0] <= rounding.min(0.01) && !has_singular_factor(solves))
    }

    /// Whether side·(A + σM) is positive definite, or `None` if the factor of the last solve does not allow a test.
    fn is_definite(
        &mut self,
        solves: &mut Solves<'a, '_, T>,
        shift: f64,
        side: f64,
    ) -> Result<Option<bool>> {
        let (accounts, budget, shift) = (solves.accounts, solves.budget(), T::from_real(shift));
        let (context, mut work) = (accounts.context, self.random(solves, 5)?);
        let is_hermitian = solves.description.pencil.is_some_and(|it| it.outline.hermitian);
        if let Some((factor, tau)) = &solves.workspace.operator.factor {
            let is_definite = if side > 0.0 { factor.definite } else { factor.negative_definite };
            // A complete factor at this shift has the inertia of the matrix. Any other factor can precondition the test
            // only if it is definite.
            if is_hermitian && *tau == Some(shift) {
                return Ok(Some(is_definite));
            } else if !is_definite {
                return Ok(None);
            }
        }
        let operators = solves.operators()?;
        let (pencil, (work, mut spare)) = (&operators.pencil(), work.view_mut().split(4));
        let matrix = &mut |x: Columns<T>, mut y: ColumnsMut<T>| {
            check_budget(&budget, pencil.cost as usize)?;
            accounts.end_cycle()?;
            pencil.apply(context, |_| shift, x, [y.view_mut(), spare.view_mut()])?;
            scale(y, |_| side);
            Ok(())
        };
        let mut inverse =
            pencil.preconditioner.map(|it| move |x: Columns<T>, y: ColumnsMut<T>| it.apply(x, y));
        let maps = (matrix as Map<T>, inverse.as_mut().map(|it| it as Map<T>));
        conjugate_gradients(context, maps, work, None, 1.0 / self.growth).map(Some)
    }
}

fn has_singular_factor<T: Scalar>(solves: &Solves<T>) -> bool {
    solves.experience.factors.kept.iter().any(|kept| kept.is_singular_at(T::ZERO))
}

fn indefinite(function: MatrixFunction) -> Error {
    Error::InvalidArgument(format!(
        "A has a negative eigenvalue, and {function} needs a positive definite matrix"
    ))
}
