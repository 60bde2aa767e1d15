//! The index in its pages. `docs/storage.md` gives the format and the reasons for it.
//!
//! An index is a list of immutable *runs*, and a *tail* of recently inserted rows, which is what
//! GIN calls its pending list. *Sealing* turns the front of the tail into a run, and *merging*
//! turns several runs into one. The metapage lists them all.
//!
//! - This file: the traits through which the server, or a test, supplies pages and locks.
//! - [`mod@format`]: what the bytes mean.
//! - [`run`]: writing, reading and merging runs.
//! - `build`: creating an index, and turning many rows into runs.
//! - `insert`: adding one row, and the seal or merge that may follow.
//! - `tail`: appending to the tail, and reading it.
//! - `seal`: the short work that is done under the seal lock.
//! - `maintenance`: the long work that is done under the maintenance lock.
//! - `vacuum`: marking dead rows, and reclaiming space.
//! - `policy`: when to seal, and which runs to merge.
//! - `directory`: publishing new runs in the metapage, and freeing old ones.
//! - `allocate`: finding a page to write.
//! - [`check`]: verifying and measuring a whole index.
//! - `memory`: pages in memory, for scratch space.

mod allocate;
mod build;
pub mod check;
mod directory;
pub mod format;
mod insert;
mod maintenance;
mod memory;
mod policy;
pub mod run;
mod seal;
mod tail;
mod vacuum;

pub use build::Builder;
pub use insert::insert;
pub use maintenance::Maintenance;
pub use memory::Memory;
pub use policy::MAX_TAIL_PAGES;
pub use tail::read_tail;
pub use vacuum::{PageCounts, count_pages};

use crate::Result;
use format::{Block, Page, Place};

/// Pages that can be read.
pub trait Pages {
    /// Lends a page to `f` under a shared lock. `f` must not touch another page.
    fn lend(&self, block: Block, f: &mut dyn FnMut(&Page)) -> Result<()>;

    /// Hints that the item at `place` is about to be read. `bytes` is its length, if that is known.
    fn prefetch(&self, _place: Place, _bytes: Option<usize>) {}

    /// Whether pages may be reused while a scan still needs them, as WAL replay may do on a
    /// standby.
    fn may_be_overtaken(&self) -> bool {
        false
    }

    /// Called from every long loop, with no page locked. It may unwind.
    fn check_interrupts(&self) {}
}

impl dyn Pages + '_ {
    /// Lends a page to `f` under a shared lock, as [`Pages::lend`] does, and returns `f`'s result.
    pub fn read<T>(&self, block: Block, f: impl FnOnce(&Page) -> Result<T>) -> Result<T> {
        let mut f = Some(f);
        let mut result = None;
        self.lend(block, &mut |page| result = f.take().map(|f| f(page)))?;
        result.expect("the page was lent")
    }
}

/// Pages that can be added and overwritten: the index, or scratch space.
pub trait WritablePages: Pages {
    /// Adds a page of zeros at the end.
    fn extend(&self) -> Block;

    /// Replaces a page that nobody else writes.
    fn write(&self, block: Block, page: &Page);
}

/// The locks that are held for longer than one access to a page. To avoid deadlock, a process that
/// waits for several takes them in this order.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Lock {
    /// Held while vacuuming or merging, however long that takes. Inserts only try it.
    Maintenance,
    /// Held while sealing or merging small runs. Inserts wait for it when the tail is at its limit.
    Seal,
    /// Held while adding pages to the tail.
    Tail,
}

/// The pages of an index, which other processes share and whose changes go to the WAL.
pub trait Storage: WritablePages {
    /// How many pages there are.
    fn size(&self) -> Block;

    /// Locks up to two pages exclusively, in the order given, and lends `f` copies of them. If it
    /// returns true, they replace the pages in one WAL record.
    fn change(&self, blocks: &[Block], f: &mut dyn FnMut(&mut [&mut Page]) -> bool) -> Result<()>;

    /// Takes a page from the free space map, which may be wrong.
    fn pop_free(&self) -> Option<Block>;

    /// Enters pages in the free space map.
    fn push_free(&self, blocks: &[Block]);

    /// Waits for a lock. If the caller unwinds while it holds the lock, the implementation must
    /// release it, as PostgreSQL does at abort.
    fn lock(&self, lock: Lock);

    /// Takes a lock if that needs no wait, and tells whether it did.
    fn try_lock(&self, lock: Lock) -> bool;

    fn unlock(&self, lock: Lock);

    /// A logical timestamp for [`Storage::has_passed`]; in PostgreSQL, the next XID. It is never
    /// zero, and never decreases. It may be taken with a page locked.
    fn stamp(&self) -> u64;

    /// Whether every scan that began before `stamp` was taken has ended.
    fn has_passed(&self, stamp: u64) -> bool;
}

impl dyn Storage + '_ {
    /// Waits for `lock`, and runs `f` while holding it.
    fn locked<T>(&self, lock: Lock, f: impl FnOnce() -> T) -> T {
        self.lock(lock);
        let result = f();
        self.unlock(lock);
        result
    }

    /// Runs `f` while holding `lock`, or returns `None` if another process holds it.
    fn try_locked<T>(&self, lock: Lock, f: impl FnOnce() -> T) -> Option<T> {
        self.try_lock(lock).then(f).inspect(|_| self.unlock(lock))
    }

    /// Changes pages as [`Storage::change`] does. `f` returns `Some` result to have its changes
    /// written, and `None` or an error to discard them.
    fn update<T>(
        &self,
        blocks: &[Block],
        f: impl FnOnce(&mut [&mut Page]) -> Result<Option<T>>,
    ) -> Result<Option<T>> {
        let mut f = Some(f);
        let mut result = Ok(None);
        self.change(blocks, &mut |pages| {
            result = f.take().map_or(Ok(None), |f| f(pages));
            matches!(result, Ok(Some(_)))
        })?;
        result
    }
}
