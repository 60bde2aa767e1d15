//! BSI Top-K: rows in the order that the query asks for.

use bsi_core::eval::MAX_RANK_KEYS;

use super::cost;
use super::filter::Pushed;
use super::index::RelIndex;
use super::offer::{Offer, placement};
use super::order::{SortKey, expected_limit};
use crate::query::recipe::{NodeRecipe, Ranked, Sorted, Source, TopK};
use crate::query::{OpenNumber, OpenSortKey, Translator};

/// The path is offered whether or not there is a limit, at its true start-up cost.
pub fn offer(index: &RelIndex, pushed: &Pushed) {
    let table = index.rel;
    let keys = SortKey::leading(table, table.planner.query_pathkeys());
    if keys.is_empty() || !pushed.residual.iter().all(|clause| index.gate().again(clause.expr())) {
        return;
    }
    let mut offer = Offer::default();
    let filter = pushed.add_to(&mut offer);
    let sources: Vec<_> = keys.iter().map(|key| offer.source(key.expr)).collect();
    let mut translator = pushed.translator.clone();
    let ranked = rank(index, &mut translator, &keys, &sources);
    if ranked.is_empty() {
        return;
    }
    let first_sorted = ranked.iter().position(|key| key.may_round).unwrap_or(ranked.len());

    let mut sorted = Vec::new();
    for (at, (key, &source)) in keys.iter().zip(&sources).enumerate() {
        let label = if at < ranked.len() { "Order By" } else { "Ties Sorted By" };
        offer.show(label, source, key.suffix());
        if at >= first_sorted {
            sorted.push(Sorted {
                source,
                operator: key.operator.into(),
                collation: key.collation.into(),
                nulls_first: key.nulls_first,
            });
        }
    }
    let cost = cost::top_k(index, pushed, &translator, &keys, &ranked);
    let mut at = placement(table, table.info().rows, cost);
    at.order = keys.iter().map(|key| key.pathkey).collect();
    let is_complete = ranked.len() == keys.len();
    let is_datum = matches!(
        ranked[0].score,
        OpenSortKey::Number(OpenNumber::Integer(_) | OpenNumber::Similarity(_))
    );
    let knows_score = is_datum && keys[0].expr.as_var().is_none();
    let limit = expected_limit(table.planner);
    let node = TopK { filter, ranked, sorted, is_complete, knows_score, limit };
    table.add_path(offer.finish(index, &translator, NodeRecipe::TopK(node), at));
}

/// The first keys that the index resolves.
fn rank(
    index: &RelIndex,
    translator: &mut Translator,
    keys: &[SortKey],
    sources: &[Source],
) -> Vec<Ranked> {
    let mut ranked: Vec<Ranked> = Vec::new();
    for (key, &source) in keys.iter().zip(sources).take(MAX_RANK_KEYS) {
        let may_rank = key.is_usual && index.gate().in_index(key.expr);
        let Some(score) = may_rank.then(|| translator.ranked(key.expr)).flatten() else { break };
        let may_round = matches!(score, OpenSortKey::Decimal(_))
            || score.column().is_some_and(|column| index.index.column(column).may_round());
        ranked.push(Ranked {
            score,
            source,
            order: key.order,
            nulls_first: key.nulls_first,
            may_round,
        });
    }
    ranked
}
