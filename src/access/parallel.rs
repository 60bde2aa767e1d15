//! A build shared among parallel workers.
//!
//! Each process claims stretches of heap pages and leaves segments of their rows in a temporary
//! file. The leader then merges all of those into the index.

use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

use bsi_core::store::format::Block;
use bsi_core::store::{Builder, Pages};
use pgrx::pg_guard;
use pgrx::pg_sys::{self, Oid};

use super::build::{Counts, report, scan, write};
use crate::index::{Index, Scope, TupleSource};
use crate::pg::relation::Relation;
use crate::pg::temp_pages::TempPages;
use crate::settings;

/// The entries of the shared memory: a [`Shared`], the set of files, and an [`Outcome`] for each
/// process, the leader's first.
const KEYS: [u64; 3] = [0xB51_0001, 0xB51_0002, 0xB51_0003];

/// How many stretches there are for each process, so that they finish at about the same time.
const STRETCHES: u32 = 16;

/// In pages. No group of a page-level index is larger.
const MIN_STRETCH: u32 = 1024;

struct Shared {
    table: Oid,
    index: Oid,
    blocks: u32,
    stretch: u32,
    /// Each process's share of `maintenance_work_mem`.
    memory: usize,
    claimed: AtomicU64,
}

#[derive(Default, Clone, Copy)]
struct Outcome {
    /// Where in its file the list of its segments is.
    list: Block,
    counts: Counts,
    broken_hot_chain: bool,
    buffers: pg_sys::BufferUsage,
    wal: pg_sys::WalUsage,
}

/// Builds with workers, unless the table is too small for them or the build is a concurrent one.
pub fn build(index: &Index, source: &TupleSource) -> Option<Counts> {
    // SAFETY: this is the sequence that README.parallel prescribes. The shared structures are written
    // before the workers start, and each outcome is read after its process has finished.
    unsafe {
        if (*source.info).ii_Concurrent
            || pg_sys::IsInParallelMode()
            || !pg_sys::ActiveSnapshotSet()
        {
            return None;
        }
        let workers = pg_sys::plan_create_index_workers(source.table.id(), source.index.id());
        if workers == 0 {
            return None;
        }
        pg_sys::EnterParallelMode();
        let context = pg_sys::CreateParallelContext(
            c"$libdir/bsi".as_ptr(),
            c"bsi_build_worker".as_ptr(),
            workers,
        );
        let counts = lead(context, index, source);
        pg_sys::DestroyParallelContext(context);
        pg_sys::ExitParallelMode();
        counts
    }
}

unsafe fn lead(
    context: *mut pg_sys::ParallelContext,
    index: &Index,
    source: &TupleSource,
) -> Option<Counts> {
    // SAFETY: see `build`.
    unsafe {
        let processes = (*context).nworkers as usize + 1;
        let sizes = [
            size_of::<Shared>(),
            size_of::<pg_sys::SharedFileSet>(),
            processes * size_of::<Outcome>(),
        ];
        for size in sizes {
            (*context).estimator.space_for_chunks +=
                size.next_multiple_of(pg_sys::ALIGNOF_BUFFER as usize);
            (*context).estimator.number_of_keys += 1;
        }
        pg_sys::InitializeParallelDSM(context);
        if (*context).seg.is_null() {
            return None;
        }
        let toc = (*context).toc;
        KEYS.into_iter().zip(sizes).for_each(|(key, size)| {
            pg_sys::shm_toc_insert(toc, key, pg_sys::shm_toc_allocate(toc, size))
        });
        let (shared, files, outcomes) = entries(toc);
        let blocks = source.table.blocks();
        shared.write(Shared {
            table: source.table.id(),
            index: source.index.id(),
            blocks,
            stretch: (blocks / STRETCHES / processes as u32).max(MIN_STRETCH),
            memory: settings::maintenance_memory() / processes,
            claimed: AtomicU64::new(0),
        });
        pg_sys::SharedFileSetInit(files, (*context).seg);
        pg_sys::LaunchParallelWorkers(context);

        report(pg_sys::PROGRESS_SCAN_BLOCKS_TOTAL, blocks.into());
        outcomes.write(take_part(&*shared, TempPages::in_set(files, 0, true), index, source));
        pg_sys::WaitForParallelWorkersToFinish(context);

        let (mut counts, mut scratch) = (Counts::default(), Vec::new());
        for process in 0..=(*context).nworkers_launched as usize {
            let outcome = &mut *outcomes.add(process);
            pg_sys::InstrAccumParallelQuery(&mut outcome.buffers, &mut outcome.wal);
            (*source.info).ii_BrokenHotChain |= outcome.broken_hot_chain;
            counts.live += outcome.counts.live;
            counts.indexed += outcome.counts.indexed;
            scratch.push((TempPages::in_set(files, process, false), outcome.list));
        }
        write(index, |maintenance| {
            maintenance.gather(scratch.iter().map(|(file, list)| (file as &dyn Pages, *list)))
        });
        scratch.into_iter().for_each(|(file, _)| file.close());
        Some(counts)
    }
}

unsafe fn entries(
    toc: *mut pg_sys::shm_toc,
) -> (*mut Shared, *mut pg_sys::SharedFileSet, *mut Outcome) {
    // SAFETY: the caller passes the table in which `lead` made them.
    let [shared, files, outcomes] =
        KEYS.map(|key| unsafe { pg_sys::shm_toc_lookup(toc, key, false) });
    (shared.cast(), files.cast(), outcomes.cast())
}

#[pg_guard]
#[unsafe(no_mangle)]
pub unsafe extern "C-unwind" fn bsi_build_worker(
    segment: *mut pg_sys::dsm_segment,
    toc: *mut pg_sys::shm_toc,
) {
    // SAFETY: see `build`. The locks are those that the leader holds.
    unsafe {
        let ((shared, files, outcomes), process) =
            (entries(toc), pg_sys::ParallelWorkerNumber as usize + 1);
        pg_sys::SharedFileSetAttach(files, segment);
        pg_sys::InstrStartParallelQuery();
        let mut outcome = Relation::with((*shared).table, pg_sys::ShareLock, |table| {
            Relation::with((*shared).index, pg_sys::AccessExclusiveLock, |index| {
                let scratch = TempPages::in_set(files, process, true);
                take_part(&*shared, scratch, &Index::new(index), &TupleSource::new(table, index))
            })
        });
        pg_sys::InstrEndParallelQuery(&mut outcome.buffers, &mut outcome.wal);
        outcomes.add(process).write(outcome);
    }
}

fn take_part(shared: &Shared, scratch: TempPages, index: &Index, source: &TupleSource) -> Outcome {
    let stretches = std::iter::from_fn(|| {
        let first =
            shared.claimed.fetch_add(shared.stretch.into(), Relaxed).min(shared.blocks.into())
                as u32;
        report(pg_sys::PROGRESS_SCAN_BLOCKS_DONE, first.into());
        let blocks = first..first.saturating_add(shared.stretch).min(shared.blocks);
        (!blocks.is_empty()).then_some(Scope::Build { blocks: Some(blocks), progress: false })
    });
    let mut builder = Builder::new(&scratch, shared.memory);
    let counts = scan(index, source, stretches, &mut builder);
    let list = index.or_raise(builder.hand_over());
    scratch.close();
    // SAFETY: the source's description is alive.
    let broken_hot_chain = unsafe { (*source.info).ii_BrokenHotChain };
    Outcome { list, counts, broken_hot_chain, ..Outcome::default() }
}
