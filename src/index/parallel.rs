//! A build shared among parallel workers.
//!
//! Each process claims stretches of heap pages, makes segments of their rows, and writes runs of its
//! own. Nothing passes between them but the count of pages claimed, and the lock on the directory.

use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU64};

use pgrx::pg_guard;
use pgrx::pg_sys::{self, Oid};

use super::build::{Counts, load, report};
use super::{Index, Scope, TupleSource};
use crate::pg::pages::IndexPages;
use crate::pg::relation::Relation;
use crate::settings;

const SHARED_KEY: u64 = 0xB51_0001;
const USAGE_KEY: u64 = 0xB51_0002;

/// How many stretches there are for each process, so that they finish at about the same time.
const STRETCHES: u32 = 16;

/// No group of a page-level index is larger.
const MIN_STRETCH: u32 = 1024;

#[derive(Default)]
struct Shared {
    table: Oid,
    index: Oid,
    blocks: u32,
    stretch: u32,
    /// Each process's share of `maintenance_work_mem`.
    memory: usize,
    claimed: AtomicU64,
    directory_lock: AtomicBool,
    live: AtomicU64,
    indexed: AtomicU64,
    broken_hot_chain: AtomicBool,
}

/// What a worker did, for EXPLAIN and pg_stat_statements.
type Usage = (pg_sys::BufferUsage, pg_sys::WalUsage);

/// Builds with workers, unless the table is too small for them or the build is a concurrent one.
pub fn build(source: &TupleSource) -> Option<Counts> {
    let (table, index) = (source.table.id(), source.index.id());
    // SAFETY: this is the sequence that README.parallel prescribes. The shared structures are
    // written before the workers start, and read until the context is destroyed.
    unsafe {
        if (*source.info).ii_Concurrent
            || pg_sys::IsInParallelMode()
            || !pg_sys::ActiveSnapshotSet()
        {
            return None;
        }
        let workers = pg_sys::plan_create_index_workers(table, index) as usize;
        if workers == 0 {
            return None;
        }
        pg_sys::EnterParallelMode();
        let context = pg_sys::CreateParallelContext(
            c"$libdir/bsi".as_ptr(),
            c"bsi_build_worker".as_ptr(),
            workers as i32,
        );
        let sizes = [(SHARED_KEY, size_of::<Shared>()), (USAGE_KEY, workers * size_of::<Usage>())];
        for (_, size) in sizes {
            (*context).estimator.space_for_chunks +=
                size.next_multiple_of(pg_sys::ALIGNOF_BUFFER as usize);
            (*context).estimator.number_of_keys += 1;
        }
        pg_sys::InitializeParallelDSM(context);
        let [shared, usage] = sizes.map(|(key, size)| {
            let space = pg_sys::shm_toc_allocate((*context).toc, size);
            pg_sys::shm_toc_insert((*context).toc, key, space);
            space
        });
        let (shared, usage) = (shared.cast::<Shared>(), usage.cast::<Usage>());
        let blocks = source.table.blocks();
        let stretch = (blocks / STRETCHES / (workers as u32 + 1)).max(MIN_STRETCH);
        let memory = settings::maintenance_memory() / (workers + 1);
        shared.write(Shared { table, index, blocks, stretch, memory, ..Shared::default() });
        pg_sys::LaunchParallelWorkers(context);

        report(pg_sys::PROGRESS_SCAN_BLOCKS_TOTAL, blocks.into());
        take_part(&*shared, source);
        pg_sys::WaitForParallelWorkersToFinish(context);
        for worker in 0..(*context).nworkers_launched as usize {
            let (buffers, wal) = &mut *usage.add(worker);
            pg_sys::InstrAccumParallelQuery(buffers, wal);
        }
        (*source.info).ii_BrokenHotChain |= (*shared).broken_hot_chain.load(Relaxed);
        let counts =
            Counts { live: (*shared).live.load(Relaxed), indexed: (*shared).indexed.load(Relaxed) };
        pg_sys::DestroyParallelContext(context);
        pg_sys::ExitParallelMode();
        Some(counts)
    }
}

#[pg_guard]
#[unsafe(no_mangle)]
pub unsafe extern "C-unwind" fn bsi_build_worker(
    _segment: *mut pg_sys::dsm_segment,
    toc: *mut pg_sys::shm_toc,
) {
    // SAFETY: the leader laid out both entries. The locks are those that it holds.
    unsafe {
        let shared = &*pg_sys::shm_toc_lookup(toc, SHARED_KEY, false).cast::<Shared>();
        let usage = pg_sys::shm_toc_lookup(toc, USAGE_KEY, false).cast::<Usage>();
        pg_sys::InstrStartParallelQuery();
        Relation::with(shared.table, pg_sys::ShareLock, |table| {
            Relation::with(shared.index, pg_sys::AccessExclusiveLock, |index| {
                take_part(shared, &TupleSource::new(table, index));
            });
        });
        let (buffers, wal) = &mut *usage.add(pg_sys::ParallelWorkerNumber as usize);
        pg_sys::InstrEndParallelQuery(buffers, wal);
    }
}

fn take_part(shared: &'static Shared, source: &TupleSource) {
    let stretches = std::iter::from_fn(|| {
        let first =
            shared.claimed.fetch_add(shared.stretch.into(), Relaxed).min(shared.blocks.into())
                as u32;
        report(pg_sys::PROGRESS_SCAN_BLOCKS_DONE, first.into());
        let blocks = first..first.saturating_add(shared.stretch).min(shared.blocks);
        (!blocks.is_empty()).then_some(Scope::Build { blocks: Some(blocks), progress: false })
    });
    let pages = IndexPages::new(source.index).in_parallel_build(&shared.directory_lock);
    let counts = load(&Index::on(source.index, pages), source, stretches, shared.memory);
    shared.live.fetch_add(counts.live, Relaxed);
    shared.indexed.fetch_add(counts.indexed, Relaxed);
    // SAFETY: the source's description is alive.
    shared.broken_hot_chain.fetch_or(unsafe { (*source.info).ii_BrokenHotChain }, Relaxed);
}
