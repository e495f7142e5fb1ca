//! Problems that are derived from the host's problem, and share its matrices and callbacks.

use super::definition::{LinearMap, Problem, SingleOperator};
use crate::kernels::Block;
use crate::operator::HostFunction;
use crate::scalar::Scalar;
use num_complex::Complex64;
use std::cell::RefCell;
use std::rc::Rc;

impl<'a, T: Scalar> Problem<'a, T> {
    /// The same matrices with other shifts.
    pub fn with_shifts(&self, shifts: Vec<T>, tolerances: Vec<f64>) -> Self {
        Self {
            operator: self.operator.clone(),
            single: self.single.clone(),
            mass: self.mass.clone(),
            damping: self.damping.clone(),
            preconditioner: self.preconditioner.clone(),
            inverse: self.inverse.clone(),
            shifts,
            tolerances,
            ..*self
        }
    }

    /// Whether [`Self::on_complex_columns`] needs the workspace `planes` for real and imaginary parts.
    pub fn needs_planes(&self) -> bool {
        self.mass.is_some() || self.preconditioner.is_some() || self.inverse.is_some()
    }

    /// Converts a real problem to a complex one with no shifts. A preconditioner that takes shifts is left out, since
    /// it cannot take complex ones.
    pub fn on_complex_columns(&self, planes: &Rc<RefCell<Block<f64>>>) -> Problem<'a, Complex64> {
        let complex = |function: &HostFunction<'a, T>| function.on_complex_columns(planes);
        let map = |map: &LinearMap<'a, T>, is_operator: bool| match map {
            LinearMap::Callback(function) if is_operator => LinearMap::Real(function.as_real()),
            LinearMap::Callback(function) => LinearMap::Callback(complex(function)),
            LinearMap::Real(function) => LinearMap::Real(function.clone()),
            LinearMap::Matrix(matrix) => LinearMap::Matrix(matrix.clone()),
        };
        let single = |SingleOperator { own, real }: &SingleOperator<'a, T>| SingleOperator {
            own: None,
            real: real.clone().or(own.as_ref().map(HostFunction::as_real)),
        };
        Problem {
            rows: self.rows,
            operator: self.operator.as_ref().map(|it| map(it, true)),
            single: self.single.as_ref().map(single),
            mass: self.mass.as_ref().map(|it| map(it, false)),
            preconditioner: self
                .preconditioner
                .as_ref()
                .filter(|it| !it.takes_shifts())
                .map(complex),
            inverse: self.inverse.as_ref().map(|(tau, it)| (tau.to_complex(), complex(it))),
            ..Problem::default()
        }
    }
}
