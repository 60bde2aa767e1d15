//! The page decoders: an index whose pages are changed, even under valid checksums, is read, queried
//! and merged with no panic and no endless loop.

#![no_main]

use std::rc::Rc;

use bsi_core::Result;
use bsi_core::eval::{Needs, View};
use bsi_core::expr::{Condition, Score};
use bsi_core::schema::{ColumnSchema, Encoding, Schema};
use bsi_core::store::check::{Auditor, audit, column_sizes};
use bsi_core::store::format::{Key, Mark, Meta, PAGE_SIZE, Page, PageKind, Row, Tid};
use bsi_core::store::run::{Regrouping, RunReader, RunWriter, SegmentBuilder, merge};
use bsi_core::store::{Memory, Pages, WritablePages};
use zerocopy::IntoBytes;

const MEMORY: usize = 1 << 20;

thread_local! {
    static SOUND: Vec<Box<Page>> = sound_index();
}

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let mut pages = SOUND.with(Clone::clone);
    for &[block, low, high, change] in input.as_chunks().0 {
        let count = pages.len();
        let page = &mut pages[usize::from(block) % count];
        let at = 12 + usize::from(u16::from_le_bytes([low, high])) % (48 + page.body().len());
        let item = item_around(page, at);
        page.as_mut_bytes()[at] ^= change;
        if let Some((offset, length)) = item {
            let bytes = page.as_bytes()[offset..][..length].to_vec();
            page.set_item(offset as u16, &bytes);
        }
        page.finish();
    }
    let index = Rc::new(Memory::default());
    pages.iter().for_each(|page| index.write(index.extend(), page));
    let _ = Schema::read(&*index);
    let Ok(meta) = Meta::read(&*index) else { return };
    let _ = audit(&*index, &meta, MEMORY, &mut Nobody);
    let _ = column_sizes(&*index, &meta);
    let runs: Vec<_> = meta.runs.iter().map(|&run| RunReader { pages: &*index, run }).collect();
    let how = Regrouping { memory: MEMORY, thorough: true, discard: None };
    let _ = merge(&runs, how, RunWriter::scratch(&Memory::default()));
    let _ = query(index.clone(), meta);
});

/// The offset and length of the item that has a byte.
fn item_around(page: &Page, at: usize) -> Option<(usize, usize)> {
    let item = |offset: usize| Some((offset, page.item(0, page.owner, offset as u16).ok()?.len()));
    let nearest = (64..=at.min(PAGE_SIZE)).rev().filter(|offset| offset % 2 == 0).find_map(item);
    nearest.filter(|(offset, length)| at < offset + length)
}

fn query(index: Rc<Memory>, meta: Meta) -> Result<()> {
    let has = |term: u8| Condition::Has(Key::term(0, &[term]));
    let score = Score::count((0..9).map(has)).add(3, Score::Column(1), i64::MIN..=i64::MAX);
    let condition = Condition::or([
        Condition::score_between(score.into(), 5, 99),
        Condition::score_between(Score::count((0..9).map(has)).into(), 3, 99),
        Condition::OneOf { column: 1, numbers: Vec::from_iter(0..40).into() },
        Condition::HasAny(Key::term(0, &[4]), Key::term(0, &[7])),
    ]);
    let view = View::of(index, meta, Needs::of(&condition), MEMORY);
    view.segments()?.into_iter().try_for_each(|id| view.segment(id)?.matches(&condition).map(drop))
}

struct Nobody;

impl Auditor for Nobody {
    fn row(&mut self, _: Tid) -> bool {
        true
    }

    fn cell(&mut self, _: Tid, _: u64) {}
}

fn row(number: u16) -> Row {
    let mut row = Row::default();
    row.start(Tid { block: (number / 40).into(), offset: number % 40 + 1 });
    let terms =
        [true, number == 5, number.is_multiple_of(97), number < 300, number.is_multiple_of(3)];
    (0..).zip(terms).filter(|term| term.1).for_each(|(term, _)| row.term(&[term]));
    row.repeat_term(&[0], (number % 3).into());
    row.end_column();
    if number == 9 {
        row.mark(Mark::Null)
    } else {
        row.number((number % 23 * 6).into())
    }
    row
}

/// Two runs with fragments of every form, and a tail.
fn sound_index() -> Vec<Box<Page>> {
    let index = Memory::default();
    let columns =
        [Encoding::Terms, Encoding::Slices].map(|encoding| ColumnSchema { encoding, scale: None });
    Schema::new(columns.into()).create(&index);
    let mut meta = Meta::read(&index).unwrap();
    for numbers in [0..600, 600..700] {
        let mut builder = SegmentBuilder::default();
        numbers.for_each(|number| builder.push(row(number).as_ref(), |_, _| true).unwrap());
        meta.runs.extend(builder.finish(RunWriter::scratch(&index)).unwrap());
    }
    let copy = |block| (&index as &dyn Pages).read(block, |page| Ok(Box::new(page.clone()))).ok();
    let mut pages: Vec<_> = (0..).map_while(copy).collect();
    meta.write_to(&mut pages[0]);
    let tail = &mut pages[meta.tail.last_block as usize];
    tail.verify(0, PageKind::Tail, meta.tail.last).unwrap();
    (700..710).for_each(|number| tail.append(&row(number).as_ref().to_record()));
    tail.finish();
    pages
}
