//! Comparing the rows of a segment by several keys, on their slices.

use crate::Result;
use crate::bits::Bitmap;
use crate::eval::conditions::include;
use crate::eval::{Candidates, Heap, Match, Recheckable, Segment, Values};
use crate::expr::Score;
use crate::slices::{Order, Sliced};
use crate::store::format::Tid;

/// The most keys that are resolved in the index.
pub const MAX_RANK_KEYS: usize = 4;

#[derive(Debug, Clone)]
pub struct RankKey {
    pub score: Recheckable<Score>,
    pub order: Order,
    pub nulls_first: bool,
    /// Whether an odd number stands for several values. The later keys of a row that has one are taken to
    /// be NULL, so that all such rows tie and the caller can sort them.
    pub may_round: bool,
}

/// A row's keys, changed so that the least comes first whatever their order and NULLs.
pub(super) type Ranks = [i128; MAX_RANK_KEYS];

/// A row's place in the stream. It does not depend on the view.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct RankPlace {
    pub ranks: Ranks,
    /// Rows that tie come in the order of their TIDs, which is reversed if new rows are favoured.
    position: i64,
}

impl RankPlace {
    /// The place after all rows that have these ranks.
    pub fn after_all(ranks: Ranks) -> Self {
        Self { ranks, position: i64::MAX }
    }

    pub fn is_after_all(&self) -> bool {
        self.position == i64::MAX
    }
}

impl RankKey {
    /// Columns such as times and serial numbers grow with the table. Starting from the end that has the
    /// best of them lets the bounds of the other segments rule those out.
    pub(super) fn favours_new_rows(&self) -> bool {
        matches!(self.score.expr, Score::Column(_)) && self.order == Order::Descending
    }

    fn position(&self, tid: Tid) -> i64 {
        let position = i64::from(tid.block) << 16 | i64::from(tid.offset);
        if self.favours_new_rows() { -position } else { position }
    }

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
        if self.nulls_first && segment.nulls(column)?.is_some() {
            return Ok(self.null_rank());
        }
        let (min, max) = segment.numbers(column)?.bounds();
        Ok((min * self.sign()).min(max * self.sign()))
    }

    /// The rows of `mask` that come before `rank`, and those that have it.
    fn split(&self, values: &Values, rank: i128, mut mask: Bitmap) -> (Bitmap, Bitmap) {
        let nulls = values.nulls.as_ref().map(|nulls| mask.intersection(nulls));
        nulls.iter().for_each(|nulls| mask.and_not(nulls));
        let (mut before, mut tied) = values.slices.split(rank * self.sign(), self.order, mask);
        if let Some(nulls) = nulls.filter(|_| self.null_rank() <= rank) {
            let side = if self.null_rank() == rank { &mut tied } else { &mut before };
            side.or(&nulls);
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

/// The values of one key, for a list of rows.
pub(super) struct Decoded {
    values: Vec<i64>,
    /// Empty if there are none.
    nulls: Vec<bool>,
}

impl Decoded {
    #[inline]
    pub fn get(&self, at: usize) -> Option<i64> {
        (self.nulls.get(at) != Some(&true)).then(|| self.values[at])
    }

    /// The ranks of one of the rows, from the values of each key.
    #[inline]
    pub fn ranks(values: &[Self], keys: &[RankKey], at: usize) -> Ranks {
        let mut ranks = Ranks::default();
        for ((rank, key), values) in ranks.iter_mut().zip(keys).zip(values) {
            *rank = values.get(at).map_or(key.null_rank(), |value| i128::from(value) * key.sign());
        }
        ranks
    }
}

/// A shrinking set of rows, and their keys. A key is evaluated when the ones before it leave a tie.
pub(super) struct SegmentKeys<'a> {
    segment: &'a Segment<'a>,
    keys: &'a [RankKey],
    heap: &'a mut dyn Heap,
    values: Vec<Values>,
    /// The rows in which one of those is rounded.
    rounded: Option<Bitmap>,
    pub rows: Bitmap,
}

impl<'a> SegmentKeys<'a> {
    pub fn new(
        segment: &'a Segment,
        keys: &'a [RankKey],
        heap: &'a mut dyn Heap,
        rows: Bitmap,
    ) -> Self {
        Self { segment, keys, heap, values: Vec::new(), rounded: None, rows }
    }

    /// The keys before this one must have been asked for.
    fn values(&mut self, key: usize) -> Result<&Values> {
        if key == self.values.len() {
            let RankKey { score, may_round, .. } = &self.keys[key];
            let mut values =
                self.segment.rechecked_score(&score.expr, score.recheck, &self.rows, self.heap)?;
            include(&mut values.nulls, self.rounded.clone());
            if *may_round && key + 1 < self.keys.len() {
                let odd = values.slices.clone().halve().1;
                include(&mut self.rounded, odd.map(|odd| values.present(&odd)));
            }
            self.values.push(values);
        }
        Ok(&self.values[key])
    }

    /// The rows that come before `ranks`, and those that have them.
    pub fn split(&mut self, ranks: &Ranks) -> Result<(Bitmap, Bitmap)> {
        let mut before = None;
        let mut tied = self.rows.clone();
        for (index, (key, &rank)) in self.keys.iter().zip(ranks).enumerate() {
            if rank != key.null_rank() && key.best_possible(self.segment)? > rank {
                tied.clear();
            }
            if tied.is_empty() {
                break;
            }
            let more;
            (more, tied) = key.split(self.values(index)?, rank, tied);
            include(&mut before, Some(more));
        }
        Ok((before.unwrap_or_else(|| Bitmap::none(self.rows.rows())), tied))
    }

    /// Keeps only the rows that come after `after` and no later than `last`.
    pub fn keep_between(
        &mut self,
        after: Option<RankPlace>,
        last: Option<RankPlace>,
    ) -> Result<()> {
        if let Some(after) = &after {
            let yielded = self.up_to(after)?;
            self.rows.and_not(&yielded);
        }
        if let Some(last) = &last {
            self.rows = self.up_to(last)?;
        }
        Ok(())
    }

    /// The rows that come no later than `place`.
    fn up_to(&mut self, place: &RankPlace) -> Result<Bitmap> {
        let (mut before, mut tied) = self.split(&place.ranks)?;
        let is_early = |tid| self.keys[0].position(tid) <= place.position;
        let entry = self.segment.entry();
        let is_first_early = is_early(Tid { block: entry.first_block, offset: 0 });
        let is_last_early = is_early(Tid { block: entry.last_block, offset: u16::MAX });
        if is_first_early != is_last_early && !tied.is_empty() {
            let turn = self.segment.tids()?.partition_point(|tid| is_early(tid) == is_first_early);
            tied.remove_range(if is_first_early { turn..entry.rows } else { 0..turn });
        }
        if is_first_early || is_last_early {
            before.or(&tied);
        }
        Ok(before)
    }

    /// The first `wanted` rows and those that tie with the last of them, up to `room` in all.
    pub fn first(&mut self, wanted: usize, room: usize) -> Result<Bitmap> {
        let mut kept = Bitmap::none(self.rows.rows());
        let mut tied = self.rows.clone();
        // Each key decides among the rows that tie in the keys before it.
        for (index, key) in self.keys.iter().enumerate() {
            let k = wanted - kept.count();
            if tied.count() <= k {
                break;
            }
            let (more, still) = key.top(self.values(index)?, k, &tied);
            kept.or(&more);
            tied = still;
        }
        let spare = room - kept.count();
        if let Some(surplus @ 1..) = tied.count().checked_sub(spare) {
            tied.remove_range(match self.keys[0].favours_new_rows() {
                true => 0..nth(&tied, surplus - 1) + 1,
                false => nth(&tied, spare)..tied.rows(),
            });
        }
        kept.or(&tied);
        Ok(kept)
    }

    /// Removes those of some rows that are not visible, and counts the others.
    pub fn remove_invisible(&mut self, rows: &Bitmap) -> Result<usize> {
        if rows.is_empty() {
            return Ok(0);
        }
        let visible = self.segment.visible(rows.clone(), self.heap)?;
        self.rows.and_not(&rows.difference(&visible));
        Ok(visible.count())
    }

    /// The values of each key; of none if there are no rows.
    pub fn decode(&mut self) -> Result<Vec<Decoded>> {
        let indexes = 0..if self.rows.is_empty() { 0 } else { self.keys.len() };
        let decode = |index| {
            self.values(index)?;
            let Values { slices, nulls, .. } = &self.values[index];
            let nulls =
                nulls.iter().flat_map(|nulls| self.rows.iter().map(|row| nulls.contains(row)));
            Ok(Decoded { values: slices.values(&self.rows), nulls: nulls.collect() })
        };
        indexes.map(decode).collect()
    }

    /// [`SegmentKeys::matches`], each with its place.
    pub fn places(&mut self, candidates: &Candidates) -> Result<Vec<(RankPlace, Match)>> {
        let values = self.decode()?;
        let place = |(at, row): (usize, Match)| {
            let ranks = Decoded::ranks(&values, self.keys, at);
            (RankPlace { ranks, position: self.keys[0].position(row.tid) }, row)
        };
        let matches = self.segment.identify(&self.rows, candidates)?;
        Ok(matches.into_iter().enumerate().map(place).collect())
    }
}

/// The row of a set that has `before` others before it.
fn nth(rows: &Bitmap, mut before: usize) -> usize {
    for (at, &word) in rows.words().iter().enumerate() {
        let Some(left) = before.checked_sub(word.count_ones() as usize) else {
            let word = (0..before).fold(word, |word, _| word & (word - 1));
            return at * 64 + word.trailing_zeros() as usize;
        };
        before = left;
    }
    unreachable!("the set has that many rows")
}
