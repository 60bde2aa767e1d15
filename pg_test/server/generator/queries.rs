//! Random queries, each with the route that it is meant to take.

use std::fmt;

use fastrand::Rng;

use super::columns::Kind;
use super::expressions::{Binding, Writer};
use super::pick;
use super::shapes::{Form, Shape};
use crate::harness::route::{AGGREGATE, ANY, BITMAP, MULTISET, Route, SCAN, TOP_K};

/// Beyond this many rows in the table, a query returns a digest of the ids that it finds.
const LISTED_ROWS: i32 = 10_000;

pub struct Query {
    pub sql: String,
    pub route: Route,
    /// Whether a data exception is a possible outcome.
    pub may_fail: bool,
    binding: Binding,
    parameters: Vec<String>,
}

impl Query {
    /// The kinds of query take turns, so that even a short run has them all.
    pub fn generate(shape: &Shape, mut rng: Rng, turn: usize) -> Self {
        use Binding::*;
        let binding = pick(&mut rng, &[Literals, Literals, CustomPlan, GenericPlan, Subqueries]);
        let mut writer = Writer { shape, rng, binding, parameters: Vec::new(), pinned: Vec::new() };
        let turn = turn % 17;
        let may_fail = turn >= 12 || (shape.form == Form::Exact && turn == 11);
        let (route, sql) = if shape.form == Form::Exact {
            match turn {
                0..3 => (SCAN, writer.filter()),
                3 => (BITMAP, writer.plain_filter()),
                4..7 => (TOP_K, writer.ranking()),
                7..10 => (AGGREGATE, writer.aggregation()),
                // A selection's own subqueries would not be run.
                10 if binding == Subqueries => (ANY, writer.multiset()),
                10 => (MULTISET, writer.multiset()),
                11 => (ANY, writer.overflow()),
                _ => writer.everyday(),
            }
        } else {
            match turn {
                // A lossy form need not serve these, and must not take candidates for matches.
                0..2 => (ANY, writer.filter()),
                2 => (ANY, writer.ranking()),
                3..5 => (ANY, writer.aggregation()),
                5..9 if shape.form != Form::Pages => (SCAN, writer.plain_filter()),
                5..12 => (BITMAP, writer.plain_filter()),
                _ => (ANY, writer.everyday().1),
            }
        };
        Self { sql, route, may_fail, binding, parameters: writer.parameters }
    }

    /// The statements that prepare and execute the query, if it has parameters.
    pub fn prepared(&self) -> Option<(String, String)> {
        let plan = if self.binding == Binding::GenericPlan { "generic" } else { "custom" };
        let prepare =
            format!("SET plan_cache_mode = force_{plan}_plan; PREPARE generated AS {}", self.sql);
        let execute = format!("EXECUTE generated({})", self.parameters.join(", "));
        (!self.parameters.is_empty()).then_some((prepare, execute))
    }
}

impl fmt::Display for Query {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.prepared() {
            Some((prepare, execute)) => write!(f, "{prepare}; {execute}"),
            None => f.write_str(&self.sql),
        }
    }
}

impl Writer<'_> {
    fn listing(&self, select: String) -> String {
        match self.shape.rows > LISTED_ROWS {
            true => format!("SELECT count(*), sum(hashtext(s::text)) FROM ({select} OFFSET 0) s"),
            false => select,
        }
    }

    pub fn optional_where(&mut self) -> String {
        if self.one_in(4) { String::new() } else { format!(" WHERE {}", self.condition(2)) }
    }

    fn filter(&mut self) -> String {
        let condition = self.condition(3);
        let unserved = self.pick(&["", "", " AND payload % 3 = 0"]);
        self.listing(format!("SELECT id, payload FROM t WHERE {condition}{unserved}"))
    }

    fn plain_filter(&mut self) -> String {
        let mut condition = self.plain_condition(2);
        if self.one_in(3) {
            condition += &format!(" AND {}", self.condition(1));
        }
        self.listing(format!("SELECT id, payload FROM t WHERE {condition}"))
    }

    fn direction(&mut self) -> &'static str {
        self.pick(&["", " DESC", " DESC", " NULLS FIRST", " DESC NULLS LAST"])
    }

    pub fn key_column(&mut self, wanted: fn(Kind) -> bool) -> &'static str {
        let name = self.column(wanted).unwrap().name;
        self.pinned.push(name);
        name
    }

    fn ranking(&mut self) -> String {
        let (first, second) =
            (self.key_column(Kind::is_ordered), self.key_column(Kind::is_ordered));
        let by_score = !self.one_in(3);
        let key = match self.rng.u8(..6) {
            _ if !by_score => first.to_owned(),
            0 if let Some(likeness) = self.likeness() => likeness,
            1 => self.weighted_score(),
            _ => self.compound_score(2),
        };
        let mut order = format!("{key}{}", self.direction());
        let mut from = format!("FROM t{}", self.optional_where());
        if from.contains("WHERE") && self.one_in(4) {
            from += self.pick(&[" AND payload % 2 = 0", " AND payload = 7"]);
        }
        let count = self.pick(&[1, 1, 3, 10, 10, 100, 5000]);
        let limit = self.bind(count.to_string(), "bigint");
        let offset = self.pick(&["", "", " OFFSET 1", " OFFSET 70"]);
        match self.rng.u8(..6) {
            // Which of the tied rows come is open, but their scores are not.
            0 if by_score => format!("SELECT {key} {from} ORDER BY {order} LIMIT {limit}{offset}"),
            0..2 => {
                format!("SELECT id {from} ORDER BY {order} FETCH FIRST ({limit}) ROWS WITH TIES")
            }
            tie_breaker => {
                match tie_breaker {
                    2 => order += &format!(", {second}{}", self.direction()),
                    3 => order += &format!(", payload % 10{}", self.direction()),
                    _ => {}
                }
                let last = self.pick(&["id", "id DESC"]);
                format!("SELECT id, {key} {from} ORDER BY {order}, {last} LIMIT {limit}{offset}")
            }
        }
    }

    fn aggregate(&mut self) -> String {
        let name = |w: &mut Self, wanted: fn(Kind) -> bool| w.column(wanted).unwrap().name;
        let total = self.pick(&["sum", "avg"]);
        let extreme = self.pick(&["min", "max"]);
        let call = match self.rng.u8(..12) {
            0..2 => "count(*)".to_owned(),
            2 => format!("count({})", name(self, |kind| kind.has_groups() || kind.is_ordered())),
            3 => format!("count(DISTINCT {})", name(self, Kind::has_groups)),
            4..7 => format!("{total}({})", name(self, Kind::has_sums)),
            7..9 => format!("{extreme}({})", name(self, Kind::has_extremes)),
            9 => format!("{total}({})", self.score(1)),
            10 => format!("{extreme}({})", self.score(1)),
            _ if self.one_in(3) => "bsi_agg(id)".to_owned(),
            _ => format!("bsi_agg(id, {})", self.score(1)),
        };
        let call = match self.one_in(4) {
            true => format!("{call} FILTER (WHERE {})", self.condition(1)),
            false => call,
        };
        if call.starts_with("bsi_agg") { format!("md5(({call})::text)") } else { call }
    }

    /// Aggregates for each element or lexeme. Equal numerics that print differently are left out.
    fn facets(&mut self) -> Option<String> {
        let column = self.column(|kind| {
            kind == Kind::Document || kind.is_array() && kind != Kind::Array("numeric")
        })?;
        let elements = match column.kind {
            Kind::Document => format!("unnest(tsvector_to_array({}))", column.name),
            _ => format!("unnest({})", column.name),
        };
        let (key, from) = match self.rng.u8(..3) {
            0 => (elements, String::new()),
            _ => ("e".into(), format!("{} {elements} e", self.pick(&[",", " CROSS JOIN LATERAL"]))),
        };
        let other = self.key_column(Kind::has_groups);
        let rest = match self.rng.u8(..3) {
            0 => format!(", {other}"),
            1 => format!(" ORDER BY 2 DESC, 1 LIMIT {}", {
                let count = self.pick(&["1", "3", "20"]);
                self.bind(count.into(), "bigint")
            }),
            _ => String::new(),
        };
        let (aggregate, selection) = (self.aggregate(), self.optional_where());
        Some(format!(
            "SELECT {key}, count(*), {aggregate} FROM t{from}{selection} GROUP BY 1{rest}"
        ))
    }

    fn aggregation(&mut self) -> String {
        if self.one_in(5)
            && let Some(facets) = self.facets()
        {
            return facets;
        }
        let (a, b) = (self.key_column(Kind::has_groups), self.key_column(Kind::has_groups));
        let both = format!("{a}, {b}, GROUPING({a}, {b}), ");
        let (keys, grouping) = match self.rng.u8(..9) {
            0..3 => (String::new(), String::new()),
            3..5 => (format!("{a}, "), format!(" GROUP BY {a}")),
            5 => (format!("{a}, {b}, "), format!(" GROUP BY {b}, {a}")),
            6 => (format!("{}, ", self.compound_score(1)), " GROUP BY 1".to_owned()),
            7 => (both, format!(" GROUP BY GROUPING SETS (({a}), ({b}), ())")),
            _ => (both, format!(" GROUP BY {} ({a}, {b})", self.pick(&["ROLLUP", "CUBE"]))),
        };
        // With min and max alone, PostgreSQL may turn the query into rankings.
        let aggregates = self.several(3, Self::aggregate).join(", ");
        let selection = self.optional_where();
        let having = self.pick(&["", "", "", " HAVING count(*) > 3", " HAVING sum(n4) < 0"]);
        format!("SELECT {keys}count(*), {aggregates} FROM t{selection}{grouping}{having}")
    }

    fn selections(&mut self, depth: u8, operators: &[&str]) -> String {
        let operator = self.pick(operators);
        let operands = self.several(3, |w| match depth > 0 && w.one_in(3) {
            true => w.selections(depth - 1, &[" UNION ALL ", " EXCEPT ALL ", " INTERSECT ALL "]),
            false => format!("SELECT id FROM t WHERE {}", w.condition(1)),
        });
        format!("({})", operands.join(operator))
    }

    fn multiset(&mut self) -> String {
        let subtractive = [" EXCEPT ALL ", " INTERSECT ALL "];
        let counts = |from| format!("SELECT id, count(*) AS n FROM {from} u GROUP BY id");
        match self.rng.u8(..5) {
            0 => {
                let from = self.selections(0, &[" UNION ALL "]);
                self.listing(counts(from))
            }
            1 => counts(self.selections(0, &[" UNION ALL "])) + " ORDER BY n DESC, id LIMIT 10",
            2 => {
                let from = self.selections(1, &subtractive);
                self.listing(counts(from))
            }
            3 => format!("SELECT count(*) FROM {} u", self.selections(2, &subtractive)),
            _ => {
                let from = self.selections(2, &subtractive);
                self.listing(format!("SELECT id FROM {from} u"))
            }
        }
    }

    /// SQL leaves the order of evaluation open, so the score stands where every plan must compute
    /// it for the same rows.
    fn overflow(&mut self) -> String {
        // A comparand that is NULL at run time would let a plan skip the score.
        self.binding = Binding::Literals;
        let score = self.risky_score();
        match self.rng.u8(..3) {
            0 => format!("SELECT count(*) FROM t WHERE {score} > 0"),
            1 => format!("SELECT sum({score}) FROM t WHERE {}", self.condition(1)),
            _ => {
                let (condition, direction) = (self.condition(1), self.direction());
                format!(
                    "SELECT id, {score} FROM t WHERE {condition} ORDER BY {score}{direction}, id LIMIT 5"
                )
            }
        }
    }
}
