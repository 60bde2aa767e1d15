//! CREATE INDEX.

use std::ffi::c_char;

use bsi_core::store::format::Row;
use bsi_core::store::{self, Builder, Maintenance};
use pgrx::{pg_guard, pg_sys};

use super::{design, parallel};
use crate::index::{Index, Scope, TupleSource, definitions};
use crate::pg::memory;
use crate::pg::pages::IndexPages;
use crate::pg::relation::Relation;
use crate::pg::temp_pages::TempPages;
use crate::settings;

/// The phases shown by pg_stat_progress_create_index. The server's own is number one.
const SCANNING: i64 = 2;
const WRITING: i64 = 3;

/// The rows that a build, or one process of it, has seen.
#[derive(Default, Clone, Copy)]
pub struct Counts {
    pub live: u64,
    pub indexed: u64,
}

#[pg_guard]
pub unsafe extern "C-unwind" fn build(
    table: pg_sys::Relation,
    index: pg_sys::Relation,
    info: *mut pg_sys::IndexInfo,
) -> *mut pg_sys::IndexBuildResult {
    // SAFETY: the server keeps all three for the length of the call.
    let source =
        unsafe { TupleSource::with_info(Relation::new(table), Relation::new(index), info) };
    let relation = source.index;
    if relation.blocks() != 0 {
        pgrx::error!("index \"{}\" already contains data", relation.name());
    }
    design::choose(&source, &definitions(relation)).create(&IndexPages::new(relation));
    let (index, memory) = (Index::new(relation), settings::maintenance_memory());
    report(pg_sys::PROGRESS_CREATEIDX_SUBPHASE, SCANNING);
    let counts = parallel::build(&index, &source).unwrap_or_else(|| {
        // SAFETY: the current context outlives this call.
        let scratch = unsafe { TempPages::new() };
        let mut builder = Builder::new(&scratch, memory);
        let counts =
            scan(&index, &source, [Scope::Build { blocks: None, progress: true }], &mut builder);
        write(&index, |maintenance| builder.write(maintenance));
        scratch.close();
        counts
    });
    report(pg_sys::PROGRESS_CREATEIDX_TUPLES_DONE, counts.indexed as i64);
    memory::allocate(pg_sys::IndexBuildResult {
        heap_tuples: counts.live as f64,
        index_tuples: counts.indexed as f64,
    })
}

/// Gives `builder` the tuples of some scans.
pub fn scan(
    index: &Index,
    source: &TupleSource,
    scopes: impl IntoIterator<Item = Scope>,
    builder: &mut Builder,
) -> Counts {
    let (mut counts, mut row) = (Counts::default(), Row::default());
    for scope in scopes {
        counts.live += source.scan(scope, |tid, tuple| {
            index.encode(tid, tuple, &mut row);
            index.or_raise(builder.push(row.as_ref()));
            counts.indexed += 1;
            if counts.indexed.is_multiple_of(256) {
                report(pg_sys::PROGRESS_CREATEIDX_TUPLES_DONE, counts.indexed as i64);
            }
        }) as u64;
    }
    counts
}

/// Publishes the runs that `runs` writes.
pub fn write(
    index: &Index,
    runs: impl FnOnce(&Maintenance) -> bsi_core::Result<Vec<store::format::Run>>,
) {
    report(pg_sys::PROGRESS_CREATEIDX_SUBPHASE, WRITING);
    let publish = |maintenance: &Maintenance| maintenance.publish(&runs(maintenance)?, &[]);
    index.or_raise(Maintenance::with(&*index.pages, settings::maintenance_memory(), publish));
}

pub fn report(parameter: u32, value: i64) {
    // SAFETY: it only writes this process's own entry.
    unsafe { pg_sys::pgstat_progress_update_param(parameter as i32, value) };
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
