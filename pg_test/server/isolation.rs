//! Particular interleavings of two or three sessions, each forced by a lock or a cursor.

use std::thread;

use crate::harness::churn::{COMPACT, VACUUM};
use crate::harness::items::{self, FILTER, PROBES};
use crate::harness::route::{AGGREGATE, ANY, BITMAP, HEAP, MULTISET, SCAN, TOP_K};
use crate::harness::sqlstate::RETRY;
use crate::harness::{Database, Order, Session, first_difference, private_server};
use postgres::Error;

/// Counts the rows of `items`, and calls `in_the_gap` after the node has read the index and
/// before it reads the visibility map.
pub fn count_with_a_gap(
    database: &Database,
    in_the_gap: impl FnOnce(),
) -> Result<Vec<String>, Error> {
    let mut reader = database.session();
    reader.steer(AGGREGATE, items::TOTALS);
    reader.run("SET bsi.debug_pause_lock = 5");
    thread::scope(|scope| {
        let mut holder = database.session();
        holder.run("SELECT pg_advisory_lock(5)");
        let count = scope.spawn(|| reader.try_rows(items::TOTALS));
        holder.wait_for_a_blocked_session();
        in_the_gap();
        drop(holder);
        count.join().unwrap()
    })
}

#[test]
fn a_count_ignores_rows_that_vacuum_removes_after_the_index_was_read() {
    // Any older transaction on the server would keep VACUUM from removing the rows.
    let server = private_server().start().unwrap();
    let database = Database::on(&server);
    let mut session = items::load(&database, 5000);
    // The rows to delete come from a run, and then from the tail.
    for ids in [0..0, 5000..5200] {
        session.run(&items::insert(ids.clone()));
        session.run(&format!("DELETE FROM items WHERE id % 3 = 0 AND id >= {}", ids.start));
        session.run(&HEAP.settings());
        let expected = session.rows(items::TOTALS);
        let found = count_with_a_gap(&database, || {
            session.run(VACUUM);
            assert!(
                session
                    .holds("SELECT relallvisible = relpages FROM pg_class WHERE relname = 'items'")
            );
        });
        assert_eq!(found.unwrap(), expected);
    }
}

#[test]
fn open_cursors_neither_stall_nor_suffer_from_merges_and_vacuum() {
    let server = private_server().start().unwrap();
    let database = Database::on(&server);
    let mut writer = items::load(&database, 70_000);
    writer.run(&format!("{}; DELETE FROM items WHERE id % 5 = 0", items::insert(70_000..73_000)));

    let mut reader = database.session();
    let queries = [
        (SCAN, FILTER),
        (BITMAP, FILTER),
        (
            TOP_K,
            "SELECT id FROM items WHERE price < 99 ORDER BY bsi_overlap(tags, '{1,2}') DESC, id",
        ),
        (AGGREGATE, "SELECT price, count(*) FROM items GROUP BY price"),
        (MULTISET, items::DIFFERENCE),
    ];
    reader.run("BEGIN");
    let mut cursors = Vec::new();
    for (n, (route, sql)) in queries.into_iter().enumerate() {
        reader.run(&HEAP.settings());
        let expected = reader.rows(sql);
        let declare = format!("DECLARE c{n} NO SCROLL CURSOR FOR {sql}");
        reader.steer(route, &declare);
        cursors.push((sql, expected, reader.rows(&format!("{declare}; FETCH 3 c{n}"))));
    }

    for round in 1..3 {
        writer.run(&format!("DELETE FROM items WHERE id % 50 = {round}"));
        writer.run(VACUUM);
        writer.run(COMPACT);
        writer.run(&items::insert(round * 100_000..round * 100_000 + 5000));
    }

    for (n, (sql, expected, mut found)) in cursors.into_iter().enumerate() {
        found.extend(reader.rows(&format!("FETCH ALL c{n}")));
        assert_eq!(first_difference(&found, &expected, Order::of(sql)), None, "{sql}");
    }
}

#[test]
fn an_old_snapshot_sees_the_old_rows() {
    let database = Database::new();
    let mut writer = items::load(&database, 3000);
    writer.run(VACUUM);
    let mut reader = database.session();
    reader.run("BEGIN ISOLATION LEVEL REPEATABLE READ; SELECT 1");
    writer.run(
        "UPDATE items SET price = price / 2 WHERE id % 2 = 0; DELETE FROM items WHERE id % 3 = 0",
    );
    writer.run(&items::insert(3000..6000));
    writer.run(VACUUM);
    writer.run(COMPACT);
    items::verify(&mut reader);
    assert_eq!(reader.number("SELECT count(*) FROM items"), 3000);
}

#[test]
fn an_index_is_not_used_by_a_snapshot_older_than_its_rows() {
    let database = Database::new();
    let mut writer = database.session();
    writer.run(&format!("CREATE TABLE items ({}) WITH (fillfactor = 30)", items::COLUMNS));
    writer.run(&items::insert(0..1000));
    let mut reader = database.session();
    reader.run("BEGIN ISOLATION LEVEL REPEATABLE READ; SELECT 1");
    // The updates are HOT, so the build indexes only the new prices.
    writer.run("UPDATE items SET price = price / 2");
    writer.run(items::INDEX);
    for (_, sql) in PROBES {
        reader.agree_with_heap(ANY.without(&["BSI"]), sql);
    }
}

#[test]
fn an_index_left_invalid_is_not_used() {
    let database = Database::new();
    let mut session = database.session();
    session.run(&items::table(1000));
    session.error(
        "CREATE INDEX CONCURRENTLY items_bsi ON items
         USING bsi (id, price, tags, (1 / (id - 900)))",
    );
    for (_, sql) in PROBES {
        session.agree_with_heap(ANY.without(&["BSI"]), sql);
    }
}

#[test]
fn write_skew_is_caught_on_every_node() {
    // Through the bsi index, the write could take the lock that the read forgot.
    const BY_PRIMARY_KEY: &str =
        "SET enable_indexscan = on; SET enable_bitmapscan = off; SET bsi.enable_pushdown = off";
    let database = Database::new();
    let mut session = items::load(&database, 2000);
    let sought = "FROM items WHERE brand = 'rare'";
    let reads = [
        (SCAN, format!("SELECT note {sought}")),
        (BITMAP, format!("SELECT note {sought}")),
        (TOP_K, format!("SELECT note {sought} ORDER BY price LIMIT 1")),
        (AGGREGATE, format!("SELECT count(*) {sought}")),
        (MULTISET, format!("SELECT id {sought} EXCEPT ALL SELECT id FROM items WHERE price > 5")),
        (ANY, r#"SELECT bsi_union_all_count('items', 'id', '{"brand": "rare"}')"#.into()),
    ];
    // Each session reads, and then adds or removes a row that the other's read depends on.
    let writes = ["INSERT INTO items VALUES (?, 'rare', 1)", "DELETE FROM items WHERE id = ?"];
    for (route, read) in &reads {
        for write in writes {
            session.run("DELETE FROM items WHERE id < 0");
            if write.starts_with("DELETE") {
                if read.contains("LIMIT") {
                    continue; // it reads only one of the two rows
                }
                session.run("INSERT INTO items VALUES (-1, 'rare', 1), (-2, 'rare', 1)");
            }
            session.run(VACUUM);
            let mut pair = [database.session(), database.session()];
            for session in &mut pair {
                session.steer(*route, read);
                session
                    .run(&format!("BEGIN ISOLATION LEVEL SERIALIZABLE; {read}; {BY_PRIMARY_KEY}"));
            }
            let finish = |session: &mut Session, id| {
                session.try_rows(&format!("{}; COMMIT", write.replace('?', id)))
            };
            finish(&mut pair[0], "-1").unwrap();
            let error =
                finish(&mut pair[1], "-2").expect_err(&format!("both committed: {read}; {write}"));
            assert_eq!(error.code(), Some(&RETRY));
        }
    }
}

#[test]
fn a_row_changed_while_waiting_for_its_lock_is_checked_again() {
    let database = Database::new();
    let mut observer = items::load(&database, 500);
    for sql in [
        "SELECT id FROM items WHERE price < 0 FOR UPDATE",
        "SELECT id FROM items WHERE price < 0 ORDER BY price LIMIT 1 FOR UPDATE",
        "UPDATE items SET note = 0 WHERE bsi_matches(price < 0, id < 0) >= 1 RETURNING id",
    ] {
        observer.run("UPDATE items SET price = id - 3 WHERE id IN (1, 2)");
        let mut waiter = database.session();
        waiter.steer(ANY, sql);
        thread::scope(|scope| {
            let mut changer = database.session();
            changer.run("BEGIN; UPDATE items SET price = 5 WHERE id = 1");
            let rows = scope.spawn(|| waiter.rows(sql));
            observer.wait_for_a_blocked_session();
            changer.run("COMMIT");
            assert_eq!(rows.join().unwrap(), ["2"], "{sql}");
        });
    }
}
