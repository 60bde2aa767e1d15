//! Sorting rows of the table, for a ranking.

#![allow(unsafe_code)]

use bsi_core::slices::Order;
use bsi_core::store::format::Tid;
use pgrx::pg_sys::{self, Datum};

use crate::executor::Context;
use crate::executor::heap::TableHeap;
use crate::pg::catalog::relation::{pack_tid, unpack_tid};
use crate::pg::executor::{ColumnType, SortColumn, Tuplesort};
use crate::pg::nodes::expr::Expr;
use crate::query::spec::{Ranked, RecheckExpr, Sorted};

/// Sorts one group of rows after another.
///
/// A sorted tuple has the keys from the index, the keys from the heap, the TID, and the columns
/// that the node's result is made from. Carrying those columns spares a second visit to the heap,
/// in random order.
pub struct Sorter {
    sort: Tuplesort,
    /// The keys that are computed from the heap tuple.
    heap_keys: Vec<RecheckExpr>,
    tid_column: usize,
    /// The positions in the table of the carried columns; `None` if the heap tuple must be fetched
    /// again.
    carried: Option<Vec<usize>>,
}

impl Sorter {
    /// A sorter by the keys `ranked` and then `sorted`. With a `bound`, only that many rows can be
    /// taken.
    pub fn new(
        ranked: &[Ranked],
        sorted: &[Sorted],
        bound: Option<usize>,
        context: &Context,
    ) -> Self {
        let from_index =
            |key: &Ranked| SortColumn::of_bigints(key.order == Order::Descending, key.nulls_first);
        let from_heap = |key: &Sorted| SortColumn {
            operator: key.operator.into(),
            collation: key.collation.into(),
            nulls_first: key.nulls_first,
        };
        let keys: Vec<_> =
            ranked.iter().map(from_index).chain(sorted.iter().map(from_heap)).collect();

        let mut needed = context.state.projected_columns();
        needed.sort_by_key(|column| column.as_var());
        needed.dedup_by_key(|column| column.as_var());
        // Choose the columns to carry. System columns and the whole row have no position, and
        // cannot be carried.
        let position = |column: &Expr| usize::try_from(column.as_var()?.1 - 1).ok();
        let carried: Option<Vec<usize>> = needed.iter().map(position).collect();
        let fits = keys.len() + 1 + needed.len() <= pg_sys::MaxTupleAttributeNumber as usize;
        let carried = carried.filter(|_| fits && context.heap.visible.fetcher.is_heap());

        let type_of = |key: &Sorted| ColumnType::of(context.heap.compiled(key.recheck).expr());
        let columns = (ranked.iter().map(|_| ColumnType::BIGINT))
            .chain(sorted.iter().map(type_of))
            .chain([ColumnType::BIGINT])
            .chain(needed.into_iter().filter(|_| carried.is_some()).map(ColumnType::of));
        Self {
            // SAFETY: the planner chose each operator for its key. Nodes run in the query's memory.
            sort: unsafe { Tuplesort::new(columns.collect(), &keys, bound) },
            heap_keys: sorted.iter().map(|key| key.recheck).collect(),
            tid_column: keys.len(),
            carried,
        }
    }

    /// The TID that [`Sorter::next`] will return for the row that was fetched last, given the
    /// index's TID for that row.
    pub fn name(&self, indexed: Tid, heap: &TableHeap) -> Tid {
        if self.carried.is_some() { heap.visible.fetcher.tid() } else { indexed }
    }

    /// Adds the row that was fetched last.
    #[inline]
    pub fn add(
        &mut self,
        name: Tid,
        ranked: impl Iterator<Item = Option<i64>>,
        heap: &mut TableHeap,
    ) {
        heap.reset();
        let row = heap.row();
        let values = (ranked.map(|value| value.map(Datum::from)))
            .chain(self.heap_keys.iter().map(|&key| heap.value(key)))
            .chain([Some(pack_tid(name).into())])
            .chain(self.carried.iter().flatten().map(|&column| row.get(column)));
        // SAFETY: the values are in the order of the columns that `new` declared.
        unsafe { self.sort.add(values) };
    }

    pub fn sort(&mut self) {
        self.sort.sort();
    }

    pub fn end(self) {
        // SAFETY: the sort's slots never leave the sorter, and the node's slot is filled anew or
        // cleared before it is read again.
        unsafe { self.sort.end() };
    }

    /// Puts the next row in the node's slot. After the last, another group can be added.
    pub fn next(&mut self, heap: &mut TableHeap) -> Option<Tid> {
        // The slot may refer to the row before, which the sort is about to free.
        heap.row().clear();
        let row = self.sort.next()?;
        let tid = unpack_tid(row.get(self.tid_column).expect("a row has a TID").value() as u64);
        match &self.carried {
            Some(columns) => {
                let values = (self.tid_column + 1..).map(|at| row.get(at));
                // SAFETY: the values came from those columns, and last until the sort's next row.
                unsafe { heap.row().store_part(tid, columns.iter().copied().zip(values)) };
            }
            None => assert!(heap.fetch_visible(tid), "a row that was sorted is visible"),
        }
        Some(tid)
    }
}
