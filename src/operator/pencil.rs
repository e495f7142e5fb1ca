//! The family A + σM that a method iterates on, or the host's damped family A + σD + σ²M.

use super::linear_map::Operator;
use super::polynomial::Polynomial;
use crate::error::Result;
use crate::kernels::{Columns, ColumnsMut, Context, Mat, Phase, scale_add};
use crate::scalar::Scalar;
use num_complex::Complex64;

/// The family A + σM that a cycle works on.
#[derive(Clone)]
pub struct Pencil<'a, T> {
    /// A.
    pub operator: &'a dyn Operator<T>,
    /// M, where it is not the identity.
    pub mass: Option<&'a dyn Operator<T>>,
    /// D, if the family is damped. A method receives only a transform of such a family.
    pub damping: Option<&'a dyn Operator<T>>,
    /// The preconditioner, which is applied to each new search direction. It may vary from call to call.
    pub preconditioner: Option<&'a dyn Operator<T>>,
    /// The same operator in two stages, if the results of its inverse are to be kept.
    pub stages: Option<&'a dyn TwoStageOperator<T>>,
    /// The cost of one search direction, which counts against the budget.
    pub cost: u64,
    /// How this pencil's eigenvalues relate to those of the host's pencil.
    pub spectrum: SpectralMap<T>,
}

/// An operator that applies an inverse first and then further matrices. The results of the inverse are the preimages.
/// Unlike the operator's input and output, they are in the host's variables.
pub trait TwoStageOperator<T> {
    /// Applies the operator and writes the preimages. Returns the linear functionals that the inverse has evaluated.
    fn apply_keeping_preimages(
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
    pub fn new(operator: &'a dyn Operator<T>, cost: u64, spectrum: SpectralMap<T>) -> Self {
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
    /// The coefficient matrices of σ and, in a damped family, of σ². `None` means the identity.
    pub fn shift_coefficients(&self) -> impl Iterator<Item = Option<&'a dyn Operator<T>>> {
        self.damping.map(Some).into_iter().chain([self.mass])
    }

    /// Applies the family, with one shift per column. If there is an M or a D, `spare` must have as many columns as x.
    pub fn apply(
        &self,
        context: &Context,
        shift: impl Fn(usize) -> T + Sync,
        x: Columns<T>,
        [mut y, mut spare]: [ColumnsMut<T>; 2],
    ) -> Result<()> {
        self.operator.apply(x, y.view_mut())?;
        for (index, matrix) in self.shift_coefficients().enumerate() {
            let power = |at| if index == 0 { shift(at) } else { shift(at) * shift(at) };
            add_product(context, matrix, power, x, [y.view_mut(), spare.view_mut()])?;
        }
        Ok(())
    }
}

/// Adds the product of a matrix and x to y, with one factor per column. `None` means the identity. For any other
/// matrix, `spare` must have as many columns as x.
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
        context.timed(Phase::Updates, || scale_add(context, images, y, &|at| (factor(at), T::ONE)));
    }
    Ok(())
}

/// The function that maps an eigenvalue λ of the host's operator to an eigenvalue of the operator that is iterated on.
#[derive(Clone)]
pub enum SpectralMap<T> {
    /// λ.
    Original,
    /// 1/(λ + τ), for this τ.
    Inverted(T),
    /// π(λ).
    Polynomial(Polynomial<T>),
}

impl<T: Scalar> SpectralMap<T> {
    /// The distance of an eigenvalue from −`shift`, where the system would be singular. Under shift-invert it is
    /// rescaled to be proportional to the distance in the host's spectrum, whose far end would otherwise appear close.
    pub fn distance(&self, value: Complex64, shift: T) -> f64 {
        let distance = (value + shift.to_complex()).norm();
        if let Self::Inverted(_) = self { distance / value.norm() } else { distance }
    }

    /// The eigenvalue of the host's operator that maps to `value`.
    pub fn original(&self, value: Complex64) -> Complex64 {
        match self {
            Self::Original => value,
            Self::Inverted(tau) => value.finv() - tau.to_complex(),
            Self::Polynomial(polynomial) => polynomial.preimage(value),
        }
    }
}
