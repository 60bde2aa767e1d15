//! Making the path of one BSI Aggregate node on one index.

use pgrx::pg_sys;

use super::grouping::{GroupKey, Grouping};
use super::measures::Measures;
use super::star::Star;
use crate::column::Column;
use crate::pg::catalog;
use crate::pg::nodes::expr::Expr;
use crate::pg::planner::{Path, Placement};
use crate::planner::builder::{PathBuilder, placement_for};
use crate::planner::clauses::SplitClauses;
use crate::planner::cost::Aggregating;
use crate::planner::index::RelIndex;
use crate::planner::refusal::Refusal;
use crate::query::spec::{AggregateSpec, NodeSpec, Output};
use crate::query::{Translator, UnboundOperand};
use crate::settings::FORCE_PUSHDOWN;

/// How a node takes part in an aggregation.
#[derive(Clone, Copy)]
pub enum Role<'a> {
    /// It yields the query's groups. It may need PostgreSQL's own path to fall back on, and may do a join.
    Whole { fallback: Result<Path, Refusal>, star: Option<&'a Star> },
    /// It yields transition states, and shares the segments with so many workers.
    Partial { workers: i32 },
}

/// The path, if the index serves all of the aggregation, and what is expected of it.
pub fn path(
    index: &RelIndex,
    grouping: &Grouping,
    role: Role,
) -> Result<(Path, Aggregating), Refusal> {
    index.safety().check_rebuilt_values()?;
    let partial = matches!(role, Role::Partial { .. });
    let mut builder = PathBuilder::default();

    // Translate FROM and WHERE.
    let mut split = SplitClauses::new(index, index.opt.clauses());
    if let Role::Whole { star: Some(star), .. } = role {
        star.add_to(&mut split, &mut builder, grouping.columns())?;
    }
    let unnest = match &grouping.unnest {
        Some(unnest) => Some((unnest, unnest.add_to(index, grouping, &mut split, &mut builder)?)),
        None => None,
    };
    let filter = split.add_to(&mut builder);
    let later_filters = split.take_residual(&mut builder)?;
    unnest.inspect(|(unnest, _)| builder.show_once("Unnest", unnest.call));

    // Translate the keys and the aggregates.
    let first_recheck = builder.rechecks.len();
    let mut translator = split.translator.clone();
    let (keys, measures, outputs) = translator.memoizing(true, |translator| {
        let mut keys = Vec::new();
        for key in &grouping.keys {
            for (operand, expr) in operands(index, grouping, key, partial, translator)? {
                let recheck = builder.recheck(grouping.on_table(expr)?);
                builder.show("Group Key", recheck, "");
                builder.columns.push(expr);
                let array = unnest.filter(|_| matches!(operand, UnboundOperand::Element(_)));
                let recheck = array.map_or(recheck, |array| builder.recheck(array.0.collection));
                keys.push((operand, recheck));
            }
        }
        let mut measures = Measures::new(index, translator, &mut builder);
        let output = |&call| measures.output(grouping, grouping.on_table(call)?);
        let outputs = grouping.calls.iter().map(output).collect::<Result<Vec<_>, _>>()?;
        Ok::<_, Refusal>((keys, measures.all, outputs))
    })?;
    let mut evaluated = builder.rechecks[first_recheck..].iter();
    Refusal::ROW_SECURITY.unless(evaluated.all(|&expr| index.safety().in_index(expr)))?;
    // A holistic aggregate has no transition state, and an aggregate of floats has nothing else.
    let is_unfit = |output: &Output| {
        if partial { output.is_holistic() } else { matches!(output, Output::Floats(_)) }
    };
    Refusal::NOT_COMBINABLE.unless(!outputs.iter().any(is_unfit))?;

    // Put the node together.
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
    builder.needs_unique_key |= grouping.has_dependent_keys();
    builder.having.clone_from(&grouping.having);
    if let Some((unnest, column)) = unnest {
        node.unnest =
            Some(unnest.finish(column, &node, grouping, &mut translator, &mut builder)?);
    }
    builder.columns.extend(&grouping.calls);
    Refusal::TOO_WIDE.unless(builder.columns.len() <= pg_sys::MaxTupleAttributeNumber as usize)?;

    // Price it.
    let lookups: Vec<Path> = builder.lookups.iter().map(|lookup| lookup.1).collect();
    let cost = Aggregating::new(index, &split, &translator, &node, &lookups);
    let at = match role {
        Role::Whole { fallback, .. } => {
            let has_other_tables = builder.is_of_subquery || !lookups.is_empty();
            if node.may_decline() || builder.needs_unique_key || has_other_tables {
                Refusal::MEMORY.unless(cost.fits || FORCE_PUSHDOWN.get())?;
                builder.fallback = Some(fallback?);
            }
            let rows = (cost.groups * grouping.having_selectivity()).round().max(1.0);
            let whole = cost.whole(index, &grouping.having);
            placement_for(grouping.output, grouping.result, rows, whole)
        }
        Role::Partial { workers } => {
            let at =
                placement_for(index.rel, grouping.target(), cost.states(), cost.partial(workers));
            Placement { workers, ..at }
        }
    };
    Ok((builder.finish(index, &translator, NodeSpec::Aggregate(node), at), cost))
}

/// What the node groups by for one key of the query, and the expression of each operand.
///
/// If the index cannot compute the key, a partial node groups by the key's columns: rows that agree in
/// those agree in the key. Its projection computes the key, and the node above merges the groups.
fn operands(
    index: &RelIndex,
    grouping: &Grouping,
    key: &GroupKey,
    partial: bool,
    translator: &mut Translator,
) -> Result<Vec<(UnboundOperand, Expr)>, Refusal> {
    let untranslated = match translator.operand(grouping.on_table(key.expr)?, key.equality) {
        Ok(operand) => return Ok(vec![(operand, key.expr)]),
        Err(untranslated) => Refusal::from(untranslated),
    };
    untranslated
        .unless(partial && key.expr.has_columns() && index.safety().can_duplicate(key.expr))?;
    let operand = |column: Expr| {
        let equality = catalog::usual_operators(column.type_id())[1];
        let operand = translator.operand(column, equality)?;
        // Equal values that are written differently, as 1.0 and 1.00 are, could give different keys.
        let is_written_alike = match operand {
            UnboundOperand::Element(at) => index.index.column(at).has_plain_elements(),
            _ => (operand.column().map(|at| index.index.column(at)))
                .is_some_and(|column: Column| column.decoder().is_total()),
        };
        untranslated.unless(is_written_alike).map(|()| (operand, column))
    };
    key.expr.columns().into_iter().map(operand).collect()
}
