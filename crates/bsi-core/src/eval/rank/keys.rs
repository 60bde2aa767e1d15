//! Comparing the rows of a segment by several keys, on their slices.

use crate::Result;
use crate::bits::Bitmap;
use crate::eval::conditions::include;
use crate::eval::{Candidates, Heap, Match, Recheckable, Segment, Values};
use crate::expr::Score;
use crate::slices::{Order, Sliced};
use crate::store::format::Tid;

/// The most sort keys that the index ranks by.
pub const MAX_RANK_KEYS: usize = 4;

/// One key of an ORDER BY.
#[derive(Debug, Clone)]
pub struct RankKey {
    pub score: Recheckable<Score>,
    pub order: Order,
    pub nulls_first: bool,
    /// Whether the score is rounded, so that an odd number stands for several SQL values. In a row
    /// that has an odd number, the later keys are taken to be NULL. All rows with that number then
    /// tie, and the caller sorts them.
    pub may_round: bool,
}

/// A row's keys, mapped so that the least rank comes first, whatever each key's order and the place
/// of its NULLs.
pub(super) type Ranks = [i128; MAX_RANK_KEYS];

/// A row's place in the ranking: its ranks, then its TID. It stays valid if the view is renewed.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct RankPlace {
    pub ranks: Ranks,
    /// The TID as a number, which breaks ties. It is negated if the first key favours new rows.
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
    /// Whether to visit the newest segments first. Columns such as times and serial numbers grow
    /// with the table. Starting at the end that has their best values lets the bounds of the other
    /// segments rule those segments out.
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

    /// The key's value that a rank stands for, or `None` for NULL.
    pub(super) fn value(&self, rank: i128) -> Option<i64> {
        (rank * self.sign()).try_into().ok()
    }

    /// A lower bound on the ranks of a segment's rows, known without reading a fragment.
    pub(super) fn best_possible(&self, segment: &Segment) -> Result<i128> {
        let Score::Column(column) = self.score.expr else { return Ok(i128::MIN) };
        if self.nulls_first && segment.nulls(column)?.is_some() {
            return Ok(self.null_rank());
        }
        let (min, max) = segment.numbers(column)?.bounds();
        Ok((min * self.sign()).min(max * self.sign()))
    }

    /// Returns the rows of `mask` that come before `rank`, and the rows that have that rank.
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

    /// Returns the rows of `mask` that come before the k-th row, and the rows that tie with it.
    /// `mask` must have more than `k` rows.
    fn top(&self, values: &Values, k: usize, mask: &Bitmap) -> (Bitmap, Bitmap) {
        let present = values.present(mask);
        let nulls = mask.difference(&present);
        let ahead = if self.nulls_first { nulls.count() } else { 0 };

        // If the k-th row is NULL, all the NULLs tie.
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

/// The decoded values of one key, for a list of rows.
pub(super) struct Decoded {
    values: Vec<i64>,
    /// Whether each row is NULL. May be empty if no row is.
    nulls: Vec<bool>,
}

impl Decoded {
    #[inline]
    pub fn get(&self, at: usize) -> Option<i64> {
        (self.nulls.get(at) != Some(&true)).then(|| self.values[at])
    }

    /// The ranks of the row at position `at`, given the decoded values of each key.
    #[inline]
    pub fn ranks(values: &[Self], keys: &[RankKey], at: usize) -> Ranks {
        let mut ranks = Ranks::default();
        for ((rank, key), values) in ranks.iter_mut().zip(keys).zip(values) {
            *rank = values.get(at).map_or(key.null_rank(), |value| i128::from(value) * key.sign());
        }
        ranks
    }
}

/// A shrinking set of a segment's rows, and their keys. A key is evaluated only when it is needed:
/// to break a tie in the earlier keys, or to be decoded.
pub(super) struct SegmentKeys<'a> {
    segment: &'a Segment<'a>,
    keys: &'a [RankKey],
    heap: &'a mut dyn Heap,
    values: Vec<Values>,
    /// The rows in which a key that has been evaluated is rounded; see [`RankKey::may_round`].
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

    /// The values of a key, which is evaluated on first use. All earlier keys must have been
    /// evaluated.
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

    /// Returns the rows that come before `ranks`, and the rows that have exactly those ranks.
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

        // The TID decides among the tied rows. TIDs are read only if the place falls within this
        // segment.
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

    /// The first `wanted` rows and the rows that tie with the last of them, up to `room` rows in
    /// all.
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

        // If too many rows tie, keep the first in TID order, or the last if new rows are favoured.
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

    /// Checks the visibility of `rows`, removes the invisible ones from the set, and returns how
    /// many are visible.
    pub fn remove_invisible(&mut self, rows: &Bitmap) -> Result<usize> {
        if rows.is_empty() {
            return Ok(0);
        }
        let visible = self.segment.visible(rows.clone(), self.heap)?;
        self.rows.and_not(&rows.difference(&visible));
        Ok(visible.count())
    }

    /// Decodes each key for the rows of the set. The list is empty if the set is.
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

    /// The rows of the set, which must be among the `candidates`, each with its place and its TID.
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

/// The row of a set that has exactly `before` rows before it.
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
