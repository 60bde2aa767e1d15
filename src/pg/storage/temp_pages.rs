//! Scratch pages in a temporary file.

use std::cell::{Cell, RefCell};
use std::collections::hash_map::{Entry, HashMap};
use std::ffi::CString;

use bsi_core::store::format::{Block, PAGE_SIZE, Page};
use bsi_core::store::{Pages, WritablePages};
use bsi_core::{Error, Result};
use pgrx::pg_sys;

use crate::settings;

const MAX_CACHED: usize = 1024;

/// A file that is removed when it is closed or by an abort. If it is one of a parallel
/// operation's set, it lasts as long as the set.
pub struct TempPages {
    file: *mut pg_sys::BufFile,
    /// How many pages have been handed out.
    size: Cell<Block>,
    /// How many pages the file has.
    written: Cell<Block>,
    /// Pages read lately. A merge takes many small items from one page of each of its inputs.
    cache: RefCell<HashMap<Block, Box<Page>>>,
}

impl TempPages {
    /// Runs `f` with a new file.
    pub fn with<T>(f: impl FnOnce(&Self) -> T) -> T {
        // SAFETY: the current memory context outlives this call.
        let pages = unsafe { Self::of(pg_sys::BufFileCreateTemp(false)) };
        let result = f(&pages);
        pages.close();
        result
    }

    /// Creates the file that has this number in a set or, unless `create`, opens it for reading.
    /// Its writer must have closed it by then.
    ///
    /// # Safety
    /// This process must be attached to the set. That and the current memory context must outlive
    /// the result.
    pub(in crate::pg) unsafe fn in_set(
        set: *mut pg_sys::SharedFileSet,
        number: usize,
        create: bool,
    ) -> Self {
        const READ_ONLY: i32 = 0;
        let name = CString::new(number.to_string()).expect("a number has no NUL");
        // SAFETY: the caller's promise; the name is copied.
        unsafe {
            let set = &raw mut (*set).fs;
            Self::of(match create {
                true => pg_sys::BufFileCreateFileSet(set, name.as_ptr()),
                false => pg_sys::BufFileOpenFileSet(set, name.as_ptr(), READ_ONLY, false),
            })
        }
    }

    /// # Safety
    /// The file must stay open until [`TempPages::close`].
    unsafe fn of(file: *mut pg_sys::BufFile) -> Self {
        Self { file, size: Cell::new(0), written: Cell::new(0), cache: RefCell::default() }
    }

    pub(in crate::pg) fn close(self) {
        // SAFETY: the file is open, and no longer referred to.
        unsafe { pg_sys::BufFileClose(self.file) };
    }

    /// The file, positioned at a page that it has or at its end.
    fn at(&self, block: Block) -> *mut pg_sys::BufFile {
        // SAFETY: the file is open.
        if unsafe { pg_sys::BufFileSeekBlock(self.file, block.into()) } != 0 {
            pgrx::error!("could not seek to block {block} of temporary file");
        }
        self.file
    }
}

impl Pages for TempPages {
    fn lend(&self, block: Block, f: &mut dyn FnMut(&Page)) -> Result<()> {
        let mut cache = self.cache.borrow_mut();
        if cache.len() >= MAX_CACHED.min(settings::maintenance_memory() / 16 / PAGE_SIZE) {
            cache.clear();
        }
        let page = match cache.entry(block) {
            Entry::Occupied(entry) => entry.into_mut(),
            Entry::Vacant(entry) => {
                let mut page = Page::zeroed();
                let bytes = (&raw mut *page).cast();
                // SAFETY: any bytes are a page.
                if unsafe { pg_sys::BufFileRead(self.at(block), bytes, PAGE_SIZE) } != PAGE_SIZE {
                    return Err(Error::past_the_end(block));
                }
                entry.insert(page)
            }
        };
        f(page);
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

    /// A `BufFile` can have no holes, so any earlier pages that are not yet written get a copy of
    /// this one for now.
    fn write(&self, block: Block, page: &Page) {
        self.cache.borrow_mut().clear();
        for at in self.written.get().min(block)..=block {
            let bytes = std::ptr::from_ref(page).cast_mut().cast();
            // SAFETY: it only reads the page.
            unsafe { pg_sys::BufFileWrite(self.at(at), bytes, PAGE_SIZE) };
        }
        self.written.set(self.written.get().max(block + 1));
    }
}
