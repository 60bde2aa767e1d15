//! A table's visibility map.
//!
//! Mirrors `HEAPBLK_TO_MAPBLOCK`, `HEAPBLK_TO_MAPBYTE` and `visibilitymap_get_status` in
//! access/heap/visibilitymap.c, to read the bits of 32 heap pages at once.
//! Tested by `decoding::only_pages_that_are_not_all_visible_are_read`.

use std::ops::RangeInclusive;

use pgrx::pg_sys::{self, Buffer};

use crate::pg::catalog::relation::Relation;

pub struct VisibilityMap {
    table: Relation,
    /// The pinned page of the map, and its number.
    page: (Buffer, u32),
}

/// A page of the map has two bits for each heap page, of which the lower means all-visible.
const BLOCKS_PER_PAGE: u32 = (pg_sys::BLCKSZ - 24) * 4;
const BLOCKS_PER_WORD: u32 = 32;
const ALL_VISIBLE: u64 = 0x5555_5555_5555_5555;

impl VisibilityMap {
    pub fn new(table: Relation) -> Self {
        assert!(!table.data().rd_tableam.is_null(), "only a table with storage has a map");
        Self { table, page: (0, u32::MAX) }
    }

    /// Whether all of these heap pages are all-visible. As in an index-only scan, this takes no
    /// lock: the locks on the index pages that were read before are the memory barrier.
    pub fn all_visible(&mut self, blocks: RangeInclusive<u32>) -> bool {
        let (first, last) = blocks.into_inner();
        (first / BLOCKS_PER_WORD..=last / BLOCKS_PER_WORD).all(|word| {
            let start = word * BLOCKS_PER_WORD;
            let from = first.saturating_sub(start);
            let to = (last - start).min(BLOCKS_PER_WORD - 1);
            let wanted = ALL_VISIBLE << (2 * from) & ALL_VISIBLE >> (62 - 2 * to);
            self.word(start) & wanted == wanted
        })
    }

    #[inline]
    pub fn is_all_visible(&mut self, block: u32) -> bool {
        self.word(block) >> (2 * (block % BLOCKS_PER_WORD)) & 1 != 0
    }

    /// Pins the page of the map that covers a heap block.
    #[cold]
    fn turn_to(&mut self, block: u32) {
        let (buffer, number) = &mut self.page;
        // SAFETY: it pins the page for `block` in place of the other, unless the map is shorter.
        unsafe { pg_sys::visibilitymap_get_status(self.table.as_ptr(), block, buffer) };
        *number = block / BLOCKS_PER_PAGE;
    }

    /// The 64 bits of the map that include those of a heap block. They are zero past the map's end.
    #[inline]
    fn word(&mut self, block: u32) -> u64 {
        if self.page.1 != block / BLOCKS_PER_PAGE {
            self.turn_to(block);
        }
        let (buffer, _) = self.page;
        if buffer == 0 {
            return 0;
        }
        // SAFETY: the page is pinned, and has that word.
        unsafe {
            let words = pg_sys::BufferGetPage(buffer).add(24).cast::<u64>();
            u64::from_le(
                words.add((block % BLOCKS_PER_PAGE / BLOCKS_PER_WORD) as usize).read_volatile(),
            )
        }
    }

    /// Releases the pin. The map can be used again afterwards.
    pub fn release(&mut self) {
        let (buffer, _) = std::mem::replace(&mut self.page, (0, u32::MAX));
        if buffer != 0 {
            // SAFETY: the pin is ours.
            unsafe { pg_sys::ReleaseBuffer(buffer) };
        }
    }
}
