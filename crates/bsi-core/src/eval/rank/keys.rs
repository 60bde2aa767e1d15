//! Comparing the rows of a segment by several keys, on their slices.

use crate::Result;
use crate::bits::{Bitmap, Form};
use crate::eval::{Heap, Segment, Sourced, Values};
use crate::expr::Score;
use crate::slices::{Order, Sliced};

/// The most keys that are resolved in the index.
pub const MAX_RANK_KEYS: usize = 4;

#[derive(Debug, Clone)]
pub struct RankKey {
    pub score: Sourced<Score>,
    pub order: Order,
    pub nulls_first: bool,
}

/// A row's keys, changed so that the least comes first whatever their order and NULLs.
pub(super) type Ranks = [i128; MAX_RANK_KEYS];

impl RankKey {
    fn sign(&self) -> i128 {
        if self.order == Order::Ascending { 1 } else { -1 }
    }

    fn null_rank(&self) -> i128 {
        if self.nulls_first { -i128::MAX } else { i128::MAX }
    }

    pub(super) fn value(&self, rank: i128) -> Option<i64> {
        (rank * self.sign()).try_into().ok()
    }

    /// A rank that no row of the segment comes before, known without reading a fragment.
    pub(super) fn best_possible(&self, segment: &Segment) -> Result<i128> {
        let Score::Column(column) = self.score.expr else { return Ok(i128::MIN) };
        if self.nulls_first && segment.nulls(column)?.shape().form != Form::None {
            return Ok(self.null_rank());
        }
        let (min, max) = segment.numbers(column)?.bounds();
        Ok((min * self.sign()).min(max * self.sign()))
    }

    /// The rows of `mask` that come before `rank`, and those that have it.
    fn split(&self, values: &Values, rank: i128, mask: &Bitmap) -> (Bitmap, Bitmap) {
        let (present, value) = (values.present(mask), rank * self.sign());
        let Ok(mut before) = match self.order {
            Order::Ascending => values.slices.between(i128::MIN, value - 1, &present),
            Order::Descending => {
                values.slices.between(value.saturating_add(1), i128::MAX, &present)
            }
        };
        let Ok(mut tied) = values.slices.equal(value, &present);
        if let Some(nulls) = values.nulls.as_ref().filter(|_| self.null_rank() <= rank) {
            let side = if self.null_rank() == rank { &mut tied } else { &mut before };
            side.or(&mask.intersection(nulls));
        }
        (before, tied)
    }

    /// The rows of `mask` before the k-th, and those that tie with it. `mask` has over k rows.
    fn top(&self, values: &Values, k: usize, mask: &Bitmap) -> (Bitmap, Bitmap) {
        let present = values.present(mask);
        let nulls = mask.difference(&present);
        let ahead = if self.nulls_first { nulls.count() } else { 0 };
        if ahead >= k {
            return (Bitmap::none(mask.rows()), nulls);
        }
        if present.count() < k - ahead {
            return (present, nulls);
        }
        let Ok(mut top) = values.slices.top(k - ahead, self.order, &present);
        if self.nulls_first {
            top.before.or(&nulls);
        }
        (top.before, top.tied)
    }
}

/// A shrinking set of rows, and their keys. A key is evaluated when the ones before it leave a tie.
pub(super) struct SegmentKeys<'a> {
    segment: &'a Segment<'a>,
    keys: &'a [RankKey],
    heap: &'a mut dyn Heap,
    values: Vec<Values>,
    pub rows: Bitmap,
}

impl<'a> SegmentKeys<'a> {
    pub fn new(
        segment: &'a Segment,
        keys: &'a [RankKey],
        heap: &'a mut dyn Heap,
        rows: Bitmap,
    ) -> Self {
        Self { segment, keys, heap, values: Vec::new(), rows }
    }

    /// The keys before this one must have been asked for.
    fn values(&mut self, key: usize) -> Result<&Values> {
        if key == self.values.len() {
            let score = &self.keys[key].score;
            self.values.push(self.segment.settled_score(score, &self.rows, self.heap)?);
        }
        Ok(&self.values[key])
    }

    /// The rows that come before `ranks`, and those that have them.
    pub fn split(&mut self, ranks: &Ranks) -> Result<(Bitmap, Bitmap)> {
        let (mut before, mut tied) = (Bitmap::none(self.rows.rows()), self.rows.clone());
        for (index, (key, &rank)) in self.keys.iter().zip(ranks).enumerate() {
            if key.best_possible(self.segment)? > rank {
                tied.clear();
            }
            if tied.is_empty() {
                break;
            }
            let (more, still) = key.split(self.values(index)?, rank, &tied);
            before.or(&more);
            tied = still;
        }
        Ok((before, tied))
    }

    /// Keeps the first `wanted` rows and those that tie with the last of them, up to `room` in all.
    pub fn keep_first(&mut self, wanted: usize, room: usize) -> Result<()> {
        if self.rows.count() <= wanted {
            return Ok(());
        }
        let (mut kept, mut tied) = (Bitmap::none(self.rows.rows()), self.rows.clone());
        for (index, key) in self.keys.iter().enumerate() {
            let k = wanted - kept.count();
            if tied.count() <= k {
                break;
            }
            let (more, still) = key.top(self.values(index)?, k, &tied);
            kept.or(&more);
            tied = still;
        }
        if let Some(first_left_out) = tied.iter().nth(room - kept.count()) {
            tied.remove_range(first_left_out..tied.rows());
        }
        kept.or(&tied);
        self.rows = kept;
        Ok(())
    }

    /// The ranks of each row.
    pub fn ranks(&mut self) -> Result<Vec<Ranks>> {
        let mut all = vec![Ranks::default(); self.rows.count()];
        if all.is_empty() {
            return Ok(all);
        }
        for (index, key) in self.keys.iter().enumerate() {
            self.values(index)?;
            let Values { slices, nulls, .. } = &self.values[index];
            for ((ranks, row), value) in
                all.iter_mut().zip(self.rows.iter()).zip(slices.values(&self.rows))
            {
                let is_null = nulls.as_ref().is_some_and(|nulls| nulls.contains(row));
                ranks[index] =
                    if is_null { key.null_rank() } else { i128::from(value) * key.sign() };
            }
        }
        Ok(all)
    }
}
