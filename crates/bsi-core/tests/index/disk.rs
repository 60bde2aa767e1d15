//! Storage in memory, with a log that can be replayed up to any record.

use std::cell::{Cell, RefCell};
use std::collections::BTreeSet;
use std::rc::Rc;

use bsi_core::store::format::{Block, Page};
use bsi_core::store::{Lock, Pages, Storage, WritablePages};
use bsi_core::{Error, Result};

pub type Record = Vec<(Block, Box<Page>)>;
pub type Interruption = Rc<dyn Fn(&Disk)>;

#[derive(Default, Clone)]
pub struct Disk {
    pub pages: RefCell<Vec<Box<Page>>>,
    /// The WAL, while it is being kept.
    pub log: RefCell<Option<Vec<Record>>>,
    pub free: RefCell<BTreeSet<Block>>,
    pub held: RefCell<Vec<Lock>>,
    pub clock: Cell<u64>,
    /// The stamp at which the oldest open scan began.
    pub oldest_scan: Cell<Option<u64>>,
    pub is_standby: Cell<bool>,
    /// Another process's work, which runs at each check for interrupts while only the maintenance
    /// lock is held.
    pub meanwhile: RefCell<Option<Interruption>>,
}

impl Disk {
    pub fn apply(&self, record: &Record) {
        let mut pages = self.pages.borrow_mut();
        for (block, page) in record {
            let size = pages.len().max(*block as usize + 1);
            pages.resize_with(size, Page::zeroed);
            pages[*block as usize] = page.clone();
        }
    }

    fn commit(&self, record: Record) {
        self.apply(&record);
        self.log.borrow_mut().iter_mut().for_each(|log| log.push(record.clone()));
    }
}

impl Pages for Disk {
    fn lend(&self, block: Block, f: &mut dyn FnMut(&Page)) -> Result<()> {
        // A mutable borrow, so that touching a second page under the lock panics.
        f(self.pages.borrow_mut().get(block as usize).ok_or(Error::past_the_end(block))?);
        Ok(())
    }

    fn may_be_overtaken(&self) -> bool {
        self.is_standby.get()
    }

    fn check_interrupts(&self) {
        assert!(self.pages.try_borrow_mut().is_ok(), "interrupts were checked under a page lock");
        if *self.held.borrow() == [Lock::Maintenance]
            && let Some(interruption) = self.meanwhile.take()
        {
            interruption(self);
            self.meanwhile.replace(Some(interruption));
        }
    }
}

impl WritablePages for Disk {
    fn extend(&self) -> Block {
        self.pages.borrow_mut().push(Page::zeroed());
        self.size() - 1
    }

    fn write(&self, block: Block, page: &Page) {
        self.commit(vec![(block, Box::new(page.clone()))]);
    }
}

impl Storage for Disk {
    fn size(&self) -> Block {
        self.pages.borrow().len() as Block
    }

    fn change(&self, blocks: &[Block], f: &mut dyn FnMut(&mut [&mut Page]) -> bool) -> Result<()> {
        let mut record = Record::new();
        for &block in blocks {
            self.lend(block, &mut |page| record.push((block, Box::new(page.clone()))))?;
        }
        let locked = self.pages.borrow_mut();
        let changed = f(&mut record.iter_mut().map(|(_, page)| &mut **page).collect::<Vec<_>>());
        drop(locked);
        if changed {
            self.commit(record);
        }
        Ok(())
    }

    fn pop_free(&self) -> Option<Block> {
        self.free.borrow_mut().pop_first()
    }

    fn push_free(&self, blocks: &[Block]) {
        self.free.borrow_mut().extend(blocks);
    }

    fn lock(&self, lock: Lock) {
        assert!(
            self.held.borrow().iter().all(|&held| held < lock),
            "locks were taken out of order"
        );
        assert!(self.try_lock(lock), "{lock:?} was taken twice");
    }

    fn try_lock(&self, lock: Lock) -> bool {
        let is_free = !self.held.borrow().contains(&lock);
        self.held.borrow_mut().extend(is_free.then_some(lock));
        is_free
    }

    fn unlock(&self, lock: Lock) {
        self.held.borrow_mut().retain(|held| *held != lock);
    }

    fn stamp(&self) -> u64 {
        self.clock.update(|clock| clock + 1);
        self.clock.get()
    }

    fn has_passed(&self, stamp: u64) -> bool {
        self.oldest_scan.get().is_none_or(|began| stamp < began)
    }
}
