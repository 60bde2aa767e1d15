//! Awkward values, whether they reach the index by a build, through the tail or by a seal.

use crate::harness::environment::announce_skip;
use crate::harness::route::{AGGREGATE, ANY, BITMAP, Route, SCAN, TOP_K};
use crate::harness::sqlstate::{NOT_SUPPORTED, OUT_OF_RANGE};
use crate::harness::{Database, Twin};

const INDEX: &str = "CREATE INDEX t_bsi ON t USING bsi (v)";

/// A table `t (id, v)` that holds each of `values` twice: from the build, and in the tail.
fn holding_in(database: Database, type_name: &str, values: &str) -> Twin {
    let insert = format!("INSERT INTO t (v) VALUES {values}");
    let table = format!("CREATE TABLE t (id serial, v {type_name}); {insert}");
    let mut twin = Twin::within(database, &table, INDEX);
    twin.run(&insert);
    twin
}

fn holding(type_name: &str, values: &str) -> Twin {
    holding_in(Database::new(), type_name, values)
}

/// Each condition as a filter, negated and counted.
fn filters(conditions: impl IntoIterator<Item = impl AsRef<str>>) -> Vec<(Route, String)> {
    let mut queries = Vec::new();
    for condition in conditions {
        let condition = condition.as_ref();
        queries.extend([
            (SCAN, format!("SELECT id FROM t WHERE {condition}")),
            (SCAN, format!("SELECT id FROM t WHERE NOT ({condition})")),
            (AGGREGATE, format!("SELECT count(*) FROM t WHERE {condition}")),
        ]);
    }
    queries
}

fn comparisons(operators: &[&str], comparands: &[&str]) -> Vec<(Route, String)> {
    let conditions: Vec<_> = operators
        .iter()
        .flat_map(|operator| comparands.iter().map(move |value| format!("v {operator} {value}")))
        .collect();
    let mut queries = filters(&conditions);
    queries.extend(conditions.iter().map(|c| (BITMAP, format!("SELECT id FROM t WHERE {c}"))));
    queries
}

fn ordered_queries(comparands: &[&str]) -> Vec<(Route, String)> {
    let mut queries = comparisons(&["=", "<", "<=", ">", ">="], comparands);
    for direction in ["", "DESC", "NULLS FIRST", "DESC NULLS LAST"] {
        queries.push((TOP_K, format!("SELECT id, v FROM t ORDER BY v {direction}, id LIMIT 99")));
    }
    queries
}

#[test]
fn arrays_of_every_shape_match_as_in_sql() {
    let mut twin = holding(
        "integer[]",
        "(NULL), ('{}'), ('{NULL}'), ('{1,NULL}'), ('{1,1,1}'), ('{1,2}'), ('{{1,2},{3,1}}'),
         ('[-5:-4]={2,3}'), ('{4}')",
    );
    let arrays =
        ["'{}'", "'{NULL}'", "'{1}'", "'{1,1}'", "'{1,NULL}'", "'{{1},{2}}'", "'[7:8]={3,2}'"];
    let mut queries = comparisons(&["&&", "@>", "<@"], &arrays);
    queries.extend(filters(["1 = ANY(v)", "9 = ANY(v)"]));
    for array in arrays {
        let score = format!("bsi_overlap(v, {array})");
        queries.extend(filters([0, 1, 2].map(|threshold| format!("{score} >= {threshold}"))));
        queries.push((TOP_K, format!("SELECT id, {score} FROM t ORDER BY 2 DESC, id LIMIT 99")));
    }
    twin.agree_around_vacuum(&queries);
}

#[test]
fn terms_longer_than_a_page_and_empty_terms_are_told_apart() {
    let long = "(SELECT string_agg(md5(n::text), '') FROM generate_series(1, 700) n)";
    let terms = [format!("({long} || 'a')"), format!("({long} || 'b')"), "''".into(), "' '".into()];
    let terms = terms.each_ref().map(String::as_str);

    let mut twin = holding("text", &terms.map(|term| format!("({term})")).join(", "));
    let mut queries = comparisons(&["="], &terms);
    queries.push((ANY, "SELECT v, count(*) FROM t GROUP BY v".into()));
    twin.agree_around_vacuum(&queries);

    let arrays = terms.map(|term| format!("(ARRAY[{term}, 'x'])"));
    let mut twin = holding("text[]", &arrays.join(", "));
    twin.agree_around_vacuum(&comparisons(&["@>", "<@"], &arrays.each_ref().map(String::as_str)));
}

#[test]
fn a_row_of_100000_terms_meets_a_query_of_10000() {
    let mut twin =
        holding("integer[]", "(ARRAY(SELECT generate_series(1, 100000))), ('{5,-5}'), ('{-1}')");
    let terms: Vec<_> = (0..10_000).map(|n| (n * 3 - 1).to_string()).collect();
    let query = format!("'{{{}}}'", terms.join(","));
    twin.agree_around_vacuum(&[
        (SCAN, format!("SELECT id FROM t WHERE v && {query}")),
        (BITMAP, format!("SELECT id FROM t WHERE v <@ {query}")),
        (SCAN, "SELECT id FROM t WHERE v @> '{1,100000}'".into()),
        (SCAN, format!("SELECT id FROM t WHERE bsi_overlap(v, {query}) = 9999")),
        (TOP_K, format!("SELECT id FROM t ORDER BY bsi_overlap(v, {query}) DESC, id LIMIT 5")),
    ]);
}

#[test]
fn integers_are_compared_with_the_whole_constant() {
    let mut twin = holding("smallint", "(-15), (0), (5), (NULL)");
    twin.run("INSERT INTO t (v) VALUES (16)");
    twin.agree_around_vacuum(&ordered_queries(&[
        "-15",
        "101",
        "65541",
        "4294967301",
        "-4294967311",
    ]));

    let ends = ["(-9223372036854775808)", "(9223372036854775807)", "(100)", "(101)"];
    let mut twin = holding("bigint", &ends.join(", "));
    let mut queries = ordered_queries(&ends);
    queries.push((AGGREGATE, "SELECT sum(v), avg(v), min(v), max(v) FROM t".into()));
    queries.push((AGGREGATE, "SELECT sum(v), avg(v) FROM t WHERE v > 0".into()));
    twin.agree_around_vacuum(&queries);
}

#[test]
fn a_score_overflows_only_in_rows_that_the_query_sees() {
    let mut twin = holding("integer", "(1), (2147483647), (NULL)");
    let queries = [
        (SCAN, "SELECT id FROM t WHERE v + 1 > 0"),
        (TOP_K, "SELECT id FROM t ORDER BY v + 1, id LIMIT 1"),
        (AGGREGATE, "SELECT sum(v * 2) FROM t"),
    ];
    for (route, sql) in queries {
        twin.fail_alike(route, OUT_OF_RANGE, sql);
    }
    twin.agree(AGGREGATE, "SELECT sum(v * 2) FROM t WHERE v < 9");
    twin.agree(AGGREGATE, "SELECT sum(v * 2) FILTER (WHERE v < 9) FROM t");
    twin.agree(TOP_K, "SELECT id FROM t WHERE v < 9 ORDER BY v + 1 DESC, id LIMIT 1");
    twin.agree(ANY, "SELECT sum(v * 2) FROM t WHERE id % 3 = 1");
    twin.run("DELETE FROM t WHERE v > 9");
    twin.agree_around_vacuum(&queries);
}

#[test]
fn floats_order_nan_zeros_and_infinities_as_in_sql() {
    let values =
        ["('NaN')", "('-NaN')", "('-0')", "('0')", "('Infinity')", "('-Infinity')", "('0.1')"];
    for type_name in ["real", "double precision"] {
        let mut twin = holding(type_name, &format!("{}, (NULL)", values.join(", ")));
        let mut queries = ordered_queries(&values);
        // The other width, in which 0.1 is another number.
        for condition in ["v = 0.1::float8", "v > 0.1::float8", "v <= 0.1::float4", "v < 1e300"] {
            queries.push((ANY, format!("SELECT id FROM t WHERE {condition}")));
        }
        twin.agree_around_vacuum(&queries);
    }
}

#[test]
fn infinite_dates_lie_beyond_all_others() {
    let values = ["('infinity')", "('-infinity')", "('2000-01-01')", "('1999-12-31')"];
    for type_name in ["date", "timestamp", "timestamptz"] {
        let mut twin = holding(type_name, &values.join(", "));
        let mut queries = ordered_queries(&values);
        queries.push((AGGREGATE, "SELECT min(v), max(v), count(DISTINCT v) FROM t".into()));
        queries.push((ANY, "SELECT id FROM t WHERE v < '2000-01-01 00:00:01'::timestamp".into()));
        twin.agree_around_vacuum(&queries);
    }
}

#[test]
fn numeric_constants_may_be_finer_than_the_column() {
    let mut twin = holding("numeric(6,2)", "(1), (1.01), (-1.01), (9999.99), ('NaN'), (NULL)");
    let mut queries =
        ordered_queries(&["1.005", "-1.005", "1.0100", "9999.991", "1e40", "'NaN'", "'Infinity'"]);
    queries.push((AGGREGATE, "SELECT sum(v), avg(v), min(v), max(v) FROM t".into()));
    queries.push((AGGREGATE, "SELECT sum(v), avg(v), min(v), max(v) FROM t WHERE v < 2".into()));
    twin.agree_around_vacuum(&queries);

    let mut twin = holding("numeric(4,-2)", "(1200), (-100), (0)");
    let mut queries = ordered_queries(&["1200", "1250", "-1"]);
    queries.push((ANY, "SELECT sum(v), avg(v), min(v) FROM t".into()));
    twin.agree_around_vacuum(&queries);
}

#[test]
fn numerics_are_equal_whatever_their_scale_and_keep_it() {
    let values = ["(1.0)", "(1.00)", "(1.000000000000000000000001)", "(1e500)", "(-1e-500)", "(0)"];
    let mut twin = holding("numeric", &values.join(", "));
    let mut queries = ordered_queries(&values);
    queries.push((ANY, "SELECT sum(v), count(DISTINCT v) FROM t WHERE v = 1".into()));
    twin.agree_around_vacuum(&queries);

    let mut twin = holding("numeric[]", "('{1.0}'), ('{1.00,1,2}'), ('{1.01}')");
    twin.agree_around_vacuum(&filters(["v @> '{1}'", "bsi_overlap(v, '{1.000,1,2.0}') = 2"]));
    let mut twin = holding("float8[]", "('{0}'), ('{-0,0}'), ('{NaN}')");
    twin.agree_around_vacuum(&filters(["v @> '{-0}'", "bsi_overlap(v, '{0,-NaN}') = 1"]));
}

#[test]
fn padding_counts_for_varchar_and_not_for_char() {
    for (type_name, grouping) in
        [("char(4)", AGGREGATE), ("varchar(4)", AGGREGATE), ("bpchar", ANY)]
    {
        let mut twin = holding(type_name, "('a'), ('a '), (' a'), (''), ('abcd'), (NULL)");
        let mut queries = comparisons(&["="], &["'a'", "'a      '", "''", "'abcde'"]);
        queries.push((ANY, "SELECT id FROM t WHERE v = 'a '::text".into()));
        queries.push((
            grouping,
            "SELECT octet_length(v), count(*) FROM t WHERE v <> 'a' GROUP BY v".into(),
        ));
        twin.agree_around_vacuum(&queries);
    }
}

#[test]
fn enum_labels_may_be_added_and_renamed() {
    let mut twin = Twin::new(
        "CREATE TYPE size AS ENUM ('small', 'large'); CREATE TABLE t (id serial, v size);
         INSERT INTO t (v) VALUES ('small'), ('large'), (NULL)",
        INDEX,
    );
    twin.run("ALTER TYPE size ADD VALUE 'medium' BEFORE 'large'");
    twin.run("ALTER TYPE size RENAME VALUE 'small' TO 'tiny'; ALTER TYPE size ADD VALUE 'small'");
    twin.run("INSERT INTO t (v) VALUES ('medium'), ('tiny'), ('small')");
    let mut queries = comparisons(&["="], &["'tiny'", "'small'", "'medium'"]);
    queries.push((AGGREGATE, "SELECT v, count(*) FROM t GROUP BY v ORDER BY v".into()));
    queries.push((ANY, "SELECT id FROM t WHERE v < 'large' ORDER BY v, id LIMIT 9".into()));
    twin.agree_around_vacuum(&queries);
}

#[test]
fn nondeterministic_collations_are_refused_or_left_to_postgresql() {
    let mut twin = holding("text", "('Tent'), ('tent'), ('tarp')");
    if !twin.plain.holds("SELECT EXISTS (SELECT FROM pg_collation WHERE collname = 'und-x-icu')") {
        return announce_skip("ICU");
    }
    twin.run(
        "CREATE COLLATION folded
         (provider = icu, locale = 'und-u-ks-level2', deterministic = false);
         CREATE TABLE u (v text COLLATE folded, vs text[] COLLATE folded)",
    );
    for target in ["u USING bsi (v)", "u USING bsi (vs)", "t USING bsi (v COLLATE folded)"] {
        let error = twin.indexed.fails(NOT_SUPPORTED, &format!("CREATE INDEX ON {target}"));
        assert!(error.message().contains("collation"), "{error}");
    }
    twin.agree_around_vacuum(&[
        (ANY, "SELECT id FROM t WHERE v = 'TENT' COLLATE folded"),
        (ANY, "SELECT count(DISTINCT v COLLATE folded) FROM t"),
        (ANY, "SELECT count(*) FROM t GROUP BY v COLLATE folded"),
    ]);
}

#[test]
fn a_database_need_not_be_utf8() {
    for (encoding, word) in [("LATIN1", "café"), ("EUC_JP", "日本語"), ("SQL_ASCII", "café")] {
        let database = Database::bare(&format!("ENCODING '{encoding}'")).with_extension();
        let mut twin =
            holding_in(database, "text", &format!("('{word}'), ('a {word}s'), ('cafe')"));
        twin.indexed.run(
            "CREATE INDEX derived_bsi ON t USING bsi
             (v text_signature_ops, bsi_qgrams(v), array_to_tsvector(ARRAY[v]))",
        );
        twin.agree_around_vacuum(&[
            (SCAN, format!("SELECT id FROM t WHERE v = '{word}'")),
            (BITMAP, format!("SELECT id FROM t WHERE v ILIKE '%{word}%'")),
            (SCAN, format!("SELECT id FROM t WHERE array_to_tsvector(ARRAY[v]) @@ '{word}:*'")),
            (
                SCAN,
                format!(
                    "SELECT id FROM t WHERE bsi_overlap(bsi_qgrams(v), bsi_qgrams('{word}')) > 1"
                ),
            ),
            (AGGREGATE, "SELECT v, count(*) FROM t GROUP BY v".into()),
        ]);
    }
}

#[test]
fn nulls_follow_three_valued_logic() {
    let mut twin = holding("integer", "(1), (2), (3), (NULL)");
    let mut queries = filters([
        "v <> 1",
        "v IS NULL",
        "v NOT IN (1, 2)",
        "v NOT IN (1, NULL)",
        "v = ANY('{}')",
        "v = 1 OR NOT v > 2",
        "(v = 1)::int + (v < 3)::int >= 1",
        "bsi_matches(v = 1, v <> 1) = 0",
        "GREATEST(v, 2) = 2",
        "v = (SELECT NULL::int)",
    ]);
    queries.extend([
        (TOP_K, "SELECT id FROM t ORDER BY v DESC, id LIMIT 3".into()),
        (TOP_K, "SELECT id FROM t ORDER BY (v = 1)::int DESC, id LIMIT 3".into()),
        (AGGREGATE, "SELECT count(*), count(v), sum(v), avg(v), min(v) FROM t WHERE v > 9".into()),
        (AGGREGATE, "SELECT count(*), count(v), sum(v), max(v) FROM t WHERE v IS NULL".into()),
        (AGGREGATE, "SELECT v, count(*) FROM t WHERE v > 9 GROUP BY v".into()),
        (AGGREGATE, "SELECT v, GROUPING(v), count(*) FROM t GROUP BY ROLLUP (v)".into()),
        (AGGREGATE, "SELECT v, count(*) FROM t WHERE v > 9 GROUP BY ROLLUP (v)".into()),
    ]);
    twin.agree_around_vacuum(&queries);
}

#[test]
fn text_search_rechecks_phrases_and_weights() {
    let mut twin =
        holding("tsvector", "('a:1 b:2A'), ('b:1 a:2'), ('a b'), ('ab:1B'), (''), (NULL)");
    let queries = [
        "'a & b'",
        "'!a'",
        "'a:*'",
        "'!a:*'",
        "'a <-> b'",
        "'!(a <-> b)'",
        "'!a <-> b'",
        "'b:A'",
        "'!b:A'",
        "'a:*B'",
        "''",
    ];
    twin.agree_around_vacuum(&comparisons(&["@@"], &queries));
}
