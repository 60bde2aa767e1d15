//! One pass of a ranking: the first rows after some place.

use std::cmp::Reverse;

use super::keys::{Place, SegmentKeys};
use super::{GROWTH, RankKey};
use crate::Result;
use crate::bits::Bitmap;
use crate::eval::{Heap, Match, Segment, View, Walk};
use crate::expr::{Condition, Score};
use crate::slices::Order;

pub(super) struct Pass<'a> {
    filter: &'a Condition,
    keys: &'a [RankKey],
    after: Option<Place>,
    wanted: usize,
    /// How many rows may be kept, counting those that tie with the last wanted one.
    room: usize,
    /// Whether to leave out rows that are not visible.
    sifts: bool,
    found: Found,
    /// The rows of the segments in which the filter was evaluated, and how many of them met it.
    tested: usize,
    met: usize,
}

#[derive(Default)]
pub(super) struct Found {
    /// Last first, once the pass is over.
    pub rows: Vec<(Place, Match)>,
    /// `rows` has every row up to here; if this is `None`, all that are left.
    pub bound: Option<Place>,
    /// The rows in the index, and an estimate of how many meet the filter.
    pub indexed: usize,
    pub matching: usize,
}

impl<'a> Pass<'a> {
    pub fn new(
        filter: &'a Condition,
        keys: &'a [RankKey],
        after: Option<Place>,
        wanted: usize,
        room: usize,
        sifts: bool,
    ) -> Self {
        Self {
            filter,
            keys,
            after,
            wanted,
            room,
            sifts,
            found: Found::default(),
            tested: 0,
            met: 0,
        }
    }

    pub fn run(mut self, view: &mut View, heap: &mut dyn Heap) -> Result<Found> {
        let mut walk = Walk::repeating(view).reversed(self.keys[0].favours_new_rows());
        while let Some(rows) = walk.next(view, |segment| self.visit(segment, heap))? {
            self.keep(rows);
        }
        let mut found = self.found;
        found.rows.sort_unstable_by_key(|(place, _)| Reverse(*place));
        found.rows.dedup_by_key(|(place, _)| *place);
        found.matching =
            (found.indexed as f64 * self.met as f64 / self.tested.max(1) as f64) as usize;
        Ok(found)
    }

    /// The best rows of a segment, as far as they come before the bound.
    fn visit(&mut self, segment: &Segment, heap: &mut dyn Heap) -> Result<Vec<(Place, Match)>> {
        self.found.indexed += segment.rows();
        if let Some(bound) = &self.found.bound
            && self.keys[0].best_possible(segment)? > bound.ranks[0]
        {
            segment.skip_if(true);
            return Ok(Vec::new());
        }
        let candidates = segment.filter(self.filter)?;
        let met = candidates.rows.count();
        self.tested += segment.rows();
        self.met += met;
        if segment.skip_if(met == 0) {
            return Ok(Vec::new());
        }
        let mut keys =
            SegmentKeys::new(segment, self.keys, heap, self.contenders(segment, &candidates.rows)?);
        if let Some(after) = &self.after {
            let yielded = keys.up_to(after)?;
            keys.rows.and_not(&yielded);
        }
        if let Some(bound) = &self.found.bound {
            keys.rows = keys.up_to(bound)?;
        }
        if self.sifts {
            self.sift(&mut keys)?;
        }
        match keys.rows.count() {
            0 => return Ok(Vec::new()),
            count if count > self.wanted => keys.rows = keys.first(self.wanted, self.room)?,
            _ => {}
        }
        keys.places(&candidates)
    }

    /// Leaves out rows that cannot place, if that spares working out their similarity.
    fn contenders(&self, segment: &Segment, rows: &Bitmap) -> Result<Bitmap> {
        let first = &self.keys[0];
        let (Score::Similarity(similarity), Order::Descending) = (&first.score.expr, first.order)
        else {
            return Ok(rows.clone());
        };
        let overlaps = segment.overlaps(similarity, rows)?;
        let reaching = |place: Place, rows: &Bitmap| overlaps.at_least(-place.ranks[0], rows);
        let rows = self.found.bound.map_or_else(|| rows.clone(), |bound| reaching(bound, rows));
        if self.sifts {
            return Ok(rows);
        }
        let later = self
            .after
            .map_or_else(|| rows.clone(), |after| rows.difference(&reaching(after, &rows)));
        Ok(overlaps.at_least(overlaps.reached_by(self.wanted, &later).into(), &rows))
    }

    /// Removes invisible rows from the front, until enough visible ones are there.
    ///
    /// The best rows of a table are often its most updated, and their dead versions lie close
    /// together. So they go a page at a time, and never become numbers.
    fn sift(&self, keys: &mut SegmentKeys) -> Result<()> {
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

    fn keep(&mut self, more: Vec<(Place, Match)>) {
        let Found { rows, bound, .. } = &mut self.found;
        let place = |row: &(Place, Match)| row.0;
        if more.is_empty() {
            return;
        }
        rows.extend(more);
        if rows.len() < self.wanted {
            return;
        }
        let mut last =
            Place::after_all(rows.select_nth_unstable_by_key(self.wanted - 1, place).1.0.ranks);
        rows.retain(|row| row.0 <= last);
        if rows.len() >= self.room {
            last = rows.select_nth_unstable_by_key(self.room - 1, place).1.0;
            rows.truncate(self.room);
        }
        *bound = Some(last);
    }
}
