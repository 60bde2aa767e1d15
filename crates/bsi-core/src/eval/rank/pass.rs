//! One pass of a ranking: it visits every segment, and keeps the best rows that have not been
//! yielded yet.

use std::cmp::Reverse;

use super::keys::{RankPlace, SegmentKeys};
use super::{GROWTH, RankKey};
use crate::Result;
use crate::bits::Bitmap;
use crate::eval::{Heap, Match, Segment, View, Walk};
use crate::expr::{Condition, Score};
use crate::slices::Order;

/// A search of the whole view for the first `wanted` rows that come after some place.
pub(super) struct RankPass<'a> {
    pub filter: &'a Condition,
    pub keys: &'a [RankKey],
    /// The place of the row that was yielded last, if any was.
    pub after: Option<RankPlace>,
    pub wanted: usize,
    /// How many rows may be kept, counting those that tie with the last wanted row.
    pub room: usize,
    /// Whether to ask the heap which rows are visible, and leave out the others.
    pub checks_visibility: bool,
    pub found: BestRows,
}

/// What a pass has found so far.
#[derive(Default)]
pub(super) struct BestRows {
    /// Once the pass is over, these are sorted with the best row at the end.
    pub rows: Vec<(RankPlace, Match)>,
    /// `rows` has every remaining row up to this place. If it is `None`, `rows` has all remaining rows.
    pub bound: Option<RankPlace>,
    /// How many rows the index has.
    indexed: usize,
    /// For how many rows the filter was evaluated, and how many of them met it.
    tested: usize,
    met: usize,
}

impl BestRows {
    /// How many rows past its limit a ranking may yield for about an eighth of the cost of a sweep.
    ///
    /// The unit of cost is fetching a row from a heap page that is already pinned, some 70 ns. Moving
    /// to another cached page costs about 10, and ranking a row and fetching it from its own page 14.
    pub fn budget(&self) -> usize {
        const ROWS_PER_PAGE: usize = 64;
        let matching = (self.indexed as f64 * self.met as f64 / self.tested.max(1) as f64) as usize;
        let sweep = matching + 10 * matching.min(self.indexed / ROWS_PER_PAGE);
        (sweep / 8 / 14).max(1000)
    }
}

impl RankPass<'_> {
    pub fn run(mut self, view: &mut View, heap: &mut dyn Heap) -> Result<BestRows> {
        let mut walk = Walk::repeating(view).reversed(self.keys[0].favours_new_rows());
        while let Some(rows) = walk.next(view, |segment| self.visit(segment, heap))? {
            self.keep(rows);
        }
        let mut found = self.found;
        found.rows.sort_unstable_by_key(|(place, _)| Reverse(*place));

        // A row may have been met twice, if the view was renewed.
        found.rows.dedup_by_key(|(place, _)| *place);
        Ok(found)
    }

    /// The best rows of a segment, leaving out any that come after the bound.
    fn visit(&mut self, segment: &Segment, heap: &mut dyn Heap) -> Result<Vec<(RankPlace, Match)>> {
        self.found.indexed += segment.rows();

        // Skip the segment if the bounds of its first key show that no row can beat the best so
        // far.
        if let Some(bound) = &self.found.bound
            && self.keys[0].best_possible(segment)? > bound.ranks[0]
        {
            segment.skip_if(true);
            return Ok(Vec::new());
        }
        let candidates = segment.filter(self.filter)?;
        let met = candidates.rows.count();
        self.found.tested += segment.rows();
        self.found.met += met;
        if segment.skip_if(met == 0) {
            return Ok(Vec::new());
        }

        // Drop the rows that were yielded already, and the rows that cannot beat the best so far.
        let contenders = self.contenders(segment, &candidates.rows)?;
        let mut keys = SegmentKeys::new(segment, self.keys, heap, contenders);
        keys.keep_between(self.after, self.found.bound)?;
        if self.checks_visibility {
            self.drop_invisible_front(&mut keys)?;
        }

        // Pick the best rows on the slices, and decode the keys of only those.
        match keys.rows.count() {
            0 => return Ok(Vec::new()),
            count if count > self.wanted => keys.rows = keys.first(self.wanted, self.room)?,
            _ => {}
        }
        keys.places(&candidates)
    }

    /// If the first key is a descending similarity, drops the rows that cannot be among the best,
    /// so that their similarity is never computed. For any other key it returns all of `rows`.
    fn contenders(&self, segment: &Segment, rows: &Bitmap) -> Result<Bitmap> {
        let first = &self.keys[0];
        let (Score::Similarity(similarity), Order::Descending) = (&first.score.expr, first.order)
        else {
            return Ok(rows.clone());
        };
        let overlaps = segment.overlaps(similarity, rows)?;
        let reaching = |place: RankPlace, rows: &Bitmap| overlaps.at_least(-place.ranks[0], rows);
        let rows = self.found.bound.map_or_else(|| rows.clone(), |bound| reaching(bound, rows));
        if self.checks_visibility {
            return Ok(rows);
        }

        // Of the rows after the last one yielded, `wanted` reach some similarity. No row below it
        // matters. This holds only if those rows will not be dropped as invisible.
        let later = self
            .after
            .map_or_else(|| rows.clone(), |after| rows.difference(&reaching(after, &rows)));
        Ok(overlaps.at_least(overlaps.reached_by(self.wanted, &later).into(), &rows))
    }

    /// Removes invisible rows from the front of the order, until the front has enough visible rows.
    ///
    /// The best rows of a table are often its most updated rows, and their dead versions lie close
    /// together. Here they are dropped a heap page at a time, and their keys are never decoded.
    fn drop_invisible_front(&self, keys: &mut SegmentKeys) -> Result<()> {
        let mut count = self.room;
        loop {
            let is_all = keys.rows.count() <= count;
            let front = keys.first(count, count)?;
            if keys.remove_invisible(&front)? >= self.room || is_all {
                return Ok(());
            }
            count = count.saturating_mul(GROWTH);
        }
    }

    /// Adds a segment's best rows to the best so far, and tightens the bound.
    fn keep(&mut self, more: Vec<(RankPlace, Match)>) {
        let BestRows { rows, bound, .. } = &mut self.found;
        let place = |row: &(RankPlace, Match)| row.0;
        if more.is_empty() {
            return;
        }
        rows.extend(more);
        if rows.len() < self.wanted {
            return;
        }

        // Keep the first `wanted` rows, and the rows that tie with the last of them.
        let mut last =
            RankPlace::after_all(rows.select_nth_unstable_by_key(self.wanted - 1, place).1.0.ranks);
        rows.retain(|row| row.0 <= last);

        // If the tie is too large, cut it short.
        if rows.len() >= self.room {
            last = rows.select_nth_unstable_by_key(self.room - 1, place).1.0;
            rows.truncate(self.room);
        }
        *bound = Some(last);
    }
}
