//! A crash after every WAL record.

use std::rc::Rc;

use bsi_core::store::format::Meta;
use bsi_core::store::{Maintenance, Storage, count_pages};

use crate::disk::Disk;
use crate::space::{beside_inserts, bulky};
use crate::table::{Contents, MEMORY, Table};

/// Runs `work`, then recovers from each prefix of its WAL. The rows that were there both before
/// and after must be whole, any other must be whole or absent, and VACUUM must find every page.
fn crash_throughout(table: &mut Table, work: impl FnOnce(&mut Table)) -> usize {
    let (disk, before) = (Disk::clone(&table.disk), table.expected());
    table.disk.log.replace(Some(Vec::new()));
    work(table);
    let (log, after) = (table.disk.log.take().unwrap(), table.expected());
    for record in &log {
        disk.apply(record);
        let recovered = Rc::new(disk.clone());
        // The free space map is not logged. At its worst it offers every page.
        recovered.push_free(&(0..recovered.size()).collect::<Vec<_>>());
        let found = Contents::of(&recovered).unwrap();
        for (tid, digest) in &before.0 {
            assert!(
                !after.0.contains_key(tid) || found.0.get(tid) == Some(digest),
                "{tid:?} is lost"
            );
        }
        for (tid, digest) in &found.0 {
            assert_eq!(before.0.get(tid).or(after.0.get(tid)), Some(digest));
        }

        Maintenance::with(&*recovered, MEMORY, |m| m.clean_up()).unwrap();
        let counts = count_pages(&*recovered, |_| {}).unwrap();
        assert!(Contents::of(&recovered).unwrap() == found);
        let meta = Meta::read(&*recovered).unwrap();
        let used =
            2 + meta.tail.pages() as u32 + meta.runs.iter().map(|run| run.pages).sum::<u32>();
        // A tail page that was allocated and never linked is not free until sealing passes its position.
        let waiting =
            recovered.pages.borrow().iter().filter(|page| page.owner >= meta.tail.first).count();
        assert_eq!(used + counts.free + waiting as u32 - meta.tail.pages() as u32, counts.total);
    }
    assert!(Contents::of(&disk).unwrap() == after);
    log.len()
}

#[test]
fn inserts_and_a_seal_survive_a_crash_at_any_point() {
    let mut table = Table::build(1, 100, 5, MEMORY);
    table.insert(40, 900);
    let records = crash_throughout(&mut table, |table| {
        while table.meta().runs.len() == 1 {
            table.insert(1, 900);
        }
    });
    assert!(records > 50);
}

#[test]
fn a_row_of_many_pages_is_whole_or_absent() {
    let mut table = Table::build(2, 100, 5, MEMORY);
    assert!(crash_throughout(&mut table, |table| table.insert(2, 12_000)) > 10);
}

#[test]
fn a_merge_survives_a_crash_at_any_point() {
    let mut table = Table::build(3, 500, 5, MEMORY);
    for _ in 0..4 {
        table.insert(200, 5);
        table.maintain(|m| m.seal());
    }
    assert!(crash_throughout(&mut table, |table| table.maintain(|m| m.compact())) > 10);
    assert_eq!(table.meta().runs.len(), 1);
}

#[test]
fn a_merge_and_a_seal_beside_it_survive_a_crash_at_any_point() {
    let mut table = Table::build(5, 500, 5, MEMORY);
    table.insert(200, 5);
    table.maintain(|m| m.seal());
    let next_run = table.meta().next_run;
    crash_throughout(&mut table, |table| {
        beside_inserts(table, (0..36).map(bulky).collect(), 18, |table| {
            table.maintain(|m| m.compact())
        });
    });
    assert!(table.meta().next_run > next_run.plus(1));
}

#[test]
fn a_vacuum_survives_a_crash_at_any_point() {
    let mut table = Table::build(4, 2000, 5, 64 << 10);
    table.insert(300, 5);
    assert!(crash_throughout(&mut table, |table| table.vacuum(0.4)) > 10);
    assert_eq!(table.meta().runs.iter().map(|run| run.dead).sum::<u32>(), 0);
}
