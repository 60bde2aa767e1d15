//! BSI Aggregate: groups and their aggregates, computed from the index.
//!
//! This file drives the core over the segments, and yields the groups.
//!
//! - `bind`: turns the plan spec into the core's `Aggregation`.
//! - `results`: makes a tuple of a group. Each kind of output has its arm there.
//! - `totals`: sums, means and variances.
//! - `holistic`: distinct counts, modes and percentiles.
//! - `collectors`: `bsi_agg`, and the aggregates of floats.

mod bind;
mod collectors;
mod holistic;
mod results;
mod totals;

use std::collections::VecDeque;

use bsi_core::eval::group::{Aggregation, Band, Groups, Pass};
use bsi_core::eval::{Needs, View, Walk};
use pgrx::pg_sys::Datum;

use super::{Context, FallbackReason, NodeScan};
use crate::query::spec::{self, MeasureArgs};
use crate::settings;
use bind::BoundAggregate;
use collectors::Collected;
use results::Results;
use totals::Remainders;

pub const OUT_OF_MEMORY: FallbackReason = FallbackReason("the groups do not fit in memory");

pub struct AggregateScan {
    spec: spec::AggregateSpec,
    bound: BoundAggregate,
    view: View,
    /// The walk of a partial aggregation, until it ends. A partial aggregation may yield a group
    /// more than once, so it yields what it has whenever its memory is full.
    walk: Option<Walk>,
    batches: VecDeque<GroupBatch>,
}

/// Groups of one grouping set.
pub struct GroupBatch {
    pub set: usize,
    pub groups: Groups<Collected>,
    pub remainders: Remainders,
    /// For each output that is holistic, its value for each group.
    pub holistic: Vec<Vec<Option<Datum>>>,
    yielded: usize,
}

impl AggregateScan {
    /// Starts a scan. Unless the aggregation is partial, this finds all the groups, so that the
    /// node can still fall back.
    pub fn start(
        spec: &spec::AggregateSpec,
        context: &mut Context,
    ) -> Result<Self, FallbackReason> {
        context.memoizer.look_up(&context.index)?;
        context.heap.gave_up = false;
        let bound = BoundAggregate::new(spec, context)?;
        let mut needs = Needs::default();
        bound.aggregation.add_needs(&mut needs);
        let view = context.view(needs);
        let walk = spec.partial.then(|| context.walk(&view));
        let mut node = Self { spec: spec.clone(), bound, view, walk, batches: VecDeque::new() };
        if !spec.partial {
            (0..spec.sets.len()).try_for_each(|set| node.finish_set(set, context))?;
            if context.heap.gave_up
                || node.bound.fetched(context).any(|recheck| context.heap.is_unevaluable(recheck))
            {
                return Err(FallbackReason("a value depends on two tables"));
            }
        }
        Ok(node)
    }

    /// Finds all the groups of one grouping set.
    fn finish_set(&mut self, set: usize, context: &mut Context) -> Result<(), FallbackReason> {
        let room = settings::query_memory()
            .saturating_sub(self.batches.iter().map(GroupBatch::memory).sum());
        // The plain totals of one group take as much as they need, as they do in PostgreSQL.
        let limit = if self.spec.may_fall_back() { room } else { usize::MAX };
        // A facet with a limit counts its terms in bands, the most frequent first.
        if let Some((unnest, (_, k))) =
            self.bound.aggregation.unnest.as_mut().zip(self.bound.top_terms)
        {
            unnest.band =
                Some(context.index.or_raise(Band::first(&mut self.view, unnest.column, k, room)));
        }
        let mut batch = self.batch(set, room, context);
        loop {
            if !self.fill(&mut batch, &mut Walk::new(&self.view), limit, context) {
                return Err(OUT_OF_MEMORY);
            }
            if !self.bound.top_terms.is_some_and(|(measure, k)| batch.groups.next_band(measure, k))
            {
                break;
            }
        }
        // Each holistic output takes further passes over the index.
        for at in 0..self.spec.outputs.len() {
            let Context { index, heap, memoizer, .. } = context;
            let pass = Pass { view: &mut self.view, heap };
            let search =
                holistic::HolisticPass { groups: &mut batch.groups, pass, index, memoizer, room };
            batch.holistic.push(search.output(&self.spec, at, &self.bound)?);
            if batch.memory() + context.memoizer.memory() > limit {
                return Err(OUT_OF_MEMORY);
            }
        }
        self.batches.push_back(batch);
        Ok(())
    }

    /// An empty batch for a grouping set.
    fn batch(&self, set: usize, room: usize, context: &Context) -> GroupBatch {
        let all = &self.bound.aggregation;
        let keys = self.spec.sets[set].iter().map(|&key| all.keys[key].clone()).collect();
        let mut groups = Groups::new(Aggregation { keys, ..all.clone() }, room);
        for (at, measure) in self.spec.measures.iter().enumerate() {
            if let MeasureArgs::Floats(floats) = &measure.input {
                groups.collect_with(at, collectors::for_floats(floats, context));
            }
        }
        let remainders = Remainders::default();
        GroupBatch { set, groups, remainders, holistic: Vec::new(), yielded: 0 }
    }

    /// Adds segments to a batch. Returns true once there are no more, or false if the memory is
    /// full first.
    fn fill(
        &mut self,
        batch: &mut GroupBatch,
        walk: &mut Walk,
        limit: usize,
        context: &mut Context,
    ) -> bool {
        loop {
            let step =
                walk.next(&mut self.view, |segment| batch.groups.add(segment, &mut context.heap));
            let Some(deferred) = context.index.or_raise(step) else { return true };
            for row in deferred {
                let measure = &self.bound.aggregation.measures[row.measure];
                batch.remainders.add(&row, measure, &mut context.heap, context.memoizer.arena);
            }
            if batch.memory() + context.memoizer.memory() > limit {
                return false;
            }
        }
    }

    /// Finds the next batch of a partial aggregation.
    fn continue_walk(&mut self, mut walk: Walk, context: &mut Context) {
        let limit = settings::query_memory();
        let mut batch = self.batch(0, limit, context);
        if !self.fill(&mut batch, &mut walk, limit, context) {
            self.walk = Some(walk);
        }
        assert!(!context.heap.gave_up, "a partial aggregation has only expressions on its table");
        context.publish_counts();
        self.batches.push_back(batch);
    }
}

impl GroupBatch {
    fn memory(&self) -> usize {
        let holistic: usize = self.holistic.iter().map(|values| size_of_val(&**values)).sum();
        self.groups.memory() + self.remainders.memory() + holistic
    }
}

impl NodeScan for AggregateScan {
    fn next(&mut self, context: &mut Context) -> bool {
        loop {
            let Some(batch) = self.batches.front_mut() else {
                let Some(walk) = self.walk.take() else { return false };
                self.continue_walk(walk, context);
                continue;
            };
            if batch.yielded == batch.groups.count() {
                self.batches.pop_front();
                // Between batches, the interned values can be forgotten by binding anew.
                if self.walk.is_some() && context.memoizer.memory() > settings::query_memory() / 8 {
                    self.bound =
                        BoundAggregate::new(&self.spec, context).ok().expect("it was bound before");
                }
                continue;
            }
            // Make a row of the batch's next group, and apply HAVING.
            let spec = &self.spec;
            let bound = &self.bound;
            let group = batch.yielded;
            batch.yielded += 1;
            let Context { state, index, heap, memoizer, .. } = context;
            let results = Results { spec, bound, batch, group, index, heap, memoizer };
            // SAFETY: the node's columns are the keys and then the outputs. Their values are in the
            // row's memory or in the memoizer's arena, which is not cleared before the next row.
            #[allow(unsafe_code)]
            state.row.allocating(|| unsafe { state.slot().store(results.row()) });
            if context.accepts() {
                return true;
            }
        }
    }
}
