//! EXPLAIN shows every plan, whatever its expressions refer to.

use crate::harness::route::{AGGREGATE, ANY, Route};
use crate::harness::{Database, Twin, private_server};

const FACET: &str = "(SELECT unnest(tags) AS tag, a FROM t) s";

/// On a server of their own, since a fault here is a crash.
fn explain_and_compare(route: Route, queries: &[String]) {
    let server = private_server().start().unwrap();
    let mut twin = Twin::within(
        Database::on(&server),
        "CREATE TABLE t AS SELECT ARRAY['t' || i % 3] AS tags, i % 10 AS a
         FROM generate_series(1, 3000) i; ANALYZE t",
        "CREATE INDEX ON t USING bsi (tags, a)",
    );
    for sql in queries {
        twin.indexed.steer(route, sql);
        for options in ["VERBOSE", "ANALYZE, VERBOSE", "VERBOSE, FORMAT JSON"] {
            twin.indexed.run(&format!("EXPLAIN ({options}) {sql}"));
        }
        twin.agree(route, sql);
    }
}

#[test]
fn a_facet_over_a_subquery_shows_results_of_subqueries_and_outer_columns() {
    let queries = [
        format!("SELECT tag, sum(a * (SELECT 2)) FROM {FACET} GROUP BY tag"),
        format!("SELECT tag, count(*) FILTER (WHERE a > (SELECT 2)) FROM {FACET} GROUP BY tag"),
        format!("SELECT tag FROM {FACET} GROUP BY tag HAVING sum(a + (SELECT 1)) > (SELECT 2)"),
        format!(
            "SELECT n, (SELECT sum(a * n) FROM {FACET} GROUP BY tag ORDER BY tag LIMIT 1)
             FROM generate_series(1, 2) n"
        ),
        format!(
            "SELECT * FROM generate_series(1, 2) n,
             LATERAL (SELECT tag, sum(a * n) FROM {FACET} GROUP BY tag) l"
        ),
    ];
    explain_and_compare(AGGREGATE, &queries);
    explain_and_compare(ANY, &[format!("SELECT tag, a > (SELECT 2) FROM {FACET} GROUP BY 1, 2")]);
}

#[test]
fn a_facet_over_a_subquery_shows_fields_of_records() {
    let from = "FROM (SELECT unnest(tags) AS tag, ROW(a) AS r, ROW(1, ROW(a)) AS deep FROM t) s";
    let queries = [
        format!("SELECT tag, sum((r).f1) {from} GROUP BY tag"),
        format!("SELECT tag, (r).f1, count(*) {from} GROUP BY 1, 2"),
        format!("SELECT tag, count(*) FILTER (WHERE (r).f1 > 3) {from} GROUP BY tag"),
        format!("SELECT tag {from} GROUP BY tag HAVING max((deep).f1) > 0"),
        format!("SELECT r, count(*) {from} GROUP BY r"),
    ];
    explain_and_compare(ANY, &queries);
}
