//! BSI Top-K: rows in the order that the query asks for.

use bsi_core::eval::MAX_RANK_KEYS;

use super::builder::{PathBuilder, placement};
use super::cost;
use super::order::{SortKey, expected_limit};
use super::refusal::{Refusal, Result};
use crate::pg::planner::{Path, Rel};
use crate::pg::types::datum::{Scalar, Type};
use crate::query::spec::{NodeSpec, Ranked, RecheckExpr, Sorted, TopKSpec};
use crate::query::{UnboundNumber, UnboundSortKey};

/// Whether the query's ORDER BY begins with a key of this table, and applies to the table's own rows.
pub fn is_asked_for(table: Rel) -> bool {
    let first = table.planner().sort_pathkeys().first().copied();
    table.planner().only_sorts() && first.is_some_and(|key| key.member(table).is_some())
}

/// The path is offered whether or not there is a limit, at its true start-up cost.
pub fn paths(builder: &PathBuilder) -> Result<Vec<Path>> {
    let table = builder.index.rel;
    let safety = builder.index.safety();
    let keys = SortKey::leading(table, table.planner().query_pathkeys())?;
    if keys.is_empty() {
        return Ok(Vec::new());
    }
    // Each batch of a ranking may test a row's residual clauses again.
    let mut residual = builder.clauses.residual.iter().map(|clause| clause.expr());
    Refusal::REEVALUATION.unless(residual.all(|expr| safety.can_reevaluate(expr)))?;
    let mut builder = builder.clone();
    let filter = builder.filter();
    let rechecks: Vec<_> = keys.iter().map(|key| builder.recheck(key.expr)).collect();

    // The index must resolve the first key, and resolves as many of the next as it can.
    let mut ranked = vec![rank(&mut builder, &keys[0], rechecks[0])?];
    let next = keys.iter().zip(&rechecks).take(MAX_RANK_KEYS).skip(1);
    ranked.extend(next.map_while(|(key, &recheck)| rank(&mut builder, key, recheck).ok()));
    let first_sorted = ranked.iter().position(|key| key.may_round).unwrap_or(ranked.len());

    let mut sorted = Vec::new();
    for (at, (key, &recheck)) in keys.iter().zip(&rechecks).enumerate() {
        let label = if at < ranked.len() { "Order By" } else { "Ties Sorted By" };
        builder.show(label, recheck, key.suffix());
        if at >= first_sorted {
            let [operator, collation] = [key.operator, key.collation].map(u32::from);
            sorted.push(Sorted { recheck, operator, collation, nulls_first: key.nulls_first });
        }
    }
    let cost = cost::top_k(&builder, &keys, &ranked);
    let mut at = placement(table, table.target(), table.info().rows, cost);
    at.order = keys.iter().map(|key| key.pathkey).collect();
    let is_complete = ranked.len() == keys.len();
    let is_datum = matches!(
        ranked[0].score,
        UnboundSortKey::Number(UnboundNumber::Integer(_) | UnboundNumber::Similarity(_))
    );
    let knows_score = is_datum && keys[0].expr.as_var().is_none();
    let limit = expected_limit(table.planner());
    let node = TopKSpec { filter, ranked, sorted, is_complete, knows_score, limit };
    Ok(vec![builder.finish(NodeSpec::TopK(node), at)])
}

/// Has the index resolve a sort key.
fn rank(builder: &mut PathBuilder, key: &SortKey, recheck: RecheckExpr) -> Result<Ranked> {
    let PathBuilder { index, translator, .. } = builder;
    let is_number = |scalar: Scalar| scalar.is_ordered() || scalar == Scalar::Bool;
    let has_order = Type::of(key.expr.type_id()).scalar().is_some_and(is_number);
    Refusal::UNRANKED_TYPE.unless(has_order && key.is_usual)?;
    Refusal::ROW_SECURITY.unless(index.safety().in_index(key.expr))?;
    let score = translator.sort_key(key.expr)?;
    let may_round = matches!(score, UnboundSortKey::Decimal(_))
        || score.column().is_some_and(|column| index.index.column(column).may_round());
    Ok(Ranked { score, recheck, order: key.order, nulls_first: key.nulls_first, may_round })
}
