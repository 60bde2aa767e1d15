//! Counting on pages that are not all-visible, and what a backend remembers of them.
//!
//! Any transaction on a server keeps newer pages from being settled, so each test has its own.

use bsi_cluster::Cluster;

use crate::harness::items::{self, FACETS, TOTALS};
use crate::harness::route::{AGGREGATE, HEAP};
use crate::harness::sqlstate::RETRY;
use crate::harness::{Database, Session, private_server};

/// Checks the totals twice, since the second time may come from memory.
#[track_caller]
pub fn check_totals(session: &mut Session) {
    (0..2).for_each(|_| session.agree_with_heap(AGGREGATE, TOTALS));
}

#[track_caller]
pub fn heap_fetches(session: &mut Session) -> i64 {
    session.steer(AGGREGATE, TOTALS);
    session.figure("Heap Fetches", TOTALS)
}

/// A session that remembers every page of `items`, and another.
fn reader_and_writer(server: &Cluster) -> (Session, Session) {
    let database = Database::on(server);
    let mut reader = items::load(&database, 3000);
    assert_eq!([heap_fetches(&mut reader), heap_fetches(&mut reader)], [3000, 0]);
    (reader, database.session())
}

#[test]
fn a_page_is_read_again_only_when_it_has_changed() {
    // Setting a hint bit then moves a page's LSN, once after each checkpoint.
    let server = private_server().set("wal_log_hints", "on").start().unwrap();
    let (mut reader, mut writer) = reader_and_writer(&server);
    writer.run("DELETE FROM items WHERE id = 1500");
    assert!((1..200).contains(&heap_fetches(&mut reader)));
    for change in [
        "DELETE FROM items WHERE id % 7 = 0",
        "UPDATE items SET price = price + 1 WHERE id % 5 = 0; CHECKPOINT",
        "UPDATE items SET note = 0 WHERE id % 11 = 0",
        "DELETE FROM items WHERE id % 22 = 0",
        "BEGIN; DELETE FROM items WHERE id % 2 = 0; ROLLBACK",
        "SELECT FROM items WHERE id % 3 = 0 FOR UPDATE",
        "VACUUM (INDEX_CLEANUP OFF) items",
        "VACUUM (FREEZE, INDEX_CLEANUP ON) items",
        &items::insert(3000..4000),
        "CLUSTER items USING items_pkey",
        &format!("TRUNCATE items; {}", items::insert(0..2000)),
    ] {
        writer.run(change);
        check_totals(&mut reader);
        assert_eq!(heap_fetches(&mut reader), 0, "{change}");
    }
}

#[test]
fn a_commit_is_noticed_though_it_changes_no_page() {
    let server = private_server().start().unwrap();
    let (mut reader, mut writer) = reader_and_writer(&server);
    for change in [
        "DELETE FROM items WHERE id % 50 = 0",
        &items::insert(3000..3300),
        // The lock and the deletion make a multixact.
        "SELECT FROM items WHERE id % 50 = 1 FOR SHARE; SAVEPOINT locked;
         DELETE FROM items WHERE id % 50 = 1",
    ] {
        writer.run(&format!("BEGIN; {change}"));
        check_totals(&mut reader);
        writer.run("COMMIT");
        check_totals(&mut reader);
    }
}

#[test]
fn a_cursor_is_not_told_what_a_later_snapshot_saw() {
    let server = private_server().start().unwrap();
    let (mut reader, mut writer) = reader_and_writer(&server);
    for change in ["DELETE FROM items WHERE id % 9 = 0", &items::insert(3000..3300)] {
        reader.run(&HEAP.settings());
        let expected = reader.rows(TOTALS);
        reader.steer(AGGREGATE, TOTALS);
        reader.run(&format!("BEGIN; DECLARE old CURSOR FOR {TOTALS}"));
        writer.run(change);
        check_totals(&mut reader);
        assert_eq!(heap_fetches(&mut reader), 0);
        assert_eq!(reader.rows("FETCH ALL old; COMMIT"), expected);
    }
}

#[test]
fn a_transaction_sees_its_own_writes_come_and_go() {
    let server = private_server().start().unwrap();
    let (mut reader, _) = reader_and_writer(&server);
    for step in [
        "BEGIN; DELETE FROM items WHERE id % 400 = 0; SAVEPOINT one",
        "DELETE FROM items WHERE id % 3 = 0",
        "ROLLBACK TO one",
        &items::insert(3000..3300),
        "ROLLBACK TO one",
        "ROLLBACK",
    ] {
        reader.run(step);
        check_totals(&mut reader);
    }
}

#[test]
fn changes_that_write_no_wal_are_noticed() {
    let server = private_server()
        .set("wal_level", "minimal")
        .set("max_wal_senders", 0)
        .set("wal_skip_threshold", 0)
        .set("allow_in_place_tablespaces", "on")
        .start()
        .unwrap();
    let mut session = items::load(&Database::on(&server), 3000);
    // The load wrote no WAL. This gives every page an LSN.
    session.run("SELECT FROM items FOR UPDATE");
    assert_eq!([heap_fetches(&mut session), heap_fetches(&mut session)], [3000, 0]);
    session.run("CREATE TABLESPACE elsewhere LOCATION ''");
    let create = |kind| {
        let rows = items::insert(0..1000);
        format!("CREATE {kind} TABLE items ({}); {rows}; {}", items::COLUMNS, items::INDEX)
    };
    // A move copies the pages with their LSNs, which then stand still until the transaction ends.
    for (start, end) in [
        ("BEGIN; ALTER TABLE items SET TABLESPACE elsewhere", "COMMIT"),
        (&format!("BEGIN; DROP TABLE items; {}", create("")), "COMMIT"),
        (&format!("DROP TABLE items; {}", create("UNLOGGED")), ""),
        (&format!("DROP TABLE items; {}", create("TEMPORARY")), ""),
    ] {
        for step in
            [start, "DELETE FROM items WHERE id % 3 = 0", end, "DELETE FROM items WHERE id < 9"]
        {
            session.run(step);
            check_totals(&mut session);
        }
    }
}

#[test]
fn a_serializable_count_notices_writes_that_it_does_not_see() {
    let server = private_server().start().unwrap();
    let (first, mut second) = reader_and_writer(&server);
    check_totals(&mut second);
    let mut pair = [first, second];
    // The second reads after the first has written, so only the heap can show it that conflict.
    for (session, id) in pair.iter_mut().zip([1, 2000]) {
        session.steer(AGGREGATE, TOTALS);
        session.run(&format!(
            "BEGIN ISOLATION LEVEL SERIALIZABLE; {TOTALS};
             SET enable_indexscan = on; SET bsi.enable_pushdown = off;
             DELETE FROM items WHERE id = {id}"
        ));
    }
    pair[0].run("COMMIT");
    pair[1].fails(RETRY, "COMMIT");
}

#[test]
fn counts_are_right_however_transactions_interleave() {
    const SESSIONS: usize = 3;
    let server = private_server().start().unwrap();
    let database = Database::on(&server);
    let mut vacuumer = items::load(&database, 2000);
    let mut sessions = [(); SESSIONS].map(|()| (database.session(), false));
    let mut rng = fastrand::Rng::with_seed(5);
    for step in 0..300 {
        let own = rng.usize(..SESSIONS);
        let (session, is_open) = &mut sessions[own];
        // Each has rows of its own, so that none waits for another.
        let rows = format!("id % {SESSIONS} = {own} AND id / 20 % 50 = {}", rng.u8(..50));
        let id = 2001 + SESSIONS as i32 * step + own as i32;
        let sql = match (rng.u8(..12), *is_open) {
            (0, false) => "BEGIN; SAVEPOINT s".into(),
            (1, false) => "BEGIN ISOLATION LEVEL REPEATABLE READ; SAVEPOINT s".into(),
            (0..3, true) => "COMMIT".into(),
            (3, true) => "ROLLBACK".into(),
            (4, true) => "ROLLBACK TO s".into(),
            (5, _) => format!("DELETE FROM items WHERE {rows}"),
            (6, _) => format!("UPDATE items SET price = {step} WHERE {rows}"),
            (7, _) => format!("UPDATE items SET note = {step} WHERE {rows}"),
            (8, _) => format!("SELECT FROM items WHERE {rows} FOR KEY SHARE"),
            (9, _) => items::insert(id..id + 1),
            _ => String::new(),
        };
        session.run(&sql);
        *is_open =
            (*is_open || sql.starts_with("BEGIN")) && !["COMMIT", "ROLLBACK"].contains(&&*sql);
        if step % 70 == 69 {
            vacuumer.run("VACUUM (TRUNCATE OFF, SKIP_LOCKED) items");
        }
        let (reader, _) = &mut sessions[rng.usize(..SESSIONS)];
        reader.agree_with_heap(AGGREGATE, if rng.bool() { TOTALS } else { FACETS });
    }
}
