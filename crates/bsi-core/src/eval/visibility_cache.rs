//! A backend's cache of which rows are visible on heap pages that are not all-visible. It lasts
//! from one query to the next.
//!
//! A page's answer can be cached for a snapshot if every transaction that inserted, updated or
//! deleted one of its tuples precedes the snapshot's xmin. Those transactions have all ended, and
//! none is the reader's own, so every snapshot of which this is true sees the same rows on the
//! page.
//!
//! The answer is kept under the page's LSN, which moves whenever the page's rows change. The caller
//! must not use the cache for a table whose changes may skip the WAL.

use std::cell::Cell;

use zerocopy::{FromBytes, IntoBytes, transmute};

/// A heap page at one moment.
#[derive(Debug, Clone, Copy, PartialEq, Eq, FromBytes, IntoBytes)]
#[repr(C)]
pub struct PageVersion {
    /// Identifies the relation's file within the database. The LSN alone would not do, since a copy
    /// of a file has the LSNs of the original.
    pub file: u32,
    pub block: u32,
    /// Never zero, so that an unused slot matches no page.
    pub lsn: u64,
}

/// A set of line pointer offsets within one heap page, which has at most 291.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, FromBytes, IntoBytes)]
#[repr(C)]
pub struct Offsets([u64; 5]);

impl Offsets {
    /// The least offset that the set cannot hold.
    pub const END: u16 = 320;

    pub fn insert(&mut self, offset: u16) {
        self.0[usize::from(offset / 64)] |= 1 << (offset % 64);
    }

    #[inline]
    pub fn contains(&self, offset: u16) -> bool {
        self.0.get(usize::from(offset / 64)).is_some_and(|word| word >> (offset % 64) & 1 != 0)
    }

    /// Calls `f(i)` for each `i` below `count` for which the offset `first + i` is not in the set.
    #[inline]
    pub fn for_each_absent(&self, first: u16, count: usize, mut f: impl FnMut(usize)) {
        let first = usize::from(first);
        for word in first / 64..(first + count).div_ceil(64) {
            let mut absent =
                !self.0.get(word).unwrap_or(&0) & !0 << first.saturating_sub(word * 64);
            while absent != 0 {
                let at = word * 64 + absent.trailing_zeros() as usize - first;
                if at >= count {
                    return;
                }
                f(at);
                absent &= absent - 1;
            }
        }
    }
}

/// The visible rows of a heap page whose writers have all ended.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Answer {
    /// The offsets from which a HOT chain leads to a visible tuple.
    pub visible: Offsets,
    /// The least xmin that a snapshot must have to use this answer.
    pub xmin: u32,
}

#[derive(FromBytes, IntoBytes)]
#[repr(C)]
struct CacheSlot {
    page: PageVersion,
    visible: Offsets,
    xmin: u32,
    /// The scan that last stored or used this answer.
    scan: u32,
}

/// The result of looking up a page in the cache.
#[derive(Debug, PartialEq, Eq)]
pub enum Recalled {
    Answer(Answer),
    /// A miss. The caller should store the page's answer once it has one.
    Nothing,
    /// A miss, and the page's slot holds another page that this scan has used. The caller should
    /// not evict it: a scan of more pages than there are slots would then find no answer at all the
    /// next time.
    NoRoom,
}

/// A direct-mapped cache: each page has one possible slot, and consecutive pages of a file have
/// consecutive slots.
pub struct VisibilityCache {
    /// The slots are plain zeroed words, so that the allocator does not touch their memory until
    /// they are used.
    slots: &'static [Cell<[u64; 8]>],
    scans: Cell<u32>,
}

impl VisibilityCache {
    /// Allocates 64 bytes for each of `pages` slots, and never frees them.
    pub fn new(pages: usize) -> Self {
        assert!(pages.is_power_of_two());
        let slots = Cell::from_mut(vec![[0; 8]; pages].leak()).as_slice_of_cells();
        Self { slots, scans: Cell::new(0) }
    }

    /// Returns a number by which a new scan identifies itself. It is never zero.
    pub fn begin_scan(&self) -> u32 {
        self.scans.update(|scans| scans.checked_add(1).unwrap_or(1));
        self.scans.get()
    }

    /// Looks up a page, and on a hit marks its slot as used by `scan`.
    #[inline]
    pub fn recall(&self, scan: u32, page: PageVersion) -> Recalled {
        let slot: CacheSlot = transmute!(self.slot(page.file, page.block).get());
        if slot.page == page {
            let answer = Answer { visible: slot.visible, xmin: slot.xmin };
            self.remember(scan, page, answer);
            Recalled::Answer(answer)
        } else if slot.scan == scan && (slot.page.file, slot.page.block) != (page.file, page.block)
        {
            Recalled::NoRoom
        } else {
            Recalled::Nothing
        }
    }

    /// Stores a page's answer, evicting whatever its slot held.
    #[inline]
    pub fn remember(&self, scan: u32, page: PageVersion, Answer { visible, xmin }: Answer) {
        self.slot(page.file, page.block).set(transmute!(CacheSlot { page, visible, xmin, scan }));
    }

    /// Where a page's slot is in memory, for a prefetch.
    #[inline]
    pub fn address(&self, file: u32, block: u32) -> *const i8 {
        self.slot(file, block).as_ptr().cast()
    }

    #[inline]
    fn slot(&self, file: u32, block: u32) -> &Cell<[u64; 8]> {
        let first = file.wrapping_mul(0x9E37_79B9) >> 8;
        &self.slots[first.wrapping_add(block) as usize & (self.slots.len() - 1)]
    }
}
