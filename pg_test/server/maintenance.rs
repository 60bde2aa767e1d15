//! Looking after an index: its figures, compaction, its size, and PostgreSQL's views of it.

use std::thread;

use postgres::error::SqlState;

use crate::harness::churn::{COMPACT, VACUUM};
use crate::harness::items::{self, PROBES, info};
use crate::harness::route::AGGREGATE;
use crate::harness::{Database, Session, private_server};

#[test]
fn index_info_describes_each_column() {
    let database = Database::new();
    let mut session = items::load(&database, 3000);
    let from = "FROM bsi_index_info('items_bsi')";
    assert_eq!(
        session.rows(&format!("SELECT attnum, column_name {from}")),
        ["1|id", "2|brand", "3|price", "4|in_stock", "5|tags"]
    );
    assert_eq!(session.number(&format!("SELECT terms {from} WHERE attnum = 2")), 11);
    assert_eq!(session.number(&format!("SELECT slices {from} WHERE attnum = 3")), 10);
    assert_eq!(
        session.number(&format!("SELECT terms {from} WHERE attnum = 5")),
        session.number("SELECT count(DISTINCT tag) FROM items, unnest(tags) tag")
    );
    assert!(session.holds(&format!(
        "SELECT min(bytes) > 0 AND sum(bytes) <= pg_relation_size('items_bsi')
                AND count(DISTINCT encoding) > 1 {from}"
    )));
    assert_eq!(info(&mut session, "format_version"), 2);
}

#[test]
fn numbers_take_only_the_slices_that_their_common_factor_leaves() {
    let database = Database::new();
    let mut session = database.session();
    let hours = |from: i32, to: i32| {
        format!(
            "SELECT timestamp '2024-01-01' + n * interval '1h' FROM generate_series({from}, {to}) n"
        )
    };
    session.run(&format!("CREATE TABLE t (at) AS {}", hours(0, 9_999)));
    session.run("CREATE INDEX t_bsi ON t USING bsi (at)");
    let slices_after = |session: &mut Session, rows: &str| {
        session
            .run(&format!("INSERT INTO t {rows}; SELECT bsi_compact('t_bsi'), bsi_check('t_bsi')"));
        let range = "at > '2024-03-01 10:20' AND at <= '2025-02-20 17:00:01'";
        session.agree_with_heap(
            AGGREGATE,
            &format!("SELECT count(*), min(at), max(at) FROM t WHERE {range}"),
        );
        session.number("SELECT slices FROM bsi_index_info('t_bsi')")
    };
    assert_eq!(slices_after(&mut session, &hours(10_000, 10_100)), 14);
    assert_eq!(slices_after(&mut session, "VALUES ('2024-03-01 10:30')"), 15);
}

#[test]
fn index_info_follows_rows_from_the_tail_into_one_run() {
    let database = Database::new();
    let mut session = items::load(&database, 3000);
    let state = "SELECT DISTINCT rows, dead_rows, runs, segments, tail_rows
         FROM bsi_index_info('items_bsi')";
    assert_eq!(session.row(state), "3000|0|1|1|0");

    session.run(&items::insert(3000..3010));
    assert_eq!((info(&mut session, "tail_rows"), info(&mut session, "tail_pages")), (10, 1));
    session.run(VACUUM);
    assert_eq!((info(&mut session, "tail_rows"), info(&mut session, "rows")), (0, 3010));

    session.run("DELETE FROM items WHERE id < 30");
    session.run(VACUUM);
    assert_eq!(info(&mut session, "dead_rows"), 30);
    session.run(COMPACT);
    assert_eq!(session.row(state), "2980|0|1|1|0");
    items::verify(&mut session);
}

#[test]
fn inserts_alone_keep_the_tail_short_and_the_runs_few() {
    let database = Database::new();
    let mut session = items::load(&database, 0);
    session.run(&items::insert(0..50_000));
    assert!(info(&mut session, "tail_pages") <= 17);
    assert!((1..16).contains(&info(&mut session, "runs")));
    items::verify(&mut session);
}

#[test]
fn the_index_stops_growing_under_steady_updates() {
    // Other tests' transactions would delay the reuse of pages.
    let server = private_server().start().unwrap();
    let mut session = items::load(&Database::on(&server), 5000);
    let mut sizes = Vec::new();
    for round in 0..36 {
        session.run(&format!(
            "UPDATE items SET price = (price + 1) % 1000 WHERE id % 4 = {}",
            round % 4
        ));
        session.run(VACUUM);
        sizes.push(items::index_pages(&mut session));
    }
    assert!(sizes[35] <= sizes[17] * 5 / 4, "pages after each round: {sizes:?}");
    items::verify(&mut session);
}

#[test]
fn a_column_with_no_values_to_choose_bins_from_is_stored_without_and_says_so() {
    let server = private_server().set("log_min_messages", "notice").start().unwrap();
    let mut session = Database::on(&server).session();
    let load = "INSERT INTO t SELECT generate_series(1, 10000)";
    let encoding = "SELECT encoding FROM bsi_index_info('t_bsi')";
    session.run(&format!("CREATE TABLE t (n integer); {load}"));
    session.run("CREATE INDEX t_bsi ON t USING bsi (n) WITH (bins = 256)");
    let was_announced = || server.log().unwrap().contains("will store column \"n\" without bins");
    assert!(!was_announced());

    session.run(&format!("TRUNCATE t; {load}"));
    assert!(was_announced());
    assert_eq!(session.row(encoding), "slices");
    session.agree_with_heap(AGGREGATE, "SELECT count(*) FROM t WHERE n < 77");
    session.run("REINDEX INDEX t_bsi");
    assert_eq!(session.row(encoding), "bins (256)");
}

#[test]
fn the_functions_refuse_what_is_not_a_bsi_index() {
    let database = Database::new();
    let mut session = items::load(&database, 10);
    session.run(
        "CREATE TABLE parted (n integer) PARTITION BY RANGE (n);
         CREATE INDEX parted_bsi ON parted USING bsi (n)",
    );
    for function in ["bsi_index_info", "bsi_check", "bsi_compact"] {
        for relation in ["items", "items_pkey", "parted_bsi"] {
            let error = session
                .fails(SqlState::WRONG_OBJECT_TYPE, &format!("SELECT {function}('{relation}')"));
            assert!(error.message().contains(relation), "{error}");
        }
        session.error(&format!("SELECT {function}(4000000000::oid)"));
    }

    let mut other = database.session();
    other.run(
        "CREATE TEMPORARY TABLE mine (n integer); CREATE INDEX mine_bsi ON mine USING bsi (n)",
    );
    let oid = other.number("SELECT 'mine_bsi'::regclass::oid");
    for function in ["bsi_index_info", "bsi_check", "bsi_compact"] {
        session.fails(SqlState::FEATURE_NOT_SUPPORTED, &format!("SELECT {function}({oid}::oid)"));
    }
}

#[test]
fn a_build_reports_its_progress() {
    let database = Database::new();
    let mut builder = database.session();
    builder.run(&items::table(5000));
    builder.run(
        "CREATE FUNCTION pause_midway(id integer) RETURNS integer IMMUTABLE LANGUAGE plpgsql
         AS 'BEGIN IF id = 2500 THEN PERFORM pg_advisory_xact_lock(1); END IF; RETURN id; END'",
    );
    thread::scope(|scope| {
        let mut observer = database.session();
        observer.run("SELECT pg_advisory_lock(1)");
        scope.spawn(|| builder.run("CREATE INDEX ON items USING bsi (pause_midway(id))"));
        observer.wait_for_a_blocked_session();
        let progress = observer.row(
            "SELECT phase LIKE 'building index%', blocks_done BETWEEN 1 AND blocks_total - 1
             FROM pg_stat_progress_create_index WHERE datname = current_database()",
        );
        assert_eq!(progress, "t|t");
    });
}

#[test]
fn every_node_counts_as_a_scan_of_the_index() {
    let database = Database::new();
    let mut session = items::load(&database, 1000);
    let mut before = 0;
    for (route, sql) in PROBES {
        session.steer(route, sql);
        session.run(&format!("{sql}; SELECT pg_stat_force_next_flush()"));
        let scans = session
            .number("SELECT idx_scan FROM pg_stat_user_indexes WHERE indexrelname = 'items_bsi'");
        assert!(scans > before, "{sql}");
        before = scans;
    }
}
