//! One case: statements that each side runs in one round trip, and then rolls back.
//!
//! - `SET LOCAL` steers the planner, and is left out of the reference.
//! - A statement that names an index, `…_bsi`, is left out where there are none.
//! - With the indexes, every query is explained, plainly and verbosely, before it is run.
//! - Rows are compared in order after `/* ordered */` and from `FETCH`, and otherwise as multisets.
//!   After `/* sorted by 2 */`, the first two columns must be in order too, and ties are open.
//! - Errors must agree in every field. After `/* either error */`, bad values may raise two different
//!   ones, since the order of rows is open. After `/* may skip rows */`, the indexed side need not
//!   raise an error for a bad value.

use postgres::SimpleQueryMessage;

use super::failure::Failure;
use crate::harness::{Order, Session, first_difference};

const END: &str = "ROLLBACK; DEALLOCATE ALL";

#[derive(Clone, Copy, PartialEq)]
pub enum Side {
    Indexed,
    /// No index, and plans that read every row.
    Reference,
    /// No index, and the settings of the indexed side.
    Steered,
}

/// What is done with the rows of a statement.
#[derive(Clone, Copy)]
enum Use {
    Ignore,
    Plan,
    Compare(Order),
    /// As a multiset, and so many leading columns in order.
    CompareSorted(usize),
}

pub enum Outcome {
    Rows { results: Vec<(Order, Vec<String>)>, plans: String },
    Error(Failure),
    Crash,
}

pub struct Difference {
    /// The same for differences that are likely to have one cause.
    pub symptom: String,
    pub detail: String,
}

pub struct Case(pub String);

impl Case {
    fn script(&self, side: Side) -> Vec<(Use, String)> {
        let mut script = vec![(Use::Ignore, "BEGIN".to_owned())];
        for statement in self.0.split("; ") {
            let starts_with = |words: &[&str]| words.iter().any(|word| statement.starts_with(word));
            if statement.contains("_bsi") || starts_with(&["EXPLAIN"]) {
                if side == Side::Indexed {
                    script.push((Use::Ignore, statement.to_owned()));
                }
                continue;
            }
            if side == Side::Reference && starts_with(&["SET LOCAL"]) {
                continue;
            }
            let queries = ["SELECT", "WITH", "(", "/*", "EXECUTE", "DECLARE", "UPDATE", "DELETE"];
            if side == Side::Indexed && starts_with(&queries) {
                script.push((Use::Ignore, format!("EXPLAIN {statement}")));
                script.push((Use::Plan, format!("EXPLAIN (VERBOSE, COSTS OFF) {statement}")));
            }
            script.push((self.comparison(statement), statement.to_owned()));
        }
        script
    }

    fn comparison(&self, statement: &str) -> Use {
        let query = match self.0.split_once("]) AS ") {
            Some((_, prepared)) if statement.starts_with("EXECUTE") => prepared,
            _ => statement,
        };
        match query.strip_prefix("/* sorted by ").and_then(|rest| rest.split_once(' ')) {
            Some((columns, _)) => Use::CompareSorted(columns.parse().expect(query)),
            None if query.starts_with("/* ordered */") || query.starts_with("FETCH") => {
                Use::Compare(Order::Matters)
            }
            None => Use::Compare(Order::Free),
        }
    }

    pub fn run(&self, session: &mut Session, side: Side) -> Outcome {
        let (uses, statements): (Vec<_>, Vec<_>) = self.script(side).into_iter().unzip();
        match session.client.simple_query(&format!("{}; {END}", statements.join("; "))) {
            Ok(messages) => Outcome::of(&uses, &messages),
            Err(error) => match (error.as_db_error(), session.try_rows(END)) {
                (Some(error), Ok(_)) => Outcome::Error(Failure::of(error)),
                _ => Outcome::Crash,
            },
        }
    }

    pub fn compare(&self, found: &Outcome, expected: &Outcome) -> Option<Difference> {
        use Outcome::*;
        let (symptom, detail) = match (found, expected) {
            (Crash, _) | (_, Crash) => ("a crash".to_owned(), String::new()),
            (Rows { results: found, plans }, Rows { results: expected, .. }) => {
                let mut pairs = found.iter().zip(expected);
                let rows = pairs.find_map(|((order, a), (_, b))| first_difference(a, b, *order))?;
                ("other rows".to_owned(), format!("{rows}\n{plans}"))
            }
            (Error(found), Error(expected)) => {
                let field = found.first_difference(expected)?;
                let is_open = self.0.contains("/* either error */")
                    && found.is_bad_value()
                    && expected.is_bad_value()
                    // A function's division by zero differs from the query's only in its context.
                    && (found.message() != expected.message() || field == "context");
                if is_open {
                    return None;
                }
                let symptom = format!("another {field} in an error {}", expected.state());
                (symptom, format!("  with the index: {found}\n  without:        {expected}"))
            }
            (Error(error), Rows { .. }) => {
                (format!("a new error {}", error.state()), error.to_string())
            }
            (Rows { plans, .. }, Error(error)) => {
                if error.is_bad_value() && self.0.contains("/* may skip rows */") {
                    return None;
                }
                (format!("no error {}", error.state()), format!("{error}\n{plans}"))
            }
        };
        Some(Difference { symptom, detail })
    }
}

impl Outcome {
    fn of(uses: &[Use], messages: &[SimpleQueryMessage]) -> Self {
        let mut results = Vec::new();
        let mut plans = String::new();
        let replies = messages.split(|m| matches!(m, SimpleQueryMessage::CommandComplete(_)));
        for (usage, reply) in uses.iter().zip(replies) {
            let rows = reply.iter().filter_map(Session::row_text);
            match usage {
                Use::Ignore => {}
                Use::Plan => plans.extend(rows.map(|line| line + "\n")),
                // Only one side has the statements that steer.
                Use::Compare(_) if reply.is_empty() => {}
                Use::Compare(order) => results.push((*order, rows.collect())),
                Use::CompareSorted(columns) => {
                    let rows: Vec<String> = rows.collect();
                    let keys = rows.iter().map(|row| row.split_inclusive('|').take(*columns));
                    results.push((Order::Matters, keys.map(String::from_iter).collect()));
                    results.push((Order::Free, rows));
                }
            }
        }
        Self::Rows { results, plans }
    }

    /// Whether the grammar means to provoke this: a bad value, a cursor that is not on a row of the
    /// table, or a materialized view that has no data.
    pub fn is_intended(&self) -> bool {
        match self {
            Self::Error(error) => {
                error.is_bad_value() || matches!(error.state(), "24000" | "55000")
            }
            _ => true,
        }
    }
}
