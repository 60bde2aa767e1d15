//! A page of a heap, under its lock: which rows on it a snapshot sees.
//!
//! Mirrors `HeapTupleSatisfiesMVCC` in access/heap/heapam_visibility.c for tuples whose hint bits
//! are set, the page macros of storage/bufpage.h, and `RelationNeedsWAL` in utils/rel.h.
//! Tested by `visibility::counts_are_right_however_transactions_interleave` and
//! `visibility::changes_that_write_no_wal_are_noticed`.

use std::ptr::null_mut;

use bsi_core::eval::{Answer, Offsets};
use bsi_core::store::format::Tid;
use pgrx::pg_sys::{self, Buffer, HeapTupleData, HeapTupleHeaderData};

use super::buffer_hints::prefetch;
use crate::pg::catalog::relation::{Relation, to_pointer};

/// Whether one normal XID is older than another, as `TransactionIdPrecedes` has it.
#[inline]
pub fn precedes(a: u32, b: u32) -> bool {
    (a.wrapping_sub(b) as i32) < 0
}

/// The number of a table's file, if every change to a row moves the LSN of the row's page.
///
/// This is `RelationNeedsWAL`, except that a file which is new in this transaction never counts.
pub fn logged_file(table: Relation) -> Option<u32> {
    let (_, file, replaced_in) = crate::pg::compat::relation_file(table);
    let is_permanent = table.class().relpersistence as u8 == pg_sys::RELPERSISTENCE_PERMANENT;
    (is_permanent && table.data().rd_createSubid == 0 && replaced_in == 0).then_some(file.into())
}

/// A heap page on which this backend holds a share lock, and the snapshot that reads it.
pub struct LockedPage {
    table: Relation,
    snapshot: pg_sys::Snapshot,
    buffer: Buffer,
    block: u32,
    page: pg_sys::Page,
    last_offset: u16,
}

impl LockedPage {
    /// Runs `f` with a share lock on a page. It is left pinned.
    ///
    /// # Safety
    /// The buffer must be pinned and hold that block of a heap, and the snapshot be a live MVCC
    /// one.
    #[inline]
    pub unsafe fn with<T>(
        table: Relation,
        snapshot: pg_sys::Snapshot,
        buffer: Buffer,
        block: u32,
        f: impl FnOnce(&Self) -> T,
    ) -> T {
        // SAFETY: the caller's promise.
        unsafe {
            pg_sys::LockBuffer(buffer, pg_sys::BUFFER_LOCK_SHARE as _);
            let page = pg_sys::BufferGetPage(buffer);
            let pointers = usize::from((*page.cast::<pg_sys::PageHeaderData>()).pd_lower)
                .saturating_sub(size_of::<pg_sys::PageHeaderData>());
            let last_offset = (pointers / size_of::<pg_sys::ItemIdData>()) as u16;
            let result = f(&Self { table, snapshot, buffer, block, page, last_offset });
            pg_sys::LockBuffer(buffer, pg_sys::BUFFER_LOCK_UNLOCK as _);
            result
        }
    }

    #[inline]
    pub fn lsn(&self) -> u64 {
        // SAFETY: a page begins with its LSN, the high half first. Setting a hint bit may move it
        // under a share lock, and then either value stands for the same rows.
        let [high, low] = unsafe { self.page.cast::<[u32; 2]>().read_volatile() };
        u64::from(high) << 32 | u64::from(low)
    }

    /// The snapshot's xmin. Every transaction before it had ended when the snapshot was taken.
    #[inline]
    pub fn xmin(&self) -> u32 {
        // SAFETY: the snapshot is alive.
        unsafe { (*self.snapshot).xmin.into() }
    }

    /// The tuple at an offset, if one is stored there.
    #[inline]
    fn stored(&self, offset: u16) -> Option<*mut HeapTupleHeaderData> {
        // SAFETY: the page is locked, and has a line pointer for each offset up to its last.
        unsafe {
            let item = (1..=self.last_offset).contains(&offset).then(|| item(self.page, offset))?;
            (item.lp_flags() == pg_sys::LP_NORMAL)
                .then(|| self.page.add(item.lp_off() as usize).cast())
        }
    }

    /// Asks the processor for the tuple at an offset, which is about to be read.
    #[inline]
    pub fn prefetch(&self, offset: u16) {
        self.stored(offset).inspect(|header| prefetch(header.cast()));
    }

    /// The offset of the tuple that the snapshot sees in the HOT chain from `offset`.
    #[inline]
    pub fn visible(&self, offset: u16) -> Option<u16> {
        match self.stored(offset) {
            // SAFETY: the tuple is on this page.
            Some(header) if unsafe { self.is_plainly_visible(header) } => Some(offset),
            _ => self.search_chain(offset),
        }
    }

    #[inline(never)]
    fn search_chain(&self, offset: u16) -> Option<u16> {
        let mut tid = to_pointer(Tid { block: self.block, offset });
        // SAFETY: the page is locked, and the snapshot alive.
        let is_found = unsafe {
            pg_sys::heap_hot_search_buffer(
                &mut tid,
                self.table.as_ptr(),
                self.buffer,
                self.snapshot,
                &mut HeapTupleData::default(),
                null_mut(),
                true,
            )
        };
        is_found.then_some(tid.ip_posid)
    }

    /// Whether a tuple is a chain by itself, and its hint bits say that it was inserted before the
    /// snapshot's xmin and never deleted. A serializable transaction has no conflict to note with
    /// it.
    ///
    /// # Safety
    /// The tuple must be on this page.
    #[inline]
    unsafe fn is_plainly_visible(&self, header: *mut HeapTupleHeaderData) -> bool {
        const PLAIN: u32 = pg_sys::HEAP_XMIN_COMMITTED | pg_sys::HEAP_XMAX_INVALID;
        // SAFETY: the tuple is on the locked page.
        unsafe {
            u32::from((*header).t_infomask) & PLAIN == PLAIN
                && u32::from((*header).t_infomask2) & pg_sys::HEAP_ONLY_TUPLE == 0
                && inserter(header).is_none_or(|xid| precedes(xid, self.xmin()))
        }
    }

    /// The visible rows of the whole page, if every transaction that wrote to the page precedes the
    /// snapshot's xmin. Other snapshots can then reuse the answer.
    pub fn cacheable_answer(&self) -> Option<Answer> {
        let offsets = 1..=self.last_offset;
        if offsets.contains(&Offsets::END) {
            return None;
        }
        offsets.clone().for_each(|offset| self.prefetch(offset));
        // Find the age of the youngest writer, counting from 0 for the XID just before xmin. A
        // writer older than the initial value is as good as frozen.
        let mut age = 1 << 30;
        for header in offsets.clone().filter_map(|offset| self.stored(offset)) {
            // SAFETY: the tuple is on the locked page.
            for xid in unsafe { [inserter(header), deleter(header)] }.into_iter().flatten() {
                age = age.min(self.xmin().wrapping_sub(xid).wrapping_sub(1) as i32);
            }
        }
        // A negative age means that a writer does not precede xmin.
        let xmin = self.xmin().wrapping_sub(age.try_into().ok()?);
        let mut visible = Offsets::default();
        offsets.filter(|&at| self.visible(at).is_some()).for_each(|at| visible.insert(at));
        Some(Answer { visible, xmin })
    }
}

/// The line pointer at an offset.
///
/// # Safety
/// The page must have that offset. It must be locked, or at least pinned if the pointer is a
/// tuple's.
#[inline]
pub unsafe fn item(page: pg_sys::Page, offset: u16) -> pg_sys::ItemIdData {
    // SAFETY: the caller's promise.
    unsafe {
        let first = page.add(size_of::<pg_sys::PageHeaderData>()).cast::<pg_sys::ItemIdData>();
        first.add(usize::from(offset) - 1).read()
    }
}

/// The transaction that inserted a tuple, unless the tuple is frozen or known to be aborted.
///
/// # Safety
/// The tuple must be on a locked page.
#[inline]
unsafe fn inserter(header: *mut HeapTupleHeaderData) -> Option<u32> {
    // SAFETY: the caller's promise.
    let (flags, xid) = unsafe { ((*header).t_infomask, (*header).t_choice.t_heap.t_xmin) };
    let matters = u32::from(flags) & pg_sys::HEAP_XMIN_INVALID == 0;
    (matters && pg_sys::TransactionIdIsNormal(xid)).then_some(xid.into())
}

/// The transaction that updated or deleted a tuple, unless it is known to have aborted.
///
/// # Safety
/// The tuple must be on a locked page.
#[inline]
unsafe fn deleter(header: *mut HeapTupleHeaderData) -> Option<u32> {
    const NO_DELETER: u32 = pg_sys::HEAP_XMAX_INVALID | pg_sys::HEAP_XMAX_LOCK_ONLY;
    // SAFETY: the caller's promise. A multixact that does more than lock has an updater.
    let xid = unsafe {
        match u32::from((*header).t_infomask) {
            flags if flags & NO_DELETER != 0 => return None,
            flags if flags & pg_sys::HEAP_XMAX_IS_MULTI != 0 => {
                pg_sys::HeapTupleGetUpdateXid(header)
            }
            _ => (*header).t_choice.t_heap.t_xmax,
        }
    };
    pg_sys::TransactionIdIsNormal(xid).then_some(xid.into())
}
