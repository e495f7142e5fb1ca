//! The problem as the host has set it, and the operators made from it for one call.

use super::check_count;
use super::options::Options;
use super::workspace::Workspace;
use crate::error::{Result, fail};
use crate::kernels::Context;
use crate::operator::{
    Apply, Callback, Matrix, Operator, Pencil, Role, ShiftInverted, SparseProduct, Spectrum,
};
use crate::recycle::Extraction;
use crate::scalar::Scalar;

/// How A is applied.
pub enum Action<'a, T> {
    Callback(Box<Apply<'a, T>>),
    Matrix(Matrix),
}

/// (A + σᵢM)xᵢ = bᵢ, less the vectors.
pub struct Problem<'a, T> {
    pub rows: usize,
    pub operator: Option<Action<'a, T>>,
    pub mass: Option<Box<Apply<'a, T>>>,
    pub preconditioner: Option<Box<Apply<'a, T>>>,
    pub inverse: Option<(T, Box<Apply<'a, T>>)>,
    pub shifts: Vec<T>,
}

/// The problem's operators, counted and checked.
pub struct Operators<'a, T> {
    pub operator: &'a dyn Operator<T>,
    pub matrix: Option<&'a Matrix>,
    pub mass: Option<&'a dyn Operator<T>>,
    pub preconditioner: Option<&'a dyn Operator<T>>,
    pub inverted: Option<ShiftInverted<'a, T>>,
}

impl<T: Scalar> Problem<'_, T> {
    pub fn new(rows: usize) -> Self {
        Self {
            rows,
            operator: None,
            mass: None,
            preconditioner: None,
            inverse: None,
            shifts: Vec::new(),
        }
    }

    /// The number of systems for a right-hand side of `nrhs` columns.
    pub fn systems(&self, nrhs: usize) -> Result<usize> {
        match self.shifts.len() {
            0 => check_count(nrhs, "nrhs").map(|()| nrhs),
            shifts if nrhs == shifts || nrhs == 1 => Ok(shifts),
            shifts => {
                fail!(InvalidArgument, "nrhs = {nrhs} must be 1 or the number of shifts, {shifts}")
            }
        }
    }

    /// Refuses a problem that is incomplete, and parts that cannot work together.
    pub fn check(&self, options: &Options) -> Result<()> {
        if self.operator.is_none() {
            fail!(InvalidState, "there is no operator; set an operator or a matrix first");
        }
        if self.preconditioner.is_some() && self.inverse.is_some() {
            fail!(
                InvalidState,
                "a preconditioner cannot be combined with shift-invert, which is one already; unset either"
            );
        }
        let parts = [
            (self.mass.is_some(), "a mass matrix"),
            (self.preconditioner.is_some(), "a preconditioner"),
            (self.inverse.is_some(), "shift-invert"),
        ];
        if let (Some(degree @ 2..), Some((_, part))) =
            (options.polynomial_degree, parts.iter().find(|part| part.0))
        {
            fail!(
                InvalidState,
                "polynomial_degree={degree} cannot be combined with {part}: a polynomial keeps the \
                 shifts together only for A + shift*I as it is; set polynomial_degree=auto"
            );
        }
        if options.extraction == Some(Extraction::HarmonicImage) && self.mass.is_some() {
            fail!(
                InvalidState,
                "extraction=harmonic_image cannot be combined with a mass matrix: the image of an \
                 eigenvector is then no eigenvector; set extraction=harmonic"
            );
        }
        Ok(())
    }

    /// The built-in matrix, if that is the operator.
    pub fn matrix(&self) -> Option<&Matrix> {
        match &self.operator {
            Some(Action::Matrix(matrix)) => Some(matrix),
            _ => None,
        }
    }

    /// Runs `work` with the operators, and with the shifts.
    pub fn with_operators<R>(
        &mut self,
        context: &Context,
        workspace: &Workspace<T>,
        work: impl FnOnce(&Operators<T>, &[T]) -> Result<R>,
    ) -> Result<R> {
        let (callback, product);
        let (operator, matrix): (&dyn Operator<T>, _) = match &mut self.operator {
            Some(Action::Callback(apply)) => {
                callback = Callback::new(context, Role::Operator, &mut **apply);
                (&callback, None)
            }
            Some(Action::Matrix(matrix)) => {
                product = SparseProduct { context, matrix, packing: &workspace.packing };
                (&product, Some(&*matrix))
            }
            None => fail!(Internal, "a call went ahead without an operator"),
        };
        let mass = self.mass.as_deref_mut().map(|apply| Callback::new(context, Role::Mass, apply));
        let mass = mass.as_ref().map(|mass| mass as &dyn Operator<T>);
        let preconditioner = self
            .preconditioner
            .as_deref_mut()
            .map(|apply| Callback::new(context, Role::Preconditioner, apply));
        let preconditioner = preconditioner.as_ref().map(|apply| apply as &dyn Operator<T>);
        let inverse = self
            .inverse
            .as_mut()
            .map(|(tau, apply)| (*tau, Callback::new(context, Role::Inverse, &mut **apply)));
        let staging = &workspace.staging;
        let inverted = inverse.as_ref().map(|(tau, inverse)| ShiftInverted {
            context,
            tau: *tau,
            inverse,
            mass,
            staging,
        });
        work(&Operators { operator, matrix, mass, preconditioner, inverted }, &self.shifts)
    }
}

impl<T: Scalar> Operators<'_, T> {
    /// The family as it is. An inverse that failed as a transformation still preconditions it.
    pub fn pencil(&self) -> Pencil<'_, T> {
        let inverse = self.inverted.as_ref().map(|inverted| inverted.inverse);
        Pencil {
            mass: self.mass,
            preconditioner: self.preconditioner.or(inverse),
            ..Pencil::new(self.operator, 1 + u64::from(inverse.is_some()), Spectrum::Original)
        }
    }
}
