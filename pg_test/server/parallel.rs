//! Builds and aggregates shared among parallel workers.

use crate::harness::route::{DEFAULT, Route};
use crate::harness::{Database, items, private_server};

const FREE_WORKERS: Route = Route::under(
    "SET parallel_setup_cost = 0; SET parallel_tuple_cost = 0; SET min_parallel_table_scan_size = 0;
     SET min_parallel_index_scan_size = 0; SET enable_seqscan = off",
);

#[test]
fn workers_share_a_build() {
    // On the shared server, other tests could have taken all the workers.
    let server = private_server().start().unwrap();
    let mut session = Database::on(&server).session();
    session.run(&items::table(140_000));
    let leader = session.number("SELECT pg_backend_pid()");
    session.run(&format!(
        "CREATE FUNCTION watched(id integer) RETURNS integer IMMUTABLE PARALLEL SAFE
         LANGUAGE plpgsql AS $$ BEGIN
             IF id % 1000 = 0 AND pg_backend_pid() <> {leader}
             THEN RAISE LOG 'in a %', 'worker'; END IF;
             RETURN 0;
         END $$;
         ALTER TABLE items SET (parallel_workers = 2); SET maintenance_work_mem = '256MB'"
    ));
    session.run(&items::INDEX.replace("tags)", "tags, watched(id))"));
    assert!(server.log().unwrap().contains("in a worker"));
    items::verify(&mut session);
}

#[test]
fn workers_share_an_aggregate_and_count_each_row_once() {
    let database = Database::new();
    let mut session = items::load(&database, 140_000);
    session.run("VACUUM ANALYZE items");
    session.run(&format!(
        "{}; DELETE FROM items WHERE id % 1000 = 0",
        items::insert(140_000..140_200)
    ));
    let shared = FREE_WORKERS.showing(&["Finalize", "Gather", "BSI Aggregate"]);
    for leader in ["on", "off"] {
        session.run(&format!("SET parallel_leader_participation = {leader}"));
        session.agree_with_heap(shared, items::FACETS);
        session.agree_with_heap(
            shared,
            "SELECT avg(price), avg(id::bigint), count(*) FILTER (WHERE in_stock) FROM items",
        );
    }
    for sql in [
        "SELECT count(DISTINCT price), md5(bsi_agg(id, price)::text) FROM items",
        "SELECT md5(bsi_agg(price, id)::text) FROM items WHERE in_stock",
        "SELECT brand, in_stock, count(*) FROM items GROUP BY ROLLUP (brand, in_stock)",
        "SELECT n, total FROM generate_series(1, 3) n
         LEFT JOIN (SELECT sum(price) AS total FROM items) s ON n < total",
        items::THRESHOLD,
        items::RANKING,
    ] {
        session.agree_with_heap(FREE_WORKERS, sql);
    }
    session.run("SET max_parallel_workers = 0");
    session.agree_with_heap(shared, items::FACETS);
}

#[test]
fn small_queries_start_no_workers() {
    let database = Database::new();
    let mut session = items::load(&database, 30_000);
    session.run("VACUUM ANALYZE items");
    // The table is then large enough for a parallel plan, and only the cost speaks against one.
    session.run("SET min_parallel_table_scan_size = 0; SET min_parallel_index_scan_size = 0");
    for sql in [items::FACETS, items::TOTALS, items::RANKING] {
        session.steer(DEFAULT.showing(&["BSI"]).without(&["Gather"]), sql);
    }
}
