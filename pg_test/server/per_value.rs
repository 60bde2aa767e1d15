//! An expression that is evaluated once for each value, or on slices, gives what it gives row by row.

use postgres::error::SqlState;

use crate::harness::environment::announce_skip;
use crate::harness::route::{AGGREGATE, ANY, Route};
use crate::harness::sqlstate::OUT_OF_RANGE;
use crate::harness::{Twin, sales};

/// One column `x`, with these values several times over, beside an `id` and a `kind`.
fn column(declared: &str, values: &str) -> Twin {
    Twin::new(
        &format!(
            "CREATE TABLE t (id serial, kind integer, x {declared});
             INSERT INTO t (kind, x) SELECT n % 3, x::{declared}
             FROM generate_series(1, 4) n, (VALUES {values}, (NULL)) v(x); ANALYZE t"
        ),
        "CREATE INDEX t_bsi ON t USING bsi (id, kind, x)",
    )
}

/// Each way to use an expression, of which any two equal results must be written alike.
fn uses_of(route: Route, keys: &[&str]) -> Vec<(Route, String)> {
    let uses = |key| {
        [
            format!("SELECT {key}, count(*), sum(id) FROM t GROUP BY 1"),
            format!("SELECT kind, count(DISTINCT {key}), min(({key})::text) FROM t GROUP BY 1"),
            format!("SELECT count(*), sum(id) FROM t WHERE hashtext(({key})::text) % 2 = 0"),
        ]
    };
    keys.iter().flat_map(uses).map(|sql| (route, sql)).collect()
}

/// `picky` fails on the values that no row of the query may show it.
const PICKY: &str = "CREATE FUNCTION picky(n integer) RETURNS integer IMMUTABLE STRICT
    LANGUAGE plpgsql AS $$ BEGIN ASSERT n <> 0, 'saw a zero'; RETURN n % 3; END $$";

fn risky_queries(from: &str) -> Vec<String> {
    let queries = |call: &str| {
        [
            format!("SELECT {call}, count(*) FROM {from} GROUP BY 1"),
            format!("SELECT sum({call}), count(DISTINCT {call}) FROM {from}"),
            format!("SELECT count(*) FROM {from} AND {call} + 0 > 1"),
            format!("SELECT DISTINCT {call} FROM {from}"),
            format!("SELECT mode() WITHIN GROUP (ORDER BY {call}) FROM {from}"),
        ]
    };
    ["100 / units", "picky(units)", "floor(100.0 / units)::int"]
        .into_iter()
        .flat_map(queries)
        .collect()
}

fn with(route: Route, queries: Vec<String>) -> Vec<(Route, String)> {
    queries.into_iter().map(|sql| (route, sql)).collect()
}

#[test]
fn a_function_sees_no_value_of_a_dead_row() {
    let mut twin = sales::twin(2000);
    twin.vacuum();
    twin.run(&format!("{PICKY}; DELETE FROM sales WHERE units = 0"));
    twin.run("BEGIN; INSERT INTO sales (id, shop, units) VALUES (-1, 1, 0); ROLLBACK");
    let mut writer = twin.another_indexed();
    writer.run("BEGIN; INSERT INTO sales (id, shop, units) VALUES (-2, 1, 0)");
    twin.serve_around_vacuum(&with(AGGREGATE, risky_queries("sales WHERE shop > 0")));
}

#[test]
fn a_function_sees_no_value_that_a_guard_keeps_from_it() {
    let mut twin = sales::twin(2000);
    twin.run(&format!("{PICKY}; UPDATE sales SET paid = false, carrier = 'none' WHERE units = 0"));
    let mut queries = with(AGGREGATE, risky_queries("sales WHERE units <> 0"));
    for guard in ["paid", "carrier <> 'none'", "carrier LIKE '%I%'", "note < 0"] {
        queries.extend(with(ANY, risky_queries(&format!("sales WHERE {guard}"))));
    }
    for aggregate in [
        "sum(picky(units)) FILTER (WHERE paid)",
        "sum(CASE WHEN paid THEN picky(units) END)",
        "sum(CASE WHEN NOT paid THEN 0 WHEN picky(units) > 0 THEN amount END)",
        "count(*) FILTER (WHERE paid AND picky(units) > 0)",
        "count(*) FILTER (WHERE carrier = 'none' OR 100 / units > 9)",
        "sum(coalesce(nullif(paid::int - 1, 0), picky(nullif(units, 0))))",
        "sum(coalesce(id, 100 / units))",
        "count(DISTINCT CASE WHEN paid THEN picky(units)::text ELSE carrier END)",
    ] {
        queries.push((AGGREGATE, format!("SELECT status, {aggregate} FROM sales GROUP BY 1")));
    }
    twin.serve_around_vacuum(&queries);
    for sql in ["SELECT sum(100 / units) FROM sales", "SELECT DISTINCT 100 / units FROM sales"] {
        twin.fail_alike(AGGREGATE, SqlState::DIVISION_BY_ZERO, sql);
    }
}

#[test]
fn the_search_for_buckets_tries_no_value_that_no_row_shows() {
    let mut twin = sales::twin(2000);
    twin.run("UPDATE sales SET buyer = 9e18 - id, amount = 9e12 WHERE shop IN (1, 2)");
    twin.run("DELETE FROM sales WHERE shop = 2");
    let keys = ["buyer * 2 / 100", "(buyer / 7)::smallint", "(amount / 1000)::numeric(4)"];
    let query = |key| format!("SELECT {key}, count(*) FROM sales WHERE shop <> 1 GROUP BY 1");
    twin.serve_around_vacuum(&keys.map(|key| (AGGREGATE, query(key))));
}

#[test]
fn a_collation_decides_which_texts_are_equal_and_which_is_least() {
    let mut twin = sales::twin(600);
    if !twin.plain.holds("SELECT EXISTS (SELECT FROM pg_collation WHERE collname = 'und-x-icu')") {
        return announce_skip("ICU");
    }
    twin.run(
        "CREATE COLLATION blind (provider = icu, locale = 'und-u-ks-level2', deterministic = false);
         CREATE TABLE wanted AS SELECT 'air' COLLATE blind AS word; ANALYZE wanted",
    );
    twin.agree_around_vacuum(&[
        (AGGREGATE, "SELECT count(*) FROM sales WHERE carrier COLLATE blind = 'air'"),
        (AGGREGATE, "SELECT min(carrier), min(carrier COLLATE \"und-x-icu\") FROM sales"),
        (ANY, "SELECT count(DISTINCT carrier COLLATE blind), count(DISTINCT carrier) FROM sales"),
        (ANY, "SELECT count(*) FROM sales GROUP BY carrier COLLATE blind"),
        (ANY, "SELECT lower(mode() WITHIN GROUP (ORDER BY carrier COLLATE blind)) FROM sales"),
        (ANY, "SELECT count(*) FROM sales JOIN wanted ON word = carrier"),
    ]);
}

#[test]
fn a_function_sees_no_value_of_a_hidden_row() {
    let mut twin = sales::twin(2000);
    twin.run(&format!(
        "{PICKY}; CREATE VIEW shown WITH (security_barrier) AS SELECT * FROM sales WHERE units <> 0;
         ALTER FUNCTION picky COST 0.001"
    ));
    twin.agree_around_vacuum(&with(ANY, risky_queries("shown WHERE shop > 0")));
    twin.run("ALTER TABLE sales ENABLE ROW LEVEL SECURITY; CREATE POLICY p ON sales USING (true)");
    for policy in ["units <> 0", "abs(units) > 0", "units::text <> '0'", "units * (note + 1) <> 0"]
    {
        twin.run(&format!("ALTER POLICY p ON sales USING ({policy}); SET ROLE pg_read_all_data"));
        twin.agree_on(&with(ANY, risky_queries("sales WHERE shop > 0")));
        twin.run("RESET ROLE");
    }
}

#[test]
fn a_function_is_called_once_for_each_value_unless_it_is_volatile() {
    let mut twin = sales::twin(2000);
    twin.vacuum();
    let session = &mut twin.indexed;
    session.run(
        "CREATE SEQUENCE calls; CREATE FUNCTION counted(text) RETURNS text STRICT LANGUAGE plpgsql
         AS $$ BEGIN PERFORM nextval('calls'); RETURN lower($1); END $$",
    );
    let sql = "SELECT counted(carrier), count(*) FROM sales GROUP BY 1";
    for (volatility, route, calls) in
        [("STABLE", AGGREGATE, "count(DISTINCT carrier)"), ("VOLATILE", ANY, "count(carrier)")]
    {
        session.run(&format!("ALTER FUNCTION counted {volatility}; ALTER SEQUENCE calls RESTART"));
        session.steer(route, sql);
        session.run(sql);
        let expected = session.number(&format!("SELECT {calls} FROM sales"));
        assert_eq!(session.number("SELECT currval('calls')"), expected, "{volatility}");
    }
}

#[test]
fn the_two_zeros_of_a_float_stay_apart() {
    for declared in ["float8", "float4"] {
        let values = "('0'), ('-0'), ('0.25'), ('-0.25'), ('7'), ('NaN'), ('Infinity'), ('-inf')";
        let keys = ["x::text", "atan2(x, -1)", "floor(x)::text", "ceil(x * 2)::text", "x > 0"];
        let mut twin = column(declared, values);
        twin.agree_around_vacuum(&uses_of(AGGREGATE, &keys));
        twin.run("DELETE FROM t WHERE x::text = '0'");
        twin.agree_around_vacuum(&[
            (ANY, "SELECT min(x), max(x), sum(x), mode() WITHIN GROUP (ORDER BY x) FROM t WHERE x = 0"),
            (ANY, "SELECT percentile_disc(0.5) WITHIN GROUP (ORDER BY x) FROM t WHERE x = 0"),
            (ANY, "SELECT percentile_cont('{0,0.1,0.4,0.8,1}'::float8[]) WITHIN GROUP (ORDER BY x) FROM t"),
            (ANY, "SELECT DISTINCT x FROM t"),
        ]);
    }
}

#[test]
fn numerics_that_are_equal_keep_their_scales() {
    let mut twin = column("numeric", "('1'), ('1.0'), ('1.00'), ('0.000'), ('1e30'), ('-2.50')");
    twin.agree_around_vacuum(&uses_of(ANY, &["x::text", "scale(x)", "(x * 2)::text", "floor(x)"]));
    twin.agree(ANY, "SELECT kind, sum(x), avg(x), sum(x * kind) FROM t WHERE x < 9 GROUP BY 1");
}

#[test]
fn padding_and_long_texts_reach_a_function_as_they_are() {
    let keys = ["octet_length(x)", "concat(x, '|')", "x LIKE 'a_'", "right(x, 2)", "md5(x)"];
    let short = "('a'), ('a '), ('a  '), (''), (' '), ('é'), ('b')";
    let long = format!("{short}, (repeat('x', 3000) || 'a'), (repeat('x', 3000) || 'bc')");
    for (route, declared, values) in
        [(AGGREGATE, "char(3)", short), (ANY, "bpchar", short), (AGGREGATE, "text", &long)]
    {
        column(declared, values).agree_around_vacuum(&uses_of(route, &keys));
    }
    let of_all = "SELECT min(x), max(x), mode() WITHIN GROUP (ORDER BY x DESC) FROM t";
    column("text", &long).agree_around_vacuum(&[(AGGREGATE, of_all)]);
}

/// Every seven minutes, and the last microsecond of each half hour, around changes of the clock:
/// back across midnight, forward over midnight, by half an hour, and over a whole day.
const INSTANTS: &str = "CREATE TABLE t AS
    SELECT row_number() OVER () AS id, n % 3 AS kind, x, x AT TIME ZONE 'UTC' AS wall
    FROM unnest('{2006-10-29 02:31Z, 2006-04-02 03:31Z, 2017-10-15 03:00Z, 2018-02-18 02:00Z,
                  2019-04-06 15:00Z, 2019-10-05 15:30Z, 2011-12-30 10:00Z}'::timestamptz[]) change,
         generate_series(-50, 50) n,
         unnest(ARRAY[change + n * interval '7 min',
                      change + n * interval '30 min' - interval '1 microsecond']) x;
    INSERT INTO t VALUES (0, 0, 'infinity', 'infinity'), (0, 1, '-infinity', NULL); ANALYZE t";

const ZONES: [&str; 8] = [
    "America/St_Johns",
    "America/Sao_Paulo",
    "Australia/Lord_Howe",
    "Pacific/Apia",
    "UTC",
    "<+0545>-5:45",
    "AAA3BBB,M10.5.0/0:01,M4.1.0/0:01",
    // Summer time that lasts two hours.
    "AAA0BBB,J302/1,J302/4",
];

fn instants() -> Twin {
    let mut twin = Twin::new(INSTANTS, "CREATE INDEX t_bsi ON t USING bsi (id, kind, x, wall)");
    twin.vacuum();
    twin
}

fn buckets_of(keys: impl IntoIterator<Item = String>) -> Vec<(Route, String)> {
    let query = |key| (AGGREGATE, format!("SELECT {key}, count(*), sum(id) FROM t GROUP BY 1"));
    keys.into_iter().map(query).collect()
}

#[test]
fn buckets_of_local_time_follow_changes_of_the_clock() {
    let mut twin = instants();
    for zone in ZONES {
        twin.run("SET TimeZone = 'Europe/London'");
        twin.serve(&buckets_of([
            format!("date_trunc('day', x, '{zone}')"),
            format!("date_trunc('hour', x AT TIME ZONE '{zone}')"),
            format!("(x AT TIME ZONE '{zone}')::date"),
            format!("(wall AT TIME ZONE '{zone}')::date"),
            format!("extract(hour FROM wall AT TIME ZONE 'UTC' AT TIME ZONE '{zone}')"),
        ]));
        twin.run(&format!("SET TimeZone = '{zone}'"));
        let keys = [
            "x::date",
            "date_trunc('day', x)",
            "date_trunc('hour', x)",
            "date_trunc('minute', x)",
            "date_trunc('week', x)",
            "extract(hour FROM x)",
            "extract(timezone FROM x)",
            "to_char(x, 'DD HH24')",
            "to_char(x, 'DD OF')",
            "date_trunc('day', wall::timestamptz)",
            "date_trunc('hour', wall::timestamptz)",
            "date_bin('45 min', x, '2000-01-01')",
            "x::date > '2006-10-28'",
            "(x + interval '1 day')::date",
        ];
        twin.serve(&buckets_of(keys.map(String::from)));
    }
}

#[test]
fn one_plan_follows_a_change_of_time_zone() {
    let mut twin = instants();
    twin.run(
        "SET plan_cache_mode = force_generic_plan; PREPARE days(text) AS
         SELECT x::date, date_trunc('hour', x AT TIME ZONE $1), count(*) FROM t
         WHERE extract(hour FROM x) <> 5 GROUP BY 1, 2",
    );
    for (zone, other) in ZONES.into_iter().zip(ZONES.into_iter().rev()) {
        twin.run(&format!("SET TimeZone = '{zone}'"));
        twin.agree(AGGREGATE, &format!("EXECUTE days('{other}')"));
    }
}

#[test]
fn a_numeric_result_has_the_scale_that_its_rows_give_it() {
    let mut twin = sales::twin(600);
    let mut queries = Vec::new();
    for value in [
        "CASE WHEN status = 'R' THEN amount ELSE 0 END",
        "CASE WHEN status = 'none' THEN amount ELSE 0 END",
        "CASE WHEN paid THEN 1.5 WHEN units > 0 THEN amount * discount END",
        "coalesce(discount, 0) * 1.000",
        "nullif(discount, 0.0) + units",
        "GREATEST(discount, 0.055, units)",
        "LEAST(0, discount)",
        "abs(units - 0.5) * 0",
    ] {
        for key in ["status", "id / 3"] {
            let totals = format!("sum({value}), avg({value}), variance({value})");
            queries.push((AGGREGATE, format!("SELECT {key}, {totals} FROM sales GROUP BY 1")));
        }
    }
    twin.agree_around_vacuum(&queries);
}

#[test]
fn numerics_beyond_64_bits_or_not_finite_are_summed_exactly() {
    let values = "('999999999999999.999'), ('-999999999999999.999'), ('0.001'), ('12.5'), ('NaN')";
    let mut twin = column("numeric(18, 3)", values);
    let mut queries = Vec::new();
    for value in ["x", "x * x", "x * x * x + kind", "x * 1e30", "x * 1e-30", "abs(x) + 'Infinity'"]
    {
        for rows in ["true", "x <> 'NaN'", "x > 0 AND x < 'NaN'", "false OR id < 0"] {
            let totals = format!("sum({value}), avg({value}), stddev({value}), max({value})");
            queries.push((ANY, format!("SELECT kind, {totals} FROM t WHERE {rows} GROUP BY 1")));
        }
        queries.push((ANY, format!("SELECT count(*) FROM t WHERE {value} > 12.5")));
    }
    twin.agree_around_vacuum(&queries);
}

#[test]
fn integer_products_overflow_as_they_do_row_by_row() {
    let mut twin = column("integer", "(46340), (-46341), (-2147483648), (3)");
    twin.agree(AGGREGATE, "SELECT sum(x * x), variance(x * x) FROM t WHERE x > 0");
    twin.agree(AGGREGATE, "SELECT sum(x::bigint * x), stddev(x::bigint * x), var_pop(x) FROM t");
    for sql in [
        "SELECT sum(x * x) FROM t WHERE x > -50000",
        "SELECT max(abs(x)) FROM t",
        "SELECT x / -1, count(*) FROM t GROUP BY 1",
        "SELECT (x / 2)::smallint, count(*) FROM t GROUP BY 1",
        "SELECT sum(x::bigint * x * x) FROM t",
    ] {
        twin.fail_alike(ANY, OUT_OF_RANGE, sql);
    }
}

#[test]
fn totals_of_floats_keep_signs_infinities_and_overflow() {
    let totals =
        "SELECT kind, sum(x), avg(x), var_pop(x), stddev(x), covar_pop(x, kind), corr(x, kind)
                  FROM t GROUP BY 1";
    for declared in ["float8", "float4"] {
        for values in [
            "('-0')",
            "('0'), ('-0')",
            "(NULL)",
            "('NaN'), ('1')",
            "('inf'), ('1')",
            "('inf'), ('-inf')",
        ] {
            column(declared, values).agree_around_vacuum(&[(AGGREGATE, totals)]);
        }
    }
    for (declared, values, total) in [
        ("float8", "('1e308')", "sum(x)"),
        ("float4", "('3e38')", "sum(x)"),
        ("float8", "('1e308')", "avg(x)"),
        ("float8", "('1e200'), ('-1e200')", "variance(x)"),
    ] {
        let sql = format!("SELECT {total} FROM t");
        column(declared, values).fail_alike(AGGREGATE, OUT_OF_RANGE, &sql);
    }
}
