//! A build shared among parallel workers.
//!
//! Each process takes ranges of heap blocks, and leaves segments of their rows in a temporary file.
//! The leader then merges all of those into the index.

#![allow(unsafe_code)]

use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

use bsi_core::store::format::Block;
use bsi_core::store::{Builder, Pages};
use pgrx::pg_guard;
use pgrx::pg_sys::{self, Oid};

use super::fill::{self, TupleCounts};
use crate::index::Index;
use crate::pg::access::tuples::{Scope, TupleSource, report_progress};
use crate::pg::access::workers::{self, Workers};
use crate::pg::catalog::relation::Relation;
use crate::pg::storage::temp_pages::TempPages;
use crate::settings;

/// How many ranges of blocks there are for each process, so that all finish at about the same time.
const BLOCK_RANGES: u32 = 16;

/// The fewest blocks in a range. No group of a page-level index is larger.
const MIN_RANGE_BLOCKS: u32 = 1024;

/// What the processes of a build share.
struct ParallelBuild {
    table: Oid,
    index: Oid,
    blocks: u32,
    range_blocks: u32,
    /// Each process's share of `maintenance_work_mem`.
    memory: usize,
    taken: AtomicU64,
}

/// What one process has built.
#[derive(Clone, Copy)]
struct PartialBuild {
    /// The block of the process's file that lists its segments.
    list: Block,
    counts: TupleCounts,
    broken_hot_chain: bool,
}

/// Builds with workers, unless the table is too small for them or the build is a concurrent one.
pub fn build(index: &Index, source: &TupleSource) -> Option<TupleCounts> {
    if source.is_concurrent() {
        return None;
    }
    let workers = Workers::for_build(source.table, source.index, c"bsi_build_worker")?;
    let blocks = source.table.blocks();
    let shared = ParallelBuild {
        table: source.table.id(),
        index: source.index.id(),
        blocks,
        range_blocks: (blocks / BLOCK_RANGES / workers.processes() as u32).max(MIN_RANGE_BLOCKS),
        memory: settings::maintenance_memory() / workers.processes(),
        taken: AtomicU64::new(0),
    };
    report_progress(pg_sys::PROGRESS_SCAN_BLOCKS_TOTAL, blocks.into());
    let work =
        |shared: &ParallelBuild, scratch: &TempPages| take_part(shared, scratch, index, source);
    // SAFETY: the worker below has the same types.
    unsafe { workers.lead(shared, work, |left| gather(index, source, left)) }
}

#[pg_guard]
#[unsafe(no_mangle)]
pub unsafe extern "C-unwind" fn bsi_build_worker(
    segment: *mut pg_sys::dsm_segment,
    toc: *mut pg_sys::shm_toc,
) {
    // SAFETY: the leader names a bsi index and its table, and holds these locks. Only counts are
    // kept.
    let work = |shared: &ParallelBuild, scratch: &TempPages| unsafe {
        Relation::with(shared.table, pg_sys::ShareLock, |table| {
            Relation::with(shared.index, pg_sys::AccessExclusiveLock, |index| {
                take_part(shared, scratch, &Index::new(index), &TupleSource::of(table, index))
            })
        })
    };
    // SAFETY: these are the server's arguments, and the leader above has the same types.
    unsafe { workers::follow(segment, toc, work) }
}

/// Does one process's share of the build.
fn take_part(
    shared: &ParallelBuild,
    scratch: &TempPages,
    index: &Index,
    source: &TupleSource,
) -> PartialBuild {
    let ranges = std::iter::from_fn(|| {
        let taken = shared.taken.fetch_add(shared.range_blocks.into(), Relaxed);
        let first = taken.min(shared.blocks.into()) as u32;
        report_progress(pg_sys::PROGRESS_SCAN_BLOCKS_DONE, first.into());
        let blocks = first..first.saturating_add(shared.range_blocks).min(shared.blocks);
        (!blocks.is_empty()).then_some(Scope::Blocks(blocks))
    });
    let mut builder = Builder::new(scratch, shared.memory);
    let counts = fill::scan(index, source, ranges, &mut builder);
    let list = index.or_raise(builder.hand_over());
    PartialBuild { list, counts, broken_hot_chain: source.has_broken_hot_chain() }
}

/// Merges the segments that the processes have left into the index.
fn gather(index: &Index, source: &TupleSource, left: &[(PartialBuild, TempPages)]) -> TupleCounts {
    let mut counts = TupleCounts::default();
    for (outcome, _) in left {
        if outcome.broken_hot_chain {
            source.note_broken_hot_chain();
        }
        counts.live += outcome.counts.live;
        counts.indexed += outcome.counts.indexed;
    }
    let lists = left.iter().map(|(outcome, file)| (file as &dyn Pages, outcome.list));
    fill::publish(index, |maintenance| maintenance.gather(lists));
    counts
}
