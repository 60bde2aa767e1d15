//! Writing a run's pages.

use zerocopy::IntoBytes;

use super::TidMap;
use crate::Result;
use crate::bits::{Bitmap, Form, Fragment, FragmentBuf, SEGMENT_ROWS};
use crate::slices::{Sliced, Slices};
use crate::store::WritablePages;
use crate::store::format::{
    Block, DictionaryPageBuilder, Format, Key, Locator, NO_BLOCK, NumberEntry, Owner, Page,
    PageKind, Place, Run, SegmentEntry, Span,
};

/// A page that has been allocated, and is being filled in memory.
struct OpenPage {
    block: Block,
    page: Box<Page>,
}

/// Writes one run: items to data pages, and entries to a B-tree that grows bottom up. The entries
/// must come in key order.
pub struct RunWriter<'a> {
    pages: &'a dyn WritablePages,
    format: Format,
    allocate: Box<dyn FnMut() -> Result<Block> + 'a>,
    run: Run,
    /// The data page that items are being added to.
    data: Option<OpenPage>,
    /// The rightmost page of each level of the dictionary, leaves first.
    levels: Vec<(OpenPage, DictionaryPageBuilder)>,
}

impl<'a> RunWriter<'a> {
    pub fn new(
        pages: &'a dyn WritablePages,
        format: Format,
        owner: Owner,
        allocate: impl FnMut() -> Result<Block> + 'a,
    ) -> Self {
        let run =
            Run { owner, root: NO_BLOCK, chain: NO_BLOCK, pages: 0, rows: 0, dead: 0, segments: 0 };
        Self { pages, format, allocate: Box::new(allocate), run, data: None, levels: Vec::new() }
    }

    /// A writer that appends its pages to scratch space.
    pub fn scratch(pages: &'a dyn WritablePages) -> Self {
        Self::new(pages, Format::LATEST, Owner::FIRST_RUN, || Ok(pages.extend()))
    }

    pub fn check_interrupts(&self) {
        self.pages.check_interrupts();
    }

    /// Adds the next segment. All segments come before any other entry.
    pub fn segment(&mut self, tids: &TidMap, dead: &Bitmap) -> Result<()> {
        let spans = tids.spans();
        let chunks = spans.chunks(SEGMENT_ROWS / 8 / size_of::<Span>());
        let entry = SegmentEntry {
            rows: tids.rows(),
            first_block: spans[0].block,
            last_block: spans[spans.len() - 1].block,
            dead: self.item(dead.words().as_bytes(), 8)?,
            spans: chunks.map(|chunk| self.item(chunk.as_bytes(), 8)).collect::<Result<_>>()?,
        };
        self.entry(0, &Key::segment(self.run.segments), &entry.to_bytes())?;
        self.run.segments += 1;
        self.run.rows += tids.rows() as u32;
        self.run.dead += dead.count() as u32;
        Ok(())
    }

    /// Stores a fragment of a segment of `rows` rows, for an entry to refer to.
    pub fn fragment(&mut self, segment: u8, rows: usize, fragment: Fragment) -> Result<Locator> {
        self.fragment_bytes(Locator::new(segment, fragment.shape(rows)), fragment.bytes())
    }

    /// Stores the bytes of a fragment, and returns `locator` with their place.
    pub fn fragment_bytes(&mut self, mut locator: Locator, bytes: &[u8]) -> Result<Locator> {
        if locator.is_inline() {
            locator.place.as_mut_bytes()[..bytes.len()].copy_from_slice(bytes);
        } else {
            let align = if locator.shape().form == Form::Dense { 8 } else { 2 };
            locator.place = self.item(bytes, align)?;
        }
        Ok(locator)
    }

    /// Adds the dictionary entry of a term or a mark, whose fragments have been stored.
    pub fn term(&mut self, key: &[u8], locators: &[Locator]) -> Result<()> {
        self.entry(0, key, locators.as_bytes())
    }

    /// Stores the slices of a column in a segment, and their entry. The bounds must fit 64 bits.
    pub fn numbers(&mut self, column: usize, segment: u8, numbers: &Slices) -> Result<()> {
        if self.format == Format::One && numbers.step() != 1 {
            return self.numbers(column, segment, &numbers.in_steps_of(1));
        }
        let mut buffer = FragmentBuf::default();
        let (min, max) = numbers.bounds();
        let step = numbers.step() as u64;
        let mut entry = NumberEntry { min: min as i64, max: max as i64, step, slices: Vec::new() };
        for slice in numbers.slices() {
            entry.slices.push(self.fragment(segment, numbers.rows(), buffer.pack_slice(slice))?);
        }
        self.entry(0, &Key::number(column, segment), &entry.to_bytes())
    }

    /// Writes the pages that are still open, and returns the run, or `None` if no segment was
    /// added.
    pub fn finish(mut self) -> Result<Option<Run>> {
        if let Some(data) = self.data.take() {
            self.close(data);
        }

        // Enter the last page of each level in its parent, which may add a level.
        let mut level = 0;
        while level + 1 < self.levels.len() {
            let (open, node) = &self.levels[level];
            let key = node.first_key().to_vec();
            let block = open.block;
            level += 1;
            self.entry(level, &key, block.as_bytes())?;
        }

        // Write those pages from the leaves up. The last is the root.
        for (mut open, node) in std::mem::take(&mut self.levels) {
            node.write_to(&mut open.page);
            self.run.root = open.block;
            self.close(open);
        }
        Ok((self.run.segments > 0).then_some(self.run))
    }

    /// Stores an item. If it does not fit on the open data page, it starts a new page, and
    /// whichever of the two pages has more room stays open.
    fn item(&mut self, bytes: &[u8], align: usize) -> Result<Place> {
        if let Some(data) = &mut self.data
            && let Some(offset) = data.page.add_item(bytes, align)
        {
            return Ok(Place::new(data.block, offset));
        }
        let mut fresh = self.open(PageKind::Data)?;
        let offset = fresh.page.add_item(bytes, align).expect("an item fits an empty page");
        let place = Place::new(fresh.block, offset);
        let fuller = match &self.data {
            Some(data) if data.page.room() > fresh.page.room() => Some(fresh),
            _ => self.data.replace(fresh),
        };
        fuller.into_iter().for_each(|open| self.close(open));
        Ok(place)
    }

    /// Adds an entry to a level of the dictionary, where the leaves are level 0.
    fn entry(&mut self, level: usize, key: &[u8], value: &[u8]) -> Result<()> {
        if self.levels.get_mut(level).is_some_and(|(_, node)| node.push(key, value)) {
            return Ok(());
        }

        // The level's page is full, or the level is new: start a page with this entry.
        let mut fresh = self.open(PageKind::Dictionary)?;
        let mut node = DictionaryPageBuilder::default();
        fresh.page.level = level as u16;
        assert!(node.push(key, value), "an entry fits an empty page");
        if level == self.levels.len() {
            self.levels.push((fresh, node));
            return Ok(());
        }

        // Link the full page to the new one, enter it in its parent, and write it.
        let next = fresh.block;
        let (mut full, node) = std::mem::replace(&mut self.levels[level], (fresh, node));
        full.page.next = next;
        node.write_to(&mut full.page);
        self.entry(level + 1, node.first_key(), full.block.as_bytes())?;
        self.close(full);
        Ok(())
    }

    /// Allocates a page, and adds it to the run's chain of pages.
    fn open(&mut self, kind: PageKind) -> Result<OpenPage> {
        self.check_interrupts();
        let block = (self.allocate)()?;
        let page = Page::new(kind, self.run.owner, std::mem::replace(&mut self.run.chain, block));
        self.run.pages += 1;
        Ok(OpenPage { block, page })
    }

    fn close(&self, mut open: OpenPage) {
        open.page.finish();
        self.pages.write(open.block, &open.page);
    }
}
