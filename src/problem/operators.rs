//! Turns the host's callbacks and matrices into operators that are counted, timed and checked.

use super::definition::{LinearMap, Problem, SingleOperator};
use crate::factor::Factor;
use crate::kernels::{Block, Columns, Context};
use crate::operator::{
    Callback, FactorSolve, Function, Operator, Pencil, Reading, RealOperator, Role, SparseProduct,
    Spectrum,
};
use crate::scalar::Scalar;
use std::cell::RefCell;
use std::sync::Arc;

type Boxed<'a, T> = Box<dyn Operator<T> + 'a>;

/// The part of the workspace that operators use.
pub struct OperatorStorage<T> {
    /// Room for the values of a stored A in single precision.
    pub rounded: Block<T>,
    /// Whether `rounded` holds the values of the present A.
    pub is_rounded: bool,
    /// Room for packed or converted blocks.
    pub scratch: RefCell<Block<T>>,
    /// Room for the intermediate results of a transform.
    pub transform: RefCell<Block<T>>,
    /// The factor in use, and its τ if it is exact.
    pub factor: Option<(Arc<Factor>, Option<T>)>,
}

/// The operators of a problem.
pub struct Operators<'a, T> {
    operator: Boxed<'a, T>,
    mass: Option<Boxed<'a, T>>,
    preconditioner: Option<Boxed<'a, T>>,
    /// τ and (A + τM)⁻¹.
    pub inverse: Option<(T, Boxed<'a, T>)>,
    /// A on real columns, if it can be applied to them.
    pub real: Option<Boxed<'a, f64>>,
}

impl<'a, T: Scalar> Operators<'a, T> {
    /// The problem must have passed its check.
    pub fn new(
        context: &'a Context<'a>,
        problem: &'a Problem<T>,
        storage: &'a OperatorStorage<T>,
    ) -> Self {
        let packing = &storage.scratch;
        let callback = |role, function: &'a Function<T>| -> Boxed<'a, T> {
            Box::new(Callback { context, role, function, single: None, staging: packing })
        };
        let map = problem.operator.as_ref().expect("the problem has been checked");
        let single = problem.single.as_ref();
        let mut operators = Self {
            operator: map.operator(context, Role::Operator, single, storage),
            mass: problem.mass.as_ref().map(|map| map.operator(context, Role::Mass, None, storage)),
            preconditioner: (problem.preconditioner.as_ref())
                .map(|function| callback(Role::Preconditioner, function)),
            inverse: (problem.inverse.as_ref())
                .map(|(tau, function)| (*tau, callback(Role::Inverse, function))),
            real: map.real_operator(context, single, storage),
        };
        if let Some((factor, tau)) = &storage.factor {
            let solve = Box::new(FactorSolve { context, factor, exact: tau.is_some(), packing });
            match *tau {
                Some(tau) => operators.inverse = Some((tau, solve)),
                None => operators.preconditioner = Some(solve),
            }
        }
        operators
    }

    /// Makes the operators read Lᴴv from the vectors that the solutions would be made of. Those are
    /// the outputs of the inverse under shift-invert, and otherwise the inputs of A.
    pub fn reading(
        mut self,
        context: &'a Context<'a>,
        left: Columns<'a, T>,
        inverted: bool,
    ) -> Self {
        let read = |operator| Box::new(Reading { context, operator, left, of_output: inverted });
        match self.inverse.take_if(|_| inverted) {
            Some((tau, inverse)) => self.inverse = Some((tau, read(inverse))),
            None => self.operator = read(self.operator),
        }
        self
    }

    /// The family A + σM itself. An inverse serves it as a preconditioner.
    pub fn pencil(&self) -> Pencil<'_, T> {
        let inverse = self.inverse.as_ref().map(|(_, inverse)| inverse.as_ref());
        let cost = 1 + u64::from(inverse.is_some());
        Pencil {
            mass: self.mass.as_deref(),
            preconditioner: self.preconditioner.as_deref().or(inverse),
            ..Pencil::new(self.operator.as_ref(), cost, Spectrum::Original)
        }
    }
}

impl<'f, T: Scalar> LinearMap<'f, T> {
    fn operator<'a>(
        &'a self,
        context: &'a Context<'a>,
        role: Role,
        single: Option<&'a SingleOperator<'f, T>>,
        storage: &'a OperatorStorage<T>,
    ) -> Boxed<'a, T> {
        let (staging, counted) = (&storage.scratch, matches!(role, Role::Operator));
        match self {
            Self::Callback(function) => {
                let single = single.and_then(|single| single.own.as_ref());
                Box::new(Callback { context, role, function, single, staging })
            }
            Self::Real(_) => {
                let real = self.real_operator(context, single, storage).expect("it is real");
                Box::new(RealOperator { context, real, planes: staging })
            }
            Self::Matrix(matrix) => {
                let rounded = (counted && storage.is_rounded).then_some(&storage.rounded);
                Box::new(SparseProduct { context, matrix, rounded, packing: staging, counted })
            }
        }
    }

    fn real_operator<'a>(
        &'a self,
        context: &'a Context<'a>,
        single: Option<&'a SingleOperator<'f, T>>,
        storage: &'a OperatorStorage<T>,
    ) -> Option<Boxed<'a, f64>> {
        let (staging, single) = (&storage.scratch, single.and_then(|single| single.real.as_ref()));
        match self {
            Self::Real(function) => Some(Box::new(Callback {
                context,
                role: Role::Operator,
                function,
                single,
                staging,
            })),
            Self::Matrix(matrix) if !matrix.is_complex() => Some(Box::new(SparseProduct {
                context,
                matrix,
                rounded: None,
                packing: staging,
                counted: true,
            })),
            _ => None,
        }
    }
}
