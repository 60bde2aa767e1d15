//! Sorting rows within `work_mem`: `Tuplesortstate`.

use std::ptr::null_mut;

use pgrx::pg_sys::{self, Datum, Oid};

use super::{ColumnType, Slot};
use crate::pg::types::values::DatumArena;

pub struct SortColumn {
    pub operator: Oid,
    pub collation: Oid,
    pub nulls_first: bool,
}

impl SortColumn {
    pub fn of_bigints(is_descending: bool, nulls_first: bool) -> Self {
        const LESS: u32 = 412;
        const GREATER: u32 = 413;
        let operator = if is_descending { GREATER } else { LESS };
        Self { operator: operator.into(), collation: Oid::INVALID, nulls_first }
    }
}

/// A sort that takes rows and gives them back in order, and can then be used again.
pub struct Tuplesort {
    arena: DatumArena,
    sort: *mut pg_sys::Tuplesortstate,
    input: Slot,
    output: Slot,
    is_sorted: bool,
}

impl Tuplesort {
    /// A sort of rows with these columns, of which the first are the keys. With a `bound`, no more
    /// than that many rows may be taken from it, and it can be used only once.
    ///
    /// # Safety
    /// Each key's operator must take its column's type. The current memory context must outlive the
    /// sort.
    pub unsafe fn new(columns: Vec<ColumnType>, keys: &[SortColumn], bound: Option<usize>) -> Self {
        let mut numbers: Vec<i16> = (1..=keys.len() as i16).collect();
        let mut operators: Vec<Oid> = keys.iter().map(|key| key.operator).collect();
        let mut collations: Vec<Oid> = keys.iter().map(|key| key.collation).collect();
        let mut nulls_first: Vec<bool> = keys.iter().map(|key| key.nulls_first).collect();
        // SAFETY: the caller's promise. Each array has an element for every key.
        unsafe {
            let arena = DatumArena::new(pg_sys::CurrentMemoryContext);
            arena.allocating(|| {
                let (input, output) = Slot::pair(columns);
                let sort = pg_sys::tuplesort_begin_heap(
                    (*input.0).tts_tupleDescriptor,
                    keys.len() as i32,
                    numbers.as_mut_ptr(),
                    operators.as_mut_ptr(),
                    collations.as_mut_ptr(),
                    nulls_first.as_mut_ptr(),
                    pg_sys::work_mem,
                    null_mut(),
                    bound.map_or(pg_sys::TUPLESORT_NONE, |_| pg_sys::TUPLESORT_ALLOWBOUNDED) as i32,
                );
                bound.inspect(|&bound| pg_sys::tuplesort_set_bound(sort, bound as i64));
                Self { arena, sort, input, output, is_sorted: false }
            })
        }
    }

    /// Adds a copy of a row.
    ///
    /// # Safety
    /// The values must be live ones of the columns' types.
    pub unsafe fn add(&mut self, values: impl IntoIterator<Item = Option<Datum>>) {
        assert!(!self.is_sorted);
        // SAFETY: the caller's promise. The sort is taking input.
        unsafe {
            self.input.store(values);
            pg_sys::tuplesort_puttupleslot(self.sort, self.input.0);
        }
    }

    pub fn sort(&mut self) {
        assert!(!std::mem::replace(&mut self.is_sorted, true));
        // SAFETY: the sort was taking input.
        unsafe { pg_sys::tuplesort_performsort(self.sort) };
    }

    /// The next of the sorted rows. After the last, the sort is empty and takes new rows.
    pub fn next(&mut self) -> Option<Slot> {
        if !self.is_sorted {
            return None;
        }
        // SAFETY: the sort is done.
        unsafe {
            self.is_sorted =
                pg_sys::tuplesort_gettupleslot(self.sort, true, false, self.output.0, null_mut());
            if !self.is_sorted {
                pg_sys::tuplesort_reset(self.sort);
            }
        }
        self.is_sorted.then_some(self.output)
    }

    /// # Safety
    /// No slot that [`Tuplesort::next`] has returned may be used again.
    pub unsafe fn end(self) {
        // SAFETY: nothing else refers to the sort or to the context.
        unsafe {
            pg_sys::tuplesort_end(self.sort);
            self.arena.delete();
        }
    }
}
