//! Many rows of a ranking at once, in the order of the heap.

use super::Ranking;
use super::keys::{Place, Ranks, SegmentKeys};
use crate::Result;
use crate::eval::{Heap, Match, Segment, View, Walk};

pub struct Sweep {
    extent: Extent,
    walk: Walk,
    /// Whether its rows are yet to be charged to the ranking's budget.
    is_new: bool,
    has_rows: bool,
}

#[derive(Clone, Copy)]
pub(super) enum Extent {
    Tied(Ranks),
    After(Place),
}

/// The rows of a sweep in one segment.
#[derive(Default)]
pub struct Swept {
    /// In TID order.
    pub rows: Vec<Match>,
    /// For each key, its value in each row. There are none if all rows of the sweep tie.
    pub keys: Vec<Vec<Option<i64>>>,
}

impl Sweep {
    pub(super) fn new(view: &View, extent: Extent) -> Self {
        Self { extent, walk: Walk::new(view), is_new: true, has_rows: false }
    }

    /// Whether all its rows tie in the ranking's keys.
    pub fn is_of_ties(&self) -> bool {
        matches!(self.extent, Extent::Tied(_))
    }

    /// Begins again.
    pub fn rewind(&mut self, ranking: &Ranking) {
        *self = Self { is_new: false, ..Self::new(&ranking.view, self.extent) };
    }

    /// `ranking` is the one that it came from.
    pub fn next(&mut self, ranking: &mut Ranking, heap: &mut dyn Heap) -> Result<Option<Swept>> {
        let Ranking { view, filter, keys, spent, .. } = ranking;
        let visit = |segment: &Segment| {
            let verdict = segment.filter(filter)?;
            if segment.skip_if(verdict.rows.is_empty()) {
                return Ok(Swept::default());
            }
            let mut keys = SegmentKeys::new(segment, keys, heap, verdict.rows.clone());
            let values = match &self.extent {
                Extent::Tied(ranks) => {
                    keys.rows = keys.split(ranks)?.1;
                    Vec::new()
                }
                Extent::After(place) => {
                    let yielded = keys.up_to(place)?;
                    keys.rows.and_not(&yielded);
                    keys.decode()?
                }
            };
            let matched = |(row, tid)| Match { tid, in_doubt: verdict.is_in_doubt(row) };
            Ok(Swept { rows: keys.tids()?.into_iter().map(matched).collect(), keys: values })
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
