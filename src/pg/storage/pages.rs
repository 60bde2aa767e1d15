//! The pages of an index, in shared buffers and under generic WAL.

use std::cell::Cell;
use std::ptr::null_mut;

use bsi_core::store::format::{Block, META_BLOCK, PAGE_SIZE, Page, Place};
use bsi_core::store::{Lock, Pages, Storage, WritablePages};
use bsi_core::{Error, Result};
use pgrx::pg_sys::{self, Buffer, ForkNumber};

use super::recovery;
use crate::pg::access::vacuum::Vacuum;
use crate::pg::catalog::relation::Relation;
use crate::pg::compat;
use crate::pg::internals::buffer_hints::BufferHints;
use crate::pg::internals::horizon;

const _: () = assert!(pg_sys::BLCKSZ as usize == PAGE_SIZE, "bsi needs the default block size");

const EXCLUSIVE: pg_sys::LOCKMODE = pg_sys::ExclusiveLock as _;
const SHARED: pg_sys::LOCKMODE = pg_sys::ShareLock as _;

pub struct IndexPages {
    relation: Relation,
    fork: ForkNumber::Type,
    /// VACUUM's ring of buffers, or null.
    strategy: pg_sys::BufferAccessStrategy,
    in_vacuum: bool,
    /// How many locks are held that inserts wait for. VACUUM does not sleep for its cost limit
    /// while it holds one.
    urgent_locks: Cell<u8>,
    /// `None` for the init fork, and in VACUUM, which keeps to its ring of buffers.
    hints: Option<BufferHints>,
    /// The snapshot of the scan that reads the pages, or null.
    snapshot: pg_sys::Snapshot,
    /// A size that the index is known to have reached.
    known_size: Cell<Block>,
}

/// A scan's pin on the metapage. While anybody holds one, a scan may be using any page that is not
/// yet free.
#[must_use]
pub struct MetapagePin(Buffer);

impl MetapagePin {
    pub fn end(self) {
        // SAFETY: the pin is ours.
        unsafe { pg_sys::ReleaseBuffer(self.0) };
    }
}

impl IndexPages {
    /// # Safety
    /// The relation must be a bsi index. Its pages must be changed only as `bsi_core::store` does:
    /// keeping the standard page header, and never asking for a page while holding that page.
    pub unsafe fn new(relation: Relation) -> Self {
        Self {
            relation,
            fork: ForkNumber::MAIN_FORKNUM,
            strategy: null_mut(),
            in_vacuum: false,
            urgent_locks: Cell::new(0),
            hints: Some(BufferHints::new(relation)),
            snapshot: null_mut(),
            known_size: Cell::new(0),
        }
    }

    /// The fork from which an unlogged index is reset after a crash.
    pub fn init_fork(self) -> Self {
        Self { fork: ForkNumber::INIT_FORKNUM, hints: None, ..self }
    }

    /// # Safety
    /// The snapshot must outlive the result.
    pub unsafe fn for_scan(self, snapshot: pg_sys::Snapshot) -> Self {
        Self { snapshot, ..self }
    }

    /// The pages of the index that is being vacuumed, read through VACUUM's ring of buffers.
    ///
    /// # Safety
    /// As for [`IndexPages::new`].
    pub unsafe fn in_vacuum(vacuum: &Vacuum) -> Self {
        // SAFETY: the caller's promise.
        let pages = unsafe { Self::new(vacuum.index()) };
        Self { strategy: vacuum.strategy(), in_vacuum: true, hints: None, ..pages }
    }

    pub fn relation(&self) -> Relation {
        self.relation
    }

    /// Pins the metapage. A scan must do this before it reads the metapage.
    pub fn pin_metapage(&self) -> Result<MetapagePin> {
        self.pin(META_BLOCK).map(MetapagePin)
    }

    /// Writes every page to the WAL, even though the index is unlogged.
    pub fn log_all(&self) {
        // SAFETY: the pages exist, and have the standard layout.
        unsafe {
            pg_sys::log_newpage_range(self.relation.as_ptr(), self.fork, 0, self.size(), true)
        };
    }

    fn pin(&self, block: Block) -> Result<Buffer> {
        if let Some(buffer) = self.hints.and_then(|hints| hints.pin(block)) {
            return Ok(buffer);
        }
        if block >= self.known_size.get() && block >= self.size() {
            return Err(Error::past_the_end(block));
        }
        let buffer = self.read_buffer(block);
        // SAFETY: the buffer manager has just returned the buffer.
        self.hints.inspect(|hints| unsafe { hints.remember(block, buffer) });
        Ok(buffer)
    }

    fn read_buffer(&self, block: Block) -> Buffer {
        let relation = self.relation.as_ptr();
        let mode = pg_sys::ReadBufferMode::RBM_NORMAL;
        // SAFETY: the relation is open.
        unsafe { pg_sys::ReadBufferExtended(relation, self.fork, block, mode, self.strategy) }
    }

    /// Locks the buffers and lets `f` change copies of their pages. If `f` returns true, the
    /// changes are applied in one generic WAL record, as full images if `whole`. Then the buffers
    /// are released.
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

    /// Whether no scan of the index is open on this server, which is so if nobody else pins the
    /// metapage.
    fn has_no_scan(&self) -> bool {
        let buffer = self.read_buffer(META_BLOCK);
        // SAFETY: the buffer is pinned.
        unsafe {
            let only_pin = pg_sys::ConditionalLockBufferForCleanup(buffer);
            if only_pin {
                pg_sys::LockBuffer(buffer, pg_sys::BUFFER_LOCK_UNLOCK as _);
            }
            pg_sys::ReleaseBuffer(buffer);
            only_pin
        }
    }

    /// Takes the page locks that make up a lock: all of them or, if it may not wait, perhaps none.
    fn acquire(&self, lock: Lock, may_wait: bool) -> bool {
        let relation = self.relation.as_ptr();
        let parts = page_locks(lock);
        // SAFETY: the relation is open. The page numbers are only names.
        let take = |&&(page, mode): &&(Block, pg_sys::LOCKMODE)| unsafe {
            if may_wait {
                pg_sys::LockPage(relation, page, mode);
            }
            may_wait || pg_sys::ConditionalLockPage(relation, page, mode)
        };
        let taken = parts.iter().take_while(take).count();
        if taken < parts.len() {
            self.release(&parts[..taken]);
            return false;
        }
        self.urgent_locks.update(|count| count + u8::from(lock != Lock::Maintenance));
        true
    }

    fn release(&self, parts: &[(Block, pg_sys::LOCKMODE)]) {
        for &(page, mode) in parts.iter().rev() {
            // SAFETY: the relation is open, and the lock held.
            unsafe { pg_sys::UnlockPage(self.relation.as_ptr(), page, mode) };
        }
    }
}

/// The heavyweight page locks that make up a lock. A session that loaded release 0.1.0 before an
/// upgrade seals and merges under an exclusive lock on page 0 alone, so a share lock on page 0
/// keeps it out.
fn page_locks(lock: Lock) -> &'static [(Block, pg_sys::LOCKMODE)] {
    match lock {
        Lock::Tail => &[(1, EXCLUSIVE)],
        Lock::Maintenance => &[(0, SHARED), (2, EXCLUSIVE)],
        Lock::Seal => &[(0, SHARED), (3, EXCLUSIVE)],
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

    fn prefetch(&self, place: Place, bytes: Option<usize>) {
        let at = usize::from(place.offset());
        // The hardware prefetcher follows a sequential read by itself, but only within 4 kB. A
        // checksum begins with an item's last bytes.
        let [a, b, c] = match bytes {
            Some(bytes) => [at + bytes / 2, at + bytes.saturating_sub(64), at + bytes],
            None => [at + 128, 4096, 4160],
        };
        self.hints.inspect(|hints| hints.prefetch(place.block(), &[0, at, at + 64, a, b, c]));
    }

    fn may_be_overtaken(&self) -> bool {
        // All the processes of a parallel scan must agree. They share the snapshot, but a worker's
        // transaction may have begun after a promotion.
        // SAFETY: the promise made to `for_scan`.
        let snapshot = unsafe { self.snapshot.as_ref() };
        snapshot.map_or_else(recovery::may_have_replayed, |snapshot| snapshot.takenDuringRecovery)
    }

    fn check_interrupts(&self) {
        if self.in_vacuum && self.urgent_locks.get() == 0 {
            compat::vacuum_delay_point();
        } else {
            pgrx::check_for_interrupts!();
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
        self.acquire(lock, true);
    }

    fn try_lock(&self, lock: Lock) -> bool {
        self.acquire(lock, false)
    }

    fn unlock(&self, lock: Lock) {
        self.urgent_locks.update(|count| count - u8::from(lock != Lock::Maintenance));
        self.release(page_locks(lock));
    }

    fn stamp(&self) -> u64 {
        horizon::now()
    }

    /// Whether no scan is left that began before `stamp`. The XID horizon alone would never pass
    /// during a bulk load, whose own transaction holds it back, so the metapage's pins are tried
    /// too.
    fn has_passed(&self, stamp: u64) -> bool {
        horizon::has_passed(self.relation, stamp)
            || self.has_no_scan() && !horizon::standby_is_before(stamp)
    }
}
