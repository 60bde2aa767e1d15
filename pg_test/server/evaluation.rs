//! An expression is evaluated only where, when and as often as PostgreSQL's own plan would.

use postgres::error::SqlState;

use crate::harness::route::{AGGREGATE, ANY, TOP_K};
use crate::harness::sqlstate::OUT_OF_RANGE;
use crate::harness::{Twin, items};

/// Some rates cannot be divided by, and some labels are no numbers. `sizes` joins only the items
/// whose note is not zero, and `weight` overflows when doubled only for one of the others.
fn twin() -> Twin {
    let tables = format!(
        "{}; ALTER TABLE items ADD weight integer;
         UPDATE items SET weight = CASE id WHEN 97 THEN 2100000000 ELSE id END;
         CREATE TABLE rates (rate integer, label text);
         INSERT INTO rates VALUES (5, '40'), (0, 'free'), (NULL, NULL);
         CREATE TABLE sizes (note integer PRIMARY KEY);
         INSERT INTO sizes SELECT generate_series(1, 96);
         CREATE SEQUENCE calls; ANALYZE items, rates, sizes",
        items::table(1000)
    );
    Twin::new(&tables, &items::INDEX.replace("tags)", "tags, weight)"))
}

fn for_each_rate(subquery: &str) -> String {
    format!("SELECT rate, ({subquery}) FROM rates")
}

#[test]
fn a_where_clause_guards_comparands() {
    let mut twin = twin();
    twin.agree(AGGREGATE, &for_each_rate("SELECT sum(price * rate) FROM items WHERE id > rate"));
    for subquery in [
        "SELECT sum(price * (60 / rate)) FROM items WHERE rate > 0",
        "SELECT sum(price + label::int) FROM items WHERE label <> 'free'",
        "SELECT sum(price * (60 / rate)) FROM items WHERE price < rate",
        "SELECT count(*) FILTER (WHERE price > 60 / rate) FROM items WHERE id < rate",
        "SELECT count(*) FROM items WHERE rate > 0 AND price > 60 / rate",
        "SELECT count(*) FROM items WHERE id < rate GROUP BY price > 6000 / rate LIMIT 1",
        "SELECT id FROM items WHERE id < rate ORDER BY price * (60 / rate), id LIMIT 1",
    ] {
        twin.agree(ANY, &for_each_rate(subquery));
    }
}

#[test]
fn case_and_filter_guard_comparands() {
    let mut twin = twin();
    for aggregate in [
        "sum(CASE WHEN rate = 0 THEN -1 WHEN price < 900 / rate THEN 1 END)",
        "sum(CASE WHEN price < rate THEN 900 / rate ELSE 0 END)",
        "sum(CASE label WHEN 'free' THEN 0 ELSE label::int END * price)",
        "sum((rate = 0 OR price < 900 / rate)::int)",
        "max(price - 900 / rate) FILTER (WHERE rate <> 0)",
        "sum(price * (900 / rate)) FILTER (WHERE id < rate)",
    ] {
        twin.agree(ANY, &for_each_rate(&format!("SELECT {aggregate} FROM items")));
    }
}

#[test]
fn a_subquery_that_no_row_needs_is_not_run() {
    let mut twin = twin();
    for sql in [
        "SELECT sum(CASE WHEN price < 0 THEN (SELECT rate FROM rates) ELSE 1 END) FROM items",
        "SELECT sum(price * (SELECT rate FROM rates)) FROM items WHERE price < 0",
        "SELECT sum(price + (SELECT 1 / min(rate) FROM rates)) FILTER (WHERE id < 0) FROM items",
        "SELECT id FROM items WHERE id < 0 ORDER BY price * (SELECT rate FROM rates) LIMIT 1",
    ] {
        twin.agree(ANY, sql);
    }
}

#[test]
fn a_generic_plan_keeps_its_guards() {
    let mut twin = twin();
    twin.run(
        "SET plan_cache_mode = force_generic_plan; PREPARE share(int) AS
         SELECT sum(CASE WHEN $1 = 0 THEN 0 WHEN price > 500 / $1 THEN 1 END) FROM items",
    );
    twin.agree_on(&[(ANY, "EXECUTE share(2)"), (ANY, "EXECUTE share(0)")]);
}

#[test]
fn an_unguarded_expression_still_fails() {
    let mut twin = twin();
    for subquery in [
        "SELECT sum(price * (60 / rate)) FROM items",
        "SELECT sum(CASE WHEN price > 5 THEN 60 / rate END) FROM items",
        "SELECT count(*) FROM items WHERE price > 60 / rate",
    ] {
        twin.fail_alike(ANY, SqlState::DIVISION_BY_ZERO, &for_each_rate(subquery));
    }
    twin.fail_alike(ANY, OUT_OF_RANGE, "SELECT id FROM items ORDER BY weight * 2 DESC LIMIT 3");
}

#[test]
fn sort_keys_are_not_computed_for_rows_that_a_join_removes() {
    let mut twin = twin();
    twin.agree(TOP_K, "SELECT id FROM items JOIN sizes USING (note) ORDER BY price, id LIMIT 4");
    for from in [
        "items JOIN sizes USING (note)",
        "sizes LEFT JOIN items USING (note)",
        "items WHERE note IN (TABLE sizes)",
        "items WHERE NOT EXISTS (SELECT FROM rates WHERE rate = note)",
    ] {
        for order in ["price, 500 / items.note", "weight * 2 DESC", "price, weight + weight"] {
            twin.agree(ANY, &format!("SELECT id FROM {from} ORDER BY {order}, id LIMIT 500"));
        }
    }
}

#[test]
fn a_subquery_in_a_sort_key_is_not_run_if_a_join_leaves_no_row() {
    let mut twin = twin();
    for key in ["GREATEST(price, (SELECT rate FROM rates))", "price < (SELECT rate FROM rates)"] {
        let unmatched = "id = 97 AND note IN (TABLE sizes)";
        twin.agree(ANY, &format!("SELECT id FROM items WHERE {unmatched} ORDER BY weight, {key}"));
    }
}

#[test]
fn below_a_join_only_the_comparands_of_scores_are_evaluated_early() {
    let mut twin = twin();
    let join = "SELECT id FROM items JOIN sizes USING (note)";
    let liked = "(SELECT tags FROM items WHERE id = 3)";
    twin.agree(TOP_K, &format!("{join} ORDER BY bsi_overlap(tags, {liked}) DESC, id LIMIT 5"));
    let unmatched = format!("{join} WHERE id = 97 ORDER BY LEAST(price, 60 / rate) LIMIT 1");
    twin.agree(ANY, &for_each_rate(&unmatched));
}

#[test]
fn having_is_checked_cheapest_first() {
    let mut twin = twin();
    // The sum is zero for one group.
    let zero = "sum(in_stock::int)";
    for having in [
        format!("sum(price) / {zero} > 1 AND {zero} > 0"),
        format!("count(*) % {zero} + 1 > 0 AND count(*) > 0 AND {zero} <> 0"),
        format!("ln({zero}) + 1 > 0 AND {zero} > 0"),
    ] {
        for keys in ["in_stock", "brand, in_stock"] {
            let sql = format!("SELECT in_stock FROM items GROUP BY {keys} HAVING {having}");
            twin.agree(AGGREGATE, &sql);
        }
    }
}

#[test]
fn having_is_checked_as_written_over_grouping_sets() {
    let mut twin = twin();
    for keys in ["ROLLUP (in_stock)", "CUBE (brand, in_stock)"] {
        let having = "sum(in_stock::int) * 2 + 1 > 1 AND 900 / sum(in_stock::int) > 0";
        twin.agree(
            AGGREGATE,
            &format!("SELECT count(*) FROM items GROUP BY {keys} HAVING {having}"),
        );
    }
}

#[test]
fn the_argument_of_min_or_max_is_not_computed_for_rows_that_where_rejects() {
    let mut twin = twin();
    twin.run("CREATE TABLE extras () INHERITS (items); INSERT INTO extras TABLE items");
    for table in ["items", "ONLY items"] {
        for condition in ["id > 97", "note > 0", "id < 9 OR (id > 97 AND price > 5 AND note > 1)"] {
            for aggregate in ["min(weight * 2)", "max(weight + weight)"] {
                twin.agree(ANY, &format!("SELECT {aggregate} FROM {table} WHERE {condition}"));
            }
        }
    }
}

#[test]
fn where_is_checked_cheapest_first() {
    let mut twin = twin();
    for condition in [
        "price < 500 AND 500 / note + 1 > 9 AND note <> 0",
        "weight * 2 + price > 900 AND note <> 0",
        "weight * 2 + price > 900 AND weight < 5000",
    ] {
        twin.agree(ANY, &format!("SELECT id FROM items WHERE {condition}"));
        twin.agree(ANY, &format!("SELECT count(*) FROM items WHERE {condition}"));
        twin.agree(ANY, &format!("SELECT id FROM items WHERE {condition} ORDER BY price, id"));
    }
}

#[test]
fn a_volatile_expression_is_evaluated_once_for_each_row() {
    let mut twin = twin();
    let call = "nextval('calls')";
    for sql in [
        format!("SELECT sum(n) FROM (SELECT {call} AS n FROM items ORDER BY price, n) s"),
        format!("SELECT count(n) FROM (SELECT price + {call} AS n FROM items ORDER BY n) s"),
        format!("SELECT id FROM items WHERE (SELECT {call} + note) > 0 ORDER BY price, id"),
        format!("SELECT id FROM items WHERE (SELECT {call} + note) > 0 ORDER BY price, note, id"),
        format!("SELECT id FROM items ORDER BY price, (SELECT {call} * 0 + note), id"),
        format!("SELECT sum(price * ({call} * 0 + 1)) FROM items"),
        format!("SELECT count(*) FROM items WHERE price > {call} * 0"),
        format!("SELECT brand, count(*) + {call} * 0 FROM items GROUP BY brand"),
    ] {
        twin.agree(ANY, &sql);
        twin.agree(ANY, "SELECT currval('calls')");
    }
}

#[test]
fn a_filter_that_is_null_guards_the_argument() {
    // A float zero is a value for which the heap is asked.
    let mut twin = Twin::new(
        "CREATE TABLE t AS SELECT (i % 9)::float8 AS f, nullif(i % 9, 0) AS n, i % 2 AS kind
         FROM generate_series(1, 3000) i; ANALYZE t",
        "CREATE INDEX ON t USING bsi (f, n, kind)",
    );
    let mut queries = Vec::new();
    for aggregate in ["count(1 / f)", "count(ln(f))", "max(1 / f)", "count(DISTINCT 1 / f)"] {
        for filter in ["nullif(f, 0) > 0", "n > 0", "n > 2 AND kind < 5", "NOT n = 4"] {
            let filtered = format!("{aggregate} FILTER (WHERE {filter})");
            queries.push((AGGREGATE, format!("SELECT {filtered} FROM t")));
            queries.push((AGGREGATE, format!("SELECT kind, {filtered} FROM t GROUP BY 1")));
        }
    }
    twin.serve_around_vacuum(&queries);
}

#[test]
fn a_comparand_waits_for_a_row_that_passes_the_later_conditions_too() {
    let mut twin = Twin::new(
        "CREATE TABLE t AS SELECT 1 AS tenant, 'private' AS kind, i % 7 AS b FROM generate_series(1, 200) i",
        "CREATE INDEX ON t USING bsi (tenant, kind, b)",
    );
    twin.serve(&[(
        AGGREGATE.showing(&["(BSI Aggregate)", "Later Cond"]),
        "SELECT sum(b + 1 / (pg_backend_pid() * 0)) FROM t WHERE tenant = (SELECT 9) OR lower(kind) = 'public'",
    )]);
}
