//! The number types that the solver is generic over.

use num_complex::Complex64;
use std::fmt::Debug;
use std::ops::{Add, AddAssign, Div, Mul, MulAssign, Neg, Sub, SubAssign};

/// A number type that a solver can work in: `f64` or `Complex64`.
///
/// Use it as a bound only. Its supertraits are not part of the interface, and may change.
pub trait Scalar: Field {}
impl Scalar for f64 {}
impl Scalar for Complex64 {}

/// The arithmetic behind [`Scalar`]; it cannot be named from outside, which seals that trait.
///
/// Norms, tolerances and sums over ranks are `f64` whatever the storage precision.
pub trait Field:
    faer::traits::ComplexField<Canonical = Self>
    + bytemuck::Pod
    + Debug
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
    /// Real numbers in one value: 1, or 2 for a complex type.
    const PARTS: usize;
    /// Whether values have an imaginary part.
    const COMPLEX: bool = Self::PARTS == 2;
    /// The spacing of the numbers just above one.
    const EPSILON: f64;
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
    /// The quotient, without squaring the divisor as complex division does.
    #[inline(always)]
    fn over(self, divisor: Self) -> Self {
        let inverse = 1.0 / divisor.modulus();
        (self * divisor.conjugate().times(inverse)).times(inverse)
    }
}

impl Field for f64 {
    const PARTS: usize = 1;
    const EPSILON: f64 = f64::EPSILON;
    const ZERO: Self = 0.0;
    const ONE: Self = 1.0;

    #[inline(always)]
    fn to_complex(self) -> Complex64 {
        Complex64::new(self, 0.0)
    }
    #[inline(always)]
    fn from_complex(value: Complex64) -> Self {
        value.re
    }
    #[inline(always)]
    fn times(self, factor: f64) -> Self {
        self * factor
    }
    #[inline(always)]
    fn squared(self) -> f64 {
        self * self
    }
    #[inline(always)]
    fn modulus(self) -> f64 {
        self.abs()
    }
}

impl Field for Complex64 {
    const PARTS: usize = 2;
    const EPSILON: f64 = f64::EPSILON;
    const ZERO: Self = Complex64::new(0.0, 0.0);
    const ONE: Self = Complex64::new(1.0, 0.0);

    #[inline(always)]
    fn to_complex(self) -> Complex64 {
        self
    }
    #[inline(always)]
    fn from_complex(value: Complex64) -> Self {
        value
    }
    #[inline(always)]
    fn times(self, factor: f64) -> Self {
        self * factor
    }
    #[inline(always)]
    fn squared(self) -> f64 {
        self.norm_sqr()
    }
    #[inline(always)]
    fn modulus(self) -> f64 {
        self.norm()
    }
}
