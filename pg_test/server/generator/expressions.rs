//! Random conditions and scores, all of kinds that an exact index serves.

use fastrand::Rng;

use super::columns::{BODY, Column, Kind, word};
use super::pick;
use super::shapes::{Form, Shape};
use crate::harness::quote;

const COMPARISONS: [&str; 6] = ["=", "<>", "<", "<=", ">", ">="];

/// How a query's comparands reach the server.
#[derive(Clone, Copy, PartialEq)]
pub enum Binding {
    Literals,
    CustomPlan,
    GenericPlan,
    Subqueries,
}

/// Writes the expressions of one query.
pub struct Writer<'a> {
    pub shape: &'a Shape,
    pub rng: Rng,
    pub binding: Binding,
    pub parameters: Vec<String>,
    /// Columns not to equate with a constant. Given two such equalities, or one and a sort key,
    /// the planner would fold part of the query away before the index saw it.
    pub pinned: Vec<&'static str>,
}

impl Writer<'_> {
    pub fn one_in(&mut self, n: u8) -> bool {
        self.rng.u8(..n) == 0
    }

    pub fn pick<T: Copy>(&mut self, choices: &[T]) -> T {
        pick(&mut self.rng, choices)
    }

    pub fn column(&mut self, wanted: impl Fn(Kind) -> bool) -> Option<&'static Column> {
        let fitting: Vec<_> =
            self.shape.columns.iter().copied().filter(|c| wanted(c.kind)).collect();
        (!fitting.is_empty()).then(|| self.pick(&fitting))
    }

    pub fn several(&mut self, most: u8, mut write: impl FnMut(&mut Self) -> String) -> Vec<String> {
        (0..self.rng.u8(2..=most)).map(|_| write(self)).collect()
    }

    pub fn bind(&mut self, literal: String, type_name: &str) -> String {
        match self.binding {
            Binding::Literals => format!("{literal}::{type_name}"),
            Binding::Subqueries => format!("(SELECT {literal}::{type_name})::{type_name}"),
            Binding::CustomPlan | Binding::GenericPlan => {
                self.parameters.push(literal);
                format!("${}::{type_name}", self.parameters.len())
            }
        }
    }

    /// Sometimes NULL instead, where the planner cannot see it and fold the expression.
    fn bind_value(&mut self, value: &str, type_name: &str) -> String {
        let is_opaque = matches!(self.binding, Binding::GenericPlan | Binding::Subqueries);
        let literal = if is_opaque && self.one_in(15) { "NULL".into() } else { quote(value) };
        self.bind(literal, type_name)
    }

    pub fn comparand(&mut self, column: &Column) -> String {
        if column.kind.is_integer() && self.one_in(6) {
            let (value, type_name) = self.pick(&[
                ("3", "smallint"),
                ("-32768", "smallint"),
                ("65541", "integer"),
                ("4", "bigint"),
                ("4294967301", "bigint"),
                ("-9223372036854775808", "bigint"),
            ]);
            return self.bind_value(value, type_name);
        }
        let value = column.comparand(&mut self.rng, self.shape.rows);
        self.bind_value(&value, column.base)
    }

    pub fn condition(&mut self, depth: u8) -> String {
        match if depth == 0 { 0 } else { self.rng.u8(..9) } {
            0..3 => self.leaf(),
            3..5 => format!("({})", self.several(3, |w| w.condition(depth - 1)).join(" AND ")),
            5 => format!("({})", self.several(3, |w| w.condition(depth - 1)).join(" OR ")),
            6 => format!("(NOT {})", self.condition(depth - 1)),
            _ => self.threshold(depth - 1),
        }
    }

    fn threshold(&mut self, depth: u8) -> String {
        if self.one_in(6)
            && let Some(likeness) = self.likeness()
        {
            let bound = self.pick(&["0", "0.2", "0.25", "0.5", "1", "NaN"]);
            return format!(
                "({likeness} {} {})",
                self.pick(&COMPARISONS[1..]),
                self.bind_value(bound, "float8")
            );
        }
        let score = self.compound_score(depth);
        let bound = self.rng.i32(-1..4);
        let operator = self.pick(&COMPARISONS);
        match self.rng.u8(..5) {
            0 => format!("({score} BETWEEN {bound} AND {})", bound + self.rng.i32(1..3)),
            1 => format!("({score} {} {})", self.pick(&COMPARISONS[2..]), self.score(depth)),
            _ => format!("({score} {operator} {})", self.bind_value(&bound.to_string(), "integer")),
        }
    }

    fn leaf(&mut self) -> String {
        let column = self.column(|kind| kind != Kind::Weights).unwrap();
        let name = column.name;
        let not = self.pick(&["", "NOT "]);
        let leaf = match (column.kind, self.rng.u8(..8)) {
            (Kind::Array(element), 0..2) => {
                let value = (column.draw)(&mut self.rng, 0);
                format!("{} = ANY({name})", self.bind_value(&value, element))
            }
            (Kind::Array(_), 2) => format!("{name} <@ {}", self.comparand(column)),
            (Kind::Array(_), 3) => format!("{} @> {name}", self.comparand(column)),
            (Kind::Document, _) => {
                let query = self.text_query(2);
                format!("{name} @@ {}", self.bind_value(&query, "tsquery"))
            }
            (Kind::Array(_) | Kind::Json, _) => self.plain_leaf(column),
            (_, 0) => format!("{name} IS {not}NULL"),
            (Kind::Boolean, 1..6) => format!("{not}{name}"),
            (Kind::Boolean, _) => self.equality(column, "="),
            (_, 1) if self.has_trigrams(column) => {
                let pattern =
                    self.pick(&["%", "", "te%", "%\\%%", "%t\\_0", "_ent%", "%ß%", "%i̇s%"]);
                format!("{name} {not}{} {}", self.pick(&["LIKE", "ILIKE"]), quote(pattern))
            }
            (_, 1) => self.equality(column, "<>"),
            (_, 2) => format!("{name} {not}IN ({})", self.list(column)),
            _ => self.plain_leaf(column),
        };
        format!("({leaf})")
    }

    /// A condition that an ordinary bitmap scan serves, on any form of index.
    pub fn plain_condition(&mut self, depth: u8) -> String {
        if depth == 0 || self.one_in(2) {
            let column =
                self.column(|kind| !matches!(kind, Kind::Weights | Kind::Boolean)).unwrap();
            return format!("({})", self.plain_leaf(column));
        }
        let operator = self.pick(&[" AND ", " OR "]);
        format!("({})", self.several(3, |w| w.plain_condition(depth - 1)).join(operator))
    }

    fn plain_leaf(&mut self, column: &Column) -> String {
        let name = column.name;
        if self.has_trigrams(column) {
            let word = word(&mut self.rng);
            let pattern =
                self.pick(&["%*%", "*%", "%*", "%* t_nt%", "%*%rope%"]).replace('*', &word);
            let operator = self.pick(&["LIKE", "ILIKE"]);
            return format!("{name} {operator} {}", self.bind_value(&pattern, "text"));
        }
        match (column.kind, self.rng.u8(..6)) {
            (Kind::Array(_), _) => {
                format!("{name} {} {}", self.pick(&["&&", "&&", "@>"]), self.comparand(column))
            }
            (Kind::Document, _) => {
                let words = self.several(3, |w| word(&mut w.rng));
                let query = words.join(self.pick(&[" & ", " | "]));
                format!("{name} @@ {}", self.bind_value(&query, "tsquery"))
            }
            (Kind::Json, 0) => {
                let key = self.pick(&["a", "b", "x"]);
                format!("{name} ? {}", self.bind_value(key, "text"))
            }
            (Kind::Json, 1 | 2) => {
                let keys = self.pick(&["{}", "{a,b}", "{c,x,NULL}"]);
                format!("{name} {} {}", self.pick(&["?|", "?&"]), self.bind_value(keys, "text[]"))
            }
            (Kind::Json, _) => format!("{name} @> {}", self.comparand(column)),
            (kind, 0..2) if kind.is_ordered() => {
                format!("{name} {} {}", self.pick(&COMPARISONS[2..]), self.comparand(column))
            }
            (kind, 2) if kind.is_ordered() => {
                format!("{} {} {name}", self.comparand(column), self.pick(&COMPARISONS[2..]))
            }
            (kind, 3) if kind.is_ordered() => {
                format!("{name} BETWEEN {} AND {}", self.comparand(column), self.comparand(column))
            }
            (_, 4) => format!("{name} IN ({})", self.list(column)),
            _ => self.equality(column, "="),
        }
    }

    fn has_trigrams(&self, column: &Column) -> bool {
        self.shape.form == Form::Signatures && column.name == BODY.name
    }

    fn equality(&mut self, column: &Column, operator: &str) -> String {
        let name = column.name;
        if self.pinned.contains(&name) {
            let not = if operator == "=" { "" } else { "NOT " };
            return format!("{name} {not}IN ({})", self.list(column));
        }
        self.pinned.push(name);
        format!("{name} {operator} {}", self.comparand(column))
    }

    pub fn list(&mut self, column: &Column) -> String {
        let null = if self.one_in(6) { ", NULL" } else { "" };
        self.several(5, |w| w.comparand(column)).join(", ") + null
    }

    fn text_query(&mut self, depth: u8) -> String {
        match self.rng.u8(..if depth == 0 { 4 } else { 9 }) {
            0..2 => word(&mut self.rng),
            2 => format!("{}:*", self.pick(&["t", "tent", "café", "rope1", "zz"])),
            3 => format!("{}:{}", word(&mut self.rng), self.pick(&["A", "BD", "*A"])),
            4 => format!("!({})", self.text_query(depth - 1)),
            _ => {
                let operator = self.pick(&[" & ", " | ", " | ", " <-> ", " <2> "]);
                format!("({})", self.several(2, |w| w.text_query(depth - 1)).join(operator))
            }
        }
    }

    /// A score that cannot overflow.
    pub fn score(&mut self, depth: u8) -> String {
        match self.one_in(4) {
            true => self.column(|kind| kind == Kind::SmallInteger).unwrap().name.to_owned(),
            false => self.compound_score(depth),
        }
    }

    /// A score that is more than a bare column.
    pub fn compound_score(&mut self, depth: u8) -> String {
        let below = depth.saturating_sub(1);
        match self.rng.u8(..if depth == 0 { 7 } else { 12 }) {
            0..2 => format!("bsi_matches({})", self.several(6, |w| w.condition(below)).join(", ")),
            2 => format!("{}::int", self.condition(below)),
            3 => {
                let (yes, no) = self.pick(&[(1, 0), (1, 0), (5, -2), (0, 3)]);
                format!("(CASE WHEN {} THEN {yes} ELSE {no} END)", self.condition(below))
            }
            4..7 => self.similarity().unwrap_or_else(|| self.compound_score(depth)),
            7..9 => format!("({})", self.several(4, |w| w.score(below)).join(" + ")),
            9 => format!("({} - {})", self.score(below), self.score(below)),
            10 => format!("({} * {})", self.pick(&[-3, -1, 0, 2, 5]), self.score(below)),
            _ => {
                let function = self.pick(&["LEAST", "GREATEST"]);
                let constant = self.pick(&["", ", 2"]);
                format!("{function}({}{constant})", self.several(3, |w| w.score(below)).join(", "))
            }
        }
    }

    fn similarity(&mut self) -> Option<String> {
        let column =
            self.column(|k| k.is_array() || matches!(k, Kind::Document | Kind::Weights))?;
        let function = if column.kind == Kind::Weights { "bsi_dot" } else { "bsi_overlap" };
        if column.kind.is_array() && self.one_in(5) {
            return Some(format!("cardinality({})", column.name));
        }
        Some(self.against(function, column))
    }

    /// A similarity from 0 to 1.
    pub fn likeness(&mut self) -> Option<String> {
        let column = self.column(|kind| kind.is_array() || kind == Kind::Document)?;
        let function = self.pick(&["bsi_jaccard", "bsi_cosine"]);
        Some(self.against(function, column))
    }

    /// A sum of scores with decimal weights.
    pub fn weighted_score(&mut self) -> String {
        let parts = self.several(3, |w| {
            let weight = w.pick(&["0.7", "0.30", "-1.125", "2"]);
            format!("{} * {}", w.bind_value(weight, "numeric"), w.score(1))
        });
        format!("({})", parts.join(" + "))
    }

    fn against(&mut self, function: &str, column: &Column) -> String {
        let mut arguments = [column.name.to_owned(), self.comparand(column)];
        self.rng.shuffle(&mut arguments);
        format!("{function}({})", arguments.join(", "))
    }

    /// A score that overflows in some rows, or comes close.
    pub fn risky_score(&mut self) -> String {
        let name = self.column(|kind| kind == Kind::Integer).unwrap().name;
        match self.rng.u8(..5) {
            0 => format!("({name} + {})", self.score(0)),
            1 => format!("({} - {name})", self.score(0)),
            2 => format!("({name} * {})", self.pick(&[-1, 1, 2])),
            3 => format!("(({name} + {name}) - {name})"),
            _ => format!("({} * 1073741824)", self.score(0)),
        }
    }
}
