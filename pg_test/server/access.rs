//! Privileges, row security and security barriers hold on every node and function.

use crate::harness::items::{self, PROBES};
use crate::harness::route::{AGGREGATE, ANY, MULTISET, SCAN, TOP_K};
use crate::harness::sqlstate::DENIED;
use crate::harness::{Order, Twin, first_difference, quote};

const COUNTS: &str =
    r#"SELECT bsi_union_all_count('items', 'id', '{"price": [1, 2, 3, 4], "tags": 1}')"#;
const WEIGHTS: &str = "SELECT bsi_query_weights('weights_bsi', 'b1 b2')";
const WEIGHTS_INDEX: &str =
    "CREATE INDEX weights_bsi ON items USING bsi (bsi_weights(to_tsvector('simple', brand)))";

/// Rows of brand `b1` are secret. They overflow any arithmetic, and `peek` fails on seeing one.
const SECRETS: &str = "UPDATE items SET price = 2147483647 WHERE brand = 'b1' AND id % 2 = 0;
    CREATE FUNCTION peek(brand text) RETURNS boolean COST 0.0001 STABLE LANGUAGE plpgsql
    AS 'BEGIN ASSERT brand IS DISTINCT FROM ''b1'', ''saw a secret''; RETURN true; END'";

const PRYING: [&str; 5] = [
    "SELECT id FROM items WHERE peek(brand) AND price > 900",
    "SELECT id FROM items WHERE peek(brand) ORDER BY price DESC, id LIMIT 9",
    "SELECT id FROM items WHERE price + 1 > 900",
    "SELECT id FROM items ORDER BY price * 2 DESC, id LIMIT 9",
    "SELECT sum(price + 1), max(price), count(*) FROM items",
];

/// Runs `setup`, in which `$role` stands for a new role, and then takes on that role.
fn become_role(twin: &mut Twin, setup: &str) {
    let role = format!("{}_user", twin.database.name);
    twin.plain.run(&format!("CREATE ROLE {role}"));
    twin.run(&setup.replace("$role", &role));
    twin.vacuum();
    twin.run(&format!("SET ROLE {role}"));
}

#[test]
fn nothing_is_read_without_select() {
    let mut twin = items::twin(1000);
    twin.indexed.run(WEIGHTS_INDEX);
    become_role(&mut twin, "GRANT INSERT ON items TO $role");
    for (route, sql) in PROBES {
        twin.fail_alike(route, DENIED, sql);
    }
    twin.fail_alike(ANY, DENIED, "SELECT count(*) FROM items");
    for sql in
        [COUNTS, WEIGHTS, "SELECT bsi_check('items_bsi')", "SELECT bsi_index_info('items_bsi')"]
    {
        twin.indexed.fails(DENIED, sql);
    }
    // Sealing is part of an insert, and needs no more than that does.
    twin.run(&items::insert(1000..6000));
}

#[test]
fn column_privileges_cover_columns_that_only_the_index_reads() {
    let mut twin = items::twin(1000);
    twin.indexed.run(WEIGHTS_INDEX);
    become_role(&mut twin, "GRANT SELECT (id, tags) ON items TO $role");
    twin.agree_on(&[
        (SCAN, "SELECT id FROM items WHERE tags && '{1}'"),
        (TOP_K, "SELECT id FROM items ORDER BY bsi_overlap(tags, '{1,2}') DESC, id LIMIT 9"),
        (AGGREGATE, "SELECT count(*) FROM items WHERE tags && '{1}'"),
        (ANY, r#"SELECT bsi_union_all_count('items', 'id', '{"tags": 1}')"#),
    ]);
    for sql in [
        "SELECT id FROM items WHERE price < 9",
        "SELECT id FROM items ORDER BY price LIMIT 1",
        "SELECT sum(price) FROM items",
        "SELECT count(*) FROM items GROUP BY brand",
        "SELECT count(*) FILTER (WHERE in_stock) FROM items",
        items::DIFFERENCE,
        COUNTS,
        r#"SELECT bsi_union_all_count('items', 'price', '{"tags": 1}')"#,
    ] {
        twin.fail_alike(ANY, DENIED, sql);
    }
    twin.indexed.fails(DENIED, WEIGHTS);
}

#[test]
fn a_cached_plan_is_checked_for_whoever_runs_it() {
    let mut twin = items::twin(1000);
    become_role(&mut twin, "");
    let role = twin.indexed.row("SELECT current_user");
    for (n, (route, sql)) in PROBES.into_iter().enumerate() {
        twin.run(&format!("RESET ROLE; PREPARE p{n} AS {sql}"));
        twin.agree(route, &format!("EXECUTE p{n}"));
        twin.indexed.run(&format!("SET ROLE {role}"));
        twin.indexed.fails(DENIED, &format!("EXECUTE p{n}"));
    }
}

#[test]
fn row_security_hides_rows_from_every_node_and_function() {
    // The index can serve the first policy, and not the second.
    for policy in ["brand <> 'b1'", "upper(brand) <> 'B1' AND note > 9"] {
        let mut twin = items::twin(2000);
        twin.indexed.run(WEIGHTS_INDEX);
        become_role(
            &mut twin,
            &format!(
                "{SECRETS}; GRANT SELECT ON items TO $role;
                 ALTER TABLE items ENABLE ROW LEVEL SECURITY;
                 CREATE POLICY visible ON items USING ({policy})"
            ),
        );
        twin.agree_on(&PROBES.map(|(_, sql)| (ANY, sql)));
        twin.agree_on(&PRYING.map(|sql| (ANY, sql)));
        twin.agree(SCAN, "SELECT id FROM items WHERE price > 900");
        twin.agree(ANY, COUNTS);
        // What EXPLAIN counts of the index would tell which tags the hidden rows have.
        for sql in [
            "SELECT count(*) FILTER (WHERE tags @> '{7}') FROM items",
            "SELECT id FROM items ORDER BY bsi_overlap(tags, '{7}') DESC, id LIMIT 3",
        ] {
            twin.agree(ANY.without(&["BSI Aggregate", "BSI Top-K"]), sql);
        }
        assert_eq!(
            twin.indexed.row(r#"SELECT bsi_union_all_count('items', 'id', '{"brand": "b1"}')"#),
            "{}"
        );
        twin.indexed.fails(DENIED, WEIGHTS);
    }
}

#[test]
fn a_security_barrier_view_hides_rows_from_every_node() {
    let mut twin = items::twin(2000);
    become_role(
        &mut twin,
        &format!(
            "{SECRETS}; ALTER TABLE items RENAME TO all_items;
             CREATE VIEW items WITH (security_barrier) AS SELECT * FROM all_items
             WHERE upper(brand) <> 'B1';
             GRANT SELECT ON items TO $role"
        ),
    );
    twin.agree_on(&PROBES.map(|(_, sql)| (ANY, sql)));
    twin.agree_on(&PRYING.map(|sql| (ANY, sql)));
    twin.agree(SCAN, "SELECT id FROM items WHERE price > 900");
}

#[test]
fn a_view_lends_its_owners_privileges_to_every_node() {
    let mut twin = items::twin(1000);
    let views = PROBES
        .iter()
        .enumerate()
        .map(|(n, (_, sql))| format!("CREATE VIEW v{n} AS {sql}; GRANT SELECT ON v{n} TO $role;"));
    become_role(&mut twin, &views.collect::<String>());
    for (n, (route, _)) in PROBES.into_iter().enumerate() {
        twin.agree(route, &format!("TABLE v{n}"));
    }
}

#[test]
fn only_the_owner_compacts_and_only_a_superuser_pauses() {
    let mut twin = items::twin(1000);
    become_role(&mut twin, "GRANT ALL ON items TO $role");
    twin.indexed.fails(DENIED, "SELECT bsi_compact('items_bsi')");
    twin.indexed.fails(DENIED, "SET bsi.debug_pause_lock = 1");
    let role = twin.indexed.row("SELECT current_user");
    twin.indexed.run(&format!("RESET ROLE; ALTER TABLE items OWNER TO {role}; SET ROLE {role}"));
    twin.indexed.run("SELECT bsi_compact('items_bsi'), bsi_check('items_bsi')");
}

#[test]
fn checking_an_index_runs_its_expressions_as_the_owner() {
    let mut twin = items::twin(100);
    become_role(
        &mut twin,
        "CREATE FUNCTION same(n integer) RETURNS integer IMMUTABLE LANGUAGE plpgsql
         AS 'BEGIN ASSERT current_user = ''$role'', ''ran as '' || current_user; RETURN n; END';
         ALTER TABLE items OWNER TO $role",
    );
    twin.indexed.run("RESET ROLE; CREATE INDEX same_bsi ON items USING bsi (same(price))");
    twin.indexed.run("SELECT bsi_check('same_bsi'), bsi_compact('same_bsi')");
}

#[test]
fn an_estimate_tells_nothing_of_a_row_that_a_barrier_hides() {
    let mut twin = Twin::new(
        "CREATE TABLE t AS SELECT id, id % 2 AS tenant, id * 7919 % 10007 AS salary
         FROM generate_series(1, 5000) id",
        "CREATE INDEX ON t USING bsi (id, salary)",
    );
    let barrier = "WITH (security_barrier) AS SELECT id, salary FROM";
    become_role(
        &mut twin,
        &format!(
            "CREATE VIEW direct {barrier} t WHERE tenant = 0;
             CREATE VIEW every_row AS TABLE t;
             CREATE VIEW over_a_view {barrier} every_row WHERE tenant = 0;
             CREATE VIEW under_a_view AS TABLE direct;
             CREATE VIEW joined {barrier} t JOIN (VALUES (0), (2)) v (tenant) USING (tenant);
             CREATE VIEW nested {barrier} (SELECT DISTINCT * FROM t) s WHERE tenant = 0;
             CREATE VIEW united {barrier} t WHERE tenant = 0
                 UNION ALL SELECT id, salary FROM t WHERE tenant = 2;
             GRANT SELECT ON direct, over_a_view, under_a_view, joined, nested, united TO $role"
        ),
    );
    // Row 17 is hidden, and its salary is 4532.
    let score = "CASE WHEN id = 17 THEN salary WHEN id <= 3 THEN 99999 ELSE 0 END";
    for view in ["direct", "over_a_view", "under_a_view", "joined", "nested", "united"] {
        let [at, above] = [4532, 4533].map(|guess| {
            let sql = format!("EXPLAIN SELECT * FROM {view} WHERE {score} >= {guess}");
            twin.indexed.rows(&sql).join("\n").replace(&format!(">= {guess}"), ">= ?")
        });
        assert_eq!(at, above, "{view}");
    }
}

#[test]
fn a_hidden_row_makes_no_comparand_fail() {
    let mut twin = Twin::new(
        "CREATE TABLE t AS SELECT 1 AS tenant, i % 100 AS salary, i % 7 AS b
         FROM generate_series(1, 5000) i; INSERT INTO t VALUES (2, 4242, 1)",
        "CREATE INDEX ON t USING bsi (salary, b)",
    );
    become_role(
        &mut twin,
        "ALTER TABLE t ENABLE ROW LEVEL SECURITY; CREATE POLICY own ON t USING (tenant = 1);
         CREATE VIEW v WITH (security_barrier) AS SELECT * FROM t WHERE tenant = 1;
         GRANT SELECT ON t, v TO $role",
    );
    let failing = "(SELECT 1 / (pg_backend_pid() * 0))";
    let mut queries = Vec::new();
    for table in ["t", "v"] {
        // Only the hidden row has the first of these.
        for salary in [4242, 4243] {
            let from = format!("FROM {table} WHERE salary = {salary}");
            queries.extend([
                format!("SELECT count(*) {from} AND b = {failing}"),
                format!("SELECT * {from} AND b = {failing}"),
                format!("SELECT b {from} AND b + 1 = {failing} ORDER BY b LIMIT 1"),
                format!("SELECT b {from} ORDER BY greatest(b, {failing}) LIMIT 1"),
                format!("SELECT count(*) FILTER (WHERE b = {failing}) {from}"),
            ]);
        }
    }
    twin.agree_on(&queries.into_iter().map(|sql| (ANY, sql)).collect::<Vec<_>>());
}

#[test]
fn a_cursor_calls_functions_by_the_right_of_whoever_opened_it() {
    let mut twin = items::twin(2000);
    become_role(
        &mut twin,
        "CREATE FUNCTION private(integer) RETURNS integer STABLE LANGUAGE plpgsql
         AS 'BEGIN RETURN $1; END';
         REVOKE EXECUTE ON FUNCTION private FROM PUBLIC;
         CREATE FUNCTION open_cursor(query text) RETURNS void SECURITY DEFINER LANGUAGE plpgsql
         AS $$ DECLARE c refcursor := 'c'; BEGIN OPEN c NO SCROLL FOR EXECUTE query; END $$;
         CREATE TABLE twice AS SELECT least(n, 10) AS key FROM generate_series(0, 11) n",
    );
    let role = twin.indexed.row("SELECT current_user");
    for (route, sql) in [
        (AGGREGATE, "SELECT count(*) FROM items WHERE price = private(5)"),
        (AGGREGATE, "SELECT private(price), count(*) FROM items GROUP BY 1"),
        (AGGREGATE, "SELECT sum(private(price)) FILTER (WHERE private(id) > 9) FROM items"),
        (AGGREGATE, "SELECT tag, sum(private(price)) FROM items, unnest(tags) tag GROUP BY 1"),
        (AGGREGATE, "SELECT count(*) FROM items WHERE price IN (SELECT private(key) FROM twice)"),
        // The repeated key leaves this one to PostgreSQL's plan.
        (AGGREGATE, "SELECT sum(private(id)) FROM items JOIN twice ON key = price"),
        (SCAN, "SELECT id, note FROM items WHERE price < private(50)"),
        (TOP_K, "SELECT id FROM items ORDER BY price * private(2), private(note), id LIMIT 9"),
        (
            MULTISET,
            "SELECT id FROM items WHERE price < private(50) EXCEPT ALL SELECT id FROM items WHERE in_stock",
        ),
    ] {
        twin.indexed.run("RESET ROLE");
        twin.indexed.steer(route, &format!("DECLARE c NO SCROLL CURSOR FOR {sql}"));
        let fetch = format!("SET ROLE {role}; SELECT open_cursor({}); FETCH ALL c", quote(sql));
        let (found, expected) = (twin.indexed.rows(&fetch), twin.plain.rows(&fetch));
        assert_eq!(first_difference(&found, &expected, Order::of(sql)), None, "{sql}");
    }
}
