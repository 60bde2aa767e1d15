//! What a process remembers, from query to query, of heap pages that are not all-visible.
//!
//! A page is *settled* for a snapshot if every transaction that inserted, updated or deleted one of
//! its tuples precedes the snapshot's xmin. Those have all ended, and none is the reader's own, so all
//! snapshots for which a page is settled see the same rows on it. That answer is kept under the page's
//! LSN, which any change to its rows moves. The caller must keep away pages for which it does not.

use std::cell::Cell;

use zerocopy::{FromBytes, IntoBytes, transmute};

/// A heap page at one moment.
#[derive(Debug, Clone, Copy, PartialEq, Eq, FromBytes, IntoBytes)]
#[repr(C)]
pub struct PageVersion {
    /// Tells the files of one database apart. A copy of a file has the LSNs of the original.
    pub file: u32,
    pub block: u32,
    /// Never zero.
    pub lsn: u64,
}

/// A set of the offsets of one heap page, which has at most 291.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, FromBytes, IntoBytes)]
#[repr(C)]
pub struct Offsets([u64; 5]);

impl Offsets {
    pub const END: u16 = 320;

    pub fn insert(&mut self, offset: u16) {
        self.0[usize::from(offset / 64)] |= 1 << (offset % 64);
    }

    #[inline]
    pub fn contains(&self, offset: u16) -> bool {
        self.0.get(usize::from(offset / 64)).is_some_and(|word| word >> (offset % 64) & 1 != 0)
    }

    /// Calls `f` with each of `count` offsets from `first` that is not in the set, counting from 0.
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

/// The answer for a settled page.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Answer {
    /// The offsets from which a HOT chain leads to a visible tuple.
    pub visible: Offsets,
    /// The least xmin for which the page is settled.
    pub xmin: u32,
}

#[derive(FromBytes, IntoBytes)]
#[repr(C)]
struct CacheSlot {
    page: PageVersion,
    visible: Offsets,
    xmin: u32,
    /// The scan that last had a use for it.
    scan: u32,
}

/// What is known of a page.
#[derive(Debug, PartialEq, Eq)]
pub enum Recalled {
    Answer(Answer),
    /// Nothing, and an answer would be kept.
    Nothing,
    /// Nothing, and its slot serves another page of this scan. Taking it would leave a scan of more
    /// pages than there are slots with no answer at all the next time.
    NoRoom,
}

/// A page has one possible slot, and the pages of a file have consecutive ones.
pub struct VisibilityCache {
    /// As plain words, so that the allocator leaves them untouched until they are used.
    slots: &'static [Cell<[u64; 8]>],
    scans: Cell<u32>,
}

impl VisibilityCache {
    /// Takes 64 bytes for each page, for as long as the process lasts.
    pub fn new(pages: usize) -> Self {
        assert!(pages.is_power_of_two());
        let slots = Cell::from_mut(vec![[0; 8]; pages].leak()).as_slice_of_cells();
        Self { slots, scans: Cell::new(0) }
    }

    /// A number for a new scan.
    pub fn begin_scan(&self) -> u32 {
        self.scans.update(|scans| scans.checked_add(1).unwrap_or(1));
        self.scans.get()
    }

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
