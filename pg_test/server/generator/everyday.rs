//! Random queries as applications write them: functions of a value, decimal arithmetic, quantiles,
//! keyset pages, joins to a list of keys, and rows from the index.

use super::columns::{Column, Kind};
use super::expressions::Writer;
use crate::harness::route::{AGGREGATE, ANY, Route, TOP_K};

// In each, `#` is a column. Adding zero takes the sign from a zero, which a group may have or not.
const OF_INTEGERS: &[&str] =
    &["# / 7", "# % 5", "abs(# / 2)", "width_bucket(#, -10, 1000, 7)", "#::text", "# / -3 > 1"];
const OF_FRACTIONS: &[&str] = &[
    "floor(#) + 0",
    "ceil(# / 10) + 0",
    "trunc(# * -3) + 0",
    "round(#::numeric, 1)",
    "floor(#)::text",
    "#::text",
    "abs(#) <= 5",
    "width_bucket(#, 0, 20, 5)",
];
const OF_DATES: &[&str] = &["extract(isodow FROM #)", "to_char(#, 'YYYY-MM')", "isfinite(#)"];
const OF_CLOCKS: &[&str] = &["extract(hour FROM #)", "# + interval '1 hour'"];
const OF_TIMESTAMPS: &[&str] = &[
    "date_trunc('month', #)",
    "#::date",
    "date_bin('7 hours', #, '2000-01-01')",
    "extract(hour FROM #)",
    "to_char(#, 'YYYY-MM-DD HH24')",
    "date_trunc('day', # AT TIME ZONE 'America/Sao_Paulo')",
    "(# AT TIME ZONE 'Australia/Lord_Howe')::date",
    "floor(extract(epoch FROM #) / 86400)",
];
const OF_TEXTS: &[&str] =
    &["lower(#)", "octet_length(#)", "concat(#, '|')", "# LIKE 'te%'", "# >= 'r'", "# ~ '[0-3]$'"];

fn functions_of(column: &Column) -> &'static [&'static str] {
    match (column.kind, column.base) {
        (Kind::SmallInteger | Kind::Integer, _) => OF_INTEGERS,
        (Kind::Decimal | Kind::Inexact, _) => OF_FRACTIONS,
        (Kind::Time, "date") => OF_DATES,
        (Kind::Time, "time") => OF_CLOCKS,
        (Kind::Time, _) => OF_TIMESTAMPS,
        (Kind::Text, _) => OF_TEXTS,
        _ => &["#::text"],
    }
}

fn is_scalar(kind: Kind) -> bool {
    kind.has_groups() || kind.is_ordered()
}

impl Writer<'_> {
    /// A query, and the route that it takes on an exact index. It may fail on an awkward value, but
    /// has only one expression that can.
    pub fn everyday(&mut self) -> (Route, String) {
        match self.rng.u8(..11) {
            0..3 => self.function_of_a_value(),
            3..5 => (AGGREGATE, self.decimal_totals()),
            5..7 => (ANY, self.distribution()),
            7 => (TOP_K, self.keyset_page()),
            8 => (ANY, self.star()),
            9 => (ANY, self.page()),
            _ => (ANY, self.decoded()),
        }
    }

    fn name_of(&mut self, wanted: fn(Kind) -> bool) -> &'static str {
        self.column(wanted).map_or("id", |column| column.name)
    }

    fn function_of_a_value(&mut self) -> (Route, String) {
        let column = self.column(is_scalar).unwrap();
        self.pinned.push(column.name);
        let key = self.pick(functions_of(column)).replace('#', column.name);
        let rows = self.condition(1);
        let sql = match self.rng.u8(..4) {
            0 => format!("SELECT count(*), count(DISTINCT {key}) FROM t WHERE {rows}"),
            1 => format!("SELECT count(*) FILTER (WHERE ({key})::text < '3') FROM t WHERE {rows}"),
            2 => format!("SELECT DISTINCT {key} FROM t WHERE {rows}"),
            _ => format!("SELECT {key}, count(*), sum(id) FROM t WHERE {rows} GROUP BY 1"),
        };
        (if column.declared == "numeric" { ANY } else { AGGREGATE }, sql)
    }

    fn decimal(&mut self, depth: u8) -> String {
        let below = depth.saturating_sub(1);
        match self.rng.u8(..if depth == 0 { 3 } else { 10 }) {
            0..2 => format!("{}::numeric", self.name_of(Kind::has_sums)),
            2 => format!("({}::numeric + {})", self.score(0), self.decimal_constant()),
            3..5 => format!("({} * {})", self.decimal(below), self.decimal(0)),
            5 => format!("({} - {})", self.decimal(below), self.decimal(below)),
            6 => format!("abs({} * {})", self.decimal(below), self.decimal_constant()),
            7 => {
                let function = self.pick(&["coalesce", "nullif"]);
                format!("{function}({}, {})", self.decimal(below), self.decimal_constant())
            }
            _ => {
                let (condition, value) = (self.condition(0), self.decimal(below));
                format!("CASE WHEN {condition} THEN {value} ELSE {} END", self.decimal_constant())
            }
        }
    }

    fn decimal_constant(&mut self) -> String {
        let value = self.pick(&["0", "1", "0.9", "-2.500", "0.000001", "1e12"]);
        self.bind(format!("'{value}'"), "numeric")
    }

    fn decimal_totals(&mut self) -> String {
        let key = self.key_column(Kind::has_groups);
        let total = self.pick(&["sum", "sum", "avg", "stddev", "var_pop"]);
        let (value, rows) = (self.decimal(2), self.optional_where());
        match self.rng.u8(..3) {
            0 => format!("SELECT {total}({value}) FROM t{rows}"),
            1 => {
                format!("SELECT count(*) FILTER (WHERE {value} > {}) FROM t{rows}", self.decimal(0))
            }
            _ => format!("SELECT {key}, {total}({value}) FROM t{rows} GROUP BY 1"),
        }
    }

    fn distribution(&mut self) -> String {
        let key = self.key_column(Kind::has_groups);
        let fraction = self.pick(&["0", "0.5", "0.37", "1", "ARRAY[0.9, NULL, 0.1]"]);
        let (call, wanted): (_, fn(Kind) -> bool) = match self.rng.u8(..5) {
            0 => (format!("percentile_cont({fraction}) WITHIN GROUP (ORDER BY #)"), Kind::has_sums),
            1 => (
                format!("percentile_disc({fraction}) WITHIN GROUP (ORDER BY #)"),
                Kind::has_extremes,
            ),
            2 => ("mode() WITHIN GROUP (ORDER BY # DESC)".to_owned(), Kind::has_groups),
            3 => ("min(#), max(#), count(DISTINCT id)".to_owned(), |kind| kind == Kind::Text),
            _ => ("bool_and(# > 0), bool_or(# = 1), variance(#)".to_owned(), Kind::has_sums),
        };
        let (call, rows) = (call.replace('#', self.name_of(wanted)), self.optional_where());
        match self.one_in(2) {
            true => format!("SELECT count(*), {call} FROM t{rows}"),
            false => format!("SELECT {key}, {call} FROM t{rows} GROUP BY 1 ORDER BY 1"),
        }
    }

    fn keyset_page(&mut self) -> String {
        let column = self.column(Kind::is_ordered).unwrap();
        let (key, after) = (column.name, self.comparand(column));
        let (operator, direction) = self.pick(&[(">", ""), (">=", ""), ("<", "DESC"), ("<=", "")]);
        let id = self.rng.i32(0..self.shape.rows);
        format!(
            "SELECT id FROM t WHERE ({key}, id) {operator} ({after}, {id})
             ORDER BY {key} {direction}, id {direction} LIMIT 20"
        )
    }

    fn star(&mut self) -> String {
        let column = self.column(is_scalar).unwrap();
        let (name, keys) = (column.name, format!("unnest(ARRAY[{}])", self.list(column)));
        let rows = self.condition(1);
        match self.pick(&["JOIN", "LEFT JOIN", "EXISTS", "NOT EXISTS"]) {
            join @ ("JOIN" | "LEFT JOIN") => format!(
                "SELECT n % 2, count(*), sum(id) FROM t {join} {keys} WITH ORDINALITY d(k, n)
                 ON {name} = k WHERE {rows} GROUP BY 1"
            ),
            exists => format!(
                "SELECT count(*), sum(id) FROM t
                 WHERE {rows} AND {exists} (SELECT FROM {keys} k WHERE k = {name})"
            ),
        }
    }

    fn page(&mut self) -> String {
        let key = self.key_column(Kind::is_ordered);
        let (value, rows) = (self.decimal(1), self.optional_where());
        format!(
            "SELECT id, count(*) OVER (), sum({value}) OVER (), avg(n4::float8) OVER ()
             FROM t{rows} ORDER BY {key}, id LIMIT 5"
        )
    }

    fn decoded(&mut self) -> String {
        let columns = self.several(4, |w| w.name_of(is_scalar).to_owned()).join(", ");
        format!("SELECT sum(hashtext((id, {columns})::text)) FROM t{}", self.optional_where())
    }
}
