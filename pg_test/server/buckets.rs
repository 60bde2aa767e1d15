//! Each function that is evaluated once for each bucket, held to the function itself.
//!
//! A bucket is found from the values of one segment, and then answers for the values between them.
//! So the first segment has few values, far apart, and the second has those in between.

use fastrand::Rng;

use crate::harness::route::{AGGREGATE, Route};
use crate::harness::{Twin, environment};

const PER_BUCKET: Route = AGGREGATE.showing(&["(BSI Aggregate)", "Once Per Bucket"]);
const SEGMENT_ROWS: usize = 64_512;

/// A table `t` with an `id` and these columns, which are expressions of the values `v`. Rows of NULLs
/// fill the first segment. The side with no index needs only one of those.
fn two_segments(columns: &[(&str, &str)], first: &[String], second: &[String]) -> Twin {
    let list =
        |item: fn(&(&str, &str)) -> String| columns.iter().map(item).collect::<Vec<_>>().join(", ");
    let select = |values: &[String]| {
        format!(
            "SELECT id, {} FROM unnest('{{{}}}'::text[]) WITH ORDINALITY given (v, id)",
            list(|(name, value)| format!("{value} AS {name}")),
            values.join(",")
        )
    };
    let mut twin = Twin::new(&format!("CREATE TABLE t AS {}", select(first)), "");
    let fill = |rows| format!("INSERT INTO t SELECT FROM generate_series(1, {rows})");
    twin.plain.run(&fill(1));
    // No later row is to find room on an earlier page.
    twin.indexed.run(&fill(SEGMENT_ROWS + 1000));
    twin.run(&format!("INSERT INTO t {}", select(second)));
    let names = list(|(name, _)| name.to_string());
    twin.indexed.run(&format!("CREATE INDEX ON t USING bsi (id, {names})"));
    twin.vacuum();
    twin
}

fn groups_by(route: Route, keys: &[impl AsRef<str>]) -> Vec<(Route, String)> {
    let query = |key: &str| {
        // A group of both zeros may show either.
        format!(
            "SELECT regexp_replace(key::text, '^-0$', '0'), count, sum
             FROM (SELECT {key} AS key, count(id), sum(id) FROM t GROUP BY 1) s"
        )
    };
    keys.iter().map(|key| (route, query(key.as_ref()))).collect()
}

fn texts(values: &[&str]) -> Vec<String> {
    values.iter().map(|value| value.to_string()).collect()
}

/// Each type, with its column, and one that has no NaN or infinity.
const NUMBERS: [(&str, &str, &str); 6] = [
    ("int2", "i2", "i2"),
    ("int4", "i4", "i4"),
    ("int8", "i8", "i8"),
    ("float4", "f4", "finite_f4"),
    ("float8", "f8", "finite_f8"),
    ("numeric", "n", "finite_n"),
];

fn numbers(rng: &mut Rng) -> Twin {
    let mut first = texts(&["-Infinity", "-300", "-0.004", "0.004", "300", "Infinity", "NaN"]);
    first.extend((0..40).map(|_| (f64::from(rng.i32(-300_000..300_000)) / 1000.0).to_string()));
    let mut second = texts(&["-0", "0", "-0.001", "0.001", "-Infinity", "Infinity", "NaN"]);
    second.extend((-24..=24).map(|quarters| (f64::from(quarters) / 4.0).to_string()));
    for _ in 0..50 {
        // Rounding changes at a whole or a half.
        let half = rng.i32(-600..600) * 500;
        second.extend((-1..=1).map(|step| (f64::from(half + step) / 1000.0).to_string()));
    }
    let finite = |cast| format!("(CASE WHEN v !~ 'Inf|NaN' THEN v END)::{cast}");
    let columns = [
        ("i2", &*finite("numeric::int2")),
        ("i4", &finite("numeric::int4")),
        ("i8", &finite("numeric::int8")),
        ("f4", "v::float4"),
        ("f8", "v::float8"),
        ("n", "(CASE WHEN v !~ 'Inf' THEN v END)::numeric(9, 3)"),
        ("finite_f4", &finite("float4")),
        ("finite_f8", &finite("float8")),
        ("finite_n", &finite("numeric(9, 3)")),
        // A float does not tell these from their neighbours.
        ("huge", &format!("{} + (1::int8 << 55)", finite("numeric::int8"))),
    ];
    two_segments(&columns, &first, &second)
}

#[test]
fn arithmetic_with_a_constant_keeps_its_buckets() {
    let mut rng = Rng::with_seed(environment::seed());
    let mut twin = numbers(&mut rng);
    let mut keys = Vec::new();
    for (_, x, _) in NUMBERS {
        keys.push(format!("floor(-{x} / 7)"));
        for (other, _, _) in NUMBERS {
            let fraction = if other.starts_with("int") { "" } else { ".3" };
            for sign in ["", "-"] {
                let c = format!("'{sign}{}{fraction}'::{other}", rng.u8(2..9));
                keys.push(format!("floor({x} / {c})"));
                for operator in ["+", "-", "*"] {
                    keys.push(format!("floor(({x} {operator} {c}) / 17)"));
                    keys.push(format!("floor(({c} {operator} {x}) / 17)"));
                }
            }
            for operator in ["+", "-", "*"] {
                keys.push(format!("floor(({x} {operator} '0'::{other}) / 17)"));
                keys.push(format!("floor(('0'::{other} {operator} {x}) / 17)"));
            }
        }
    }
    twin.serve(&groups_by(PER_BUCKET, &keys));
}

#[test]
fn casts_rounding_and_comparisons_keep_their_buckets() {
    let mut rng = Rng::with_seed(environment::seed());
    let mut twin = numbers(&mut rng);
    let mut keys = texts(&["floor(huge::float8 / 16)", "floor(huge::float4)", "huge / 16"]);
    for (own, x, finite) in NUMBERS {
        for (other, _, _) in NUMBERS {
            let from = if other.starts_with("int") { finite } else { x };
            keys.push(format!("floor({from}::{other} / 7)"));
            if other.starts_with("int") && !own.starts_with("int") {
                keys.push(format!("{finite}::{other}"));
            }
            for operator in ["<", "<=", ">", ">="] {
                let c = format!("'{}'::{other}", rng.i32(-2..=2));
                keys.push(format!("{x} / 2::{own} {operator} {c}"));
                keys.push(format!("{c} {operator} {x} / 2::{own}"));
            }
        }
        for function in ["floor", "ceil", "ceiling", "round", "trunc"] {
            keys.push(format!("{function}({x}::float8 / 2)"));
            keys.push(format!("{function}({x}::numeric / 2)"));
        }
        for places in [-1, 0, 1] {
            keys.push(format!("round({x}::numeric / 7, {places})"));
            keys.push(format!("trunc({x}::numeric / 7, {places})"));
            keys.push(format!("({finite}::numeric / 7)::numeric(8, {places})"));
        }
        for divisor in ["7", "-2.5"] {
            keys.push(format!("div({x}::numeric, {divisor})"));
        }
        for bounds in ["-100, 100, 8", "200, -50, 5"] {
            keys.push(format!("width_bucket({finite}::float8, {bounds})"));
            keys.push(format!("width_bucket({finite}::numeric, {bounds})"));
        }
        keys.push(format!("float8send(ceil({x}::float8 / 7))"));
    }
    // The numeric of a float has places of its own, and so has no buckets under a division.
    let divides_float =
        |key: &String| ["f4::numeric /", "f8::numeric /"].iter().any(|cast| key.contains(cast));
    let (by_value, by_bucket): (Vec<_>, Vec<_>) = keys.into_iter().partition(divides_float);
    twin.serve(&groups_by(PER_BUCKET, &by_bucket));
    twin.serve(&groups_by(AGGREGATE.without(&["Once Per Bucket"]), &by_value));
}

#[test]
fn what_is_alike_at_both_ends_of_a_range_need_not_be_so_between_them() {
    let columns = [
        ("i", "v::int"),
        ("f", "v::float8"),
        ("n", "v::numeric(5, 2)"),
        ("wall", "('{-infinity,2020-01-01,infinity}'::timestamp[])[v::int + 2]"),
        ("instant", "('{-infinity,2020-01-01,infinity}'::timestamptz[])[v::int + 2]"),
    ];
    let mut twin = two_segments(&columns, &texts(&["-1", "1"]), &texts(&["0"]));
    let mut keys = Vec::new();
    for x in ["i", "f", "n"] {
        for infinity in ["'Infinity'::float8", "'-Infinity'::float4", "'Infinity'::numeric"] {
            keys.push(format!("{x} * {infinity} <= 'Infinity'"));
            keys.push(format!("(SELECT {infinity}) * {x} > 'Infinity'"));
            keys.push(format!("floor({x} * {infinity} * 0)"));
            keys.push(format!("floor({x} / {infinity})"));
            keys.push(format!("floor({x} + {infinity})"));
        }
    }
    for x in ["wall", "instant"] {
        for epoch in [format!("extract(epoch FROM {x})"), format!("date_part('epoch', {x})")] {
            keys.push(format!("floor({epoch} * 0)"));
            keys.push(format!("floor({epoch} / 'Infinity')"));
            keys.push(format!("{epoch} * 0 > 1"));
        }
    }
    twin.serve(&groups_by(AGGREGATE, &keys));
    twin.serve(&[(
        AGGREGATE,
        "SELECT count(id) FROM t WHERE i * 'Infinity'::float8 <= 'Infinity'",
    )]);
}

/// Zones, each with seconds since 1970 at which its clock changed: by an hour, across midnight,
/// by half an hour, and by a whole day.
const CHANGES: [(&str, [i64; 2]); 5] = [
    ("Europe/London", [1_743_296_400, 1_761_440_400]),
    ("America/St_Johns", [1_143_948_660, 1_162_089_060]),
    ("America/Sao_Paulo", [1_508_036_400, 1_518_919_200]),
    ("Australia/Lord_Howe", [1_554_562_800, 1_570_289_400]),
    ("Pacific/Apia", [1_316_872_800, 1_325_239_200]),
];

/// 2001 begins a year, a century and a millennium.
const NEW_YEAR: i64 = 978_307_200;

/// An `instant` and the time `wall` of UTC, in the days around each of `moments`.
fn times(rng: &mut Rng, moments: &[i64]) -> Twin {
    let mut first = texts(&["-Infinity", "Infinity"]);
    let mut second = first.clone();
    for &moment in moments {
        first.extend((0..12).map(|_| (moment + rng.i64(-100_000..100_000)).to_string()));
        second.extend((0..20).map(|_| (moment + rng.i64(-100_000..100_000)).to_string()));
        let steps = (-6..=6).map(|halves| halves * 1800).chain([-60, 60]);
        let hours: Vec<_> = (0..10).map(|_| rng.i64(-26..26) * 3600).collect();
        for edge in steps.chain(hours).map(|step| moment + step) {
            second.extend([edge.to_string(), format!("{}.999999", edge - 1)]);
        }
    }
    let columns = [
        ("instant", "to_timestamp(v::float8)"),
        ("wall", "to_timestamp(v::float8) AT TIME ZONE 'UTC'"),
    ];
    two_segments(&columns, &first, &second)
}

const UNITS: [&str; 10] = [
    "minute",
    "hour",
    "day",
    "week",
    "month",
    "quarter",
    "year",
    "decade",
    "century",
    "millennium",
];
const FIELDS: [&str; 4] = ["dow", "isodow", "doy", "isoyear"];
const PATTERNS: &str = "MI HH HH12 HH24 AM pm A.M. p.m. Y,YYY YYYY YYY YY Y IYYY IYY IY I BC a.d.
    MONTH Month MON mon MM DAY Day DY dy DDD IDDD DD D ID W WW IW CC J Q RM rm FMDDth TMMonth
    YYYY-MM-DD\"T\"HH24:MI";
/// These show less than a minute, or the offset.
const FINE_PATTERNS: &str = "SS MS US FF1 FF6 SSSS SSSSS TZ tz TZH TZM OF";

#[test]
fn functions_of_local_time_keep_their_buckets() {
    let mut rng = Rng::with_seed(environment::seed());
    for (zone, changes) in CHANGES {
        let mut twin = times(&mut rng, &[changes[0], changes[1], NEW_YEAR]);
        let (mut keys, mut fine) = (Vec::new(), Vec::new());
        for x in ["instant", "wall"] {
            keys.push(format!("{x}::date"));
            keys.extend(UNITS.map(|unit| format!("date_trunc('{unit}', {x})")));
            for field in UNITS.into_iter().chain(FIELDS) {
                keys.push(format!("extract({field} FROM {x})"));
                keys.push(format!("date_part('{field}', {x})"));
            }
            let to_char = |pattern| format!("to_char({x}, '{pattern}')");
            keys.extend(PATTERNS.split_whitespace().map(to_char));
            fine.extend(FINE_PATTERNS.split_whitespace().map(to_char));
            fine.extend(["second", "julian"].map(|field| format!("extract({field} FROM {x})")));
        }
        for converted in ["instant::timestamp", "wall::timestamptz"] {
            keys.extend(["hour", "day"].map(|unit| format!("date_trunc('{unit}', {converted})")));
        }
        twin.run(&format!("SET TimeZone = '{zone}'"));
        twin.serve(&[groups_by(PER_BUCKET, &keys), groups_by(AGGREGATE, &fine)].concat());

        let mut keys =
            UNITS.map(|unit| format!("date_trunc('{unit}', instant, '{zone}')")).to_vec();
        for x in ["instant", "wall", "wall AT TIME ZONE 'UTC'"] {
            let converted = format!("{x} AT TIME ZONE '{zone}'");
            keys.push(format!("({converted})::date"));
            keys.push(format!("date_trunc('hour', {converted})"));
            keys.push(format!("extract(minute FROM {converted})"));
            keys.push(format!("to_char({converted}, 'DD HH24')"));
        }
        twin.run("SET TimeZone = 'Asia/Kathmandu'");
        twin.serve(&groups_by(PER_BUCKET, &keys));
    }
}

#[test]
fn epochs_and_bins_keep_their_buckets() {
    let mut rng = Rng::with_seed(environment::seed());
    let (zone, changes) = CHANGES[1];
    let mut twin = times(&mut rng, &[changes[0], changes[1], NEW_YEAR]);
    twin.run(&format!("SET TimeZone = '{zone}'"));
    let mut keys = Vec::new();
    for x in ["instant", "wall"] {
        for epoch in [format!("extract(epoch FROM {x})"), format!("date_part('epoch', {x})")] {
            keys.push(format!("floor({epoch} / 3600)"));
            keys.push(format!("ceil({epoch} / -900)"));
            keys.push(format!("{epoch} >= {}", changes[1]));
        }
        for stride in ["45 min", "1 day", "7 hours 1 microsecond"] {
            for origin in ["1999-01-01", "2006-06-01 00:07"] {
                keys.push(format!("date_bin('{stride}', {x}, '{origin}')"));
            }
        }
    }
    twin.serve(&groups_by(PER_BUCKET, &keys));
}

/// `AT TIME ZONE` takes the offset that such an abbreviation names, and `date_trunc` the clock of
/// the zone behind it.
#[test]
fn days_in_an_abbreviated_zone_begin_where_each_function_says() {
    let mut rng = Rng::with_seed(environment::seed());
    // Midnights of July 2005 in Moscow, and of January 2025 in London and Adelaide.
    let mut twin = times(&mut rng, &[1_120_248_000, 1_736_553_600, 1_736_515_800]);
    for (session, zone) in [
        ("UTC", "MSK"),
        ("UTC", "msk"),
        ("UTC", "YEKT"),
        ("Europe/London", "BST"),
        ("Europe/Dublin", "IST"),
        ("Europe/Dublin", "GMT"),
        ("Australia/Adelaide", "ACST"),
    ] {
        twin.run(&format!("SET TimeZone = '{session}'"));
        let keys = [
            format!("date_trunc('day', instant, '{zone}')"),
            format!("date_trunc('hour', instant, '{zone}')"),
            format!("date_trunc('week', instant, '{zone}')"),
            format!("(instant AT TIME ZONE '{zone}')::date"),
            format!("(wall AT TIME ZONE '{zone}')::date"),
        ];
        twin.serve(&groups_by(AGGREGATE, &keys));
    }
}
