//! Clearing the bits of a page-level index that no longer hold.
//!
//! A bit does not say which tuple set it, so the groups of pages from which VACUUM is removing
//! tuples are summarized anew from the heap.

use std::collections::HashSet;

use bsi_core::Result;
use bsi_core::store::format::{Row, Tid};
use bsi_core::store::{Builder, Maintenance};
use pgrx::pg_sys;

use crate::index::{Index, Scope, TupleSource};
use crate::pg::relation::Relation;
use crate::pg::table::{VisibilityMap, has_unpruned_tuple};
use crate::pg::temp_pages::TempPages;
use crate::settings;

pub fn refresh(index: &Index, maintenance: &Maintenance) -> Result<()> {
    let form = index.relation.index_form();
    // A concurrent build that is told of no TIDs inserts every tuple again, which does no harm.
    if !form.indisvalid {
        return Ok(());
    }
    // A tuple is in the heap before it is in the index, so the scans below see all that this seals.
    maintenance.seal()?;
    Relation::with(form.indrelid, pg_sys::AccessShareLock, |table| {
        // SAFETY: the current context outlives this call.
        let (source, scratch) =
            unsafe { (TupleSource::new(table, index.relation), TempPages::new()) };
        let memory = settings::maintenance_memory() / 2;
        let (mut builder, mut row) = (Builder::new(&scratch, memory), Row::default());
        let (mut map, mut stale) = (VisibilityMap::new(table), HashSet::new());
        let (mut block, end) = (0, table.blocks());
        while block < end {
            let group = index.schema.row_tid(Tid { block, offset: 0 });
            let blocks =
                block..index.schema.row_blocks(group).map_or(end, |blocks| blocks.end.min(end));
            block = blocks.end;
            // The pages that have dead tuples are among those that are not all-visible.
            if map.all_visible(blocks.start..=blocks.end - 1) {
                continue;
            }
            source.scan(Scope::AnyVisible(blocks.clone()), |tid, tuple| {
                index.encode(tid, tuple, &mut row);
                index.or_raise(builder.push(row.as_ref()));
            });
            // The scan skipped dead tuples. A standby may still see one, until the WAL record that
            // prunes it cancels the queries that could.
            if !has_unpruned_tuple(table, blocks) {
                stale.insert(group);
            }
        }
        map.release();
        let outcome = maintenance.refresh(&|group| stale.contains(&group), builder);
        scratch.close();
        outcome
    })
}
