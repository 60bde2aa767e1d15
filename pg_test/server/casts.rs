//! Expressions that only look like an indexed column or a comparand, and ones that do not and are.

use crate::harness::route::{AGGREGATE, ANY, SCAN, TOP_K};
use crate::harness::{Twin, items};

#[test]
fn a_cast_that_keeps_the_bits_may_change_the_order_or_the_equality() {
    let mut twin = Twin::new(
        "CREATE TABLE t (id serial, n integer, o oid, ns integer[], words varchar[], word text);
         INSERT INTO t (n, o, ns, words, word) VALUES
             (-1, 4000000000, '{-1}', '{\"a \"}', 'a '), (5, 5, '{5}', '{a}', 'a'), (7, 7, '{}', '{b}', 'b')",
        "CREATE INDEX t_bsi ON t USING bsi (n, (o::integer), ns, words, word)",
    );
    for sql in [
        "SELECT count(*), min(n::oid), max(n::oid) FROM t",
        "SELECT count(*), min(o), max(o) FROM t",
        "SELECT id FROM t ORDER BY n::oid LIMIT 1",
        "SELECT id FROM t ORDER BY o DESC LIMIT 1",
        "SELECT id FROM t WHERE ns::oid[] && '{5}'",
        "SELECT id FROM t WHERE bsi_overlap(words::bpchar[], '{a}') = 1",
        "SELECT id FROM t WHERE 'a'::bpchar = ANY(words::bpchar[])",
        "SELECT count(DISTINCT word::bpchar) FROM t",
    ] {
        twin.agree(ANY, sql);
    }
    twin.agree(SCAN, "SELECT id FROM t WHERE 'a' = ANY(words)");
    twin.agree(AGGREGATE, "SELECT count(*), min(o::integer) FROM t");
}

#[test]
fn a_function_that_returns_a_set_is_not_a_comparand() {
    let mut twin = Twin::new(
        "CREATE TABLE t AS SELECT n % 3 AS n FROM generate_series(1, 20) n",
        "CREATE INDEX t_bsi ON t USING bsi (n)",
    );
    twin.agree(ANY, "SELECT n + generate_series(1, 2), count(*) FROM t GROUP BY 1");
    twin.agree(ANY, "SELECT n + generate_series(1, 2) FROM t ORDER BY 1 LIMIT 9");
}

#[test]
fn local_times_are_compared_with_instants_across_a_change_of_offset() {
    let mut twin = Twin::new(
        "CREATE TABLE t AS SELECT at, at::date AS day FROM (VALUES (date '2026-03-07'), ('2026-10-31')) d (first),
             generate_series(first::timestamp, first + interval '3 days', '30 minutes') at",
        "CREATE INDEX t_bsi ON t USING bsi (at, day)",
    );
    twin.run("SET timezone = 'America/New_York'");
    for instant in
        ["2026-03-08 07:00+0", "2026-03-08 07:30+0", "2026-11-01 05:30+0", "2026-11-01 04:00+0"]
    {
        for operator in ["<", "<=", "=", "<>", ">=", ">"] {
            for column in ["at", "day"] {
                let condition = format!("{column} {operator} timestamptz '{instant}'");
                twin.agree(AGGREGATE, &format!("SELECT count(*) FROM t WHERE {condition}"));
            }
        }
    }
}

#[test]
fn a_case_with_a_subject_is_a_score() {
    let mut twin = items::twin(500);
    let score =
        "CASE brand WHEN 'b1' THEN 5 WHEN 'b2' THEN -1 END + CASE price WHEN 7 THEN 9 ELSE 0 END";
    twin.agree(
        TOP_K,
        &format!("SELECT id FROM items ORDER BY {score} DESC NULLS LAST, id LIMIT 60"),
    );
    twin.agree(AGGREGATE, &format!("SELECT {score}, count(*) FROM items GROUP BY 1"));
}

#[test]
fn a_cast_of_an_array_key_changes_the_type_of_its_elements() {
    let mut twin = Twin::new(
        "CREATE TABLE t AS SELECT 'a,' || nullif(n % 5, 0) AS list, n % 3 AS n
         FROM generate_series(1, 3000) n; ANALYZE t",
        "CREATE INDEX t_bsi ON t USING bsi (list, n)",
    );
    let keys = [
        "coalesce(string_to_array(list, ','), '{}')::varchar[]",
        "(CASE WHEN list > 'a,2' THEN string_to_array(list, ',') ELSE '{b}' END)::varchar[]",
        "(CASE n WHEN 1 THEN '{1}'::int[] ELSE '{-2}' END)::oid[]",
        "string_to_array(list, ',')::varchar[]",
    ];
    // The binary form names the type.
    twin.serve_around_vacuum(&keys.map(|key| {
        let groups = format!("SELECT {key} AS key, count(*) FROM t GROUP BY 1");
        (AGGREGATE, format!("SELECT key, array_send(key), count FROM ({groups}) s"))
    }));
}

#[test]
fn a_key_may_be_of_a_type_whose_parts_have_no_hash_function() {
    let mut twin = Twin::new(
        "CREATE TYPE span AS RANGE (subtype = money, multirange_type_name = spans);
         CREATE TYPE pair AS (amount money, n integer); CREATE DOMAIN own_span AS span;
         CREATE TABLE t AS SELECT n % 7 AS n FROM generate_series(1, 3000) n; ANALYZE t",
        "CREATE INDEX t_bsi ON t USING bsi (n)",
    );
    for key in [
        "span(n::money, NULL)",
        "span(n::money, NULL)::own_span",
        "spans(span(n::money, NULL))",
        "ARRAY[span(n::money, NULL)]",
        "ARRAY[n::money]",
        "ROW(n::money, 1)::pair",
    ] {
        twin.agree_on(&[
            (ANY, format!("SELECT count(DISTINCT {key}) FROM t")),
            (ANY, format!("SELECT mode() WITHIN GROUP (ORDER BY {key}) FROM t")),
        ]);
    }
}
