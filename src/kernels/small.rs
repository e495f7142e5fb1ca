//! Products of the small matrices of which every rank has a full copy.
//!
//! Each rank makes its decisions from its own copies, so the copies must be bitwise identical on all ranks. Where the
//! ranks' processors differ, this work therefore runs in portable code.

use super::gram::{add_products, as_matrix};
use super::lanes::{Lanes, dot, subtract_multiple, values_in};
use super::mat::{AsMatRef, Mat, MatRef};
use super::rounding::Rounding;
use super::simd::{Isa, Kernel};
use super::view::Columns;
use crate::scalar::{Field, Scalar};

/// Runs a kernel on small matrices.
#[inline]
pub fn run_small<K: Kernel>(kernel: K) -> K::Output {
    small_isa().run(kernel)
}

fn small_isa() -> Isa {
    if Rounding::is_portable() { Isa::Portable } else { Isa::chosen() }
}

/// The instruction set and architecture, which determine how this process rounds in operations on small matrices.
pub fn processor_kind() -> impl std::hash::Hash {
    (Isa::chosen().name(), std::env::consts::ARCH)
}

/// a·b. The rounding of each column does not depend on the other columns of b.
pub fn times<T: Scalar>(a: impl AsMatRef<T>, b: impl AsMatRef<T>) -> Mat<T> {
    run_small(Product(a.as_mat_ref(), b.as_mat_ref()))
}

/// aᴴ·b.
pub fn adjoint_times<T: Scalar>(a: impl AsMatRef<T>, b: impl AsMatRef<T>) -> Mat<T> {
    let (a, b) = (a.as_mat_ref(), b.as_mat_ref());
    // Register tiles are worth their setup cost only for a few dozen inner products or more.
    if a.ncols() < 8 || b.ncols() < 2 || a.nrows() < 32 {
        return run_small(InnerProducts(a, b));
    }
    let mut sums = vec![T::Double::ZERO; a.ncols() * b.ncols()];
    add_products(small_isa(), Columns::of(a), Columns::of(b), &mut sums);
    as_matrix(&sums, a.ncols(), b.ncols())
}

struct Product<'a, T>(MatRef<'a, T>, MatRef<'a, T>);

impl<T: Scalar> Kernel for Product<'_, T> {
    type Output = Mat<T>;

    #[inline(always)]
    fn run<L: Lanes>(self, lanes: L) -> Mat<T> {
        const WIDTH: usize = 4;
        let (Self(a, b), height) = (&self, TILE_VECTORS * values_in::<L, T>());
        assert_eq!(a.ncols(), b.nrows());
        let mut product = Mat::zeros(a.nrows(), b.ncols());
        if a.nrows() < height {
            for (j, k) in (0..b.ncols()).flat_map(|j| (0..b.nrows()).map(move |k| (j, k))) {
                subtract_multiple(lanes, -b[(k, j)], a.col(k), product.col_mut(j));
            }
            return product;
        }
        // The last tile in each direction overlaps the one before it, and writes the same values again.
        let starts =
            |all: usize, step: usize| (0..all).step_by(step).map(move |at| at.min(all - step));
        for row in starts(a.nrows(), height) {
            if b.ncols() < WIDTH {
                for first in 0..b.ncols() {
                    self.tile::<L, 1>(lanes, (row, first), &mut product);
                }
            } else {
                for first in starts(b.ncols(), WIDTH) {
                    self.tile::<L, WIDTH>(lanes, (row, first), &mut product);
                }
            }
        }
        product
    }
}

/// The height of a tile of a product, in vectors.
const TILE_VECTORS: usize = 2;

impl<T: Scalar> Product<'_, T> {
    /// Computes the tile of the product that starts at this row and column.
    #[inline(always)]
    fn tile<L: Lanes, const WIDTH: usize>(
        &self,
        lanes: L,
        (row, first): (usize, usize),
        product: &mut Mat<T>,
    ) {
        let (Self(a, b), count) = (self, values_in::<L, T>());
        let rows = row..row + TILE_VECTORS * count;
        let weights: [_; WIDTH] = std::array::from_fn(|j| &b.col(first + j)[..a.ncols()]);
        let mut sums = [[lanes.zero(); TILE_VECTORS]; WIDTH];
        for k in 0..a.ncols() {
            let entries = &a.col(k)[rows.clone()];
            for vector in 0..TILE_VECTORS {
                let x = lanes.read(&entries[vector * count..]);
                for (sums, weights) in sums.iter_mut().zip(weights) {
                    sums[vector] = lanes.scaled_add(weights[k], x, sums[vector]);
                }
            }
        }
        for (j, sums) in sums.iter().enumerate() {
            product.col_mut(first + j)[rows.clone()].copy_from_slice(bytemuck::cast_slice(sums));
        }
    }
}

struct InnerProducts<'a, T>(MatRef<'a, T>, MatRef<'a, T>);

impl<T: Scalar> Kernel for InnerProducts<'_, T> {
    type Output = Mat<T>;

    #[inline(always)]
    fn run<L: Lanes>(self, lanes: L) -> Mat<T> {
        let Self(a, b) = self;
        assert_eq!(a.nrows(), b.nrows());
        let mut products = Mat::zeros(a.ncols(), b.ncols());
        for j in 0..b.ncols() {
            let right = b.col(j);
            for (i, product) in products.col_mut(j).iter_mut().enumerate() {
                *product = dot(lanes, a.col(i), right);
            }
        }
        products
    }
}
