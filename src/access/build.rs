//! CREATE INDEX.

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
    design::choose(&source, &definitions(relation)).create(&IndexPages::new(relation));
    // TRUNCATE may rebuild an index in its old file, and invalidates its entry only afterwards.
    relation.set_marked(false);
    let index = Index::new(relation);
    if is_deferred(&index, source.is_concurrent()) {
        return memory::allocate(pg_sys::IndexBuildResult {
            heap_tuples: UNKNOWN,
            index_tuples: UNKNOWN,
        });
    }
    report_progress(pg_sys::PROGRESS_CREATEIDX_SUBPHASE, SCANNING);
    let counts = parallel::build(&index, &source)
        .unwrap_or_else(|| fill::alone(&index, &source, Scope::Build));
    report_progress(pg_sys::PROGRESS_CREATEIDX_TUPLES_DONE, counts.indexed as i64);
    memory::allocate(pg_sys::IndexBuildResult {
        heap_tuples: counts.live as f64,
        index_tuples: counts.indexed as f64,
    })
}

/// A concurrent build ends by inserting each tuple whose TID the index has not reported, and a
/// page-level index can report none. So it stays empty until the first of those inserts, and then
/// takes all their tuples at once.
pub fn is_deferred(index: &Index, is_concurrent: bool) -> bool {
    is_concurrent && index.schema.pages_per_bit.is_some()
}

/// Does the build that was put off. The active snapshot is the one that the server validates by.
pub fn catch_up(index: &Index, table: Relation) {
    TupleSource::with(table, index.relation, |source| {
        fill::alone(index, source, Scope::active_snapshot())
    });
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
    // SAFETY: the server keeps it open for the length of the call.
    let relation = unsafe { Relation::new(index) };
    let pages = IndexPages::new(relation).init_fork();
    Index::new(relation).schema.create(&pages);
    pages.log_all();
}
