//! BSI Aggregate: groups and their aggregates, from one table, its partitions, or parallel workers.

use pgrx::pg_sys;

use super::cost::Aggregating;
use super::filter::Pushed;
use super::gate::Gate;
use super::grouping::Grouping;
use super::index::RelIndex;
use super::measures::Measures;
use super::offer::{Offer, add_rival_path, fallback, placement_for};
use super::star::Star;
use super::unnest::Unnest;
use crate::pg::catalog;
use crate::pg::expr::Expr;
use crate::pg::planner::{Path, Placement, Rel, parallel_settings};
use crate::query::recipe::{Aggregate, NodeRecipe, Output};
use crate::query::{OpenOperand, Translator};
use crate::settings::FORCE_PUSHDOWN;

/// How a node takes part in an aggregation.
#[derive(Clone, Copy)]
enum Role<'a> {
    /// It has this to fall back on, and may do a join too.
    Whole(Option<Path>, Option<&'a Star>),
    /// It yields transition states, and shares the segments with so many workers.
    Partial { workers: i32 },
}

pub fn offer(input: Rel, grouping: impl FnOnce() -> Option<Grouping>) -> Option<()> {
    input.is_scanned().then_some(())?;
    let (input, unnest) =
        Unnest::of_input(input).map_or((input, None), |(table, unnest)| (table, Some(unnest)));
    if input.is_join() {
        let (star, grouping) = (Star::of(input)?, grouping()?);
        let whole = Role::Whole(fallback(grouping.output), Some(&star));
        RelIndex::for_each(star.center, |index| {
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
        return offer_over_children(input, &tables, &grouping);
    }
    let fallback = fallback(grouping.output);
    RelIndex::for_each(input, |index| _ = offer_on_index(index, &grouping, fallback));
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

fn offer_on_index(index: &RelIndex, grouping: &Grouping, fallback: Option<Path>) -> Option<()> {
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
    if index.gate().in_worker(grouping.output, []) && workers > 0 && cost.is_worth_sharing() {
        add_rival_path(grouping.output, in_two_steps(workers)?.0);
    }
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
    index.gate().admits_rebuilt_values().then_some(())?;
    let (mut pushed, mut offer) = (Pushed::new(index, index.opt.clauses()), Offer::default());
    if let Role::Whole(_, Some(star)) = role {
        star.add_to(&mut pushed, &mut offer, &grouping.columns().collect::<Vec<_>>())?;
    }
    let unnest = match &grouping.unnest {
        Some(unnest) => Some((unnest, unnest.add_to(index, grouping, &mut pushed, &mut offer)?)),
        None => None,
    };
    let filter = pushed.add_to(&mut offer);
    let later_filters = pushed.take_residual(&mut offer)?;
    let partial = matches!(role, Role::Partial { .. });
    let first_source = offer.sources.len();
    let mut translator = pushed.translator.clone();
    unnest.inspect(|(unnest, _)| offer.show_once("Unnest", unnest.call));
    let on_table = |expr| unnest.map_or(Some(expr), |unnest| unnest.0.on_table(expr));
    let (keys, measures, outputs) = translator.applying(true, |translator| {
        let mut keys = Vec::new();
        for key in &grouping.keys {
            let whole = translator
                .operand(on_table(key.expr)?, key.equality)
                .map(|operand| vec![(operand, key.expr)]);
            for (operand, expr) in
                whole.or_else(|| partial.then(|| columns_of(key.expr, index, translator))?)?
            {
                let source = offer.source(on_table(expr)?);
                offer.show("Group Key", source, "");
                offer.columns.push(expr);
                let array = unnest.filter(|_| matches!(operand, OpenOperand::Element(_)));
                keys.push((
                    operand,
                    array.map_or(source, |array| offer.source(array.0.collection)),
                ));
            }
        }
        let mut measures = Measures::new(index, translator, &mut offer);
        let outputs = grouping.calls.iter().map(|&call| measures.output(grouping, on_table(call)?));
        let outputs: Vec<Output> = outputs.collect::<Option<_>>()?;
        Some((keys, measures.all, outputs))
    })?;
    if !offer.sources[first_source..].iter().all(|&source| index.gate().in_index(source)) {
        return None;
    }
    let is_unfit = |output: &Output| {
        if partial { output.is_holistic() } else { matches!(output, Output::Floats(_)) }
    };
    if outputs.iter().any(is_unfit) {
        return None;
    }
    offer.needs_unique_key |= grouping.has_dependent_keys();
    let sets = if partial { vec![(0..keys.len()).collect()] } else { grouping.sets.clone() };
    let mut node =
        Aggregate { filter, later_filters, unnest: None, keys, sets, measures, outputs, partial };
    offer.having.clone_from(&grouping.having);
    if let Some((unnest, column)) = unnest {
        node.unnest = Some(unnest.finish(column, &node, grouping, &mut translator, &mut offer)?);
    }

    let lookups: Vec<Path> = offer.lookups.iter().map(|lookup| lookup.1).collect();
    let cost = Aggregating::new(index, &pushed, &translator, &node, &lookups);
    let at = match role {
        Role::Whole(fallback, _) => {
            if node.may_decline()
                || offer.needs_unique_key
                || offer.is_of_subquery
                || !lookups.is_empty()
            {
                (cost.fits || FORCE_PUSHDOWN.get()).then_some(())?;
                offer.fallback =
                    Some(fallback.filter(|_| Gate(grouping.output).admits_fallback())?);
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
    offer.columns.extend(&grouping.calls);
    (offer.columns.len() <= pg_sys::MaxTupleAttributeNumber as usize).then_some(())?;
    Some((offer.finish(index, &translator, NodeRecipe::Aggregate(node), at), cost))
}

/// The columns of a key that the index cannot compute. Rows that agree in them agree in the key, so
/// the node groups by them, and leaves the key to its projection and the rest to the node above.
fn columns_of(
    key: Expr,
    index: &RelIndex,
    translator: &mut Translator,
) -> Option<Vec<(OpenOperand, Expr)>> {
    let columns = Some(key.columns()).filter(|all| !all.is_empty() && index.gate().apart(key))?;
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
