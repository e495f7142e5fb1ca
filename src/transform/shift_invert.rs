//! Shift-and-invert. With T = M(A + τM)⁻¹,
//!
//! ```text
//! (A + σM)(A + τM)⁻¹ = (σ − τ)(T + I/(σ − τ)),
//! ```
//!
//! so all shifts can use one Krylov space of T, whatever M is. The solution is x = (A + τM)⁻¹y/(σ − τ). Each step has
//! already applied this inverse, so a method that keeps the results (the preimages) forms x with no further solve.

use super::interface::Transform;
use crate::error::Result;
use crate::kernels::{Block, Columns, ColumnsMut, Context, Mat, scale_add};
use crate::operator::{Operator, Pencil, SpectralMap, TwoStageOperator};
use crate::scalar::Scalar;
use std::cell::RefCell;

/// A smaller |σ − τ| is replaced by this value. T is then negligible compared with the shift, and one step solves the
/// system.
const MIN_DISTANCE: f64 = 1e-200;

/// T = M(A + τM)⁻¹.
pub struct ShiftInverted<'a, T> {
    pub context: &'a Context<'a>,
    pub tau: T,
    /// (A + τM)⁻¹.
    pub inverse: &'a dyn Operator<T>,
    /// M, unless it is the identity.
    pub mass: Option<&'a dyn Operator<T>>,
    /// Workspace for one block.
    pub scratch: &'a RefCell<Block<T>>,
    /// Whether the method forms x from the preimages, so that there is no y to recover it from.
    pub from_preimages: bool,
}

impl<T: Scalar> TwoStageOperator<T> for ShiftInverted<'_, T> {
    fn apply_keeping_preimages(
        &self,
        x: Columns<T>,
        mut preimages: ColumnsMut<T>,
        y: ColumnsMut<T>,
    ) -> Result<Mat<T>> {
        let functionals = self.inverse.apply_with_functionals(x, preimages.view_mut())?;
        self.multiply(preimages.view(), y).map(|()| functionals)
    }

    fn multiply(&self, preimages: Columns<T>, mut y: ColumnsMut<T>) -> Result<()> {
        match self.mass {
            Some(mass) => mass.apply(preimages, y)?,
            None => y.copy_from(preimages),
        }
        Ok(())
    }
}

impl<T: Scalar> Operator<T> for ShiftInverted<'_, T> {
    fn apply(&self, x: Columns<T>, y: ColumnsMut<T>) -> Result<()> {
        self.apply_with_functionals(x, y).map(drop)
    }

    fn apply_with_functionals(&self, x: Columns<T>, y: ColumnsMut<T>) -> Result<Mat<T>> {
        match self.mass {
            Some(_) => {
                self.apply_keeping_preimages(x, self.scratch.borrow_mut().part_mut(0, x.count()), y)
            }
            None => self.inverse.apply_with_functionals(x, y),
        }
    }
}

impl<T: Scalar> Transform<T> for ShiftInverted<'_, T> {
    fn shift(&self, original: T) -> T {
        match original - self.tau {
            distance if distance.modulus() < MIN_DISTANCE => T::from_real(1.0 / MIN_DISTANCE),
            distance => T::ONE.divided_by(distance),
        }
    }

    fn recover(&self, shifts: &[T], y: ColumnsMut<T>) -> Result<()> {
        if self.from_preimages {
            return Ok(());
        }
        let factors: Vec<T> = shifts.iter().map(|&shift| self.shift(shift)).collect();
        let mut scratch = self.scratch.borrow_mut();
        let mut scaled = scratch.part_mut(0, y.count());
        scale_add(self.context, y.view(), scaled.view_mut(), &|column| (factors[column], T::ZERO));
        self.inverse.apply(scaled.view(), y)
    }

    fn recovery_factor(&self, shift: T) -> T {
        if self.from_preimages { T::ONE } else { self.shift(shift) }
    }

    fn recovery_cost(&self) -> u64 {
        u64::from(!self.from_preimages)
    }

    fn pencil(&self) -> Pencil<'_, T> {
        Pencil {
            stages: self.mass.map(|_| self as _),
            ..Pencil::new(self, 1, SpectralMap::Inverted(self.tau))
        }
    }
}
