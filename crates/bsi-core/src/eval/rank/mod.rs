//! Rows in the order of their scores, as a stream that can be followed to the last row.
//!
//! The stream is made in [passes](pass) over the view. Each finds the next batch of rows after the last
//! one yielded, and each batch is larger than the one before. The first is sized by the query's limit,
//! which is therefore only a hint. Where rows are wanted in bulk, a [`Sweep`] yields them in the order
//! of the heap, for the caller to sort.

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

/// A batch has room for this many rows that tie with its last. More are quicker to sweep.
const SPARE_FOR_TIES: usize = 1024;

pub struct Ranking {
    view: View,
    filter: Condition,
    keys: Vec<RankKey>,
    limit: usize,
    /// The most rows in a batch.
    capacity: usize,
    /// Whether the caller will ask for [`Ranking::ties`].
    whole_ties: bool,
    /// Whether passes ask the heap which rows are visible, because many have not been.
    checks_visibility: bool,
    batch: RankedBatch,
    last: Option<RankPlace>,
    /// How many rows have been handed out, and how many may be before a sweep is the better way.
    spent: usize,
    budget: usize,
}

/// What the last pass found.
#[derive(Default)]
struct RankedBatch {
    /// The rows that are yet to be yielded, last first.
    rows: Vec<(RankPlace, Match)>,
    /// How many the pass looked for.
    wanted: usize,
    /// How many have turned out to be invisible.
    invisible: usize,
    /// The ranks of the last row, if others that have them may have been left out.
    cut_at: Option<Ranks>,
    is_last: bool,
}

/// The rows that tie with one.
pub enum Ties {
    /// The others.
    Few(Vec<Match>),
    /// All of them, that one included.
    Many(Box<Sweep>),
}

impl Ranking {
    /// Ranks the rows that meet `filter` or may. `whole_ties` is for a caller who will ask for the ties
    /// of most rows.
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

    /// The most rows in a batch. A pass holds up to twice as many.
    pub fn capacity(memory: usize) -> usize {
        (memory / 2 / size_of::<(RankPlace, Match)>()).max(1024)
    }

    pub fn next(&mut self, heap: &mut dyn Heap) -> Result<Option<Match>> {
        if self.batch.rows.is_empty() && !self.batch.is_last {
            self.refill(heap)?;
        }
        Ok(self.pop())
    }

    /// Says that the snapshot does not see a row that was yielded.
    pub fn note_invisible(&mut self) {
        self.batch.invisible += 1;
    }

    /// Takes the rows that tie with the one yielded last, which must be the first of them.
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

    /// Ends the stream and takes all the rows that are left, if it has been followed so far past its
    /// limit that more passes are not worth the risk of needing them all.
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

    fn refill(&mut self, heap: &mut dyn Heap) -> Result<()> {
        let RankedBatch { wanted: before, invisible, .. } = self.batch;
        let starts_checking = !self.checks_visibility && invisible > before / 4;
        self.checks_visibility |= starts_checking;
        let wanted = match self.budget.checked_sub(self.spent) {
            // A few to spare, for rows that turn out to be invisible.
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
