//! Which of an index's rows a snapshot sees, without fetching them.

use std::ops::RangeInclusive;

use bsi_core::bits::Bitmap;
use bsi_core::eval::{Answer, PageVersion, Recalled, Visibility, VisibilityCache};
use bsi_core::store::run::Stretch;
use pgrx::pg_sys;

use super::fetcher::Fetcher;
use crate::pg::catalog::relation::Relation;
use crate::pg::internals::buffer_hints::prefetch;
use crate::pg::internals::locked_page::{LockedPage, logged_file, precedes};
use crate::pg::internals::visibility_map::VisibilityMap;

thread_local! {
    /// The visible rows of heap pages that this backend has read. It takes at most 16 MB, which are
    /// touched only as they are used.
    static CACHE: &'static VisibilityCache = Box::leak(Box::new(VisibilityCache::new(1 << 18)));
}

/// How many stretches ahead a heap page is prefetched.
const LOOK_AHEAD: usize = 8;

/// What a snapshot sees of a table.
pub struct Visible {
    pub fetcher: Fetcher,
    map: VisibilityMap,
    /// This scan's number among those that have used [`CACHE`].
    scan: Option<u32>,
}

impl Visible {
    pub fn new(fetcher: Fetcher) -> Self {
        Self { map: VisibilityMap::new(fetcher.table), fetcher, scan: None }
    }

    /// Runs `f` on a table under the active snapshot, or under a new snapshot if `latest`.
    ///
    /// # Safety
    /// The relation must be a table, and a snapshot be active. `f` must not keep or replace any
    /// part of what it is given.
    pub unsafe fn with<T>(table: Relation, latest: bool, f: impl FnOnce(&mut Self) -> T) -> T {
        // SAFETY: both snapshots are MVCC ones. What is made here is released here.
        unsafe {
            let snapshot =
                if latest { pg_sys::GetLatestSnapshot() } else { pg_sys::GetActiveSnapshot() };
            let snapshot = pg_sys::RegisterSnapshot(snapshot);
            let slot = pg_sys::table_slot_create(table.as_ptr(), std::ptr::null_mut());
            let mut visible = Self::new(Fetcher::new(table, snapshot, slot));
            let result = f(&mut visible);
            visible.end();
            pg_sys::ExecDropSingleTupleTableSlot(slot);
            pg_sys::UnregisterSnapshot(snapshot);
            result
        }
    }

    /// Releases the pins.
    ///
    /// # Safety
    /// As for [`Fetcher::end`].
    pub unsafe fn end(&mut self) {
        // SAFETY: the caller's promise.
        unsafe { self.fetcher.end() };
        self.map.release();
    }
}

impl Visibility for Visible {
    fn all_visible(&mut self, blocks: RangeInclusive<u32>) -> bool {
        self.map.all_visible(blocks)
    }

    fn drop_all_visible(&mut self, stretches: &mut Vec<Stretch>) {
        stretches.retain(|stretch| !self.map.is_all_visible(stretch.block()));
    }

    fn remove_invisible(&mut self, stretches: &[Stretch], rows: &mut Bitmap) {
        let fetcher = &mut self.fetcher;
        // Another table access method can only be asked for one row at a time.
        if !fetcher.is_heap() {
            return stretches
                .iter()
                .for_each(|&at| retain(rows, at, |row| fetcher.fetch(at.tid(row))));
        }
        let cache = CACHE.with(|cache| *cache);
        let scan = *self.scan.get_or_insert_with(|| cache.begin_scan());
        let access = logged_file(fetcher.table).map(|file| CacheAccess { cache, scan, file });
        let announce = |fetcher: &Fetcher, stretch: &Stretch| {
            fetcher.prefetch(stretch.block());
            access.iter().for_each(|access| prefetch(cache.address(access.file, stretch.block())));
        };
        // Go page by page, prefetching each page and its cache entry a few stretches early.
        let mut ahead = stretches.iter();
        ahead.by_ref().take(LOOK_AHEAD).for_each(|stretch| announce(fetcher, stretch));
        for on_page in stretches.chunk_by(|a, b| a.block() == b.block()) {
            ahead.by_ref().take(on_page.len()).for_each(|stretch| announce(fetcher, stretch));
            let test = |page: &LockedPage| remove_invisible(page, access.as_ref(), on_page, rows);
            // SAFETY: the table is a heap.
            let (fetched, found) = unsafe { fetcher.with_page(on_page[0].block(), test) };
            fetcher.fetched += fetched;
            fetcher.found += found;
        }
    }
}

/// What one scan needs to look up a table's pages in the visibility cache.
struct CacheAccess {
    cache: &'static VisibilityCache,
    scan: u32,
    file: u32,
}

/// Removes the invisible rows of one heap page. Returns how many rows had to be looked up, and how
/// many of those were visible.
#[inline]
fn remove_invisible(
    page: &LockedPage,
    access: Option<&CacheAccess>,
    stretches: &[Stretch],
    rows: &mut Bitmap,
) -> (u64, u64) {
    let mut answer: Option<Answer> = None;
    // Try the cache. Pages that were filled without WAL keep an LSN of zero after their transaction
    // has ended, so those are never cached.
    if let Some(&CacheAccess { cache, scan, file }) = access.filter(|_| page.lsn() != 0) {
        let version = PageVersion { file, block: stretches[0].block(), lsn: page.lsn() };
        match cache.recall(scan, version) {
            Recalled::Answer(known) if !precedes(page.xmin(), known.xmin) => {
                for stretch in stretches {
                    let first = stretch.rows().start;
                    let offset = stretch.tid(first).offset;
                    let remove = |at| rows.remove(first + at);
                    known.visible.for_each_absent(offset, stretch.rows().len(), remove);
                }
                return (0, 0);
            }
            Recalled::NoRoom => {}
            _ => {
                answer = page.cacheable_answer().inspect(|&new| cache.remember(scan, version, new))
            }
        }
    }
    // Test the rows one by one, against the answer for the whole page if there is one.
    let mut fetched = 0;
    let mut found = 0;
    for &stretch in stretches {
        retain(rows, stretch, |row| {
            let offset = stretch.tid(row).offset;
            let is_visible = match &answer {
                Some(answer) => answer.visible.contains(offset),
                None => page.visible(offset).is_some(),
            };
            fetched += 1;
            found += u64::from(is_visible);
            is_visible
        });
    }
    (fetched, found)
}

/// Removes the rows of a stretch for which `f` is false.
#[inline]
fn retain(rows: &mut Bitmap, stretch: Stretch, mut f: impl FnMut(usize) -> bool) {
    for row in stretch.rows() {
        if rows.contains(row) && !f(row) {
            rows.remove(row);
        }
    }
}
