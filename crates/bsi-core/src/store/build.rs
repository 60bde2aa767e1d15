//! Creating an index, and turning many rows into runs.

use serde::Serialize;

use super::format::{
    Block, Format, Kind, MAX_SEGMENTS, META_BLOCK, Meta, NO_BLOCK, Owner, Page, RowRef, Run, Tail,
    read_document, write_document,
};
use super::run::{Regrouping, RunReader, RunWriter, SegmentBuilder, merge};
use super::{Maintenance, Pages, WritablePages};
use crate::Result;

/// Writes an index with no rows to a relation with no pages. The description is kept for the caller.
pub fn create(pages: &dyn WritablePages, format: Format, description: &impl Serialize) {
    assert_eq!(pages.extend(), META_BLOCK, "a new index has no pages");
    write_document(pages, description);
    let owner = Owner::FIRST_TAIL;
    let block = pages.extend();
    pages.write(block, &Page::new(Kind::Tail, owner, NO_BLOCK));
    let meta = Meta {
        format,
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
        let pages = self.scratch;
        adopt(self.waiting.into_iter().map(|run| RunReader { pages, run }).collect(), memory, begin)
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
            segments.extend(runs.into_iter().map(|run| RunReader { pages, run }));
        }
        adopt(segments, self.memory, &|| self.writer())
    }
}

type BeginRun<'a, 'w> = &'a dyn Fn() -> Result<RunWriter<'w>>;

/// Merges runs of one segment each into as few as can hold them.
fn adopt(segments: Vec<RunReader>, memory: usize, begin: BeginRun) -> Result<Vec<Run>> {
    let how = Regrouping { memory, thorough: false, discard: None };
    let runs = segments.chunks(MAX_SEGMENTS).map(|some| merge(some, how, begin()?));
    runs.filter_map(Result::transpose).collect()
}
