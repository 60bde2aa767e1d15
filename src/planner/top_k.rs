//! BSI Top-K: rows in the order that the query asks for.

use bsi_core::eval::MAX_RANK_KEYS;

use super::builder::{PathBuilder, placement};
use super::clauses::SplitClauses;
use super::cost;
use super::index::RelIndex;
use super::order::{SortKey, expected_limit};
use crate::query::spec::{NodeSpec, Ranked, RecheckExpr, Sorted, TopKSpec};
use crate::query::{Translator, UnboundNumber, UnboundSortKey};

/// The path is offered whether or not there is a limit, at its true start-up cost.
pub fn add_paths(index: &RelIndex, split: &SplitClauses) {
    let table = index.rel;
    let keys = SortKey::leading(table, table.planner.query_pathkeys());
    if keys.is_empty()
        || !split.residual.iter().all(|clause| index.safety().can_reevaluate(clause.expr()))
    {
        return;
    }
    let mut builder = PathBuilder::default();
    let filter = split.add_to(&mut builder);
    let rechecks: Vec<_> = keys.iter().map(|key| builder.recheck(key.expr)).collect();
    let mut translator = split.translator.clone();
    let ranked = rank(index, &mut translator, &keys, &rechecks);
    if ranked.is_empty() {
        return;
    }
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
    table.add_path(builder.finish(index, &translator, NodeSpec::TopK(node), at));
}

/// The first keys that the index resolves.
fn rank(
    index: &RelIndex,
    translator: &mut Translator,
    keys: &[SortKey],
    rechecks: &[RecheckExpr],
) -> Vec<Ranked> {
    let mut ranked: Vec<Ranked> = Vec::new();
    for (key, &recheck) in keys.iter().zip(rechecks).take(MAX_RANK_KEYS) {
        let may_rank = key.is_usual && index.safety().in_index(key.expr);
        let Some(score) = may_rank.then(|| translator.ranked(key.expr)).flatten() else { break };
        let may_round = matches!(score, UnboundSortKey::Decimal(_))
            || score.column().is_some_and(|column| index.index.column(column).may_round());
        ranked.push(Ranked {
            score,
            recheck,
            order: key.order,
            nulls_first: key.nulls_first,
            may_round,
        });
    }
    ranked
}
