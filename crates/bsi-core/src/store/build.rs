//! Creating an index, and turning many rows into runs.

use super::format::{
    Block, MAX_SEGMENTS, META_BLOCK, Meta, NO_BLOCK, Owner, Page, PageKind, RowRef, Run, Tail,
    read_document, write_document,
};
use super::run::{Regrouping, RunReader, RunWriter, SegmentBuilder, merge};
use super::{Maintenance, Pages, WritablePages};
use crate::Result;
use crate::schema::Schema;

impl Schema {
    /// Reads the schema of an index: its format from the metapage, and the rest from block 1 on.
    pub fn read(pages: &dyn Pages) -> Result<Self> {
        let format = Meta::read_format(pages)?;
        let (columns, pages_per_bit) = read_document(pages, META_BLOCK + 1)?;
        Ok(Self { format, columns, pages_per_bit })
    }

    /// Writes an empty index, which is a metapage, this schema and one tail page, to an empty relation.
    pub fn create(&self, pages: &dyn WritablePages) {
        assert_eq!(pages.extend(), META_BLOCK, "a new index has no pages");
        write_document(pages, &(&self.columns, self.pages_per_bit));
        let owner = Owner::FIRST_TAIL;
        let block = pages.extend();
        pages.write(block, &Page::new(PageKind::Tail, owner, NO_BLOCK));
        let meta = Meta {
            format: self.format,
            vacuums: 0,
            tail: Tail { first_block: block, first: owner, last_block: block, last: owner },
            next_run: Owner::FIRST_RUN,
            unpublished: Owner::FIRST_RUN,
            runs: Vec::new(),
            retired: Vec::new(),
        };
        let mut page = Page::zeroed();
        meta.write_to(&mut page);
        pages.write(META_BLOCK, &page);
    }
}

/// Collects rows for new runs.
///
/// Only the segment being filled is in memory. Finished ones wait in scratch space, each as a run of
/// its own, and are merged so that the fragments of a term end up together.
pub struct Builder<'a> {
    scratch: &'a dyn WritablePages,
    memory: usize,
    segment: SegmentBuilder,
    waiting: Vec<Run>,
}

impl<'a> Builder<'a> {
    pub fn new(scratch: &'a dyn WritablePages, memory: usize) -> Self {
        Self { scratch, memory, segment: SegmentBuilder::default(), waiting: Vec::new() }
    }

    pub fn push(&mut self, row: RowRef) -> Result<()> {
        if self.segment.is_full(row.tid, self.memory) {
            self.spill()?;
        }
        self.segment.push(row, |_, _| true)
    }

    /// Writes the rows as runs, which are yet to be published.
    pub fn write(self, maintenance: &Maintenance) -> Result<Vec<Run>> {
        self.write_with(maintenance.memory, &|| maintenance.writer())
    }

    pub(super) fn write_with(mut self, memory: usize, begin: BeginRun) -> Result<Vec<Run>> {
        if self.waiting.is_empty() {
            return Ok(self.segment.finish(begin()?)?.into_iter().collect());
        }
        self.spill()?;
        merge_segments(&RunReader::for_runs(self.scratch, &self.waiting), memory, begin)
    }

    /// Leaves the rows in scratch space for [`Maintenance::gather`], perhaps in another process, and
    /// returns the block from which they are found.
    pub fn hand_over(mut self) -> Result<Block> {
        self.spill()?;
        Ok(write_document(self.scratch, &self.waiting))
    }

    fn spill(&mut self) -> Result<()> {
        let run = std::mem::take(&mut self.segment).finish(RunWriter::scratch(self.scratch))?;
        self.waiting.extend(run);
        Ok(())
    }
}

impl Maintenance<'_> {
    /// Writes the rows that some builders have handed over as runs, which are yet to be published.
    pub fn gather<'s>(
        &self,
        scratch: impl Iterator<Item = (&'s dyn Pages, Block)>,
    ) -> Result<Vec<Run>> {
        let mut segments = Vec::new();
        for (pages, list) in scratch {
            let runs: Vec<Run> = read_document(pages, list)?;
            segments.extend(RunReader::for_runs(pages, &runs));
        }
        merge_segments(&segments, self.memory, &|| self.writer())
    }
}

type BeginRun<'a, 'w> = &'a dyn Fn() -> Result<RunWriter<'w>>;

/// Merges runs of one segment each into as few as can hold them.
fn merge_segments(segments: &[RunReader], memory: usize, begin: BeginRun) -> Result<Vec<Run>> {
    let how = Regrouping { memory, thorough: false, discard: None };
    let runs = segments.chunks(MAX_SEGMENTS).map(|some| merge(some, how, begin()?));
    runs.filter_map(Result::transpose).collect()
}
