//! Filling and reading a slot, and resetting per-row memory, without a call into the server.
//!
//! These run for each row, and every call through pgrx costs a `sigsetjmp`.
//!
//! Mirrors `ExecStoreVirtualTuple` in executor/execTuples.c, `slot_getattr` in executor/tuptable.h,
//! the use of `tupdata` by `heapam_index_fetch_tuple` in access/heap/heapam_handler.c, and the
//! first tests of `MemoryContextReset` in utils/mmgr/mcxt.c.
//! Tested by `internals::slots_hold_rows_as_the_server_expects`.

use bsi_core::store::format::Tid;
use pgrx::pg_sys::{self, Datum};

use crate::pg::catalog::relation::to_pointer;
use crate::pg::executor::{ExprContext, Slot};

impl Slot {
    /// Makes a row in a virtual slot, from as many of `values` as the slot has columns.
    ///
    /// # Safety
    /// The values must be of the columns' types, and last as long as the row is read.
    #[inline]
    pub unsafe fn store(self, values: impl IntoIterator<Item = Option<Datum>>) {
        let mut values = values.into_iter();
        // SAFETY: the arrays have an element for each column.
        unsafe {
            assert!(std::ptr::eq((*self.0).tts_ops, &raw const pg_sys::TTSOpsVirtual));
            if u32::from((*self.0).tts_flags) & pg_sys::TTS_FLAG_SHOULDFREE != 0 {
                self.clear();
            }
            let count = (*(*self.0).tts_tupleDescriptor).natts;
            for at in 0..count as usize {
                let value = values.next().expect("there is a value for each column");
                *(*self.0).tts_isnull.add(at) = value.is_none();
                *(*self.0).tts_values.add(at) = value.unwrap_or(Datum::null());
            }
            (*self.0).tts_flags &= !(pg_sys::TTS_FLAG_EMPTY as u16);
            (*self.0).tts_nvalid = count as i16;
        }
    }

    /// Makes a virtual row in a heap's slot, from its TID and some of its columns, each given with
    /// its position. The other columns read as NULL.
    ///
    /// # Safety
    /// The values must be of their columns' types, and last as long as the row is read.
    pub unsafe fn store_part(self, tid: Tid, known: impl Iterator<Item = (usize, Option<Datum>)>) {
        self.clear();
        // SAFETY: the arrays have an element for each column. A heap's slot can hold a virtual row.
        unsafe {
            let slot = &mut *self.0;
            let count = (*slot.tts_tupleDescriptor).natts as usize;
            let values = std::slice::from_raw_parts_mut(slot.tts_values, count);
            let nulls = std::slice::from_raw_parts_mut(slot.tts_isnull, count);
            nulls.fill(true);
            for (at, value) in known {
                nulls[at] = value.is_none();
                values[at] = value.unwrap_or(Datum::null());
            }
            slot.tts_tid = to_pointer(tid);
            pg_sys::ExecStoreVirtualTuple(slot);
        }
    }

    /// Makes a heap's slot hold a tuple that lies in a buffer.
    ///
    /// # Safety
    /// The slot must be one for the tuple's table, which must be a heap, and the buffer be pinned.
    #[inline]
    pub unsafe fn store_in_buffer(self, tuple: pg_sys::HeapTupleData, buffer: pg_sys::Buffer) {
        // SAFETY: the caller's promise. A heap's slot has room for the description of a tuple.
        unsafe {
            let own = &raw mut (*self.0.cast::<pg_sys::BufferHeapTupleTableSlot>()).base.tupdata;
            own.write(tuple);
            pg_sys::ExecStoreBufferHeapTuple(own, self.0, buffer);
        }
    }

    /// The value of a column of the slot's row, counted from zero. A missing column raises an
    /// error.
    #[inline]
    pub fn get(self, column: usize) -> Option<Datum> {
        // SAFETY: the first `tts_nvalid` columns are in the arrays, and the server checks the
        // count.
        unsafe {
            if column >= (*self.0).tts_nvalid as usize {
                assert!(!self.is_empty() && column < i16::MAX as usize);
                pg_sys::slot_getsomeattrs_int(self.0, column as i32 + 1);
            }
            (!*(*self.0).tts_isnull.add(column)).then(|| *(*self.0).tts_values.add(column))
        }
    }
}

impl ExprContext {
    /// Frees the values that have been computed, and what [`ExprContext::allocating`] has
    /// allocated.
    ///
    /// # Safety
    /// None of that may be used again, and no call of `allocating` may be running.
    #[inline]
    pub unsafe fn reset(&mut self) {
        // SAFETY: the caller's promise. Most rows allocate nothing, and are spared the call.
        unsafe {
            let memory = (*self.0).ecxt_per_tuple_memory;
            if !(*memory).isReset || !(*memory).firstchild.is_null() {
                pg_sys::MemoryContextReset(memory);
            }
        }
    }
}
