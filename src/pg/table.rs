//! Reading a table by TID.

use std::collections::VecDeque;
use std::ptr::null_mut;

use bsi_core::store::format::Tid;
use pgrx::pg_sys::{self, Buffer, HeapTupleData, TupleTableSlot};

use super::locked_page::LockedPage;
use super::recent::Recent;
use super::relation::{Relation, to_pointer, to_tid};
pub use super::visibility_map::VisibilityMap;
pub use super::visible::Visible;

/// Fetches the tuples that a snapshot sees.
pub struct Fetcher {
    pub table: Relation,
    recent: Recent,
    scan: *mut pg_sys::IndexFetchTableData,
    pub snapshot: pg_sys::Snapshot,
    pub slot: *mut TupleTableSlot,
    /// How many TIDs have been looked up, and how many of them were visible.
    pub fetched: u64,
    pub found: u64,
    is_heap: bool,
    /// The next rows that [`Fetcher::fetch_first`] will be asked for, each with its visible tuple. They
    /// are on the page that is pinned.
    ahead: VecDeque<(Tid, Option<HeapTupleData>)>,
    pinned: Option<Buffer>,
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
        // SAFETY: it returns a constant.
        let is_heap = table.data().rd_tableam == unsafe { pg_sys::GetHeapamTableAmRoutine() };
        Self {
            table,
            recent: Recent::new(table),
            scan,
            snapshot,
            slot,
            fetched: 0,
            found: 0,
            is_heap,
            ahead: VecDeque::new(),
            pinned: None,
        }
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

    /// [`Fetcher::fetch`] for the first of some TIDs, of which the others will be asked for in turn.
    /// Those on one page are looked up under one lock.
    #[inline]
    pub fn fetch_first(&mut self, mut tids: impl Iterator<Item = Tid>) -> bool {
        let first = tids.next().expect("there is a row to fetch");
        if !self.is_heap {
            return self.fetch(first);
        }
        if self.ahead.front().is_none_or(|next| next.0 != first) {
            let others = tids.take_while(|tid| tid.block == first.block);
            self.look_ahead(first.block, std::iter::once(first).chain(others));
        }
        self.fetched += 1;
        let (Some((_, Some(tuple))), Some(buffer)) = (self.ahead.pop_front(), self.pinned) else {
            return false;
        };
        self.found += 1;
        // SAFETY: a heap's slot has room for a tuple's description, and the pin keeps the tuple in place.
        unsafe {
            let held =
                &raw mut (*self.slot.cast::<pg_sys::BufferHeapTupleTableSlot>()).base.tupdata;
            held.write(tuple);
            pg_sys::ExecStoreBufferHeapTuple(held, self.slot, buffer);
        }
        true
    }

    fn look_ahead(&mut self, block: u32, tids: impl Iterator<Item = Tid>) {
        self.unpin();
        let buffer = self.pin(block);
        self.pinned = Some(buffer);
        // SAFETY: the promise made to `new`. The page is pinned, and not locked while it is pruned.
        unsafe {
            pg_sys::heap_page_prune_opt(self.table.as_ptr(), buffer);
            LockedPage::with(self.table, self.snapshot, buffer, block, |page| {
                self.ahead.extend(tids.map(|tid| (tid, page.visible(tid.offset))));
            });
        }
    }

    fn unpin(&mut self) {
        self.ahead.clear();
        // SAFETY: the pin is ours.
        self.pinned.take().inspect(|&buffer| unsafe { pg_sys::ReleaseBuffer(buffer) });
    }

    /// Where the tuple that was fetched last is. After a HOT update, that is not where the index has it.
    pub fn tid(&self) -> Tid {
        // SAFETY: the slot is alive.
        to_tid(unsafe { (*self.slot).tts_tid })
    }

    /// Whether the table's pages are those of PostgreSQL's own access method.
    pub fn is_heap(&self) -> bool {
        self.is_heap
    }

    /// Says that a page's header is about to be read.
    #[inline]
    pub fn prefetch(&self, block: u32) {
        self.recent.prefetch_bytes(block, &[0]);
    }

    /// Runs `f` on a page of the table, which must be a heap.
    #[inline]
    pub(super) fn with_page<T>(&self, block: u32, f: impl FnOnce(&LockedPage) -> T) -> T {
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
        self.recent.pin(block).unwrap_or_else(|| {
            // SAFETY: the table is open.
            let buffer = unsafe { pg_sys::ReadBuffer(self.table.as_ptr(), block) };
            self.recent.remember(block, buffer);
            buffer
        })
    }

    /// Keeps a serializable transaction from missing a write that would change what it reads.
    pub fn lock_predicate(&self, relation: Relation) {
        // SAFETY: the relation is open, and the snapshot alive.
        unsafe { super::compat::PredicateLockRelation(relation.as_ptr(), self.snapshot) };
    }

    pub fn end(&mut self) {
        self.unpin();
        // SAFETY: the promise made to `new`. The scan is not used again.
        unsafe {
            pg_sys::ExecClearTuple(self.slot);
            pg_sys::table_index_fetch_end(std::mem::take(&mut self.scan));
        }
    }
}
