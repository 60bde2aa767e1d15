//! The rows that a node has yielded, for a cursor that goes back: `Tuplestorestate`.

use pgrx::pg_sys;

use super::{ColumnType, Slot};
use crate::pg::catalog::relation::{pack_tid, to_pointer, to_tid, unpack_tid};
use crate::pg::nodes::expr::Expr;

/// The rows yielded so far. For a heap tuple only the TID is kept, and for any other row its values
/// too.
pub struct History {
    store: *mut pg_sys::Tuplestorestate,
    /// The node's own slot, and the table and snapshot if that holds heap tuples.
    row: Slot,
    heap: Option<(pg_sys::Relation, pg_sys::Snapshot)>,
    input: Slot,
    output: Slot,
    /// How many values come before the TID.
    values: usize,
    /// Whether the node has yielded its last row.
    is_complete: bool,
}

impl History {
    /// # Safety
    /// Either `columns` must be the columns of the slot `row`, or `heap` the table and snapshot
    /// that its tuples come from. The current memory context must be the query's.
    pub(super) unsafe fn new(
        row: Slot,
        columns: Vec<Expr>,
        heap: Option<(pg_sys::Relation, pg_sys::Snapshot)>,
    ) -> Self {
        let values = columns.len();
        // SAFETY: the caller's promise.
        unsafe {
            let types = columns.into_iter().map(ColumnType::of);
            let (input, output) = Slot::pair(types.chain([ColumnType::BIGINT]));
            let store = pg_sys::tuplestore_begin_heap(true, false, pg_sys::work_mem);
            Self { store, row, heap, input, output, values, is_complete: false }
        }
    }

    /// Puts the next or the previous row in the node's slot, and returns whether there is one. Past
    /// the last stored row, `more` is called to put a new row there.
    ///
    /// # Safety
    /// The current memory context must last as long as the history, which keeps a row in it.
    pub unsafe fn step(&mut self, forward: bool, more: impl FnOnce() -> bool) -> bool {
        // SAFETY: the store is alive, and the slots are of its rows.
        unsafe {
            // After a new row has been stored, the read position is past the end. Going backward
            // must first step over that row, which is the current one.
            let is_past = pg_sys::tuplestore_ateof(self.store);
            if !forward
                && is_past
                && !self.is_complete
                && !pg_sys::tuplestore_advance(self.store, false)
            {
                return false;
            }
            // Yield a stored row if there is one in that direction.
            if pg_sys::tuplestore_gettupleslot(self.store, forward, true, self.output.0) {
                self.restore();
                return true;
            }
            if !forward || self.is_complete {
                return false;
            }
            // Otherwise get a new row, and store it.
            self.is_complete = !more();
            if !self.is_complete {
                let tid = Some(pack_tid(to_tid((*self.row.0).tts_tid)).into());
                self.input.store((0..self.values).map(|at| self.row.get(at)).chain([tid]));
                pg_sys::tuplestore_puttupleslot(self.store, self.input.0);
            }
            !self.is_complete
        }
    }

    /// Puts the row that was just read from the store in the node's slot.
    fn restore(&self) {
        let tid = self.output.get(self.values).expect("a row has a TID");
        let mut tid = to_pointer(unpack_tid(tid.value() as u64));
        // SAFETY: the promise made to `new`.
        unsafe {
            match self.heap {
                Some((table, snapshot)) => assert!(
                    pg_sys::table_tuple_fetch_row_version(table, &mut tid, snapshot, self.row.0),
                    "a row that was yielded is visible"
                ),
                None => {
                    self.row.store((0..self.values).map(|at| self.output.get(at)));
                    (*self.row.0).tts_tid = tid;
                }
            }
        }
    }

    pub fn clear(&mut self) {
        self.is_complete = false;
        // SAFETY: the store is alive.
        unsafe { pg_sys::tuplestore_clear(self.store) };
    }

    pub fn end(self) {
        // SAFETY: nothing else refers to the store.
        unsafe { pg_sys::tuplestore_end(self.store) };
    }
}
