//! Walks, also while the pages of their view are being reused.

use std::cell::Cell;
use std::collections::BTreeSet;
use std::rc::Rc;

use bsi_core::Error;
use bsi_core::eval::{Needs, Segment, View, Walk};
use bsi_core::expr::Condition;
use bsi_core::store::format::{Owner, Tid};
use bsi_core::store::{Builder, Memory};

use crate::table::{MEMORY, Table, Tuple};

/// A table with many small segments and a tail. Later segments reuse the TIDs of dead rows in
/// earlier segments.
fn table(seed: u64, is_standby: bool) -> Table {
    let mut table = Table::build(seed, 9000, 6, 200_000);
    table.delete(0.15);
    table.insert(11_000, 20);
    table.disk.is_standby.set(is_standby);
    table
}

/// Replaces some or all of the runs, and overwrites their pages.
pub fn overtake(table: &mut Table) {
    if table.rng.u8(..3) == 0 {
        table.maintain(|m| m.compact());
    }
    let rows = table.rng.usize(..4000);
    table.insert(rows, 40);
}

fn tids(segment: &Segment) -> bsi_core::Result<Vec<Tid>> {
    Ok(segment.matches(&Condition::ALL)?.iter().map(|row| row.tid).collect())
}

/// The rows that a walk visits, counting only rows that the table had when the walk began.
fn walk_with(
    table: &mut Table,
    new: fn(&View) -> Walk,
    mut between: impl FnMut(&mut Table),
) -> bsi_core::Result<(Vec<Tid>, bool)> {
    let seen: BTreeSet<Tid> = table.tuples.keys().copied().collect();
    let first = table.meta();
    let mut view = table.view(Needs::default());
    let mut walk = new(&view);
    let mut found = Vec::new();
    while let Some(rows) = walk.next(&mut view, tids)? {
        let before = found.len();
        found.extend(rows.into_iter().filter(|tid| seen.contains(tid)));
        if found.len() > before {
            between(table);
        }
    }
    found.sort();
    Ok((found, *view.meta() != first))
}

#[test]
fn an_overtaken_walk_meets_each_row_once() {
    let mut renewed = 0;
    for seed in 0..6 {
        let mut table = table(seed, true);
        let expected: Vec<Tid> = table.tuples.keys().copied().collect();
        let (found, was_renewed) = walk_with(&mut table, Walk::new, overtake).unwrap();
        renewed += usize::from(was_renewed);
        assert!(found == expected, "{} rows of {}", found.len(), expected.len());
    }
    assert!(renewed >= 3, "only {renewed} were overtaken");
}

#[test]
fn an_overtaken_walk_that_may_repeat_misses_no_row() {
    let mut table = table(7, true);
    let expected: Vec<Tid> = table.tuples.keys().copied().collect();
    let mut rounds = 0..5;
    let between = |table: &mut Table| rounds.next().into_iter().for_each(|_| overtake(table));
    let (mut found, was_renewed) = walk_with(&mut table, Walk::repeating, between).unwrap();
    found.dedup();
    assert!(was_renewed && found == expected);
}

#[test]
fn a_walk_short_of_memory_outlasts_inserts_but_not_a_rewrite() {
    // No two rows have adjacent TIDs, so the TIDs take more than the 16 MB that a walk is always
    // allowed.
    const SCATTERED: usize = 2_200_000;
    let mut table = Table::build(11, 0, 0, MEMORY);
    let scratch = Memory::default();
    let mut builder = Builder::new(&scratch, MEMORY);
    for row in 0..SCATTERED as u32 {
        let tid = Tid { block: 100_000 + row / 100, offset: (row % 100 * 2 + 1) as u16 };
        builder.push(Tuple { tags: Vec::new(), number: None }.row(tid).as_ref()).unwrap();
    }
    table.maintain(|m| m.publish(&builder.write(m)?, &[]));
    table.disk.is_standby.set(true);

    for rewrites in [false, true] {
        table.insert(6000, 40);
        let first = table.meta();
        let unseen: BTreeSet<Tid> = table.tuples.keys().copied().collect();
        let mut view = View::of(table.disk.clone(), first.clone(), Needs::default(), 0);
        let mut walk = Walk::new(&view);
        let mut next = || walk.next(&mut view, tids);
        let large = (0..first.runs[0].segments).map(|_| next().unwrap().unwrap().len());
        assert_eq!(large.sum::<usize>(), SCATTERED);
        if rewrites {
            table.maintain(|m| m.compact());
        }
        table.insert(20_000, 40);
        let rest: Result<Vec<_>, _> = std::iter::from_fn(|| next().transpose()).collect();
        assert_eq!(matches!(rest, Err(Error::Overtaken(_))), rewrites);
        if let Ok(rest) = rest {
            let is_old = |tid: &&Tid| unseen.contains(tid) || tid.block >= 100_000;
            let mut met: Vec<&Tid> = rest.iter().flatten().filter(is_old).collect();
            met.sort();
            assert!(met.into_iter().eq(&unseen) && *view.meta() != first);
        }
    }
}

#[test]
fn a_reused_page_is_an_error_on_a_primary() {
    let outcome = walk_with(&mut table(8, false), Walk::new, overtake);
    assert!(matches!(outcome, Err(Error::Overtaken(_))));
}

#[test]
fn a_page_with_a_wrong_owner_is_an_error_on_a_standby() {
    let mut table = table(9, true);
    let root = table.meta().runs[0].root;
    table.disk.pages.borrow_mut()[root as usize].owner = Owner(1 << 40);
    assert_eq!(walk_with(&mut table, Walk::new, |_| ()), Err(Error::Overtaken(root)));
}

#[test]
fn processes_share_a_walk_unless_it_may_be_overtaken() {
    for is_standby in [false, true] {
        let table = table(10, is_standby);
        let counter = Rc::new(Cell::new(0));
        let process = |_| {
            let view = View::of(table.disk.clone(), table.meta(), Needs::default(), MEMORY);
            let counter = counter.clone();
            let walk = Walk::shared(&view, Box::new(move || counter.replace(counter.get() + 1)));
            (view, walk, Vec::new())
        };
        let mut processes = [0, 1].map(process);
        for _ in 0..100 {
            for (view, walk, found) in &mut processes {
                found.extend(walk.next(view, tids).unwrap().into_iter().flatten());
            }
        }
        let [mut first, second] = processes.map(|(.., found)| found);
        assert_eq!(second.is_empty(), is_standby);
        first.extend(second);
        first.sort();
        assert!(first.iter().eq(table.tuples.keys()));
    }
}
