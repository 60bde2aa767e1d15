//! Rankings, read in each way that the executor can, compared with the model of the table.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::RangeInclusive;

use bsi_core::bits::Bitmap;
use bsi_core::eval::{Heap, Needs, RankKey, Ranking, RecheckExpr, Sweep, Ties, Visibility};
use bsi_core::expr::{Condition, Score};
use bsi_core::slices::Order;
use bsi_core::store::format::Tid;
use bsi_core::store::run::Stretch;

use crate::queries::{overlap, random_condition, recheckable, shared, table};
use crate::table::{Frozen, MEMORY, NUMBER, Table, Tuple};
use crate::walks::overtake;

const TAGS: [u16; 12] = [0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11];

/// A heap in which only these rows are visible, and no page is all-visible.
struct Snapshot(BTreeMap<Tid, Tuple>);

impl Visibility for Snapshot {
    fn all_visible(&mut self, _: RangeInclusive<u32>) -> bool {
        false
    }

    fn remove_invisible(&mut self, stretches: &[Stretch], rows: &mut Bitmap) {
        for stretch in stretches {
            let unseen = stretch.rows().filter(|&row| !self.0.contains_key(&stretch.tid(row)));
            unseen.for_each(|row| rows.remove(row));
        }
    }
}

impl Heap for Snapshot {
    fn satisfies(&mut self, recheck: RecheckExpr, tid: Tid) -> bool {
        Frozen.satisfies(recheck, tid)
    }

    fn evaluate(&mut self, recheck: RecheckExpr, tid: Tid) -> Option<i64> {
        Frozen.evaluate(recheck, tid)
    }
}

fn random_keys(rng: &mut fastrand::Rng) -> Vec<RankKey> {
    let key = |score| RankKey {
        may_round: false,
        score: recheckable(score),
        order: rng.choice([Order::Ascending, Order::Descending]).unwrap(),
        nulls_first: rng.bool(),
    };
    let mut keys = Vec::from([Score::Column(NUMBER), overlap(&TAGS)].map(key));
    rng.shuffle(&mut keys);
    keys.truncate(rng.usize(1..=2));
    keys
}

fn value(key: &RankKey, tuple: &Tuple) -> Option<i64> {
    if matches!(key.score.expr, Score::Column(_)) {
        tuple.number
    } else {
        Some(shared(tuple, &TAGS))
    }
}

fn ranks(keys: &[RankKey], tuple: &Tuple) -> Vec<i64> {
    let rank = |key: &RankKey| match value(key, tuple) {
        None if key.nulls_first => i64::MIN,
        None => i64::MAX,
        Some(value) if key.order == Order::Ascending => value,
        Some(value) => -value,
    };
    keys.iter().map(rank).collect()
}

fn ranking(table: &Table, filter: Condition, keys: &[RankKey], whole_ties: bool) -> Ranking {
    let mut needs = Needs::of(&filter);
    keys.iter().for_each(|key| needs.add_score(&key.score.expr));
    Ranking::new(table.view(needs), filter, keys.to_vec(), 3, whole_ties, 1 << 20)
}

/// Reads a ranking to its end as the executor does.
struct Reader<'a> {
    ranking: Ranking,
    keys: &'a [RankKey],
    snapshot: Snapshot,
    takes_ties: bool,
    changes_over: bool,
    /// Called between the steps of reading the ranking.
    meanwhile: &'a mut dyn FnMut(),
}

impl Reader<'_> {
    fn read(&mut self) -> Vec<Tid> {
        let mut found = Vec::new();
        loop {
            (self.meanwhile)();
            if let Some(rest) = self.changes_over.then(|| self.ranking.rest_if_spent()).flatten() {
                found.extend(self.rest(rest));
            }
            let Some(first) = self.ranking.next(&mut self.snapshot).unwrap() else { return found };
            let rows = match self.takes_ties.then(|| self.ranking.ties()) {
                None => vec![first.tid],
                Some(Ties::Few(others)) => {
                    [first].iter().chain(&others).map(|row| row.tid).collect()
                }
                Some(Ties::Many(mut all)) => self.sweep(&mut all),
            };
            let before = found.len();
            for tid in rows {
                match self.snapshot.0.contains_key(&tid) {
                    true => found.push(tid),
                    false => self.ranking.note_invisible(),
                }
            }
            if self.takes_ties && before > 0 && found.len() > before {
                let ranks = |at: usize| ranks(self.keys, &self.snapshot.0[&found[at]]);
                assert_ne!(ranks(before - 1), ranks(before), "a tie was left out");
                assert_eq!(ranks(before), ranks(found.len() - 1));
            }
        }
    }

    /// Reads a sweep twice: first wanting only its first few rows, and then wanting all.
    fn rest(&mut self, mut sweep: Sweep) -> Vec<Tid> {
        let [first, all] = [Some(20), None].map(|wanted| {
            sweep.rewind(&self.ranking);
            sweep.want_only(wanted);
            let mut rows = self.sweep(&mut sweep);
            rows.sort_by_cached_key(|&tid| (ranks(self.keys, &self.snapshot.0[&tid]), tid));
            rows
        });
        assert!(first.iter().take(20).eq(all.iter().take(20)));
        all
    }

    fn sweep(&mut self, sweep: &mut Sweep) -> Vec<Tid> {
        let mut found = Vec::new();
        while let Some(swept) = sweep.next(&mut self.ranking, &mut self.snapshot).unwrap() {
            for (at, row) in swept.rows.iter().enumerate() {
                let Some(tuple) = self.snapshot.0.get(&row.tid) else { continue };
                let mut keys = self.keys.iter().zip(swept.keys(at));
                assert!(keys.all(|(key, found)| found == value(key, tuple)));
                if !sweep.admit(&self.ranking, &swept, at) {
                    continue;
                }
                found.push(row.tid);
            }
            (self.meanwhile)();
        }
        found
    }
}

/// Bits of `round` choose how the ranking is read, and whether many rows are invisible.
fn check_ranking(table: &mut Table, round: usize, mut meanwhile: impl FnMut(&mut Table)) {
    let (filter, model) = random_condition(&mut table.rng, 1);
    let keys = random_keys(&mut table.rng);
    let mut seen = table.tuples.clone();
    seen.retain(|_, _| round & 4 == 0 || table.rng.u8(..3) == 0);
    let expected: BTreeSet<Tid> =
        seen.iter().filter(|row| model(row.1)).map(|row| *row.0).collect();
    let mut reader = Reader {
        ranking: ranking(table, filter, &keys, round & 1 != 0),
        keys: &keys,
        snapshot: Snapshot(seen),
        takes_ties: round & 1 != 0,
        changes_over: round & 2 != 0,
        meanwhile: &mut || meanwhile(table),
    };
    let mut found = reader.read();
    assert!(found.is_sorted_by_key(|tid| ranks(&keys, &reader.snapshot.0[tid])), "{keys:?}");
    found.sort();
    assert!(found.iter().eq(&expected), "{} of {} by {keys:?}", found.len(), expected.len());
}

#[test]
fn a_ranking_yields_every_row_once_and_in_order() {
    let mut table = table();
    (0..24).for_each(|round| check_ranking(&mut table, round, |_| ()));
}

#[test]
fn an_overtaken_ranking_yields_every_row_once_and_in_order() {
    for round in 0..16 {
        let mut table = Table::build(round as u64, 8000, 6, 200_000);
        table.delete(0.15);
        table.insert(6000, 20);
        table.disk.is_standby.set(true);
        let mut steps = 0_u32;
        check_ranking(&mut table, round, |table| {
            steps += 1;
            if steps.is_power_of_two() && steps.ilog2().is_multiple_of(2) {
                overtake(table);
            }
        });
    }
}

#[test]
fn dead_leaders_cost_one_more_pass() {
    let table = Table::build(3, 60_000, 1, MEMORY);
    let keys = [RankKey {
        may_round: false,
        score: recheckable(Score::Column(NUMBER)),
        order: Order::Descending,
        nulls_first: false,
    }];
    let mut seen = table.tuples.clone();
    seen.retain(|_, tuple| tuple.number < Some(150));
    let mut snapshot = Snapshot(seen);
    let mut ranking = ranking(&table, Condition::ALL, &keys, false);
    let mut dead = 0;
    while let Some(row) = ranking.next(&mut snapshot).unwrap()
        && !snapshot.0.contains_key(&row.tid)
    {
        ranking.note_invisible();
        dead += 1;
    }
    assert!(table.tuples.len() - snapshot.0.len() > 10_000 && dead < 10, "{dead} were yielded");
    assert_eq!(ranking.last_value(0), Some(149));
}
