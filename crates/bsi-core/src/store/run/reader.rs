//! Reading a run. Fragments are read where they lie in their pages, without a copy.

use zerocopy::{FromBytes, transmute};

use super::TidMap;
use super::cursor::DictionaryCursor;
use crate::bits::{Bitmap, Form, Fragment};
use crate::slices::Slices;
use crate::store::Pages;
use crate::store::format::{
    Block, DictionaryPage, Key, Locator, Mark, NumberEntry, Page, Place, Run, SegmentEntry, Span,
    Tid,
};
use crate::{Error, Result};

/// A run, and the pages that it is in.
#[derive(Clone, Copy)]
pub struct RunReader<'a> {
    pub pages: &'a dyn Pages,
    pub run: Run,
}

impl<'a> RunReader<'a> {
    /// A reader for each of `runs`.
    pub fn for_runs(pages: &'a dyn Pages, runs: &[Run]) -> Vec<Self> {
        runs.iter().map(|&run| Self { pages, run }).collect()
    }

    /// Lends `f` the leaf of the dictionary on which `key` belongs.
    pub(super) fn with_leaf<T>(
        &self,
        key: &[u8],
        mut f: impl FnMut(&Page, DictionaryPage) -> Result<T>,
    ) -> Result<T> {
        let mut block = self.run.root;
        let mut above = u16::MAX;
        loop {
            // Each step of the descent yields `Ok` with the result, or `Err` with the child to read
            // next. Levels must fall, which rules out a cycle of damaged links.
            let step = self.pages.read(block, |page| {
                let node = DictionaryPage::verify(page, block, self.run.owner)?;
                if page.level >= std::mem::replace(&mut above, page.level) {
                    Err(Error::damaged(format!("block {block} is above its parent")))
                } else if page.level == 0 {
                    f(page, node).map(Ok)
                } else {
                    node.child(key).map(Err::<T, Block>)
                }
            })?;
            match step {
                Ok(result) => return Ok(result),
                Err(child) => block = child,
            }
        }
    }

    /// Looks up a key and parses its value.
    fn get<T>(&self, key: &[u8], parse: impl Fn(&[u8]) -> Result<T>) -> Result<Option<T>> {
        self.with_leaf(key, |_, node| {
            node.search(key).ok().map(|at| parse(node.value(at))).transpose()
        })
    }

    pub fn has_key(&self, key: &[u8]) -> Result<bool> {
        Ok(self.get(key, |_| Ok(()))?.is_some())
    }

    /// Calls `f` with each key and value from `from` up to, and not including, `to`.
    pub fn scan(
        &self,
        from: &[u8],
        to: &[u8],
        mut f: impl FnMut(&[u8], &[u8]) -> Result<()>,
    ) -> Result<()> {
        let mut cursor = DictionaryCursor::seek(*self, from)?;
        while let Some((key, value)) = cursor.entry().filter(|(key, _)| *key < to) {
            f(key, value)?;
            cursor.advance()?;
        }
        Ok(())
    }

    /// The entry of each segment, in order.
    pub fn segments(&self) -> Result<Vec<SegmentEntry>> {
        let mut segments = Vec::with_capacity(self.run.segments.into());
        self.scan(&Key::segment(0), &Key::segment(u8::MAX), |_, value| {
            SegmentEntry::parse(value).map(|entry| segments.push(entry))
        })?;
        let complete = segments.len() == usize::from(self.run.segments);
        complete.then_some(segments).ok_or_else(|| Error::damaged("a run lacks a segment"))
    }

    /// The locators of a term or a mark: one for each segment that has it.
    pub fn locators(&self, key: &Key) -> Result<Vec<Locator>> {
        Ok(self.get(key.bytes(), |value| Ok(Locator::parse(value)?.to_vec()))?.unwrap_or_default())
    }

    /// The entry for a column's numbers in a segment, unless no row there has a number.
    pub fn number_entry(&self, column: usize, segment: u8) -> Result<Option<NumberEntry>> {
        self.get(&Key::number(column, segment), NumberEntry::parse)
    }

    /// Lends `f` a fragment of a segment of `rows` rows.
    pub fn with_fragment<T>(
        &self,
        locator: Locator,
        rows: usize,
        f: impl FnOnce(Fragment) -> T,
    ) -> Result<T> {
        let shape = locator.shape();
        if locator.is_inline() {
            let list: [u16; 3] = transmute!(locator.place);
            let list = Fragment::List(&list[..usize::from(shape.count).min(list.len())]);
            return view(shape.form, list.bytes(), rows).map(f);
        }
        self.with_item(locator.place, |bytes| view(shape.form, bytes, rows).map(f))
    }

    /// Copies a fragment of a segment of `rows` rows into a bitmap.
    pub fn bitmap(&self, locator: Locator, rows: usize) -> Result<Bitmap> {
        self.with_fragment(locator, rows, |fragment| Bitmap::of(fragment, rows))
    }

    /// The rows in which a column is NULL, in a segment of `rows` rows.
    pub fn null_rows(&self, column: usize, segment: u8, rows: usize) -> Result<Bitmap> {
        self.bitmap(Locator::find(&self.locators(&Key::mark(column, Mark::Null))?, segment), rows)
    }

    /// The rows that are not marked dead.
    pub fn live_rows(&self, segment: &SegmentEntry) -> Result<Bitmap> {
        let mut live = Bitmap::all(segment.rows);
        if self.run.dead > 0 {
            live.and_not(&self.dead_rows(segment)?);
        }
        Ok(live)
    }

    /// The rows that are marked dead. Unlike [`RunReader::live_rows`], this also sees the marks of
    /// a VACUUM that was interrupted before it counted them in the metapage.
    pub fn dead_rows(&self, segment: &SegmentEntry) -> Result<Bitmap> {
        self.with_item(segment.dead, |bytes| {
            Ok(Bitmap::of(view(Form::Dense, bytes, segment.rows)?, segment.rows))
        })
    }

    /// Reads all the slices of a column in a segment of `rows` rows.
    pub fn slices(&self, entry: &NumberEntry, rows: usize) -> Result<Slices> {
        let slices = entry.slices.iter().map(|&slice| self.bitmap(slice, rows));
        let slices = slices.collect::<Result<_>>()?;
        Ok(Slices::stepped(rows, entry.min.into(), entry.max.into(), entry.step.into(), slices))
    }

    /// Reads a segment's whole TID map.
    pub fn tids(&self, segment: &SegmentEntry) -> Result<TidMap> {
        let mut spans = Vec::new();
        for &place in &segment.spans {
            self.with_spans(place, |more| spans.extend_from_slice(more))?;
        }
        TidMap::from_spans(spans, segment.rows)
    }

    /// The TIDs of a few rows, given in ascending order. It searches the TID map in its pages,
    /// which is cheaper than copying it.
    pub fn tids_of(&self, segment: &SegmentEntry, mut rows: &[usize]) -> Result<Vec<Tid>> {
        let mut tids = Vec::with_capacity(rows.len());

        // Go backwards, since an item tells at which row it begins but not at which it ends.
        for &place in segment.spans.iter().rev() {
            if rows.is_empty() {
                break;
            }
            self.with_spans(place, |spans| {
                while let Some((&row, earlier)) = rows.split_last()
                    && let Some(tid) = Span::search(spans, row)
                {
                    tids.push(tid);
                    rows = earlier;
                }
            })?;
        }
        tids.reverse();
        rows.is_empty().then_some(tids).ok_or_else(|| Error::damaged("a TID map is malformed"))
    }

    fn with_spans(&self, place: Place, f: impl FnOnce(&[Span])) -> Result<()> {
        let misplaced = || Error::damaged("a TID map is misplaced");
        self.with_item(place, |bytes| {
            <[Span]>::ref_from_bytes(bytes).map(f).map_err(|_| misplaced())
        })
    }

    /// Lends `f` the verified bytes of an item, under the shared lock of its page.
    pub fn with_item<T>(&self, place: Place, f: impl FnOnce(&[u8]) -> Result<T>) -> Result<T> {
        let block = place.block();
        self.pages.read(block, |page| f(page.item(block, self.run.owner, place.offset())?))
    }
}

fn view(form: Form, bytes: &[u8], rows: usize) -> Result<Fragment<'_>> {
    Fragment::read(form, bytes, rows).ok_or_else(|| Error::damaged("a fragment is malformed"))
}
