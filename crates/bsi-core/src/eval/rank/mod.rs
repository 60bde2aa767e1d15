//! Rows in the order of their scores, as a stream that can be followed to the last row.
//!
//! The stream is made in passes over the view. Each finds the next batch of rows after the last one
//! yielded, and each batch is larger than the one before. The first is sized by the query's limit,
//! which is therefore only a hint.

mod keys;

use std::ops::ControlFlow;

pub use keys::{MAX_RANK_KEYS, RankKey};
use keys::{Ranks, SegmentKeys};

use super::{Heap, Match, Segment, View};
use crate::Result;
use crate::expr::{Condition, Score};
use crate::slices::Order;

/// A row's place in the stream. Rows that tie come in the order in which a pass meets them.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Place {
    ranks: Ranks,
    /// How many segments a pass visits before the row's.
    visit: u32,
    row: u16,
}

pub struct Ranking {
    view: View,
    filter: Condition,
    keys: Vec<RankKey>,
    /// How many rows the next pass looks for.
    wanted: usize,
    /// The most rows in a batch.
    capacity: usize,
    /// Whether a batch takes in the rows that tie with its last, as far as they fit.
    whole_ties: bool,
    /// The rows of the batch that are yet to be yielded, last first.
    batch: Vec<(Place, Match)>,
    last: Option<Place>,
    /// Whether rows that tie with the last of the batch may have been left out of it.
    ties_remain: bool,
    exhausted: bool,
}

impl Ranking {
    /// Ranks the rows that meet `filter` or may. `whole_ties` is for a caller who will read each
    /// group of ties to its end.
    pub fn new(
        view: View,
        filter: Condition,
        keys: Vec<RankKey>,
        limit: usize,
        whole_ties: bool,
        memory: usize,
    ) -> Self {
        assert!((1..=MAX_RANK_KEYS).contains(&keys.len()));
        let capacity = Self::capacity(memory);
        // A few to spare, for rows that turn out to be invisible.
        let wanted = limit.saturating_add(limit / 4).saturating_add(6).min(capacity);
        let (batch, last, ties_remain, exhausted) = Default::default();
        Self {
            view,
            filter,
            keys,
            wanted,
            capacity,
            whole_ties,
            batch,
            last,
            ties_remain,
            exhausted,
        }
    }

    /// The most rows in a batch. A pass holds up to twice as many.
    pub fn capacity(memory: usize) -> usize {
        (memory / 2 / size_of::<(Place, Match)>()).max(1024)
    }

    pub fn next(&mut self, heap: &mut dyn Heap) -> Result<Option<Match>> {
        self.refill(heap)?;
        Ok(self.batch.pop().map(|(place, row)| {
            self.last = Some(place);
            row
        }))
    }

    /// The next row, if it ties with the one before.
    pub fn next_tie(&mut self, heap: &mut dyn Heap) -> Result<Option<Match>> {
        if self.ties_remain {
            self.refill(heap)?;
        }
        let ties = self.batch.last().zip(self.last).is_some_and(|(a, b)| a.0.ranks == b.ranks);
        if ties { self.next(heap) } else { Ok(None) }
    }

    /// The value of a key in the row that was yielded last.
    pub fn last_value(&self, key: usize) -> Option<i64> {
        self.keys[key].value(self.last?.ranks[key])
    }

    fn refill(&mut self, heap: &mut dyn Heap) -> Result<()> {
        if !self.batch.is_empty() || self.exhausted {
            return Ok(());
        }
        let mut segments = self.view.segments()?;
        // Columns such as times and serial numbers grow with the table. Starting from the end that
        // has the best of them lets the bounds of the other segments rule those out.
        let RankKey { score, order, .. } = &self.keys[0];
        if matches!(score.expr, Score::Column(_)) && *order == Order::Descending {
            segments.reverse();
        }
        let room = if self.whole_ties { self.capacity } else { self.wanted };
        let mut best = Best { rows: Vec::new(), wanted: self.wanted, room, cutoff: None };
        for (visit, &id) in (0..).zip(&segments) {
            let segment = self.view.segment(id)?;
            let outcome = self.visit(&segment, visit, &mut best, heap)?;
            segment.skip_if(outcome.is_break());
        }
        self.exhausted = best.cutoff.is_none();
        self.ties_remain = best.rows.len() == room;
        self.wanted = self.wanted.saturating_mul(16).min(self.capacity);

        best.rows.sort_unstable_by_key(|(place, _)| place.visit);
        for rows in best.rows.chunk_by(|a, b| a.0.visit == b.0.visit) {
            let tids = self.view.segment(segments[rows[0].0.visit as usize])?.tids()?;
            let matched = |row: u16, in_doubt| Match { tid: tids.get(row.into()), in_doubt };
            self.batch
                .extend(rows.iter().map(|&(place, doubt)| (place, matched(place.row, doubt))));
        }
        self.batch.sort_unstable_by_key(|(place, _)| std::cmp::Reverse(*place));
        Ok(())
    }

    /// Adds a segment's best rows to `best`. Breaks if it did so without computing a score.
    fn visit(
        &self,
        segment: &Segment,
        visit: u32,
        best: &mut Best,
        heap: &mut dyn Heap,
    ) -> Result<ControlFlow<()>> {
        if let Some(cutoff) = &best.cutoff
            && self.keys[0].best_possible(segment)? > cutoff[0]
        {
            return Ok(ControlFlow::Break(()));
        }
        let verdict = segment.filter(&self.filter)?;
        if verdict.rows.is_empty() {
            return Ok(ControlFlow::Break(()));
        }
        let mut keys = SegmentKeys::new(segment, &self.keys, heap, verdict.rows.clone());
        if let Some(last) = &self.last {
            let (before, mut yielded) = keys.split(&last.ranks)?;
            match visit.cmp(&last.visit) {
                std::cmp::Ordering::Less => {}
                std::cmp::Ordering::Equal => {
                    yielded.remove_range(usize::from(last.row) + 1..segment.rows());
                }
                std::cmp::Ordering::Greater => yielded.clear(),
            }
            keys.rows.and_not(&before);
            keys.rows.and_not(&yielded);
        }
        if let Some(cutoff) = &best.cutoff {
            let (before, tied) = keys.split(cutoff)?;
            keys.rows = before;
            if best.rows.len() < best.room {
                keys.rows.or(&tied);
            }
        }
        keys.keep_first(best.wanted, best.room)?;
        let ranks = keys.ranks()?;
        best.extend(keys.rows.iter().zip(ranks).map(|(row, ranks)| {
            (Place { ranks, visit, row: row as u16 }, verdict.is_in_doubt(row))
        }));
        Ok(ControlFlow::Continue(()))
    }
}

/// The first rows that a pass has met so far, and whether each is in doubt.
struct Best {
    rows: Vec<(Place, bool)>,
    wanted: usize,
    /// How many may be kept, counting those that tie with the last wanted one.
    room: usize,
    /// The ranks of the last wanted row, once there are that many.
    cutoff: Option<Ranks>,
}

impl Best {
    fn extend(&mut self, rows: impl Iterator<Item = (Place, bool)>) {
        let before = self.rows.len();
        self.rows.extend(rows);
        if self.rows.len() == before || self.rows.len() < self.wanted {
            return;
        }
        let cutoff = self.rows.select_nth_unstable(self.wanted - 1).1.0.ranks;
        self.rows.retain(|(place, _)| place.ranks <= cutoff);
        if self.rows.len() > self.room {
            self.rows.select_nth_unstable(self.room);
            self.rows.truncate(self.room);
        }
        self.cutoff = Some(cutoff);
    }
}
