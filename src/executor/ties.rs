//! Sorting the rows that tie in the index, by keys from the heap.

use bsi_core::store::format::Tid;
use pgrx::pg_sys::Datum;

use super::heap::TableHeap;
use crate::pg::executor::{SortKey, Tuplesort};
use crate::pg::expr::Expr;
use crate::query::recipe::{Sorted, Source};

/// Sorts one group after another. Its tuples are the keys, a block and an offset.
pub struct TieSorter {
    pub sort: Tuplesort,
    sources: Vec<Source>,
}

impl TieSorter {
    pub fn new(keys: &[Sorted], heap: &TableHeap) -> Self {
        let key = |key: &Sorted| SortKey {
            operator: key.operator.into(),
            collation: key.collation.into(),
            nulls_first: key.nulls_first,
        };
        let columns = keys.iter().map(|key| heap.expr(key.source)).chain([0, 0].map(Expr::integer));
        Self {
            sort: Tuplesort::new(columns, &keys.iter().map(key).collect::<Vec<_>>()),
            sources: keys.iter().map(|key| key.source).collect(),
        }
    }

    /// Adds the tuple that was fetched last.
    pub fn add(&mut self, tid: Tid, heap: &mut TableHeap) {
        heap.reset();
        let place = [tid.block as i32, tid.offset.into()].map(|number| Some(Datum::from(number)));
        self.sort.add(self.sources.iter().map(|&source| heap.value(source)).chain(place));
    }

    /// The next row of the sorted group. After the last, another group can be added.
    pub fn next(&mut self) -> Option<Tid> {
        let row = self.sort.next()?;
        let part = |at: usize| row.get(self.sources.len() + at).map(Datum::value);
        Some(Tid { block: part(0)? as u32, offset: part(1)? as u16 })
    }
}
