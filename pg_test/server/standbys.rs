//! A streaming standby gives the right answer or a retryable error.

use bsi_cluster::Cluster;
use postgres::Error;

use crate::harness::churn::{COMPACT, Churn, VACUUM, compare_under_one_snapshot};
use crate::harness::route::{HEAP, TOP_K};
use crate::harness::sqlstate::RETRY;
use crate::harness::{Database, items, private_server};
use crate::isolation::count_with_a_gap;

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

#[test]
fn a_cursor_overtaken_by_the_reuse_of_pages_is_right_or_told_to_retry() {
    let primary = primary();
    let database = Database::on(&primary);
    let mut writer = items::load(&database, 70_000);
    writer.run(VACUUM);
    let standby = standby_of(&primary, false, "0");
    let mut reader = database.copy_on(&standby).session();

    let sql = "SELECT id FROM items WHERE price < 99 ORDER BY bsi_overlap(tags, '{1,2}') DESC, id";
    reader.run(&HEAP.settings());
    let expected = reader.rows(sql);
    reader.steer(TOP_K, sql);
    let mut found = reader.rows(&format!("BEGIN; DECLARE c CURSOR FOR {sql}; FETCH 1 c"));
    // No heap row is removed, and with no VACUUM none is marked all-visible, so nothing but the
    // index's own pages can conflict with the cursor.
    for round in 1..4 {
        writer.run(&items::insert(round * 100_000..round * 100_000 + 100));
        writer.run(COMPACT);
    }
    standby.catch_up_with(&primary).unwrap();
    match reader.try_rows("FETCH ALL c") {
        Ok(rest) => {
            found.extend(rest);
            assert!(found == expected, "the cursor gave other rows");
        }
        Err(error) => assert_retryable(&standby, &error),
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
