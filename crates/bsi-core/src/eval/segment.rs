//! Reading one segment of a view: looking up its fragments, and listing the rows that match.

use std::ops::Range;
use std::rc::Rc;

use super::catalog::{Catalog, TermList};
use super::group::Band;
use super::{Candidates, SegmentId, View};
use crate::Result;
use crate::bits::{Bitmap, Form, Fragment, Shape};
use crate::count::Inputs;
use crate::expr::Condition;
use crate::slices::{Sliced, Slices};
use crate::store::format::{Key, Locator, Mark, NumberEntry, SegmentEntry, Tid};
use crate::store::run::{RunReader, TidMap};

/// Up to 64,512 rows of one run, numbered from zero in TID order. Expressions are evaluated one
/// segment at a time, by the methods that the other files of this folder add to this type.
pub struct Segment<'a> {
    pub(super) view: &'a View,
    pub(super) id: SegmentId,
    pub(super) reader: RunReader<'a>,
    pub(super) catalog: Rc<Catalog>,
    /// Rows to leave out, because the walk visited them before the view was renewed.
    pub(super) finished: Option<Bitmap>,
}

/// A row that meets a condition, or that may meet it and needs a recheck.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Match {
    pub tid: Tid,
    /// Whether the condition must be checked on the heap tuple.
    pub needs_recheck: bool,
}

impl Segment<'_> {
    /// The rows that meet a condition or need a recheck, in TID order. Visibility is not checked.
    pub fn matches(&self, condition: &Condition) -> Result<Vec<Match>> {
        let candidates = self.filter(condition)?;
        if self.skip_if(candidates.rows.is_empty()) {
            return Ok(Vec::new());
        }
        self.identify(&candidates.rows, &candidates)
    }

    /// Looks up the TIDs of `rows`, which must be among the `candidates`.
    pub(super) fn identify(&self, rows: &Bitmap, candidates: &Candidates) -> Result<Vec<Match>> {
        /// Up to this many TIDs are searched for one by one. For more, the TID map is copied and
        /// walked.
        const FEW: usize = 100;
        let matched = |(row, tid)| candidates.matched(row, tid);
        let count = rows.count();
        let mut matches = Vec::with_capacity(count);
        if count <= FEW {
            let rows: Vec<usize> = rows.iter().take(count).collect();
            let tids = self.reader.tids_of(self.entry(), &rows)?;
            matches.extend(rows.into_iter().zip(tids).map(matched));
        } else {
            matches.extend(self.tids()?.select(rows).map(matched));
        }
        Ok(matches)
    }

    /// Whether `accept` returns true for any row that is a candidate for `condition` and that meets
    /// `guard` with no need of a recheck.
    pub fn any_match(
        &self,
        condition: &Condition,
        guard: &Condition,
        accept: &mut dyn FnMut(Match) -> bool,
    ) -> Result<bool> {
        let candidates = self.filter(condition)?;
        let rows = self.condition(guard, &candidates.rows)?.into_sure(&mut None);
        let matched = |(row, tid)| candidates.matched(row, tid);
        Ok(!rows.is_empty() && self.tids()?.select(&rows).map(matched).any(accept))
    }

    /// Evaluates a condition for the rows that are not marked dead.
    pub(super) fn filter(&self, condition: &Condition) -> Result<Candidates> {
        let live = self.live_rows()?;
        match condition {
            Condition::Constant(true) => Ok(Candidates::sure(live)),
            _ => self.condition(condition, &live),
        }
    }

    /// Counts the segment as skipped or as read, and returns `skipped`.
    pub(super) fn skip_if(&self, skipped: bool) -> bool {
        let all = &self.view.statistics;
        (if skipped { &all.segments_skipped } else { &all.segments_read })
            .update(|count| count + 1);
        skipped
    }

    pub(super) fn entry(&self) -> &SegmentEntry {
        &self.catalog.segments[usize::from(self.id.number)]
    }

    /// How many rows the segment has, dead ones included.
    pub(super) fn rows(&self) -> usize {
        self.entry().rows
    }

    /// The rows that VACUUM has not marked dead and that the walk has not visited before.
    pub(super) fn live_rows(&self) -> Result<Bitmap> {
        let mut live = self.reader.live_rows(self.entry())?;
        self.finished.iter().for_each(|finished| live.and_not(finished));
        Ok(live)
    }

    /// Reads the map from row numbers to TIDs.
    pub fn tids(&self) -> Result<TidMap> {
        self.reader.tids(self.entry())
    }

    /// Looks up where this segment's fragment of a key is stored, and prefetches it.
    pub(super) fn locator(&self, key: &Key) -> Result<Locator> {
        self.catalog.locator(&self.reader, key, self.id.number).inspect(|at| self.prefetch(at))
    }

    /// Starts loading a fragment into the CPU cache, shortly before it is read.
    pub(super) fn prefetch(&self, at: &Locator) {
        if !at.is_inline() {
            let Shape { form, count } = at.shape();
            let bytes = (form == Form::List).then_some(2 * usize::from(count));
            self.reader.pages.prefetch(at.place, bytes);
        }
    }

    /// Looks up a key's fragment. `None` if no row of this segment has the key.
    pub(super) fn nonempty(&self, key: &Key) -> Result<Option<Locator>> {
        Ok(Some(self.locator(key)?).filter(|at| at.shape().form != Form::None))
    }

    /// Looks up the fragment of the rows in which a column is NULL. `None` if there are no such rows.
    pub(super) fn nulls(&self, column: usize) -> Result<Option<Locator>> {
        self.nonempty(&Key::mark(column, Mark::Null))
    }

    /// The rows of `mask` in which a column is NULL. `None` if the segment has no NULL in the column.
    pub(super) fn null_rows(&self, column: usize, mask: &Bitmap) -> Result<Option<Bitmap>> {
        let read = |at| self.with_fragment(at, |nulls| mask.intersection(nulls));
        self.nulls(column)?.map(read).transpose()
    }

    /// The keys in `from..to` that this segment has, with their fragments.
    pub(super) fn range(&self, from: &Key, to: &Key) -> Result<TermList> {
        self.range_in_band(from..to, None)
    }

    /// The keys in a range that this segment has and that `band` admits, with their fragments.
    pub(super) fn range_in_band(&self, keys: Range<&Key>, band: Option<&Band>) -> Result<TermList> {
        self.catalog.range(&self.reader, keys, band, self.id.number)
    }

    /// Lends a fragment to `f`, which runs with the fragment's page locked and must read no other
    /// page.
    pub(super) fn with_fragment<T>(&self, at: Locator, f: impl FnOnce(Fragment) -> T) -> Result<T> {
        if at.shape().form != Form::None {
            let read = &self.view.statistics.fragments_read;
            read.update(|count| count + 1);
            if read.get().is_multiple_of(256) {
                self.reader.pages.check_interrupts();
            }
        }
        self.reader.with_fragment(at, self.rows(), f)
    }

    /// Looks up a key's fragment and lends it to `f`.
    pub(super) fn with_key<T>(&self, key: &Key, f: impl FnOnce(Fragment) -> T) -> Result<T> {
        self.with_fragment(self.locator(key)?, f)
    }

    /// Looks up the slices of a column of numbers, without reading them.
    pub(super) fn numbers(&self, column: usize) -> Result<StoredNumbers<'_>> {
        let entry = self.catalog.numbers(&self.reader, column, self.id.number)?;
        entry.slices.iter().for_each(|slice| self.prefetch(slice));
        Ok(StoredNumbers { segment: self, entry })
    }

    /// Looks up the fragments of some keys, for [`crate::count`] to count.
    pub(super) fn inputs<'k>(
        &self,
        keys: impl Iterator<Item = &'k Key>,
    ) -> Result<StoredInputs<'_>> {
        let mut inputs = StoredInputs { segment: self, locators: Vec::new(), shapes: Vec::new() };
        for key in keys {
            if let Some(locator) = self.nonempty(key)? {
                inputs.locators.push(locator);
                inputs.shapes.push(locator.shape());
            }
        }
        Ok(inputs)
    }
}

/// A column's numbers in one segment, whose slices are read one at a time from their pages.
pub(super) struct StoredNumbers<'a> {
    segment: &'a Segment<'a>,
    entry: Rc<NumberEntry>,
}

impl StoredNumbers<'_> {
    /// Copies all the slices into memory.
    pub fn load(&self) -> Result<Slices> {
        let read = &self.segment.view.statistics.fragments_read;
        read.update(|count| count + self.entry.slices.len() as u64);
        self.segment.reader.slices(&self.entry, self.segment.rows())
    }
}

impl Sliced for StoredNumbers<'_> {
    type Error = crate::Error;

    fn bounds(&self) -> (i128, i128) {
        (self.entry.min.into(), self.entry.max.into())
    }

    fn step(&self) -> u128 {
        self.entry.step.into()
    }

    fn with_slice(&self, bit: usize, f: &mut dyn FnMut(Fragment)) -> Result<()> {
        self.segment.with_fragment(self.entry.slices[bit], f)
    }
}

/// Stored fragments that are to be counted. Empty fragments are left out.
pub(super) struct StoredInputs<'a> {
    segment: &'a Segment<'a>,
    locators: Vec<Locator>,
    shapes: Vec<Shape>,
}

impl Inputs for StoredInputs<'_> {
    fn rows(&self) -> usize {
        self.segment.rows()
    }

    fn shapes(&self) -> &[Shape] {
        &self.shapes
    }

    fn with_fragment(&self, index: usize, f: &mut dyn FnMut(Fragment)) -> Result<()> {
        self.segment.with_fragment(self.locators[index], f)
    }
}
