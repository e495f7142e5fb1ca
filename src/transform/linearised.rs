//! Shift-and-invert for the damped family Q(σ) = A + σD + σ²M, through one inverse of order n.
//!
//! With s = σ − τ and K = Q(τ), the family is Q(σ) = K + s(D + 2τM) + s²M. For any γ > 0, let
//!
//! ```text
//! T[u; v] = [(D + 2τM)p − v/γ; γMp],    p = K⁻¹u.
//! ```
//!
//! If (I + sT)[y; w] = [b; 0], then Q(σ)K⁻¹y = b. So all shifts can use one Krylov space of T, as they can without D
//! (Tisseur and Meerbergen, 2001). Neither D nor M is inverted.
//!
//! A residual [r₁; r₂] of this system corresponds to the residual r₁ + (s/γ)r₂ of the quadratic one. With γ as large as
//! the shifts, the two halves have similar sizes in any units (Fan, Lin and Van Dooren, 2004). Each b is multiplied by
//! √(1 + |s/γ|²), so that the method's residual norm is an upper bound on that of the quadratic system.

use super::interface::Transform;
use super::shift_invert::ShiftInverted;
use crate::error::Result;
use crate::kernels::{Columns, ColumnsMut, Mat, Phase, scale, scale_add};
use crate::operator::{Operator, Pencil, SpectralMap, TwoStageOperator};
use crate::scalar::Scalar;

/// T, on vectors of twice the host's length. The method must form x from the preimages p.
pub struct Linearised<'a, T> {
    undamped: ShiftInverted<'a, T>,
    damping: &'a dyn Operator<T>,
    gamma: f64,
}

impl<'a, T: Scalar> Linearised<'a, T> {
    /// γ is a power of two, so that it seldom changes with the shifts, and the images of a recycle space stay valid.
    pub fn new(
        undamped: ShiftInverted<'a, T>,
        damping: &'a dyn Operator<T>,
        largest_shift: f64,
    ) -> Self {
        let largest = largest_shift.max(undamped.tau.modulus());
        let gamma = if largest.is_normal() { libm::scalbn(1.0, libm::ilogb(largest)) } else { 1.0 };
        Self { undamped, damping, gamma }
    }
}

impl<T: Scalar> TwoStageOperator<T> for Linearised<'_, T> {
    fn apply_keeping_preimages(
        &self,
        x: Columns<T>,
        mut preimages: ColumnsMut<T>,
        mut y: ColumnsMut<T>,
    ) -> Result<Mat<T>> {
        let (context, rows) = (self.undamped.context, preimages.rows());
        let (u, v) = x.split_rows(rows);
        let functionals = self.undamped.inverse.apply_with_functionals(u, preimages.view_mut())?;
        self.multiply(preimages.view(), y.view_mut())?;
        let factors = (T::from_real(-1.0 / self.gamma), T::ONE);
        context.timed(Phase::Updates, || scale_add(context, v, y.split_rows(rows).0, &|_| factors));
        Ok(functionals)
    }

    fn multiply(&self, preimages: Columns<T>, y: ColumnsMut<T>) -> Result<()> {
        let ShiftInverted { context, tau, .. } = self.undamped;
        let (mut upper, mut lower) = y.split_rows(preimages.rows());
        self.damping.apply(preimages, upper.view_mut())?;
        self.undamped.multiply(preimages, lower.view_mut())?;
        context.timed(Phase::Updates, || {
            scale_add(context, lower.view(), upper, &|_| (tau + tau, T::ONE));
            scale(lower, &|_| self.gamma);
        });
        Ok(())
    }
}

impl<T: Scalar> Operator<T> for Linearised<'_, T> {
    fn apply(&self, x: Columns<T>, y: ColumnsMut<T>) -> Result<()> {
        self.apply_keeping_preimages(
            x,
            self.undamped.scratch.borrow_mut().part_mut(0, x.count()),
            y,
        )
        .map(drop)
    }
}

impl<T: Scalar> Transform<T> for Linearised<'_, T> {
    fn pencil(&self) -> Pencil<'_, T> {
        Pencil {
            stages: Some(self),
            ..Pencil::new(self, 1, SpectralMap::Inverted(self.undamped.tau))
        }
    }

    fn shift(&self, original: T) -> T {
        self.undamped.shift(original)
    }

    fn source_factor(&self, shift: T) -> f64 {
        libm::hypot(1.0, (shift - self.undamped.tau).modulus() / self.gamma)
    }

    fn recover(&self, shifts: &[T], y: ColumnsMut<T>) -> Result<()> {
        scale(y, &|column| 1.0 / self.source_factor(shifts[column]));
        Ok(())
    }

    fn recovery_factor(&self, shift: T) -> T {
        T::from_real(1.0 / self.source_factor(shift))
    }
}
