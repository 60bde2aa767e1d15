//! Merging, and the reuse of pages.

use std::cell::RefCell;
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::rc::Rc;

use bsi_core::Error;
use bsi_core::store::format::{MAX_RETIRED, Meta, Row};
use bsi_core::store::{self, Builder, Lock, MAX_TAIL_PAGES, Memory, Storage};

use crate::disk::Disk;
use crate::table::{Contents, MEMORY, Table, Tuple, tid};

#[test]
fn every_row_is_there_once_through_inserts_vacuums_and_reuse_of_tids() {
    for memory in [MEMORY, 1 << 20] {
        let mut table = Table::build(5, 140_000, 3, memory);
        table.assert_indexed();
        for share in [0.02, 0.3, 0.0, 1.0] {
            table.insert(30_000, 3);
            table.assert_indexed();
            table.vacuum(share);
            table.assert_indexed();
        }
        assert!(table.meta().runs.is_empty());
    }
}

#[test]
fn compaction_leaves_one_run_of_full_segments() {
    let mut table = Table::build(6, 70_000, 2, MEMORY);
    table.insert(70_000, 2);
    table.vacuum(0.05);
    table.maintain(|m| m.compact());
    table.assert_indexed();
    let Meta { runs, tail, .. } = table.meta();
    assert_eq!((runs.len(), runs[0].dead, runs[0].segments, tail.pages()), (1, 0, 3, 1));
}

#[test]
fn inserts_alone_keep_the_runs_few() {
    let mut table = Table::build(7, 0, 0, MEMORY);
    table.insert(60_000, 30);
    assert!(table.meta().runs.len() < 16 && table.meta().tail.pages() <= 16);
}

#[test]
fn inserts_merge_part_of_a_tier_that_is_too_large_for_them() {
    let mut table = Table::build(14, 0, 0, MEMORY);
    for first in (0..8).map(|run| 1_000_000 + run * 1000) {
        let scratch = Memory::default();
        let mut builder = Builder::new(&scratch, MEMORY);
        for number in first..first + 1000 {
            let mut row = Row::default();
            row.start(tid(number));
            row.term(&number.to_be_bytes().repeat(160));
            builder.push(row.as_ref()).unwrap();
        }
        table.maintain(|m| m.publish(&builder.write(m)?, &[]));
    }
    assert!(table.meta().runs.iter().all(|run| (129..256).contains(&run.pages)));
    table.insert(3000, 30);
    assert!(table.meta().runs.iter().filter(|run| run.pages > 128).count() < 8);
}

#[test]
fn the_index_stops_growing_under_steady_updates() {
    let mut table = Table::build(8, 20_000, 5, MEMORY);
    let mut size_after = |rounds| {
        for _ in 0..rounds {
            table.vacuum(0.1);
            table.insert(20_000 - table.tuples.len(), 5);
        }
        table.disk.size()
    };
    let settled = size_after(10);
    assert!(size_after(30) <= settled + settled / 10);
}

#[test]
fn a_view_keeps_its_pages_while_its_scan_is_open() {
    let mut table = Table::build(9, 3000, 5, MEMORY);
    table.insert(100, 5);
    table.maintain(|m| m.seal());
    let (view, contents) = (table.meta(), table.expected());
    table.disk.oldest_scan.set(Some(table.disk.stamp()));
    let churn = |table: &mut Table| {
        for _ in 0..MAX_RETIRED {
            table.insert(20, 5);
            table.maintain(|m| m.compact());
        }
    };
    churn(&mut table);
    assert_eq!(table.meta().retired.len(), MAX_RETIRED);
    let seen = Contents::seen_by(&table.disk, &view).unwrap();
    assert!(contents.0.iter().all(|(tid, digest)| seen.0.get(tid) == Some(digest)));

    // Free the pages under the open scan, as WAL replay may on a standby.
    table.disk.oldest_scan.set(None);
    let size = table.disk.size();
    churn(&mut table);
    assert!(matches!(Contents::seen_by(&table.disk, &view), Err(Error::Overtaken(_))));
    assert_eq!(table.disk.size(), size);
}

/// Runs `work` while rows are inserted: `burst` of them at each of its checks for interrupts under
/// a claim, until there are no more.
pub fn beside_inserts(
    table: &mut Table,
    tuples: Vec<Tuple>,
    burst: usize,
    work: impl FnOnce(&Table),
) {
    let first = table.tuples.keys().last().map_or(0, |last| (last.block as usize + 1) * 50);
    let rows: Vec<_> = (first..).map(tid).zip(tuples).collect();
    let waiting = Rc::new(RefCell::new(rows.clone().into_iter()));
    let left = waiting.clone();
    let insert = move |disk: &Disk| {
        if Meta::read(disk).unwrap().retired.iter().any(|retired| retired.is_claim()) {
            for (tid, tuple) in waiting.borrow_mut().by_ref().take(burst) {
                store::insert(disk, tuple.row(tid).as_ref(), MEMORY).unwrap();
                assert!(Meta::read(disk).unwrap().tail.pages() <= MAX_TAIL_PAGES);
            }
        }
    };
    table.disk.meanwhile.replace(Some(Rc::new(insert)));
    work(table);
    table.disk.meanwhile.take();
    assert_eq!(left.borrow().len(), 0, "the work ended before the inserts");
    table.tuples.extend(rows);
}

/// A row that takes half a page of the tail, and little of a run.
pub fn bulky(number: i64) -> Tuple {
    Tuple { tags: vec![number as u16; 1300], number: Some(number) }
}

#[test]
fn inserts_seal_and_merge_beside_vacuum_and_compaction() {
    let mut table = Table::build(10, 70_000, 5, MEMORY);
    let mut dead = table.tuples.clone();
    dead.retain(|tid, _| tid.offset % 3 == 1);
    table.tuples.retain(|tid, _| !dead.contains_key(tid));
    let mut beside = |burst, work: &dyn Fn(&Table)| {
        let before = table.meta().next_run;
        beside_inserts(&mut table, (0..800).map(bulky).collect(), burst, work);
        let Meta { runs, next_run, .. } = table.meta();
        assert!(next_run > before.plus(24) && runs.len() < 16);
        table.assert_indexed();
    };
    beside(400, &|table| {
        let removed = table.maintain(|m| m.delete(|tid| dead.contains_key(&tid)));
        assert_eq!(removed, dead.len() as u64);
    });
    beside(20, &|table| table.maintain(|m| m.clean_up().map(|_| ())));
    beside(20, &|table| table.maintain(|m| m.compact()));
}

#[test]
fn an_insert_waits_to_seal_a_tail_that_is_at_its_limit() {
    let mut table = Table::build(12, 0, 0, MEMORY);
    table.disk.lock(Lock::Seal);
    // Where a real insert would wait, this one panics.
    catch_unwind(AssertUnwindSafe(|| table.insert(40_000, 30))).unwrap_err();
    assert_eq!(table.meta().tail.pages(), MAX_TAIL_PAGES - 1);
    table.disk.unlock(Lock::Seal);
    table.insert(300, 30);
    assert!(table.meta().tail.pages() <= 16);
    table.assert_indexed();
}

#[test]
fn a_vacuum_reuses_the_pages_of_those_that_were_cancelled() {
    let mut table = Table::build(13, 60_000, 10, MEMORY);
    let fresh = table.disk.size();
    table.tuples.retain(|tid, _| tid.offset % 4 > 0);
    table.maintain(|m| m.delete(|tid| tid.offset % 4 == 0));
    for _ in 0..8 {
        let owner = table.meta().next_run;
        let cancel = move |disk: &Disk| {
            let written = disk.pages.borrow().iter().filter(|page| page.owner == owner).count();
            if written > fresh as usize / 2 {
                resume_unwind(Box::new("cancelled"));
            }
        };
        table.disk.meanwhile.replace(Some(Rc::new(cancel)));
        catch_unwind(AssertUnwindSafe(|| table.maintain(|m| m.clean_up()))).unwrap_err();
        table.disk.held.take();
    }
    table.maintain(|m| m.clean_up());
    assert!(table.disk.size() <= 2 * fresh);
    table.assert_indexed();
}
