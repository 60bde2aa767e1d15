//! Rows are made from the index where it has all the columns that a query needs.

use crate::harness::route::{ANY, Route};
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
