//! BSI Aggregate: groups and their aggregates, from one table, its partitions, or parallel workers.

use super::cost::Aggregating;
use super::filter::Pushed;
use super::grouping::Grouping;
use super::index::RelIndex;
use super::measures::Measures;
use super::offer::{Offer, add_rival_path, placement};
use crate::pg::planner::{Path, Placement, Rel, parallel_settings};
use crate::query::recipe::{Aggregate, NodeRecipe};

/// How a node takes part in an aggregation.
#[derive(Clone, Copy)]
enum Role {
    Whole,
    /// It yields transition states, and shares the segments with so many workers.
    Partial {
        workers: i32,
    },
}

pub fn offer(input: Rel, grouping: impl FnOnce() -> Option<Grouping>) {
    let mut tables = Vec::new();
    leaves(input, &mut tables);
    if tables.iter().all(|&table| RelIndex::usable(table).next().is_none()) {
        return;
    }
    let Some(grouping) = grouping() else { return };
    if input.is_parent() {
        offer_over_children(input, &tables, &grouping);
        return;
    }
    RelIndex::for_each(input, |index| {
        let Some((whole, cost)) = path(index, &grouping, Role::Whole) else { return };
        add_rival_path(grouping.output, whole);
        let (most, setup) = parallel_settings();
        let workers = most.min(index.segments() as i32 - 1);
        if index.gate().in_worker(grouping.output, []) && workers > 0 && cost.work.cpu > setup {
            offer_in_parallel(index, &grouping, workers);
        }
    });
}

fn leaves(table: Rel, found: &mut Vec<Rel>) {
    match table.is_parent() {
        true => table.children().into_iter().for_each(|child| leaves(child, found)),
        false => found.push(table),
    }
}

fn offer_in_parallel(index: &RelIndex, grouping: &Grouping, workers: i32) -> Option<()> {
    let (shared, cost) = path(index, &grouping.partial()?, Role::Partial { workers })?;
    shared.info().parallel_safe.then_some(())?;
    let gather = grouping.output.gather(shared);
    add_rival_path(grouping.output, grouping.finalize(gather, cost.groups));
    Some(())
}

/// Each child yields transition states. They are appended as rows of the parent, so that partitions
/// are pruned at run time as they are for a scan.
fn offer_over_children(parent: Rel, children: &[Rel], grouping: &Grouping) -> Option<()> {
    let partial = grouping.partial()?;
    let mut paths = Vec::new();
    let mut any_from_index = false;
    for &child in children {
        let own = partial.for_child(parent, child);
        let mut choices = Vec::new();
        RelIndex::for_each(child, |index| {
            choices.extend(path(index, &own, Role::Partial { workers: 0 }).map(|made| made.0));
        });
        any_from_index |= !choices.is_empty();
        choices.extend(child.cheapest_path().map(|scan| own.begin(child, scan)));
        paths.push(Path::cheapest(choices)?);
    }
    let append = parent.append(paths);
    append.set_target(partial.target());
    let groups = grouping.groups(parent.info().rows).min(append.info().rows);
    any_from_index.then(|| add_rival_path(grouping.output, grouping.finalize(append, groups)))
}

/// The path, if the index serves all of the aggregation, and what is expected of it.
fn path(index: &RelIndex, grouping: &Grouping, role: Role) -> Option<(Path, Aggregating)> {
    let pushed = Pushed::new(index, index.opt.clauses());
    if !pushed.residual.is_empty() {
        return None;
    }
    let mut offer = Offer::default();
    let filter = pushed.add_to(&mut offer);
    let first_source = offer.sources.len();
    let mut translator = pushed.translator.clone();
    let mut keys = Vec::new();
    for key in &grouping.keys {
        let source = offer.source(key.expr);
        keys.push((translator.operand(key.expr, key.equality)?, source));
        offer.show("Group Key", source, "");
    }
    let mut measures = Measures::new(&mut translator, &mut offer);
    let outputs = grouping.calls.iter().map(|&call| measures.output(grouping, call));
    let outputs = outputs.collect::<Option<_>>()?;
    let measures = measures.all;
    if !offer.sources[first_source..].iter().all(|&source| index.gate().in_index(source)) {
        return None;
    }
    let partial = !matches!(role, Role::Whole);
    let node = Aggregate { filter, keys, sets: grouping.sets.clone(), measures, outputs, partial };

    let cost = Aggregating::new(index, &pushed, &translator, &node, &offer.sources);
    let at = match role {
        Role::Whole => {
            let rows = (cost.groups * grouping.having_selectivity()).round().max(1.0);
            placement(grouping.output, rows, cost.whole(index, &grouping.having))
        }
        Role::Partial { workers } => {
            let own = cost.partial(workers);
            Placement {
                parent: index.rel,
                target: grouping.target(),
                order: Vec::new(),
                rows: cost.groups,
                startup_cost: own.startup,
                total_cost: own.startup + own.run,
                workers,
            }
        }
    };
    offer.columns = grouping.columns().collect();
    offer.having.clone_from(&grouping.having);
    Some((offer.finish(index, &translator, NodeRecipe::Aggregate(node), at), cost))
}
