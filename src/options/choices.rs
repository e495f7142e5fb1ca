//! The types of the options whose values have names.

use crate::scalar::Scalar;
use num_complex::Complex64;
use std::fmt;

/// The value of the option `method`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Method {
    Auto,
    Gmres,
    Fom,
    ProjectedGmres,
    Cg,
    Minres,
}

impl Method {
    /// Whether choosing this method declares that A is Hermitian.
    pub fn is_hermitian(self) -> bool {
        matches!(self, Self::Cg | Self::Minres)
    }

    /// Whether the solver may depart from the method's textbook form, to save time or to recover from a failure.
    pub fn is_adaptive(self) -> bool {
        self == Self::Auto || self.is_hermitian()
    }
}

/// What the library builds from a stored matrix.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Preconditioner {
    #[default]
    None,
    Jacobi,
    Ilu,
    Lu,
}

impl Preconditioner {
    pub const ALL: [Self; 4] = [Self::None, Self::Jacobi, Self::Ilu, Self::Lu];
}

impl fmt::Display for Preconditioner {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let names = ["no factor", "the diagonal", "an incomplete factor", "a complete factor"];
        formatter.write_str(names[*self as usize])
    }
}

/// The precision that a double-precision solver iterates in.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum PrecisionMode {
    Full,
    Mixed,
}

/// What one matvec costs.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Cost {
    Auto,
    /// The solver times the operator to find its cost.
    Measure,
    /// The number of floating-point operations per row.
    Declared(f64),
}

impl Cost {
    pub fn declared(self) -> Option<f64> {
        if let Self::Declared(cost) = self { Some(cost) } else { None }
    }
}

/// The shift that the recycle space is extracted for.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum RecycleShift {
    Auto,
    First,
    Cycle,
    Value(Complex64),
}

impl RecycleShift {
    /// The shift to extract for after the cycle with this index, or `None` if the solver chooses it.
    pub fn after_cycle<T: Scalar>(self, shifts: &[T], cycle: u64) -> Option<T> {
        let shift = |index: u64| shifts.get(index as usize % shifts.len().max(1)).copied();
        match self {
            Self::Auto => None,
            Self::First => shift(0).or(Some(T::ZERO)),
            Self::Cycle => shift(cycle).or(Some(T::ZERO)),
            Self::Value(value) => Some(T::from_complex(value)),
        }
    }
}
