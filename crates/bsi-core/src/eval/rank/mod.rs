//! Rows in the order of their scores, as a stream that can be followed to the last row.
//!
//! The stream is made in passes over the view. Each pass finds the next batch of rows after the
//! last row that was yielded, and batches grow from pass to pass. The query's LIMIT only sizes the
//! first batch, so it is a hint and not a bound. When rows are wanted in bulk, a [`Sweep`] yields
//! them in heap order, for the caller to sort.
//!
//! - This file: [`Ranking`], which hands out the rows of a batch and sizes the next.
//! - `pass`: one pass, which keeps the best rows of all segments.
//! - `keys`: comparing the rows of one segment by several keys, on their slices.
//! - `sweep`: yielding a large tie, or all remaining rows, in heap order.

mod keys;
mod pass;
mod sweep;

pub use keys::{MAX_RANK_KEYS, RankKey};
use keys::{RankPlace, Ranks};
use pass::RankPass;
use sweep::Extent;
pub use sweep::{Sweep, Swept};

use super::{Heap, Match, View};
use crate::Result;
use crate::expr::Condition;

/// How many times larger a batch is than the one before.
const GROWTH: usize = 16;

/// A batch has room for this many rows that tie with its last row. A larger tie is quicker to
/// sweep.
const SPARE_FOR_TIES: usize = 1024;

/// The candidates for a condition, in the order of up to [`MAX_RANK_KEYS`] scores. The caller
/// checks the visibility of each row, and rechecks the condition where the row says so.
///
/// ```
/// # mod shop { include!(concat!(env!("CARGO_MANIFEST_DIR"), "/tests/examples/shop.rs")); }
/// use bsi_core::eval::{RankKey, Ranking};
/// use bsi_core::{expr::Score, slices::Order};
///
/// // ... WHERE tags @> '{red}' ORDER BY price LIMIT 1
/// let view = shop::view(&[("red", Some(30)), ("blue", Some(10)), ("red", Some(20))]);
/// let score = shop::exact(Score::Column(shop::PRICE));
/// let key = RankKey { score, order: Order::Ascending, nulls_first: false, may_round: false };
/// let mut ranking = Ranking::new(view, shop::has("red"), vec![key], 1, false, 1 << 20);
///
/// let cheapest = ranking.next(&mut shop::AllVisible)?.unwrap();
/// assert_eq!((cheapest.tid.offset, ranking.last_value(0)), (3, Some(20)));
///
/// // The limit is only a hint, so the ranking can be followed further.
/// assert_eq!(ranking.next(&mut shop::AllVisible)?.unwrap().tid.offset, 1);
/// assert_eq!(ranking.next(&mut shop::AllVisible)?, None);
/// # Ok::<(), bsi_core::Error>(())
/// ```
pub struct Ranking {
    view: View,
    filter: Condition,
    keys: Vec<RankKey>,
    limit: usize,
    /// The most rows in a batch.
    capacity: usize,
    /// Whether the caller will ask for [`Ranking::ties`].
    whole_ties: bool,
    /// Whether passes ask the heap which rows are visible. They start to once many yielded rows
    /// have turned out to be invisible.
    checks_visibility: bool,
    batch: RankedBatch,
    /// The place of the row that was yielded last.
    last: Option<RankPlace>,
    /// How many rows have been yielded.
    spent: usize,
    /// How many rows may be yielded before a sweep is cheaper than more passes.
    budget: usize,
}

/// What the last pass found.
#[derive(Default)]
struct RankedBatch {
    /// The rows that are yet to be yielded, with the next one at the end.
    rows: Vec<(RankPlace, Match)>,
    /// How many rows the pass looked for.
    wanted: usize,
    /// How many of the yielded rows the caller has found to be invisible.
    invisible: usize,
    /// The ranks of the batch's last row, if rows that tie with it may have been left out.
    cut_at: Option<Ranks>,
    /// Whether no rows come after this batch.
    is_last: bool,
}

/// The rows that tie with the row that was yielded last.
pub enum Ties {
    /// The tied rows other than the one that was yielded.
    Few(Vec<Match>),
    /// A sweep of all the tied rows, including the one that was yielded.
    Many(Box<Sweep>),
}

impl Ranking {
    /// Ranks the candidates for `filter`. `limit` is how many rows the caller expects to take. Set
    /// `whole_ties` if the caller will call [`Ranking::ties`] for most rows.
    pub fn new(
        view: View,
        filter: Condition,
        keys: Vec<RankKey>,
        limit: usize,
        whole_ties: bool,
        memory: usize,
    ) -> Self {
        assert!((1..=MAX_RANK_KEYS).contains(&keys.len()));
        Self {
            view,
            filter,
            keys,
            limit,
            capacity: Self::capacity(memory),
            whole_ties,
            checks_visibility: false,
            batch: RankedBatch::default(),
            last: None,
            spent: 0,
            budget: usize::MAX,
        }
    }

    /// The most rows in a batch, given the memory. A pass holds up to twice as many.
    pub fn capacity(memory: usize) -> usize {
        (memory / 2 / size_of::<(RankPlace, Match)>()).max(1024)
    }

    /// Yields the next row, making another pass if the batch has run out.
    pub fn next(&mut self, heap: &mut dyn Heap) -> Result<Option<Match>> {
        if self.batch.rows.is_empty() && !self.batch.is_last {
            self.refill(heap)?;
        }
        Ok(self.pop())
    }

    /// Tells the ranking that a row which it yielded is not visible to the snapshot.
    pub fn note_invisible(&mut self) {
        self.batch.invisible += 1;
    }

    /// Takes the rows that tie with the row that was yielded last, which must be the first of its
    /// tie.
    pub fn ties(&mut self) -> Ties {
        let Some(RankPlace { ranks, .. }) = self.last else { return Ties::Few(Vec::new()) };
        if self.batch.cut_at == Some(ranks) {
            self.batch.rows.clear();
            self.last = Some(RankPlace::after_all(ranks));
            return Ties::Many(Box::new(Sweep::new(self, Extent::Tied(ranks))));
        }
        let mut tied = Vec::new();
        while self.batch.rows.last().is_some_and(|(place, _)| place.ranks == ranks) {
            tied.extend(self.pop());
        }
        Ties::Few(tied)
    }

    /// If the stream has been followed far past its limit, ends it and returns a sweep of all
    /// remaining rows. By then the caller may well need every row, and further passes would cost
    /// more.
    pub fn rest_if_spent(&mut self) -> Option<Sweep> {
        let is_spent =
            self.batch.rows.is_empty() && !self.batch.is_last && self.spent >= self.budget;
        let last = self.last.filter(|_| is_spent)?;
        self.batch.is_last = true;
        Some(Sweep::new(self, Extent::After(last)))
    }

    /// The value of a key in the row that was yielded last.
    pub fn last_value(&self, key: usize) -> Option<i64> {
        self.keys[key].value(self.last?.ranks[key])
    }

    fn pop(&mut self) -> Option<Match> {
        let (place, row) = self.batch.rows.pop()?;
        self.last = Some(place);
        self.spent += 1;
        Some(row)
    }

    /// Makes a pass for the next batch.
    fn refill(&mut self, heap: &mut dyn Heap) -> Result<()> {
        let RankedBatch { wanted: before, invisible, .. } = self.batch;
        let starts_checking = !self.checks_visibility && invisible > before / 4;
        self.checks_visibility |= starts_checking;

        // Size the batch.
        let wanted = match self.budget.checked_sub(self.spent) {
            // The first batch has a few rows to spare, in case some are invisible.
            _ if before == 0 => self.limit.saturating_add(self.limit / 4).saturating_add(6),
            _ if starts_checking => before,
            Some(left @ 1..) => left.min(before * GROWTH),
            _ => before * GROWTH,
        };
        let wanted = wanted.min(self.capacity);
        let room = wanted + if self.whole_ties { SPARE_FOR_TIES } else { 0 };
        let pass = RankPass {
            filter: &self.filter,
            keys: &self.keys,
            after: self.last,
            wanted,
            room,
            checks_visibility: self.checks_visibility,
            found: Default::default(),
        };
        let found = pass.run(&mut self.view, heap)?;
        self.budget = self.limit.saturating_add(found.budget());
        self.batch = RankedBatch {
            rows: found.rows,
            wanted,
            invisible: 0,
            cut_at: found.bound.filter(|bound| !bound.is_after_all()).map(|bound| bound.ranks),
            is_last: found.bound.is_none(),
        };
        Ok(())
    }
}
