//! Large allocations: lazily zeroed memory, huge pages, parallel initialisation, and a check of the available memory.

use super::team::Team;
use crate::error::{Error, Result, try_reserve, try_with_capacity};
use crate::reserve::checked;
use crate::scalar::Scalar;
use std::alloc::{Layout, alloc_zeroed};
use std::mem::MaybeUninit;
use std::slice::from_raw_parts_mut;

/// Allocates `length` zeros without touching their pages, so that unused columns never become resident. Returns `None`
/// if `length` is zero or the allocation fails.
pub(super) fn zeroed<T: Scalar>(length: usize) -> Option<Vec<T>> {
    let layout = Layout::array::<T>(length).ok().filter(|layout| layout.size() > 0)?;
    // SAFETY: the layout is not empty.
    let start = checked(|| unsafe { alloc_zeroed(layout) }).cast::<T>();
    // SAFETY: the global allocator gave this layout, and zero bits are a value of `T`.
    (!start.is_null()).then(|| unsafe { Vec::from_raw_parts(start, length, length) })
}

/// Appends runs of zeros with the given `lengths`, and calls `fill` with each run and its index. The threads share the
/// runs, and so also the cost of touching new pages. The capacity must already be reserved.
pub fn extend_in_parallel<T: Scalar>(
    team: &Team,
    values: &mut Vec<T>,
    lengths: impl ExactSizeIterator<Item = usize> + Send,
    fill: impl Fn(usize, &mut [T]) + Sync,
) -> Result<()> {
    let mut total = values.len();
    let mut spare = values.spare_capacity_mut();
    let runs = lengths.map(|length| {
        total += length;
        spare.split_off_mut(..length).expect("the capacity has been reserved")
    });
    team.for_each(runs.enumerate(), |(number, run)| {
        run.fill(MaybeUninit::new(T::ZERO));
        // SAFETY: the whole run has just been written.
        fill(number, unsafe { from_raw_parts_mut(run.as_mut_ptr().cast(), run.len()) });
    })?;
    // SAFETY: the runs are consecutive, and every one that was split off has been written.
    unsafe { values.set_len(total) };
    Ok(())
}

/// Appends a copy of `more`, or returns an error that names the `purpose`.
#[inline]
pub fn append<I: Copy>(items: &mut Vec<I>, more: &[I], purpose: &str) -> Result<()> {
    try_reserve(items, more.len(), purpose).map(|()| items.extend_from_slice(more))
}

/// Like [`append`], but uses the threads if there is much to copy.
pub fn append_in_parallel<T: Scalar>(
    team: &Team,
    values: &mut Vec<T>,
    more: &[T],
    purpose: &str,
) -> Result<()> {
    const RUN: usize = 1 << 15;
    if more.len() < 2 * RUN || team.size() == 1 {
        return append(values, more, purpose);
    }
    try_reserve(values, more.len(), purpose)?;
    let copy =
        |number: usize, run: &mut [T]| run.copy_from_slice(&more[number * RUN..][..run.len()]);
    extend_in_parallel(team, values, more.chunks(RUN).map(<[T]>::len), copy)
}

/// Asks for huge pages for the whole capacity. Small pages are slow to touch for the first time, and slow
/// down a pass over many columns at once.
pub fn advise_huge_pages<T>(values: &mut Vec<T>) {
    const PAGE_BYTES: usize = 4 << 10;
    const HUGE_PAGE_BYTES: usize = 2 << 20;
    let (start, bytes) = (values.as_mut_ptr().cast::<u8>(), values.capacity() * size_of::<T>());
    // Round out to whole pages. Partial advice would split the mapping, and `realloc` could not grow it in place.
    let before = start.addr() % PAGE_BYTES;
    if bytes >= 2 * HUGE_PAGE_BYTES {
        // SAFETY: this advice does not change the contents, and the kernel rejects an unsuitable range.
        #[cfg(target_os = "linux")]
        unsafe {
            libc::madvise(start.wrapping_sub(before).cast(), before + bytes, libc::MADV_HUGEPAGE)
        };
    }
}

/// The machine's physical memory in bytes, or infinity if it is unknown.
pub fn installed_bytes() -> f64 {
    // SAFETY: these calls only read a setting.
    let [pages, size] =
        [libc::_SC_PHYS_PAGES, libc::_SC_PAGESIZE].map(|it| unsafe { libc::sysconf(it) });
    if pages > 0 { pages as f64 * size as f64 } else { f64::INFINITY }
}

/// Fails unless this many bytes can be allocated at once. Work that allocates them gradually would otherwise fail late,
/// or be killed by a system that overcommits memory.
pub fn check_available(bytes: f64, purpose: &str) -> Result<()> {
    let installed = installed_bytes();
    if bytes > installed {
        return Err(Error::OutOfMemory(format!(
            "this machine has only {installed:.0} bytes of memory"
        )));
    }
    try_with_capacity::<u8>(bytes as usize, purpose)
        .map(|buffer| drop(std::hint::black_box(buffer)))
}
