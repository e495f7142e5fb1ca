//! What faer calls of the `gemm` crate, on the kernels of `nano-gemm`.
//!
//! The tests use faer for their dense reference solutions, and the real crate is slow to compile. Programs that were
//! written against an earlier release name this folder in their own manifests, so it must stay at this path.

use nano_gemm::planless::{execute_c32, execute_c64, execute_f32, execute_f64};
use nano_gemm::{c32, c64};

/// How many threads to use.
pub enum Parallelism {
    /// The caller alone.
    None,
    /// faer asks for this many if a program has turned on its `rayon` feature. It still gets one.
    Rayon(usize),
}

/// The work from which threads would pay: none are ever used.
pub fn get_threading_threshold() -> usize {
    usize::MAX
}

type Product<T> = unsafe fn(
    usize,
    usize,
    usize,
    *mut T,
    isize,
    isize,
    *const T,
    isize,
    isize,
    *const T,
    isize,
    isize,
    T,
    T,
    bool,
    bool,
);

/// A type that matrices can be multiplied in.
pub trait Scalar: Copy + Default {
    /// The number one.
    const ONE: Self;
    /// Its kernel.
    const PRODUCT: Product<Self>;
}

impl Scalar for f32 {
    const ONE: Self = 1.0;
    const PRODUCT: Product<Self> = execute_f32;
}
impl Scalar for f64 {
    const ONE: Self = 1.0;
    const PRODUCT: Product<Self> = execute_f64;
}
impl Scalar for c32 {
    const ONE: Self = c32::new(1.0, 0.0);
    const PRODUCT: Product<Self> = execute_c32;
}
impl Scalar for c64 {
    const ONE: Self = c64::new(1.0, 0.0);
    const PRODUCT: Product<Self> = execute_c64;
}

/// dst ← alpha·dst + beta·lhs·rhs, for an m × k lhs and a k × n rhs. faer never conjugates dst.
///
/// # Safety
/// Each pointer must be valid for its matrix with these column and row strides.
#[expect(clippy::too_many_arguments, reason = "faer calls this signature")]
pub unsafe fn gemm<T: Scalar>(
    m: usize,
    n: usize,
    k: usize,
    dst: *mut T,
    dst_cs: isize,
    dst_rs: isize,
    read_dst: bool,
    lhs: *const T,
    lhs_cs: isize,
    lhs_rs: isize,
    rhs: *const T,
    rhs_cs: isize,
    rhs_rs: isize,
    alpha: T,
    beta: T,
    conj_dst: bool,
    conj_lhs: bool,
    conj_rhs: bool,
    _: Parallelism,
) {
    assert!(!conj_dst);
    let alpha = if read_dst { alpha } else { T::default() };
    // An empty sum must still scale dst.
    for (inner, terms) in tiles(k).chain((k == 0).then_some((0, 0))) {
        let alpha = if inner == 0 { alpha } else { T::ONE };
        for (row, rows) in tiles(m) {
            for (column, columns) in tiles(n) {
                let dst = dst.wrapping_offset(row * dst_rs + column * dst_cs);
                let lhs = lhs.wrapping_offset(row * lhs_rs + inner * lhs_cs);
                let rhs = rhs.wrapping_offset(inner * rhs_rs + column * rhs_cs);
                // SAFETY: the tiles lie within the matrices that the caller has promised.
                unsafe {
                    T::PRODUCT(
                        rows, columns, terms, dst, dst_rs, dst_cs, lhs, lhs_rs, lhs_cs, rhs,
                        rhs_rs, rhs_cs, alpha, beta, conj_lhs, conj_rhs,
                    )
                }
            }
        }
    }
}

/// The first index and the length of each tile. The kernels are fast only on matrices that fit in the cache.
fn tiles(length: usize) -> impl Iterator<Item = (isize, usize)> {
    const SIDE: usize = 64;
    (0..length).step_by(SIDE).map(move |first| (first as isize, SIDE.min(length - first)))
}
