//! Creating an index, and turning many rows into runs.

use super::format::{
    Kind, MAX_SEGMENTS, META_BLOCK, Meta, NO_BLOCK, Owner, Page, RowRef, Run, Tail, schema_pages,
};
use super::run::{Regrouping, RunReader, RunWriter, SegmentBuilder, merge};
use super::{Maintenance, WritablePages};
use crate::Result;
use crate::schema::Schema;

/// Writes an index with no rows to a relation with no pages.
pub fn create(pages: &dyn WritablePages, schema: &Schema) {
    let append = |page: &Page| {
        let block = pages.extend();
        pages.write(block, page);
        block
    };
    assert_eq!(pages.extend(), META_BLOCK, "a new index has no pages");
    for page in schema_pages(schema) {
        append(&page);
    }
    let owner = Owner::FIRST_TAIL;
    let block = append(&Page::new(Kind::Tail, owner, NO_BLOCK));
    let meta = Meta {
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

/// Collects rows for one run after another.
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

    /// Whether the rows so far must be written before another is pushed.
    pub fn is_full(&self) -> bool {
        self.waiting.len() + 1 >= MAX_SEGMENTS
    }

    /// Writes the rows so far as a run, which is yet to be published. Scratch space is then unused.
    pub fn write(&mut self, maintenance: &Maintenance) -> Result<Option<Run>> {
        if self.waiting.is_empty() {
            return std::mem::take(&mut self.segment).finish(maintenance.writer()?);
        }
        self.spill()?;
        let pages = self.scratch;
        let runs: Vec<_> = self.waiting.drain(..).map(|run| RunReader { pages, run }).collect();
        let how = Regrouping { memory: self.memory, thorough: false, discard: None };
        merge(&runs, how, maintenance.writer()?)
    }

    fn spill(&mut self) -> Result<()> {
        let run = std::mem::take(&mut self.segment).finish(RunWriter::scratch(self.scratch))?;
        self.waiting.extend(run);
        Ok(())
    }
}
