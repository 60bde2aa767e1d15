//! One scan's snapshot of the index: the runs and the tail that the metapage listed when it began.

use std::cell::{Cell, OnceCell, RefCell};
use std::rc::Rc;

use super::catalog::Catalog;
use super::{Needs, Segment, Visibility, Walk};
use crate::expr::Condition;
use crate::store::format::{Key, Meta, NumberEntry, Run};
use crate::store::run::{RunReader, RunWriter, SegmentBuilder};
use crate::store::{Memory, Pages, read_tail};
use crate::{Error, Result};

/// Identifies a segment of a view. Ids sort in the order of a forward scan.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Default)]
pub struct SegmentId {
    pub(super) run: u16,
    pub(super) number: u8,
}

/// What EXPLAIN ANALYZE reports.
#[derive(Debug, Default)]
pub struct Statistics {
    pub segments_read: Cell<u64>,
    /// Segments in which no row met the condition, or no row could beat the rows ranked so far.
    pub segments_skipped: Cell<u64>,
    pub fragments_read: Cell<u64>,
    /// How many [sweeps](super::Sweep) of a ranking have yielded rows.
    pub sweeps: Cell<u64>,
}

impl Statistics {
    /// The counters that the processes of a parallel scan add up.
    pub fn counters(&self) -> [&Cell<u64>; 3] {
        [&self.segments_read, &self.segments_skipped, &self.fragments_read]
    }
}

/// The runs and the tail of an index as they were at one moment. Each TID occurs in a view once.
///
/// The tail has no evaluator of its own. The cells that the query needs from the tail's rows are
/// sealed into runs in private memory, which are then read like any other run.
///
/// ```
/// # mod shop { include!(concat!(env!("CARGO_MANIFEST_DIR"), "/tests/examples/shop.rs")); }
/// use bsi_core::eval::Walk;
///
/// // An index in memory on (tags, price). The extension would call `View::open`.
/// let mut view = shop::view(&[("red", Some(30)), ("blue", Some(10)), ("red wool", None)]);
/// let red = shop::has("red");
///
/// let mut offsets = Vec::new();
/// let mut walk = Walk::new(&view);
/// while let Some(matches) = walk.next(&mut view, |segment| segment.matches(&red))? {
///     offsets.extend(matches.iter().map(|row| row.tid.offset));
/// }
/// assert_eq!(offsets, [1, 3]);
/// # Ok::<(), bsi_core::Error>(())
/// ```
pub struct View {
    pages: Rc<dyn Pages>,
    meta: Meta,
    needs: Needs,
    /// The bytes that the scan may use for cached lookups and for sealing the tail.
    pub(super) memory: usize,
    /// The private pages and runs that the tail is sealed into when it is first read.
    tail: OnceCell<(Memory, Vec<Run>)>,
    /// The number of the run that was opened last, and its cached lookups.
    open: RefCell<Option<(u16, Rc<Catalog>)>>,
    /// How often this view has been renewed from a newer metapage.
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

    /// Whether WAL replay may reuse pages that this view refers to, as it can on a standby.
    pub(super) fn may_be_overtaken(&self) -> bool {
        self.pages.may_be_overtaken()
    }

    /// Renews the view from the current metapage if `outcome` failed because WAL replay reused one
    /// of its pages. Returns whether it did, in which case the caller should try again.
    ///
    /// A page is reused only after the metapage has stopped listing it. So if the metapage is
    /// unchanged, the failure means that the index is damaged, and the view is not renewed.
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

    /// Whether no VACUUM has finished marking rows dead since the view was taken.
    pub(super) fn is_current(&self) -> Result<bool> {
        Ok(Meta::read_front(&*self.pages)?.0 == self.meta.vacuums)
    }

    /// The segments of the runs that are stored in the index.
    pub fn stored_segments(&self) -> impl Iterator<Item = SegmentId> + '_ {
        segments_of(&self.meta.runs, 0)
    }

    /// The segments that the tail makes once it is sealed in private memory.
    pub fn tail_segments(&self) -> Result<impl Iterator<Item = SegmentId> + '_> {
        Ok(segments_of(&self.tail()?.1, self.meta.runs.len() as u16))
    }

    /// All segments, in the order of a forward scan.
    pub fn segments(&self) -> Result<Vec<SegmentId>> {
        Ok(self.stored_segments().chain(self.tail_segments()?).collect())
    }

    /// Opens a segment. Consecutive segments of one run share their dictionary lookups.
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

    /// Estimates the share of rows that are candidates for a condition, from a few evenly spaced
    /// segments. `None` if those segments have no live rows.
    pub fn estimate(self, condition: &Condition) -> Result<Option<f64>> {
        self.retrying(|view| view.sample(condition))
    }

    /// The bounds and slices of a column in the first or last segment of the largest run, for the
    /// planner.
    pub fn sample_numbers(self, column: usize, is_last: bool) -> Result<Option<NumberEntry>> {
        self.retrying(|view| {
            let Some(&run) = view.meta.runs.iter().max_by_key(|run| run.rows) else {
                return Ok(None);
            };
            let segment = if is_last { run.segments - 1 } else { 0 };
            RunReader { pages: &*view.pages, run }.number_entry(column, segment)
        })
    }

    /// Runs `f`, and runs it again on a renewed view whenever WAL replay has reused a page that it
    /// read.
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

    /// Counts the visible rows that lack the key `absent`, and for each of `keys`, how many of
    /// those rows have it.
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

            // If every row of the segment counts, the dictionary already has each key's count.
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

    /// Opens a run. The numbers after those of the stored runs refer to the sealed tail.
    fn reader(&self, run: u16) -> Result<RunReader<'_>> {
        Ok(match usize::from(run).checked_sub(self.meta.runs.len()) {
            None => RunReader { pages: &*self.pages, run: self.meta.runs[usize::from(run)] },
            Some(in_tail) => {
                let (pages, runs) = self.tail()?;
                RunReader { pages, run: runs[in_tail] }
            }
        })
    }

    /// Seals the tail into private memory, unless that has been done.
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

/// The ids of the segments of some runs, which are numbered from `first`.
fn segments_of(runs: &[Run], first: u16) -> impl Iterator<Item = SegmentId> + '_ {
    let of_run =
        |(run, of): (u16, &Run)| (0..of.segments).map(move |number| SegmentId { run, number });
    (first..).zip(runs).flat_map(of_run)
}
