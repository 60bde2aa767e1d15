//! Many rows of a ranking at once, in the order of the heap.

use std::collections::BinaryHeap;

use super::Ranking;
use super::keys::{Decoded, RankPlace, Ranks, SegmentKeys};
use crate::Result;
use crate::eval::{Heap, Match, Segment, Walk};

/// Yields part of a ranking one segment at a time, unsorted. The caller can then fetch the rows in
/// heap order and sort them, which is cheaper than a random fetch for each.
pub struct Sweep {
    extent: Extent,
    walk: Walk,
    /// How many of the admitted rows the caller wants, or `None` if it wants all.
    wanted: Option<usize>,
    /// The ranks of the best `wanted` rows that have been admitted so far.
    first: BinaryHeap<Ranks>,
    /// Whether the rows count against the ranking's budget, which they do not after a rewind.
    is_new: bool,
    /// Whether any row has been yielded, and so the sweep has been counted in the statistics.
    has_rows: bool,
}

/// Which rows of a ranking a sweep yields.
#[derive(Clone, Copy)]
pub(super) enum Extent {
    /// The rows that have these ranks.
    Tied(Ranks),
    /// All rows after this place.
    After(RankPlace),
}

/// The rows of a sweep in one segment.
#[derive(Default)]
pub struct Swept {
    /// In TID order.
    pub rows: Vec<Match>,
    keys: Vec<Decoded>,
}

impl Swept {
    /// The keys of the row at position `at`. A sweep of ties has no keys, since they are all equal.
    #[inline]
    pub fn keys(&self, at: usize) -> impl Iterator<Item = Option<i64>> {
        self.keys.iter().map(move |key| key.get(at))
    }
}

impl Sweep {
    pub(super) fn new(ranking: &Ranking, extent: Extent) -> Self {
        let is_reversed = matches!(extent, Extent::After(_)) && ranking.keys[0].favours_new_rows();
        let walk = Walk::new(&ranking.view).reversed(is_reversed);
        Self { extent, walk, wanted: None, first: BinaryHeap::new(), is_new: true, has_rows: false }
    }

    /// Whether all rows of the sweep tie in the ranking's keys.
    pub fn is_of_ties(&self) -> bool {
        matches!(self.extent, Extent::Tied(_))
    }

    /// Lets the sweep skip any row that ranks after this many admitted rows.
    pub fn want_only(&mut self, rows: Option<usize>) {
        self.wanted = rows.filter(|_| !self.is_of_ties());
    }

    /// Restarts the sweep, with all rows wanted.
    pub fn rewind(&mut self, ranking: &Ranking) {
        *self = Self { is_new: false, ..Self::new(ranking, self.extent) };
    }

    /// Tells the sweep that the row at position `at` is visible and passes the query's filters.
    /// Returns whether the row may be among the wanted rows.
    #[inline]
    pub fn admit(&mut self, ranking: &Ranking, swept: &Swept, at: usize) -> bool {
        let Some(wanted) = self.wanted else { return true };
        let ranks = Decoded::ranks(&swept.keys, &ranking.keys, at);
        if self.first.len() < wanted {
            self.first.push(ranks);
            return true;
        }
        let Some(mut last) = self.first.peek_mut().filter(|last| ranks <= **last) else {
            return false;
        };
        *last = ranks;
        true
    }

    /// The rows of the next segment. `ranking` must be the ranking that this sweep came from.
    pub fn next(&mut self, ranking: &mut Ranking, heap: &mut dyn Heap) -> Result<Option<Swept>> {
        let Ranking { view, filter, keys, spent, .. } = ranking;
        let cutoff = self.first.peek().filter(|_| Some(self.first.len()) == self.wanted);
        let visit = |segment: &Segment| {
            let candidates = segment.filter(filter)?;
            if segment.skip_if(candidates.rows.is_empty()) {
                return Ok(Swept::default());
            }
            let mut keys = SegmentKeys::new(segment, keys, heap, candidates.rows.clone());
            let decoded = match &self.extent {
                Extent::Tied(ranks) => {
                    keys.rows = keys.split(ranks)?.1;
                    Vec::new()
                }
                Extent::After(place) => {
                    keys.keep_between(Some(*place), cutoff.copied().map(RankPlace::after_all))?;
                    keys.decode()?
                }
            };
            Ok(Swept { rows: segment.identify(&keys.rows, &candidates)?, keys: decoded })
        };
        let swept = self.walk.next(view, visit)?;

        // Update the ranking's budget and the statistics.
        let rows = swept.as_ref().map_or(0, |swept| swept.rows.len());
        if self.is_new {
            *spent += rows;
        }
        if rows > 0 && !std::mem::replace(&mut self.has_rows, true) {
            view.statistics.sweeps.update(|count| count + 1);
        }
        Ok(swept)
    }
}
