//! The instruction set, chosen at run time.

use super::environment::FlushToZero;
use super::lanes::{Doubles, LINE_BYTES, Lanes, Pair, Registers, Singles};
use crate::scalar::{Precision, Scalar};
use pulp::Simd;
use std::marker::PhantomData;
use std::sync::OnceLock;

/// A loop written once for every instruction set.
pub trait Kernel {
    /// What the loop returns.
    type Output;
    /// Runs the loop. This method and everything that it calls must be `#[inline(always)]`, so that they are compiled
    /// for the instruction set. Put setup code in separate functions, which all instruction sets then share. Write a
    /// condition on `L` as `if const { … }`, because only then is the other branch left out of the build.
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
    /// The instruction sets that this processor supports, narrowest first.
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

    /// The instruction set that `UKRYLOV_SIMD` names if the processor supports it, and otherwise the widest one.
    pub fn chosen() -> Self {
        static CHOSEN: OnceLock<Isa> = OnceLock::new();
        *CHOSEN.get_or_init(|| {
            let cap = std::env::var("UKRYLOV_SIMD").unwrap_or_default();
            let available = Self::available();
            let named = available.iter().find(|isa| cap.eq_ignore_ascii_case(isa.name()));
            *named.or(available.last()).unwrap_or(&Self::Portable)
        })
    }

    /// The name of this instruction set in `UKRYLOV_SIMD`.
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

    /// Bytes in this set's widest vectors.
    pub(super) fn vector_bytes(self) -> usize {
        struct Bytes;
        impl Kernel for Bytes {
            type Output = usize;

            #[inline(always)]
            fn run<L: Lanes>(self, _: L) -> usize {
                size_of::<L::Vector>()
            }
        }
        self.run(Bytes)
    }

    /// Runs a kernel on this set's widest vectors of doubles.
    #[inline]
    pub fn run<K: Kernel>(self, kernel: K) -> K::Output {
        self.run_in::<f64, K>(kernel)
    }

    /// Runs a kernel on this set's widest vectors in the precision of `T`.
    #[inline]
    pub(super) fn run_in<T: Scalar, K: Kernel>(self, kernel: K) -> K::Output {
        match self {
            Self::Portable => Bound::<T, _, _>::new(kernel, pulp::Scalar128b).run(),
            #[cfg(target_arch = "x86_64")]
            Self::Avx2(set) => Simd::vectorize(set, Bound::<T, _, _>::new(kernel, set)),
            #[cfg(target_arch = "x86_64")]
            Self::Avx512(set) => Simd::vectorize(set, Bound::<T, _, _>::new(kernel, set)),
            #[cfg(test)]
            Self::Emulated512 => Bound::<T, _, _>::new(kernel, pulp::Scalar512b).run(),
        }
    }

    /// Like [`Self::run_in`], but on vectors of at most `width` real numbers.
    #[inline]
    pub(super) fn run_narrow<T: Scalar, K: Kernel>(self, width: usize, kernel: K) -> K::Output {
        let bytes = width * size_of::<T::Part>();
        if const { !T::COMPLEX } && width == 1 {
            return Bound::<T, _, _>::new(kernel, pulp::Scalar).run();
        }
        if const { matches!(T::PRECISION, Precision::Single) } && width == 2 {
            let _flushing = FlushToZero::new();
            return kernel.run(Pair);
        }
        match self {
            #[cfg(target_arch = "x86_64")]
            Self::Avx512(set) if bytes < 64 => Self::Avx2(*set).run_narrow::<T, K>(width, kernel),
            #[cfg(target_arch = "x86_64")]
            Self::Avx2(set) if bytes < 32 => {
                Simd::vectorize(set, Bound::<T, _, _>::new(kernel, pulp::x86::V3_128b(set)))
            }
            #[cfg(test)]
            Self::Emulated512 if bytes < 64 => Self::Portable.run_in::<T, K>(kernel),
            _ => self.run_in::<T, K>(kernel),
        }
    }
}

/// Carries a kernel, its registers and its precision through pulp's dispatch.
struct Bound<T, K, S>(K, S, PhantomData<T>);

impl<T: Scalar, K: Kernel, S: Registers> Bound<T, K, S> {
    #[inline(always)]
    fn new(kernel: K, registers: S) -> Self {
        Self(kernel, registers, PhantomData)
    }

    #[inline(always)]
    fn run(self) -> K::Output {
        if const { matches!(T::PRECISION, Precision::Single) } {
            let _flushing = FlushToZero::new();
            self.0.run(Singles(self.1))
        } else {
            self.0.run(Doubles(self.1))
        }
    }
}

impl<T: Scalar, K: Kernel, S: Registers> pulp::WithSimd for Bound<T, K, S> {
    type Output = K::Output;

    #[inline(always)]
    fn with_simd<Any: Simd>(self, _: Any) -> K::Output {
        self.run()
    }
}

/// Prefetches the cache line at `address`, which need not be valid.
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

/// Prefetches a cache line that is not needed soon, so it is kept out of the L1 cache.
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

/// Prefetches `count` values starting at `start`. The addresses need not be valid.
#[inline(always)]
pub(super) fn prefetch_run<P>(start: *const P, count: usize) {
    (0..count * size_of::<P>())
        .step_by(LINE_BYTES)
        .for_each(|at| prefetch(start.wrapping_byte_add(at)));
}

/// Like [`prefetch_run`], for values that are not needed soon.
#[inline(always)]
pub(super) fn prefetch_far_run<P>(start: *const P, count: usize) {
    (0..count * size_of::<P>())
        .step_by(LINE_BYTES)
        .for_each(|at| prefetch_far(start.wrapping_byte_add(at)));
}

/// Prefetches a part of the basis that will be read about one panel later.
#[inline(always)]
pub(super) fn prefetch_stream<L: Lanes, P>(start: *const P, count: usize) {
    if L::LONG_STREAMS { prefetch_far_run(start, count) } else { prefetch_run(start, count) }
}
