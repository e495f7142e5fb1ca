//! A thread's floating-point environment: rounding, flushing to zero, traps and flags.

use std::ffi::c_int;

/// A buffer that is large enough for any platform's `fenv_t`.
#[derive(Clone, Copy)]
#[repr(C, align(16))]
pub struct FloatEnvironment([u8; 64]);

unsafe extern "C" {
    fn feholdexcept(saved: *mut FloatEnvironment) -> c_int;
    fn fesetenv(saved: *const FloatEnvironment) -> c_int;
    safe fn fesetround(mode: c_int) -> c_int;
}

const FE_TONEAREST: c_int = 0;

impl FloatEnvironment {
    /// Returns this thread's environment, and replaces it by the one that Rust code assumes: no traps, no flags raised,
    /// rounding to nearest and gradual underflow.
    pub fn save_and_reset() -> Option<Self> {
        let mut saved = Self([0; 64]);
        // SAFETY: the buffer holds a `fenv_t`.
        (unsafe { feholdexcept(&mut saved) } == 0).then(|| {
            fesetround(FE_TONEAREST);
            set_flushing(0);
            saved
        })
    }

    /// Makes this the environment of the calling thread.
    pub fn install(&self) {
        // SAFETY: `feholdexcept` wrote this value.
        unsafe { fesetenv(self) };
    }
}

/// Flushes subnormal numbers to zero until it is dropped. The solution for a point source decays through the subnormal
/// range of single precision, where many processors are a hundred times slower.
///
/// Rust's rules do not allow this mode, because the compiler may evaluate an operation at compile time, or move it
/// across the change, and so get a subnormal number where the hardware gives zero. It is therefore confined to the
/// single-precision kernels that `simd.rs` runs. Those kernels are plain arithmetic, in which no value of a vector
/// decides an address or a length, so either result is harmless. Every solution is checked outside this mode.
pub(super) struct FlushToZero(u64);

impl FlushToZero {
    #[inline(always)]
    pub(super) fn new() -> Self {
        Self(set_flushing(u64::MAX))
    }
}

impl Drop for FlushToZero {
    #[inline(always)]
    fn drop(&mut self) {
        set_flushing(self.0);
    }
}

/// Copies the flush-to-zero bits of `bits` into the control register, and returns the register's previous value. A host
/// that is built with `-ffast-math` sets these bits for the whole process.
fn set_flushing(bits: u64) -> u64 {
    // SAFETY: only the flush-to-zero bits change, and they affect only subnormal numbers.
    #[cfg(target_arch = "x86_64")]
    unsafe {
        let mut control = 0u32;
        std::arch::asm!("stmxcsr [{0}]", in(reg) &raw mut control);
        let changed = control & !0x8040 | bits as u32 & 0x8040;
        std::arch::asm!("ldmxcsr [{0}]", in(reg) &raw const changed);
        control.into()
    }
    // SAFETY: as above.
    #[cfg(target_arch = "aarch64")]
    unsafe {
        let control: u64;
        std::arch::asm!("mrs {0}, fpcr", out(reg) control);
        std::arch::asm!("msr fpcr, {0}", in(reg) control & !0x100_0000 | bits & 0x100_0000);
        control
    }
    #[cfg(not(any(target_arch = "x86_64", target_arch = "aarch64")))]
    bits
}
