//! Making the path of one BSI Aggregate node on one index.

use pgrx::pg_sys;

use super::grouping::{GroupKey, Grouping};
use super::measures::Measures;
use super::star::Star;
use crate::pg::catalog;
use crate::pg::nodes::expr::Expr;
use crate::pg::planner::{Path, Placement};
use crate::planner::builder::{PathBuilder, placement};
use crate::planner::cost::Aggregating;
use crate::planner::index::RelIndex;
use crate::planner::refusal::{Refusal, Result};
use crate::query::UnboundOperand;
use crate::query::spec::{AggregateSpec, NodeSpec, Output, UnnestSpec};
use crate::settings::FORCE_PUSHDOWN;

/// How a node takes part in an aggregation.
#[derive(Clone, Copy)]
pub enum Role<'a> {
    /// It yields the query's groups. It may need PostgreSQL's own path to fall back on, and may do a join.
    Whole { fallback: Result<Path>, star: Option<&'a Star> },
    /// It yields transition states, and shares the segments with so many workers.
    Partial { workers: i32 },
}

/// The path, if the index serves all of the aggregation, and what is expected of it.
pub fn path(index: &RelIndex, grouping: &Grouping, role: Role) -> Result<(Path, Aggregating)> {
    index.safety().check_rebuilt_values()?;
    let partial = matches!(role, Role::Partial { .. });

    // Translate FROM and WHERE. What cannot be evaluated on slices is memoized, after the rest.
    let mut builder = PathBuilder::new(index).split(index.opt.clauses());
    if let Role::Whole { star: Some(star), .. } = role {
        star.add_to(&mut builder, grouping)?;
    }
    let unnest = grouping.unnest.as_ref();
    let unnested = unnest.map(|unnest| unnest.add_to(&mut builder, grouping)).transpose()?;
    let filter = builder.filter();
    builder.translator.may_memoize = true;
    let later_filters = builder.later_filters()?;
    unnest.inspect(|unnest| builder.show_once("Unnest", unnest.call));

    // Translate the keys and the aggregates.
    let first_recheck = builder.rechecks.len();
    let mut keys = Vec::new();
    for key in &grouping.keys {
        for (operand, expr) in operands(&mut builder, grouping, key, partial)? {
            let recheck = builder.recheck(grouping.on_table(expr)?);
            builder.show("Group Key", recheck, "");
            builder.columns.push(expr);
            let array = unnest.filter(|_| matches!(operand, UnboundOperand::Element(_)));
            keys.push((operand, array.map_or(recheck, |array| builder.recheck(array.collection))));
        }
    }
    let mut measures = Measures::new(&mut builder);
    let output = |&call| measures.output(grouping, grouping.on_table(call)?);
    let outputs = grouping.calls.iter().map(output).collect::<Result<Vec<_>>>()?;
    let measures = measures.all;
    let mut evaluated = builder.rechecks[first_recheck..].iter();
    Refusal::ROW_SECURITY.unless(evaluated.all(|&expr| index.safety().in_index(expr)))?;
    // A holistic output cannot be partial, and an output of floats can only be partial.
    let is_unfit = |output: &Output| {
        if partial { output.is_holistic() } else { matches!(output, Output::Floats(_)) }
    };
    Refusal::NOT_COMBINABLE.unless(!outputs.iter().any(is_unfit))?;

    // Put the node together.
    let sets = if partial { vec![(0..keys.len()).collect()] } else { grouping.sets.clone() };
    builder.needs_unique_key |= grouping.has_dependent_keys();
    builder.having.clone_from(&grouping.having);
    let unnest = unnest.zip(unnested).map(|(unnest, column)| {
        let top_terms =
            unnest.finish(&mut builder, grouping, &sets, &outputs)?.filter(|_| !partial);
        Result::Ok(UnnestSpec { column, top_terms })
    });
    let unnest = unnest.transpose()?;
    let node =
        AggregateSpec { filter, later_filters, unnest, keys, sets, measures, outputs, partial };
    builder.columns.extend(&grouping.calls);
    Refusal::TOO_WIDE.unless(builder.columns.len() <= pg_sys::MaxTupleAttributeNumber as usize)?;

    // Price it.
    let cost = Aggregating::new(&builder, &node);
    let at = match role {
        Role::Whole { fallback, .. } => {
            let has_other_tables = builder.is_of_subquery || !builder.lookups.is_empty();
            if node.may_fall_back() || builder.needs_unique_key || has_other_tables {
                Refusal::MEMORY.unless(cost.fits || FORCE_PUSHDOWN.get())?;
                builder.fallback = Some(fallback?);
            }
            let rows = (cost.groups * grouping.having_selectivity()).round().max(1.0);
            let whole = cost.whole(index, &grouping.having);
            placement(grouping.output, grouping.result, rows, whole)
        }
        Role::Partial { workers } => {
            let at = placement(index.rel, grouping.target(), cost.states(), cost.partial(workers));
            Placement { workers, ..at }
        }
    };
    Ok((builder.finish(NodeSpec::Aggregate(node), at), cost))
}

/// What the node groups by for one key of the query, and the expression of each operand.
///
/// If the index cannot compute the key, a partial node groups by the key's columns: rows that agree in
/// those agree in the key. Its projection computes the key, and the node above merges the groups.
fn operands(
    builder: &mut PathBuilder,
    grouping: &Grouping,
    key: &GroupKey,
    partial: bool,
) -> Result<Vec<(UnboundOperand, Expr)>> {
    let PathBuilder { index, translator, .. } = builder;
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
            UnboundOperand::Element(at) => index.index.column(at).decodes_all_elements(),
            _ => operand.column().is_some_and(|at| index.index.column(at).decoder().decodes_all()),
        };
        untranslated.unless(is_written_alike).map(|()| (operand, column))
    };
    key.expr.columns().into_iter().map(operand).collect()
}
