//! SIMD vectors in single and double precision, and the few operations on them that the kernels use.

use crate::scalar::Scalar;
use bytemuck::{Pod, Zeroable, cast};
use num_complex::{Complex32, Complex64};
use pulp::Simd;

/// Bytes in a cache line.
pub(super) const LINE_BYTES: usize = 64;

/// A cache line of memory.
#[derive(Clone, Copy)]
#[repr(align(64))]
pub(super) struct Line(#[expect(dead_code, reason = "reached through pointers")] [u8; LINE_BYTES]);

impl Line {
    pub(super) const ZERO: Self = Self([0; LINE_BYTES]);
}

/// Whether the basis is best read in long runs that are prefetched only into the L2 cache. Cores with AVX-512 have a
/// larger L2 cache, and on a Zen 4 this is 1.5 times as fast.
pub(super) const fn has_long_streams(vector_bytes: usize) -> bool {
    vector_bytes == LINE_BYTES
}

/// Vectors of real numbers in one instruction set. A complex number takes two neighbouring lanes.
pub trait Lanes: Copy {
    /// One vector.
    type Vector: Pod;
    /// Real numbers in a vector.
    const WIDTH: usize;
    /// Real numbers in a cache line.
    const LINE: usize = LINE_BYTES * Self::WIDTH / size_of::<Self::Vector>();
    /// Vector registers.
    const REGISTERS: usize;
    /// The value of [`has_long_streams`] for these vectors.
    const LONG_STREAMS: bool = has_long_streams(size_of::<Self::Vector>());
    /// Whether these vectors are narrower than the widest. `Isa::run_narrow` uses such vectors only if its `width` is
    /// exactly one vector.
    const NARROW: bool;

    /// This value in all lanes.
    fn splat(self, value: f64) -> Self::Vector;
    /// a + b.
    fn add(self, a: Self::Vector, b: Self::Vector) -> Self::Vector;
    /// a·b.
    fn mul(self, a: Self::Vector, b: Self::Vector) -> Self::Vector;
    /// a·b + c.
    fn fma(self, a: Self::Vector, b: Self::Vector, c: Self::Vector) -> Self::Vector;
    /// Each complex number with its real and imaginary part exchanged.
    fn swap_parts(self, a: Self::Vector) -> Self::Vector;
    /// Each complex number with the sign of its real part changed.
    fn negate_real_parts(self, a: Self::Vector) -> Self::Vector;
    /// The sum of all lanes.
    fn sum(self, a: Self::Vector) -> f64;

    /// All lanes zero.
    #[inline(always)]
    fn zero(self) -> Self::Vector {
        Zeroable::zeroed()
    }

    /// Each complex number times the imaginary unit.
    #[inline(always)]
    fn times_i(self, a: Self::Vector) -> Self::Vector {
        self.negate_real_parts(self.swap_parts(a))
    }

    /// factor·a + c.
    #[inline(always)]
    fn scaled_add<T: Scalar>(self, factor: T, a: Self::Vector, c: Self::Vector) -> Self::Vector {
        let sum = self.fma(self.splat(factor.re()), a, c);
        if T::COMPLEX { self.fma(self.splat(factor.im()), self.times_i(a), sum) } else { sum }
    }

    /// Adds up partial sums [a, b], each of which represents a + ib, or just a if `T` is real.
    #[inline(always)]
    fn total<'a, T: Scalar>(
        self,
        mut sums: impl Iterator<Item = &'a [Self::Vector; 2]>,
    ) -> Self::Vector {
        let [mut re, mut im] = *sums.next().unwrap_or(&[self.zero(); 2]);
        for &[more_re, more_im] in sums {
            (re, im) = (self.add(re, more_re), self.add(im, more_im));
        }
        if T::COMPLEX { self.add(re, self.times_i(im)) } else { re }
    }

    /// The vector at the start of the slice. Panics if the slice is too short.
    #[inline(always)]
    fn read<T: Scalar>(self, from: &[T]) -> Self::Vector {
        // SAFETY: the slice is exactly one vector long.
        unsafe { self.load(from[..values_in::<Self, T>()].as_ptr()) }
    }

    /// Overwrites the start of the slice. Panics if the slice is too short.
    #[inline(always)]
    fn write<T: Scalar>(self, to: &mut [T], value: Self::Vector) {
        // SAFETY: the slice is exactly one vector long.
        unsafe { self.store(to[..values_in::<Self, T>()].as_mut_ptr(), value) }
    }

    /// # Safety
    /// `from` must be readable for one vector.
    #[inline(always)]
    unsafe fn load<P>(self, from: *const P) -> Self::Vector {
        // SAFETY: the caller's promise; no alignment is assumed.
        unsafe { from.cast::<Self::Vector>().read_unaligned() }
    }

    /// # Safety
    /// `to` must be writable for one vector.
    #[inline(always)]
    unsafe fn store<P>(self, to: *mut P, value: Self::Vector) {
        // SAFETY: the caller's promise; no alignment is assumed.
        unsafe { to.cast::<Self::Vector>().write_unaligned(value) }
    }
}

/// The vector registers of an instruction set.
pub(super) trait Registers: Simd {
    const COUNT: usize = Self::REGISTER_COUNT;
    /// Whether the hardware fuses multiply and add; emulating that would be very slow.
    const FUSED: bool = true;
    const NARROW: bool = false;
}

impl Registers for pulp::Scalar {
    const NARROW: bool = true;
    const FUSED: bool = cfg!(target_arch = "aarch64");
}
impl Registers for pulp::Scalar128b {
    const FUSED: bool = cfg!(target_arch = "aarch64");
}
#[cfg(test)]
impl Registers for pulp::Scalar512b {
    const COUNT: usize = 32;
    const FUSED: bool = false;
}
#[cfg(target_arch = "x86_64")]
impl Registers for pulp::x86::V3_128b {
    const NARROW: bool = true;
}
#[cfg(target_arch = "x86_64")]
impl Registers for pulp::x86::V3 {}
#[cfg(target_arch = "x86_64")]
impl Registers for pulp::x86::V4 {}

/// Implements [`Lanes`] for one precision, given pulp's names for the operations.
macro_rules! lanes {
    ($name:ident, $real:ty, $complex:ty, $vector:ident:
     $splat:ident $add:ident $mul:ident $fma:ident $xor:ident $sum:ident $swap:ident $pairs:ident) => {
        #[derive(Clone, Copy)]
        pub(super) struct $name<S>(pub(super) S);

        impl<S: Registers> Lanes for $name<S> {
            type Vector = S::$vector;
            const WIDTH: usize = size_of::<S::$vector>() / size_of::<$real>();
            const REGISTERS: usize = S::COUNT;
            const NARROW: bool = S::NARROW;

            #[inline(always)]
            fn splat(self, value: f64) -> S::$vector {
                self.0.$splat(value as $real)
            }
            #[inline(always)]
            fn add(self, a: S::$vector, b: S::$vector) -> S::$vector {
                self.0.$add(a, b)
            }
            #[inline(always)]
            fn mul(self, a: S::$vector, b: S::$vector) -> S::$vector {
                self.0.$mul(a, b)
            }
            #[inline(always)]
            fn fma(self, a: S::$vector, b: S::$vector, c: S::$vector) -> S::$vector {
                if S::FUSED { self.0.$fma(a, b, c) } else { self.0.$add(self.0.$mul(a, b), c) }
            }
            #[inline(always)]
            fn swap_parts(self, a: S::$vector) -> S::$vector {
                cast(self.0.$swap(cast(a)))
            }
            #[inline(always)]
            fn negate_real_parts(self, a: S::$vector) -> S::$vector {
                self.0.$xor(a, cast(self.0.$pairs(<$complex>::new(-0.0, 0.0))))
            }
            #[inline(always)]
            fn sum(self, a: S::$vector) -> f64 {
                self.0.$sum(a).into()
            }
        }
    };
}
lanes!(Doubles, f64, Complex64, f64s:
    splat_f64s add_f64s mul_f64s mul_add_f64s xor_f64s reduce_sum_f64s swap_re_im_c64s splat_c64s);
lanes!(Singles, f32, Complex32, f32s:
    splat_f32s add_f32s mul_f32s mul_add_f32s xor_f32s reduce_sum_f32s swap_re_im_c32s splat_c32s);

/// A vector of two `f32` values, which is narrower than any vector register.
#[derive(Clone, Copy)]
pub(super) struct Pair;

impl Lanes for Pair {
    type Vector = [f32; 2];
    const WIDTH: usize = 2;
    const REGISTERS: usize = 16;
    const NARROW: bool = true;

    #[inline(always)]
    fn splat(self, value: f64) -> [f32; 2] {
        [value as f32; 2]
    }
    #[inline(always)]
    fn add(self, a: [f32; 2], b: [f32; 2]) -> [f32; 2] {
        [a[0] + b[0], a[1] + b[1]]
    }
    #[inline(always)]
    fn mul(self, a: [f32; 2], b: [f32; 2]) -> [f32; 2] {
        [a[0] * b[0], a[1] * b[1]]
    }
    #[inline(always)]
    fn fma(self, a: [f32; 2], b: [f32; 2], c: [f32; 2]) -> [f32; 2] {
        self.add(self.mul(a, b), c)
    }
    #[inline(always)]
    fn swap_parts(self, [re, im]: [f32; 2]) -> [f32; 2] {
        [im, re]
    }
    #[inline(always)]
    fn negate_real_parts(self, [re, im]: [f32; 2]) -> [f32; 2] {
        [-re, im]
    }
    #[inline(always)]
    fn sum(self, [a, b]: [f32; 2]) -> f64 {
        (a + b).into()
    }
}

/// The number of values of type `T` in one vector of the same precision.
#[inline(always)]
pub fn values_in<L: Lanes, T: Scalar>() -> usize {
    assert_eq!(size_of::<L::Vector>(), L::WIDTH * size_of::<T::Part>());
    L::WIDTH / T::PARTS
}

/// xᴴy.
#[inline(always)]
pub fn dot<L: Lanes, T: Scalar>(lanes: L, x: &[T], y: &[T]) -> T {
    let count = values_in::<L, T>();
    let y = &y[..x.len()];
    // Two sums of each kind hide the latency of the additions.
    let (mut sums, mut at) = ([[lanes.zero(); 2]; 2], 0);
    while at + count <= x.len() {
        for [re, im] in &mut sums {
            if at + count <= x.len() {
                // SAFETY: both slices have a whole vector left at this index.
                let (x, y) =
                    unsafe { (lanes.load(x.as_ptr().add(at)), lanes.load(y.as_ptr().add(at))) };
                *re = lanes.fma(x, y, *re);
                if T::COMPLEX {
                    *im = lanes.fma(x, lanes.swap_parts(y), *im);
                }
                at += count;
            }
        }
    }
    let (re, im) = (lanes.add(sums[0][0], sums[1][0]), lanes.add(sums[0][1], sums[1][1]));
    let im = if T::COMPLEX { -lanes.sum(lanes.negate_real_parts(im)) } else { 0.0 };
    let sum = T::from_complex(Complex64::new(lanes.sum(re), im));
    x[at..].iter().zip(&y[at..]).fold(sum, |sum, (&x, &y)| sum + x.conjugate() * y)
}

/// y ← y − factor·x.
#[inline(always)]
pub fn subtract_multiple<L: Lanes, T: Scalar>(lanes: L, factor: T, x: &[T], y: &mut [T]) {
    let count = values_in::<L, T>();
    let (mut y, x) = (y[..x.len()].chunks_exact_mut(count), x.chunks_exact(count));
    let rest = x.remainder();
    for (x, y) in x.zip(&mut y) {
        // SAFETY: a chunk is one vector.
        unsafe {
            let sum = lanes.scaled_add(-factor, lanes.load(x.as_ptr()), lanes.load(y.as_ptr()));
            lanes.store(y.as_mut_ptr(), sum);
        }
    }
    rest.iter().zip(y.into_remainder()).for_each(|(&x, y)| *y -= factor * x);
}
