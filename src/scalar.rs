//! The number types that the solver is generic over.

use num_complex::{Complex32, Complex64};
use std::fmt::Debug;
use std::ops::{Add, AddAssign, Div, Mul, MulAssign, Neg, Sub, SubAssign};

/// A number type that a solver can work in: `f64`, `Complex64`, `f32` or `Complex32`.
///
/// Use it as a bound only. Its supertraits are not part of the interface, and may change.
pub trait Scalar: Field {}
impl Scalar for f64 {}
impl Scalar for Complex64 {}
impl Scalar for f32 {}
impl Scalar for Complex32 {}

/// How the entries of a long vector are stored.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Precision {
    /// 32 bits per real number.
    Single,
    /// 64 bits per real number.
    Double,
}

impl Precision {
    /// The spacing of the numbers just above one.
    pub const fn epsilon(self) -> f64 {
        match self {
            Self::Single => f32::EPSILON as f64,
            Self::Double => f64::EPSILON,
        }
    }

    /// The lower of the two.
    pub(crate) fn lower(self, other: Self) -> Self {
        if self == Self::Single { self } else { other }
    }
}

/// The arithmetic behind [`Scalar`]; it cannot be named from outside, which seals that trait.
///
/// Everything above the kernels is compiled for the double types alone. For that code, single precision is only a
/// storage format for long vectors.
pub trait Field:
    bytemuck::Pod
    + Debug
    + Default
    + PartialEq
    + Send
    + Sync
    + Add<Output = Self>
    + Sub<Output = Self>
    + Mul<Output = Self>
    + Div<Output = Self>
    + Neg<Output = Self>
    + AddAssign
    + SubAssign
    + MulAssign
{
    /// The real type of this precision.
    type Part: Scalar;
    /// The corresponding real or complex type in single precision.
    type Single: Scalar;
    /// The corresponding real or complex type in double precision.
    type Double: Scalar;

    /// The precision of this type.
    const PRECISION: Precision =
        if size_of::<Self::Part>() == 4 { Precision::Single } else { Precision::Double };
    /// Real numbers in one value: 1, or 2 for a complex type.
    const PARTS: usize = size_of::<Self>() / size_of::<Self::Part>();
    /// Whether values have an imaginary part.
    const COMPLEX: bool = Self::PARTS == 2;
    /// The spacing of the numbers just above one.
    const EPSILON: f64 = Self::PRECISION.epsilon();
    /// Zero.
    const ZERO: Self;
    /// One.
    const ONE: Self;

    /// Widens to double complex.
    fn to_complex(self) -> Complex64;
    /// Narrows from double complex; a real type keeps the real part.
    fn from_complex(value: Complex64) -> Self;
    /// The product with a real number.
    fn times(self, factor: f64) -> Self;
    /// The squared modulus, which may overflow.
    fn squared(self) -> f64;
    /// The modulus, free of overflow.
    fn modulus(self) -> f64;

    /// The nearest value of another type; a real type keeps the real part.
    #[inline(always)]
    fn cast<V: Field>(self) -> V {
        V::from_complex(self.to_complex())
    }
    /// A real number in this type.
    #[inline(always)]
    fn from_real(value: f64) -> Self {
        Self::from_complex(Complex64::new(value, 0.0))
    }
    /// The real part.
    #[inline(always)]
    fn re(self) -> f64 {
        self.to_complex().re
    }
    /// The imaginary part.
    #[inline(always)]
    fn im(self) -> f64 {
        self.to_complex().im
    }
    /// The complex conjugate.
    #[inline(always)]
    fn conjugate(self) -> Self {
        Self::from_complex(self.to_complex().conj())
    }
    /// Whether no part is NaN or infinite.
    #[inline(always)]
    fn finite(self) -> bool {
        self.to_complex().is_finite()
    }
    /// The quotient. Unlike ordinary complex division it does not square the divisor, which could overflow.
    #[inline(always)]
    fn divided_by(self, divisor: Self) -> Self {
        let inverse = 1.0 / divisor.modulus();
        (self * divisor.conjugate().times(inverse)).times(inverse)
    }
}

/// Implements [`Field`] for a real type and for the corresponding complex type.
macro_rules! fields {
    ($real:ty, $complex:ty) => {
        impl Field for $real {
            type Part = $real;
            type Single = f32;
            type Double = f64;

            const ZERO: Self = 0.0;
            const ONE: Self = 1.0;

            #[inline(always)]
            fn to_complex(self) -> Complex64 {
                Complex64::new(self.into(), 0.0)
            }
            #[inline(always)]
            fn from_complex(value: Complex64) -> Self {
                value.re as Self
            }
            #[inline(always)]
            fn times(self, factor: f64) -> Self {
                (f64::from(self) * factor) as Self
            }
            #[inline(always)]
            fn squared(self) -> f64 {
                f64::from(self) * f64::from(self)
            }
            #[inline(always)]
            fn modulus(self) -> f64 {
                self.abs().into()
            }
        }

        impl Field for $complex {
            type Part = $real;
            type Single = Complex32;
            type Double = Complex64;

            const ZERO: Self = Self::new(0.0, 0.0);
            const ONE: Self = Self::new(1.0, 0.0);

            #[inline(always)]
            fn to_complex(self) -> Complex64 {
                Complex64::new(self.re.into(), self.im.into())
            }
            #[inline(always)]
            fn from_complex(value: Complex64) -> Self {
                Self::new(value.re as $real, value.im as $real)
            }
            #[inline(always)]
            fn times(self, factor: f64) -> Self {
                Self::from_complex(self.to_complex() * factor)
            }
            #[inline(always)]
            fn squared(self) -> f64 {
                self.to_complex().norm_sqr()
            }
            #[inline(always)]
            fn modulus(self) -> f64 {
                self.to_complex().norm()
            }
        }
    };
}
fields!(f64, Complex64);
fields!(f32, Complex32);
