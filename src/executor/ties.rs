//! Sorting the rows that tie in the index, by keys from the heap.

#![allow(unsafe_code)]

use std::ptr::null_mut;

use bsi_core::store::format::Tid;
use pgrx::pg_sys::{self, Datum, Oid, TupleTableSlot};

use super::heap::TableHeap;
use crate::pg::expr::Expr;
use crate::pg::memory;
use crate::query::recipe::{Sorted, Source};

/// Sorts one group after another, within `work_mem`. Its tuples are the keys, a block and an offset.
pub struct TieSorter {
    context: pg_sys::MemoryContext,
    sort: *mut pg_sys::Tuplesortstate,
    input: *mut TupleTableSlot,
    output: *mut TupleTableSlot,
    sources: Vec<Source>,
    is_sorted: bool,
}

impl TieSorter {
    pub fn new(keys: &[Sorted], heap: &TableHeap) -> Self {
        let sources: Vec<Source> = keys.iter().map(|key| key.source).collect();
        let mut numbers: Vec<i16> = (1..=keys.len() as i16).collect();
        let mut operators: Vec<Oid> = keys.iter().map(|key| key.operator.into()).collect();
        let mut collations: Vec<Oid> = keys.iter().map(|key| key.collation.into()).collect();
        let mut nulls_first: Vec<bool> = keys.iter().map(|key| key.nulls_first).collect();
        // SAFETY: there is one of each for every key. Nodes run in the query's memory context, under
        // which this one is made.
        unsafe {
            let context = memory::create(pg_sys::CurrentMemoryContext, c"bsi ties");
            memory::within(context, || {
                let columns = sources
                    .iter()
                    .map(|&source| heap.expr(source))
                    .chain([0, 0].map(Expr::integer));
                let descriptor = pg_sys::ExecTypeFromExprList(Expr::list(columns));
                let sort = pg_sys::tuplesort_begin_heap(
                    descriptor,
                    keys.len() as i32,
                    numbers.as_mut_ptr(),
                    operators.as_mut_ptr(),
                    collations.as_mut_ptr(),
                    nulls_first.as_mut_ptr(),
                    pg_sys::work_mem,
                    null_mut(),
                    pg_sys::TUPLESORT_NONE as i32,
                );
                let input =
                    pg_sys::MakeSingleTupleTableSlot(descriptor, &raw const pg_sys::TTSOpsVirtual);
                let output = pg_sys::MakeSingleTupleTableSlot(
                    descriptor,
                    &raw const pg_sys::TTSOpsMinimalTuple,
                );
                Self { context, sort, input, output, sources, is_sorted: false }
            })
        }
    }

    /// Adds the tuple that was fetched last.
    pub fn add(&mut self, tid: Tid, heap: &mut TableHeap) {
        heap.reset();
        let place = [tid.block as i32, tid.offset.into()].map(|number| Some(Datum::from(number)));
        let values = self.sources.iter().map(|&source| heap.value(source)).chain(place);
        // SAFETY: the values are of the slot's types, and the sort copies them.
        unsafe {
            super::context::fill(self.input, values);
            pg_sys::tuplesort_puttupleslot(self.sort, self.input);
        }
    }

    pub fn sort(&mut self) {
        // SAFETY: the sort is taking input.
        unsafe { pg_sys::tuplesort_performsort(self.sort) };
        self.is_sorted = true;
    }

    /// The next row of the sorted group. After the last, another group can be added.
    pub fn next(&mut self) -> Option<Tid> {
        // SAFETY: the sort is read only once it is done, and its tuples end in two integers.
        unsafe {
            if self.is_sorted
                && pg_sys::tuplesort_gettupleslot(self.sort, true, false, self.output, null_mut())
            {
                pg_sys::slot_getallattrs(self.output);
                let [block, offset] = [0, 1]
                    .map(|at| (*(*self.output).tts_values.add(self.sources.len() + at)).value());
                return Some(Tid { block: block as u32, offset: offset as u16 });
            }
            if std::mem::take(&mut self.is_sorted) {
                pg_sys::tuplesort_reset(self.sort);
            }
        }
        None
    }

    pub fn end(self) {
        // SAFETY: nothing else refers to the sort or to the context.
        unsafe {
            pg_sys::tuplesort_end(self.sort);
            pg_sys::MemoryContextDelete(self.context);
        }
    }
}
