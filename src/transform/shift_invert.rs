//! Shift-and-invert. With T = M(A + τM)⁻¹,
//!
//! ```text
//! (A + σM)(A + τM)⁻¹ = (σ − τ)(T + I/(σ − τ)),
//! ```
//!
//! so one Krylov space of T serves every shift, whatever M is.

use super::interface::Transform;
use crate::error::Result;
use crate::kernels::{Block, Columns, ColumnsMut, Context, scale_add};
use crate::operator::{Operator, Pencil, Spectrum};
use crate::scalar::Scalar;
use faer::Mat;
use std::cell::RefCell;

/// This takes the place of σ − τ = 0. T then vanishes beside the shift, and one step solves the system.
const LEAST_DISTANCE: f64 = 1e-200;

/// T = M(A + τM)⁻¹.
pub struct ShiftInverted<'a, T> {
    pub context: &'a Context<'a>,
    pub tau: T,
    /// (A + τM)⁻¹.
    pub inverse: &'a dyn Operator<T>,
    /// M, where it is not the identity.
    pub mass: Option<&'a dyn Operator<T>>,
    /// Room for one block.
    pub scratch: &'a RefCell<Block<T>>,
}

impl<T: Scalar> Operator<T> for ShiftInverted<'_, T> {
    fn apply(&self, x: Columns<T>, y: ColumnsMut<T>) -> Result<()> {
        self.apply_and_read(x, y).map(drop)
    }

    fn apply_and_read(&self, x: Columns<T>, y: ColumnsMut<T>) -> Result<Mat<T>> {
        let Some(mass) = self.mass else {
            return self.inverse.apply_and_read(x, y);
        };
        let mut scratch = self.scratch.borrow_mut();
        let mut inverted = scratch.part_mut(0, x.count());
        let readings = self.inverse.apply_and_read(x, inverted.view_mut())?;
        mass.apply(inverted.view(), y).map(|()| readings)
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
    fn recover(&self, shifts: &[T], y: ColumnsMut<T>) -> Result<()> {
        let factors: Vec<T> = shifts.iter().map(|&shift| self.shift(shift)).collect();
        let mut scratch = self.scratch.borrow_mut();
        let mut scaled = scratch.part_mut(0, y.count());
        scale_add(self.context, y.view(), scaled.view_mut(), |column| (factors[column], T::ZERO));
        self.inverse.apply(scaled.view(), y)
    }

    fn recovery_factor(&self, shift: T) -> T {
        self.shift(shift)
    }

    fn recovery_cost(&self) -> u64 {
        1
    }

    fn pencil(&self) -> Pencil<'_, T> {
        let factors = self.mass.map(|mass| [self.inverse, mass]);
        Pencil { factors, ..Pencil::new(self, 1, Spectrum::Inverted(self.tau)) }
    }
}
