//! The map from a segment's rows to heap tuples.

use std::ops::Range;

use crate::bits::Bitmap;
use crate::store::format::{Span, Tid};
use crate::{Error, Result};

#[derive(Debug, Clone, Default)]
pub struct TidMap {
    spans: Vec<Span>,
    rows: usize,
}

impl TidMap {
    /// Numbers TIDs, which come in ascending order.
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
        self.spans[self.span_of(row)].tid(row)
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

    /// The heap page and the rows of each span.
    pub fn blocks(&self) -> impl Iterator<Item = (u32, Range<usize>)> + '_ {
        let ends = self.spans.iter().skip(1).map(|span| span.row.into()).chain([self.rows]);
        self.spans.iter().zip(ends).map(|(span, end)| (span.block, span.row.into()..end))
    }

    fn span_of(&self, row: usize) -> usize {
        self.spans.partition_point(|span| usize::from(span.row) <= row) - 1
    }
}
