//! Aggregates for each element of an array or lexeme of a tsvector, and the sizes of both.

use crate::harness::route::{AGGREGATE, ANY, Route, SCAN, TOP_K};
use crate::harness::sqlstate::DENIED;
use crate::harness::{Database, Twin};

const DECLINED: Route = ANY.without(&["(BSI Aggregate)"]);

/// Skewed tags that often repeat, and arrays of every shape, from a build and in the tail.
fn posts() -> Twin {
    let insert = |first, last| {
        format!(
            "INSERT INTO posts
             SELECT id, 'b' || nullif(id % 7, 0), nullif(id % 50, 3),
                    CASE id % 400 WHEN 5 THEN 'NaN' ELSE id / 8.0 END, tags, to_tsvector('simple', tags::text)
             FROM generate_series({first}, {last}) id, LATERAL (SELECT CASE id % 41
                 WHEN 0 THEN NULL WHEN 1 THEN '{{NULL,t1,NULL}}' WHEN 2 THEN '{{{{t1,t2}},{{t1,\"\"}}}}'
                 WHEN 3 THEN array_fill('t3'::text, ARRAY[id % 30])
                 ELSE ARRAY(SELECT 't' || (300 * ((hashint4(id * 9 + n) & 1023) / 1024.0) ^ 4)::int
                            FROM generate_series(1, id % 9) n) END AS tags) t"
        )
    };
    let table = "CREATE TABLE posts (id int PRIMARY KEY, brand text, price int, cost numeric(9, 3),
                                     tags text[], words tsvector)";
    let mut twin = Twin::new(
        &format!("{table}; {}; ANALYZE posts", insert(1, 3000)),
        "CREATE INDEX posts_bsi ON posts USING bsi (id, brand, price, cost, tags, words)",
    );
    twin.run(&format!("{}; DELETE FROM posts WHERE id % 13 = 0", insert(3001, 3400)));
    twin
}

fn served(queries: &[&str]) -> Vec<(Route, String)> {
    queries.iter().map(|&sql| (AGGREGATE, sql.to_owned())).collect()
}

#[test]
fn each_spelling_of_unnest_is_counted_in_the_index() {
    posts().agree_around_vacuum(&served(&[
        "SELECT tag, count(*) FROM posts, unnest(tags) tag GROUP BY tag",
        "SELECT tag, count(*) FROM posts p CROSS JOIN LATERAL unnest(p.tags) AS u (tag) WHERE price < 9 GROUP BY 1",
        "SELECT tag, count(*) FROM posts JOIN unnest(tags) tag ON true WHERE tags @> '{t0}' GROUP BY 1",
        "SELECT unnest(tags), count(*) FROM posts WHERE brand = 'b1' GROUP BY 1",
        "SELECT count(*) FROM posts GROUP BY unnest(tags), brand",
        "SELECT word, count(*) FROM posts, unnest(tsvector_to_array(words)) word GROUP BY 1",
        "SELECT unnest(tsvector_to_array(words)), sum(price) FROM posts GROUP BY 1",
        "SELECT lexeme, count(*) FROM posts, unnest(words) GROUP BY 1",
        "SELECT tag, count(*), sum(twice) FROM (SELECT 2 * price::bigint AS twice, unnest(tags) AS tag FROM posts WHERE id > 9) s
         WHERE tag <> 't2' GROUP BY 1",
        "WITH s AS (SELECT unnest(tags) AS tag FROM posts) SELECT tag, count(tag), count(*) FROM s GROUP BY 1 ORDER BY 3 DESC, 1 LIMIT 4",
        "SELECT count(*) FROM (SELECT unnest(tags) FROM posts) s",
        "SELECT DISTINCT tag FROM posts, unnest(tags) tag",
        "SELECT length(tag), count(*) FROM posts, unnest(tags) tag GROUP BY 1",
        "SELECT tag, count(*) FROM posts, unnest(tags) tag WHERE id < 0 GROUP BY tag",
    ]));
}

#[test]
fn other_aggregates_and_keys_count_a_row_once_for_each_element() {
    let from = "FROM posts, unnest(tags) tag";
    let queries = [
        format!(
            "SELECT tag, count(tag), count(price), sum(price), avg(cost), min(cost), max(id) {from} GROUP BY 1"
        ),
        format!(
            "SELECT tag, var_samp(price), sum(cost * 2) FILTER (WHERE price > 20) {from} GROUP BY 1"
        ),
        format!(
            "SELECT tag, count(DISTINCT id), count(DISTINCT brand), mode() WITHIN GROUP (ORDER BY price) {from} GROUP BY 1"
        ),
        format!("SELECT tag, percentile_disc(0.3) WITHIN GROUP (ORDER BY price) {from} GROUP BY 1"),
        format!("SELECT tag, bsi_agg(id, price), regr_avgx(id, price) {from} GROUP BY 1"),
        format!("SELECT brand, tag, price / 10, count(*), sum(id) {from} GROUP BY 1, 2, 3"),
        format!(
            "SELECT brand, tag, GROUPING(tag), count(*) {from} GROUP BY GROUPING SETS ((brand), (tag), ())"
        ),
        format!("SELECT count(*), count(DISTINCT tag), min(tag) {from} WHERE price > 5"),
        format!("SELECT brand, count(DISTINCT tag) {from} GROUP BY 1"),
        format!(
            "SELECT tag, count(*) {from} WHERE tag LIKE 't1%' AND price < 30 GROUP BY 1 HAVING count(*) > 3"
        ),
        format!("SELECT tag, count(*) {from} WHERE tag = 't1' GROUP BY 1"),
    ];
    posts().agree_around_vacuum(&queries.map(|sql| (AGGREGATE, sql)));
}

#[test]
fn other_joins_with_unnest_are_left_to_postgresql() {
    let queries = [
        "SELECT tag, count(*) FROM posts LEFT JOIN unnest(tags) tag ON true GROUP BY 1",
        "SELECT tag, sum(n) FROM posts, unnest(tags) WITH ORDINALITY u (tag, n) GROUP BY 1",
        "SELECT a, count(*) FROM posts, unnest(tags, ARRAY[1, 2]) u (a, b) GROUP BY 1",
        "SELECT a, count(*) FROM posts, unnest(tags) a, unnest(tags) b GROUP BY 1",
        "SELECT tag, count(*) FROM posts, unnest(tags) tag WHERE tag > brand GROUP BY 1",
        "SELECT brand, count(*) FROM posts, unnest(tags) tag WHERE tag <> 't0' GROUP BY 1",
        "SELECT tag, count(*) FROM posts, unnest(tags) tag WHERE tag <> 't0' GROUP BY ROLLUP (tag)",
        "SELECT unnest(tags), unnest(tsvector_to_array(words)), count(*) FROM posts GROUP BY 1, 2",
        "SELECT count(*) FROM posts, unnest(tags) tag GROUP BY unnest(tags)",
        "SELECT tag, count(*) FROM (SELECT unnest(tags) AS tag FROM posts WHERE id = 2 LIMIT 3) s GROUP BY 1",
        "SELECT tag, count(*) FROM (SELECT unnest(tags) AS tag, generate_series(1, 3) FROM posts) s GROUP BY 1",
        "SELECT s, count(*) FROM (SELECT unnest(tags) FROM posts) s GROUP BY 1",
        "SELECT positions, count(*) FROM posts, unnest(words) GROUP BY 1",
        "SELECT tag, count(*) FROM posts, unnest(tags[1:2]) tag GROUP BY 1",
    ];
    posts().agree_on(&queries.map(|sql| (DECLINED, sql)));
}

#[test]
fn the_commonest_tags_are_found_without_reading_the_rare_ones() {
    let top = |filter: &str, rest: &str| {
        format!(
            "SELECT tag, count(*), sum(price) FROM posts, unnest(tags) tag WHERE {filter} GROUP BY 1 {rest}"
        )
    };
    let mut queries = Vec::new();
    for filter in ["id > 0", "price = 7", "id < 20", "tags && '{t250,t260,t270}'", "tag <> 't0'"] {
        for rest in [
            "ORDER BY 2 DESC, 1 LIMIT 3",
            "ORDER BY 2 DESC, 1 DESC LIMIT 2 OFFSET 30",
            "ORDER BY 2 DESC FETCH FIRST 9 ROWS WITH TIES",
            "ORDER BY 2 DESC, 1 LIMIT (SELECT NULL::int)",
            "ORDER BY 2, 1 LIMIT 3",
            "ORDER BY 3 DESC, 1 LIMIT 3",
            "HAVING count(*) < 9 ORDER BY 2 DESC, 1 LIMIT 3",
        ] {
            queries.push((AGGREGATE, top(filter, rest)));
        }
    }
    queries.extend(served(&[
        "SELECT tag, count(*), count(*) OVER () FROM posts, unnest(tags) tag GROUP BY 1 ORDER BY 2 DESC, 1 LIMIT 3",
        "SELECT DISTINCT count(*) FROM posts, unnest(tags) tag GROUP BY tag ORDER BY 1 DESC LIMIT 25",
        "SELECT tag, count(*), count(DISTINCT brand), percentile_disc(0.5) WITHIN GROUP (ORDER BY price)
         FROM posts, unnest(tags) tag WHERE price = 7 GROUP BY 1 ORDER BY 2 DESC, 1 LIMIT 5",
    ]));
    let mut twin = posts();
    twin.agree_around_vacuum(&queries);
    let all = twin.indexed.figure("Fragments Read", &top("id > 0", ""));
    let few = twin.indexed.figure("Fragments Read", &top("id > 0", "ORDER BY 2 DESC LIMIT 3"));
    assert!(few * 5 < all, "{few} of {all}");
}

#[test]
fn elements_of_every_type_come_back_as_they_were_written() {
    let long = "repeat('x', 3000)";
    for (element, values) in [
        ("smallint", "-1, 300"),
        ("bigint", "-9223372036854775808, 0"),
        ("numeric", "1.50, 'NaN'"),
        ("real", "'-0', 0.1"),
        ("date", "'infinity', '1999-01-01'"),
        ("timestamptz", "'-infinity', '2020-01-01 12:00'"),
        ("varchar(9)", "'a ', 'a'"),
        ("char(4)", "'a', ''"),
        ("text", &format!("{long} || 'a', {long} || 'b'")),
        ("uuid", "md5('a'), md5('b')"),
        ("boolean", "true, false"),
    ] {
        let mut twin = Twin::new(
            &format!(
                "CREATE TABLE t AS SELECT ARRAY[{values}, NULL, {values}]::{element}[] AS v FROM generate_series(1, 3)"
            ),
            "CREATE INDEX ON t USING bsi (v)",
        );
        twin.agree(AGGREGATE, "SELECT e, count(*) FROM t, unnest(v) e GROUP BY 1");
    }
}

#[test]
fn partitions_and_workers_add_up_their_counts() {
    let mut twin = Twin::new(
        "CREATE TABLE t (id int, tags int[]) PARTITION BY RANGE (id);
         CREATE TABLE a PARTITION OF t FOR VALUES FROM (0) TO (500);
         CREATE TABLE b (tags int[], id int); ALTER TABLE t ATTACH PARTITION b DEFAULT;
         INSERT INTO t SELECT id, ARRAY[id % 5, id % 7, id % 100] FROM generate_series(1, 70000) id; ANALYZE t",
        "CREATE INDEX ON t USING bsi (id, tags)",
    );
    let counts = |table| {
        format!(
            "SELECT tag, count(*), avg(id) FROM {table}, unnest(tags) tag GROUP BY 1 ORDER BY 2 DESC, 1 LIMIT 9"
        )
    };
    twin.agree(AGGREGATE, &counts("t"));
    twin.agree(AGGREGATE, "SELECT unnest(tags), count(*) FROM t WHERE id > 400 GROUP BY 1");
    let parallel = Route::under(
        "SET parallel_setup_cost = 0; SET parallel_tuple_cost = 0; SET min_parallel_table_scan_size = 0",
    );
    let shared = parallel.showing(&["Parallel Custom Scan (BSI Aggregate)"]);
    twin.agree(shared, "SELECT tag, count(*), avg(id) FROM b, unnest(tags) tag GROUP BY 1");
    twin.agree(parallel.showing(&["(BSI Aggregate)"]).without(&["Gather"]), &counts("b"));
}

#[test]
fn hidden_rows_and_columns_stay_hidden() {
    let mut twin = posts();
    let counts =
        "SELECT tag, count(*) FROM posts, unnest(tags) tag GROUP BY 1 ORDER BY 2 DESC, 1 LIMIT 5";
    twin.run("GRANT SELECT (id) ON posts TO pg_monitor; SET ROLE pg_monitor");
    twin.fail_alike(ANY, DENIED, counts);
    twin.fail_alike(ANY, DENIED, "SELECT count(*) FROM (SELECT unnest(tags) FROM posts) s");
    twin.run(
        "RESET ROLE; GRANT SELECT ON posts TO pg_monitor; ALTER TABLE posts ENABLE ROW LEVEL SECURITY;
         CREATE POLICY cheap ON posts USING (price < 9); SET ROLE pg_monitor",
    );
    twin.agree(DECLINED, counts);
}

#[test]
fn sizes_count_repeated_and_null_elements() {
    posts().agree_around_vacuum(&[
        (SCAN, "SELECT id FROM posts WHERE cardinality(tags) >= 7"),
        (SCAN, "SELECT id FROM posts WHERE NOT (cardinality(tags) = length(words))"),
        (TOP_K, "SELECT id FROM posts ORDER BY cardinality(tags) DESC NULLS LAST, id LIMIT 200"),
        (TOP_K, "SELECT id FROM posts ORDER BY length(words) DESC, id LIMIT 200"),
        (AGGREGATE, "SELECT cardinality(tags), count(*), sum(length(words)) FROM posts GROUP BY 1"),
    ]);
}

#[test]
fn a_signature_knows_neither_elements_nor_sizes() {
    let database = Database::new();
    let mut session = database.session();
    session.run(
        "CREATE TABLE t AS SELECT ARRAY[id % 5, id % 7] AS tags FROM generate_series(1, 100) id;
         CREATE INDEX ON t USING bsi (tags array_signature_ops)",
    );
    session.agree_with_heap(DECLINED, "SELECT tag, count(*) FROM t, unnest(tags) tag GROUP BY 1");
    session.agree_with_heap(DECLINED, "SELECT sum(cardinality(tags)) FROM t");
}

/// A row has as many tags as `n` says, and none if its array is NULL.
fn counted_tags() -> Twin {
    Twin::new(
        "CREATE TABLE t AS SELECT i % 4 AS n, CASE WHEN i % 8 > 0 THEN (ARRAY['a','b','c'])[1:i % 4] END AS tags
         FROM generate_series(1, 3000) i;
         ALTER TABLE t ADD words tsvector; UPDATE t SET words = array_to_tsvector(tags); ANALYZE t",
        "CREATE INDEX ON t USING bsi (n, tags, words)",
    )
}

#[test]
fn nothing_is_evaluated_for_a_row_with_no_element() {
    counted_tags().serve_around_vacuum(&served(&[
        "SELECT tag, sum(100 / n) FROM t, unnest(tags) tag GROUP BY 1",
        "SELECT 100 / n, count(*) FROM t, unnest(tags) tag GROUP BY 1",
        "SELECT tag, sum((4 - n) * 600000000) FROM t, unnest(tags) tag GROUP BY 1",
        "SELECT tag, count(*) FILTER (WHERE 100 / n > 40) FROM t, unnest(tags) tag GROUP BY 1",
        "SELECT tag, count(DISTINCT 100 / n) FROM t, unnest(tags) tag GROUP BY 1",
        "SELECT max(100 / n) FROM t, unnest(tags) tag",
        "SELECT lexeme, sum(100 / n) FROM t, unnest(words) GROUP BY 1",
        "SELECT tag, sum(100 / n) FROM (SELECT unnest(tags) AS tag, n FROM t) s GROUP BY 1",
        "SELECT tag, count(*), sum(100 / n) FROM t, unnest(tags) tag GROUP BY 1 ORDER BY 2 DESC LIMIT 1",
    ]));
}

#[test]
fn nothing_is_evaluated_for_an_element_that_where_rejects() {
    let from = "FROM t, unnest(tags) tag";
    let queries = [
        format!("SELECT tag, sum(100 / (n - 1)) {from} WHERE tag = 'c' AND n > 0 GROUP BY 1"),
        format!("SELECT tag, 100 / (n - 1), count(*) {from} WHERE tag > 'a' GROUP BY 1, 2"),
        format!("SELECT tag, sum((4 - n) * 900000000) {from} WHERE tag IN ('b', 'c') GROUP BY 1"),
        format!(
            "SELECT tag, count(*) FILTER (WHERE 6 / (n - 1) > 3) {from} WHERE tag <> 'a' GROUP BY 1"
        ),
        format!("SELECT tag, sum(100 / (ascii(tag) - 97)) {from} WHERE tag <> 'a' GROUP BY 1"),
    ];
    counted_tags().agree_around_vacuum(&queries.map(|sql| (ANY, sql)));
}
