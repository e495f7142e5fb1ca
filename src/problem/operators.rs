//! Turns the host's callbacks and matrices into operators that are counted, timed and checked.

use super::definition::{LinearMap, Problem};
use crate::factor::Factor;
use crate::kernels::{Block, Columns, Context};
use crate::operator::{
    Callback, FactorSolve, HostFunction, Operator, Pencil, Polynomial, RealOperator, Role,
    SparseProduct, SpectralMap, WithFunctionals,
};
use crate::scalar::Scalar;
use std::cell::RefCell;
use std::sync::Arc;

type Boxed<'a, T> = Box<dyn Operator<T> + 'a>;

/// The part of the workspace that operators use.
pub struct OperatorStorage<T> {
    /// Storage for the values of a stored A in single precision.
    pub rounded: Block<T>,
    /// Whether `rounded` holds the values of the current A.
    pub is_rounded: bool,
    /// Workspace for packed or converted blocks.
    pub scratch: RefCell<Block<T>>,
    /// Workspace for the intermediate results of a transform.
    pub transform: RefCell<Block<T>>,
    /// The factor in use, and its τ if it is exact.
    pub factor: Option<(Arc<Factor>, Option<T>)>,
    /// The largest modulus of the shifts that are solved with the inverse.
    pub largest_shift: f64,
    /// The polynomial of this solve, once it has been fitted.
    pub polynomial: Option<Polynomial<T>>,
}

/// The operators of a problem.
pub struct Operators<'a, T> {
    pub context: &'a Context<'a>,
    pub storage: &'a OperatorStorage<T>,
    operator: Boxed<'a, T>,
    mass: Option<Boxed<'a, T>>,
    damping: Option<Boxed<'a, T>>,
    preconditioner: Option<Boxed<'a, T>>,
    /// τ and (A + τM)⁻¹.
    pub inverse: Option<(T, Boxed<'a, T>)>,
    /// A on real columns, if it can be applied to them.
    pub real: Option<Boxed<'a, f64>>,
}

impl<'a, T: Scalar> Operators<'a, T> {
    /// The problem must have passed its check.
    pub fn new<'f>(
        context: &'a Context<'a>,
        problem: &'a Problem<'f, T>,
        storage: &'a OperatorStorage<T>,
    ) -> Self {
        let (staging, packing, single) =
            (&storage.scratch, &storage.scratch, problem.single.as_ref());
        let callback = |role, function: &'a HostFunction<'f, T>, single| -> Boxed<'a, T> {
            Box::new(Callback { context, role, function, single, staging })
        };

        let product =
            |matrix, counted| SparseProduct { context, matrix, rounded: None, packing, counted };
        let real_callback = |function: &'a HostFunction<'f, f64>| -> Boxed<'a, f64> {
            let single = single.and_then(|single| single.real.as_ref());
            Box::new(Callback { context, role: Role::Operator, function, single, staging })
        };
        let (operator, real): (Boxed<T>, Option<Boxed<f64>>) = match &problem.operator {
            Some(LinearMap::Callback(function)) => {
                (callback(Role::Operator, function, single.and_then(|it| it.own.as_ref())), None)
            }
            Some(LinearMap::Real(function)) => {
                let (real, planes) = (real_callback(function), staging);
                (Box::new(RealOperator { context, real, planes }), Some(real_callback(function)))
            }
            Some(LinearMap::Matrix(matrix)) => {
                let rounded = storage.is_rounded.then_some(&storage.rounded);
                let real = (!matrix.is_complex()).then(|| Box::new(product(matrix, true)) as _);
                (Box::new(SparseProduct { rounded, ..product(matrix, true) }), real)
            }
            None => unreachable!("the problem has been checked"),
        };
        let uncounted = |role, map: &'a Option<LinearMap<'f, T>>| match map.as_ref()? {
            LinearMap::Callback(function) => Some(callback(role, function, None)),
            map => map.matrix().map(|matrix| Box::new(product(matrix, false)) as _),
        };
        let (mass, damping) =
            (uncounted(Role::Mass, &problem.mass), uncounted(Role::Damping, &problem.damping));
        let mut preconditioner =
            problem.preconditioner.as_ref().map(|it| callback(Role::Preconditioner, it, None));
        let mut inverse =
            problem.inverse.as_ref().map(|(tau, it)| (*tau, callback(Role::Inverse, it, None)));
        if let Some((factor, tau)) = &storage.factor {
            let solve = FactorSolve { context, factor, exact: tau.is_some(), packing };
            match *tau {
                Some(tau) => inverse = Some((tau, Box::new(solve))),
                None => preconditioner = Some(Box::new(solve)),
            }
        }
        Self { context, storage, operator, mass, damping, preconditioner, inverse, real }
    }

    /// Makes the operators also compute Lᴴv for each vector v that the solutions are combinations of. Under
    /// shift-invert these vectors are the outputs of the inverse, and otherwise they are the inputs of A.
    pub fn with_functionals(mut self, left: Columns<'a, T>, inverted: bool) -> Self {
        let context = self.context;
        let read =
            |operator| Box::new(WithFunctionals { context, operator, left, of_output: inverted });
        match self.inverse.take_if(|_| inverted) {
            Some((tau, inverse)) => self.inverse = Some((tau, read(inverse))),
            None => self.operator = read(self.operator),
        }
        self
    }

    /// The untransformed family. If there is an inverse, it acts as the preconditioner.
    pub fn pencil(&self) -> Pencil<'_, T> {
        let inverse = self.inverse.as_ref().map(|(_, inverse)| inverse.as_ref());
        let cost = 1 + u64::from(inverse.is_some());
        Pencil {
            mass: self.mass.as_deref(),
            damping: self.damping.as_deref(),
            preconditioner: self.preconditioner.as_deref().or(inverse),
            ..Pencil::new(self.operator.as_ref(), cost, SpectralMap::Original)
        }
    }
}
