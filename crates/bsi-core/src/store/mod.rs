//! The index in its pages. `docs/storage.md` gives the format and the reasons for it.
//!
//! - [`format`]: what the bytes mean.
//! - [`run`]: writing, reading and merging runs, which never change once written.
//! - The rest changes the index as a whole, one verb a file, through the traits below.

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

    /// Says that an item is about to be read, and its length if that is known.
    fn prefetch(&self, _place: Place, _bytes: Option<usize>) {}

    /// Whether pages may be reused while a scan still needs them, as on a standby.
    fn may_be_overtaken(&self) -> bool {
        false
    }

    /// Called from every long loop, with no page locked. It may unwind.
    fn check_interrupts(&self) {}
}

impl dyn Pages + '_ {
    /// [`Pages::lend`] for a closure with a result.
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

/// The locks that outlast a page access. Whoever waits for several takes them in this order.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Lock {
    /// Held while vacuuming or merging, however long that takes. Inserts only try it.
    Maintenance,
    /// Held while sealing or merging small runs. Inserts wait for it when the tail is at its limit.
    Seal,
    /// Held while adding pages to the tail.
    Tail,
}

/// The pages of an index, shared with other processes and logged.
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

    /// Waits for a lock. If the caller unwinds, releasing it is the implementation's concern.
    fn lock(&self, lock: Lock);

    fn try_lock(&self, lock: Lock) -> bool;

    fn unlock(&self, lock: Lock);

    /// A mark of the present moment. It is never zero, and never decreases. It may be taken
    /// with a page locked.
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

    /// [`Storage::change`] for a closure that yields a result, or `None` to change nothing.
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
