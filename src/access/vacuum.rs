//! VACUUM's two passes over an index.

#![allow(unsafe_code)]

use std::ffi::c_void;

use bsi_core::store::Storage;
use pgrx::pg_guard;
use pgrx::pg_sys::{self, IndexBulkDeleteResult, IndexVacuumInfo};

use super::summarize;
use crate::index::Index;
use crate::pg::access::vacuum::{DeadTids, Vacuum};
use crate::pg::memory;
use crate::pg::storage::pages::IndexPages;

/// `ambulkdelete`. CREATE INDEX CONCURRENTLY calls this too, to learn which TIDs the index has.
#[pg_guard]
pub unsafe extern "C-unwind" fn bulk_delete(
    info: *mut IndexVacuumInfo,
    stats: *mut IndexBulkDeleteResult,
    callback: pg_sys::IndexBulkDeleteCallback,
    state: *mut c_void,
) -> *mut IndexBulkDeleteResult {
    // SAFETY: these are the server's arguments.
    let (vacuum, dead, stats) =
        unsafe { (Vacuum::new(info), DeadTids::new(callback, state), or_new(stats)) };
    let index = open(&vacuum);
    let removed = index.maintain(|maintenance| match index.schema.pages_per_bit {
        None => maintenance.delete(|tid| dead.contains(tid)),
        Some(_) => summarize::refresh(&index, &vacuum, &dead, maintenance).map(|()| 0),
    });
    stats.tuples_removed += removed as f64;
    describe(&vacuum, &index, stats);
    stats
}

/// `amvacuumcleanup`.
#[pg_guard]
pub unsafe extern "C-unwind" fn clean_up(
    info: *mut IndexVacuumInfo,
    stats: *mut IndexBulkDeleteResult,
) -> *mut IndexBulkDeleteResult {
    // SAFETY: this is the server's argument.
    let vacuum = unsafe { Vacuum::new(info) };
    if vacuum.is_only_analyze() {
        return stats;
    }
    // SAFETY: `stats` is the server's argument.
    let stats = unsafe { or_new(stats) };
    let index = open(&vacuum);
    let pages = index.maintain(|maintenance| maintenance.clean_up());
    stats.pages_deleted = pages.retired + pages.free;
    stats.pages_free = pages.free;
    describe(&vacuum, &index, stats);
    stats
}

/// # Safety
/// It must be null, or what an earlier pass returned.
unsafe fn or_new<'a>(stats: *mut IndexBulkDeleteResult) -> &'a mut IndexBulkDeleteResult {
    let stats = if stats.is_null() { memory::allocate(Default::default()) } else { stats };
    // SAFETY: the caller's promise.
    unsafe { &mut *stats }
}

fn open(vacuum: &Vacuum) -> Index {
    // SAFETY: the server calls this access method only for its own indexes.
    Index::on(unsafe { IndexPages::in_vacuum(vacuum) })
}

/// Fills in the size of the index, for pg_class.
fn describe(vacuum: &Vacuum, index: &Index, stats: &mut IndexBulkDeleteResult) {
    stats.num_pages = index.pages.size();
    // The rows of a page-level index are not tuples.
    (stats.num_index_tuples, stats.estimated_count) = match index.schema.pages_per_bit {
        None => (index.meta().runs.iter().map(|run| f64::from(run.rows - run.dead)).sum(), false),
        Some(_) => vacuum.heap_tuples(),
    };
}
