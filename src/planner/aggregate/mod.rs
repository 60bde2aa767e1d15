//! BSI Aggregate: groups and their aggregates, from one table, its partitions, or parallel workers.
//!
//! This file chooses which paths to offer, and `path` makes each.
//!
//! - `grouping`: what the query's GROUP BY, aggregates and HAVING ask for.
//! - `measures`: the aggregates that are served.
//! - `star`, `unnest`, `window`: star joins, joins with a column's elements, and `OVER ()`.

pub mod grouping;
mod measures;
mod path;
mod star;
mod unnest;
pub mod window;

use super::builder::{as_rival, fallback};
use super::explain;
use super::index::RelIndex;
use super::refusal::{Refusal, Result};
use crate::pg::nodes::expr::Expr;
use crate::pg::planner::{Path, Rel, parallel_settings};
use crate::query::spec::NodeKind;
use grouping::Grouping;
use path::{Role, path};
use star::Star;
use unnest::UnnestCall;

const NODE: NodeKind = NodeKind::Aggregate;

/// The paths that group the rows of `input`. `grouping` is called only if there is an index to use.
pub fn paths(input: Rel, grouping: impl FnOnce() -> Result<Grouping>) -> Vec<Path> {
    explain::of_level(NODE, input.planner(), try_paths(input, grouping))
}

fn try_paths(input: Rel, grouping: impl FnOnce() -> Result<Grouping>) -> Result<Vec<Path>> {
    if !input.is_scanned() {
        return Ok(Vec::new());
    }
    // A table that is joined with its own elements counts as the table.
    let (input, unnest) =
        UnnestCall::of_input(input).map_or((input, None), |(table, unnest)| (table, Some(unnest)));
    if input.is_join() {
        let star = Star::of(input)?;
        let grouping = grouping()?;
        return Ok(from_each_index(star.fact, &grouping, &star.foreign_keys(), |index| {
            let role = Role::Whole { fallback: fallback(grouping.output), star: Some(&star) };
            Ok(vec![as_rival(grouping.output, path(index, &grouping, role)?.0)])
        }));
    }
    Refusal::OVER_SUBQUERY
        .unless(!input.is_subquery() && input.planner().of_cte(input).is_none())?;

    let mut tables = Vec::new();
    leaves(input, &mut tables);
    if tables.iter().all(|&table| RelIndex::all(table).next().is_none()) {
        return Ok(Vec::new());
    }
    let mut grouping = grouping()?;
    grouping.unnest = match grouping.keys.iter().find(|key| key.expr.returns_set()) {
        Some(key) => {
            Some(UnnestCall::of_key(key.expr).filter(|_| unnest.is_none()).ok_or(Refusal::UNNEST)?)
        }
        None => unnest,
    };
    match input.is_parent() {
        true => paths_over_children(input, &tables, &grouping),
        false => Ok(from_each_index(input, &grouping, &[], |index| table_paths(index, &grouping))),
    }
}

/// Collects the paths that `f` makes from each of a table's indexes. Besides the grouping and the table's
/// clauses, an index needs the `foreign_keys`.
fn from_each_index(
    table: Rel,
    grouping: &Grouping,
    foreign_keys: &[Expr],
    mut f: impl FnMut(&RelIndex) -> Result<Vec<Path>>,
) -> Vec<Path> {
    let needs = || {
        let columns = grouping.columns().filter_map(|column| grouping.on_table(column).ok());
        let collection = grouping.unnest.as_ref().map(|unnest| unnest.collection);
        columns.chain(collection).chain(foreign_keys.iter().copied()).collect()
    };
    RelIndex::paths(table, &[NODE], Ok(()), |index| {
        explain::of_index(NODE, index, grouping.output, needs, f(index))
    })
}

fn leaves(table: Rel, found: &mut Vec<Rel>) {
    match table.is_parent() {
        true => table.children().into_iter().for_each(|child| leaves(child, found)),
        false => found.push(table),
    }
}

/// A serial path, and a parallel one if the work is worth sharing.
fn table_paths(index: &RelIndex, grouping: &Grouping) -> Result<Vec<Path>> {
    let output = grouping.output;
    // The node yields transition states, and PostgreSQL combines them.
    let in_two_steps = |workers| {
        let is_in_subquery = grouping.unnest.as_ref().is_some_and(|it| it.subquery.is_some());
        Refusal::NOT_COMBINABLE.unless(!is_in_subquery)?;
        let (states, cost) = path(index, &grouping.partial()?, Role::Partial { workers })?;
        Refusal::NOT_COMBINABLE.unless(workers == 0 || states.info().parallel_safe)?;
        let states = if workers > 0 { output.gather(states) } else { states };
        Ok((grouping.finalize(states, cost.groups), cost))
    };
    let whole = path(index, grouping, Role::Whole { fallback: fallback(output), star: None });
    let (serial, cost) = whole.or_else(|refusal| in_two_steps(0).map_err(|_: Refusal| refusal))?;
    let mut paths = vec![as_rival(output, serial)];

    let workers = parallel_settings().0.min(index.segments() as i32 - 1);
    if index.safety().in_worker(output, []) && workers > 0 && cost.is_worth_sharing() {
        paths.extend(in_two_steps(workers).map(|(shared, _)| as_rival(output, shared)));
    }
    Ok(paths)
}

/// Each child yields transition states, from its index or from a scan. They are appended as rows of the
/// parent, so that partitions are pruned at run time as they are for a scan.
fn paths_over_children(parent: Rel, children: &[Rel], grouping: &Grouping) -> Result<Vec<Path>> {
    let partial = grouping.partial()?;
    let mut cheapest = Vec::new();
    let mut served = Vec::new();
    for &child in children {
        let own = partial.for_child(parent, child);
        let mut choices = Vec::new();
        from_each_index(child, &own, &[], |index| {
            choices.push(path(index, &own, Role::Partial { workers: 0 })?.0);
            Ok(Vec::new())
        });
        served.extend((!choices.is_empty()).then_some(child));
        let scan = child.cheapest_path().filter(|_| own.unnest.is_none());
        choices.extend(scan.map(|scan| own.begin(child, scan)));
        cheapest.push(Path::cheapest(choices).ok_or(Refusal::UNNEST)?);
    }
    if served.is_empty() {
        return Ok(Vec::new());
    }
    let append = parent.append(cheapest);
    append.set_target(partial.target());
    let groups = grouping.groups(parent.info().rows).min(append.info().rows);
    let paths = vec![as_rival(grouping.output, grouping.finalize(append, groups))];
    explain::offered(NODE, &served, grouping.output, &paths);
    Ok(paths)
}
