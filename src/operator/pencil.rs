//! The family A + σM that a method iterates on, or the host's damped family A + σD + σ²M.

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
    /// D, if the family is damped. A method never gets such a family, but only a transform of it.
    pub damping: Option<&'a dyn Operator<T>>,
    /// Applied to each new search direction; it may vary from call to call.
    pub preconditioner: Option<&'a dyn Operator<T>>,
    /// The same operator in two stages, if the results of its inverse are to be kept.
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
        Self {
            operator,
            mass: None,
            damping: None,
            preconditioner: None,
            stages: None,
            cost,
            spectrum,
        }
    }
}

impl<'a, T: Scalar> Pencil<'a, T> {
    /// The matrices that σ and any σ² multiply. The identity is absent.
    pub fn multiplied(&self) -> impl Iterator<Item = Option<&'a dyn Operator<T>>> {
        self.damping.map(Some).into_iter().chain([self.mass])
    }

    /// Applies the family, with a shift for each column. `spare` has room for Mx, if there is an M or a D.
    pub fn apply(
        &self,
        context: &Context,
        shift: impl Fn(usize) -> T + Sync,
        x: Columns<T>,
        [mut y, mut spare]: [ColumnsMut<T>; 2],
    ) -> Result<()> {
        self.operator.apply(x, y.view_mut())?;
        for (place, matrix) in self.multiplied().enumerate() {
            let power = |at| if place == 0 { shift(at) } else { shift(at) * shift(at) };
            add_product(context, matrix, power, x, [y.view_mut(), spare.view_mut()])?;
        }
        Ok(())
    }
}

/// Adds the product of a matrix with x to y, with a factor for each column. Unless the matrix is the identity,
/// `spare` must have room for that product.
pub fn add_product<T: Scalar>(
    context: &Context,
    matrix: Option<&dyn Operator<T>>,
    factor: impl Fn(usize) -> T + Sync,
    x: Columns<T>,
    [y, spare]: [ColumnsMut<T>; 2],
) -> Result<()> {
    let mut images = spare.into_part(0, if matrix.is_some() { x.count() } else { 0 });
    matrix.map_or(Ok(()), |matrix| matrix.apply(x, images.view_mut()))?;
    let images = if matrix.is_some() { images.view() } else { x };
    if (0..x.count()).any(|at| factor(at) != T::ZERO) {
        context.timed(Phase::Updates, || scale_add(context, images, y, |at| (factor(at), T::ONE)));
    }
    Ok(())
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
