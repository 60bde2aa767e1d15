//! Scratch pages in a temporary file.

use std::cell::{Cell, RefCell};

use bsi_core::store::format::{Block, PAGE_SIZE, Page};
use bsi_core::store::{Pages, WritablePages};
use bsi_core::{Error, Result};
use pgrx::pg_sys;

/// A file that is made when first written, and removed by [`TempPages::clear`] or by an abort.
pub struct TempPages {
    file: Cell<*mut pg_sys::BufFile>,
    context: pg_sys::MemoryContext,
    /// The pages handed out, and those that the file has.
    size: Cell<Block>,
    written: Cell<Block>,
    buffer: RefCell<Box<Page>>,
}

impl TempPages {
    /// # Safety
    /// The current memory context must outlive the result.
    pub unsafe fn new() -> Self {
        let (file, size, written) = (Cell::new(std::ptr::null_mut()), Cell::new(0), Cell::new(0));
        // SAFETY: a backend has one thread.
        let context = unsafe { pg_sys::CurrentMemoryContext };
        Self { file, context, size, written, buffer: RefCell::new(Page::zeroed()) }
    }

    pub fn clear(&self) {
        let file = self.file.replace(std::ptr::null_mut());
        if !file.is_null() {
            // SAFETY: the file is open, and no longer referred to.
            unsafe { pg_sys::BufFileClose(file) };
        }
        self.size.set(0);
        self.written.set(0);
    }

    /// The file, positioned at a page that it has or at its end.
    fn at(&self, block: Block) -> *mut pg_sys::BufFile {
        // SAFETY: the context is alive, and the file open once it is made.
        unsafe {
            if self.file.get().is_null() {
                self.file
                    .set(super::memory::within(self.context, || pg_sys::BufFileCreateTemp(false)));
            }
            if pg_sys::BufFileSeekBlock(self.file.get(), block.into()) != 0 {
                pgrx::error!("could not seek to block {block} of temporary file");
            }
        }
        self.file.get()
    }
}

impl Pages for TempPages {
    fn lend(&self, block: Block, f: &mut dyn FnMut(&Page)) -> Result<()> {
        let mut page = self.buffer.borrow_mut();
        // SAFETY: any bytes are a page.
        let read =
            unsafe { pg_sys::BufFileRead(self.at(block), (&raw mut **page).cast(), PAGE_SIZE) };
        if read != PAGE_SIZE {
            return Err(Error::past_the_end(block));
        }
        f(&page);
        Ok(())
    }

    fn check_interrupts(&self) {
        pgrx::check_for_interrupts!();
    }
}

impl WritablePages for TempPages {
    fn extend(&self) -> Block {
        self.size.replace(self.size.get() + 1)
    }

    /// The file can have no holes, so pages that are still open get a copy of this one for now.
    fn write(&self, block: Block, page: &Page) {
        for at in self.written.get().min(block)..=block {
            let bytes = std::ptr::from_ref(page).cast_mut().cast();
            // SAFETY: it only reads the page.
            unsafe { pg_sys::BufFileWrite(self.at(at), bytes, PAGE_SIZE) };
        }
        self.written.set(self.written.get().max(block + 1));
    }
}
