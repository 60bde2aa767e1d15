//! One scan's picture of the index.

use std::cell::{Cell, OnceCell, RefCell};
use std::rc::Rc;

use super::catalog::Catalog;
use super::{Needs, Segment, Visibility, Walk};
use crate::expr::Condition;
use crate::store::format::{Key, Meta, NumberEntry, Run};
use crate::store::run::{RunReader, RunWriter, SegmentBuilder};
use crate::store::{Memory, Pages, read_tail};
use crate::{Error, Result};

/// A segment of a view. The order is that of a forward scan.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Default)]
pub struct SegmentId {
    pub(super) run: u16,
    pub(super) number: u8,
}

/// What EXPLAIN ANALYZE reports.
#[derive(Debug, Default)]
pub struct Statistics {
    pub segments_read: Cell<u64>,
    /// Segments that a condition, or the rows ranked so far, ruled out.
    pub segments_skipped: Cell<u64>,
    pub fragments_read: Cell<u64>,
    /// How often a ranking has taken rows in the order of the heap.
    pub sweeps: Cell<u64>,
}

impl Statistics {
    /// Those that the processes of a parallel scan add up.
    pub fn counters(&self) -> [&Cell<u64>; 3] {
        [&self.segments_read, &self.segments_skipped, &self.fragments_read]
    }
}

/// The runs and the tail as they were at one moment, in which each TID occurs once.
///
/// The tail has no evaluator of its own. The cells of it that the query needs are sealed into runs
/// in private memory, which are then read like any other.
pub struct View {
    pages: Rc<dyn Pages>,
    meta: Meta,
    needs: Needs,
    /// The bytes that the scan may use for cached lookups and for sealing the tail.
    pub(super) memory: usize,
    /// The private pages and runs that the tail is sealed into when it is first read.
    tail: OnceCell<(Memory, Vec<Run>)>,
    /// The run that was opened last.
    open: RefCell<Option<(u16, Rc<Catalog>)>>,
    /// How often it has been replaced by a newer one.
    pub(super) renewals: u64,
    pub statistics: Rc<Statistics>,
}

impl View {
    /// A view of the index as it is now, which keeps at most about `memory` bytes of lookups.
    pub fn open(pages: Rc<dyn Pages>, needs: Needs, memory: usize) -> Result<Self> {
        let meta = Meta::read(&*pages)?;
        Ok(Self::of(pages, meta, needs, memory))
    }

    /// A view of the index as it was when `meta` was read, in this process or another.
    pub fn of(pages: Rc<dyn Pages>, meta: Meta, needs: Needs, memory: usize) -> Self {
        let tail = OnceCell::new();
        let open = RefCell::new(None);
        Self { pages, meta, needs, memory, tail, open, renewals: 0, statistics: Rc::default() }
    }

    pub fn meta(&self) -> &Meta {
        &self.meta
    }

    pub(super) fn may_be_overtaken(&self) -> bool {
        self.pages.may_be_overtaken()
    }

    /// Becomes a view of the index as it is now, if that is the remedy for `outcome`.
    ///
    /// A page is reused only after the metapage has given it up. If that is unchanged, this is damage.
    pub(super) fn renew_after<T>(&mut self, outcome: &Result<T>) -> Result<bool> {
        if !matches!(outcome, Err(Error::Overtaken(_))) || !self.may_be_overtaken() {
            return Ok(false);
        }
        let meta = Meta::read(&*self.pages)?;
        if meta == self.meta {
            return Ok(false);
        }
        self.meta = meta;
        self.tail.take();
        self.open.take();
        self.renewals += 1;
        Ok(true)
    }

    /// The run that has a segment; `None` for the tail.
    pub(super) fn run_of(&self, id: SegmentId) -> Option<Run> {
        self.meta.runs.get(usize::from(id.run)).copied()
    }

    /// Whether no VACUUM has finished marking rows since the view was taken.
    pub(super) fn is_current(&self) -> Result<bool> {
        Ok(Meta::read_front(&*self.pages)?.0 == self.meta.vacuums)
    }

    pub fn stored_segments(&self) -> impl Iterator<Item = SegmentId> + '_ {
        segments_of(&self.meta.runs, 0)
    }

    pub fn tail_segments(&self) -> Result<impl Iterator<Item = SegmentId> + '_> {
        Ok(segments_of(&self.tail()?.1, self.meta.runs.len() as u16))
    }

    pub fn segments(&self) -> Result<Vec<SegmentId>> {
        Ok(self.stored_segments().chain(self.tail_segments()?).collect())
    }

    pub fn segment(&self, id: SegmentId) -> Result<Segment<'_>> {
        self.pages.check_interrupts();
        let reader = self.reader(id.run)?;
        let mut open = self.open.borrow_mut();
        let catalog = match open.take() {
            Some((run, catalog)) if run == id.run => catalog,
            _ => Rc::new(Catalog::new(reader.segments()?, self.memory / 2)),
        };
        *open = Some((id.run, catalog.clone()));
        Ok(Segment { view: self, id, reader, catalog, finished: None })
    }

    /// The share of rows that may meet a condition, judged by a few evenly spaced segments, or `None`
    /// if there are no rows.
    pub fn estimate(self, condition: &Condition) -> Result<Option<f64>> {
        self.retrying(|view| view.sample(condition))
    }

    /// What a column of numbers has in the first segment of the largest run, or in its last.
    pub fn sample_numbers(self, column: usize, is_last: bool) -> Result<Option<NumberEntry>> {
        self.retrying(|view| {
            let Some(&run) = view.meta.runs.iter().max_by_key(|run| run.rows) else {
                return Ok(None);
            };
            let segment = if is_last { run.segments - 1 } else { 0 };
            RunReader { pages: &*view.pages, run }.number_entry(column, segment)
        })
    }

    /// Runs `f`, and runs it again on a newer view whenever replay has overtaken this one.
    fn retrying<T>(mut self, f: impl Fn(&Self) -> Result<T>) -> Result<T> {
        loop {
            let outcome = f(&self);
            if !self.renew_after(&outcome)? {
                return outcome;
            }
        }
    }

    fn sample(&self, condition: &Condition) -> Result<Option<f64>> {
        let mut segments: Vec<_> = self.stored_segments().collect();
        if segments.is_empty() {
            segments.extend(self.tail_segments()?);
        }
        let samples = segments.len().div_ceil(16).min(4);
        let (mut met, mut seen) = (0, 0);
        for sample in 0..samples {
            let at = (2 * sample + 1) * (segments.len() - 1) / (2 * samples);
            let segment = self.segment(segments[at])?;
            let live = segment.live_rows()?;
            met += segment.condition(condition, &live)?.rows.count();
            seen += live.count();
        }
        Ok((seen > 0).then(|| (met as f64).max(0.5) / seen as f64))
    }

    /// How many visible rows lack the key `absent`, and how many of those have each of `keys`.
    pub fn frequencies(
        mut self,
        keys: &[Key],
        absent: &Key,
        heap: &mut dyn Visibility,
    ) -> Result<(u64, Vec<u64>)> {
        let mut count = |segment: &Segment| {
            let mut live = segment.live_rows()?;
            segment.with_key(absent, |fragment| live.and_not(fragment))?;
            let live = segment.visible(live, heap)?;
            let count = live.count();
            let each = keys.iter().map(|key| match count == segment.rows() {
                true => Ok(segment.locator(key)?.shape().count.into()),
                false => segment.with_key(key, |rows| live.count_and(rows)),
            });
            Ok((count, each.collect::<Result<Vec<_>>>()?))
        };
        let mut rows = 0;
        let mut counts = vec![0; keys.len()];
        let mut walk = Walk::new(&self);
        while let Some((live, each)) = walk.next(&mut self, &mut count)? {
            rows += live as u64;
            counts.iter_mut().zip(each).for_each(|(count, more)| *count += more as u64);
        }
        Ok((rows, counts))
    }

    fn reader(&self, run: u16) -> Result<RunReader<'_>> {
        Ok(match usize::from(run).checked_sub(self.meta.runs.len()) {
            None => RunReader { pages: &*self.pages, run: self.meta.runs[usize::from(run)] },
            Some(in_tail) => {
                let (pages, runs) = self.tail()?;
                RunReader { pages, run: runs[in_tail] }
            }
        })
    }

    fn tail(&self) -> Result<&(Memory, Vec<Run>)> {
        if let Some(tail) = self.tail.get() {
            return Ok(tail);
        }
        let pages = Memory::default();
        let mut runs = Vec::new();
        let mut builder = SegmentBuilder::default();
        read_tail(&*self.pages, self.meta.tail, |row| {
            if builder.is_full(row.tid, self.memory.max(1 << 20)) {
                runs.extend(std::mem::take(&mut builder).finish(RunWriter::scratch(&pages))?);
            }
            builder.push(row, |column, cell| self.needs.includes(column, cell))
        })?;
        runs.extend(builder.finish(RunWriter::scratch(&pages))?);
        Ok(self.tail.get_or_init(|| (pages, runs)))
    }
}

fn segments_of(runs: &[Run], first: u16) -> impl Iterator<Item = SegmentId> + '_ {
    let of_run =
        |(run, of): (u16, &Run)| (0..of.segments).map(move |number| SegmentId { run, number });
    (first..).zip(runs).flat_map(of_run)
}
