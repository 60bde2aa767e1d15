//! `TupleTableSlot`. Its methods that run for each row are in [`crate::pg::internals`].

use pgrx::pg_sys::{self, Oid, TupleTableSlot};

use crate::pg::nodes::expr::Expr;
use crate::pg::types::values::DatumArena;

/// A handle to a slot, which holds one row or none.
#[derive(Clone, Copy)]
pub struct Slot(pub(in crate::pg) *mut TupleTableSlot);

/// The type of one column of a slot.
#[derive(Clone, Copy)]
pub struct ColumnType {
    id: Oid,
    modifier: i32,
    collation: Oid,
}

impl ColumnType {
    pub const BIGINT: Self = Self { id: pg_sys::INT8OID, modifier: -1, collation: Oid::INVALID };

    pub fn of(expr: Expr) -> Self {
        Self { id: expr.type_id(), modifier: expr.modifier(), collation: expr.collation() }
    }
}

impl Slot {
    /// A virtual slot in which to make rows with these columns, and a slot to read them back into
    /// from a sort or a tuplestore.
    ///
    /// # Safety
    /// The current memory context must outlive both.
    pub(in crate::pg) unsafe fn pair(types: impl IntoIterator<Item = ColumnType>) -> (Self, Self) {
        let types: Vec<_> = types.into_iter().collect();
        assert!(types.len() < i16::MAX as usize, "a column's number has 16 bits");
        // SAFETY: the descriptor has room for each column, and an unknown type raises an error.
        unsafe {
            let descriptor = pg_sys::CreateTemplateTupleDesc(types.len() as i32);
            for (number, ColumnType { id, modifier, collation }) in (1..).zip(types) {
                pg_sys::TupleDescInitEntry(descriptor, number, std::ptr::null(), id, modifier, 0);
                pg_sys::TupleDescInitEntryCollation(descriptor, number, collation);
            }
            let slot = |kind| Self(pg_sys::MakeSingleTupleTableSlot(descriptor, kind));
            (slot(&raw const pg_sys::TTSOpsVirtual), slot(&raw const pg_sys::TTSOpsMinimalTuple))
        }
    }

    /// A virtual slot for rows with these columns, which lasts until the arena is cleared.
    pub fn new(types: impl IntoIterator<Item = ColumnType>, arena: DatumArena) -> Self {
        // SAFETY: whoever clears the arena answers for what was made in it.
        arena.allocating(|| unsafe { Self::pair(types) }.0)
    }

    pub fn is_empty(self) -> bool {
        // SAFETY: the slot is alive.
        u32::from(unsafe { (*self.0).tts_flags }) & pg_sys::TTS_FLAG_EMPTY != 0
    }

    pub fn clear(self) {
        // SAFETY: the slot is alive.
        unsafe { pg_sys::ExecClearTuple(self.0) };
    }
}
