//! What one measure has found for each group.

use super::{Collector, Measure, MeasureKind, Wanted};
use crate::slices::Lattice;
use crate::store::format::Tid;

/// A measure of one group, as far as it was wanted.
#[derive(Debug, Clone, Copy, Default)]
pub struct Summary {
    pub count: u64,
    pub sum: i128,
    pub squares: i128,
    pub min: Option<Extreme>,
    pub max: Option<Extreme>,
}

#[derive(Debug, Clone, Copy)]
pub struct Extreme {
    pub value: i64,
    /// A row that has it, if the aggregation needs rows.
    pub row: Tid,
}

/// A measure of all groups. Each vector is empty unless it is wanted.
pub(super) struct States<C> {
    pub wanted: Wanted,
    is_pairs: bool,
    pub counts: Vec<u64>,
    pub sums: Vec<i128>,
    pub squares: Vec<i128>,
    pub mins: Vec<Option<Extreme>>,
    pub maxes: Vec<Option<Extreme>>,
    pub collectors: Vec<Option<Box<C>>>,
    pub new_collector: Box<dyn Fn() -> C>,
    collected: usize,
    /// Where the values of a distribution lie.
    pub lattice: Option<Lattice>,
}

impl<C: Collector> States<C> {
    pub fn new(measure: &Measure) -> Self {
        Self {
            wanted: if let MeasureKind::Summary(_, wanted) = measure.kind {
                wanted
            } else {
                Wanted::default()
            },
            is_pairs: matches!(measure.kind, MeasureKind::Pairs { .. }),
            counts: Vec::new(),
            sums: Vec::new(),
            squares: Vec::new(),
            mins: Vec::new(),
            maxes: Vec::new(),
            collectors: Vec::new(),
            new_collector: Box::new(C::default),
            collected: 0,
            lattice: None,
        }
    }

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

    pub fn add(&mut self, group: usize, more: &Summary) {
        self.counts[group] += more.count;
        self.sums.get_mut(group).into_iter().for_each(|sum| *sum += more.sum);
        self.squares.get_mut(group).into_iter().for_each(|sum| *sum += more.squares);
        if more.min.is_some_and(|new| self.mins[group].is_none_or(|old| new.value < old.value)) {
            self.mins[group] = more.min;
        }
        if more.max.is_some_and(|new| self.maxes[group].is_none_or(|old| new.value > old.value)) {
            self.maxes[group] = more.max;
        }
    }

    pub fn collect(&mut self, group: usize, keys: &[i64], values: &[i64]) {
        let slot = &mut self.collectors[group];
        self.collected -= slot.as_ref().map_or(0, |collector| collector.memory());
        let collector = slot.get_or_insert_with(|| (self.new_collector)().into());
        collector.collect(keys, values);
        self.collected += collector.memory();
    }
}
