//! BSI Top-K: the rows of a table in the order of some scores, best first.
//!
//! The core ranks the rows on their slices, and this file fetches them one by one.
//!
//! - `sorter`: sorts rows that the index cannot tell apart.
//! - `bulk`: takes over when very many rows tie, or when the query goes far past its limit.

mod bulk;
mod sorter;

use std::iter;

use bsi_core::eval::{Match, Needs, RankKey, Ranking, Recheckable, Sweep, Ties};
use pgrx::pg_sys::Datum;

use super::memoize::NumberReader;
use super::{Context, NodeScan};
use crate::column::Column;
use crate::query::UnboundSortKey;
use crate::query::spec::{self, Ranked};
use crate::settings;
use bulk::Bulk;
use sorter::Sorter;

pub struct TopK {
    spec: spec::TopKSpec,
    ranking: Ranking,
    /// Sorts small groups of rows that tie in the index. It is made when the first such group is
    /// met.
    ties: Option<Sorter>,
    /// A large group of ties, or all the rows that are left.
    bulk: Option<Bulk>,
    yielded: usize,
}

impl TopK {
    pub fn start(spec: &spec::TopKSpec, context: &mut Context) -> Self {
        // Bind the filter and the keys, and note how the heap is to read each key in a recheck.
        let mut readers = Vec::new();
        let (filter, keys) = context.bind(|binder| {
            let key = |&Ranked { ref score, recheck, order, nulls_first, may_round }| {
                let expr = match score {
                    UnboundSortKey::Decimal(decimal) => {
                        let decimal = binder.decimal(decimal);
                        readers.push((recheck, Some(NumberReader::Doubled(decimal.scale))));
                        decimal.doubled()
                    }
                    UnboundSortKey::Number(number) => {
                        readers.push((recheck, NumberReader::of(number)));
                        binder.number(number)
                    }
                };
                RankKey { score: Recheckable { expr, recheck }, order, nulls_first, may_round }
            };
            (binder.select(&spec.filter).expr, spec.ranked.iter().map(key).collect::<Vec<_>>())
        });
        for (recheck, reader) in readers {
            context.heap.read_with(recheck, reader);
        }
        let mut needs = Needs::of(&filter);
        keys.iter().for_each(|key| needs.add_score(&key.score.expr));
        // A score that needs a recheck may raise an error, so it is computed only for rows that
        // pass.
        context.heap.guard = Some((spec.filter.recheck, context.state.filter()));

        let view = context.view(needs);
        let memory = settings::query_memory();
        let ranking = Ranking::new(view, filter, keys, spec.limit, !spec.is_complete, memory);
        Self { spec: spec.clone(), ranking, ties: None, bulk: None, yielded: 0 }
    }

    /// Puts the next row in the node's slot, if there is one.
    fn find(&mut self, context: &mut Context) -> bool {
        loop {
            // Finish the rows that have been sorted already.
            if let Some(bulk) = &mut self.bulk {
                if bulk.next(&mut self.ranking, &self.spec, context) {
                    return true;
                }
                self.bulk.take().into_iter().for_each(Bulk::end);
            }
            if self.ties.as_mut().is_some_and(|ties| ties.next(&mut context.heap).is_some()) {
                return true;
            }
            // If ranking has cost more than a sort would, sort all the rows that are left.
            if let Some(rest) = self.ranking.rest_if_spent() {
                self.begin_bulk(rest, context);
                continue;
            }
            // Take the next row of the ranking, with its ties if their order is still open.
            let Some(first) = context.index.or_raise(self.ranking.next(&mut context.heap)) else {
                return false;
            };
            match self.needs_ties().then(|| self.ranking.ties()) {
                Some(Ties::Many(all)) => self.begin_bulk(*all, context),
                Some(Ties::Few(others)) if !others.is_empty() => {
                    self.sort_ties(iter::once(first).chain(others), context);
                }
                _ if admits(first, &mut self.ranking, &self.spec, context) => return true,
                _ => {}
            }
        }
    }

    /// Whether the row that was ranked last must be sorted among those that tie with it: there are
    /// further keys, or its number stands for several values.
    fn needs_ties(&self) -> bool {
        let is_exact = |(at, key): (usize, &Ranked)| {
            !key.may_round || self.ranking.last_value(at).is_none_or(Column::is_unrounded)
        };
        !(self.spec.is_complete && self.spec.ranked.iter().enumerate().all(is_exact))
    }

    fn sort_ties(&mut self, rows: impl Iterator<Item = Match>, context: &mut Context) {
        let ties =
            self.ties.get_or_insert_with(|| Sorter::new(&[], &self.spec.sorted, None, context));
        for row in rows {
            context.reset_row();
            // The keys are computed only for rows that pass the filter, since they may raise an
            // error for others.
            if admits(row, &mut self.ranking, &self.spec, context) {
                ties.add(ties.name(row.tid, &context.heap), iter::empty(), &mut context.heap);
            }
        }
        ties.sort();
    }

    fn begin_bulk(&mut self, sweep: Sweep, context: &mut Context) {
        // Bound the sort by what is left of the limit, with some rows to spare, as for WITH TIES. A
        // query that has already passed its limit may take any number of rows.
        let left = self.spec.limit.checked_sub(self.yielded).filter(|&left| left > 0);
        let bound = left.map(|left| left.saturating_mul(2).saturating_add(10));
        let bound = bound.filter(|&bound| bound <= Ranking::capacity(settings::query_memory()));
        self.bulk = Some(Bulk::start(sweep, bound, &mut self.ranking, &self.spec, context));
    }
}

/// Fetches a row, and tells whether the node is to yield it.
fn admits(row: Match, ranking: &mut Ranking, spec: &spec::TopKSpec, context: &mut Context) -> bool {
    context.heap.fetch_ranked(row, ranking)
        && context.heap.passes_recheck(row, spec.filter.recheck)
        && context.accepts()
}

impl NodeScan for TopK {
    #[allow(unsafe_code)]
    fn next(&mut self, context: &mut Context) -> bool {
        let found = self.find(context);
        self.yielded += usize::from(found);
        if found && let Some(slot) = context.score {
            context.heap.reset();
            let score = match self.bulk {
                None => self.ranking.last_value(0).map(Datum::from),
                Some(_) => context.heap.value(self.spec.ranked[0].recheck),
            };
            // SAFETY: the slot's column is the first key, whose number is its datum: see
            // `knows_score`.
            unsafe { slot.store([score]) };
        }
        found
    }

    fn end(&mut self) {
        self.ties.take().into_iter().for_each(Sorter::end);
        self.bulk.take().into_iter().for_each(Bulk::end);
    }
}
