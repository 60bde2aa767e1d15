//! The tuples of a heap page that an index must cover, all judged at one instant.
//!
//! Mirrors the cases of `heapam_index_build_range_scan` in access/heap/heapam_handler.c, and
//! `MaxHeapTuplesPerPage` and `HeapTupleHeaderIsHotUpdated` in access/htup_details.h.
//! Tested by `page_level::a_row_that_hot_updates_move_about_its_page_survives_vacuum`.

use bsi_core::store::format::Tid;
use pgrx::pg_sys::{self, HTSV_Result};

use crate::pg::access::vacuum::Vacuum;
use crate::pg::catalog::relation::{Relation, to_pointer};

/// `MaxHeapTuplesPerPage`: a tuple takes at least an aligned header and a line pointer.
pub const MAX_OFFSET: u16 = (pg_sys::BLCKSZ as u16 - 24) / (24 + 4);

/// A pinned page, whose tuples were all judged under one lock. Judged one at a time, a row could be
/// missed: a HOT update may move it to a line pointer that has been passed.
pub struct HeapPage {
    pub(in crate::pg) buffer: pg_sys::Buffer,
    /// One version of each row that a transaction on this server may see, now or later. Any version
    /// will do, since those in a HOT chain have the same indexed values.
    pub(in crate::pg) tuples: Vec<pg_sys::HeapTupleData>,
    /// Whether a row is dead to every transaction on this server, and has not been pruned. A
    /// standby may still see it, until the WAL record that prunes it cancels the queries that
    /// could.
    pub has_unpruned_row: bool,
    /// Whether one of the tuples is recently dead, or its insertion not yet committed. An index's
    /// expressions may fail on it: a concurrent build passes over the first kind, and the second
    /// may be about to abort.
    pub(in crate::pg) has_unproven_tuple: bool,
}

impl HeapPage {
    pub fn has_tuples(&self) -> bool {
        !self.tuples.is_empty()
    }
}

/// Reads the pages of a table that is being vacuumed.
pub struct HeapPages {
    table: Relation,
    strategy: pg_sys::BufferAccessStrategy,
    horizon: pg_sys::TransactionId,
}

impl HeapPages {
    /// `None` if the table has another access method than the heap.
    pub fn new(table: Relation, vacuum: &Vacuum) -> Option<Self> {
        // SAFETY: the table is open.
        unsafe {
            (table.data().rd_tableam == pg_sys::GetHeapamTableAmRoutine()).then(|| Self {
                table,
                strategy: vacuum.strategy(),
                horizon: pg_sys::GetOldestNonRemovableTransactionId(table.as_ptr()),
            })
        }
    }

    /// Runs `f` with a page pinned, which keeps its tuples in their places.
    pub fn with_page<T>(&self, block: u32, f: impl FnOnce(&HeapPage) -> T) -> T {
        assert!(block != pg_sys::InvalidBlockNumber, "reading that block would extend the table");
        let fork = pg_sys::ForkNumber::MAIN_FORKNUM;
        let mode = pg_sys::ReadBufferMode::RBM_NORMAL;
        // SAFETY: the table is open, and the page is locked while it is judged.
        unsafe {
            let buffer =
                pg_sys::ReadBufferExtended(self.table.as_ptr(), fork, block, mode, self.strategy);
            pg_sys::LockBuffer(buffer, pg_sys::BUFFER_LOCK_SHARE as _);
            let page = self.judge(buffer, block);
            pg_sys::LockBuffer(buffer, pg_sys::BUFFER_LOCK_UNLOCK as _);
            let result = f(&page);
            pg_sys::ReleaseBuffer(buffer);
            result
        }
    }

    /// Sorts out the tuples of a page by what `HeapTupleSatisfiesVacuum` says of them.
    ///
    /// # Safety
    /// The buffer must be a locked one with this block of the table.
    unsafe fn judge(&self, buffer: pg_sys::Buffer, block: u32) -> HeapPage {
        let mut judged = HeapPage {
            buffer,
            tuples: Vec::new(),
            has_unpruned_row: false,
            has_unproven_tuple: false,
        };
        // SAFETY: the caller's promise. Only items with storage are looked at.
        unsafe {
            let page = pg_sys::BufferGetPage(buffer);
            for offset in 1..=pg_sys::PageGetMaxOffsetNumber(page) {
                let item = pg_sys::PageGetItemId(page, offset);
                if (*item).lp_flags() != pg_sys::LP_NORMAL {
                    continue;
                }
                let mut tuple = pg_sys::HeapTupleData {
                    t_len: (*item).lp_len(),
                    t_self: to_pointer(Tid { block, offset }),
                    t_tableOid: self.table.id(),
                    t_data: pg_sys::PageGetItem(page, item).cast(),
                };
                let state = pg_sys::HeapTupleSatisfiesVacuum(&mut tuple, self.horizon, buffer);
                let has_successor = is_hot_updated(&*tuple.t_data);
                match state {
                    HTSV_Result::HEAPTUPLE_DEAD => judged.has_unpruned_row |= !has_successor,
                    HTSV_Result::HEAPTUPLE_RECENTLY_DEAD if has_successor => {}
                    HTSV_Result::HEAPTUPLE_LIVE | HTSV_Result::HEAPTUPLE_DELETE_IN_PROGRESS => {
                        judged.tuples.push(tuple);
                    }
                    _ => {
                        judged.has_unproven_tuple = true;
                        judged.tuples.push(tuple);
                    }
                }
            }
        }
        judged
    }
}

/// Whether a HOT update has replaced the tuple, and is not known to have aborted.
fn is_hot_updated(header: &pg_sys::HeapTupleHeaderData) -> bool {
    u32::from(header.t_infomask2) & pg_sys::HEAP_HOT_UPDATED != 0
        && u32::from(header.t_infomask) & pg_sys::HEAP_XMAX_INVALID == 0
}
