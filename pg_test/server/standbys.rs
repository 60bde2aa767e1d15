//! A streaming standby gives the right answer, unless PostgreSQL's own conflicts cancel the query.

use bsi_cluster::Cluster;
use postgres::Error;

use crate::harness::churn::{COMPACT, Churn, VACUUM, compare_under_one_snapshot};
use crate::harness::route::{HEAP, MULTISET, Route, SCAN, TOP_K};
use crate::harness::sqlstate::RETRY;
use crate::harness::{Database, Order, Session, first_difference, items, private_server};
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
