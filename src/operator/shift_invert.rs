//! Shift-and-invert: with T = M(A + τM)⁻¹, the family A + σM becomes T + I/(σ − τ).

use super::{Operator, Pencil, Spectrum, Transform};
use crate::error::Result;
use crate::kernels::{Block, Context, scale_add};
use crate::scalar::Scalar;
use faer::reborrow::{Reborrow, ReborrowMut};
use faer::{MatMut, MatRef};
use std::cell::RefCell;

/// Stands in for σ − τ = 0. T then vanishes beside the shift, and one step solves the system.
const LEAST_DISTANCE: f64 = 1e-200;

/// T = M(A + τM)⁻¹.
pub struct ShiftInverted<'a, T> {
    /// The threads for the vector work.
    pub context: &'a Context<'a>,
    /// τ.
    pub tau: T,
    /// (A + τM)⁻¹.
    pub inverse: &'a dyn Operator<T>,
    /// M, where it is not the identity.
    pub mass: Option<&'a dyn Operator<T>>,
    /// Room for one block.
    pub staging: &'a RefCell<Block<T>>,
}

impl<T: Scalar> Operator<T> for ShiftInverted<'_, T> {
    fn apply(&self, x: MatRef<T>, y: MatMut<T>) -> Result<()> {
        let Some(mass) = self.mass else {
            return self.inverse.apply(x, y);
        };
        let mut staging = self.staging.borrow_mut();
        let mut inverted = staging.view_mut().subcols_mut(0, x.ncols());
        self.inverse.apply(x, inverted.rb_mut())?;
        mass.apply(inverted.rb(), y)
    }
}

impl<T: Scalar> Transform<T> for ShiftInverted<'_, T> {
    fn shift(&self, original: T) -> T {
        match original - self.tau {
            distance if distance.modulus() < LEAST_DISTANCE => T::from_real(1.0 / LEAST_DISTANCE),
            distance => T::ONE.over(distance),
        }
    }

    /// x = (A + τM)⁻¹y/(σ − τ).
    fn recover(&self, shifts: &[T], y: MatRef<T>, x: MatMut<T>) -> Result<()> {
        let factors: Vec<T> = shifts.iter().map(|&shift| self.shift(shift)).collect();
        let mut staging = self.staging.borrow_mut();
        let mut scaled = staging.view_mut().subcols_mut(0, y.ncols());
        scale_add(self.context, y, scaled.rb_mut(), |column| (factors[column], T::ZERO));
        self.inverse.apply(scaled.rb(), x)
    }

    fn recovery_cost(&self) -> u64 {
        1
    }

    fn pencil(&self) -> Pencil<'_, T> {
        Pencil::new(self, 1, Spectrum::Inverted(self.tau))
    }
}
