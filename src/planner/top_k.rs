//! BSI Top-K: rows in the order that the query asks for.

use bsi_core::eval::MAX_RANK_KEYS;

use super::builder::{PathBuilder, placement};
use super::clauses::SplitClauses;
use super::cost;
use super::index::RelIndex;
use super::order::{SortKey, expected_limit};
use super::refusal::Refusal;
use crate::pg::planner::{Path, Rel};
use crate::pg::types::datum::{Scalar, Type};
use crate::query::spec::{NodeSpec, Ranked, RecheckExpr, Sorted, TopKSpec};
use crate::query::{Translator, UnboundNumber, UnboundSortKey};

/// Whether the query's ORDER BY begins with a key of this table, and applies to the table's own rows.
pub fn is_asked_for(table: Rel) -> bool {
    let first = table.planner.sort_pathkeys().first().copied();
    table.planner.only_sorts() && first.is_some_and(|key| key.member(table).is_some())
}

/// The path is offered whether or not there is a limit, at its true start-up cost.
pub fn paths(index: &RelIndex, split: &SplitClauses) -> Result<Vec<Path>, Refusal> {
    let table = index.rel;
    let keys = SortKey::leading(table, table.planner.query_pathkeys())?;
    if keys.is_empty() {
        return Ok(Vec::new());
    }
    // Each batch of a ranking may test a row's residual clauses again.
    let mut residual = split.residual.iter().map(|clause| clause.expr());
    Refusal::REEVALUATION.unless(residual.all(|expr| index.safety().can_reevaluate(expr)))?;
    let mut builder = PathBuilder::default();
    let filter = split.add_to(&mut builder);
    let rechecks: Vec<_> = keys.iter().map(|key| builder.recheck(key.expr)).collect();
    let mut translator = split.translator.clone();
    let mut leading = keys.iter().zip(&rechecks).take(MAX_RANK_KEYS);
    let mut rank_next =
        || leading.next().map(|(key, &recheck)| rank(index, &mut translator, key, recheck));
    let mut ranked = Vec::from_iter(rank_next().transpose()?);
    ranked.extend(std::iter::from_fn(rank_next).map_while(Result::ok));
    let first_sorted = ranked.iter().position(|key| key.may_round).unwrap_or(ranked.len());

    let mut sorted = Vec::new();
    for (at, (key, &recheck)) in keys.iter().zip(&rechecks).enumerate() {
        let label = if at < ranked.len() { "Order By" } else { "Ties Sorted By" };
        builder.show(label, recheck, key.suffix());
        if at >= first_sorted {
            sorted.push(Sorted {
                recheck,
                operator: key.operator.into(),
                collation: key.collation.into(),
                nulls_first: key.nulls_first,
            });
        }
    }
    let cost = cost::top_k(index, split, &translator, &keys, &ranked);
    let mut at = placement(table, table.info().rows, cost);
    at.order = keys.iter().map(|key| key.pathkey).collect();
    let is_complete = ranked.len() == keys.len();
    let is_datum = matches!(
        ranked[0].score,
        UnboundSortKey::Number(UnboundNumber::Integer(_) | UnboundNumber::Similarity(_))
    );
    let knows_score = is_datum && keys[0].expr.as_var().is_none();
    let limit = expected_limit(table.planner);
    let node = TopKSpec { filter, ranked, sorted, is_complete, knows_score, limit };
    Ok(vec![builder.finish(index, &translator, NodeSpec::TopK(node), at)])
}

/// Has the index resolve a sort key.
fn rank(
    index: &RelIndex,
    translator: &mut Translator,
    key: &SortKey,
    recheck: RecheckExpr,
) -> Result<Ranked, Refusal> {
    let is_number = |scalar: Scalar| scalar.is_ordered() || scalar == Scalar::Bool;
    let has_order = Type::of(key.expr.type_id()).scalar().is_some_and(is_number);
    Refusal::UNRANKED_TYPE.unless(has_order && key.is_usual)?;
    Refusal::ROW_SECURITY.unless(index.safety().in_index(key.expr))?;
    let score = translator.sort_key(key.expr)?;
    let may_round = matches!(score, UnboundSortKey::Decimal(_))
        || score.column().is_some_and(|column| index.index.column(column).may_round());
    Ok(Ranked { score, recheck, order: key.order, nulls_first: key.nulls_first, may_round })
}
