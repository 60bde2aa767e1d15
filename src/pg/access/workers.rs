//! Parallel workers that each leave a temporary file for their leader.
//!
//! Every process is given the same input, of type `S`, and returns an output of type `O`. Both lie
//! in shared memory, so they must hold no pointer.

use std::ffi::CStr;

use pgrx::pg_sys;

use crate::pg::catalog::relation::Relation;
use crate::pg::library::{self, STAMP, Stamp};
use crate::pg::storage::temp_pages::TempPages;

/// The entries of the shared memory: the `S`, the set of files, and a [`ProcessResult`] for each
/// process, the leader's first. The workers of releases 0.1.0 and 0.2.0 check no stamp. They look
/// for the keys 0xB51_0001 to 0xB51_0003, and raise an error since those are missing.
const KEYS: [u64; 3] = [0xB51_0011, 0xB51_0012, 0xB51_0013];

/// The entry with the stamp of the leader's build. Its key is the same in every build.
const STAMP_KEY: u64 = 0xB51_0010;

/// What a process leaves for the leader: its output, and its usage of buffers and WAL.
#[derive(Clone, Copy)]
struct ProcessResult<O> {
    outcome: O,
    buffers: pg_sys::BufferUsage,
    wal: pg_sys::WalUsage,
}

/// Workers that are yet to be launched.
pub struct Workers {
    count: usize,
    entry: &'static CStr,
}

impl Workers {
    /// As many workers as the planner allows an index build, or `None` if it allows none. `entry`
    /// names the workers' main function in this library.
    pub fn for_build(table: Relation, index: Relation, entry: &'static CStr) -> Option<Self> {
        // SAFETY: these only read the state of the backend, and the catalog.
        let count = unsafe {
            if pg_sys::IsInParallelMode() || !pg_sys::ActiveSnapshotSet() {
                return None;
            }
            pg_sys::plan_create_index_workers(table.id(), index.id()) as usize
        };
        (count > 0).then_some(Self { count, entry })
    }

    /// How many processes take part, the leader included.
    pub fn processes(&self) -> usize {
        self.count + 1
    }

    /// Launches the workers, runs `work` in the leader too, and then calls `gather` with each
    /// process's output and temporary file. Returns `None`, having done nothing, if no shared
    /// memory can be had.
    ///
    /// # Safety
    /// The workers' function must call [`follow`] with the same types.
    pub unsafe fn lead<S: Sync, O: Copy, T>(
        self,
        shared: S,
        work: impl FnOnce(&S, &TempPages) -> O,
        gather: impl FnOnce(&[(O, TempPages)]) -> T,
    ) -> Option<T> {
        let sizes = [
            size_of::<S>(),
            size_of::<pg_sys::SharedFileSet>(),
            self.processes() * size_of::<ProcessResult<O>>(),
        ];
        // SAFETY: this is the sequence that README.parallel prescribes. The shared structures are
        // written before the workers start, and each report is read after its process has finished.
        unsafe {
            // Set up the shared memory, launch the workers, and do the leader's share.
            pg_sys::EnterParallelMode();
            let library = c"$libdir/bsi".as_ptr();
            let context =
                pg_sys::CreateParallelContext(library, self.entry.as_ptr(), self.count as _);
            let result = allocate(context, sizes).map(|toc| {
                let memory = SharedEntries::<S, O>::of(toc);
                memory.shared.write(shared);
                pg_sys::SharedFileSetInit(memory.files, (*context).seg);
                pg_sys::LaunchParallelWorkers(context);
                let outcome = memory.take_part(0, work);
                pg_sys::WaitForParallelWorkersToFinish(context);

                // Collect what each process has left.
                let mut left = vec![(outcome, TempPages::in_set(memory.files, 0, false))];
                for process in 1..=(*context).nworkers_launched as usize {
                    let report = &mut *memory.reports.add(process);
                    pg_sys::InstrAccumParallelQuery(&mut report.buffers, &mut report.wal);
                    left.push((report.outcome, TempPages::in_set(memory.files, process, false)));
                }
                let result = gather(&left);
                left.into_iter().for_each(|(_, file)| file.close());
                result
            });
            pg_sys::DestroyParallelContext(context);
            pg_sys::ExitParallelMode();
            result
        }
    }
}

/// Does a worker's part, or raises an error if the leader has loaded another build of the library.
///
/// # Safety
/// The pointers must be a worker's arguments, and the types those of [`Workers::lead`].
pub unsafe fn follow<S: Sync, O: Copy>(
    segment: *mut pg_sys::dsm_segment,
    toc: *mut pg_sys::shm_toc,
    work: impl FnOnce(&S, &TempPages) -> O,
) {
    // SAFETY: the caller's promise.
    unsafe {
        let stamp = pg_sys::shm_toc_lookup(toc, STAMP_KEY, true).cast::<Stamp>();
        if stamp.as_ref() != Some(&STAMP) {
            library::refuse_other_build();
        }
        let memory = SharedEntries::<S, O>::of(toc);
        let process = pg_sys::ParallelWorkerNumber as usize + 1;
        pg_sys::SharedFileSetAttach(memory.files, segment);
        pg_sys::InstrStartParallelQuery();
        let outcome = memory.take_part(process, work);
        let mut report =
            ProcessResult { outcome, buffers: Default::default(), wal: Default::default() };
        pg_sys::InstrEndParallelQuery(&mut report.buffers, &mut report.wal);
        memory.reports.add(process).write(report);
    }
}

/// Makes the shared memory, with the stamp and an entry of each size.
unsafe fn allocate(
    context: *mut pg_sys::ParallelContext,
    sizes: [usize; 3],
) -> Option<*mut pg_sys::shm_toc> {
    // SAFETY: the caller passes a new context.
    unsafe {
        for size in sizes.into_iter().chain([size_of::<Stamp>()]) {
            (*context).estimator.space_for_chunks +=
                size.next_multiple_of(pg_sys::ALIGNOF_BUFFER as usize);
            (*context).estimator.number_of_keys += 1;
        }
        pg_sys::InitializeParallelDSM(context);
        if (*context).seg.is_null() {
            return None;
        }
        let toc = (*context).toc;
        for (key, size) in KEYS.into_iter().zip(sizes) {
            pg_sys::shm_toc_insert(toc, key, pg_sys::shm_toc_allocate(toc, size));
        }
        let stamp = pg_sys::shm_toc_allocate(toc, size_of::<Stamp>());
        stamp.cast::<Stamp>().write(STAMP);
        pg_sys::shm_toc_insert(toc, STAMP_KEY, stamp);
        Some(toc)
    }
}

/// The addresses of the entries in shared memory.
struct SharedEntries<S, O> {
    shared: *mut S,
    files: *mut pg_sys::SharedFileSet,
    reports: *mut ProcessResult<O>,
}

impl<S, O> SharedEntries<S, O> {
    unsafe fn of(toc: *mut pg_sys::shm_toc) -> Self {
        // SAFETY: the caller passes the table in which `allocate` made them.
        let [shared, files, reports] =
            KEYS.map(|key| unsafe { pg_sys::shm_toc_lookup(toc, key, false) });
        Self { shared: shared.cast(), files: files.cast(), reports: reports.cast() }
    }

    unsafe fn take_part(&self, process: usize, work: impl FnOnce(&S, &TempPages) -> O) -> O {
        // SAFETY: the caller is attached to the set of files, and the leader has written the `S`.
        unsafe {
            let scratch = TempPages::in_set(self.files, process, true);
            let outcome = work(&*self.shared, &scratch);
            scratch.close();
            outcome
        }
    }
}
