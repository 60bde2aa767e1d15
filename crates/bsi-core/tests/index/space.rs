//! Merging, and the reuse of pages.

use bsi_core::Error;
use bsi_core::store::format::{MAX_RETIRED, Meta};
use bsi_core::store::{Lock, Storage};

use crate::table::{Contents, MEMORY, Table};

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

    // A standby's scan can be overtaken like this.
    table.disk.oldest_scan.set(None);
    let size = table.disk.size();
    churn(&mut table);
    assert!(matches!(Contents::seen_by(&table.disk, &view), Err(Error::Overtaken(_))));
    assert_eq!(table.disk.size(), size);
}

#[test]
fn inserts_go_on_while_maintenance_is_locked() {
    let mut table = Table::build(10, 0, 0, MEMORY);
    table.disk.lock(Lock::Maintenance);
    table.insert(40_000, 30);
    assert!(table.meta().runs.is_empty());
    table.disk.unlock(Lock::Maintenance);
    table.insert(300, 30);
    assert!(table.meta().tail.pages() <= 16);
    table.assert_indexed();
}
