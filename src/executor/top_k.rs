//! BSI Top-K.

use bsi_core::eval::{Needs, RankKey, Ranking, Sourced};

use super::ties::TieSorter;
use super::{Context, Node};
use crate::column::Column;
use crate::query::recipe::{self, Ranked, Source};
use crate::settings;

pub struct TopK {
    ranking: Ranking,
    recheck: Source,
    /// For the keys that the index does not resolve, if there are any.
    ties: Option<TieSorter>,
    /// The position of the last key, if ties need sorting only because it may round.
    rounding_key: Option<usize>,
}

impl TopK {
    pub fn start(recipe: &recipe::TopK, context: &mut Context) -> Self {
        let (filter, keys) = context.bind(|binder| {
            let key = |&Ranked { ref score, source, order, nulls_first }| RankKey {
                score: Sourced { expr: binder.score(score), source },
                order,
                nulls_first,
            };
            (binder.select(&recipe.filter).expr, recipe.ranked.iter().map(key).collect::<Vec<_>>())
        });
        let mut needs = Needs::of(&filter);
        keys.iter().for_each(|key| needs.add_score(&key.score.expr));
        context.guard_scores(recipe.filter.source);

        let ties =
            (!recipe.sorted.is_empty()).then(|| TieSorter::new(&recipe.sorted, &context.heap));
        let rounding_key =
            (recipe.last_may_round && recipe.sorted.len() == 1).then(|| keys.len() - 1);
        let whole_ties = ties.is_some() && rounding_key.is_none();
        let ranking = Ranking::new(
            context.view(needs),
            filter,
            keys,
            recipe.limit,
            whole_ties,
            settings::query_memory(),
        );
        Self { ranking, recheck: recipe.filter.source, ties, rounding_key }
    }
}

impl Node for TopK {
    fn next(&mut self, context: &mut Context) -> bool {
        loop {
            if let Some(tid) = self.ties.as_mut().and_then(TieSorter::next) {
                assert!(
                    context.heap.visible.fetcher.fetch(tid),
                    "a row that was sorted is visible"
                );
                return true;
            }
            let Some(first) = context.index.or_raise(self.ranking.next(&mut context.heap)) else {
                return false;
            };
            let is_settled = self
                .rounding_key
                .is_some_and(|key| self.ranking.last_value(key).is_none_or(Column::is_unrounded));
            if let Some(ties) = self.ties.as_mut().filter(|_| !is_settled)
                && let Some(second) =
                    context.index.or_raise(self.ranking.next_tie(&mut context.heap))
            {
                let (mut row, mut pending) = (Some(first), Some(second));
                while let Some(tied) = row {
                    context.state.row.reset();
                    // The keys of a row that the filter rejects may not be fit to compute.
                    if context.heap.fetch(tied, self.recheck) && context.state.passes_filter() {
                        ties.add(tied.tid, &mut context.heap);
                    }
                    row = pending.take().or_else(|| {
                        context.index.or_raise(self.ranking.next_tie(&mut context.heap))
                    });
                }
                ties.sort.sort();
            } else if context.heap.fetch(first, self.recheck) && context.accepts() {
                return true;
            }
        }
    }

    fn end(&mut self) {
        self.ties.take().into_iter().for_each(|ties| ties.sort.end());
    }
}
