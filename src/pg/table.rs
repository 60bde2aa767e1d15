//! Reading a table by TID, and its visibility map.

use std::ops::{Range, RangeInclusive};
use std::ptr::null_mut;

use bsi_core::eval::Visibility;
use bsi_core::store::format::Tid;
use pgrx::pg_sys::{self, Buffer, TupleTableSlot};

use super::relation::{Relation, to_pointer};

/// Fetches the tuples that a snapshot sees.
pub struct Fetcher {
    scan: *mut pg_sys::IndexFetchTableData,
    pub snapshot: pg_sys::Snapshot,
    pub slot: *mut TupleTableSlot,
    /// How many TIDs have been looked up, and how many of them were visible.
    pub fetched: u64,
    pub found: u64,
}

impl Fetcher {
    /// # Safety
    /// The snapshot must be an MVCC one, and the slot fit for the table. They and the current memory
    /// context must last until [`Fetcher::end`].
    pub unsafe fn new(
        table: Relation,
        snapshot: pg_sys::Snapshot,
        slot: *mut TupleTableSlot,
    ) -> Self {
        // SAFETY: the table is open.
        let scan = unsafe { pg_sys::table_index_fetch_begin(table.as_ptr()) };
        Self { scan, snapshot, slot, fetched: 0, found: 0 }
    }

    /// Follows the HOT chain from `tid`, and puts the visible tuple, if any, in the slot.
    pub fn fetch(&mut self, tid: Tid) -> bool {
        pgrx::check_for_interrupts!();
        let (mut tid, mut again) = (to_pointer(tid), false);
        // SAFETY: the promise made to `new`.
        let found = unsafe {
            pg_sys::table_index_fetch_tuple(
                self.scan,
                &mut tid,
                self.snapshot,
                self.slot,
                &mut again,
                null_mut(),
            )
        };
        self.fetched += 1;
        self.found += u64::from(found);
        found
    }

    /// Tests rows of one page. For the heap, that takes one lock on the page, and no slot.
    fn find_invisible(&mut self, rows: &[(usize, Tid)], f: &mut dyn FnMut(usize)) {
        // SAFETY: the promise made to `new`. The page is pinned and locked while it is searched.
        unsafe {
            let table = (*self.scan).rel;
            if (*table).rd_tableam != pg_sys::GetHeapamTableAmRoutine() {
                return rows.iter().filter(|row| !self.fetch(row.1)).for_each(|row| f(row.0));
            }
            pgrx::check_for_interrupts!();
            let (buffer, mut tuple) =
                (pg_sys::ReadBuffer(table, rows[0].1.block), Default::default());
            pg_sys::LockBuffer(buffer, pg_sys::BUFFER_LOCK_SHARE as _);
            for &(row, tid) in rows {
                let mut tid = to_pointer(tid);
                match pg_sys::heap_hot_search_buffer(
                    &mut tid,
                    table,
                    buffer,
                    self.snapshot,
                    &mut tuple,
                    null_mut(),
                    true,
                ) {
                    true => self.found += 1,
                    false => f(row),
                }
            }
            pg_sys::UnlockReleaseBuffer(buffer);
        }
        self.fetched += rows.len() as u64;
    }

    /// Keeps a serializable transaction from missing a write that would change what it reads.
    pub fn lock_predicate(&self, relation: Relation) {
        // SAFETY: the relation is open, and the snapshot alive.
        unsafe { super::compat::PredicateLockRelation(relation.as_ptr(), self.snapshot) };
    }

    pub fn end(&mut self) {
        // SAFETY: the promise made to `new`. The scan is not used again.
        unsafe {
            pg_sys::ExecClearTuple(self.slot);
            pg_sys::table_index_fetch_end(std::mem::take(&mut self.scan));
        }
    }
}

/// What a snapshot sees of a table.
pub struct Visible {
    pub fetcher: Fetcher,
    pub map: VisibilityMap,
}

impl Visibility for Visible {
    fn all_visible(&mut self, blocks: RangeInclusive<u32>) -> bool {
        self.map.all_visible(blocks)
    }

    fn find_invisible(&mut self, rows: &[(usize, Tid)], f: &mut dyn FnMut(usize)) {
        self.fetcher.find_invisible(rows, f);
    }
}

impl Visible {
    /// Runs `f` under the active snapshot, or under a new one.
    pub fn with<T>(table: Relation, latest: bool, f: impl FnOnce(&mut Self) -> T) -> T {
        // SAFETY: both snapshots are MVCC ones. What is made here is released here.
        unsafe {
            let snapshot =
                if latest { pg_sys::GetLatestSnapshot() } else { pg_sys::GetActiveSnapshot() };
            let (snapshot, slot) = (
                pg_sys::RegisterSnapshot(snapshot),
                pg_sys::table_slot_create(table.as_ptr(), null_mut()),
            );
            let mut visible = Self {
                fetcher: Fetcher::new(table, snapshot, slot),
                map: VisibilityMap::new(table),
            };
            let result = f(&mut visible);
            visible.end();
            pg_sys::ExecDropSingleTupleTableSlot(slot);
            pg_sys::UnregisterSnapshot(snapshot);
            result
        }
    }

    pub fn end(&mut self) {
        self.fetcher.end();
        self.map.release();
    }
}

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
        Self { table, page: (0, u32::MAX) }
    }

    /// Reads the map a word at a time. As in an index-only scan it takes no lock: the locks on the
    /// index pages that were read before are the memory barrier.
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

    fn word(&mut self, block: u32) -> u64 {
        let (buffer, number) = &mut self.page;
        // SAFETY: `visibilitymap_get_status` pins the page for `block`, unless the map is shorter.
        unsafe {
            if *number != block / BLOCKS_PER_PAGE {
                pg_sys::visibilitymap_get_status(self.table.as_ptr(), block, buffer);
                *number = block / BLOCKS_PER_PAGE;
            }
            if *buffer == 0 {
                return 0;
            }
            let words = pg_sys::BufferGetPage(*buffer).add(24).cast::<u64>();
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

/// Whether these pages hold a tuple that is dead to everyone here, and has not been pruned.
pub fn has_unpruned_tuple(table: Relation, mut blocks: Range<u32>) -> bool {
    // SAFETY: each page is read under its lock, and only items with storage are looked at.
    unsafe {
        let horizon = pg_sys::GetOldestNonRemovableTransactionId(table.as_ptr());
        blocks.any(|block| {
            let buffer = pg_sys::ReadBuffer(table.as_ptr(), block);
            pg_sys::LockBuffer(buffer, pg_sys::BUFFER_LOCK_SHARE as _);
            let page = pg_sys::BufferGetPage(buffer);
            let found = (1..=pg_sys::PageGetMaxOffsetNumber(page)).any(|offset| {
                let item = pg_sys::PageGetItemId(page, offset);
                (*item).lp_flags() == pg_sys::LP_NORMAL && {
                    let mut tuple = pg_sys::HeapTupleData {
                        t_len: (*item).lp_len(),
                        t_self: to_pointer(Tid { block, offset }),
                        t_tableOid: table.id(),
                        t_data: pg_sys::PageGetItem(page, item).cast(),
                    };
                    let state = pg_sys::HeapTupleSatisfiesVacuum(&mut tuple, horizon, buffer);
                    state == pg_sys::HTSV_Result::HEAPTUPLE_DEAD
                }
            });
            pg_sys::UnlockReleaseBuffer(buffer);
            found
        })
    }
}
