//! BSI Multiset: UNION ALL, INTERSECT ALL and EXCEPT ALL over selections of one table.
//!
//! The planner has rewritten the set operations as one score, which says how often each row occurs.

#![allow(unsafe_code)]

use bsi_core::eval::{Needs, RankKey, Ranking, Recheckable, Segment, View, Walk};
use bsi_core::expr::{Condition, Score};
use bsi_core::slices::Order;
use bsi_core::store::format::Tid;

use super::memoize::NumberReader;
use super::{Context, NodeScan};
use crate::query::spec::{MultisetSpec, RecheckExpr, Yields};
use crate::settings;

pub fn start(spec: &MultisetSpec, context: &mut Context) -> Box<dyn NodeScan> {
    let (ref score, recheck) = spec.multiplicity;
    let multiplicity = Recheckable { expr: context.bind(|binder| binder.score(score)), recheck };
    context.heap.read_with(recheck, Some(NumberReader::Integer));
    let (column, recheck) = spec.key;
    let key = column.map(|column| Recheckable { expr: Score::Column(column), recheck });
    let mut needs = Needs::default();
    [&multiplicity].into_iter().chain(&key).for_each(|score| needs.add_score(&score.expr));
    let view = context.view(needs);

    if let Yields::Ranking { then, limit } = spec.yields {
        let keys = [Some((multiplicity, Order::Descending)), key.zip(then)].into_iter().flatten();
        let keys = keys
            .map(|(score, order)| RankKey { score, order, nulls_first: false, may_round: false })
            .collect();
        let ranking =
            Ranking::new(view, Condition::ALL, keys, limit, false, settings::query_memory());
        return Box::new(RankedMembers { ranking: Some(ranking), key: spec.key.1 });
    }
    let walk = Some(Walk::new(&view));
    let spec = spec.clone();
    Box::new(UnrankedMembers { spec, view, multiplicity, key, walk, members: Vec::new() })
}

/// Yields the keys that occur most often, each with its count. The core's `Ranking` does the work,
/// as for BSI Top-K. Ties need no sort here, and the ranking ends at the first count of zero.
struct RankedMembers {
    /// `None` once the ranking has reached the rows that do not occur.
    ranking: Option<Ranking>,
    key: RecheckExpr,
}

impl NodeScan for RankedMembers {
    fn next(&mut self, context: &mut Context) -> bool {
        while let Some(ranking) = &mut self.ranking {
            let row = context.index.or_raise(ranking.next(&mut context.heap));
            let Some((row, count @ 1..)) = row.zip(ranking.last_value(0)) else { break };
            if !context.heap.fetch_ranked(row, ranking) {
                continue;
            }
            context.heap.reset();
            // SAFETY: the node's columns are the key and a bigint. The key lasts until the next
            // fetch.
            unsafe {
                context.state.slot().store([context.heap.value(self.key), Some(count.into())])
            };
            if context.accepts() {
                return true;
            }
        }
        self.ranking = None;
        false
    }
}

/// Yields the members in TID order, or only the size of the multiset.
struct UnrankedMembers {
    spec: MultisetSpec,
    view: View,
    multiplicity: Recheckable<Score>,
    key: Option<Recheckable<Score>>,
    /// `None` once the size has been yielded.
    walk: Option<Walk>,
    /// The members of the current segment that are yet to be yielded, last first.
    members: Vec<Member>,
}

struct Member {
    tid: Tid,
    /// The key's number, if the index has it.
    key: Option<i64>,
    count: i64,
}

impl UnrankedMembers {
    /// The sum of the counts of all visible rows.
    fn size(&mut self, context: &mut Context) -> bsi_core::Result<i128> {
        let Some(mut walk) = self.walk.take() else { return Ok(0) };
        let mut count = |segment: &Segment| {
            let (rows, counts) = segment.visible_members(&self.multiplicity, &mut context.heap)?;
            Ok(counts.sum(&rows))
        };
        std::iter::from_fn(|| walk.next(&mut self.view, &mut count).transpose()).sum()
    }

    /// The members of the next segment, last first.
    fn more_members(&mut self, context: &mut Context) -> bsi_core::Result<Option<Vec<Member>>> {
        let Some(walk) = &mut self.walk else { return Ok(None) };
        walk.next(&mut self.view, |segment| {
            let (rows, counts) = segment.visible_members(&self.multiplicity, &mut context.heap)?;
            if rows.is_empty() {
                return Ok(Vec::new());
            }
            let keys = self.key.as_ref().map(|key| segment.score(&key.expr, &rows)).transpose()?;
            let mut keys = keys.into_iter().flat_map(|keys| keys.slices.values(&rows));
            let member = |((_, tid), count)| Member { tid, key: keys.next(), count };
            let mut members: Vec<Member> =
                segment.tids()?.select(&rows).zip(counts.values(&rows)).map(member).collect();
            members.reverse();
            Ok(members)
        })
    }

    /// Puts the next row in the node's slot, if there is one.
    fn next_member(&mut self, context: &mut Context) -> bool {
        if matches!(self.spec.yields, Yields::Size) && self.walk.is_some() {
            let size = self.size(context);
            let size = context.index.or_raise(size) as i64;
            // SAFETY: the node's only column is a bigint.
            unsafe { context.state.slot().store([Some(size.into())]) };
            return true;
        }
        let member = loop {
            if let Some(member) = self.members.last_mut() {
                break member;
            }
            let members = self.more_members(context);
            let Some(members) = context.index.or_raise(members) else { return false };
            self.members = members;
        };
        // Take the key from the index if it can be decoded, and otherwise from the heap.
        let (column, key_expr) = self.spec.key;
        let decode = |(column, number)| context.index.column(column).decode_number(number);
        let key = context.state.row.allocating(|| {
            let decoded = column.zip(member.key).and_then(decode);
            decoded.or_else(|| context.heap.value_at(key_expr, member.tid))
        });
        // SAFETY: the node's columns are the key, which is in the row's memory, and perhaps a
        // bigint.
        unsafe { context.state.slot().store([key, Some(member.count.into())]) };
        member.count -= 1;
        if member.count == 0 || matches!(self.spec.yields, Yields::Counts) {
            self.members.pop();
        }
        true
    }
}

impl NodeScan for UnrankedMembers {
    fn next(&mut self, context: &mut Context) -> bool {
        std::iter::from_fn(|| self.next_member(context).then(|| context.accepts())).any(|row| row)
    }
}
