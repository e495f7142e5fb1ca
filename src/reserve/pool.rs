//! The memory of the reserve: a static part in the library's image, and segments that are mapped for large claims.
//!
//! The allocator calls this code, so none of it may allocate.

#![cfg_attr(not(any(c_library, test)), allow(dead_code))]

use rlsf::Tlsf;
use std::alloc::Layout;
use std::ffi::c_void;
use std::ops::Range;
use std::ptr::{NonNull, null_mut};
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Mutex, MutexGuard, Once, PoisonError};

/// The size of the static part. It lets a small solve make its claims without a system call.
const STATIC_BYTES: usize = 16 << 20;

static mut STATIC_MEMORY: [u8; STATIC_BYTES] = [0; STATIC_BYTES];
static POOL: Mutex<Pool> = Mutex::new(Pool { static_heap: Heap::EMPTY, segments: None });
/// The bytes that are currently lent. While this is zero, freeing a block or making a small claim takes no lock.
static LENT_BYTES: AtomicUsize = AtomicUsize::new(0);

struct Pool {
    static_heap: Heap,
    /// A linked list of the segments, newest first.
    segments: Option<&'static mut Header>,
}

/// A heap with constant-time operations, which matters when each of a million shifts has its own small blocks.
struct Heap {
    free_lists: Tlsf<'static, u32, u16, 32, 16>,
    addresses: Range<usize>,
    lent_bytes: usize,
}

impl Heap {
    const EMPTY: Self = Self { free_lists: Tlsf::new(), addresses: 0..0, lent_bytes: 0 };

    /// # Safety
    /// Nothing else may use this memory while the heap does.
    unsafe fn fill(&mut self, start: *mut u8, bytes: usize) {
        self.addresses = start.addr()..start.addr() + bytes;
        // SAFETY: the caller's promise, which also implies that the pointer is not null.
        unsafe {
            let memory = NonNull::slice_from_raw_parts(NonNull::new_unchecked(start), bytes);
            self.free_lists.insert_free_block_ptr(memory);
        }
    }
}

/// The start of a segment.
struct Header {
    heap: Heap,
    mapped_bytes: usize,
    is_claimed: bool,
    next: Option<&'static mut Header>,
}

fn pool() -> MutexGuard<'static, Pool> {
    static WATCH_FORKS: Once = Once::new();
    // SAFETY: the handlers last as long as the library, and libc removes them when the library is unloaded.
    WATCH_FORKS.call_once(|| unsafe {
        libc::pthread_atfork(Some(before_fork), Some(after_fork), Some(after_fork));
    });
    POOL.lock().unwrap_or_else(PoisonError::into_inner)
}

/// A thread that forks takes the lock first. Otherwise the child could inherit a lock that is held by a thread that
/// does not exist in the child.
static mut HELD_FOR_FORK: Option<MutexGuard<'static, Pool>> = None;

extern "C" fn before_fork() {
    let guard = POOL.lock().unwrap_or_else(PoisonError::into_inner);
    // SAFETY: only the holder of the lock uses this variable.
    unsafe { (&raw mut HELD_FOR_FORK).write(Some(guard)) };
}

extern "C" fn after_fork() {
    // SAFETY: as above.
    drop(unsafe { (&raw mut HELD_FOR_FORK).replace(None) });
}

/// An upper bound on the heap space that a block takes, including its header and padding.
fn cost(layout: Layout) -> usize {
    layout.size() + layout.align() + rlsf::GRANULARITY
}

/// The bytes of the static part that are not lent. A solver keeps some small matrices after its call has ended.
pub fn free_static_bytes() -> usize {
    let lent = if LENT_BYTES.load(Relaxed) > 0 { pool().static_heap.lent_bytes } else { 0 };
    STATIC_BYTES.saturating_sub(lent)
}

impl Pool {
    /// All heaps. The static part comes last, since calls without a claim depend on it.
    fn heaps(&mut self) -> impl Iterator<Item = &mut Heap> {
        let mut rest = self.segments.as_deref_mut();
        let segments = std::iter::from_fn(move || {
            let header = rest.take()?;
            rest = header.next.as_deref_mut();
            Some(&mut header.heap)
        });
        segments.chain([&mut self.static_heap])
    }

    fn heap_of(&mut self, block: *mut u8) -> Option<&mut Heap> {
        self.heaps().find(|heap| heap.addresses.contains(&block.addr()))
    }

    /// Ends any claim on the segment at this address, and unmaps every segment that has neither a claim nor a lent
    /// block.
    fn release(&mut self, address: Option<usize>) {
        let mut link = &mut self.segments;
        while let Some(header) = link.take() {
            header.is_claimed &= address != Some((&raw const *header).addr());
            if header.is_claimed || header.heap.lent_bytes > 0 {
                link = &mut link.insert(header).next;
            } else {
                let bytes = header.mapped_bytes;
                *link = header.next.take();
                // SAFETY: this is the whole mapping, and nothing refers to it any more.
                unsafe { libc::munmap((&raw mut *header).cast(), bytes) };
            }
        }
    }
}

fn map(bytes: usize) -> Option<*mut c_void> {
    let (access, kind) = (
        libc::PROT_READ | libc::PROT_WRITE,
        libc::MAP_PRIVATE | libc::MAP_ANON | libc::MAP_NORESERVE,
    );
    // SAFETY: a new anonymous mapping touches no existing memory.
    Some(unsafe { libc::mmap(null_mut(), bytes, access, kind, -1, 0) })
        .filter(|&it| it != libc::MAP_FAILED)
}

/// Whether the system can currently map this many bytes.
pub fn can_map(bytes: usize) -> bool {
    // SAFETY: the mapping has just been made.
    map(bytes).is_some_and(|start| unsafe { libc::munmap(start, bytes) } == 0)
}

/// Keeps a segment in the pool. After this value is dropped, the segment stays until all its blocks have been freed.
pub struct Segment {
    address: usize,
}

impl Segment {
    /// Adds this many bytes to the pool, unless the system refuses them.
    pub fn map(bytes: usize) -> Option<Self> {
        let mapped_bytes = bytes.checked_add(size_of::<Header>())?;
        let header = map(mapped_bytes)?.cast::<Header>();
        let mut pool = pool();
        // SAFETY: the mapping is aligned and unused, and stays until `release` has taken it off the list.
        unsafe {
            let next = pool.segments.take();
            header.write(Header { heap: Heap::EMPTY, mapped_bytes, is_claimed: true, next });
            (*header).heap.fill(header.add(1).cast(), bytes);
            pool.segments = Some(&mut *header);
        }
        Some(Self { address: header.addr() })
    }
}

impl Drop for Segment {
    fn drop(&mut self) {
        pool().release(Some(self.address));
    }
}

/// Returns a block, or null if there is no room.
pub fn lend(layout: Layout) -> *mut u8 {
    let mut pool = pool();
    if pool.static_heap.addresses.is_empty() {
        // SAFETY: this happens once, and nothing else uses that memory.
        unsafe { pool.static_heap.fill((&raw mut STATIC_MEMORY).cast(), STATIC_BYTES) };
    }
    let block = pool.heaps().find_map(|heap| {
        heap.free_lists.allocate(layout).inspect(|_| heap.lent_bytes += cost(layout))
    });
    LENT_BYTES.fetch_add(block.map_or(0, |_| cost(layout)), Relaxed);
    block.map_or(null_mut(), NonNull::as_ptr)
}

/// Whether a live block has come from [`lend`].
#[inline]
pub fn is_lent(block: *mut u8) -> bool {
    LENT_BYTES.load(Relaxed) > 0 && pool().heap_of(block).is_some()
}

/// # Safety
/// The block must have been lent with this layout, and must not be used again.
pub unsafe fn take_back(block: *mut u8, layout: Layout) {
    let mut pool = pool();
    if let Some((heap, block)) = pool.heap_of(block).zip(NonNull::new(block)) {
        // SAFETY: the caller's promise.
        unsafe { heap.free_lists.deallocate(block, layout.align()) };
        heap.lent_bytes -= cost(layout);
        LENT_BYTES.fetch_sub(cost(layout), Relaxed);
    }
    pool.release(None);
}
