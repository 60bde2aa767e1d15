//! The library is replaced under a running server. A session keeps the library that it has loaded,
//! but its parallel workers load the new one.

use bsi_cluster::{Cluster, Replaceable};
use postgres::error::SqlState;

use super::{Release, VERSION, for_each_release, releases};
use crate::harness::route::{HEAP, Route};
use crate::harness::{Database, Order, Session, environment, first_difference, items, server_of};

const ROWS: i32 = 140_000;

/// Leaves all the work of a parallel plan to the workers.
const FREE_WORKERS: &str = "SET parallel_setup_cost = 0; SET parallel_tuple_cost = 0;
    SET min_parallel_table_scan_size = 0; SET min_parallel_index_scan_size = 0;
    SET parallel_leader_participation = off; SET maintenance_work_mem = '256MB'";

const SHARED: Route = Route::under("SET enable_seqscan = off");

/// Has one worker run the whole plan. PostgreSQL 16 renamed the setting.
const IN_ONE_WORKER: Route = Route::under(
    "SET bsi.force_pushdown = on; SET min_parallel_table_scan_size = '1TB';
     SELECT set_config(name, 'on', true) FROM pg_settings
     WHERE name IN ('force_parallel_mode', 'debug_parallel_query')",
);

const NO_NODES: Route = Route::under("SET bsi.enable_pushdown = off; SET enable_seqscan = off");

/// Queries whose workers run a node that the leader has planned.
const WITH_NODES: [(Route, &str); 4] = [
    (SHARED.showing(&["Gather", "Parallel Custom Scan (BSI Aggregate)"]), items::FACETS),
    (IN_ONE_WORKER.showing(&["Single Copy", "BSI Scan"]), items::THRESHOLD),
    (IN_ONE_WORKER.showing(&["Single Copy", "BSI Top-K"]), items::RANKING),
    (IN_ONE_WORKER.showing(&["Single Copy", "BSI Aggregate"]), items::TOTALS),
];

/// One more, which release 0.1.0 does not plan.
const DECODED: (Route, &str) = (
    SHARED.showing(&["Gather", "Parallel Custom Scan (BSI Scan)"]),
    "SELECT sum(hashint4(id + price)) FROM items",
);

/// Queries whose workers share only what every release reads: a bitmap of TIDs, values of type
/// `bsi`, and the states of its aggregates.
const WITHOUT_NODES: [(Route, &str); 3] = [
    (NO_NODES.showing(&["Parallel Bitmap Heap Scan", "items_bsi"]), items::FILTER),
    (
        NO_NODES.showing(&["Gather", "Partial Aggregate"]),
        "SELECT md5(bsi_agg(id, note)::text), md5(bsi_add_agg(bsi_build(tags::bigint[]))::text)
         FROM items WHERE price < 300",
    ),
    (
        NO_NODES.showing(&["Gather"]),
        "SELECT id, bsi_build(tags::bigint[]) FROM items WHERE price < 9",
    ),
];

const BUILD: &str = "CREATE INDEX built_bsi ON items USING bsi (note, tags)";

/// A server with the table of items, and a session that has loaded the server's first library.
struct Running {
    old: Session,
    database: Database,
    server: Cluster,
}

impl Running {
    fn start(files: &Replaceable) -> Self {
        let server = server_of(files.installation()).start().unwrap();
        let database = Database::on(&server);
        let mut old = items::load(&database, ROWS);
        old.run(
            "ALTER TABLE items SET (parallel_workers = 2);
             CREATE INDEX second_bsi ON items USING bsi (note)",
        );
        old.run("VACUUM ANALYZE items");
        old.run(FREE_WORKERS);
        Self { old, database, server }
    }

    fn new_session(&self) -> Session {
        let mut session = self.database.session();
        session.run(FREE_WORKERS);
        session
    }

    fn assert_no_crash(&self) {
        let log = self.server.log().unwrap();
        assert!(!log.contains("terminated by signal"), "{log}");
    }
}

/// The rows of a query that takes `route`. The route's settings end with the query.
fn try_rows(
    session: &mut Session,
    route: Route,
    sql: &str,
) -> Result<Vec<String>, postgres::Error> {
    session.run("BEGIN");
    session.steer(route, sql);
    let rows = session.try_rows(sql);
    session.run("ROLLBACK");
    rows
}

fn assert_answered(session: &mut Session, queries: &[(Route, &str)]) {
    for &(route, sql) in queries {
        let [found, expected] = [route, HEAP].map(|route| try_rows(session, route, sql).unwrap());
        if let Some(difference) = first_difference(&found, &expected, Order::of(sql)) {
            panic!("{difference}\nin: {sql}");
        }
    }
}

/// How each query, and then a parallel build, ends. The build is rolled back.
fn attempt<'a>(
    session: &mut Session,
    queries: &[(Route, &'a str)],
) -> Vec<(&'a str, Option<postgres::Error>)> {
    let mut ends: Vec<_> =
        queries.iter().map(|&(route, sql)| (sql, try_rows(session, route, sql).err())).collect();
    ends.push((BUILD, session.try_rows(&format!("BEGIN; {BUILD}")).err()));
    session.try_rows("ROLLBACK").ok();
    ends
}

fn assert_told_to_reconnect(session: &mut Session, queries: &[(Route, &str)]) {
    let is_told = |error: &postgres::Error| {
        error.as_db_error().is_some_and(|error| {
            error.code() == &SqlState::OBJECT_NOT_IN_PREREQUISITE_STATE
                && error.hint().is_some_and(|hint| hint.starts_with("Reconnect"))
        })
    };
    let mut ends = attempt(session, queries);
    ends.retain(|(_, error)| !error.as_ref().is_some_and(is_told));
    assert!(ends.is_empty(), "not told to reconnect: {ends:?}");
}

fn assert_builds(session: &mut Session) {
    session.run(&format!("BEGIN; {BUILD}; SELECT bsi_check('built_bsi'); ROLLBACK"));
}

/// The naps keep the leader at the primary key's index, while its workers start and take the others.
fn vacuum_in_parallel(session: &mut Session, server: &Cluster) {
    let launches = || server.log().unwrap().matches("launched 2 parallel vacuum workers").count();
    let before = launches();
    session.run("SET log_min_messages = info; SET vacuum_cost_delay = 10");
    session.run("VACUUM (VERBOSE, PARALLEL 2, INDEX_CLEANUP ON) items");
    session.run("RESET log_min_messages; RESET vacuum_cost_delay");
    assert!(launches() > before, "VACUUM launched no worker");
}

/// Inserts enough for many seals and some merges, and deletes a part of it.
fn write(session: &mut Session, first_id: i32) {
    for round in 0..12 {
        let first = first_id + round * 2500;
        session.run(&items::insert(first..first + 2500));
        session.run(&format!("DELETE FROM items WHERE id BETWEEN {first} AND {first} + 300"));
        match round % 6 {
            2 => session.run("VACUUM (PARALLEL 2, INDEX_CLEANUP ON) items"),
            5 => session.run("SELECT bsi_compact('items_bsi')"),
            _ => {}
        }
    }
}

fn verify(session: &mut Session) {
    items::verify(session);
    session.run("SELECT bsi_check('second_bsi')");
}

#[test]
fn a_session_of_a_release_gets_an_answer_or_is_told_to_reconnect() {
    for_each_release(upgrade_under_a_session);
}

fn upgrade_under_a_session(release: &Release) {
    let files = Replaceable::copy_of(&release.installation).unwrap();
    let mut running = Running::start(&files);
    let mut with_nodes = WITH_NODES.to_vec();
    with_nodes.extend((release.version != "0.1.0").then_some(DECODED));
    assert_answered(&mut running.old, &with_nodes);

    files.install_bsi_of(&environment::installation()).unwrap();
    let mut new = running.new_session();
    let Running { old, server, .. } = &mut running;
    assert_told_to_reconnect(old, &with_nodes);
    assert_answered(old, &WITHOUT_NODES);
    // This is the hint's other advice.
    old.run("SET max_parallel_workers = 0");
    assert_answered(old, &with_nodes);
    assert_builds(old);
    old.run("RESET max_parallel_workers");

    assert_answered(&mut new, &with_nodes);
    assert_answered(&mut new, &WITHOUT_NODES);
    assert_builds(&mut new);

    old.run("DELETE FROM items WHERE id % 7 = 0");
    vacuum_in_parallel(old, server);
    std::thread::scope(|scope| {
        scope.spawn(|| write(old, 2 * ROWS));
        write(&mut new, 3 * ROWS);
    });
    verify(&mut new);
    new.run("ALTER EXTENSION bsi UPDATE");
    assert_eq!(old.row(VERSION), env!("CARGO_PKG_VERSION"));
    verify(old);

    // A session cannot write to an index whose format is later than its library.
    new.run("REINDEX INDEX items_bsi");
    let insert = items::insert(ROWS..ROWS + 1);
    if release.format() < items::info(&mut new, "format_version") {
        old.fails(SqlState::FEATURE_NOT_SUPPORTED, &insert);
    } else {
        old.run(&insert);
    }
    running.assert_no_crash();
}

#[test]
fn workers_tell_builds_of_one_version_apart() {
    let Some(release) = releases().pop() else { return };
    let files = Replaceable::copy_of(&release.installation).unwrap();
    let current = environment::installation();
    files.install_bsi_of(&current).unwrap();
    let mut running = Running::start(&files);
    let queries = [&WITH_NODES[..], &[DECODED]].concat();

    // Installing the same build again disturbs nothing.
    files.install_bsi_of(&current).unwrap();
    assert_answered(&mut running.old, &queries);
    assert_builds(&mut running.old);

    let mut library = std::fs::read(current.library()).unwrap();
    let label = b"\0\0\0\0bsi build ";
    let at = library.windows(label.len()).position(|bytes| bytes == label).unwrap();
    library[at + label.len()] ^= 1;
    files.replace_library(&library).unwrap();
    assert_told_to_reconnect(&mut running.old, &queries);

    // The workers of a release that checks nothing must fail too, if its files are put back.
    files.install_bsi_of(&release.installation).unwrap();
    for (sql, error) in attempt(&mut running.old, &queries) {
        assert!(error.is_some_and(|error| error.code().is_some()), "no error from: {sql}");
    }
    running.assert_no_crash();
}
