//! BSI Top-K: rows in the order that the query asks for.

use bsi_core::eval::MAX_RANK_KEYS;

use super::cost;
use super::filter::Pushed;
use super::index::RelIndex;
use super::offer::{Offer, placement};
use super::order::{SortKey, expected_limit};
use crate::query::Translator;
use crate::query::recipe::{NodeRecipe, Ranked, Sorted, Source, TopK};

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
    let Some(last) = ranked.last() else { return };
    let last_may_round = may_round(index, last);

    let mut sorted = Vec::new();
    for (at, (key, &source)) in keys.iter().zip(&sources).enumerate() {
        let label = if at < ranked.len() { "Order By" } else { "Ties Sorted By" };
        offer.show(label, source, key.suffix());
        if at + usize::from(last_may_round) >= ranked.len() {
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
    let node =
        TopK { filter, ranked, sorted, last_may_round, limit: expected_limit(table.planner) };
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
        let follows_rounding = ranked.last().is_some_and(|last| may_round(index, last));
        let may_rank = key.is_usual && !follows_rounding && index.gate().in_index(key.expr);
        let Some(score) = may_rank.then(|| translator.ordered(key.expr)).flatten() else { break };
        ranked.push(Ranked { score, source, order: key.order, nulls_first: key.nulls_first });
    }
    ranked
}

fn may_round(index: &RelIndex, key: &Ranked) -> bool {
    key.score.column().is_some_and(|column| index.index.column(column).may_round())
}
