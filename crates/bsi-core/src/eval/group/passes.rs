//! Running an aggregation whose groups may not fit in memory.
//!
//! The index is cheap to read again, so nothing is spilled. A pass that runs out of memory is
//! abandoned, and its groups are shared out by hash among several new passes over the same view.

use super::table::Share;
use super::{Aggregation, Collector, Group, Groups, KeyValue, Measure, MeasureKind};
use crate::Result;
use crate::eval::{Heap, View};

/// Beyond this many bits of the hash, dividing further is taken to be hopeless.
const MAX_BITS: u32 = 32;

pub struct Passes {
    aggregation: Aggregation,
    /// Shares that every pass keeps to, besides its own.
    within: Vec<Share>,
    pending: Vec<Share>,
    memory: usize,
}

impl Passes {
    pub fn new(aggregation: Aggregation, memory: usize) -> Self {
        let all = Share { keys: aggregation.keys.len(), bits: 0, value: 0 };
        Self { aggregation, within: Vec::new(), pending: vec![all], memory }
    }

    /// Some more groups, each complete, or `None` when all have been returned.
    pub fn next<C: Collector>(
        &mut self,
        view: &View,
        heap: &mut dyn Heap,
    ) -> Result<Option<Vec<Group<C>>>> {
        let segments = view.segments()?;
        'passes: while let Some(share) = self.pending.pop() {
            let shares = [&self.within[..], &[share]].concat();
            let mut groups = Groups::within(&self.aggregation, shares.clone());
            for (done, &id) in (1..).zip(&segments) {
                groups.add(&self.aggregation, &view.segment(id)?, heap)?;
                let over = groups.memory() > self.memory && done < segments.len();
                if over && groups.groups.len() > 1 && share.bits < MAX_BITS {
                    self.divide(share, groups.memory());
                    continue 'passes;
                }
            }
            self.count_distinct(&mut groups, &shares, view, heap)?;
            return Ok(Some(groups.groups));
        }
        Ok(None)
    }

    fn divide(&mut self, share: Share, needed: usize) {
        let more = (needed / self.memory.max(1)).max(1).ilog2().min(6) + 2;
        let bits = share.bits + more;
        let part = |high: u64| Share { bits, value: high << share.bits | share.value, ..share };
        self.pending.extend((0..1 << more).map(part));
    }

    /// Counts distinct values by grouping on them as well, and counting those groups.
    fn count_distinct<C: Collector>(
        &self,
        groups: &mut Groups<C>,
        shares: &[Share],
        view: &View,
        heap: &mut dyn Heap,
    ) -> Result<()> {
        for (index, Measure { filter, kind }) in self.aggregation.measures.iter().enumerate() {
            let MeasureKind::Distinct(key) = kind else { continue };
            let finer = Aggregation {
                filters: self.aggregation.filters.iter().chain(filter).cloned().collect(),
                keys: [&self.aggregation.keys[..], std::slice::from_ref(key)].concat(),
                measures: Vec::new(),
            };
            let mut passes = Self { within: shares.to_vec(), ..Self::new(finer, self.memory) };
            while let Some(values) = passes.next::<C>(view, heap)? {
                for value in values {
                    if let [key @ .., last] = &value.key[..]
                        && *last != KeyValue::Null
                        && let Some(group) = groups.find(key)
                    {
                        groups.groups[group].states[index].count += 1;
                    }
                }
            }
        }
        Ok(())
    }
}
