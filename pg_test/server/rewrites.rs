//! Expressions keep their meaning when the planner matches them with each other, or takes them apart.

use crate::harness::route::{AGGREGATE, ANY, DEFAULT, MULTISET};
use crate::harness::{Twin, environment, items};

#[test]
fn equal_keys_of_grouping_sets_stay_apart() {
    let mut twin = items::twin(600);
    twin.run(
        "CREATE VIEW aliased AS
         SELECT brand AS maker, brand AS seller, price > 500 AS dear, 500 < price AS costly,
                in_stock, in_stock AND true AS available FROM items",
    );
    twin.agree(AGGREGATE, "SELECT brand, in_stock, count(*) FROM items GROUP BY CUBE (1, 2)");
    for sql in [
        "SELECT maker, seller, count(*) FROM aliased GROUP BY GROUPING SETS (maker, seller)",
        "SELECT maker, seller, GROUPING(seller), count(*) FROM aliased GROUP BY CUBE (1, 2)",
        "SELECT in_stock, available, count(*) FROM aliased GROUP BY ROLLUP (in_stock, available)",
        "SELECT dear, costly, count(*) FROM aliased GROUP BY GROUPING SETS (dear, costly)",
        "SELECT brand AS x, brand AS y, sum(price) FROM items GROUP BY GROUPING SETS (1, 2)",
        "SELECT price + 2, price + (1 + 1), count(*) FROM items GROUP BY GROUPING SETS (1, 2)",
        "SELECT maker, seller, count(*) FROM aliased GROUP BY maker, seller",
    ] {
        twin.agree(ANY, sql);
    }
}

/// For a window, the planner takes apart what is computed from a key, and asks for its columns.
#[test]
fn a_column_inside_a_key_is_not_a_key() {
    let sql = "SELECT price / 100 + 1, sum(count(*)) OVER (ORDER BY price / 100) FROM items
               GROUP BY price / 100 ORDER BY 1";
    items::twin(600).agree(ANY, sql);
}

const CODES: &str = "CREATE TABLE codes AS
    SELECT id, ('c' || id % 3)::char(5) AS padded, 'c' || id % 3 AS plain, id % 3 AS n
    FROM generate_series(1, 300) id; ANALYZE codes";

const CODES_INDEX: &str = "CREATE INDEX codes_bsi ON codes USING bsi (padded, plain, n)";

fn agree_on_score(twin: &mut Twin, score: &str) {
    for subquery in [
        format!("SELECT sum({score}) FROM codes"),
        format!("SELECT count(*) FROM codes WHERE {score} > 0"),
        format!("SELECT id FROM codes ORDER BY {score} DESC, id DESC LIMIT 1"),
    ] {
        twin.agree(ANY, &format!("SELECT ({subquery}) FROM wanted"));
    }
}

#[test]
fn the_subject_of_a_case_keeps_its_cast() {
    let mut twin = Twin::new(CODES, CODES_INDEX);
    twin.run(
        "CREATE DOMAIN label AS varchar;
         CREATE TABLE wanted (loose varchar, named label, fixed char(4), wide bigint);
         INSERT INTO wanted VALUES ('c1 ', 'c2  ', 'c1', 2), ('c2', 'c0', 'c9', 4294967297)",
    );
    twin.agree(AGGREGATE, "SELECT sum(CASE padded WHEN 'c1 ' THEN 1 ELSE 0 END) FROM codes");
    for (subject, arm) in [
        ("loose", "padded"),
        ("named", "padded"),
        ("fixed", "plain"),
        ("wide", "n"),
        ("padded", "loose"),
        ("plain", "fixed"),
        ("padded::text", "loose"),
        ("plain::bpchar", "loose"),
    ] {
        agree_on_score(&mut twin, &format!("CASE {subject} WHEN {arm} THEN 1 ELSE 0 END"));
    }
}

#[test]
fn the_subject_of_a_case_may_have_a_type_of_another_extension() {
    if !environment::installation().has_extension("citext") {
        return environment::announce_skip("citext");
    }
    let mut twin = Twin::new(CODES, CODES_INDEX);
    twin.plain.run("CREATE EXTENSION citext SCHEMA public");
    twin.run("CREATE TABLE wanted AS SELECT unnest('{c1,C2}'::citext[]) AS word");
    agree_on_score(&mut twin, "CASE word WHEN plain THEN 1 ELSE 0 END");
    agree_on_score(&mut twin, "CASE plain::citext WHEN word THEN 1 ELSE 0 END");
}

#[test]
fn a_multiset_is_explained_whatever_its_columns_were_called() {
    let mut twin = items::twin(600);
    twin.run("CREATE TABLE notes (note integer PRIMARY KEY, remark text)");
    let other = "SELECT id FROM items WHERE in_stock";
    for (route, selection) in [
        (MULTISET, "SELECT x.key FROM items x (key, make, cost) WHERE cost < 400"),
        (ANY, "SELECT j.id FROM (items LEFT JOIN notes USING (note)) j WHERE j.price < 400"),
        (ANY, "SELECT k FROM (items LEFT JOIN notes USING (note)) j (n, k, b) WHERE b = 'b1'"),
        (ANY, "SELECT id FROM (SELECT price AS p, id FROM items) s WHERE p < 400"),
    ] {
        for sql in [
            format!("SELECT count(*) FROM ({selection} UNION ALL {other}) s"),
            format!("{other} EXCEPT ALL {selection}"),
        ] {
            twin.agree(route, &sql);
            twin.indexed.steer(route, &sql);
            twin.indexed.run(&format!("EXPLAIN (ANALYZE, VERBOSE) {sql}"));
        }
    }
}

/// From PostgreSQL 16 on, the planner drops such keys from some of its lists and not from others.
#[test]
fn a_redundant_group_key_is_kept_beside_a_partition_that_postgresql_aggregates() {
    let tables = format!(
        "CREATE TABLE items ({}) PARTITION BY RANGE (id);
         CREATE TABLE filled PARTITION OF items FOR VALUES FROM (0) TO (20000);
         CREATE TABLE vacant PARTITION OF items DEFAULT; {}; ANALYZE items",
        items::COLUMNS,
        items::insert(0..20_000)
    );
    let mut twin = Twin::new(&tables, items::INDEX);
    let queries = [
        "SELECT brand, count(*) FROM items WHERE brand = 'b4' GROUP BY brand",
        "SELECT price, in_stock, sum(id) FROM items WHERE price = 7 GROUP BY price, in_stock",
        "SELECT in_stock, max(id) FROM items WHERE brand = 'b4' GROUP BY brand, in_stock",
        "SELECT id, price, count(*) FROM items WHERE id = price GROUP BY id, price",
    ];
    for route in [DEFAULT, ANY] {
        twin.agree_on(&queries.map(|sql| (route, sql)));
    }
    twin.agree(AGGREGATE, queries[0]);
    twin.indexed.run("DROP INDEX items_bsi");
    twin.indexed.run(&items::INDEX.replace("ON items", "ON filled"));
    twin.agree_on(&queries.map(|sql| (ANY, sql)));
}
