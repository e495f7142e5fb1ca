//! The largest entry of a column, against which a pivot is measured.

use crate::kernels::lanes::Lanes;
use crate::kernels::simd::{Isa, Kernel};
use crate::scalar::Scalar;

/// The largest real or imaginary part of these doubles, in absolute value. NaN counts as infinite.
pub fn largest_part<E: Scalar>(isa: Isa, values: &[E]) -> f64 {
    isa.run(Largest(bytemuck::cast_slice(values)))
}

/// Nonnegative doubles have the same order as their bit patterns, and the compiler vectorises the integer comparison.
struct Largest<'a>(&'a [i64]);

impl Kernel for Largest<'_> {
    type Output = f64;

    #[inline(always)]
    fn run<L: Lanes>(self, _: L) -> f64 {
        let bits = self.0.iter().fold(0, |largest, bits| largest.max(bits & i64::MAX));
        f64::from_bits(f64::INFINITY.to_bits().min(bits as u64))
    }
}
