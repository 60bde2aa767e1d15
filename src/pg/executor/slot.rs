//! `TupleTableSlot`.

use bsi_core::store::format::Tid;
use pgrx::pg_sys::{self, Datum, TupleTableSlot};

use crate::pg::catalog::relation::to_pointer;
use crate::pg::heap::fetcher::Fetcher;
use crate::pg::nodes::expr::Expr;
use crate::pg::types::datum::{Type, Typed};

#[derive(Clone, Copy)]
pub struct Slot(pub(super) *mut TupleTableSlot);

impl Slot {
    /// For rows with the types of `columns`: a slot to make them in, and one to read them back into.
    /// Both last as long as the current memory context.
    pub(super) fn pair(columns: impl IntoIterator<Item = Expr>) -> (Self, Self) {
        // SAFETY: they are expressions.
        unsafe {
            let descriptor = pg_sys::ExecTypeFromExprList(Expr::list(columns));
            let slot = |kind| Self(pg_sys::MakeSingleTupleTableSlot(descriptor, kind));
            (slot(&raw const pg_sys::TTSOpsVirtual), slot(&raw const pg_sys::TTSOpsMinimalTuple))
        }
    }

    /// The one that a fetcher fills.
    pub fn of(fetcher: &Fetcher) -> Self {
        Self(fetcher.slot)
    }

    /// One to make such rows in.
    pub fn for_columns(columns: impl IntoIterator<Item = Expr>) -> Self {
        Self::pair(columns).0
    }

    /// The value of a column, which is of this type. It lasts as long as the row.
    pub fn typed<'a>(self, column: usize, of: Type) -> Option<Typed<'a>> {
        // SAFETY: the callers name the column's type.
        self.get(column).map(|value| unsafe { Typed::new(value, of) })
    }

    pub fn is_empty(self) -> bool {
        // SAFETY: the slot is alive.
        u32::from(unsafe { (*self.0).tts_flags }) & pg_sys::TTS_FLAG_EMPTY != 0
    }

    pub fn as_ptr(self) -> *mut TupleTableSlot {
        self.0
    }

    pub fn clear(self) {
        // SAFETY: the slot is alive.
        unsafe { pg_sys::ExecClearTuple(self.0) };
    }

    /// Makes a row in a virtual slot, of as many values as it has room for. They are of its types,
    /// and last as long as the row is used.
    #[inline]
    pub fn store(self, values: impl IntoIterator<Item = Option<Datum>>) {
        let mut values = values.into_iter();
        // SAFETY: the arrays have an element for each column. The rest is `ExecStoreVirtualTuple`.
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

    /// Makes a row of a heap's slot from its TID and some of its columns. The others read as NULL. The
    /// values are of their columns' types, and last as long as the row is used.
    pub fn store_part(self, tid: Tid, columns: impl Iterator<Item = (usize, Option<Datum>)>) {
        self.clear();
        // SAFETY: the arrays have an element for each column. A heap's slot can hold a virtual row.
        unsafe {
            let slot = &mut *self.0;
            let count = (*slot.tts_tupleDescriptor).natts as usize;
            let values = std::slice::from_raw_parts_mut(slot.tts_values, count);
            let nulls = std::slice::from_raw_parts_mut(slot.tts_isnull, count);
            nulls.fill(true);
            for (at, value) in columns {
                nulls[at] = value.is_none();
                values[at] = value.unwrap_or(Datum::null());
            }
            slot.tts_tid = to_pointer(tid);
            pg_sys::ExecStoreVirtualTuple(slot);
        }
    }

    /// The value of a column of the row that it holds, counted from zero.
    #[inline]
    pub fn get(self, column: usize) -> Option<Datum> {
        // SAFETY: the first `tts_nvalid` columns are in the arrays. One that it lacks raises an error.
        unsafe {
            if column >= (*self.0).tts_nvalid as usize {
                pg_sys::slot_getsomeattrs_int(self.0, column as i32 + 1);
            }
            (!*(*self.0).tts_isnull.add(column)).then(|| *(*self.0).tts_values.add(column))
        }
    }
}
