//! Where pages were last found in shared buffers.
//!
//! A query reads thousands of pages and spends well under a microsecond on each. Most of its time
//! would go to looking them up in the buffer table and to cache misses. A hint spares the lookup,
//! and lets the page be prefetched. A hint may be wrong, so the buffer manager checks it.
//!
//! Reads `BufferDesc` of storage/buf_internals.h, and relies on how `ReadRecentBuffer` in
//! storage/buffer/bufmgr.c pins a buffer and counts the hit.
//! Tested by `internals::scans_and_buffer_hits_are_counted`.

use std::cell::Cell;

use pgrx::pg_sys::{self, Buffer};

use crate::pg::catalog::relation::Relation;
use crate::pg::compat;

/// How many hints a backend keeps. They take 1 MB, which is touched only as it is used.
const SLOTS: usize = 1 << 18;

/// The hints for one relation. All relations share one table, in which they may collide.
#[derive(Clone, Copy)]
pub struct BufferHints {
    slots: &'static [Cell<Buffer>; SLOTS],
    relation: Relation,
    /// The slot of block zero.
    first: usize,
}

thread_local! {
    static ALL: &'static [Cell<Buffer>; SLOTS] =
        Cell::from_mut(vec![0; SLOTS].leak()).as_slice_of_cells().try_into().expect("it has that length");
}

impl BufferHints {
    pub fn new(relation: Relation) -> Self {
        let first = u32::from(relation.id()).wrapping_mul(0x9E37_79B9) as usize >> 14;
        Self { slots: ALL.with(|all| *all), relation, first }
    }

    fn slot(&self, block: u32) -> &Cell<Buffer> {
        &self.slots[(self.first + block as usize) % SLOTS]
    }

    /// Notes the buffer of a block of the main fork, unless it is a local one.
    ///
    /// # Safety
    /// It must be a buffer number that the buffer manager has returned.
    pub unsafe fn remember(&self, block: u32, buffer: Buffer) {
        self.slot(block).set(buffer.max(0));
    }

    /// The position of the hinted buffer among the shared ones.
    fn position(&self, block: u32) -> Option<usize> {
        (self.slot(block).get() as usize).checked_sub(1)
    }

    /// Pins a block, if it is still in the hinted buffer.
    ///
    /// This way of pinning does not raise a buffer's usage count, so it is taken only when that is
    /// at its maximum. Pages then age in the cache exactly as they would otherwise.
    pub fn pin(&self, block: u32) -> Option<Buffer> {
        let position = self.position(block)?;
        // SAFETY: a hint is the number of a shared buffer, whose state may be read unlocked.
        let state = unsafe {
            (&raw const (*pg_sys::BufferDescriptors.add(position)).bufferdesc.state.value)
                .read_volatile()
        };
        let usage = (state & pg_sys::BUF_USAGECOUNT_MASK) >> pg_sys::BUF_USAGECOUNT_SHIFT;
        let buffer = position as Buffer + 1;
        let file = compat::relation_file(self.relation).0;
        let fork = pg_sys::ForkNumber::MAIN_FORKNUM;
        // SAFETY: the buffer exists, and the buffer manager checks which page it holds.
        let is_pinned = usage == pg_sys::BM_MAX_USAGE_COUNT
            && unsafe { pg_sys::ReadRecentBuffer(file, fork, block, buffer) };
        is_pinned.then_some(buffer).inspect(|_| self.relation.count_hit())
    }

    /// Asks the processor for the hinted buffer's descriptor, and for some places in its page.
    #[inline]
    pub fn prefetch(&self, block: u32, offsets: &[usize]) {
        let Some((position, page)) = self.position(block).zip(self.address(block)) else { return };
        // SAFETY: it is set once, when the server starts.
        prefetch(unsafe { pg_sys::BufferDescriptors }.wrapping_add(position).cast());
        offsets.iter().for_each(|&at| prefetch(page.wrapping_add(at)));
    }

    /// The address of the hinted buffer's page. It is not pinned, and so is good only for
    /// [`prefetch`].
    #[inline]
    pub fn address(&self, block: u32) -> Option<*const i8> {
        // SAFETY: it is set once, when the server starts.
        let pages = unsafe { pg_sys::BufferBlocks }.cast_const().cast::<i8>();
        Some(pages.wrapping_add(self.position(block)? * pg_sys::BLCKSZ as usize))
    }
}

/// Asks the processor for a line of memory.
#[inline]
#[cfg_attr(not(target_arch = "x86_64"), allow(unused_variables))]
pub fn prefetch(address: *const i8) {
    #[cfg(target_arch = "x86_64")]
    // SAFETY: a prefetch reads nothing, and takes any address.
    unsafe {
        std::arch::x86_64::_mm_prefetch::<{ std::arch::x86_64::_MM_HINT_T1 }>(address);
    }
}
