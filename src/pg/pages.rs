//! The pages of an index, in shared buffers and under generic WAL.

use std::cell::Cell;
use std::ptr::null_mut;

use bsi_core::store::format::{Block, META_BLOCK, PAGE_SIZE, Page, Place};
use bsi_core::store::{Lock, Pages, Storage, WritablePages};
use bsi_core::{Error, Result};
use pgrx::pg_sys::{self, Buffer, ForkNumber};

use super::compat;
use super::recent::Recent;
use super::relation::Relation;

const _: () = assert!(pg_sys::BLCKSZ as usize == PAGE_SIZE, "bsi needs the default block size");

const EXCLUSIVE: pg_sys::LOCKMODE = pg_sys::ExclusiveLock as _;

pub struct IndexPages {
    relation: Relation,
    fork: ForkNumber::Type,
    /// VACUUM's ring of buffers, or null.
    strategy: pg_sys::BufferAccessStrategy,
    /// Absent for the init fork, and in VACUUM, which keeps to its ring.
    recent: Option<Recent>,
    /// That of the scan which reads the pages, or null.
    snapshot: pg_sys::Snapshot,
    /// A size that the index is known to have reached.
    known_size: Cell<Block>,
}

/// A pin on the metapage, which says that a scan may be using any page that is not yet free.
#[must_use]
pub struct Watch(Buffer);

impl Watch {
    pub fn end(self) {
        // SAFETY: the pin is ours.
        unsafe { pg_sys::ReleaseBuffer(self.0) };
    }
}

impl IndexPages {
    pub fn new(relation: Relation) -> Self {
        let (fork, strategy) = (ForkNumber::MAIN_FORKNUM, null_mut());
        Self {
            relation,
            fork,
            strategy,
            recent: Some(Recent::new(relation)),
            snapshot: null_mut(),
            known_size: Cell::new(0),
        }
    }

    /// The fork from which an unlogged index is reset after a crash.
    pub fn init_fork(self) -> Self {
        Self { fork: ForkNumber::INIT_FORKNUM, recent: None, ..self }
    }

    /// # Safety
    /// The snapshot must outlive the result.
    pub unsafe fn for_scan(self, snapshot: pg_sys::Snapshot) -> Self {
        Self { snapshot, ..self }
    }

    pub fn in_vacuum(self, info: &pg_sys::IndexVacuumInfo) -> Self {
        Self { strategy: info.strategy, recent: None, ..self }
    }

    /// Must come before the metapage is read for a scan.
    pub fn watch(&self) -> Result<Watch> {
        self.pin(META_BLOCK).map(Watch)
    }

    /// Writes every page to the WAL, even though the index is unlogged.
    pub fn log_all(&self) {
        // SAFETY: the pages exist, and have the standard layout.
        unsafe {
            pg_sys::log_newpage_range(self.relation.as_ptr(), self.fork, 0, self.size(), true)
        };
    }

    fn pin(&self, block: Block) -> Result<Buffer> {
        if let Some(buffer) = self.recent.and_then(|recent| recent.pin(block)) {
            return Ok(buffer);
        }
        if block >= self.known_size.get() && block >= self.size() {
            return Err(Error::past_the_end(block));
        }
        let buffer = self.read_buffer(block);
        self.recent.inspect(|recent| recent.remember(block, buffer));
        Ok(buffer)
    }

    fn read_buffer(&self, block: Block) -> Buffer {
        let (relation, mode) = (self.relation.as_ptr(), pg_sys::ReadBufferMode::RBM_NORMAL);
        // SAFETY: the relation is open.
        unsafe { pg_sys::ReadBufferExtended(relation, self.fork, block, mode, self.strategy) }
    }

    /// Locks the buffers, lets `f` change copies of their pages, logs those if it says so, and
    /// releases the buffers.
    fn log(&self, buffers: &[Buffer], whole: bool, f: &mut dyn FnMut(&mut [&mut Page]) -> bool) {
        // SAFETY: the buffers are pinned, and locked before they are registered. Each copy is an
        // aligned page of its own, which lives until the record is finished or aborted.
        unsafe {
            let record = pg_sys::GenericXLogStart(self.relation.as_ptr());
            let register = |&buffer: &Buffer| {
                pg_sys::LockBuffer(buffer, pg_sys::BUFFER_LOCK_EXCLUSIVE as _);
                let whole = whole || pg_sys::PageIsNew(pg_sys::BufferGetPage(buffer));
                let flags = if whole { pg_sys::GENERIC_XLOG_FULL_IMAGE } else { 0 };
                &mut *pg_sys::GenericXLogRegisterBuffer(record, buffer, flags as _).cast::<Page>()
            };
            if f(&mut buffers.iter().map(register).collect::<Vec<_>>()) {
                pg_sys::GenericXLogFinish(record);
            } else {
                pg_sys::GenericXLogAbort(record);
            }
            buffers.iter().for_each(|&buffer| pg_sys::UnlockReleaseBuffer(buffer));
        }
    }

    /// Whether no scan is open, here or on a standby that asks to be waited for.
    fn is_unwatched(&self) -> bool {
        let buffer = self.read_buffer(META_BLOCK);
        // SAFETY: the buffer is pinned. The process array is read as the server does, unlocked.
        unsafe {
            let only_pin = pg_sys::ConditionalLockBufferForCleanup(buffer);
            if only_pin {
                pg_sys::LockBuffer(buffer, pg_sys::BUFFER_LOCK_UNLOCK as _);
            }
            pg_sys::ReleaseBuffer(buffer);

            // A standby's feedback is the xmin of its slot, or of its sender, which has no database.
            let none = pg_sys::InvalidTransactionId;
            let mut slots = none;
            pg_sys::ProcArrayGetReplicationSlotXmin(&mut slots, null_mut());
            let is_feedback = |at: u32| {
                let process = (*pg_sys::ProcGlobal).allProcs.add(at as usize);
                (&raw const (*process).databaseId).read_volatile() == pg_sys::Oid::INVALID
                    && (&raw const (*process).xmin).read_volatile() != none
            };
            only_pin && slots == none && !(0..(*pg_sys::ProcGlobal).allProcCount).any(is_feedback)
        }
    }
}

impl Pages for IndexPages {
    fn lend(&self, block: Block, f: &mut dyn FnMut(&Page)) -> Result<()> {
        let buffer = self.pin(block)?;
        // SAFETY: a buffer is an aligned page, which does not change while it is locked.
        unsafe {
            pg_sys::LockBuffer(buffer, pg_sys::BUFFER_LOCK_SHARE as _);
            let page = pg_sys::BufferGetPage(buffer);
            compat::test_for_old_snapshot(self.snapshot, self.relation, page);
            f(&*page.cast::<Page>());
            pg_sys::UnlockReleaseBuffer(buffer);
        }
        Ok(())
    }

    fn prefetch(&self, place: Place) {
        self.recent.inspect(|recent| recent.prefetch(place.block(), place.offset().into()));
    }

    fn may_be_overtaken(&self) -> bool {
        // SAFETY: it only reads the state of the transaction.
        unsafe { pg_sys::TransactionStartedDuringRecovery() }
    }

    fn check_interrupts(&self) {
        if self.strategy.is_null() {
            pgrx::check_for_interrupts!();
        } else {
            compat::vacuum_delay_point();
        }
    }
}

impl WritablePages for IndexPages {
    fn extend(&self) -> Block {
        let relation = self.relation.as_ptr();
        // SAFETY: reading the invalid block number adds a page, which the lock serializes.
        let block = unsafe {
            pg_sys::LockRelationForExtension(relation, EXCLUSIVE);
            let buffer = self.read_buffer(pg_sys::InvalidBlockNumber);
            pg_sys::UnlockRelationForExtension(relation, EXCLUSIVE);
            let block = pg_sys::BufferGetBlockNumber(buffer);
            pg_sys::ReleaseBuffer(buffer);
            block
        };
        self.known_size.set(block + 1);
        block
    }

    fn write(&self, block: Block, page: &Page) {
        self.log(&[self.read_buffer(block)], true, &mut |pages| {
            pages[0].clone_from(page);
            true
        });
    }
}

impl Storage for IndexPages {
    fn size(&self) -> Block {
        // SAFETY: the relation is open.
        let size =
            unsafe { pg_sys::RelationGetNumberOfBlocksInFork(self.relation.as_ptr(), self.fork) };
        self.known_size.set(size);
        size
    }

    fn change(&self, blocks: &[Block], f: &mut dyn FnMut(&mut [&mut Page]) -> bool) -> Result<()> {
        if let [first, second] = blocks
            && first == second
        {
            return Err(Error::damaged(format!("block {first} is in use twice")));
        }
        let buffers = blocks.iter().map(|&block| self.pin(block)).collect::<Result<Vec<_>>>()?;
        self.log(&buffers, false, f);
        Ok(())
    }

    fn pop_free(&self) -> Option<Block> {
        // SAFETY: the relation is open.
        let block = unsafe { pg_sys::GetFreeIndexPage(self.relation.as_ptr()) };
        (block != pg_sys::InvalidBlockNumber).then_some(block)
    }

    fn push_free(&self, blocks: &[Block]) {
        let relation = self.relation.as_ptr();
        // SAFETY: the relation is open.
        unsafe {
            blocks.iter().for_each(|&block| pg_sys::RecordFreeIndexPage(relation, block));
            pg_sys::IndexFreeSpaceMapVacuum(relation);
        }
    }

    fn lock(&self, lock: Lock) {
        // SAFETY: the relation is open. The page number is only a name.
        unsafe { pg_sys::LockPage(self.relation.as_ptr(), lock as _, EXCLUSIVE) }
    }

    fn try_lock(&self, lock: Lock) -> bool {
        // SAFETY: as in `lock`.
        unsafe { pg_sys::ConditionalLockPage(self.relation.as_ptr(), lock as _, EXCLUSIVE) }
    }

    fn unlock(&self, lock: Lock) {
        // SAFETY: as in `lock`.
        unsafe { pg_sys::UnlockPage(self.relation.as_ptr(), lock as _, EXCLUSIVE) }
    }

    /// The next XID, which is read and not assigned, so that a parallel VACUUM may do it.
    fn stamp(&self) -> u64 {
        // SAFETY: it only reads shared memory.
        unsafe { pg_sys::ReadNextFullTransactionId() }.value
    }

    /// The horizon alone would never pass during a bulk load, whose own transaction holds it back.
    fn has_passed(&self, stamp: u64) -> bool {
        let stamp = pg_sys::FullTransactionId { value: stamp };
        // SAFETY: with no relation, it uses the horizon of the whole cluster.
        (unsafe { pg_sys::GlobalVisCheckRemovableFullXid(null_mut(), stamp) })
            || self.is_unwatched()
    }
}
