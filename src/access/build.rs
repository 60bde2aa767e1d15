//! CREATE INDEX.

#![allow(unsafe_code)]

use std::ffi::c_char;

use pgrx::PgSqlErrorCode::ERRCODE_INTERNAL_ERROR;
use pgrx::{pg_guard, pg_sys};

use super::fill::{self, SCANNING, WRITING};
use super::{design, parallel};
use crate::index::{Index, definitions};
use crate::pg::access::tuples::{Scope, TupleSource, report_progress};
use crate::pg::catalog::relation::Relation;
use crate::pg::error::Report;
use crate::pg::memory;
use crate::pg::storage::pages::IndexPages;

/// A number of tuples that leaves the statistics as they are.
const UNKNOWN: f64 = -1.0;

/// `ambuild`.
#[pg_guard]
pub unsafe extern "C-unwind" fn build(
    table: pg_sys::Relation,
    index: pg_sys::Relation,
    info: *mut pg_sys::IndexInfo,
) -> *mut pg_sys::IndexBuildResult {
    // SAFETY: the server keeps all three for the length of the call.
    let source = unsafe { TupleSource::new(Relation::new(table), Relation::new(index), info) };
    let relation = source.index;
    if relation.blocks() != 0 {
        let message = format!("index \"{}\" already contains data", relation.name());
        Report::new(ERRCODE_INTERNAL_ERROR, message).raise();
    }
    // Choose the schema, and write it to the first pages.
    // SAFETY: the server calls this access method only for its own indexes.
    let pages = unsafe { IndexPages::new(relation) };
    design::choose(&source, &definitions(relation)).create(&pages);
    // TRUNCATE may rebuild an index in its old file, and invalidates its relcache entry only
    // afterwards.
    // SAFETY: it is a bsi index.
    unsafe { relation.set_marked(false) };
    let index = Index::on(pages);
    if is_deferred(&index, source.is_concurrent()) {
        return result(UNKNOWN, UNKNOWN);
    }

    // Scan the table, with parallel workers if it is worth it.
    report_progress(pg_sys::PROGRESS_CREATEIDX_SUBPHASE, SCANNING);
    let counts = parallel::build(&index, &source)
        .unwrap_or_else(|| fill::alone(&index, &source, Scope::Build));
    report_progress(pg_sys::PROGRESS_CREATEIDX_TUPLES_DONE, counts.indexed as i64);
    result(counts.live as f64, counts.indexed as f64)
}

fn result(heap_tuples: f64, index_tuples: f64) -> *mut pg_sys::IndexBuildResult {
    memory::allocate(pg_sys::IndexBuildResult { heap_tuples, index_tuples })
}

/// Whether the build is left to the validation phase of CREATE INDEX CONCURRENTLY. That phase
/// inserts each tuple whose TID the index has not reported, and a page-level index can report none.
/// So the index stays empty until the first of those inserts, and then takes all their tuples at
/// once.
pub fn is_deferred(index: &Index, is_concurrent: bool) -> bool {
    is_concurrent && index.schema.pages_per_bit.is_some()
}

/// Does a build that was deferred, under the snapshot by which the server validates the index.
///
/// # Safety
/// The table must be the index's, and the validating snapshot be the active one.
pub unsafe fn catch_up(index: &Index, table: Relation) {
    // SAFETY: the caller's promise.
    unsafe {
        let scope = Scope::Snapshot(pg_sys::GetActiveSnapshot());
        fill::alone(index, &TupleSource::of(table, index.relation), scope);
    }
}

#[pg_guard]
pub unsafe extern "C-unwind" fn phase_name(phase: i64) -> *mut c_char {
    let name = match phase {
        1 => c"initializing",
        SCANNING => c"scanning table",
        WRITING => c"writing runs",
        _ => return std::ptr::null_mut(),
    };
    name.as_ptr().cast_mut()
}

/// Writes what an unlogged index is reset to: the schema that was just chosen, and no rows.
#[pg_guard]
pub unsafe extern "C-unwind" fn build_empty(index: pg_sys::Relation) {
    // SAFETY: it is a bsi index, which the server keeps open for the length of the call.
    unsafe {
        let pages = IndexPages::new(Relation::new(index)).init_fork();
        Index::new(pages.relation()).schema.create(&pages);
        pages.log_all();
    }
}
