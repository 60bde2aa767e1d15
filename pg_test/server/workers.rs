//! A node runs in a parallel worker only if all its expressions may.

use crate::harness::route::Route;
use crate::harness::{Database, Twin, items, private_server};

/// Leaves the join to the workers, and makes a ranking the cheapest way to sort one side of it.
const SHARED_JOIN: Route = Route::under(
    "SET parallel_setup_cost = 0; SET parallel_tuple_cost = 0; SET min_parallel_table_scan_size = 0;
     SET min_parallel_index_scan_size = 0; SET parallel_leader_participation = off;
     SET enable_hashjoin = off; SET enable_sort = off; SET enable_nestloop = off;
     SET bsi.force_pushdown = on",
);

const JOIN: &str = "items JOIN visits v ON v.item = id AND v.length + price = 500";

/// Each test has a server of its own, since a fault here is a crash, and needs its workers.
fn with_twin(test: impl FnOnce(&mut Twin)) {
    let server = private_server().start().unwrap();
    let tables = format!(
        "{}; ALTER TABLE items DROP CONSTRAINT items_pkey;
         CREATE TABLE visits AS SELECT i % 500 AS item, i % 89 AS length
         FROM generate_series(1, 20000) i;
         CREATE INDEX ON visits (item);
         CREATE TABLE tastes AS SELECT ARRAY[n, n + 3] AS liked, n FROM generate_series(1, 2) n;
         CREATE FUNCTION in_leader(n integer) RETURNS integer STABLE PARALLEL RESTRICTED
         LANGUAGE plpgsql AS $$ BEGIN
             ASSERT pg_backend_pid() = current_setting('test.leader')::int, 'in a worker';
             RETURN n;
         END $$;
         SELECT set_config('test.leader', pg_backend_pid()::text, false)",
        items::table(500)
    );
    let mut twin = Twin::within(Database::on(&server), &tables, items::INDEX);
    twin.vacuum();
    test(&mut twin);
}

fn ranked_for_each_taste(key: &str) -> String {
    format!("SELECT ARRAY(SELECT id FROM {JOIN} ORDER BY id, {key}) FROM tastes")
}

#[test]
fn a_sort_key_with_an_outer_column_stays_in_the_leader() {
    with_twin(|twin| {
        for key in
            ["bsi_overlap(tags, liked) DESC", "price * n", "note + n", "(tags && liked)::int"]
        {
            twin.agree(SHARED_JOIN, &ranked_for_each_taste(key));
        }
    });
}

#[test]
fn a_sort_key_that_is_parallel_restricted_stays_in_the_leader() {
    with_twin(|twin| {
        let shared = SHARED_JOIN.showing(&["Gather", "BSI Top-K"]);
        twin.agree(shared, &format!("SELECT id FROM {JOIN} ORDER BY id"));
        for key in ["price * in_leader(2)", "in_leader(note)", "price + (SELECT in_leader(1))"] {
            twin.agree(SHARED_JOIN, &format!("SELECT id FROM {JOIN} ORDER BY id, {key}"));
        }
    });
}

#[test]
fn aggregates_and_set_operations_with_such_expressions_stay_in_the_leader() {
    with_twin(|twin| {
        for subquery in [
            "SELECT id, sum(price * in_leader(2)) AS x FROM items GROUP BY id",
            "SELECT id, sum(price * n) AS x FROM items GROUP BY id",
            "SELECT id, in_leader(max(price)) AS x FROM items GROUP BY id",
            "SELECT id, 1 AS x FROM items GROUP BY id HAVING max(price) > in_leader(n)",
            "SELECT id, note AS x FROM items WHERE tags && liked AND price > in_leader(9)",
            "SELECT id, 1 AS x FROM items WHERE price > in_leader(9)
             EXCEPT ALL SELECT id, 1 FROM items WHERE in_stock",
        ] {
            let total =
                format!("SELECT sum(x + length) FROM visits JOIN ({subquery}) s ON item = id");
            twin.agree(SHARED_JOIN, &format!("SELECT ({total}) FROM tastes"));
        }
    });
}
