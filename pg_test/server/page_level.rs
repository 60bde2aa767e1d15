//! The page-level form while its table is written and vacuumed.

use std::thread;

use crate::harness::route::BITMAP;
use crate::harness::{Database, Session, private_server, wait_until};

const VACUUM: &str = "VACUUM (INDEX_CLEANUP ON, TRUNCATE OFF) t";
const CHECK: &str = "SELECT bsi_check('t_bsi')";

/// How many heap pages the index offers for a condition.
#[track_caller]
fn pages_for(session: &mut Session, condition: &str) -> i64 {
    let sql = format!("SELECT * FROM t WHERE {condition}");
    session.agree_with_heap(BITMAP, &sql);
    session.steer(BITMAP, &sql);
    let plan = session.rows(&format!("EXPLAIN (ANALYZE) {sql}")).join("\n");
    let lossy = plan.split_once("lossy=").map(|(_, rest)| rest.lines().next().unwrap());
    lossy.map_or(0, |pages| pages.parse().unwrap())
}

#[test]
fn a_row_that_hot_updates_move_about_its_page_survives_vacuum() {
    let server = private_server().start().unwrap();
    let database = Database::on(&server);
    let mut session = database.session();
    // The expression is slow, so that much can happen to the page while its tuples are evaluated.
    // Its first line pointers are left free.
    session.run(
        "CREATE TABLE t AS SELECT generate_series(1, 60) AS id, 0 AS touched;
         DELETE FROM t WHERE id <= 20",
    );
    session.run(VACUUM);
    session.run(
        "CREATE INDEX t_bsi ON t USING bsi (md5(repeat(id::text, 2000000))) WITH (pages_per_bit = 1);
         DELETE FROM t WHERE id = 21",
    );
    // A snapshot keeps the versions that are replaced from being dead.
    let mut reader = database.session();
    reader.run("BEGIN ISOLATION LEVEL REPEATABLE READ; SELECT");
    thread::scope(|scope| {
        let vacuum = scope.spawn(|| database.session().run(VACUUM));
        let has_begun = "SELECT FROM pg_stat_progress_vacuum WHERE phase = 'vacuuming indexes'";
        wait_until("VACUUM reaches the index", || {
            vacuum.is_finished() || !session.rows(has_begun).is_empty()
        });
        for id in (45..=60).rev() {
            session
                .run(&format!("UPDATE t SET touched = 1 WHERE id = {id}; SELECT pg_sleep(0.005)"));
        }
    });
    assert_eq!(session.number("SELECT count(*) FROM t WHERE ctid <= '(0,21)'"), 16);
    session.run(CHECK);
}

#[test]
fn vacuum_clears_the_bits_of_the_rows_that_it_removes() {
    let server = private_server().start().unwrap();
    let mut session = Database::on(&server).session();
    session.run(
        "CREATE TABLE t AS SELECT n AS id, n % 10 AS kind, 0 AS touched FROM generate_series(1, 5000) n;
         CREATE INDEX t_bsi ON t USING bsi (abs(kind)) WITH (pages_per_bit = 2) WHERE id > 0",
    );
    assert!(pages_for(&mut session, "abs(kind) = 3 AND id > 0") > 20);
    session.run("UPDATE t SET touched = 1 WHERE kind = 4; DELETE FROM t WHERE kind = 3 AND id > 3");
    session.run(VACUUM);
    assert_eq!(pages_for(&mut session, "abs(kind) = 3 AND id > 0"), 2);
    session.run(CHECK);
}

#[test]
fn vacuum_runs_no_function_of_a_user() {
    let server = private_server().start().unwrap();
    let mut session = Database::on(&server).session();
    session.run(
        "CREATE FUNCTION inner_part(n integer) RETURNS integer IMMUTABLE RETURN n / 1000;
         CREATE FUNCTION part(n integer) RETURNS integer IMMUTABLE LANGUAGE sql
         AS 'SELECT public.inner_part(n)';
         CREATE TABLE t AS SELECT generate_series(0, 4999) AS id;
         CREATE INDEX t_bsi ON t USING bsi (part(id)) WITH (pages_per_bit = 1);
         CREATE INDEX partial ON t USING bsi (id) WITH (pages_per_bit = 1) WHERE part(id) = 1;
         DELETE FROM t WHERE id % 7 = 0 OR id >= 3000;
         CREATE OR REPLACE FUNCTION part(n integer) RETURNS integer IMMUTABLE LANGUAGE sql
         AS 'SELECT inner_part(n)'",
    );
    // This is autovacuum's path.
    let mut vacuumer = Session::open(&server.config(&session.row("SELECT current_database()")));
    vacuumer.run("SET search_path = ''");
    vacuumer.run("VACUUM (INDEX_CLEANUP ON, TRUNCATE OFF) public.t");

    session.run("ALTER FUNCTION part SET search_path = public");
    session.run("SELECT bsi_check('t_bsi'), bsi_check('partial')");
    assert!(pages_for(&mut session, "part(id) = 2") > 0);
    assert_eq!(pages_for(&mut session, "part(id) = 4"), 0, "empty pages keep their bits");
}

#[test]
fn a_vacuum_of_several_passes_reads_the_heap_once_for_the_index() {
    let server = private_server().start().unwrap();
    let mut session = Database::on(&server).session();
    session.run("SET maintenance_work_mem = '1MB'; SET max_parallel_maintenance_workers = 0");
    // From version 17 on, dead TIDs take much less room.
    session.try_rows("SET maintenance_work_mem = '64kB'").ok();
    let mut pages_read = |index: &str| {
        session.run(&format!(
            "DROP TABLE IF EXISTS t;
             CREATE UNLOGGED TABLE t AS SELECT n % 10 AS kind FROM generate_series(1, 600000) n;
             CREATE INDEX t_bsi ON t USING {index};
             DELETE FROM t WHERE kind > 0"
        ));
        let mut so_far = |sql: &str| {
            session.run(sql);
            session.run("SELECT pg_stat_force_next_flush()");
            session.number("SELECT pg_stat_get_blocks_fetched('t'::regclass)")
        };
        let before = so_far("SELECT");
        so_far(VACUUM) - before
    };
    let by_vacuum_itself = pages_read("brin (kind)");
    let for_the_index = pages_read("bsi (kind) WITH (pages_per_bit = 4)") - by_vacuum_itself;
    let pages = session.number("SELECT pg_relation_size('t') / 8192");
    assert!(for_the_index < pages * 5 / 4, "{for_the_index} reads of {pages} pages");
    assert_eq!(pages_for(&mut session, "kind = 3"), 0);
    session.run(CHECK);
}

#[test]
fn a_concurrent_build_has_one_row_for_each_group_of_pages() {
    let database = Database::new();
    let mut session = database.session();
    session.run(
        "CREATE TABLE t AS SELECT n % 100 AS kind FROM generate_series(1, 20000) n; ANALYZE t",
    );
    for build in [
        "CREATE INDEX CONCURRENTLY t_bsi ON t USING bsi (kind) WITH (pages_per_bit = 1)",
        "REINDEX INDEX CONCURRENTLY t_bsi",
    ] {
        session.run(build);
        assert_eq!(
            session.row("SELECT rows, tail_rows, runs, 20000 FROM bsi_index_info('t_bsi')"),
            session.row(
                "SELECT (SELECT count(DISTINCT (ctid::text::point)[0]) FROM t), 0, 1, reltuples
                 FROM pg_class WHERE relname = 't'"
            )
        );
        session.run(CHECK);
    }
}

#[test]
fn vacuum_evaluates_nothing_on_rows_that_were_deleted_before_the_build() {
    let server = private_server().start().unwrap();
    let database = Database::on(&server);
    let (mut session, mut old) = (database.session(), database.session());
    for (definition, condition, removal) in [
        ("((100 / x)) WITH (pages_per_bit = 1)", "100 / x = 50", "DELETE FROM t"),
        (
            "(id) WITH (pages_per_bit = 2) WHERE 100 / x > 0",
            "100 / x > 0 AND id = 2",
            "DELETE FROM t",
        ),
        ("((100 / x)) WITH (pages_per_bit = 1)", "100 / x = 50", "UPDATE t SET x = 2"),
    ] {
        session.run(
            "CREATE TABLE t AS SELECT id, id % 5 AS x FROM generate_series(1, 1000) id;
             CREATE INDEX ON t (x); DELETE FROM t WHERE id % 7 = 0",
        );
        // A concurrent build does not wait for a transaction that has no snapshot.
        old.run("BEGIN; SELECT pg_current_xact_id()");
        session.run(&format!("{removal} WHERE x = 0"));
        session.run(&format!("CREATE INDEX CONCURRENTLY t_bsi ON t USING bsi {definition}"));
        session.run(VACUUM);
        old.run("COMMIT");
        assert!(pages_for(&mut session, condition) > 0);
        session.run(&format!("{CHECK}; DROP TABLE t"));
    }
}

#[test]
fn vacuum_evaluates_nothing_on_a_row_that_is_being_inserted() {
    let server = private_server().start().unwrap();
    let database = Database::on(&server);
    let (mut session, mut first) = (database.session(), database.session());
    session.run(
        "CREATE TABLE t (id integer PRIMARY KEY, x integer);
         INSERT INTO t SELECT id, 1 + id % 5 FROM generate_series(1, 50) id;
         CREATE INDEX t_bsi ON t USING bsi ((100 / x)) WITH (pages_per_bit = 1);
         DELETE FROM t WHERE id % 7 = 0",
    );
    first.run("BEGIN; INSERT INTO t VALUES (99, 10)");
    thread::scope(|scope| {
        // Its row is in the heap while it waits at the primary key.
        scope.spawn(|| database.session().error("INSERT INTO t VALUES (99, 0)"));
        session.wait_for_a_blocked_session();
        let vacuumed = session.try_rows(VACUUM);
        first.run("COMMIT");
        vacuumed.unwrap();
    });
    assert_eq!(pages_for(&mut session, "100 / x = 10"), 1);
    session.run(CHECK);
}

/// Nobody waits for VACUUM's snapshot, so the chunks of a value may be removed while it reads them.
#[test]
fn vacuum_reads_no_value_that_is_stored_out_of_line() {
    let server = private_server().start().unwrap();
    let mut session = Database::on(&server).session();
    for (definition, condition) in [
        ("((doc ->> 'kind')) WITH (pages_per_bit = 1)", "doc ->> 'kind' = '1'"),
        ("(body) WITH (pages_per_bit = 1)", "body = repeat('1', 3000)"),
        ("(id) WITH (pages_per_bit = 1) WHERE doc ? 'kind'", "doc ? 'kind' AND id = 1"),
    ] {
        session.run(&format!(
            "CREATE TABLE t (id integer, doc jsonb, body text);
             ALTER TABLE t ALTER doc SET STORAGE EXTERNAL, ALTER body SET STORAGE EXTERNAL;
             INSERT INTO t SELECT id, jsonb_build_object('kind', id % 3, 'body', body), body
             FROM generate_series(1, 200) id, repeat((id % 3)::text, 3000) body;
             CREATE INDEX t_bsi ON t USING bsi {definition}; DELETE FROM t WHERE id % 4 = 0"
        ));
        let mut reads_after = |sql: &str| {
            session.run(sql);
            session.run("SELECT pg_stat_force_next_flush()");
            session.number(
                "SELECT pg_stat_get_blocks_fetched(reltoastrelid) FROM pg_class WHERE relname = 't'",
            )
        };
        let before = reads_after("SELECT");
        let after = reads_after("VACUUM (INDEX_CLEANUP ON, PROCESS_TOAST OFF) t");
        assert_eq!(after, before, "{definition}");
        assert!(pages_for(&mut session, condition) > 0);
        session.run(&format!("{CHECK}; DROP TABLE t"));
    }
}
