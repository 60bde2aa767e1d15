//! Many clients inserting at once, and the space that an index takes over time.

use std::thread;

use bsi_cluster::Cluster;

use crate::harness::churn::{COMPACT, VACUUM};
use crate::harness::items::{self, index_pages, info};
use crate::harness::route::{AGGREGATE, TOP_K};
use crate::harness::sqlstate::CANCELED;
use crate::harness::{Database, Session, private_server, wait_until};

/// As docs/operations.md states it.
const MAX_TAIL_PAGES: i64 = 32;

/// Runs `sql`, a VACUUM, under `settings`, and cancels it when `meanwhile` returns. That is called
/// once the VACUUM cleans up indexes. Tells whether the cancel came in time.
fn during_cleanup(
    database: &Database,
    settings: &str,
    sql: &str,
    meanwhile: impl FnOnce(&mut Session, i64),
) -> bool {
    struct CancelOnDrop(Session, i64);
    impl Drop for CancelOnDrop {
        fn drop(&mut self) {
            self.0.try_rows(&format!("SELECT pg_cancel_backend({})", self.1)).ok();
        }
    }
    let mut vacuumer = database.session();
    vacuumer.run(settings);
    let pid = vacuumer.number("SELECT pg_backend_pid()");
    thread::scope(|scope| {
        let vacuum = scope.spawn(|| vacuumer.try_rows(sql));
        let mut observer = CancelOnDrop(database.session(), pid);
        wait_until("VACUUM cleans up", || vacuum.is_finished() || cleans_up(&mut observer.0, pid));
        meanwhile(&mut observer.0, pid);
        drop(observer);
        let error = vacuum.join().unwrap().err();
        error.inspect(|error| assert_eq!(error.code(), Some(&CANCELED), "{error:?}")).is_some()
    })
}

fn cleans_up(session: &mut Session, pid: i64) -> bool {
    session.holds(&format!(
        "SELECT EXISTS (SELECT FROM pg_stat_progress_vacuum
                        WHERE pid = {pid} AND phase = 'cleaning up indexes')"
    ))
}

/// A table with nothing left for VACUUM to do but look at its bsi index.
fn vacuumed_items(database: &Database, rows: i32) -> Session {
    let mut session = items::load(database, rows);
    session.run("ALTER TABLE items DROP CONSTRAINT items_pkey");
    session.run("VACUUM (FREEZE) items");
    session
}

#[track_caller]
fn verify(session: &mut Session) {
    session.agree_with_heap(AGGREGATE, items::FACETS);
    session.run("SELECT bsi_check('items_bsi')");
}

/// Makes VACUUM sleep for 0.4 s at each page.
const CRAWL: &str = "SET vacuum_cost_delay = 100; SET vacuum_cost_limit = 1;
    SET vacuum_cost_page_hit = 4; SET vacuum_cost_page_miss = 4";

#[test]
fn the_tail_keeps_its_bound_under_many_clients_and_a_long_vacuum() {
    let server = private_server().set("shared_buffers", "64MB").start().unwrap();
    let database = Database::on(&server);
    let mut session = vacuumed_items(&database, 150_000);
    let was_cancelled = during_cleanup(&database, CRAWL, VACUUM, |observer, _| {
        thread::scope(|scope| {
            let insert_from = |first: i32| {
                let mut client = database.session();
                scope.spawn(move || {
                    for first in (first..first + 4000).step_by(100) {
                        client.run(&items::insert(first..first + 100));
                    }
                })
            };
            let clients: Vec<_> =
                (0..32).map(|client| insert_from(150_000 + client * 4000)).collect();
            while !clients.iter().all(|client| client.is_finished()) {
                assert!(info(observer, "tail_pages") <= MAX_TAIL_PAGES);
            }
        });
    });
    assert!(was_cancelled, "the inserts waited for VACUUM");
    assert!(info(&mut session, "tail_pages") <= MAX_TAIL_PAGES);
    assert!(info(&mut session, "runs") < 16);
    verify(&mut session);
}

#[test]
fn vacuum_keeps_to_its_cost_limit_with_or_without_a_ring_of_buffers() {
    let database = Database::new();
    let mut session = vacuumed_items(&database, 0);
    // Pages that only the index has.
    session.run(&format!("BEGIN; {}; ROLLBACK", items::insert(0..20_000)));
    session.run(VACUUM);
    let has_option = session.holds("SELECT current_setting('server_version_num')::int >= 160000");
    let without_ring = has_option.then_some("VACUUM (BUFFER_USAGE_LIMIT 0) items");
    for sql in [VACUUM].into_iter().chain(without_ring) {
        during_cleanup(&database, CRAWL, sql, |observer, pid| {
            let naps = format!(
                "SELECT wait_event = 'VacuumDelay' FROM pg_stat_activity WHERE pid = {pid}"
            );
            wait_until("VACUUM naps", || observer.holds(&naps) || !cleans_up(observer, pid));
            assert!(cleans_up(observer, pid), "it took no nap: {sql}");
        });
    }
}

#[test]
fn eight_cancelled_vacuums_and_a_whole_one_at_most_double_the_index() {
    let server = private_server().start().unwrap();
    let database = Database::on(&server);
    let mut session = vacuumed_items(&database, 100_000);
    let fresh = index_pages(&mut session);
    session.run("DELETE FROM items WHERE id % 4 = 0");
    let throttle =
        "SET vacuum_cost_delay = 20; SET vacuum_cost_limit = 50; SET vacuum_cost_page_dirty = 0";
    for _ in 0..8 {
        let was_cancelled = during_cleanup(&database, throttle, VACUUM, |observer, pid| {
            let start = observer.row("SELECT pg_current_wal_insert_lsn()");
            let has_written =
                format!("SELECT pg_current_wal_insert_lsn() - '{start}' > {fresh} * 8192 / 4");
            wait_until("VACUUM writes", || {
                observer.holds(&has_written) || !cleans_up(observer, pid)
            });
        });
        assert!(was_cancelled);
    }
    session.run(VACUUM);
    assert_eq!(info(&mut session, "dead_rows"), 0);
    let pages = index_pages(&mut session);
    assert!(pages <= 2 * fresh, "{fresh} pages have become {pages}");
    verify(&mut session);
}

/// The size of a new index after one transaction has loaded it.
fn size_after_a_load(session: &mut Session) -> i64 {
    session.run("TRUNCATE items");
    session.run(&items::insert(0..40_000));
    index_pages(session)
}

fn standby_with_feedback(primary: &Cluster, slot: &str) -> Cluster {
    let standby = private_server().set("hot_standby_feedback", "on").set("primary_slot_name", slot);
    standby.set("wal_receiver_status_interval", "1s").start_standby_of(primary).unwrap()
}

#[test]
fn a_standby_holds_back_reuse_only_while_it_is_connected() {
    let primary = private_server().set("wal_keep_size", "1GB").start().unwrap();
    let mut session = items::load(&Database::on(&primary), 0);
    let alone = size_after_a_load(&mut session);
    for slot in ["", "kept"] {
        if !slot.is_empty() {
            session.run(&format!("SELECT pg_create_physical_replication_slot('{slot}')"));
        }
        let mut standby = standby_with_feedback(&primary, slot);
        wait_until("feedback arrives", || {
            session.holds(
                "SELECT EXISTS (SELECT FROM pg_stat_replication WHERE backend_xmin IS NOT NULL)
                     OR EXISTS (SELECT FROM pg_replication_slots WHERE xmin IS NOT NULL)",
            )
        });
        assert!(size_after_a_load(&mut session) > alone * 3 / 2);
        standby.stop().unwrap();
        wait_until("the sender ends", || {
            session.rows("SELECT FROM pg_stat_replication").is_empty()
        });
        let size = size_after_a_load(&mut session);
        assert!(size <= alone * 5 / 4, "{alone} pages have become {size}, with slot {slot:?}");
    }
}

#[test]
fn a_snapshot_in_another_database_does_not_hold_back_reuse() {
    let server = private_server().start().unwrap();
    let database = Database::on(&server);
    let mut session = items::load(&database, 10_000);
    let fresh = index_pages(&mut session);
    let mut idler = Database::on(&server).session();
    idler.run("BEGIN ISOLATION LEVEL REPEATABLE READ; SELECT");
    // At all times one of the readers has a scan open.
    let mut readers = [database.session(), database.session()];
    for round in 0..20 {
        let reader = &mut readers[round as usize % 2];
        reader.run("ROLLBACK");
        reader.steer(TOP_K, items::RANKING);
        reader.run(&format!("BEGIN; DECLARE c CURSOR FOR {}; FETCH 1 c", items::RANKING));
        session.run(&items::insert(10_000 + round..10_001 + round));
        session.run(COMPACT);
    }
    let pages = index_pages(&mut session);
    assert!(pages <= 6 * fresh, "{fresh} pages have become {pages}");
}

#[test]
fn a_cursor_on_a_temporary_table_keeps_its_pages() {
    let database = Database::new();
    let mut session = database.session();
    session.run(&items::table(70_000).replace("CREATE TABLE", "CREATE TEMPORARY TABLE"));
    session.run(items::INDEX);
    session.run(&items::insert(70_000..70_001));
    let sql = "SELECT id FROM items WHERE price < 99 ORDER BY bsi_overlap(tags, '{1,2}') DESC, id";
    session.steer(TOP_K, sql);
    let expected = session.rows(sql);
    let mut found = session.rows(&format!("BEGIN; DECLARE c CURSOR FOR {sql}; FETCH 1 c"));
    for round in 1..4 {
        session.run(COMPACT);
        database.session().run("SELECT pg_current_xact_id()");
        session.run(COMPACT);
        session.run(&items::insert(round * 100_000..round * 100_000 + 1));
    }
    found.extend(session.rows("FETCH ALL c"));
    assert!(found == expected, "the cursor gave other rows");
}
