//! BSI Aggregate: groups and their aggregates, from one table, its partitions, or parallel workers.

pub mod grouping;
mod measures;
mod star;
mod unnest;
pub mod window;

use pgrx::pg_sys;

use super::builder::{PathBuilder, add_rival_path, fallback, placement_for};
use super::clauses::SplitClauses;
use super::cost::Aggregating;
use super::index::RelIndex;
use super::safety::PushdownSafety;
use crate::pg::catalog;
use crate::pg::nodes::expr::Expr;
use crate::pg::planner::{Path, Placement, Rel, parallel_settings};
use crate::query::spec::{AggregateSpec, NodeSpec, Output};
use crate::query::{Translator, UnboundOperand};
use crate::settings::FORCE_PUSHDOWN;
use grouping::Grouping;
use measures::Measures;
use star::Star;
use unnest::Unnest;

/// How a node takes part in an aggregation.
#[derive(Clone, Copy)]
enum Role<'a> {
    /// It has this to fall back on, and may do a join too.
    Whole(Option<Path>, Option<&'a Star>),
    /// It yields transition states, and shares the segments with so many workers.
    Partial { workers: i32 },
}

pub fn add_paths(input: Rel, grouping: impl FnOnce() -> Option<Grouping>) -> Option<()> {
    input.is_scanned().then_some(())?;
    let (input, unnest) =
        Unnest::of_input(input).map_or((input, None), |(table, unnest)| (table, Some(unnest)));
    if input.is_join() {
        let (star, grouping) = (Star::of(input)?, grouping()?);
        let whole = Role::Whole(fallback(grouping.output), Some(&star));
        RelIndex::for_each(star.fact, |index| {
            path(index, &grouping, whole)
                .into_iter()
                .for_each(|made| add_rival_path(grouping.output, made.0));
        });
        return Some(());
    }
    let mut tables = Vec::new();
    leaves(input, &mut tables);
    tables.iter().find_map(|&table| RelIndex::usable(table).next())?;
    let mut grouping = grouping()?;
    grouping.unnest = match grouping.keys.iter().find(|key| key.expr.returns_set()) {
        Some(key) => Some(Unnest::of_key(key.expr).filter(|_| unnest.is_none())?),
        None => unnest,
    };
    if input.is_parent() {
        return add_paths_over_children(input, &tables, &grouping);
    }
    let fallback = fallback(grouping.output);
    RelIndex::for_each(input, |index| _ = add_index_paths(index, &grouping, fallback));
    Some(())
}

/// The path that yields one row, with aggregates of all of a table's.
pub fn totals(table: Rel, grouping: &Grouping) -> Option<Path> {
    let mut paths = Vec::new();
    RelIndex::for_each(table, |index| {
        paths.extend(path(index, grouping, Role::Whole(None, None)).map(|made| made.0))
    });
    Path::cheapest(paths)
}

fn leaves(table: Rel, found: &mut Vec<Rel>) {
    match table.is_parent() {
        true => table.children().into_iter().for_each(|child| leaves(child, found)),
        false => found.push(table),
    }
}

fn add_index_paths(index: &RelIndex, grouping: &Grouping, fallback: Option<Path>) -> Option<()> {
    let in_two_steps = |workers| {
        grouping.unnest.as_ref().is_none_or(|unnest| unnest.subquery.is_none()).then_some(())?;
        let (states, cost) = path(index, &grouping.partial()?, Role::Partial { workers })?;
        (workers == 0 || states.info().parallel_safe).then_some(())?;
        let states = if workers > 0 { grouping.output.gather(states) } else { states };
        Some((grouping.finalize(states, cost.groups), cost))
    };
    let (serial, cost) =
        path(index, grouping, Role::Whole(fallback, None)).or_else(|| in_two_steps(0))?;
    add_rival_path(grouping.output, serial);
    let workers = parallel_settings().0.min(index.segments() as i32 - 1);
    if index.safety().in_worker(grouping.output, []) && workers > 0 && cost.is_worth_sharing() {
        add_rival_path(grouping.output, in_two_steps(workers)?.0);
    }
    Some(())
}

/// Each child yields transition states. They are appended as rows of the parent, so that partitions
/// are pruned at run time as they are for a scan.
fn add_paths_over_children(parent: Rel, children: &[Rel], grouping: &Grouping) -> Option<()> {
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
        let scan = child.cheapest_path().filter(|_| own.unnest.is_none());
        choices.extend(scan.map(|scan| own.begin(child, scan)));
        paths.push(Path::cheapest(choices)?);
    }
    let append = parent.append(paths);
    append.set_target(partial.target());
    let groups = grouping.groups(parent.info().rows).min(append.info().rows);
    any_from_index.then(|| add_rival_path(grouping.output, grouping.finalize(append, groups)))
}

/// The path, if the index serves all of the aggregation, and what is expected of it.
fn path(index: &RelIndex, grouping: &Grouping, role: Role) -> Option<(Path, Aggregating)> {
    index.safety().admits_rebuilt_values().then_some(())?;
    let (mut split, mut builder) =
        (SplitClauses::new(index, index.opt.clauses()), PathBuilder::default());
    if let Role::Whole(_, Some(star)) = role {
        star.add_to(&mut split, &mut builder, &grouping.columns().collect::<Vec<_>>())?;
    }
    let unnest = match &grouping.unnest {
        Some(unnest) => Some((unnest, unnest.add_to(index, grouping, &mut split, &mut builder)?)),
        None => None,
    };
    let filter = split.add_to(&mut builder);
    let later_filters = split.take_residual(&mut builder)?;
    let partial = matches!(role, Role::Partial { .. });
    let first_recheck = builder.rechecks.len();
    let mut translator = split.translator.clone();
    unnest.inspect(|(unnest, _)| builder.show_once("Unnest", unnest.call));
    let on_table = |expr| unnest.map_or(Some(expr), |unnest| unnest.0.on_table(expr));
    let (keys, measures, outputs) = translator.memoizing(true, |translator| {
        let mut keys = Vec::new();
        for key in &grouping.keys {
            let whole = translator
                .operand(on_table(key.expr)?, key.equality)
                .map(|operand| vec![(operand, key.expr)]);
            for (operand, expr) in
                whole.or_else(|| partial.then(|| columns_of(key.expr, index, translator))?)?
            {
                let recheck = builder.recheck(on_table(expr)?);
                builder.show("Group Key", recheck, "");
                builder.columns.push(expr);
                let array = unnest.filter(|_| matches!(operand, UnboundOperand::Element(_)));
                keys.push((
                    operand,
                    array.map_or(recheck, |array| builder.recheck(array.0.collection)),
                ));
            }
        }
        let mut measures = Measures::new(index, translator, &mut builder);
        let outputs = grouping.calls.iter().map(|&call| measures.output(grouping, on_table(call)?));
        let outputs: Vec<Output> = outputs.collect::<Option<_>>()?;
        Some((keys, measures.all, outputs))
    })?;
    if !builder.rechecks[first_recheck..].iter().all(|&recheck| index.safety().in_index(recheck)) {
        return None;
    }
    let is_unfit = |output: &Output| {
        if partial { output.is_holistic() } else { matches!(output, Output::Floats(_)) }
    };
    if outputs.iter().any(is_unfit) {
        return None;
    }
    builder.needs_unique_key |= grouping.has_dependent_keys();
    let sets = if partial { vec![(0..keys.len()).collect()] } else { grouping.sets.clone() };
    let mut node = AggregateSpec {
        filter,
        later_filters,
        unnest: None,
        keys,
        sets,
        measures,
        outputs,
        partial,
    };
    builder.having.clone_from(&grouping.having);
    if let Some((unnest, column)) = unnest {
        node.unnest =
            Some(unnest.finish(column, &node, grouping, &mut translator, &mut builder)?);
    }

    let lookups: Vec<Path> = builder.lookups.iter().map(|lookup| lookup.1).collect();
    let cost = Aggregating::new(index, &split, &translator, &node, &lookups);
    let at = match role {
        Role::Whole(fallback, _) => {
            if node.may_decline()
                || builder.needs_unique_key
                || builder.is_of_subquery
                || !lookups.is_empty()
            {
                (cost.fits || FORCE_PUSHDOWN.get()).then_some(())?;
                builder.fallback =
                    Some(fallback.filter(|_| PushdownSafety(grouping.output).admits_fallback())?);
            }
            let rows = (cost.groups * grouping.having_selectivity()).round().max(1.0);
            placement_for(
                grouping.output,
                grouping.result,
                rows,
                cost.whole(index, &grouping.having),
            )
        }
        Role::Partial { workers } => {
            let at =
                placement_for(index.rel, grouping.target(), cost.states(), cost.partial(workers));
            Placement { workers, ..at }
        }
    };
    builder.columns.extend(&grouping.calls);
    (builder.columns.len() <= pg_sys::MaxTupleAttributeNumber as usize).then_some(())?;
    Some((builder.finish(index, &translator, NodeSpec::Aggregate(node), at), cost))
}

/// The columns of a key that the index cannot compute. Rows that agree in them agree in the key, so
/// the node groups by them, and leaves the key to its projection and the rest to the node above.
fn columns_of(
    key: Expr,
    index: &RelIndex,
    translator: &mut Translator,
) -> Option<Vec<(UnboundOperand, Expr)>> {
    let columns =
        Some(key.columns()).filter(|all| !all.is_empty() && index.safety().can_duplicate(key))?;
    let operand = |column: Expr| {
        match translator.unnested(column) {
            Some(array) => array.has_plain_elements(),
            None => translator.clone().decoded(column)?.decoder().is_total(),
        }
        .then_some(())?;
        Some((translator.operand(column, catalog::usual_operators(column.type_id())[1])?, column))
    };
    columns.into_iter().map(operand).collect()
}
