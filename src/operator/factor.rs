//! A factorisation as an operator.

use super::linear_map::Operator;
use crate::error::Result;
use crate::factor::Factor;
use crate::kernels::{Block, Columns, ColumnsMut, Context, Phase};
use crate::scalar::Scalar;
use std::cell::RefCell;

/// The operator K⁻¹ for a factorised matrix K.
pub struct FactorSolve<'a, T> {
    /// Where the solves are counted and timed.
    pub context: &'a Context<'a>,
    /// K.
    pub factor: &'a Factor,
    /// Whether the factor is used for shift-invert, whose solves count against the budget.
    pub exact: bool,
    /// Scratch for packing a block row by row.
    pub packing: &'a RefCell<Block<T>>,
}

impl<T: Scalar> Operator<T> for FactorSolve<'_, T> {
    fn apply(&self, x: Columns<T>, y: ColumnsMut<T>) -> Result<()> {
        self.context.count(|counts| {
            *if self.exact { &mut counts.inverted } else { &mut counts.preconditioned } +=
                x.count() as u64
        });
        self.context.timed(Phase::Preconditioner, || {
            self.factor.solve(&self.context.team(), x, y, &mut self.packing.borrow_mut())
        })
    }
}
