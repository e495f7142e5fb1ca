//! The family A + σM that a method iterates on.

use super::linear_map::Operator;
use super::polynomial::Polynomial;
use crate::error::Result;
use crate::kernels::{Columns, ColumnsMut, Context, Phase, scale_add};
use crate::scalar::Scalar;
use faer::Mat;
use num_complex::Complex64;

/// The family A + σM that a cycle works on.
#[derive(Clone)]
pub struct Pencil<'a, T> {
    /// A.
    pub operator: &'a dyn Operator<T>,
    /// M, where it is not the identity.
    pub mass: Option<&'a dyn Operator<T>>,
    /// Applied to each new search direction; it may vary from call to call.
    pub preconditioner: Option<&'a dyn Operator<T>>,
    /// The operator once more, if the results of its inverse must be kept beside its own.
    pub stages: Option<&'a dyn Stages<T>>,
    /// What one search direction takes from the budget.
    pub cost: u64,
    /// How this pencil's eigenvalues relate to those of the host's.
    pub spectrum: Spectrum<T>,
}

/// An operator that applies an inverse first and then further matrices. The results of the inverse are the
/// preimages. They are in the host's variables, which the operator's own vectors are not.
pub trait Stages<T> {
    /// Applies the operator, and returns what the inverse has read.
    fn apply_via(
        &self,
        x: Columns<T>,
        preimages: ColumnsMut<T>,
        y: ColumnsMut<T>,
    ) -> Result<Mat<T>>;

    /// Applies the matrices that follow the inverse.
    fn multiply(&self, preimages: Columns<T>, y: ColumnsMut<T>) -> Result<()>;
}

impl<'a, T> Pencil<'a, T> {
    /// A + σI, with no preconditioner.
    pub fn new(operator: &'a dyn Operator<T>, cost: u64, spectrum: Spectrum<T>) -> Self {
        Self { operator, mass: None, preconditioner: None, stages: None, cost, spectrum }
    }
}

impl<T: Scalar> Pencil<'_, T> {
    /// y ← (A + σM)x, with a shift for each column. `spare` has room for Mx, if there is an M.
    pub fn apply(
        &self,
        context: &Context,
        shift: impl Fn(usize) -> T + Sync,
        x: Columns<T>,
        [mut y, spare]: [ColumnsMut<T>; 2],
    ) -> Result<()> {
        self.operator.apply(x, y.view_mut())?;
        let mut images = spare.into_part(0, if self.mass.is_some() { x.count() } else { 0 });
        self.mass.map_or(Ok(()), |mass| mass.apply(x, images.view_mut()))?;
        let images = if self.mass.is_some() { images.view() } else { x };
        if (0..x.count()).any(|at| shift(at) != T::ZERO) {
            context
                .timed(Phase::Updates, || scale_add(context, images, y, |at| (shift(at), T::ONE)));
        }
        Ok(())
    }
}

/// The function of the host's operator that is iterated on.
#[derive(Clone)]
pub enum Spectrum<T> {
    /// λ.
    Original,
    /// 1/(λ + τ), for this τ.
    Inverted(T),
    /// π(λ).
    Polynomial(Polynomial<T>),
}

impl<T: Scalar> Spectrum<T> {
    /// How far an eigenvalue is from making this shift singular. Under shift-invert it is in proportion
    /// to the distance in the host's spectrum, where the far end would otherwise seem near.
    pub fn distance(&self, value: Complex64, shift: T) -> f64 {
        let distance = (value + shift.to_complex()).norm();
        if let Self::Inverted(_) = self { distance / value.norm() } else { distance }
    }

    /// The host's eigenvalue that this one comes from.
    pub fn original(&self, value: Complex64) -> Complex64 {
        match self {
            Self::Original => value,
            Self::Inverted(tau) => value.finv() - tau.to_complex(),
            Self::Polynomial(polynomial) => polynomial.preimage(value),
        }
    }
}
