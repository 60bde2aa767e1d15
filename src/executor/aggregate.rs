//! BSI Aggregate.

use bsi_core::eval::group::{
    Aggregation, Collector, Group, GroupKey, Groups, Measure, MeasureKind, Passes,
};
use bsi_core::eval::{Needs, SegmentId, Sourced, View};
use bsi_core::expr::Condition;

use super::results::Results;
use super::{Context, Node};
use crate::query::recipe::{self, Filter, Input, Output, Source, Summed};
use crate::query::{Binder, Operand};
use crate::settings;
use crate::value::Accumulator;

impl Collector for Accumulator {
    fn collect(&mut self, keys: &[i64], values: &[i64]) {
        self.add_all(keys, values);
    }

    fn memory(&self) -> usize {
        Accumulator::memory(self)
    }
}

pub struct Aggregate {
    recipe: recipe::Aggregate,
    /// With the keys of all grouping sets.
    aggregation: Aggregation,
    view: View,
    progress: Progress,
    /// Groups of the current set that are yet to be yielded.
    groups: std::vec::IntoIter<Group<Accumulator>>,
}

enum Progress {
    /// One grouping set after another, each in as many passes as its groups need.
    Whole { set: usize, passes: Passes },
    /// A group may be yielded more than once, so one pass is enough. `claimed` counts the pieces of
    /// work taken where there are no other processes; it is `None` once there are no more.
    Partial { segments: Vec<SegmentId>, claimed: Option<usize> },
}

impl Aggregate {
    pub fn start(recipe: &recipe::Aggregate, context: &mut Context) -> Self {
        let aggregation = context.bind(|binder| bind(recipe, binder));
        let mut needs = Needs::default();
        aggregation.add_needs(&mut needs);
        let view = context.view(needs);
        let progress = match recipe.partial {
            true => {
                Progress::Partial { segments: view.stored_segments().collect(), claimed: Some(0) }
            }
            false => Progress::Whole { set: 0, passes: passes(&aggregation, &recipe.sets[0]) },
        };
        Self { recipe: recipe.clone(), aggregation, view, progress, groups: Vec::new().into_iter() }
    }

    fn more_groups(
        &mut self,
        context: &mut Context,
    ) -> bsi_core::Result<Option<Vec<Group<Accumulator>>>> {
        let Self { recipe, aggregation, view, progress, .. } = self;
        match progress {
            Progress::Whole { set, passes: current } => loop {
                if let Some(groups) = current.next(view, &mut context.heap)? {
                    return Ok(Some(groups));
                }
                let Some(keys) = recipe.sets.get(*set + 1) else { return Ok(None) };
                (*set, *current) = (*set + 1, passes(aggregation, keys));
            },
            Progress::Partial { claimed: None, .. } => Ok(None),
            Progress::Partial { segments, claimed } => {
                let mut groups = Groups::new(aggregation);
                while let Some(own) =
                    claimed.filter(|_| groups.memory() <= settings::query_memory())
                {
                    // Each stored segment is a piece, and the whole tail is the last.
                    let piece = context.shared.map_or(own, |shared| shared.claim());
                    *claimed = (piece < segments.len()).then_some(own + 1);
                    let tail =
                        (piece == segments.len()).then(|| view.tail_segments()).transpose()?;
                    for id in
                        segments.get(piece).copied().into_iter().chain(tail.into_iter().flatten())
                    {
                        groups.add(aggregation, &view.segment(id)?, &mut context.heap)?;
                    }
                }
                context.pool_counts();
                Ok(Some(groups.groups))
            }
        }
    }
}

impl Node for Aggregate {
    fn next(&mut self, context: &mut Context) -> bool {
        std::iter::from_fn(|| self.next_group(context).then(|| context.accepts())).any(|row| row)
    }
}

impl Aggregate {
    fn next_group(&mut self, context: &mut Context) -> bool {
        let group = loop {
            if let Some(group) = self.groups.next() {
                break group;
            }
            let more = self.more_groups(context);
            let Some(groups) = context.index.or_raise(more) else { return false };
            self.groups = groups.into_iter();
        };
        let set = if let Progress::Whole { set, .. } = self.progress { set } else { 0 };
        let (recipe, view) = (&self.recipe, &self.view);
        context.store(|index, heap| {
            Results { recipe, view, index, heap }.row(&recipe.sets[set], &group)
        });
        true
    }
}

fn passes(aggregation: &Aggregation, set: &[usize]) -> Passes {
    let keys = set.iter().map(|&key| aggregation.keys[key].clone()).collect();
    Passes::new(Aggregation { keys, ..aggregation.clone() }, settings::query_memory())
}

fn bind(recipe: &recipe::Aggregate, binder: &Binder) -> Aggregation {
    let selection = binder.select(&recipe.filter);
    let filter = |filter: &Filter| Sourced {
        expr: binder.condition(&filter.condition),
        source: filter.source,
    };
    let score = |number, source: &Source| Sourced { expr: binder.score(number), source: *source };
    let key = |operand, source| match operand {
        &Operand::Term(column) => GroupKey::Term(column),
        Operand::Score(number) => GroupKey::Score(score(number, source)),
    };
    let mut measures: Vec<Measure> = Vec::new();
    for measure in &recipe.measures {
        let filter = measure.filter.as_ref().map(filter);
        let guard = filter.as_ref().map_or(Condition::ALL, |filter| filter.expr.clone());
        let kind = binder.under(guard, || match &measure.input {
            Input::Rows => MeasureKind::Count,
            Input::Distinct(operand, source) => MeasureKind::Distinct(key(operand, source)),
            Input::Numbers(number, source) => MeasureKind::Summary {
                score: score(number, source),
                sum: false,
                min: false,
                max: false,
            },
            Input::Pairs([key, value]) => {
                MeasureKind::Pairs { key: score(&key.0, &key.1), value: score(&value.0, &value.1) }
            }
        });
        measures.push(Measure { filter, kind });
    }
    for output in &recipe.outputs {
        let (Output::Sum(at, _) | Output::Mean(at, _) | Output::Min(at) | Output::Max(at)) = output
        else {
            continue;
        };
        let MeasureKind::Summary { sum, min, max, .. } = &mut measures[*at].kind else { continue };
        match output {
            Output::Min(_) => *min = true,
            Output::Max(_) => *max = true,
            // The maximum tells whether there is a NaN.
            Output::Sum(_, Summed::Numeric) | Output::Mean(_, Summed::Numeric) => {
                (*sum, *max) = (true, true)
            }
            _ => *sum = true,
        }
    }
    let keys = recipe.keys.iter().map(|(operand, source)| key(operand, source)).collect();
    Aggregation { filters: vec![selection], keys, measures }
}
