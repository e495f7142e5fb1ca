//! The global allocator of ukrylov's C library. It uses the system allocator, and falls back on the reserve.

use super::checked::is_checked;
use super::pool::{Segment, is_lent, lend, take_back};
use std::alloc::{GlobalAlloc, Layout, System};

#[cfg_attr(c_library, global_allocator)]
static ALLOCATOR: WithReserve<System> = WithReserve(System);

struct WithReserve<A>(A);

/// Allocates from the reserve, unless the caller can handle a failure.
#[cold]
fn borrow(layout: Layout) -> *mut u8 {
    if is_checked() {
        return std::ptr::null_mut();
    }
    let block = lend(layout);
    if !block.is_null() {
        return block;
    }
    // A claim was too small. `mmap` may still succeed if the allocator failed only because of a limit of its own.
    let _segment = Segment::map(layout.size().saturating_mul(2).max(4 << 20));
    lend(layout)
}

// SAFETY: every block comes from the inner allocator or from the pool, and goes back to where it came from.
unsafe impl<A: GlobalAlloc> GlobalAlloc for WithReserve<A> {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        // SAFETY: the caller guarantees what the inner allocator requires.
        let block = unsafe { self.0.alloc(layout) };
        if block.is_null() { borrow(layout) } else { block }
    }

    unsafe fn alloc_zeroed(&self, layout: Layout) -> *mut u8 {
        // SAFETY: the caller guarantees what the inner allocator requires.
        let mut block = unsafe { self.0.alloc_zeroed(layout) };
        if block.is_null() {
            block = borrow(layout);
            if !block.is_null() {
                // SAFETY: the block has this size.
                unsafe { block.write_bytes(0, layout.size()) };
            }
        }
        block
    }

    unsafe fn dealloc(&self, block: *mut u8, layout: Layout) {
        // SAFETY: the caller guarantees what the inner allocator requires.
        unsafe {
            if is_lent(block) { take_back(block, layout) } else { self.0.dealloc(block, layout) }
        }
    }

    unsafe fn realloc(&self, block: *mut u8, layout: Layout, size: usize) -> *mut u8 {
        // SAFETY: the caller guarantees what the inner allocator requires, which also makes the new layout valid.
        unsafe {
            if !is_lent(block) {
                let resized = self.0.realloc(block, layout, size);
                if !resized.is_null() || is_checked() {
                    return resized;
                }
                if size <= layout.size() {
                    // Keeping the larger block is safe, because `free` does not need the size of a block.
                    return block;
                }
            }
            let moved = self.alloc(Layout::from_size_align_unchecked(size, layout.align()));
            if !moved.is_null() {
                moved.copy_from_nonoverlapping(block, size.min(layout.size()));
                self.dealloc(block, layout);
            }
            moved
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::reserve::checked;

    struct Exhausted;

    // SAFETY: it never returns memory.
    unsafe impl GlobalAlloc for Exhausted {
        unsafe fn alloc(&self, _: Layout) -> *mut u8 {
            std::ptr::null_mut()
        }

        unsafe fn dealloc(&self, _: *mut u8, _: Layout) {
            unreachable!("this allocator never returns a block");
        }
    }

    #[test]
    fn a_lent_block_outlives_its_claim_and_moves_back_to_the_system() {
        let (exhausted, layout) = (WithReserve(Exhausted), Layout::new::<[u64; 1 << 20]>());
        // SAFETY: each block is used within its layout, and freed once.
        unsafe {
            let segment = Segment::map(2 * layout.size()).unwrap();
            assert!(checked(|| exhausted.alloc(layout)).is_null());
            let block = exhausted.alloc(layout);
            block.write_bytes(7, layout.size());
            exhausted.dealloc(block, layout);

            let block = exhausted.alloc_zeroed(layout);
            drop(segment);
            assert!(is_lent(block) && *block.add(1000) == 0);
            *block.add(1000) = 42;
            let moved = ALLOCATOR.realloc(block, layout, 2000);
            assert!(!is_lent(moved) && *moved.add(1000) == 42);
            ALLOCATOR.dealloc(moved, Layout::new::<[u64; 250]>());
            assert!(!is_lent(block));
        }
    }
}
