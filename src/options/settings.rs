//! The options as typed values, and their defaults.

use crate::recycle::Extraction;
use crate::scalar::{Precision, Scalar};
use num_complex::Complex64;
use std::fmt;

/// Which constraint picks the iterate from the search space.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Method {
    Auto,
    Gmres,
    Fom,
    ProjectedGmres,
}

/// What the library builds from a stored matrix.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) enum Preconditioner {
    #[default]
    None,
    Jacobi,
    Ilu,
    Lu,
}

impl Preconditioner {
    pub(crate) const ALL: [Self; 4] = [Self::None, Self::Jacobi, Self::Ilu, Self::Lu];
}

impl fmt::Display for Preconditioner {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let names = ["no factor", "the diagonal", "an incomplete factor", "a complete factor"];
        formatter.write_str(names[*self as usize])
    }
}

/// The precision that a double-precision solver iterates in.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Arithmetic {
    Full,
    Mixed,
}

/// What one matvec costs.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Cost {
    /// The clock is to tell.
    Measure,
    /// Floating-point operations a row.
    Declared(f64),
}

impl Cost {
    pub(crate) fn declared(self) -> Option<f64> {
        if let Self::Declared(cost) = self { Some(cost) } else { None }
    }
}

/// The shift that the recycle space is extracted for.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum RecycleShift {
    Auto,
    First,
    Cycle,
    Value(Complex64),
}

impl RecycleShift {
    /// The shift to extract for after the cycle of this index, unless the solver is to choose.
    pub(crate) fn after_cycle<T: Scalar>(self, shifts: &[T], cycle: u64) -> Option<T> {
        let shift = |index: u64| shifts.get(index as usize % shifts.len().max(1)).copied();
        match self {
            Self::Auto => None,
            Self::First => shift(0).or(Some(T::ZERO)),
            Self::Cycle => shift(cycle).or(Some(T::ZERO)),
            Self::Value(value) => Some(T::from_complex(value)),
        }
    }
}

/// The settings of a solver, each described in the table. `None` is `auto`, or no limit.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Options {
    pub(crate) method: Method,
    pub(crate) rtol: f64,
    pub(crate) atol: f64,
    pub(crate) cycle_length: Option<usize>,
    pub(crate) recycle_dim: Option<usize>,
    pub(crate) recycle_shift: RecycleShift,
    pub(crate) extraction: Option<Extraction>,
    pub(crate) recycle_update: bool,
    /// Whether x holds a guess on entry.
    pub(crate) initial_guess: bool,
    pub(crate) max_matvecs: Option<u64>,
    pub(crate) max_cycles: Option<u64>,
    pub(crate) max_memory: Option<u64>,
    pub(crate) verify: bool,
    pub(crate) hermitian: Option<bool>,
    pub(crate) operator_cost: Option<Cost>,
    pub(crate) polynomial_degree: Option<usize>,
    pub(crate) preconditioner: Option<Preconditioner>,
    pub(crate) precision: Option<Arithmetic>,
    pub(crate) threads: Option<usize>,
    pub(crate) verbose: u8,
}

impl Options {
    /// The defaults of a solver in this precision.
    pub(crate) fn for_host_in(precision: Precision) -> Self {
        match precision {
            Precision::Single => Self { rtol: 1e-5, ..Self::default() },
            Precision::Double => Self::default(),
        }
    }
}

impl Default for Options {
    fn default() -> Self {
        Self {
            method: Method::Auto,
            rtol: 1e-8,
            atol: 0.0,
            cycle_length: None,
            recycle_dim: None,
            recycle_shift: RecycleShift::Auto,
            extraction: None,
            recycle_update: true,
            initial_guess: false,
            max_matvecs: None,
            max_cycles: None,
            max_memory: None,
            verify: true,
            hermitian: None,
            operator_cost: None,
            polynomial_degree: None,
            preconditioner: None,
            precision: None,
            threads: None,
            verbose: 0,
        }
    }
}
