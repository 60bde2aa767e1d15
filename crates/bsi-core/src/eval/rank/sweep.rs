//! Many rows of a ranking at once, in the order of the heap.

use std::collections::BinaryHeap;

use super::Ranking;
use super::keys::{Decoded, RankPlace, Ranks, SegmentKeys};
use crate::Result;
use crate::eval::{Heap, Match, Segment, Walk};

pub struct Sweep {
    extent: Extent,
    walk: Walk,
    /// How many of the rows that the caller admits it wants, if not all; and the first so far.
    wanted: Option<usize>,
    first: BinaryHeap<Ranks>,
    /// Whether its rows are yet to be charged to the ranking's budget.
    is_new: bool,
    has_rows: bool,
}

#[derive(Clone, Copy)]
pub(super) enum Extent {
    Tied(Ranks),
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
    /// The keys of the row at this position. There are none if all rows of the sweep tie.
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

    /// Whether all its rows tie in the ranking's keys.
    pub fn is_of_ties(&self) -> bool {
        matches!(self.extent, Extent::Tied(_))
    }

    /// Lets it pass over rows that come after this many admitted ones.
    pub fn want_only(&mut self, rows: Option<usize>) {
        self.wanted = rows.filter(|_| !self.is_of_ties());
    }

    /// Begins again, with all rows wanted.
    pub fn rewind(&mut self, ranking: &Ranking) {
        *self = Self { is_new: false, ..Self::new(ranking, self.extent) };
    }

    /// Says that a row is one of the query's. Returns whether it may be among those wanted.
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

    /// `ranking` is the one that it came from.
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
