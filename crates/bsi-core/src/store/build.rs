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

/// Collects rows, and writes them as new runs.
///
/// Only the segment that is being filled is in memory. Each finished segment waits in scratch space
/// as a run of its own. At the end those runs are merged, so that the fragments of a term lie
/// together.
pub struct Builder<'a> {
    scratch: &'a dyn WritablePages,
    memory: usize,
    segment: SegmentBuilder,
    /// The finished segments, in scratch space.
    waiting: Vec<Run>,
}

impl<'a> Builder<'a> {
    /// `memory` is how many bytes the segment that is being filled may take.
    pub fn new(scratch: &'a dyn WritablePages, memory: usize) -> Self {
        Self { scratch, memory, segment: SegmentBuilder::default(), waiting: Vec::new() }
    }

    pub fn push(&mut self, row: RowRef) -> Result<()> {
        if self.segment.is_full(row.tid, self.memory) {
            self.spill()?;
        }
        self.segment.push(row, |_, _| true)
    }

    /// Writes the rows to the index as runs, which the caller must then publish.
    pub fn write(self, maintenance: &Maintenance) -> Result<Vec<Run>> {
        self.write_with(maintenance.memory, &|| maintenance.writer())
    }

    /// Writes the rows as runs, each of which `begin` starts. Merging keeps within `memory` bytes.
    pub(super) fn write_with(mut self, memory: usize, begin: BeginRun) -> Result<Vec<Run>> {
        // A single segment needs no scratch space and no merge.
        if self.waiting.is_empty() {
            return Ok(self.segment.finish(begin()?)?.into_iter().collect());
        }
        self.spill()?;
        merge_segments(&RunReader::for_runs(self.scratch, &self.waiting), memory, begin)
    }

    /// Leaves the rows in scratch space for [`Maintenance::gather`], which may run in another
    /// process. Returns the scratch block at which the list of their segments begins.
    pub fn hand_over(mut self) -> Result<Block> {
        self.spill()?;
        Ok(write_document(self.scratch, &self.waiting))
    }

    /// Moves the current segment to scratch space.
    fn spill(&mut self) -> Result<()> {
        let run = std::mem::take(&mut self.segment).finish(RunWriter::scratch(self.scratch))?;
        self.waiting.extend(run);
        Ok(())
    }
}

impl Maintenance<'_> {
    /// Writes the rows of a parallel build as runs, which the caller must then publish. Each item
    /// is a builder's scratch space and the block that [`Builder::hand_over`] returned.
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

/// Starts a new run in the index.
type BeginRun<'a, 'w> = &'a dyn Fn() -> Result<RunWriter<'w>>;

/// Merges runs of one segment each into as few runs as can hold them.
fn merge_segments(segments: &[RunReader], memory: usize, begin: BeginRun) -> Result<Vec<Run>> {
    let how = Regrouping { memory, thorough: false, discard: None };
    let runs = segments.chunks(MAX_SEGMENTS).map(|some| merge(some, how, begin()?));
    runs.filter_map(Result::transpose).collect()
}
