//! Right preconditioning for one shift, for a matrix with a few rows far larger than the rest.
//!
//! An orthonormal basis mixes all rows, so each vector has an error of ε in the large rows too, and A magnifies this
//! error until it dominates. Iterating on (A + σM)K⁻¹ keeps the large scale out of the basis: x = K⁻¹y is formed entry
//! by entry, and has the same residual as y.

use super::interface::Transform;
use crate::error::Result;
use crate::kernels::{
    Block, Columns, ColumnsMut, Context, fill_signs, multiply_rows, scale_large_rows,
    update_max_moduli,
};
use crate::operator::{Operator, Pencil, SpectralMap};
use crate::scalar::Scalar;
use std::cell::RefCell;

/// The number of matvecs that estimate the row sizes. One vector of random signs can cancel in a row, but three seldom
/// all do.
pub const ROW_PROBES: usize = 3;
/// Rows over this many times the typical size are scaled down. The estimates cannot resolve smaller ratios.
const SCALED_ROW_RATIO: f64 = 64.0;
/// Rows over this many times the typical size can cause stagnation.
const HARMFUL_ROW_RATIO: f64 = 1e6;

/// (A + σM)K⁻¹.
pub struct Rescaled<'a, T> {
    pub context: &'a Context<'a>,
    /// The original family. K⁻¹ is its preconditioner if it has one, and otherwise the row factors in `scratch`.
    pub original: Pencil<'a, T>,
    pub shift: T,
    /// One column for the row factors, followed by workspace for two blocks.
    pub scratch: &'a RefCell<Block<T>>,
}

impl<T: Scalar> Rescaled<'_, T> {
    /// Computes the row factors, and returns whether some rows are large enough to cause stagnation.
    pub fn measure_rows(&self) -> Result<bool> {
        let mut scratch = self.scratch.borrow_mut();
        let (sizes, rest) = scratch.view_mut().split(1);
        let mut sizes = sizes.into_real_column();
        let (mut signs, mut image) = rest.into_part(0, 2).split(1);
        sizes.set_zero();
        for seed in 0..ROW_PROBES {
            fill_signs(signs.view_mut(), seed);
            self.original.operator.apply(signs.view(), image.view_mut())?;
            update_max_moduli(image.view(), 1.0, sizes.view_mut());
            for (power, matrix) in (1..).zip(self.original.shift_coefficients()) {
                matrix.map_or(Ok(()), |matrix| matrix.apply(signs.view(), image.view_mut()))?;
                let image = if matrix.is_some() { &image } else { &signs };
                update_max_moduli(image.view(), self.shift.modulus().powi(power), sizes.view_mut());
            }
        }
        scale_large_rows(self.context, sizes, SCALED_ROW_RATIO, HARMFUL_ROW_RATIO)
    }

    /// Calls `work` with K⁻¹x and a spare block.
    fn with_preconditioned(
        &self,
        x: Columns<T>,
        work: impl FnOnce(Columns<T>, ColumnsMut<T>) -> Result<()>,
    ) -> Result<()> {
        let mut scratch = self.scratch.borrow_mut();
        let (factors, rest) = scratch.part_mut(0, 1 + 2 * x.count()).split(1);
        let (mut solved, spare) = rest.split(x.count());
        match self.original.preconditioner {
            Some(preconditioner) => {
                preconditioner.apply_shifted(&vec![self.shift; x.count()], x, solved.view_mut())?
            }
            None => multiply_rows(factors.into_real_column().view(), x, solved.view_mut()),
        }
        work(solved.view(), spare)
    }
}

impl<T: Scalar> Operator<T> for Rescaled<'_, T> {
    fn apply(&self, x: Columns<T>, y: ColumnsMut<T>) -> Result<()> {
        let (context, original, shift) = (self.context, &self.original, self.shift);
        self.with_preconditioned(x, |solved, spare| {
            original.apply(context, |_| shift, solved, [y, spare])
        })
    }
}

impl<T: Scalar> Transform<T> for Rescaled<'_, T> {
    fn pencil(&self) -> Pencil<'_, T> {
        Pencil::new(self, self.original.cost, SpectralMap::Original)
    }

    fn shift(&self, _: T) -> T {
        T::ZERO
    }

    /// x = K⁻¹y.
    fn recover(&self, _: &[T], mut y: ColumnsMut<T>) -> Result<()> {
        self.with_preconditioned(y.view(), |_, _| Ok(()))?;
        y.copy_from(self.scratch.borrow().part(1, y.count()));
        Ok(())
    }

    fn recovery_cost(&self) -> u64 {
        self.original.cost - 1
    }
}
