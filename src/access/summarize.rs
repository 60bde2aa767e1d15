//! Clearing the bits of a page-level index that no longer hold.
//!
//! A bit does not say which tuple set it, so the groups of pages from which a pass of VACUUM
//! removes tuples are summarized anew from the heap.

#![allow(unsafe_code)]

use std::collections::HashSet;
use std::ops::Range;

use bsi_core::Result;
use bsi_core::store::format::{Row, Tid};
use bsi_core::store::{Builder, Maintenance, Pages};
use pgrx::pg_sys;

use crate::index::Index;
use crate::pg::access::tuples::TupleSource;
use crate::pg::access::vacuum::{DeadTids, Vacuum};
use crate::pg::catalog::relation::Relation;
use crate::pg::catalog::user_code;
use crate::pg::internals::vacuum_page::{HeapPage, HeapPages, MAX_OFFSET};
use crate::pg::internals::visibility_map::VisibilityMap;
use crate::pg::storage::temp_pages::TempPages;
use crate::settings;

/// Summarizes anew the groups of pages that lose tuples in this pass of VACUUM.
pub fn refresh(
    index: &Index,
    vacuum: &Vacuum,
    dead: &DeadTids,
    maintenance: &Maintenance,
) -> Result<()> {
    // An invalid index is either of no use, or about to be filled by a concurrent build.
    if !index.relation.index_form().indisvalid {
        return Ok(());
    }
    let refresh = |table| {
        let Some(heap) = HeapPages::new(table, vacuum) else { return Ok(()) };
        let groups = ShrinkingGroups { index, table, heap, dead };
        TempPages::with(|scratch| {
            maintenance.refresh(|| {
                let mut fresh = Builder::new(scratch, settings::maintenance_memory() / 2);
                // VACUUM has a search path of its own, under which a user's function may fail or
                // give other values. Then only the groups that are left empty lose their bits.
                let stale = if user_code::is_run_by(index.relation) {
                    groups.replaced_by(|page| !page.has_tuples())
                } else {
                    groups.summarize(&mut fresh)
                };
                (stale, fresh)
            })
        })
    };
    // SAFETY: nothing that refers to the table outlives the closure.
    unsafe {
        Relation::with(index.relation.index_form().indrelid, pg_sys::AccessShareLock, refresh)
    }
}

/// The groups of pages that are losing tuples.
struct ShrinkingGroups<'a> {
    index: &'a Index,
    table: Relation,
    heap: HeapPages,
    dead: &'a DeadTids,
}

impl ShrinkingGroups<'_> {
    /// Gives the groups' tuples to `fresh`, and returns the groups whose old rows can then be
    /// dropped.
    fn summarize(&self, fresh: &mut Builder) -> HashSet<Tid> {
        let index = self.index;
        let mut row = Row::default();
        // SAFETY: the table and its pages are the index's. The builder copies each row into Rust's
        // memory.
        unsafe {
            TupleSource::of(self.table, index.relation).with_evaluator(|evaluator| {
                self.replaced_by(|page| {
                    evaluator.scan(page, |tid, tuple| {
                        index.encode(tid, tuple, &mut row);
                        index.or_raise(fresh.push(row.as_ref()));
                    })
                })
            })
        }
    }

    /// The groups that lose tuples, and for every page of which `account_for` returns true.
    fn replaced_by(&self, mut account_for: impl FnMut(&HeapPage) -> bool) -> HashSet<Tid> {
        let schema = &self.index.schema;
        let end = self.table.blocks();
        let mut map = VisibilityMap::new(self.table);
        let mut replaced = HashSet::new();
        let mut first = 0;
        while first < end {
            let group = schema.row_tid(Tid { block: first, offset: 0 });
            let blocks = first..schema.row_blocks(group).map_or(end, |blocks| blocks.end.min(end));
            first = blocks.end;
            let is_accounted_for = |block| {
                self.index.pages.check_interrupts();
                self.heap.with_page(block, |page| !page.has_unpruned_row && account_for(page))
            };
            if self.loses_tuples(blocks.clone(), &mut map)
                && blocks.into_iter().all(is_accounted_for)
            {
                replaced.insert(group);
            }
        }
        map.release();
        replaced
    }

    /// Whether this pass removes a tuple from these blocks. It does not read the heap, so that a
    /// VACUUM of many passes reads each group about once.
    fn loses_tuples(&self, blocks: Range<u32>, map: &mut VisibilityMap) -> bool {
        blocks.filter(|&block| !map.all_visible(block..=block)).any(|block| {
            self.index.pages.check_interrupts();
            (1..=MAX_OFFSET).any(|offset| self.dead.contains(Tid { block, offset }))
        })
    }
}
