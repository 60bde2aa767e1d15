//! The counts, sums and extremes that one measure has accumulated for each group.

use super::{Collector, Measure, MeasureKind, Wanted};
use crate::slices::{Lattice, Order};
use crate::store::format::Tid;

/// One measure's result for one group. Parts that were not [`Wanted`] are zero or `None`.
#[derive(Debug, Clone, Copy, Default)]
pub struct Summary {
    pub count: u64,
    pub sum: i128,
    pub squares: i128,
    pub min: Option<Extreme>,
    pub max: Option<Extreme>,
}

/// A minimum or a maximum.
#[derive(Debug, Clone, Copy)]
pub struct Extreme {
    pub value: i64,
    /// A row that has the value. Meaningless unless the aggregation needs rows.
    pub row: Tid,
}

impl Summary {
    pub(super) fn of_count(count: u64) -> Self {
        Self { count, ..Self::default() }
    }
}

impl Extreme {
    pub(super) fn new(value: i64, row: Option<Tid>) -> Self {
        Self { value, row: row.unwrap_or_default() }
    }

    /// Replaces `best` if `value` comes strictly before it in `order`.
    #[inline(always)]
    pub(super) fn offer(
        best: &mut Option<Self>,
        order: Order,
        value: i64,
        row: impl FnOnce() -> Option<Tid>,
    ) {
        let is_least = order == Order::Ascending;
        if best.is_none_or(|old| if is_least { value < old.value } else { value > old.value }) {
            *best = Some(Self::new(value, row()));
        }
    }
}

/// The running state of one measure, in vectors that are indexed by group. A vector that the measure
/// does not need stays empty.
#[derive(Default)]
pub(super) struct States<C> {
    wanted: Wanted,
    is_pairs: bool,
    pub counts: Vec<u64>,
    pub sums: Vec<i128>,
    pub squares: Vec<i128>,
    pub mins: Vec<Option<Extreme>>,
    pub maxes: Vec<Option<Extreme>>,
    pub collectors: Vec<Option<Box<C>>>,
    /// Makes a group's collector, in place of `C::default`.
    pub new_collector: Option<Box<dyn Fn() -> C>>,
    /// The bytes that the collectors hold.
    collected: usize,
    /// For a distribution of numbers, a lattice that contains all values seen so far.
    pub lattice: Option<Lattice>,
}

impl<C: Collector> States<C> {
    pub fn new(measure: &Measure) -> Self {
        let is_pairs = matches!(measure.kind, MeasureKind::Pairs { .. });
        Self { wanted: measure.wanted(), is_pairs, ..Self::default() }
    }

    /// Extends the vectors that are in use to `groups` entries.
    pub fn grow(&mut self, groups: usize) {
        let if_wanted = |is_wanted: bool| if is_wanted { groups } else { 0 };
        self.counts.resize(groups, 0);
        self.sums.resize(if_wanted(self.wanted.sum), 0);
        self.squares.resize(if_wanted(self.wanted.squares), 0);
        self.mins.resize(if_wanted(self.wanted.min), None);
        self.maxes.resize(if_wanted(self.wanted.max), None);
        self.collectors.resize_with(if_wanted(self.is_pairs), || None);
    }

    pub fn memory(&self) -> usize {
        let totals =
            size_of_val(&*self.counts) + size_of_val(&*self.sums) + size_of_val(&*self.squares);
        let extremes = size_of_val(&*self.mins) + size_of_val(&*self.maxes);
        totals + extremes + size_of_val(&*self.collectors) + self.collected
    }

    pub fn get(&self, group: usize) -> Summary {
        Summary {
            count: self.counts[group],
            sum: self.sums.get(group).copied().unwrap_or_default(),
            squares: self.squares.get(group).copied().unwrap_or_default(),
            min: self.mins.get(group).copied().flatten(),
            max: self.maxes.get(group).copied().flatten(),
        }
    }

    /// Merges a partial result into a group's state.
    pub fn add(&mut self, group: usize, more: &Summary) {
        self.counts[group] += more.count;
        self.sums.get_mut(group).into_iter().for_each(|sum| *sum += more.sum);
        self.squares.get_mut(group).into_iter().for_each(|sum| *sum += more.squares);
        if let Some(Extreme { value, row }) = more.min {
            Extreme::offer(&mut self.mins[group], Order::Ascending, value, || Some(row));
        }
        if let Some(Extreme { value, row }) = more.max {
            Extreme::offer(&mut self.maxes[group], Order::Descending, value, || Some(row));
        }
    }

    /// Hands pairs to a group's collector, which is made on first use.
    pub fn collect(&mut self, group: usize, keys: &[i64], values: &[i64]) {
        let slot = &mut self.collectors[group];
        self.collected -= slot.as_ref().map_or(0, |collector| collector.memory());
        let new = || self.new_collector.as_ref().map_or_else(C::default, |new| new()).into();
        let collector = slot.get_or_insert_with(new);
        collector.collect(keys, values);
        self.collected += collector.memory();
    }
}
