//! A streaming standby gives the right answer, unless PostgreSQL's own conflicts cancel the query.

use std::thread;

use bsi_cluster::Cluster;
use postgres::Error;

use crate::harness::churn::{COMPACT, Churn, VACUUM, compare_under_one_snapshot};
use crate::harness::route::{AGGREGATE, HEAP, MULTISET, Route, SCAN, TOP_K};
use crate::harness::sales::WORKERS;
use crate::harness::sqlstate::RETRY;
use crate::harness::{
    Database, Order, Session, first_difference, items, private_server, wait_until,
};
use crate::isolation::count_with_a_gap;
use crate::visibility::{check_totals, heap_fetches};

/// Replay stops the standby if a page differs from the primary's.
fn primary() -> Cluster {
    let server = private_server().set("wal_consistency_checking", "generic");
    server.set("wal_keep_size", "1GB").start().unwrap()
}

fn standby_of(primary: &Cluster, feedback: bool, delay: &str) -> Cluster {
    private_server()
        .set("hot_standby_feedback", feedback)
        .set("wal_receiver_status_interval", "1s")
        .set("max_standby_streaming_delay", delay)
        .start_standby_of(primary)
        .unwrap()
}

/// A conflict with recovery can also end the session, and the client may notice that first.
#[track_caller]
fn assert_retryable(standby: &Cluster, error: &Error) {
    let was_ended = || standby.log().unwrap().contains("terminating connection due to conflict");
    let is_retryable = match error.code() {
        Some(code) => code.code().starts_with("40"),
        None => was_ended(),
    };
    assert!(is_retryable, "{error:?}");
}

/// Compares index and heap on a standby while its primary churns, and again after promotion.
/// Returns the number of comparisons.
pub fn follow_and_promote(feedback: bool) -> usize {
    let primary = primary();
    let database = Database::on(&primary);
    let churn = Churn::load(&database, 2);
    let standby = standby_of(&primary, feedback, "200ms");
    let replica = database.copy_on(&standby);
    let mut comparisons = 0;
    churn.during(&database, &[VACUUM, COMPACT], || {
        while churn.commits() < 60 || churn.maintenance_runs() < 6 {
            churn.assert_running();
            // A conflict can end even the transaction in which a backend starts up.
            match replica
                .try_session()
                .and_then(|mut session| compare_under_one_snapshot(&mut session))
            {
                Ok(count) => comparisons += count,
                Err(error) => assert_retryable(&standby, &error),
            }
        }
    });

    standby.catch_up_with(&primary).unwrap();
    let mut session = replica.session();
    churn.assert_nothing_lost(&mut session);
    items::verify(&mut session);
    let error = session.error(COMPACT);
    assert!(["25006", "55000"].contains(&error.code().code()), "{error}");

    standby.promote().unwrap();
    churn.during(&replica, &[VACUUM, COMPACT], || churn.wait_for_commits(20));
    churn.assert_nothing_lost(&mut session);
    items::verify(&mut session);
    assert!(!standby.log().unwrap().contains("terminated by signal"));
    comparisons + 2 * items::PROBES.len()
}

#[test]
fn a_standby_with_feedback_follows_and_can_be_promoted() {
    follow_and_promote(true);
}

#[test]
fn a_standby_without_feedback_follows_and_can_be_promoted() {
    follow_and_promote(false);
}

/// A primary whose index has several small runs and a tail, a session on it, and its standby.
///
/// After this no heap row is removed and none is marked all-visible, so that nothing but the reuse of
/// index pages can conflict with a query on the standby.
fn growing_table() -> (Cluster, Database, Session, Cluster) {
    let primary = private_server().set("wal_keep_size", "1GB").start().unwrap();
    let database = Database::on(&primary);
    let mut writer = items::load(&database, 5000);
    writer.run("DELETE FROM items WHERE id % 5 = 0");
    writer.run("VACUUM (INDEX_CLEANUP ON) items");
    // The first of these take the TIDs of dead rows.
    writer.run(&items::insert(5000..30_000));
    let standby = standby_of(&primary, false, "0");
    standby.catch_up_with(&primary).unwrap();
    (primary, database, writer, standby)
}

#[test]
fn a_count_outlasts_the_inserts_of_the_primary() {
    let (primary, database, mut writer, standby) = growing_table();
    writer.run(&HEAP.settings());
    let expected = writer.rows(items::TOTALS);
    let found = count_with_a_gap(&database.copy_on(&standby), || {
        writer.run(&items::insert(100_000..160_000));
        standby.catch_up_with(&primary).unwrap();
    });
    assert_eq!(found.unwrap(), expected);
}

/// Holds cursors open on a standby while `write` has the primary reuse index pages.
fn hold_cursors(write: impl Fn(&mut Session, i32)) {
    let (primary, database, mut writer, standby) = growing_table();
    let mut reader = database.copy_on(&standby).session();

    let queries = [
        (SCAN, "SELECT id, note FROM items WHERE price < 500"),
        (TOP_K, "SELECT id FROM items WHERE price < 50 ORDER BY price DESC, id"),
        (TOP_K, "SELECT id FROM items ORDER BY bsi_overlap(tags, '{1,2}') DESC, note, id"),
        (SCAN, "SELECT id, price FROM items WHERE price < 500"),
        (MULTISET, items::DIFFERENCE),
    ];
    reader.run("BEGIN");
    let declare = |(n, (route, sql)): (usize, (Route, &'static str))| {
        reader.run(&HEAP.settings());
        let expected = reader.rows(sql);
        let declare = format!("DECLARE c{n} NO SCROLL CURSOR FOR {sql}");
        reader.steer(route, &declare);
        (sql, expected, reader.rows(&format!("{declare}; FETCH 1 c{n}")))
    };
    let mut cursors: Vec<_> = queries.into_iter().enumerate().map(declare).collect();
    for round in (1..=3).rev() {
        write(&mut writer, round * 100_000);
        standby.catch_up_with(&primary).unwrap();
        for (n, (_, expected, found)) in cursors.iter_mut().enumerate() {
            let count = (expected.len() + 1 - found.len()) / round as usize;
            found.extend(reader.rows(&format!("FETCH {count} c{n}")));
        }
    }
    for (sql, expected, found) in cursors {
        assert_eq!(first_difference(&found, &expected, Order::of(sql)), None, "{sql}");
    }
}

#[test]
fn cursors_outlast_the_inserts_of_the_primary() {
    hold_cursors(|writer, id| writer.run(&items::insert(id..id + 25_000)));
}

#[test]
fn cursors_outlast_the_rewriting_of_the_whole_index() {
    hold_cursors(|writer, id| {
        for id in [id, id + 100] {
            writer.run(&items::insert(id..id + 100));
            writer.run(COMPACT);
        }
    });
}

#[test]
fn a_standby_remembers_pages_until_replay_changes_them() {
    let primary = primary();
    let database = Database::on(&primary);
    let mut writer = items::load(&database, 3000);
    let standby = standby_of(&primary, false, "0");
    let mut reader = database.copy_on(&standby).session();
    for (change, is_settled) in [
        ("DELETE FROM items WHERE id % 7 = 0", true),
        ("BEGIN; DELETE FROM items WHERE id % 5 = 0; SELECT pg_switch_wal()", false),
        ("COMMIT", true),
    ] {
        writer.run(change);
        standby.catch_up_with(&primary).unwrap();
        check_totals(&mut reader);
        assert_eq!(heap_fetches(&mut reader) == 0, is_settled, "{change}");
    }
}

#[test]
fn a_count_on_a_standby_ignores_rows_that_replayed_vacuum_removes() {
    let primary = primary();
    let database = Database::on(&primary);
    let mut session = items::load(&database, 5000);
    session.run("DELETE FROM items WHERE id % 3 = 0");
    let expected = session.rows(items::TOTALS);
    let standby = standby_of(&primary, false, "0");
    standby.catch_up_with(&primary).unwrap();
    let found = count_with_a_gap(&database.copy_on(&standby), || {
        session.run(VACUUM);
        standby.catch_up_with(&primary).unwrap();
    });
    match found {
        Ok(found) => assert_eq!(found, expected),
        Err(error) => assert_eq!(error.code(), Some(&RETRY), "{error:?}"),
    }
}

#[test]
fn workers_share_a_scan_in_a_transaction_that_outlasts_the_promotion() {
    let primary = private_server().start().unwrap();
    let database = Database::on(&primary);
    let mut writer = database.session();
    writer.run(
        "CREATE TABLE t AS SELECT i % 1000 AS v, i % 777 AS w FROM generate_series(1, 200000) i;
         CREATE INDEX ON t USING bsi (v, w)",
    );
    writer.run("VACUUM ANALYZE t");
    let standby = standby_of(&primary, false, "0");
    standby.catch_up_with(&primary).unwrap();
    let mut session = database.copy_on(&standby).session();
    let scan = WORKERS.showing(&["Parallel Custom Scan (BSI Scan)"]);
    let aggregate = WORKERS.showing(&["Parallel Custom Scan (BSI Aggregate)"]);
    let compare = |session: &mut Session| {
        session.agree_with_heap(scan, "SELECT count(*), sum(hashint4(v + w)) FROM t");
        session.agree_with_heap(aggregate, "SELECT v % 7, count(*), sum(w) FROM t GROUP BY 1");
    };
    session.run("BEGIN");
    compare(&mut session);
    standby.promote().unwrap();
    // Who comes first to the work is a race.
    for leader in ["on", "on", "on", "off"] {
        session.run(&format!("SET parallel_leader_participation = {leader}"));
        compare(&mut session);
    }
}

#[test]
fn planning_outlasts_the_rewriting_of_the_whole_index() {
    let (primary, database, mut writer, standby) = growing_table();
    // Being leakproof, this is called for estimates while the planner has the index open. The nth
    // call waits for the nth advisory lock.
    writer.run(
        "CREATE FUNCTION paused(n integer) RETURNS integer STABLE LEAKPROOF LANGUAGE plpgsql AS $$ BEGIN
             PERFORM pg_advisory_xact_lock_shared(set_config(
                 'test.calls', (current_setting('test.calls')::int + 1)::text, false)::int);
             RETURN n;
         END $$;
         TRUNCATE items",
    );
    writer.run(&format!("{}; ANALYZE items; {COMPACT}", items::insert(0..2000)));
    standby.catch_up_with(&primary).unwrap();
    let replica = database.copy_on(&standby);
    let mut ids = 2000..;
    for (route, sql) in [
        (
            AGGREGATE,
            "SELECT brand, sum(price) FROM items
             WHERE price < paused(500) AND bsi_overlap(tags, '{1,2}') >= paused(1) GROUP BY 1",
        ),
        (
            AGGREGATE,
            "SELECT price / 10, sum(id) FROM items WHERE id + price > paused(9) GROUP BY 1",
        ),
        (TOP_K, "SELECT id FROM items WHERE id + price > paused(9) ORDER BY price, id LIMIT 5"),
    ] {
        let mut planner = replica.session();
        planner.run("SET test.calls = 0");
        thread::scope(|scope| {
            let mut holder = replica.session();
            holder.run("SELECT pg_advisory_lock(n) FROM generate_series(1, 500) n");
            let planning = scope.spawn(|| planner.steer(route, sql));
            for call in 1.. {
                let waiting = format!("SELECT FROM pg_locks WHERE objid = {call} AND NOT granted");
                wait_until("the planner pauses or is done", || {
                    planning.is_finished() || !holder.rows(&waiting).is_empty()
                });
                if planning.is_finished() {
                    break;
                }
                for id in ids.by_ref().take(3) {
                    writer.run(&items::insert(id..id + 1));
                    writer.run(COMPACT);
                }
                standby.catch_up_with(&primary).unwrap();
                holder.run(&format!("SELECT pg_advisory_unlock({call})"));
            }
        });
        planner.agree_with_heap(route, sql);
    }
}
