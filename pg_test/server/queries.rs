//! The ways the executor can drive a node: rescans, cursors, cached plans, errors and cancels.

use crate::harness::items::{self, PROBES, RANKING};
use crate::harness::route::{AGGREGATE, ANY, HEAP, SCAN, TOP_K};
use crate::harness::sqlstate::CANCELED;
use crate::harness::{Database, Order, Twin, first_difference};
use postgres::error::SqlState;

const SCORE: &str = "bsi_overlap(tags, '{0,1,2,40,90}')";

#[test]
fn every_node_serves_the_first_query_of_a_connection() {
    let mut twin = items::twin(3000);
    for (route, sql) in PROBES {
        twin.another_indexed().steer(route, sql);
        let mut session = twin.another_indexed();
        session.run(&route.settings());
        let expected = twin.plain.rows(sql);
        assert_eq!(first_difference(&session.rows(sql), &expected, Order::of(sql)), None, "{sql}");
    }
}

#[test]
fn a_ranking_goes_on_as_far_as_the_query_needs() {
    let mut twin = items::twin(5000);
    twin.run(&format!("DELETE FROM items WHERE {SCORE} >= 2 AND id % 10 > 0"));
    let order = format!("ORDER BY {SCORE} DESC");
    twin.agree_around_vacuum(
        &[
            format!("SELECT id FROM items WHERE note = 5 AND id % 7 = 0 {order}, id LIMIT 5"),
            format!("SELECT id FROM items {order}, id LIMIT 1000000"),
            format!("SELECT id FROM items {order}, id LIMIT 5 OFFSET 4000"),
            format!("SELECT id FROM items {order}, note, brand DESC, id LIMIT 700"),
            format!("SELECT id FROM items {order}, id"),
            format!("SELECT id FROM items {order}, id LIMIT 0"),
            format!("SELECT id FROM items {order} FETCH FIRST 1 ROW WITH TIES"),
            format!("SELECT id, generate_series(1, note % 3) FROM items {order}, id LIMIT 40"),
            format!("SELECT items, tableoid = 'items'::regclass FROM items {order}, id LIMIT 3"),
            "SELECT id FROM items ORDER BY bsi_overlap(tags, '{-1}') DESC, id LIMIT 5".into(),
        ]
        .map(|sql| (TOP_K, sql)),
    );
}

#[test]
fn nodes_work_under_joins() {
    let mut twin = items::twin(3000);
    twin.run(
        "CREATE TABLE makers (brand text PRIMARY KEY);
         INSERT INTO makers VALUES ('b1'), ('b7'), ('zz')",
    );
    let (inner, outer) =
        ("items JOIN makers USING (brand)", "makers LEFT JOIN items USING (brand)");
    let padded = "makers m LEFT JOIN items i ON i.brand = m.brand AND price < 9";
    let exists = "EXISTS (SELECT FROM items WHERE brand = m.brand)";
    twin.agree_around_vacuum(&[
        (TOP_K, format!("SELECT id FROM {inner} ORDER BY {SCORE} DESC, id LIMIT 9")),
        (SCAN, format!("SELECT id FROM {inner} WHERE price < 50")),
        (ANY, format!("SELECT m.brand, id FROM {padded}")),
        (ANY, format!("SELECT id FROM {outer} ORDER BY {SCORE}, id DESC LIMIT 9")),
        (ANY, format!("SELECT brand, count(price) FROM {outer} GROUP BY 1")),
        (ANY, format!("SELECT brand FROM makers m WHERE {exists}")),
    ]);
}

#[test]
fn a_rescan_takes_the_new_parameters() {
    let mut twin = items::twin(3000);
    twin.run(
        "CREATE TABLE wishes (n integer, wanted integer[], budget integer);
         INSERT INTO wishes VALUES (3, '{1,2}', 100), (1, NULL, 500),
         (2, '{}', NULL), (9, '{5,90}', 30)",
    );
    let lateral = |inner: &str| format!("SELECT n, found.* FROM wishes, LATERAL ({inner}) found");
    let ranked = |rest| lateral(&format!("SELECT id FROM items {rest}")) + " ORDER BY n, id";
    let (liked, cheap) = ("FROM items WHERE tags && wanted", "FROM items WHERE price < budget");
    twin.agree_around_vacuum(&[
        (TOP_K, ranked("ORDER BY bsi_overlap(tags, wanted) DESC, id LIMIT n")),
        (TOP_K, ranked("WHERE price < budget ORDER BY price DESC, id LIMIT 4")),
        (SCAN, lateral(&format!("SELECT id {liked} AND price < budget OFFSET 0"))),
        (AGGREGATE, lateral(&format!("SELECT brand, count(*) {cheap} GROUP BY brand"))),
        (AGGREGATE, format!("SELECT n, (SELECT sum(price) {liked}) FROM wishes")),
        (ANY, lateral(&format!("SELECT id {liked} EXCEPT ALL SELECT id {cheap}"))),
    ]);
}

#[test]
fn a_generic_plan_outlives_changes_to_the_index() {
    let mut twin = items::twin(3000);
    twin.run(
        "SET plan_cache_mode = force_generic_plan;
         PREPARE best(integer[], integer) AS
             SELECT id FROM items ORDER BY bsi_overlap(tags, $1) DESC, id LIMIT $2;
         PREPARE total(text) AS SELECT count(*), sum(price) FROM items WHERE NOT brand = $1",
    );
    let executions = [
        (TOP_K, "EXECUTE best('{1,2,3}', 5)"),
        (TOP_K, "EXECUTE best(NULL, 5)"),
        (TOP_K, "EXECUTE best('{90}', NULL)"),
        (AGGREGATE, "EXECUTE total('b1')"),
        (AGGREGATE, "EXECUTE total(NULL)"),
    ];
    twin.agree_on(&executions);
    twin.run(&items::insert(3000..8000));
    for change in ["SELECT bsi_compact('items_bsi')", "REINDEX INDEX items_bsi"] {
        twin.indexed.run(change);
        twin.agree_on(&executions);
    }
    twin.indexed.run("DROP INDEX items_bsi");
    twin.agree_on(&executions.map(|(_, sql)| (ANY.without(&["BSI"]), sql)));
}

#[test]
fn a_client_library_can_bind_parameters() {
    let mut twin = items::twin(3000);
    let sql =
        "SELECT id FROM items WHERE brand <> $1 ORDER BY bsi_overlap(tags, $2) DESC, id LIMIT 9";
    twin.indexed.steer(TOP_K, &sql.replace("$1", "'b1'").replace("$2", "'{1}'"));
    let [found, expected] = [&mut twin.indexed, &mut twin.plain].map(|session| {
        let statement = session.client.prepare(sql).unwrap();
        // PostgreSQL considers a generic plan from the sixth execution.
        let rows = (0..8)
            .flat_map(|n| session.client.query(&statement, &[&"b1", &vec![n, n + 1]]).unwrap());
        rows.map(|row| row.get(0)).collect::<Vec<i32>>()
    });
    assert_eq!(found, expected);
}

#[test]
fn stable_comparands_are_evaluated_for_each_execution_and_volatile_ones_for_each_row() {
    let mut twin = Twin::new(
        "CREATE SEQUENCE counter;
         CREATE TABLE t AS SELECT n, now() - n * interval '5 hours' AS seen
         FROM generate_series(1, 99) n",
        "CREATE INDEX t_bsi ON t USING bsi (n, seen)",
    );
    twin.agree(SCAN, "SELECT n FROM t WHERE seen > now() - interval '1 day'");
    twin.run("PREPARE below AS SELECT count(*) FROM t WHERE n < current_setting('app.bound')::int");
    for bound in [10, 50] {
        twin.run(&format!("SET app.bound = {bound}"));
        twin.agree(AGGREGATE, "EXECUTE below");
    }
    twin.agree(ANY, "SELECT count(*) FROM t WHERE n = nextval('counter')");
    twin.agree(
        ANY,
        "SELECT count(*) FROM t WHERE n > 5 AND current_setting('app.bound') = 'other'",
    );
}

#[test]
fn a_scroll_cursor_goes_both_ways() {
    let mut twin = items::twin(3000);
    twin.indexed.steer(TOP_K, &format!("DECLARE c SCROLL CURSOR FOR {RANKING}"));
    twin.run(&format!("BEGIN; DECLARE c SCROLL CURSOR WITH HOLD FOR {RANKING}"));
    for step in ["FETCH 9 c", "FETCH BACKWARD 4 c", "COMMIT", "FETCH LAST c", "FETCH ABSOLUTE 2 c"]
    {
        assert_eq!(twin.indexed.rows(step), twin.plain.rows(step), "{step}");
    }
}

#[test]
fn statements_that_write_find_each_row_once() {
    let mut twin = items::twin(6000);
    twin.agree_on(&[
        (ANY, "UPDATE items SET price = price + 1 WHERE price >= 100 RETURNING id, price"),
        (ANY, "DELETE FROM items WHERE bsi_overlap(tags, '{1,2}') >= 1 RETURNING id"),
        (
            SCAN,
            "INSERT INTO items SELECT -id, brand, price FROM items
             WHERE price > 9 AND id > 0 RETURNING id",
        ),
        (ANY, "SELECT id FROM items WHERE in_stock ORDER BY price, id LIMIT 5 FOR UPDATE"),
        (ANY, "SELECT count(*) FROM items TABLESAMPLE SYSTEM (0) WHERE price > 9"),
    ]);
    twin.agree_around_vacuum(&PROBES);
}

#[test]
fn a_session_goes_on_after_an_error_in_mid_scan() {
    let mut twin = items::twin(3000);
    twin.run("BEGIN");
    for (route, sql) in PROBES {
        twin.indexed.steer(route, sql);
        twin.indexed.run("SAVEPOINT s");
        let failing = format!("SELECT 1 / (length(s::text) * 0) FROM ({sql} OFFSET 0) s");
        twin.indexed.fails(SqlState::DIVISION_BY_ZERO, &failing);
        twin.indexed.fails(SqlState::IN_FAILED_SQL_TRANSACTION, sql);
        twin.indexed.run("ROLLBACK TO s");
        twin.agree(route, sql);
    }
    twin.run("COMMIT");
    // A pin or a lock left behind would stop this.
    twin.agree_around_vacuum(&PROBES);
}

#[test]
fn a_timeout_ends_every_node_and_leaves_the_session_usable() {
    let database = Database::new();
    let mut session = items::load(&database, 20_000);
    for (route, inner) in [
        (SCAN, "SELECT id FROM items WHERE price <> n"),
        (
            TOP_K,
            "SELECT id FROM items WHERE note < 0 ORDER BY bsi_overlap(tags, ARRAY[n]) DESC LIMIT 1",
        ),
        (AGGREGATE, "SELECT id, count(*) FROM items WHERE price <> n GROUP BY id"),
    ] {
        let endless = format!(
            "SELECT count(*) FROM (SELECT generate_series(1, 2000000000) n) ns,
             LATERAL ({inner} OFFSET 0) s"
        );
        session.steer(route, &endless);
        session.fails(CANCELED, &format!("SET LOCAL statement_timeout = 100; {endless}"));
    }
    session.run(&HEAP.settings());
    for sql in
        ["SELECT bsi_check('items_bsi')", "REINDEX INDEX items_bsi", &items::insert(20_000..25_000)]
    {
        session
            .cancel_at_each_stage(sql, |session| session.agree_with_heap(AGGREGATE, items::TOTALS));
    }
    items::verify(&mut session);
}

#[test]
fn the_extension_works_from_a_quoted_schema_with_no_search_path() {
    let database = Database::bare("");
    let mut session = database.session();
    session.run(
        r#"CREATE SCHEMA "Bit ""Maps"; CREATE EXTENSION bsi SCHEMA "Bit ""Maps";
           SET search_path = '';
           CREATE TABLE public."My; Table" ("Key" integer PRIMARY KEY, "select" text[],
           "a""b" integer);
           INSERT INTO public."My; Table" SELECT n, ARRAY['t' || n % 7, 't' || n % 5], n % 9
           FROM generate_series(1, 900) n;
           CREATE INDEX "My Index" ON public."My; Table" USING bsi ("Key", "select", "a""b");
           CREATE FUNCTION public.bsi_overlap(text[], text[]) RETURNS integer
           IMMUTABLE LANGUAGE plpgsql AS
           'BEGIN RETURN length($1[1]) - ascii(right($1[2], 1)); END'"#,
    );
    let (bsi, table) = (r#""Bit ""Maps""#, r#"public."My; Table""#);
    let ranking = |schema| {
        format!(
            r#"SELECT "Key" FROM {table}
               ORDER BY {schema}.bsi_overlap("select", '{{t1,t2}}') DESC, 1 LIMIT 9"#
        )
    };
    session.agree_with_heap(TOP_K, &ranking(bsi));
    // A function of the same name is not the extension's.
    session.agree_with_heap(ANY, &ranking("public"));
    session.agree_with_heap(
        AGGREGATE,
        &format!(r#"SELECT {bsi}.bsi_agg("Key", "a""b") FROM {table}"#),
    );
    let counts = format!(r#"{bsi}.bsi_union_all_count('{table}', 'Key', '{{"a\"b": 1}}')"#);
    assert_eq!(session.number(&format!("SELECT {bsi}.bsi_count({counts})")), 100);
    session.run(&format!(
        r#"SELECT {bsi}.bsi_compact('public."My Index"'), {bsi}.bsi_check('public."My Index"')"#
    ));
}

#[test]
fn two_columns_of_one_type_are_compared_on_slices() {
    let mut twin = Twin::new(
        "CREATE TABLE spans AS SELECT a::date AS opened, b::date AS closed, a::timestamptz AS began,
             b::timestamptz AS ended, x AS low, y AS high
         FROM unnest('{-infinity,1999-12-31,2000-01-01,2024-02-29,infinity,NULL}'::text[],
                     '{-Infinity,-0,0,1.5,NaN,NULL}'::float8[]) one(a, x),
              unnest('{-infinity,1999-12-31,2000-01-01,2024-02-29,infinity,NULL}'::text[],
                     '{-Infinity,-0,0,1.5,NaN,NULL}'::float8[]) other(b, y)",
        "CREATE INDEX ON spans USING bsi (opened, closed, began, ended, low, high)",
    );
    for (left, right) in [("opened", "closed"), ("began", "ended"), ("low", "high")] {
        for operator in ["<", "<=", "=", "<>", ">=", ">"] {
            twin.agree(SCAN, &format!("SELECT * FROM spans WHERE {left} {operator} {right}"));
            let unknown = format!("({left} {operator} {right}) IS NOT FALSE");
            twin.agree(SCAN, &format!("SELECT * FROM spans WHERE {unknown}"));
        }
    }
    twin.agree(ANY.without(&["Index Cond"]), "SELECT * FROM spans WHERE opened < ended");
}
