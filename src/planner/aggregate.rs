//! BSI Aggregate: groups and their aggregates, from one table, its partitions, or parallel workers.

use std::ptr::null_mut;

use pgrx::pg_sys::{self, CustomPath, Path};

use super::cost::Cost;
use super::filter::Pushed;
use super::grouping::Grouping;
use super::measures::Measures;
use super::path::{Offer, Placement};
use super::table::{Table, TableIndex};
use crate::query::recipe::{Aggregate, Input, NodeRecipe};
use crate::query::{Number, Operand};
use crate::settings;

/// How many values a score that only counts conditions or terms is taken to have.
const SCORE_VALUES: f64 = 20.0;

/// The bytes that a group takes, and each of its keys and measures besides.
const GROUP_BYTES: f64 = 100.0;
const MEASURE_BYTES: f64 = 80.0;

/// How a node takes part in an aggregation.
#[derive(Clone, Copy)]
enum Role {
    Whole,
    /// It yields transition states, and shares the segments with so many workers.
    Partial {
        workers: i32,
    },
}

pub fn offer<'a>(input: Table, grouping: impl FnOnce() -> Option<Grouping<'a>>) {
    let mut tables = Vec::new();
    leaves(input, &mut tables);
    if tables.iter().all(|table| table.indexes().is_empty()) {
        return;
    }
    let Some(grouping) = grouping() else { return };
    if input.is_parent() {
        offer_over_children(input, &tables, &grouping);
        return;
    }
    input.for_each_index(|index| {
        let Some((whole, cost)) = path(index, &grouping, Role::Whole) else { return };
        grouping.output.add_rival_path(whole);
        // SAFETY: a backend has one thread.
        let (most, setup) =
            unsafe { (pg_sys::max_parallel_workers_per_gather, pg_sys::parallel_setup_cost) };
        let workers = most.min(index.segments() as i32 - 1);
        let is_allowed = input.info().consider_parallel && grouping.output.info().consider_parallel;
        if is_allowed && workers > 0 && cost.cpu > setup {
            offer_in_parallel(index, &grouping, workers);
        }
    });
}

fn leaves(table: Table, found: &mut Vec<Table>) {
    match table.is_parent() {
        true => table.children().into_iter().for_each(|(child, _)| leaves(child, found)),
        false => found.push(table),
    }
}

fn offer_in_parallel(index: &TableIndex, grouping: &Grouping, workers: i32) -> Option<()> {
    let (shared, _) = path(index, &grouping.partial()?, Role::Partial { workers })?;
    let output = grouping.output;
    // SAFETY: the path was just made.
    let (gather, groups) = unsafe {
        let shared = &mut (*shared).path;
        (shared.parallel_aware, shared.parallel_workers) = (true, workers);
        let (groups, mut rows) = (shared.rows, shared.rows * f64::from(workers + 1));
        (
            pg_sys::create_gather_path(
                output.root,
                output.rel,
                shared,
                shared.pathtarget,
                null_mut(),
                &mut rows,
            ),
            groups,
        )
    };
    output.add_rival_path(grouping.aggregate(output, gather.cast(), true, groups));
    Some(())
}

/// Each child yields transition states. They are appended as rows of the parent, so that partitions
/// are pruned at run time as they are for a scan.
fn offer_over_children(parent: Table, children: &[Table], grouping: &Grouping) -> Option<()> {
    let partial = grouping.partial()?;
    let (mut paths, mut any_from_index) = (Vec::<*mut Path>::new(), false);
    // SAFETY: the paths are this planning's, and are read only.
    let cost = |path: &*mut Path| unsafe { (**path).total_cost };
    for &child in children {
        let (own, mut choices) = (partial.for_child(parent, child), Vec::new());
        child.for_each_index(|index| {
            choices
                .extend(path(index, &own, Role::Partial { workers: 0 }).map(|made| made.0.cast()))
        });
        any_from_index |= !choices.is_empty();
        // The paths of a partition, unlike those of an heir, already have the keys as columns.
        let scan = child.info().cheapest_total_path;
        if !parent.info().part_scheme.is_null() && !scan.is_null() {
            let groups = child.distinct(own.keys.iter().map(|key| key.expr), child.info().rows);
            choices.push(own.aggregate(child, scan, false, groups));
        }
        paths.push(choices.into_iter().min_by(|a, b| cost(a).total_cmp(&cost(b)))?);
    }
    let append = parent.append(paths);
    // SAFETY: the path was just made.
    let rows = unsafe {
        (*append).pathtarget = partial.target();
        (*append).rows
    };
    let groups =
        parent.distinct(grouping.keys.iter().map(|key| key.expr), parent.info().rows).min(rows);
    any_from_index.then(|| {
        grouping.output.add_rival_path(grouping.aggregate(grouping.output, append, true, groups))
    })
}

/// The path, if the index serves all of the aggregation, and the cost of its work.
fn path(index: &TableIndex, grouping: &Grouping, role: Role) -> Option<(*mut CustomPath, Cost)> {
    let (table, pushed) = (index.table, Pushed::of_clauses(index, index.clauses()));
    if !pushed.residual.is_empty() {
        return None;
    }
    let (mut offer, mut translator) = (Offer::default(), pushed.translator.clone());
    let filter = pushed.add_to(&mut offer);
    let (mut keys, first_source) = (Vec::new(), offer.sources.len());
    for key in &grouping.keys {
        let source = offer.source(key.expr);
        keys.push((translator.operand(key.expr, key.equality)?, source));
        offer.show("Group Key", source, "");
    }
    let mut measures = Measures {
        translator: &mut translator,
        offer: &mut offer,
        all: Vec::new(),
        shared: Vec::new(),
    };
    let outputs = grouping
        .calls
        .iter()
        .map(|&call| measures.output(grouping, call))
        .collect::<Option<_>>()?;
    let (measures, sets) = (measures.all, grouping.sets.clone());
    // As in a ranking, what the index reads must not depend on the values of hidden rows.
    if table.is_guarded() && offer.sources[first_source..].iter().any(|source| source.may_leak()) {
        return None;
    }
    let node =
        Aggregate { filter, keys, sets, measures, outputs, partial: !matches!(role, Role::Whole) };

    let visits = match index.is_lossy(&translator) {
        true => {
            table.fetch_in_order(pushed.rows)
                + Cost::cpu(pushed.check_cost(index).per_tuple * pushed.rows)
        }
        false => table.check_visibility(pushed.rows),
    };
    let estimator = Estimator {
        index,
        offer: &offer,
        pass: index.pass(&translator) + visits,
        rows: pushed.rows,
    };
    let (groups, cost) = estimator.all_sets(&node);
    let at = match role {
        Role::Whole => {
            let check = Cost::cpu(table.cost_of(grouping.having.iter().copied()).per_tuple)
                + Cost::tuples(1.0);
            let rows = (groups * grouping.having_selectivity()).round().max(1.0);
            Placement::of(grouping.output, rows, cost.total(), (check * groups).total())
        }
        Role::Partial { workers } => {
            let startup_cost = cost.disk + cost.cpu / f64::from(workers + 1);
            let total_cost = startup_cost + Cost::tuples(groups).total();
            Placement {
                parent: table,
                target: grouping.target(),
                rows: groups,
                startup_cost,
                total_cost,
            }
        }
    };
    (offer.columns, offer.having) = (grouping.columns().collect(), grouping.having.clone());
    Some((offer.finish(index, &translator, NodeRecipe::Aggregate(node), at), cost))
}

struct Estimator<'a> {
    index: &'a TableIndex<'a>,
    offer: &'a Offer,
    /// Finding the visible rows, once.
    pass: Cost,
    rows: f64,
}

impl Estimator<'_> {
    /// How many groups there are, and what making them costs.
    fn all_sets(&self, node: &Aggregate) -> (f64, Cost) {
        let (mut all_groups, mut all_cost) = (0.0, Cost::default());
        for set in &node.sets {
            let keys: Vec<_> =
                set.iter().map(|&key| (&node.keys[key].0, node.keys[key].1)).collect();
            let (groups, cost) = self.grouping(&keys, node.measures.len());
            (all_groups, all_cost) = (all_groups + groups, all_cost + cost);
            for measure in &node.measures {
                match &measure.input {
                    Input::Distinct(operand, source) => {
                        all_cost = all_cost
                            + self.grouping(&[&keys[..], &[(operand, *source)]].concat(), 0).1;
                    }
                    Input::Pairs(_) => all_cost = all_cost + Cost::operators(self.rows),
                    Input::Rows | Input::Numbers(..) => {}
                }
            }
        }
        (all_groups, all_cost)
    }

    fn grouping(&self, keys: &[(&Operand, usize)], measures: usize) -> (f64, Cost) {
        if keys.is_empty() {
            return (1.0, self.pass);
        }
        let is_column = |key: &&(&Operand, usize)| {
            matches!(key.0, Operand::Term(_) | Operand::Number(Number::Column(_)))
        };
        let columns = keys.iter().filter(is_column).map(|key| self.offer.sources[key.1]);
        let scores = keys.iter().filter(|key| !is_column(key)).map(|key| {
            self.index.table.distinct([self.offer.sources[key.1]], self.rows).min(SCORE_VALUES)
        });
        let groups = (self.index.table.distinct(columns, self.rows) * scores.product::<f64>())
            .min(self.rows)
            .round();

        let (width, segments) = ((keys.len() + measures) as f64, self.index.segments().max(1.0));
        let by_slices = Cost::operators(groups * segments * 25.0 * width);
        let by_rows = Cost::operators(0.25 * self.rows * width);
        let split = if by_slices.cpu < by_rows.cpu { by_slices } else { by_rows };
        let entries = Cost::tuples(2.0 * self.rows.min(groups * segments));
        // Every term of a key's column is read, however few rows are selected.
        let (table, all_rows) = (self.index.table, self.index.table.info().tuples);
        let terms = keys.iter().filter(|key| matches!(key.0, Operand::Term(_)));
        let terms = terms.map(|key| {
            all_rows.min(segments * table.distinct([self.offer.sources[key.1]], all_rows))
        });
        let terms = Cost::tuples(4.0 * terms.sum::<f64>());
        let overflow =
            groups * (GROUP_BYTES + MEASURE_BYTES * width) / settings::query_memory() as f64;
        let passes = if overflow > 1.0 { 2.0 * overflow + 1.0 } else { 1.0 };
        (groups, Cost { cpu: (self.pass + split + entries + terms).cpu * passes, ..self.pass })
    }
}
