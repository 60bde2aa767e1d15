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
