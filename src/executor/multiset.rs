//! BSI Multiset.

use bsi_core::eval::{Needs, RankKey, Ranking, SegmentId, Sourced, View};
use bsi_core::expr::{Condition, Score};
use bsi_core::slices::Order;
use bsi_core::store::format::Tid;

use super::{Context, Node};
use crate::query::recipe::{Multiset, Source, Yields};
use crate::settings;

pub fn start(recipe: &Multiset, context: &mut Context) -> Box<dyn Node> {
    let (number, source) = &recipe.multiplicity;
    let multiplicity =
        Sourced { expr: context.bind(|binder| binder.score(number)), source: *source };
    let key =
        recipe.key.0.map(|column| Sourced { expr: Score::Column(column), source: recipe.key.1 });
    let mut needs = Needs::default();
    [Some(&multiplicity), key.as_ref()]
        .into_iter()
        .flatten()
        .for_each(|score| needs.add_score(&score.expr));
    let view = context.view(needs);

    if let Yields::Ranking { then, limit } = recipe.yields {
        let keys = [Some((multiplicity, Order::Descending)), key.zip(then)].into_iter().flatten();
        let keys =
            keys.map(|(score, order)| RankKey { score, order, nulls_first: false }).collect();
        let ranking =
            Ranking::new(view, Condition::ALL, keys, limit, false, settings::query_memory());
        return Box::new(Ranked { ranking: Some(ranking), key: recipe.key.1 });
    }
    let segments = Some(context.index.or_raise(view.segments()).into_iter());
    Box::new(Unranked {
        recipe: recipe.clone(),
        view,
        multiplicity,
        key,
        segments,
        members: Vec::new(),
    })
}

/// Query 1.2: the keys that occur most often.
struct Ranked {
    /// `None` once the rows that do not occur have been reached.
    ranking: Option<Ranking>,
    key: Source,
}

impl Node for Ranked {
    fn next(&mut self, context: &mut Context) -> bool {
        while let Some(ranking) = &mut self.ranking {
            match (context.index.or_raise(ranking.next(&mut context.heap)), ranking.last_value(0)) {
                (Some(row), Some(count @ 1..)) => {
                    if context.heap.visible.fetcher.fetch(row.tid) {
                        context.heap.reset();
                        context.store(|_, heap| [heap.value(self.key), Some(count.into())]);
                        if context.accepts() {
                            return true;
                        }
                    }
                }
                _ => self.ranking = None,
            }
        }
        false
    }
}

struct Unranked {
    recipe: Multiset,
    view: View,
    multiplicity: Sourced<Score>,
    key: Option<Sourced<Score>>,
    /// `None` once the size has been yielded.
    segments: Option<std::vec::IntoIter<SegmentId>>,
    /// Those of the current segment that are yet to be yielded, last first.
    members: Vec<Member>,
}

struct Member {
    tid: Tid,
    /// The key's number, if the index has it.
    key: Option<i64>,
    count: i64,
}

impl Unranked {
    fn size(&mut self, context: &mut Context) -> bsi_core::Result<i128> {
        let mut size = 0;
        for id in self.segments.take().into_iter().flatten() {
            let (rows, counts) =
                self.view.segment(id)?.visible_members(&self.multiplicity, &mut context.heap)?;
            size += counts.sum(&rows);
        }
        Ok(size)
    }

    fn read_members(&mut self, id: SegmentId, context: &mut Context) -> bsi_core::Result<()> {
        let segment = self.view.segment(id)?;
        let (rows, counts) = segment.visible_members(&self.multiplicity, &mut context.heap)?;
        if rows.is_empty() {
            return Ok(());
        }
        let keys = self.key.as_ref().map(|key| segment.score(&key.expr, &rows)).transpose()?;
        let mut keys = keys.into_iter().flat_map(|keys| keys.slices.values(&rows));
        let member = |((_, tid), count)| Member { tid, key: keys.next(), count };
        self.members =
            segment.tids()?.select(&rows).zip(counts.values(&rows)).map(member).collect();
        self.members.reverse();
        Ok(())
    }
}

impl Node for Unranked {
    fn next(&mut self, context: &mut Context) -> bool {
        std::iter::from_fn(|| self.next_member(context).then(|| context.accepts())).any(|row| row)
    }
}

impl Unranked {
    fn next_member(&mut self, context: &mut Context) -> bool {
        if matches!(self.recipe.yields, Yields::Size) && self.segments.is_some() {
            let size = self.size(context);
            let size = context.index.or_raise(size) as i64;
            context.store(|_, _| [Some(size.into())]);
            return true;
        }
        let member = loop {
            if let Some(member) = self.members.last_mut() {
                break member;
            }
            let Some(id) = self.segments.as_mut().and_then(Iterator::next) else { return false };
            let read = self.read_members(id, context);
            context.index.or_raise(read);
        };
        let (column, source) = self.recipe.key;
        context.store(|index, heap| {
            let key = column
                .zip(member.key)
                .and_then(|(column, key)| index.column(column).decode_number(key));
            [key.or_else(|| heap.value_at(source, member.tid)), Some(member.count.into())]
        });
        member.count -= 1;
        if member.count == 0 || matches!(self.recipe.yields, Yields::Counts) {
            self.members.pop();
        }
        true
    }
}
