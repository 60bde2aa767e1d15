//! Giving an index the tuples of its table, many at a time.

#![allow(unsafe_code)]

use bsi_core::store::format::{Row, Run};
use bsi_core::store::{Builder, Maintenance};
use pgrx::pg_sys;

use crate::index::Index;
use crate::pg::access::tuples::{Scope, Tuple, TupleSource, report_progress};
use crate::pg::storage::temp_pages::TempPages;
use crate::settings;

/// The phases shown by pg_stat_progress_create_index. Phase 1 is the server's "initializing".
pub const SCANNING: i64 = 2;
pub const WRITING: i64 = 3;

/// The rows that a build, or one process of it, has seen.
#[derive(Default, Clone, Copy)]
pub struct TupleCounts {
    pub live: u64,
    pub indexed: u64,
}

/// Adds the tuples of a scan to the index, without parallel workers.
pub fn alone(index: &Index, source: &TupleSource, scope: Scope) -> TupleCounts {
    TempPages::with(|scratch| {
        let mut builder = Builder::new(scratch, settings::maintenance_memory());
        let counts = scan(index, source, [scope], &mut builder);
        publish(index, |maintenance| builder.write(maintenance));
        counts
    })
}

/// Gives `builder` the tuples of some scans.
pub fn scan(
    index: &Index,
    source: &TupleSource,
    scopes: impl IntoIterator<Item = Scope>,
    builder: &mut Builder,
) -> TupleCounts {
    let mut counts = TupleCounts::default();
    let mut row = Row::default();
    for scope in scopes {
        let add = |tid, tuple: &Tuple| {
            // SAFETY: the source forms its tuples for this index.
            unsafe { index.encode(tid, tuple, &mut row) };
            index.or_raise(builder.push(row.as_ref()));
            counts.indexed += 1;
            if counts.indexed.is_multiple_of(256) {
                report_progress(pg_sys::PROGRESS_CREATEIDX_TUPLES_DONE, counts.indexed as i64);
            }
        };
        // SAFETY: the builder copies each row into Rust's memory. A snapshot is the active one.
        counts.live += unsafe { source.scan(scope, add) } as u64;
    }
    counts
}

/// Publishes the runs that `runs` writes.
pub fn publish(index: &Index, runs: impl FnOnce(&Maintenance) -> bsi_core::Result<Vec<Run>>) {
    report_progress(pg_sys::PROGRESS_CREATEIDX_SUBPHASE, WRITING);
    index.maintain(|maintenance| maintenance.publish(&runs(maintenance)?, &[]));
}
