//! Rows are made from the index where it has all the columns that a query needs.

use crate::harness::route::{AGGREGATE, ANY, Route};
use crate::harness::sales::{self, WORKERS};
use crate::harness::{Twin, environment};

const DECODED: Route = ANY.showing(&["(BSI Scan)", "Columns From Index"]);
const FROM_HEAP: Route = ANY.without(&["Columns From Index"]);

/// The weights are sixteenths, so that their sums are exact in any order.
const QUERIES: [&str; 7] = [
    "SELECT avg(weight), sum(weight * 2 + units) FROM sales",
    "SELECT status, round(corr(amount / quantity, weight)::numeric, 9) FROM sales WHERE paid GROUP BY 1",
    "SELECT count(*) FROM sales WHERE units::float8 / quantity > 0.1",
    "SELECT id, carrier, count(*) OVER () FROM sales WHERE units > 3 ORDER BY carrier, id LIMIT 20",
    "SELECT count(*), sum(id + n) FROM sales JOIN generate_series(1, 9) n ON units BETWEEN n AND 3",
    "SELECT bit_xor(buyer), sum(hashtext((carrier, status, paid, shipped, stamp, amount)::text)) FROM sales",
    "SELECT avg(weight), bit_or(units) FROM sales WHERE shop < 0",
];

#[test]
fn what_no_other_node_serves_is_decoded() {
    sales::twin(3000).serve_around_vacuum(&QUERIES.map(|sql| (DECODED, sql)));
    sales::partitioned().serve_around_vacuum(&QUERIES.map(|sql| (DECODED, sql)));
}

#[test]
fn workers_share_the_decoding() {
    let mut twin = sales::shareable();
    twin.agree_on(&QUERIES.map(|sql| (WORKERS, sql)));
    twin.agree(
        WORKERS.showing(&["Gather", "Parallel Custom Scan", "Columns From Index"]),
        QUERIES[5],
    );
}

#[test]
fn only_pages_that_are_not_all_visible_are_read() {
    let mut twin = sales::twin(3000);
    twin.vacuum();
    twin.run("UPDATE sales SET weight = 1 WHERE id = 7; UPDATE sales SET note = 1 WHERE id = 8");
    twin.agree(DECODED, QUERIES[0]);
    assert!(twin.indexed.figure("Heap Fetches", QUERIES[0]) < 3000);
}

#[test]
fn what_the_index_lacks_comes_from_the_heap() {
    sales::twin(600).agree_around_vacuum(&[
        (FROM_HEAP, "SELECT bit_xor(note + units) FROM sales"),
        (FROM_HEAP, "SELECT bit_xor(units) FROM sales WHERE note > 5"),
        (FROM_HEAP, "SELECT sum(hashtext(loose::text || id)) FROM sales"),
        (FROM_HEAP, "SELECT sum(hashtext(s::text)) FROM sales s"),
        (FROM_HEAP, "SELECT count(DISTINCT ctid), bit_or(units) FROM sales"),
        (ANY, "SELECT bit_or(units) FROM sales GROUP BY tableoid"),
    ]);
}

#[test]
fn each_value_is_decoded_as_it_was_written() {
    let mut twin = Twin::new("CREATE TYPE size AS ENUM ('small', 'large')", "");
    twin.run("CREATE DOMAIN cents AS numeric(6, 2); CREATE DOMAIN code AS char(3)");
    let long = format!("{0}a,{0}b,\"\",é", "x".repeat(3000));
    let mut columns = vec![
        (DECODED, "float8", "0,-0,NaN,Infinity,-Infinity,5e-324,-1.5"),
        (DECODED, "float4", "0,-0,NaN,Infinity,1e-45,3.4e38"),
        (DECODED, "bigint", "-9223372036854775808,9223372036854775807,0"),
        (DECODED, "smallint", "-32768,32767"),
        (DECODED, "numeric(18, 4)", "0,-0.0001,99999999999999.9999,NaN,10000"),
        (DECODED, "numeric(3, 5)", "0,0.00999,-0.00001"),
        (DECODED, "cents", "0,1.5"),
        (DECODED, "char(3)", "a,\"\",\" a\",é,日本語"),
        (ANY, "code", "a,\"\",é"),
        (DECODED, "text", &long),
        (DECODED, "date", "infinity,-infinity,4713-01-01 BC"),
        (DECODED, "time", "00:00,24:00"),
        (DECODED, "timestamptz", "infinity,-infinity,2001-02-03 04:05:06.789Z"),
        (
            DECODED,
            "uuid",
            "00000000-0000-0000-0000-000000000000,ffffffff-0000-4000-8000-00000000000a",
        ),
        (DECODED, "size", "large,small"),
        (FROM_HEAP, "numeric", "1,1.0,1.00,1.00000000000000000000001"),
        (FROM_HEAP, "bpchar", "a,\"a \""),
    ];
    if environment::installation().has_extension("citext") {
        twin.plain.run("CREATE EXTENSION citext SCHEMA public");
        columns.push((ANY, "citext", "a,A"));
    }
    for (route, declared, values) in columns {
        twin.run(&format!(
            "DROP TABLE IF EXISTS t; CREATE TABLE t (id serial, x {declared});
             INSERT INTO t (x) SELECT unnest('{{{values},NULL}}'::{declared}[])"
        ));
        let class = if declared == "citext" { "text_ops" } else { "" };
        twin.indexed.run(&format!("CREATE INDEX t_bsi ON t USING bsi (id, x {class})"));
        twin.agree_around_vacuum(&[
            (route, "SELECT id, x, count(*) OVER () FROM t"),
            (ANY, "SELECT concat(x, '|'), count(*) FROM t GROUP BY 1"),
        ]);
    }
}

/// Values with short headers, compressed ones, and NaNs of both signs.
fn stored_forms() -> Twin {
    Twin::new(
        "CREATE TABLE t AS SELECT id, 'brand' || id % 7 AS brand, (id % 100 / 4.0)::numeric(10, 2) AS price,
             repeat('ab', 1010) || id % 3 AS body, ARRAY['t' || id % 3] AS tags,
             CASE id % 3 WHEN 0 THEN 'NaN'::float8 WHEN 1 THEN -'NaN'::float8 ELSE 1 END AS double,
             CASE id % 2 WHEN 0 THEN 'NaN'::real ELSE -'NaN'::real END AS single
         FROM generate_series(1, 2000) id;
         CREATE FUNCTION size_of(anyelement) RETURNS integer STABLE LANGUAGE sql
         AS 'SELECT pg_column_size($1)'; ANALYZE t",
        "CREATE INDEX ON t USING bsi (id, brand, price, body, tags, double, single)",
    )
}

#[test]
fn a_function_of_how_a_value_is_stored_sees_the_stored_value() {
    let queries = [
        "SELECT avg(pg_column_size(brand)), avg(pg_column_size(price)) FROM t",
        "SELECT sum(pg_column_size(brand) + pg_column_size(price) + 0 * length(brand || price)) FROM t",
        "SELECT max(pg_column_size(body)), max(pg_column_compression(body)) FROM t",
        "SELECT pg_column_compression(body), count(*) FROM t GROUP BY 1",
        "SELECT count(*) FROM t WHERE pg_column_size(brand) = 7",
        "SELECT sum(size_of(brand)) FROM t",
        "SELECT brand, pg_column_size(brand), count(*) FROM t GROUP BY 1",
        "SELECT pg_column_size(brand) FROM (SELECT DISTINCT brand FROM t) s",
        "SELECT sum(pg_column_size(brand)) FROM (SELECT brand FROM t WHERE id > 9 OFFSET 0) s",
        "SELECT id, pg_column_size(price) FROM t ORDER BY price DESC, id LIMIT 3",
        "SELECT tag, sum(pg_column_size(brand)) FROM t, unnest(tags) tag GROUP BY 1",
    ];
    stored_forms().agree_around_vacuum(&queries.map(|sql| (ANY, sql)));
}

#[test]
fn a_function_sees_the_sign_of_a_nan() {
    stored_forms().serve_around_vacuum(&[
        (AGGREGATE, "SELECT float8send(double), count(*) FROM t GROUP BY 1"),
        (AGGREGATE, "SELECT float4send(single), sum(id) FROM t GROUP BY 1"),
        (AGGREGATE, "SELECT count(*) FROM t WHERE get_byte(float8send(double), 0) > 127"),
        (AGGREGATE, "SELECT sum(get_byte(float8send(-double), 0)) FROM t"),
        (ANY, "SELECT count(DISTINCT float8send(double)) FROM t"),
        (DECODED, "SELECT sum(hashtext(float8send(double)::text || id)) FROM t"),
    ]);
}
