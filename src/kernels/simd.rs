//! The instruction set, chosen at run time, and the few vector operations that the kernels use.

use crate::scalar::Scalar;
use bytemuck::{Zeroable, cast, cast_slice, cast_slice_mut};
use num_complex::Complex64;
use pulp::Simd;
use std::sync::OnceLock;

/// Doubles in a cache line.
pub(super) const LINE: usize = 8;

/// Vectors of doubles in one instruction set. A complex number takes two neighbouring lanes.
pub trait Lanes: Simd {
    /// Doubles in a vector.
    const WIDTH: usize = size_of::<Self::f64s>() / size_of::<f64>();
    /// Vector registers.
    const REGISTERS: usize = Self::REGISTER_COUNT;
    /// Whether the basis is best read in long runs, fetched only as far as the second-level cache.
    /// Cores with AVX-512 have the larger one, and on a Zen 4 this is half as fast again.
    const LONG_STREAMS: bool = Self::WIDTH == LINE;
    /// Whether the hardware fuses multiply and add; emulating that would be very slow.
    const FUSED: bool = true;

    /// All lanes zero.
    #[inline(always)]
    fn zero(self) -> Self::f64s {
        Zeroable::zeroed()
    }

    /// a·b + c.
    #[inline(always)]
    fn fma(self, a: Self::f64s, b: Self::f64s, c: Self::f64s) -> Self::f64s {
        if Self::FUSED { self.mul_add_f64s(a, b, c) } else { self.add_f64s(self.mul_f64s(a, b), c) }
    }

    /// Each complex number with its real and imaginary part exchanged.
    #[inline(always)]
    fn swap_parts(self, a: Self::f64s) -> Self::f64s {
        cast(self.swap_re_im_c64s(cast(a)))
    }

    /// Each complex number with the sign of its real part changed.
    #[inline(always)]
    fn negate_real_parts(self, a: Self::f64s) -> Self::f64s {
        self.xor_f64s(a, cast(self.splat_c64s(Complex64::new(-0.0, 0.0))))
    }

    /// Each complex number times the imaginary unit.
    #[inline(always)]
    fn times_i(self, a: Self::f64s) -> Self::f64s {
        self.negate_real_parts(self.swap_parts(a))
    }

    /// factor·a + c.
    #[inline(always)]
    fn scaled_add<T: Scalar>(self, factor: T, a: Self::f64s, c: Self::f64s) -> Self::f64s {
        let sum = self.fma(self.splat_f64s(factor.re()), a, c);
        if T::COMPLEX { self.fma(self.splat_f64s(factor.im()), self.times_i(a), sum) } else { sum }
    }

    /// Adds up partial sums [a, b], each of which stands for a + ib, or for a alone if `T` is real.
    #[inline(always)]
    fn total<'a, T: Scalar>(
        self,
        mut sums: impl Iterator<Item = &'a [Self::f64s; 2]>,
    ) -> Self::f64s {
        let [mut re, mut im] = *sums.next().unwrap_or(&[self.zero(); 2]);
        for &[more_re, more_im] in sums {
            (re, im) = (self.add_f64s(re, more_re), self.add_f64s(im, more_im));
        }
        if T::COMPLEX { self.add_f64s(re, self.times_i(im)) } else { re }
    }

    /// # Safety
    /// `from` must be readable for `WIDTH` doubles.
    #[inline(always)]
    unsafe fn load(self, from: *const f64) -> Self::f64s {
        // SAFETY: the caller's promise; no alignment is assumed.
        unsafe { from.cast::<Self::f64s>().read_unaligned() }
    }

    /// # Safety
    /// `to` must be writable for `WIDTH` doubles.
    #[inline(always)]
    unsafe fn store(self, to: *mut f64, value: Self::f64s) {
        // SAFETY: the caller's promise; no alignment is assumed.
        unsafe { to.cast::<Self::f64s>().write_unaligned(value) }
    }
}

impl Lanes for pulp::Scalar {
    const FUSED: bool = cfg!(target_arch = "aarch64");
}
impl Lanes for pulp::Scalar128b {
    const FUSED: bool = cfg!(target_arch = "aarch64");
}
#[cfg(test)]
impl Lanes for pulp::Scalar512b {
    const REGISTERS: usize = 32;
    const FUSED: bool = false;
}
#[cfg(target_arch = "x86_64")]
impl Lanes for pulp::x86::V3_128b {}
#[cfg(target_arch = "x86_64")]
impl Lanes for pulp::x86::V3 {}
#[cfg(target_arch = "x86_64")]
impl Lanes for pulp::x86::V4 {}

/// A loop written once for every instruction set.
pub trait Kernel {
    /// What the loop returns.
    type Output;
    /// Must be `#[inline(always)]`, as must all it calls, to be compiled for the instruction set.
    fn run<L: Lanes>(self, lanes: L) -> Self::Output;
}

/// An instruction set that this processor has.
#[derive(Clone, Copy, Debug)]
pub enum Isa {
    /// Pairs of doubles, left to the compiler.
    Portable,
    /// AVX2 with FMA.
    #[cfg(target_arch = "x86_64")]
    Avx2(pulp::x86::V3),
    /// AVX-512.
    #[cfg(target_arch = "x86_64")]
    Avx512(pulp::x86::V4),
    /// The vectors and tiles of AVX-512 in plain code, so that every machine tests them.
    #[cfg(test)]
    Emulated512,
}

impl Isa {
    /// Every set that runs here, narrowest first.
    pub fn available() -> Vec<Self> {
        [
            Some(Self::Portable),
            #[cfg(target_arch = "x86_64")]
            pulp::x86::V3::try_new().map(Self::Avx2),
            #[cfg(target_arch = "x86_64")]
            pulp::x86::V4::try_new().map(Self::Avx512),
        ]
        .into_iter()
        .flatten()
        .collect()
    }

    /// The set that `UKRYLOV_SIMD` names if it runs here, else the widest.
    pub fn chosen() -> Self {
        static CHOSEN: OnceLock<Isa> = OnceLock::new();
        *CHOSEN.get_or_init(|| {
            let cap = std::env::var("UKRYLOV_SIMD").unwrap_or_default();
            let available = Self::available();
            let named = available.iter().find(|isa| cap.eq_ignore_ascii_case(isa.name()));
            *named.or(available.last()).unwrap_or(&Self::Portable)
        })
    }

    /// The name that `UKRYLOV_SIMD` knows it by.
    pub fn name(self) -> &'static str {
        match self {
            Self::Portable => "portable",
            #[cfg(target_arch = "x86_64")]
            Self::Avx2(_) => "avx2",
            #[cfg(target_arch = "x86_64")]
            Self::Avx512(_) => "avx512",
            #[cfg(test)]
            Self::Emulated512 => "emulated",
        }
    }

    /// Doubles in this set's widest vectors.
    pub(super) fn width(self) -> usize {
        struct Width;
        impl Kernel for Width {
            type Output = usize;

            #[inline(always)]
            fn run<L: Lanes>(self, _: L) -> usize {
                L::WIDTH
            }
        }
        self.run(Width)
    }

    /// Runs a kernel on this set's widest vectors.
    #[inline]
    pub fn run<K: Kernel>(self, kernel: K) -> K::Output {
        match self {
            Self::Portable => kernel.run(pulp::Scalar128b),
            #[cfg(target_arch = "x86_64")]
            Self::Avx2(lanes) => Simd::vectorize(lanes, Bound(kernel, lanes)),
            #[cfg(target_arch = "x86_64")]
            Self::Avx512(lanes) => Simd::vectorize(lanes, Bound(kernel, lanes)),
            #[cfg(test)]
            Self::Emulated512 => kernel.run(pulp::Scalar512b),
        }
    }

    /// Runs a kernel on vectors of at most `width` doubles.
    #[inline]
    pub(super) fn run_narrow<K: Kernel>(self, width: usize, kernel: K) -> K::Output {
        match self {
            _ if width == 1 => kernel.run(pulp::Scalar),
            #[cfg(target_arch = "x86_64")]
            Self::Avx512(lanes) if width < 8 => Self::Avx2(*lanes).run_narrow(width, kernel),
            #[cfg(target_arch = "x86_64")]
            Self::Avx2(lanes) if width < 4 => {
                Simd::vectorize(lanes, Bound(kernel, pulp::x86::V3_128b(lanes)))
            }
            #[cfg(test)]
            Self::Emulated512 if width < 8 => Self::Portable.run(kernel),
            _ => self.run(kernel),
        }
    }
}

/// Carries a kernel and its lanes through pulp's dispatch.
#[cfg(target_arch = "x86_64")]
struct Bound<K, L>(K, L);

#[cfg(target_arch = "x86_64")]
impl<K: Kernel, L: Lanes> pulp::WithSimd for Bound<K, L> {
    type Output = K::Output;

    #[inline(always)]
    fn with_simd<S: Simd>(self, _: S) -> K::Output {
        self.0.run(self.1)
    }
}

/// Asks for the cache line at `address`, which need not be valid.
#[inline(always)]
pub(super) fn prefetch<T>(address: *const T) {
    #[cfg(target_arch = "x86_64")]
    // SAFETY: a prefetch never faults, and every x86-64 has SSE.
    unsafe {
        std::arch::x86_64::_mm_prefetch::<{ std::arch::x86_64::_MM_HINT_T0 }>(address.cast());
    }
    #[cfg(not(target_arch = "x86_64"))]
    let _ = address;
}

/// The same for a line that is not needed soon.
#[inline(always)]
fn prefetch_far<T>(address: *const T) {
    #[cfg(target_arch = "x86_64")]
    // SAFETY: a prefetch never faults, and every x86-64 has SSE.
    unsafe {
        std::arch::x86_64::_mm_prefetch::<{ std::arch::x86_64::_MM_HINT_T2 }>(address.cast());
    }
    #[cfg(not(target_arch = "x86_64"))]
    let _ = address;
}

/// Asks for `doubles` values from `start` on, which need not be valid.
#[inline(always)]
pub(super) fn prefetch_run(start: *const f64, doubles: usize) {
    (0..doubles).step_by(LINE).for_each(|at| prefetch(start.wrapping_add(at)));
}

/// The same for values that are not needed soon.
#[inline(always)]
pub(super) fn prefetch_far_run(start: *const f64, doubles: usize) {
    (0..doubles).step_by(LINE).for_each(|at| prefetch_far(start.wrapping_add(at)));
}

/// The same for a part of the basis that is read a panel's time later.
#[inline(always)]
pub(super) fn prefetch_stream<L: Lanes>(start: *const f64, doubles: usize) {
    if L::LONG_STREAMS { prefetch_far_run(start, doubles) } else { prefetch_run(start, doubles) }
}

/// xᴴy.
#[inline(always)]
pub fn dot<L: Lanes, T: Scalar>(lanes: L, x: &[T], y: &[T]) -> T {
    let (x_vectors, x_rest) = L::as_simd_f64s(cast_slice(x));
    let (y_vectors, y_rest) = L::as_simd_f64s(cast_slice(&y[..x.len()]));
    let (mut re, mut im) = (lanes.zero(), lanes.zero());
    for (&x, &y) in x_vectors.iter().zip(y_vectors) {
        re = lanes.fma(x, y, re);
        if T::COMPLEX {
            im = lanes.fma(lanes.times_i(x), y, im);
        }
    }
    let sum = T::from_complex(Complex64::new(lanes.reduce_sum_f64s(re), lanes.reduce_sum_f64s(im)));
    let rest = cast_slice::<f64, T>(x_rest).iter().zip(cast_slice::<f64, T>(y_rest));
    rest.fold(sum, |sum, (&x, &y)| sum + x.conjugate() * y)
}

/// y ← y − factor·x.
#[inline(always)]
pub fn subtract_multiple<L: Lanes, T: Scalar>(lanes: L, factor: T, x: &[T], y: &mut [T]) {
    let (x_vectors, x_rest) = L::as_simd_f64s(cast_slice(x));
    let (y_vectors, y_rest) = L::as_mut_simd_f64s(cast_slice_mut(&mut y[..x.len()]));
    for (&x, y) in x_vectors.iter().zip(y_vectors) {
        *y = lanes.scaled_add(-factor, x, *y);
    }
    for (&x, y) in cast_slice::<f64, T>(x_rest).iter().zip(cast_slice_mut::<f64, T>(y_rest)) {
        *y -= factor * x;
    }
}
