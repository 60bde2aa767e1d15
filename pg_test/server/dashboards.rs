//! Aggregates as dashboards write them: buckets, bands, products, quantiles and functions of a value.

use crate::harness::Twin;
use crate::harness::environment::installation;
use crate::harness::route::{AGGREGATE, ANY, Route, TOP_K};
use crate::harness::sales::{self, WORKERS};

const PER_VALUE: Route = AGGREGATE.showing(&["(BSI Aggregate)", "Once Per Value"]);
const PER_BUCKET: Route = AGGREGATE.showing(&["(BSI Aggregate)", "Once Per Bucket"]);
const ON_SLICES: Route = AGGREGATE.showing(&["(BSI Aggregate)", "On Slices"]);

/// Each with a value that some rows have.
const KEYS: [(Route, &str, &str); 16] = [
    (PER_BUCKET, "date_trunc('month', stamp)", "'2009-03-01'"),
    (PER_BUCKET, "date_trunc('week', stamp, 'Asia/Kathmandu')", "'2009-03-02 00:00+05:45'"),
    (PER_BUCKET, "date_trunc('day', stamp AT TIME ZONE 'Europe/Paris')", "'2009-03-29'"),
    (PER_BUCKET, "stamp::date", "'2009-03-29'"),
    (PER_BUCKET, "(stamp AT TIME ZONE 'Asia/Tokyo')::date", "'2010-01-01'"),
    (PER_BUCKET, "date_bin('10 days', stamp, '2009-01-01')", "'2009-01-11'"),
    (PER_BUCKET, "extract(hour FROM stamp)", "7"),
    (PER_BUCKET, "to_char(stamp, 'YYYY-MM')", "'2010-02'"),
    (PER_VALUE, "extract(isodow FROM shipped)", "7"),
    (AGGREGATE, "to_char(shipped, 'YYYY-MM')", "'2010-02'"),
    (PER_BUCKET, "width_bucket(amount, 0, 90000, 20)", "3"),
    (PER_BUCKET, "buyer / 1000", "2"),
    (PER_BUCKET, "floor(quantity / 10)", "4"),
    (PER_BUCKET, "units / 4", "0"),
    (PER_VALUE, "lower(carrier)", "'air'"),
    (AGGREGATE, "CASE WHEN quantity < 10 THEN 'few' ELSE 'many' END", "'few'"),
];

const AGGREGATES: [(Route, &str); 16] = [
    (ON_SLICES, "sum(CASE WHEN status = 'R' THEN amount ELSE 0 END)"),
    (ON_SLICES, "sum(coalesce(units, 0)), avg(coalesce(discount, 1))"),
    (ON_SLICES, "sum(nullif(units, 0)), max(abs(units))"),
    (ON_SLICES, "sum(amount * (1 - discount)), sum(quantity * 0.9)"),
    (ON_SLICES, "sum(amount * (1 - discount) * (1 + discount)), avg(quantity), count(*)"),
    (ON_SLICES, "sum(units * shop), min(units * buyer), avg(amount * units)"),
    (AGGREGATE, "stddev(amount), variance(units), var_pop(buyer), stddev_pop(quantity * 2)"),
    (AGGREGATE, "bool_and(paid), bool_or(paid), every(units > -7)"),
    (AGGREGATE, "count(*) FILTER (WHERE carrier LIKE 'R%'), sum(length(carrier))"),
    (AGGREGATE, "min(shipped), max(stamp), max(amount - quantity)"),
    // The weights are sixteenths, so that their sums are exact in any order.
    (AGGREGATE, "sum(weight), avg(weight), avg(units::float8)"),
    (AGGREGATE, "stddev(weight)::float4, corr(amount, units)::float4"),
    (AGGREGATE, "covar_samp(weight, quantity)::float4, regr_intercept(weight, units)::float4"),
    (ANY, "sum(loose), avg(loose)"),
    (ANY, "sum(round(amount, 1)), sum(amount / 3)"),
    (AGGREGATE, "sum((amount / 7)::numeric(12, 3))"),
];

/// These need all of a group's values at once, so partitions and workers cannot each take a part.
const HOLISTIC: [&str; 7] = [
    "percentile_cont(0.5) WITHIN GROUP (ORDER BY amount)",
    "percentile_cont(ARRAY[0, 0.33, NULL, 0.9]) WITHIN GROUP (ORDER BY weight DESC)",
    "percentile_disc(0.9) WITHIN GROUP (ORDER BY stamp) FILTER (WHERE paid)",
    "percentile_disc(ARRAY[0, 0.25, 1]) WITHIN GROUP (ORDER BY units DESC)",
    "mode() WITHIN GROUP (ORDER BY carrier), mode() WITHIN GROUP (ORDER BY units DESC)",
    "min(carrier), max(carrier), max(status)",
    "count(DISTINCT id), count(DISTINCT buyer), count(DISTINCT lower(carrier))",
];

const CONDITIONS: [&str; 7] = [
    "carrier LIKE 'R%'",
    "lower(carrier) = 'air'",
    "carrier >= 'M'",
    "abs(units) <= 5",
    "carrier ~ '^[AM].*L$' OR units % 2 = 0",
    "shipped >= '2009-06-01' AND discount BETWEEN 0.06 - 0.01 AND 0.06 + 0.01 AND quantity < 24",
    "amount * (1 - discount) > 40000.005",
];

/// In all and by group, and over no rows.
fn uses_of(aggregate: &str) -> [String; 3] {
    [
        format!("SELECT {aggregate} FROM sales"),
        format!("SELECT status, paid, {aggregate} FROM sales WHERE shop < 30 GROUP BY 1, 2"),
        format!("SELECT {aggregate} FROM sales WHERE shop < 0"),
    ]
}

/// The queries of which each partition, or each worker, can answer a part.
fn divisible() -> Vec<(Route, String)> {
    let mut queries = Vec::new();
    for (route, key, value) in KEYS {
        queries.push((route, format!("SELECT {key}, count(*), sum(amount) FROM sales GROUP BY 1")));
        queries.push((AGGREGATE, format!("SELECT sum(id) FROM sales WHERE {key} = {value}")));
    }
    for (route, aggregate) in AGGREGATES {
        queries.extend(uses_of(aggregate).map(|sql| (route, sql)));
    }
    for condition in CONDITIONS {
        let sql = format!("SELECT count(*), sum(amount * discount) FROM sales WHERE {condition}");
        queries.push((AGGREGATE, sql));
    }
    let band = "CASE WHEN paid THEN carrier WHEN units > 3 THEN 'bulk' END";
    for keys in ["carrier, status", "buyer", "shop, shipped", band] {
        queries.push((AGGREGATE, format!("SELECT {keys}, sum(amount) FROM sales GROUP BY {keys}")));
    }
    queries
}

fn holistic(route: Route) -> Vec<(Route, String)> {
    HOLISTIC.into_iter().flat_map(uses_of).map(|sql| (route, sql)).collect()
}

#[test]
fn buckets_products_and_functions_of_a_value_are_served() {
    sales::twin(3000).serve_around_vacuum(&divisible());
}

#[test]
fn quantiles_modes_and_distinct_counts_are_served() {
    sales::twin(3000).serve_around_vacuum(&holistic(AGGREGATE));
}

#[test]
fn distinct_values_are_served() {
    sales::twin(3000).serve_around_vacuum(&[
        (AGGREGATE, "SELECT DISTINCT carrier FROM sales WHERE units > 12"),
        (AGGREGATE, "SELECT DISTINCT status, lower(carrier) FROM sales"),
        (AGGREGATE, "SELECT DISTINCT stamp::date FROM sales WHERE carrier LIKE 'S%' ORDER BY 1"),
        (ANY, "SELECT DISTINCT ON (carrier) carrier, id FROM sales ORDER BY carrier, id"),
        (ANY, "SELECT DISTINCT count(*) FROM sales GROUP BY buyer"),
    ]);
}

#[test]
fn keyset_pages_start_where_the_last_one_ended() {
    let page = |keys: &str, operator: &str, after: &str, order: &str| {
        let after = format!("({keys}) {operator} ({after})");
        (TOP_K, format!("SELECT id, note FROM sales WHERE {after} ORDER BY {order} LIMIT 20"))
    };
    let queries = [
        page("shipped, id", ">", "'2010-03-04', 1500", "shipped, id"),
        page("units, id", "<=", "3, 1500", "units DESC, id DESC"),
        page("units, shop, id", ">=", "13, NULL, 7", "units, shop, id"),
        page("units, note, id", ">", "2, 50, 0", "units, note, id"),
        page("units + shop, id", "<", "9, 2000", "units + shop DESC, id DESC"),
        page("discount, id", ">", "0.055, 4294967296", "discount, id"),
    ];
    sales::twin(3000).serve_around_vacuum(&queries);
    sales::partitioned().serve_around_vacuum(&queries);
}

#[test]
fn a_page_gets_its_total_from_the_index() {
    let mut twin = sales::twin(3000);
    let route = if installation().major_version() < 18 { AGGREGATE } else { ANY };
    let page = |totals: &str, rows: &str| {
        format!("SELECT id, note, {totals} FROM sales WHERE {rows} ORDER BY amount, id LIMIT 9")
    };
    let queries = [
        (route, page("count(*) OVER ()", "paid")),
        (route, page("count(*) OVER ()", "shop < 0")),
        (route, page("amount / sum(amount) OVER (), max(stamp) OVER ()", "carrier = 'AIR'")),
        (ANY, page("count(*) OVER ()", "note < 9")),
        (ANY, page("count(*) OVER (), count(*) OVER (PARTITION BY status)", "paid")),
    ];
    twin.serve_around_vacuum(&queries);
    for (_, sql) in &queries {
        twin.indexed.run(&format!("EXPLAIN (VERBOSE) {sql}"));
        let moves = format!(
            "BEGIN; DECLARE c SCROLL CURSOR FOR {sql}; FETCH 4 c; FETCH BACKWARD 2 c; COMMIT"
        );
        assert_eq!(twin.indexed.rows(&moves), twin.plain.rows(&moves), "{sql}");
    }
}

#[test]
fn partitions_each_answer_their_part() {
    let mut twin = sales::partitioned();
    twin.serve_around_vacuum(&divisible());
    twin.agree_on(&holistic(ANY));
}

#[test]
fn workers_each_answer_their_part() {
    let mut twin = sales::shareable();
    let mut queries = divisible();
    queries.extend(holistic(ANY));
    queries.retain(|(_, sql)| sql.contains("GROUP BY") || sql.contains("count(*), sum"));
    twin.agree_on(&queries.iter().map(|(_, sql)| (WORKERS, sql)).collect::<Vec<_>>());
    let shared = WORKERS.showing(&["Finalize", "Gather", "(BSI Aggregate)"]);
    twin.agree_on(&[
        (shared, "SELECT date_trunc('month', stamp), sum(amount * discount) FROM sales GROUP BY 1"),
        (shared, "SELECT lower(carrier), stddev(amount) FROM sales WHERE carrier > 'B' GROUP BY 1"),
    ]);
}

#[test]
fn a_partitions_nan_or_infinity_counts_as_one_value() {
    let mut twin = Twin::new(
        "CREATE TABLE odd (part int, g int, n numeric) PARTITION BY LIST (part);
         CREATE TABLE odd_0 PARTITION OF odd FOR VALUES IN (0);
         CREATE TABLE odd_1 PARTITION OF odd FOR VALUES IN (1);
         INSERT INTO odd SELECT id % 2, 0, round(id / 4.0, 2) FROM generate_series(1, 2000) id;
         INSERT INTO odd VALUES (0, 1, 'NaN'), (0, 2, 'Infinity'), (1, 3, '-Infinity'),
             (0, 4, 'NaN'), (1, 4, 2), (0, 5, 2), (1, 5, 'Infinity'), (0, 6, 'NaN'), (0, 6, 'NaN'),
             (0, 7, 'Infinity'), (1, 7, '-Infinity')",
        "CREATE INDEX ON odd USING bsi (g, n)",
    );
    let sql = "SELECT g, stddev(n), var_samp(n), var_pop(n), avg(n), sum(n) FROM odd GROUP BY g";
    twin.agree_around_vacuum(&[(AGGREGATE.showing(&["(BSI Aggregate)", "Finalize"]), sql)]);
    assert_eq!(twin.indexed.row("SELECT stddev(n) FROM odd WHERE g = 1"), "NULL");
}
