//! Scratch pages in memory.

use std::cell::RefCell;

use super::format::{Block, Page};
use super::{Pages, WritablePages};
use crate::{Error, Result};

/// Pages in private memory, with no locks and no WAL.
#[derive(Default)]
pub struct Memory(RefCell<Vec<Box<Page>>>);

impl Pages for Memory {
    fn lend(&self, block: Block, f: &mut dyn FnMut(&Page)) -> Result<()> {
        let pages = self.0.borrow();
        f(pages.get(block as usize).ok_or_else(|| Error::past_the_end(block))?);
        Ok(())
    }
}

impl WritablePages for Memory {
    fn extend(&self) -> Block {
        let mut pages = self.0.borrow_mut();
        pages.push(Page::zeroed());
        pages.len() as Block - 1
    }

    fn write(&self, block: Block, page: &Page) {
        self.0.borrow_mut()[block as usize].as_mut().clone_from(page);
    }
}
