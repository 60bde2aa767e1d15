//! VACUUM's two passes over an index.

use std::ffi::c_void;

use bsi_core::store::{Maintenance, Storage};
use pgrx::pg_guard;
use pgrx::pg_sys::{self, IndexBulkDeleteResult, IndexVacuumInfo};

use super::summarize;
use crate::index::Index;
use crate::pg::memory;
use crate::pg::pages::IndexPages;
use crate::pg::relation::{Relation, to_pointer};
use crate::settings;

/// CREATE INDEX CONCURRENTLY calls this too, to learn which TIDs the index has.
#[pg_guard]
pub unsafe extern "C-unwind" fn bulk_delete(
    info: *mut IndexVacuumInfo,
    stats: *mut IndexBulkDeleteResult,
    callback: pg_sys::IndexBulkDeleteCallback,
    state: *mut c_void,
) -> *mut IndexBulkDeleteResult {
    // SAFETY: these are the server's arguments.
    let (info, index, stats) = unsafe { open(info, stats) };
    let callback = callback.expect("the server passes a callback");
    let is_dead = |tid| {
        let mut tid = to_pointer(tid);
        // SAFETY: the callback is the server's, and the closure holds nothing that needs dropping.
        unsafe { pg_sys::ffi::pg_guard_ffi_boundary(|| callback(&mut tid, state)) }
    };
    let removed =
        Maintenance::with(&*index.pages, settings::maintenance_memory(), |maintenance| match index
            .schema
            .pages_per_bit
        {
            None => maintenance.delete(is_dead),
            Some(_) => summarize::refresh(&index, maintenance).map(|()| 0),
        });
    stats.tuples_removed += index.or_raise(removed) as f64;
    describe(info, &index, stats)
}

#[pg_guard]
pub unsafe extern "C-unwind" fn clean_up(
    info: *mut IndexVacuumInfo,
    stats: *mut IndexBulkDeleteResult,
) -> *mut IndexBulkDeleteResult {
    // SAFETY: these are the server's arguments.
    let (info, index, stats) = unsafe {
        if (*info).analyze_only {
            return stats;
        }
        open(info, stats)
    };
    let pages =
        Maintenance::with(&*index.pages, settings::maintenance_memory(), Maintenance::clean_up);
    let pages = index.or_raise(pages);
    (stats.pages_deleted, stats.pages_free) = (pages.retired + pages.free, pages.free);
    describe(info, &index, stats)
}

unsafe fn open<'a>(
    info: *mut IndexVacuumInfo,
    stats: *mut IndexBulkDeleteResult,
) -> (&'a IndexVacuumInfo, Index, &'a mut IndexBulkDeleteResult) {
    let stats = if stats.is_null() { memory::allocate(Default::default()) } else { stats };
    // SAFETY: the caller passes what the server gave it.
    unsafe {
        let (info, relation) = (&*info, Relation::new((*info).index));
        (info, Index::on(relation, IndexPages::new(relation).in_vacuum(info)), &mut *stats)
    }
}

fn describe(
    info: &IndexVacuumInfo,
    index: &Index,
    stats: &mut IndexBulkDeleteResult,
) -> *mut IndexBulkDeleteResult {
    stats.num_pages = index.pages.size();
    // The rows of a page-level index are not tuples.
    (stats.num_index_tuples, stats.estimated_count) = match index.schema.pages_per_bit {
        None => (index.meta().runs.iter().map(|run| f64::from(run.rows - run.dead)).sum(), false),
        Some(_) => (info.num_heap_tuples, info.estimated_count),
    };
    stats
}
