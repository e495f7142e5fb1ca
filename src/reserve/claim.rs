//! Claims on the reserve, and allocations that need none.

use super::pool::{STANDING_BYTES, Segment, can_map};
use std::cell::Cell;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;

/// The part of the standing reserve that no claim may take. It serves messages, handles and the buffers of files.
const UNCLAIMED_BYTES: usize = 1 << 20;

/// A claim is an estimate, and a heap loses some room between its blocks.
const MARGIN: u128 = 2;

/// The bytes of the standing reserve that are claimed.
static CLAIMED: AtomicUsize = AtomicUsize::new(0);

thread_local! {
    static IS_CHECKED: Cell<bool> = const { Cell::new(false) };
}

/// Runs an allocation whose failure the caller handles, so that it leaves the reserve to those that need it.
#[inline]
pub fn checked<R>(allocate: impl FnOnce() -> R) -> R {
    IS_CHECKED.set(true);
    let result = allocate();
    IS_CHECKED.set(false);
    result
}

#[cfg(any(c_library, test))]
pub(super) fn is_checked() -> bool {
    IS_CHECKED.get()
}

/// Memory that is set aside while this lives. It is address space only, until some of it is lent.
#[derive(Default)]
pub struct Claim {
    bytes: usize,
    /// Memory of its own, unless the standing reserve had room.
    segment: Option<Segment>,
}

impl Claim {
    /// Returns nothing if the system refuses the memory.
    pub fn new(bytes: u128) -> Option<Self> {
        let bytes = usize::try_from(bytes.checked_mul(MARGIN)?).ok()?;
        if !cfg!(c_library) {
            return can_map(bytes.checked_add(UNCLAIMED_BYTES)?).then(Self::default);
        }
        let room = STANDING_BYTES - UNCLAIMED_BYTES;
        let take = |claimed: usize| claimed.checked_add(bytes).filter(|&total| total <= room);
        let is_standing = CLAIMED.fetch_update(Relaxed, Relaxed, take).is_ok();
        Some(Self { bytes, segment: if is_standing { None } else { Some(Segment::map(bytes)?) } })
    }
}

impl Drop for Claim {
    fn drop(&mut self) {
        if self.segment.is_none() {
            CLAIMED.fetch_sub(self.bytes, Relaxed);
        }
    }
}
