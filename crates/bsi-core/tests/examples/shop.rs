// The index that the examples in the documentation query. They take this file in with `include!`.

use std::ops::RangeInclusive;
use std::rc::Rc;

use bsi_core::bits::Bitmap;
use bsi_core::eval::{Heap, Needs, RecheckExpr, Recheckable, View, Visibility};
use bsi_core::expr::Condition;
use bsi_core::schema::{ColumnSchema, Encoding, Schema};
use bsi_core::store::Memory;
use bsi_core::store::format::{Key, Mark, Meta, Row, Tid};
use bsi_core::store::run::{RunWriter, SegmentBuilder, Stretch};

pub const TAGS: usize = 0;
pub const PRICE: usize = 1;

/// A view of an index in memory on `(tags, price)`. The rows have the TIDs (0,1), (0,2) and so on.
pub fn view(rows: &[(&str, Option<i64>)]) -> View {
    let pages = Rc::new(Memory::default());
    let column = |encoding| ColumnSchema { encoding, scale: None };
    Schema::new(vec![column(Encoding::Terms), column(Encoding::Slices)]).create(&*pages);

    let mut segment = SegmentBuilder::default();
    for (offset, (tags, price)) in (1..).zip(rows) {
        let mut row = Row::default();
        row.start(Tid { block: 0, offset });
        tags.split_whitespace().for_each(|tag| row.term(tag.as_bytes()));
        row.end_column();
        match price {
            Some(price) => row.number(*price),
            None => row.mark(Mark::Null),
        }
        segment.push(row.as_ref(), |_, _| true).unwrap();
    }

    let mut meta = Meta::read(&*pages).unwrap();
    meta.runs.extend(segment.finish(RunWriter::scratch(&*pages)).unwrap());
    View::of(pages, meta, Needs::default(), 1 << 20)
}

/// The rows that have a tag.
pub fn has(tag: &str) -> Condition {
    Condition::Has(Key::term(TAGS, tag.as_bytes()))
}

/// Wraps an expression that never needs a recheck.
pub fn exact<T>(expr: T) -> Recheckable<T> {
    Recheckable { expr, recheck: RecheckExpr(0) }
}

/// A heap in which every page is all-visible.
pub struct AllVisible;

impl Visibility for AllVisible {
    fn all_visible(&mut self, _: RangeInclusive<u32>) -> bool {
        true
    }

    fn remove_invisible(&mut self, _: &[Stretch], _: &mut Bitmap) {}
}

impl Heap for AllVisible {
    fn satisfies(&mut self, _: RecheckExpr, _: Tid) -> bool {
        unreachable!("no example needs a recheck")
    }

    fn evaluate(&mut self, _: RecheckExpr, _: Tid) -> Option<i64> {
        unreachable!("no example needs a recheck")
    }
}
