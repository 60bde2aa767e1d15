//! One case: statements that each side runs in one round trip, and then rolls back.
//!
//! - `SET LOCAL` steers the planner, and is left out of the reference.
//! - A statement that names an index, `…_bsi`, is left out where there are none.
//! - With the indexes, every query is explained before it is run.
//! - Rows are compared in order after `/* ordered */` and from `FETCH`, and otherwise as multisets.
//! - Errors must have one SQLSTATE, but any two that bad values raise count as one, since the order
//!   of rows is open. After `/* may skip rows */`, the indexed side need not raise such an error.

use postgres::SimpleQueryMessage;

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
}

pub enum Outcome {
    Rows { results: Vec<(Order, Vec<String>)>, plans: String },
    Error { state: String, message: String },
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
                script.push((Use::Plan, format!("EXPLAIN (VERBOSE, COSTS OFF) {statement}")));
            }
            let is_ordered = starts_with(&["/* ordered */", "FETCH"])
                || (starts_with(&["EXECUTE"]) && self.0.contains("]) AS /* ordered */"));
            let order = if is_ordered { Order::Matters } else { Order::Free };
            script.push((Use::Compare(order), statement.to_owned()));
        }
        script
    }

    pub fn run(&self, session: &mut Session, side: Side) -> Outcome {
        let (uses, statements): (Vec<_>, Vec<_>) = self.script(side).into_iter().unzip();
        match session.client.simple_query(&format!("{}; {END}", statements.join("; "))) {
            Ok(messages) => Outcome::of(&uses, &messages),
            Err(error) => match (error.as_db_error(), session.try_rows(END)) {
                (Some(error), Ok(_)) => Outcome::Error {
                    state: error.code().code().to_owned(),
                    message: error.message().to_owned(),
                },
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
            (Error { state, .. }, Error { state: other, .. }) if state == other => return None,
            _ if found.is_bad_value() && expected.is_bad_value() => return None,
            (Error { state, message }, _) => (format!("a new error {state}"), message.clone()),
            _ if expected.is_bad_value() && self.0.contains("/* may skip rows */") => return None,
            (Rows { plans, .. }, Error { state, message }) => {
                (format!("no error {state}"), format!("{message}\n{plans}"))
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
            }
        }
        Self::Rows { results, plans }
    }

    /// A data exception, or a subquery with too many rows.
    fn is_bad_value(&self) -> bool {
        matches!(self, Self::Error { state, .. } if state.starts_with("22") || state == "21000")
    }

    /// Whether the grammar means to provoke this: a bad value, a cursor that is not on a row of the
    /// table, or a materialized view that has no data.
    pub fn is_intended(&self) -> bool {
        match self {
            Self::Error { state, .. } => {
                self.is_bad_value() || state == "24000" || state == "55000"
            }
            _ => true,
        }
    }
}
