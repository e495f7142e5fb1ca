//! Claims on the reserve.

use super::pool::{Segment, can_map, free_static_bytes};
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;

/// The part of the static reserve that no claim may take. It is kept for messages, callbacks and file buffers.
const UNCLAIMED_BYTES: usize = 1 << 20;

/// The safety factor on a claim. A claim is only an estimate, and a heap wastes some space between its blocks.
const MARGIN: u128 = 2;

/// The bytes of the static reserve that are claimed.
static CLAIMED: AtomicUsize = AtomicUsize::new(0);

/// Memory that is set aside until this value is dropped. It takes only address space until some of it is used.
#[derive(Default)]
pub struct Claim {
    bytes: usize,
    /// A segment for this claim, unless the static reserve had enough room.
    segment: Option<Segment>,
}

impl Claim {
    /// Returns `None` if the system refuses the memory.
    pub fn new(bytes: u128) -> Option<Self> {
        let bytes = usize::try_from(bytes.checked_mul(MARGIN)?).ok()?;
        if !cfg!(c_library) {
            return can_map(bytes.checked_add(UNCLAIMED_BYTES)?).then(Self::default);
        }
        let available = free_static_bytes().saturating_sub(UNCLAIMED_BYTES);
        let take = |claimed: usize| claimed.checked_add(bytes).filter(|&total| total <= available);
        let fits_static = CLAIMED.fetch_update(Relaxed, Relaxed, take).is_ok();
        Some(Self { bytes, segment: if fits_static { None } else { Some(Segment::map(bytes)?) } })
    }
}

impl Drop for Claim {
    fn drop(&mut self) {
        if self.segment.is_none() {
            CLAIMED.fetch_sub(self.bytes, Relaxed);
        }
    }
}
