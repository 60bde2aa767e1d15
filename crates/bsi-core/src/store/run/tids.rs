//! The map from a segment's rows to heap TIDs, and sets of TIDs.

use std::ops::Range;

use crate::bits::Bitmap;
use crate::store::format::{Span, Tid};
use crate::{Error, Result};

/// The TID of each row of a segment, kept as spans of consecutive TIDs.
#[derive(Debug, Clone, Default)]
pub struct TidMap {
    spans: Vec<Span>,
    rows: usize,
}

impl TidMap {
    /// Makes the map whose rows have these TIDs, which must ascend.
    pub fn of(tids: impl IntoIterator<Item = Tid>) -> Self {
        let mut map = Self::default();
        for tid in tids {
            if map.spans.last().is_none_or(|span| span.tid(map.rows) != tid) {
                map.spans.push(Span { block: tid.block, offset: tid.offset, row: map.rows as u16 });
            }
            map.rows += 1;
        }
        map
    }

    /// Makes the map of a segment of `rows` rows from its stored spans, and checks them.
    pub fn from_spans(spans: Vec<Span>, rows: usize) -> Result<Self> {
        let sound = spans.first().is_some_and(|span| span.row == 0)
            && spans.is_sorted_by(|a, b| a.row < b.row)
            && spans.last().is_some_and(|span| usize::from(span.row) < rows);
        sound
            .then_some(Self { spans, rows })
            .ok_or_else(|| Error::damaged("a TID map is malformed"))
    }

    pub fn rows(&self) -> usize {
        self.rows
    }

    pub fn spans(&self) -> &[Span] {
        &self.spans
    }

    pub fn get(&self, row: usize) -> Tid {
        self.spans[self.spans.partition_point(|span| usize::from(span.row) <= row) - 1].tid(row)
    }

    /// Each of the given rows with its TID.
    pub fn select<'a>(&'a self, rows: &'a Bitmap) -> impl Iterator<Item = (usize, Tid)> + 'a {
        let mut at = 0;
        rows.iter().map(move |row| {
            while self.spans.get(at + 1).is_some_and(|next| usize::from(next.row) <= row) {
                at += 1;
            }
            (row, self.spans[at].tid(row))
        })
    }

    /// The number of leading rows of whose TID `holds` is true. It must be false for all later
    /// rows.
    pub fn partition_point(&self, holds: impl Fn(Tid) -> bool) -> usize {
        let spans = self.spans.partition_point(|span| holds(span.tid(span.row.into())));
        let Some(last) = spans.checked_sub(1).map(|at| self.stretch(at)) else { return 0 };
        last.rows().find(|&row| !holds(last.tid(row))).unwrap_or(last.rows().end)
    }

    pub fn stretches(&self) -> impl Iterator<Item = Stretch> + '_ {
        (0..self.spans.len()).map(|at| self.stretch(at))
    }

    #[inline]
    fn stretch(&self, at: usize) -> Stretch {
        let span = self.spans[at];
        Stretch { span, end: self.spans.get(at + 1).map_or(self.rows as u16, |next| next.row) }
    }
}

/// A [`Span`] together with the row at which it ends: consecutive rows on one heap page.
#[derive(Debug, Clone, Copy)]
pub struct Stretch {
    span: Span,
    end: u16,
}

impl Stretch {
    #[inline]
    pub fn block(self) -> u32 {
        self.span.block
    }

    #[inline]
    pub fn rows(self) -> Range<usize> {
        self.span.row.into()..self.end.into()
    }

    #[inline]
    pub fn tid(self, row: usize) -> Tid {
        self.span.tid(row)
    }

    /// Whether any of the stretch's rows is in `set`.
    #[inline]
    pub fn meets(self, set: &Bitmap) -> bool {
        let (first, last) = (self.rows().start, self.rows().end - 1);
        let (head, foot) = (!0 << (first % 64), !0 >> (63 - last % 64));
        match &set.words()[first / 64..=last / 64] {
            [] => false,
            [only] => only & head & foot != 0,
            [first, middle @ .., last] => {
                first & head | last & foot != 0 || middle.iter().any(|&word| word != 0)
            }
        }
    }
}

/// A set of TIDs, kept as ranges of offsets. A scan on a standby remembers in one the rows that it
/// has finished.
#[derive(Debug, Default)]
pub struct TidSet(Vec<OffsetRange>);

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct OffsetRange {
    block: u32,
    first: u16,
    last: u16,
}

impl OffsetRange {
    fn of(stretch: Stretch) -> Self {
        let Range { start, end } = stretch.rows();
        let first = stretch.tid(start).offset;
        Self { block: stretch.block(), first, last: first.saturating_add((end - 1 - start) as u16) }
    }
}

impl TidSet {
    pub fn memory(&self) -> usize {
        size_of_val(&self.0[..])
    }

    /// Adds the TIDs of some rows of a segment. This leaves the set unsorted, so it cannot be
    /// searched until it has been merged into another set.
    pub fn add(&mut self, tids: &TidMap, rows: &Bitmap) {
        if rows.count() == tids.rows() {
            return self.0.extend(tids.stretches().map(OffsetRange::of));
        }
        let chosen = TidMap::of(tids.select(rows).map(|(_, tid)| tid));
        self.0.extend(chosen.stretches().map(OffsetRange::of));
    }

    /// Adds the TIDs of `other`, sorts the ranges, and joins those that touch.
    pub fn merge(&mut self, other: Self) {
        self.0.extend(other.0);
        self.0.sort();
        self.0.dedup_by(|next, kept| {
            let joins = next.block == kept.block && next.first <= kept.last.saturating_add(1);
            if joins {
                kept.last = kept.last.max(next.last);
            }
            joins
        });
    }

    /// The rows of a segment whose TIDs are in the set, or `None` if the set is empty.
    pub fn rows_of(&self, tids: &TidMap) -> Option<Bitmap> {
        let mut rows = (!self.0.is_empty()).then(|| Bitmap::none(tids.rows()))?;
        for stretch in tids.stretches() {
            let own = OffsetRange::of(stretch);
            let row = |offset: u16| stretch.rows().start + usize::from(offset - own.first);
            let from = self.0.partition_point(|r| (r.block, r.last) < (own.block, own.first));
            let overlaps = |r: &&OffsetRange| r.block == own.block && r.first <= own.last;
            for range in self.0[from..].iter().take_while(overlaps) {
                let (first, last) = (range.first.max(own.first), range.last.min(own.last));
                rows.insert_range(row(first)..row(last) + 1);
            }
        }
        Some(rows)
    }
}
