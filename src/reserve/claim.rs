//! Claims on the reserve.

use super::pool::{Segment, can_map, standing_room};
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;

/// The part of the standing reserve that no claim may take. It serves messages, callbacks and the buffers of files.
const UNCLAIMED_BYTES: usize = 1 << 20;

/// A claim is an estimate, and a heap loses some room between its blocks.
const MARGIN: u128 = 2;

/// The bytes of the standing reserve that are claimed.
static CLAIMED: AtomicUsize = AtomicUsize::new(0);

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
        let room = standing_room().saturating_sub(UNCLAIMED_BYTES);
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
