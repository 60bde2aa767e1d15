//! Conditions and the rows that they yield, compared with the model of the table.

use std::ops::RangeInclusive;

use bsi_core::bits::Bitmap;
use bsi_core::eval::{Heap, Needs, RecheckExpr, Recheckable, View, Visibility};
use bsi_core::expr::{Condition, Score};
use bsi_core::store::format::{Key, Tid};
use bsi_core::store::run::Stretch;

use crate::table::{Frozen, MEMORY, NUMBER, TAGS, Table, Tuple, has};

/// A table whose index has several segments, several runs, dead rows and a tail.
pub fn table() -> Table {
    let mut table = Table::build(12, 100_000, 6, MEMORY);
    table.vacuum(0.03);
    table.insert(12_000, 6);
    table
}

pub fn recheckable<T>(expr: T) -> Recheckable<T> {
    Recheckable { expr, recheck: RecheckExpr(0) }
}

pub fn overlap(tags: &[u16]) -> Score {
    Score::count(tags.iter().copied().map(has))
}

pub fn shared(tuple: &Tuple, tags: &[u16]) -> i64 {
    tags.iter().filter(|tag| tuple.tags.contains(tag)).count() as i64
}

type Model = Box<dyn Fn(&Tuple) -> bool>;

pub fn random_condition(rng: &mut fastrand::Rng, depth: u32) -> (Condition, Model) {
    let tag = rng.u16(..6);
    let low = rng.i64(-60..150);
    let high = rng.i64(0..220);
    match rng.u8(..if depth == 0 { 5 } else { 8 }) {
        0 => (has(tag), Box::new(move |t| t.tags.contains(&tag))),
        1 => {
            let inside = move |t: &Tuple| t.number.is_some_and(|n| (low..=high).contains(&n));
            (Condition::Between { column: NUMBER, low, high }, Box::new(inside))
        }
        2 => {
            let numbers: Vec<i64> = (low..high).step_by(rng.usize(1..90)).collect();
            let condition = Condition::OneOf { column: NUMBER, numbers: numbers.clone().into() };
            (condition, Box::new(move |t| t.number.is_some_and(|n| numbers.contains(&n))))
        }
        3 => {
            let prefix = Key::term(TAGS, &[tag as u8 + 1]);
            let condition = Condition::HasAny(prefix.clone(), prefix.prefix_end());
            (condition, Box::new(move |t| t.tags.iter().any(|t| t >> 8 == tag + 1)))
        }
        4 => {
            let tags: Vec<u16> = (tag..tag + 20).collect();
            let (low, high) = rng.choice([(2, 99), (-1, 0), (1, 2), (0, 99), (21, 30)]).unwrap();
            let condition = Condition::score_between(overlap(&tags).into(), low, high);
            (condition, Box::new(move |t| (low..=high).contains(&shared(t, &tags).into())))
        }
        choice => {
            let ((a, x), (b, y)) =
                (random_condition(rng, depth - 1), random_condition(rng, depth - 1));
            match choice {
                5 => (Condition::and([a, b]), Box::new(move |t| x(t) && y(t))),
                6 => (Condition::or([a, b]), Box::new(move |t| x(t) || y(t))),
                _ => (!a, Box::new(move |t| !x(t))),
            }
        }
    }
}

#[test]
fn conditions_match_the_model_with_any_memory() {
    let mut table = table();
    for round in 0..60 {
        let (condition, model) = random_condition(&mut table.rng, 3);
        let view =
            View::open(table.disk.clone(), Needs::of(&condition), (round % 3) << 14).unwrap();
        let mut found = Vec::new();
        for id in view.segments().unwrap() {
            let matches = view.segment(id).unwrap().matches(&condition).unwrap();
            found.extend(
                matches.iter().inspect(|row| assert!(!row.needs_recheck)).map(|row| row.tid),
            );
        }
        found.sort();
        assert!(
            found.iter().eq(table.tuples.iter().filter(|t| model(t.1)).map(|t| t.0)),
            "{condition:?}"
        );
    }
}

/// A heap on which VACUUM runs just as the visibility map is first read.
struct Vacuumed<'a>(&'a mut Table, bool);

impl Visibility for Vacuumed<'_> {
    fn all_visible(&mut self, _: RangeInclusive<u32>) -> bool {
        if !std::mem::replace(&mut self.1, true) {
            self.0.vacuum(0.1);
        }
        true
    }

    fn remove_invisible(&mut self, stretches: &[Stretch], rows: &mut Bitmap) {
        for stretch in stretches {
            let gone = stretch.rows().filter(|&row| !self.0.tuples.contains_key(&stretch.tid(row)));
            gone.for_each(|row| rows.remove(row));
        }
    }
}

impl Heap for Vacuumed<'_> {
    fn satisfies(&mut self, recheck: RecheckExpr, tid: Tid) -> bool {
        Frozen.satisfies(recheck, tid)
    }

    fn evaluate(&mut self, recheck: RecheckExpr, tid: Tid) -> Option<i64> {
        Frozen.evaluate(recheck, tid)
    }
}

#[test]
fn a_vacuum_between_the_index_and_the_visibility_map_is_noticed() {
    let mut table = Table::build(13, 5000, 1, MEMORY);
    table.disk.oldest_scan.set(Some(0));
    let view = table.view(Needs::default());
    let segment = view.segment(view.segments().unwrap()[0]).unwrap();
    let every_row = recheckable(Score::constant(Some(1)));
    let (rows, _) = segment.visible_members(&every_row, &mut Vacuumed(&mut table, false)).unwrap();
    assert!(table.tuples.len() < 5000);
    assert_eq!(rows.count(), table.tuples.len());
}
