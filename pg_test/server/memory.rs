//! A node counts what it keeps, and keeps nothing of one scan for the next.

use crate::harness::route::{AGGREGATE, ANY, MULTISET, Route, SCAN, TOP_K};
use crate::harness::{Database, Session, Twin, items};

const JOINED: Route = AGGREGATE.showing(&["(BSI Aggregate)", "Join Cond"]);
const DECODED: Route = ANY.showing(&["(BSI Scan)", "Columns From Index"]);

const RESCANS: i64 = 200;
/// Less than the smallest allocation for each of them.
const SLACK_BYTES: i64 = RESCANS * 8;

#[test]
fn long_values_of_a_small_table_count_towards_work_mem() {
    let mut twin = Twin::new(
        "CREATE TABLE facts AS SELECT 'k' || i % 100 AS key, i % 100 AS n FROM generate_series(1, 20000) i;
         CREATE TABLE names AS SELECT n, CASE WHEN n < 100 THEN 'k' || n ELSE repeat(md5(n::text), 55) END AS key
         FROM generate_series(1, 2000) n; ANALYZE facts, names",
        "CREATE INDEX ON facts USING bsi (key, n)",
    );
    let queries = [
        "SELECT count(*) FROM facts WHERE key IN (SELECT key FROM names)",
        "SELECT count(*) FROM facts f WHERE NOT EXISTS (SELECT FROM names WHERE key = f.key)",
        "SELECT sum(facts.n) FROM facts JOIN names USING (key)",
        "SELECT names.n, count(*) FROM facts LEFT JOIN names USING (key) GROUP BY 1",
    ];
    twin.indexed.run("SET work_mem = '64MB'");
    twin.serve(&queries.map(|sql| (JOINED, sql)));
    twin.indexed.run("SET work_mem = '1MB'");
    twin.agree_on(&queries.map(|sql| (JOINED, sql)));
    let kept: Vec<_> = queries.into_iter().filter(|sql| !twin.indexed.declines(sql)).collect();
    assert!(kept.is_empty(), "{kept:#?}");
}

#[test]
fn long_keys_stop_being_kept_within_a_segment() {
    let database = Database::new();
    let mut session = items::load(&database, 20_000);
    // Each thousandth call checks the node's memory, which all the keys together would take to 40 MB.
    session.run(
        "CREATE FUNCTION padded(id integer) RETURNS text STABLE LANGUAGE plpgsql AS $$ BEGIN
             IF id % 1000 = 0 THEN
                 ASSERT (SELECT sum(total_bytes) FROM pg_backend_memory_contexts WHERE name = 'bsi') < 4e6;
             END IF;
             RETURN lpad(id::text, 2000);
         END $$;
         SET work_mem = '1MB'",
    );
    let sql = "SELECT padded(id), count(*) FROM items GROUP BY 1";
    session.steer(AGGREGATE, sql);
    assert!(session.declines(sql));
}

#[test]
fn memory_that_fills_in_a_later_pass_changes_no_answer() {
    let mut twin = Twin::new(
        "CREATE TABLE t AS SELECT i % 100 AS g, lpad((i % 1000)::text, 4, '0') || md5(i::text) AS x,
             lpad((i * 7 % 997)::text, 4, '0') AS y,
             CASE WHEN i <= 500 THEN '00000' WHEN i <= 30500 THEN 'a' || lpad((i % 4001)::text, 4, '0') || i
                  WHEN i <= 32500 THEN 'yyyyy' WHEN i > 65500 THEN 'zzzzz' END AS z
         FROM generate_series(1, 66500) i; ANALYZE t",
        "CREATE INDEX ON t USING bsi (g, x, y, z)",
    );
    let queries = [
        "SELECT left(x, 4), mode() WITHIN GROUP (ORDER BY rpad(y, 400)) FROM t GROUP BY 1",
        "SELECT g, mode() WITHIN GROUP (ORDER BY rpad(left(z, 5), 5 + 20000 * (z = '00000')::int)) FROM t GROUP BY g",
    ];
    for kilobytes in (800..=1600).step_by(200) {
        twin.indexed.run(&format!("SET work_mem = {kilobytes}"));
        twin.agree_on(&queries.map(|sql| (AGGREGATE, sql)));
    }
}

#[test]
fn a_fallback_that_does_not_run_has_a_small_hash_table() {
    let database = Database::new();
    let mut session = items::load(&database, 50_000);
    // PostgreSQL expects a group for each row, and would allocate over a megabyte for them.
    let sql = "SELECT id / 10000, count(*) FROM items GROUP BY 1";
    session.run("ANALYZE items; SET work_mem = '64MB'; SET enable_sort = off");
    session.steer(AGGREGATE, sql);
    session.run(&format!("BEGIN; DECLARE open NO SCROLL CURSOR FOR {sql}; FETCH open"));
    let bytes = session.number(
        "SELECT sum(total_bytes) FROM pg_backend_memory_contexts WHERE name = 'HashAgg meta context'",
    );
    assert!((1..200_000).contains(&bytes), "{bytes}");
}

fn load(database: &Database, rows: i32) -> Session {
    let mut session = items::load(database, rows);
    session.run(
        "CREATE TABLE bands AS SELECT key, 'band ' || key % 3 AS name FROM generate_series(1, 30) key;
         CREATE TABLE twice AS SELECT least(key, 29) AS key FROM bands;
         CREATE TABLE weights AS SELECT id, price, price / 8::float8 AS weight FROM items;
         CREATE INDEX ON weights USING bsi (id, price, weight);
         CREATE FUNCTION bytes_in_use() RETURNS bigint LANGUAGE plpgsql
         AS 'BEGIN RETURN (SELECT sum(used_bytes) FROM pg_backend_memory_contexts); END'",
    );
    session.run("VACUUM ANALYZE items, bands, twice, weights");
    // The first calls fill caches.
    session.run("SELECT bytes_in_use() FROM generate_series(1, 10)");
    session
}

/// Runs `subquery` again and again with an `n` from 0 to 4, and measures memory at two of the times.
fn rescanning(subquery: &str) -> String {
    format!(
        "SELECT (SELECT sum(hashtext(s::text) + n) FROM ({subquery} OFFSET 0) s),
                CASE WHEN round IN (20, 20 + {RESCANS}) THEN bytes_in_use() END
         FROM (SELECT round, round % 5 AS n FROM generate_series(1, 20 + {RESCANS}) round OFFSET 0) rounds"
    )
}

#[track_caller]
fn assert_no_growth(session: &mut Session, subqueries: &[(Route, &str)]) {
    let mut leaks = Vec::new();
    for &(route, subquery) in subqueries {
        let sql = rescanning(subquery);
        session.steer(route, &sql);
        let rows = session.rows(&sql);
        let bytes: Vec<i64> =
            rows.iter().filter_map(|row| row.split_once('|')?.1.parse().ok()).collect();
        let growth = bytes[1] - bytes[0];
        if growth > SLACK_BYTES {
            leaks.push(format!("{} bytes for each rescan of: {subquery}", growth / RESCANS));
        }
    }
    assert!(leaks.is_empty(), "{}", leaks.join("\n"));
}

#[test]
fn rescans_of_scans_and_multisets_take_no_more_memory() {
    let database = Database::new();
    let subqueries = [
        (SCAN, "SELECT note FROM items WHERE price < 20 + n"),
        (SCAN, "SELECT note FROM items WHERE brand = 'b' || n AND tags && ARRAY[n, 7]"),
        (DECODED, "SELECT bit_xor(hashtext(brand || price)) FROM items WHERE price < 50 + n"),
        (MULTISET, items::DIFFERENCE),
        (
            MULTISET,
            "SELECT id, count(*) FROM (SELECT id FROM items WHERE price < 30
             UNION ALL SELECT id FROM items WHERE tags @> '{7}') u GROUP BY id ORDER BY 2 DESC LIMIT 5",
        ),
    ];
    assert_no_growth(&mut load(&database, 2000), &subqueries);
}

#[test]
fn rescans_of_rankings_take_no_more_memory() {
    let database = Database::new();
    let mut session = load(&database, 3000);
    let changing_over = [
        "SELECT id FROM items WHERE id + note + n > 2900 ORDER BY id LIMIT 10",
        "SELECT brand FROM items ORDER BY bsi_overlap(tags, ARRAY[-n - 1]) DESC, note, id LIMIT 5",
    ];
    for subquery in changing_over {
        let once = format!("SELECT ARRAY({subquery}) FROM generate_series(1, 1) n");
        session.steer(TOP_K, &once);
        assert!(session.figure("Scans And Sorts", &once) > 0, "{subquery}");
    }
    let subqueries = [
        "SELECT id FROM items WHERE price > n ORDER BY price, id LIMIT 5",
        "SELECT id FROM items WHERE price > n ORDER BY price, note LIMIT 5",
        "SELECT items FROM items ORDER BY price + n, lower(brand), note LIMIT 5",
        "SELECT id FROM items ORDER BY bsi_jaccard(tags, ARRAY[n, 9]) DESC, note LIMIT 5",
        changing_over[0],
        changing_over[1],
    ];
    assert_no_growth(&mut session, &subqueries.map(|sql| (TOP_K, sql)));
}

#[test]
fn rescans_of_aggregates_take_no_more_memory() {
    let database = Database::new();
    let subqueries = [
        "count(*), sum(price * n), min(brand), max(price), bool_or(in_stock) FROM items WHERE ?",
        "avg(price * 0.5), stddev(price), corr(price, id) FROM items WHERE ?",
        "sum(weight), var_pop(weight), corr(weight, id) FROM weights WHERE ?",
        "count(DISTINCT brand), mode() WITHIN GROUP (ORDER BY brand) FROM items WHERE ?",
        "percentile_cont(ARRAY[0.1, 0.5]) WITHIN GROUP (ORDER BY price) FROM items WHERE ?",
        "bsi_agg(id, price) FROM items WHERE ?",
        "brand, count(*) FILTER (WHERE in_stock) FROM items WHERE ? GROUP BY 1 HAVING sum(id) > n",
        "upper(brand) || n, floor(price / 7.0), avg(id) FROM items WHERE ? GROUP BY 1, 2",
        "brand, in_stock, count(*) FROM items WHERE ? GROUP BY ROLLUP (1, 2)",
        "DISTINCT brand FROM items WHERE ?",
    ]
    .map(|rest| format!("SELECT {}", rest.replace('?', "price < 50 + n")));
    let subqueries = subqueries.each_ref().map(|sql| (AGGREGATE, sql.as_str()));
    assert_no_growth(&mut load(&database, 2000), &subqueries);
}

#[test]
fn rescans_of_star_joins_and_facets_take_no_more_memory() {
    let database = Database::new();
    let facet = AGGREGATE.showing(&["(BSI Aggregate)", "Unnest"]);
    let subqueries = [
        (
            JOINED,
            "SELECT name, sum(id) FROM items JOIN bands ON key = price WHERE key > n GROUP BY 1",
        ),
        (
            JOINED,
            "SELECT name, count(*) FROM items LEFT JOIN bands ON key = price WHERE id > n GROUP BY 1",
        ),
        (JOINED, "SELECT count(*) FROM items WHERE brand IN (SELECT 'b' || key + n FROM bands)"),
        // The repeated key leaves each scan to PostgreSQL.
        (JOINED, "SELECT count(*) FROM items JOIN twice ON key = price WHERE key > n"),
        (
            facet,
            "SELECT tag, sum(price) FROM items, unnest(tags) tag WHERE price < 20 + n GROUP BY 1",
        ),
        (
            facet,
            "SELECT tag, count(*) FROM items, unnest(tags) tag WHERE price > n GROUP BY 1 ORDER BY 2 DESC LIMIT 3",
        ),
    ];
    assert_no_growth(&mut load(&database, 2000), &subqueries);
}
