//! A step of a recurrence, and the part of it that one thread computes.

use crate::kernels::lanes::Lanes;
use crate::scalar::Scalar;
use std::ops::Range;

/// One step of a recurrence on blocks: next = base_factor·base + product_factor·A·current.
#[derive(Clone, Copy, Debug)]
pub struct Step<T> {
    /// The coefficient of the base.
    pub base_factor: T,
    /// The coefficient of A·current.
    pub product_factor: T,
    /// Whether the base is the block before the current one, rather than the current one.
    pub from_previous: bool,
}

impl<T: Scalar> Step<T> {
    /// next = A·current.
    pub const PRODUCT: Self =
        Self { base_factor: T::ZERO, product_factor: T::ONE, from_previous: false };
}

/// Some rows of one step on packed blocks.
///
/// Both blocks have a packed row for each row of the matrix, and no other thread accesses `rows` of `next`.
pub struct StepChunk<T: Scalar> {
    pub step: Step<T>,
    pub rows: Range<usize>,
    /// Real numbers in a packed row.
    pub length: usize,
    pub current: *const T::Part,
    /// The next block, which holds the previous block on entry.
    pub next: *mut T::Part,
}

impl<T: Scalar> StepChunk<T> {
    #[inline(always)]
    fn base(&self) -> *const T::Part {
        if self.step.from_previous { self.next.cast_const() } else { self.current }
    }

    /// Combines `product` with the base, and stores the resulting vector at offset `at` of the next block.
    ///
    /// # Safety
    /// The vector must lie inside `rows`.
    #[inline(always)]
    pub unsafe fn finish_vector<L: Lanes>(&self, lanes: L, at: usize, product: L::Vector) {
        // SAFETY: the caller's promise.
        unsafe {
            let base = lanes.load(self.base().add(at));
            let base = lanes.scaled_add(self.step.base_factor, base, lanes.zero());
            lanes.store(
                self.next.add(at),
                lanes.scaled_add(self.step.product_factor, product, base),
            );
        }
    }

    /// Combines `product` with the base, and stores the result in one row of a single column.
    ///
    /// # Safety
    /// `row` must lie inside `rows`.
    #[inline(always)]
    pub unsafe fn finish_value(&self, row: usize, product: T) {
        // SAFETY: the caller's promise.
        unsafe {
            let base = self.step.base_factor * *self.base().cast::<T>().add(row);
            *self.next.cast::<T>().add(row) = base + self.step.product_factor * product;
        }
    }
}
