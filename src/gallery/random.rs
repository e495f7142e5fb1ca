//! Random numbers that any language can reproduce.

use crate::scalar::Scalar;
use crate::sparse::Csr;

/// Output `i` = 1, 2, … of the SplitMix64 generator, as a number in [0, 1).
pub fn uniform(seed: u64, i: u64) -> f64 {
    let mut z = seed.wrapping_add(i.wrapping_mul(0x9e37_79b9_7f4a_7c15));
    z = (z ^ (z >> 30)).wrapping_mul(0xbf58_476d_1ce4_e5b9);
    z = (z ^ (z >> 27)).wrapping_mul(0x94d0_49bb_1331_11eb);
    ((z ^ (z >> 31)) >> 11) as f64 / (1u64 << 53) as f64
}

/// A column-major block of successive [`uniform`] numbers.
pub fn random_block(seed: u64, rows: usize, columns: usize) -> Vec<f64> {
    let count = (rows * columns) as u64;
    (1..=count).map(|i| uniform(seed, i)).collect()
}

/// The matrix with size·([`uniform`] − centre) added to each stored entry in turn.
pub fn perturb<T: Scalar>(matrix: &Csr<T>, size: f64, seed: u64, centre: f64) -> Csr<T> {
    let mut perturbed = matrix.clone();
    for (i, value) in (1..).zip(perturbed.data_mut()) {
        *value += T::from_real(size * (uniform(seed, i) - centre));
    }
    perturbed
}
