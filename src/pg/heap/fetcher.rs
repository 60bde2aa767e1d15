//! Reading a table by TID.

use std::ptr::null_mut;

use bsi_core::store::format::Tid;
use pgrx::pg_sys::{self, Buffer, TupleTableSlot};

use crate::pg::access::tuples::Scope;
use crate::pg::catalog::relation::{Relation, to_pointer, to_tid};
use crate::pg::executor::Slot;
use crate::pg::internals::buffer_hints::{BufferHints, prefetch};
use crate::pg::internals::locked_page::{LockedPage, item};

/// Fetches the tuples that a snapshot sees.
pub struct Fetcher {
    pub(super) table: Relation,
    hints: BufferHints,
    scan: *mut pg_sys::IndexFetchTableData,
    snapshot: pg_sys::Snapshot,
    slot: Slot,
    /// How many TIDs have been looked up, and how many of them were visible.
    pub fetched: u64,
    pub found: u64,
    is_heap: bool,
    page: Option<PinnedPage>,
    /// The offsets on the pinned page that [`Fetcher::fetch_first`] will be asked for next, last
    /// first. Each comes with the offset of the visible tuple in its HOT chain, if there is one.
    ahead: Vec<(u16, Option<u16>)>,
}

#[derive(Clone, Copy)]
struct PinnedPage {
    block: u32,
    buffer: Buffer,
    bytes: pg_sys::Page,
    /// The likely address of the next page that will be read, for prefetching.
    next: Option<*const i8>,
}

impl Fetcher {
    /// # Safety
    /// The snapshot must be an MVCC one, and the slot fit for the table. They and the current
    /// memory context must last until [`Fetcher::end`].
    pub unsafe fn new(
        table: Relation,
        snapshot: pg_sys::Snapshot,
        slot: *mut TupleTableSlot,
    ) -> Self {
        // SAFETY: the table is open.
        let scan = unsafe { pg_sys::table_index_fetch_begin(table.as_ptr()) };
        // SAFETY: it returns a constant.
        let is_heap = table.data().rd_tableam == unsafe { pg_sys::GetHeapamTableAmRoutine() };
        Self {
            table,
            hints: BufferHints::new(table),
            scan,
            snapshot,
            slot: Slot(slot),
            fetched: 0,
            found: 0,
            is_heap,
            page: None,
            ahead: Vec::new(),
        }
    }

    /// Follows the HOT chain from `tid`, and puts the visible tuple, if any, in the slot.
    pub fn fetch(&mut self, tid: Tid) -> bool {
        pgrx::check_for_interrupts!();
        assert!(tid.block != pg_sys::InvalidBlockNumber, "that block would extend the table");
        let Self { scan, snapshot, slot: Slot(slot), .. } = *self;
        let tid = &mut to_pointer(tid);
        // SAFETY: the promise made to `new`.
        let found = unsafe {
            pg_sys::table_index_fetch_tuple(scan, tid, snapshot, slot, &mut false, null_mut())
        };
        self.fetched += 1;
        self.found += u64::from(found);
        found
    }

    /// Fetches the first of some TIDs, as [`Fetcher::fetch`] does. The others must be the TIDs that
    /// will be asked for next: all those on one page are looked up under one lock.
    #[inline]
    pub fn fetch_first(&mut self, mut tids: impl Iterator<Item = Tid>) -> bool {
        let first = tids.next().expect("there is a row to fetch");
        if !self.is_heap {
            return self.fetch(first);
        }
        let page = match (self.page, self.ahead.last()) {
            (Some(page), Some(&(offset, _))) if first == (Tid { block: page.block, offset }) => {
                page
            }
            _ => self.look_ahead(first, tids),
        };
        self.fetched += 1;
        let Some((_, Some(offset))) = self.ahead.pop() else { return false };
        self.found += 1;
        // SAFETY: the table is a heap, and the pin keeps the tuple in place.
        unsafe {
            let item = item(page.bytes, offset);
            // Where most rows are wanted, this brings in the next page while this one is worked on.
            if let Some(next) = page.next {
                let place = next.wrapping_add(item.lp_off() as usize);
                prefetch(place);
                prefetch(place.wrapping_add(64));
            }
            let tuple = pg_sys::HeapTupleData {
                t_len: item.lp_len(),
                t_self: to_pointer(Tid { block: page.block, offset }),
                t_tableOid: self.table.id(),
                t_data: page.bytes.add(item.lp_off() as usize).cast(),
            };
            self.slot.store_in_buffer(tuple, page.buffer);
        }
        true
    }

    /// Pins the page of `first`, and finds the visible tuples for all the TIDs that are on it.
    #[inline(never)]
    fn look_ahead(&mut self, first: Tid, others: impl Iterator<Item = Tid>) -> PinnedPage {
        self.unpin();
        let block = first.block;
        let mut next = None;
        // List the TIDs on this page, and prefetch the next page.
        self.ahead.push((first.offset, None));
        for tid in others {
            if tid.block != block {
                self.hints.prefetch(tid.block, &[0, 64, 128, 192, 256]);
                next = self.hints.address(tid.block);
                break;
            }
            self.ahead.push((tid.offset, None));
        }
        // Prune the page as an index scan would, and follow each HOT chain.
        let buffer = self.pin(block);
        // SAFETY: the promise made to `new`. The page is pinned, and not locked while it is pruned.
        unsafe {
            pg_sys::heap_page_prune_opt(self.table.as_ptr(), buffer);
            LockedPage::with(self.table, self.snapshot, buffer, block, |page| {
                self.ahead.iter().for_each(|&(offset, _)| page.prefetch(offset));
                self.ahead.iter_mut().for_each(|(at, visible)| *visible = page.visible(*at));
            });
            self.ahead.reverse();
            let bytes = pg_sys::BufferGetPage(buffer);
            *self.page.insert(PinnedPage { block, buffer, bytes, next })
        }
    }

    fn unpin(&mut self) {
        self.ahead.clear();
        // SAFETY: the pin is ours.
        self.page.take().inspect(|page| unsafe { pg_sys::ReleaseBuffer(page.buffer) });
    }

    /// The TID of the tuple that was fetched last. After a HOT update, that is not the TID that the
    /// index has.
    pub fn tid(&self) -> Tid {
        // SAFETY: the slot is alive.
        to_tid(unsafe { (*self.slot.0).tts_tid })
    }

    /// The slot that tuples are fetched into.
    pub fn slot(&self) -> Slot {
        self.slot
    }

    /// The scope of a scan that takes the tuples which this fetcher's snapshot sees.
    pub fn scope(&self) -> Scope {
        Scope::Snapshot(self.snapshot)
    }

    /// Whether the table's pages are those of PostgreSQL's own access method.
    pub fn is_heap(&self) -> bool {
        self.is_heap
    }

    /// Asks the processor for a page's header, which is about to be read.
    #[inline]
    pub fn prefetch(&self, block: u32) {
        self.hints.prefetch(block, &[0]);
    }

    /// Runs `f` on a page of the table, with the page locked.
    ///
    /// # Safety
    /// The table must be a heap.
    #[inline]
    pub(super) unsafe fn with_page<T>(&self, block: u32, f: impl FnOnce(&LockedPage) -> T) -> T {
        let buffer = self.pin(block);
        // SAFETY: the promise made to `new`. The pin is ours.
        unsafe {
            let result = LockedPage::with(self.table, self.snapshot, buffer, block, f);
            pg_sys::ReleaseBuffer(buffer);
            result
        }
    }

    #[inline]
    fn pin(&self, block: u32) -> Buffer {
        pgrx::check_for_interrupts!();
        self.hints.pin(block).unwrap_or_else(|| {
            assert!(block != pg_sys::InvalidBlockNumber, "that block would extend the table");
            // SAFETY: the table is open.
            let buffer = unsafe { pg_sys::ReadBuffer(self.table.as_ptr(), block) };
            // SAFETY: the buffer manager has just returned the buffer.
            unsafe { self.hints.remember(block, buffer) };
            buffer
        })
    }

    /// Takes a predicate lock on a whole relation, so that a serializable transaction notices any
    /// write to it.
    pub fn lock_predicate(&self, relation: Relation) {
        // SAFETY: the relation is open, and the snapshot alive.
        unsafe { crate::pg::compat::PredicateLockRelation(relation.as_ptr(), self.snapshot) };
    }

    /// Releases the pins.
    ///
    /// # Safety
    /// The fetcher must not be used again.
    pub unsafe fn end(&mut self) {
        self.unpin();
        // SAFETY: the promise made to `new`. The scan is not used again.
        unsafe {
            pg_sys::ExecClearTuple(self.slot.0);
            pg_sys::table_index_fetch_end(std::mem::take(&mut self.scan));
        }
    }
}
