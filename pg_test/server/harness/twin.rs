//! The same tables twice, with and without bsi indexes, and the comparison of their answers.

use std::fmt;

use postgres::error::{DbError, SqlState};

use super::route::{HEAP, Route};
use super::{Database, Session};

#[derive(Clone, Copy, PartialEq)]
pub enum Order {
    Matters,
    Free,
}

impl Order {
    /// The tests write `ORDER BY` only where it settles the order of what the query returns.
    pub fn of(sql: &str) -> Self {
        let is_ordered =
            sql.replace("GROUP (ORDER BY", "").contains("ORDER BY") && !sql.contains("WITH TIES");
        if is_ordered { Self::Matters } else { Self::Free }
    }
}

pub fn first_difference(found: &[String], expected: &[String], order: Order) -> Option<String> {
    let [found, expected] = [found, expected].map(|rows| {
        let mut rows: Vec<&str> = rows.iter().map(String::as_str).collect();
        if order == Order::Free {
            rows.sort_unstable();
        }
        rows
    });
    let at = (0..found.len().max(expected.len())).find(|&i| found.get(i) != expected.get(i))?;
    let [found, expected] = [found, expected].map(|rows| {
        format!("{:.500} (of {} rows)", rows.get(at).unwrap_or(&"no such row"), rows.len())
    });
    Some(format!("row {at} differs\n  with the index: {found}\n  without:        {expected}"))
}

pub enum Mismatch {
    Answer(String),
    /// The answer was right, but did not come the intended way.
    Plan(String),
}

impl fmt::Display for Mismatch {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (Self::Answer(report) | Self::Plan(report)) = self;
        f.write_str(report)
    }
}

struct Answer {
    types: Vec<String>,
    rows: Vec<String>,
}

fn answer(session: &mut Session, sql: &str) -> Result<Answer, Box<DbError>> {
    let result = session.client.prepare(sql).and_then(|statement| {
        let types = statement.columns().iter().map(|column| column.type_().name().into()).collect();
        Ok(Answer { types, rows: session.try_rows(sql)? })
    });
    result.map_err(|error| match error.as_db_error() {
        Some(error) => Box::new(error.clone()),
        None => panic!("{error:?}\nin: {sql:.2000}"),
    })
}

#[track_caller]
fn assert_none(faults: Vec<String>) {
    assert!(faults.is_empty(), "{}", faults.join("\n\n"));
}

/// Two sessions, each with a schema of its own, so that one text names either copy of a table.
pub struct Twin {
    pub indexed: Session,
    pub plain: Session,
    pub database: Database,
}

impl Twin {
    /// Runs `tables` on both sides, and then `indexes` on one.
    #[track_caller]
    pub fn new(tables: &str, indexes: &str) -> Self {
        Self::within(Database::new(), tables, indexes)
    }

    #[track_caller]
    pub fn within(database: Database, tables: &str, indexes: &str) -> Self {
        let [indexed, plain] = ["indexed", "plain"].map(|schema| {
            let mut session = database.session();
            session.run(&format!(
                "CREATE SCHEMA {schema}; GRANT USAGE ON SCHEMA {schema} TO PUBLIC;
                 SET search_path = {schema}, public"
            ));
            session
        });
        let mut twin = Self { indexed, plain, database };
        twin.plain.run(&HEAP.settings());
        twin.run(tables);
        twin.indexed.run(indexes);
        twin
    }

    /// One more session on the side with the indexes.
    pub fn another_indexed(&self) -> Session {
        let mut session = self.database.session();
        session.run("SET search_path = indexed, public");
        session
    }

    #[track_caller]
    pub fn run(&mut self, sql: &str) {
        self.plain.run(sql);
        self.indexed.run(sql);
    }

    /// Vacuums and analyzes the tables of both sides.
    pub fn vacuum(&mut self) {
        for session in [&mut self.indexed, &mut self.plain] {
            let tables = session.row(
                "SELECT string_agg(oid::regclass::text, ', ') FROM pg_class
                 WHERE relkind IN ('r', 'm')
                 AND relnamespace
                     IN (quote_ident(current_schema)::regnamespace, pg_my_temp_schema())",
            );
            session.run(&format!("VACUUM (ANALYZE, INDEX_CLEANUP ON) {tables}"));
        }
    }

    /// Compares rows, types and errors, and the plan with `route`. Returns the error, if any, that
    /// both sides raised.
    pub fn compare(
        &mut self,
        route: Route,
        sql: &str,
        order: Order,
    ) -> Result<Option<Box<DbError>>, Mismatch> {
        let expected = answer(&mut self.plain, sql);
        self.indexed.run(&route.settings());
        let plan = self.indexed.try_plan(sql);
        let found = answer(&mut self.indexed, sql);
        let report = |problem: &str| match &plan {
            Ok(plan) => format!("{problem}\nin: {sql:.4000}\n{plan:.4000}"),
            Err(error) => format!("{problem}\nin: {sql:.4000}\nwith no plan: {error:?}"),
        };
        let difference = match (&found, &expected) {
            (Ok(found), Ok(expected)) if found.types != expected.types => {
                Some(format!("types {:?} instead of {:?}", found.types, expected.types))
            }
            (Ok(found), Ok(expected)) => first_difference(&found.rows, &expected.rows, order),
            (Err(found), Err(expected)) if found.code() == expected.code() => None,
            (Err(found), Err(expected)) => Some(format!("{found}\ninstead of {expected}")),
            (Err(found), Ok(_)) => Some(format!("only with the index: {found}")),
            (Ok(_), Err(expected)) => Some(format!("only without the index: {expected}")),
        };
        if let Some(difference) = difference {
            return Err(Mismatch::Answer(report(&difference)));
        }
        if plan.as_ref().is_ok_and(|plan| !route.is_taken_by(plan)) {
            return Err(Mismatch::Plan(report(&format!("expected {route}"))));
        }
        Ok(expected.err())
    }

    fn disagreement(&mut self, route: Route, sql: &str) -> Option<String> {
        match self.compare(route, sql, Order::of(sql)) {
            Ok(error) => error.map(|error| format!("on both sides: {error}\nin: {sql:.2000}")),
            Err(mismatch) => Some(mismatch.to_string()),
        }
    }

    /// Checks that `sql` takes `route`, and gives the same rows on both sides.
    #[track_caller]
    pub fn agree(&mut self, route: Route, sql: &str) {
        self.agree_on(&[(route, sql)]);
    }

    #[track_caller]
    pub fn agree_on(&mut self, queries: &[(Route, impl AsRef<str>)]) {
        let faults =
            queries.iter().filter_map(|(route, sql)| self.disagreement(*route, sql.as_ref()));
        assert_none(faults.collect());
    }

    /// As `agree_on`, and a node that a route names must not leave its work to PostgreSQL.
    #[track_caller]
    pub fn serve(&mut self, queries: &[(Route, impl AsRef<str>)]) {
        let faults = queries.iter().filter_map(|(route, sql)| {
            let sql = sql.as_ref();
            self.disagreement(*route, sql).or_else(|| {
                let is_left = route.names_a_node() && self.indexed.declines(sql);
                is_left.then(|| format!("left to PostgreSQL\nin: {sql}"))
            })
        });
        assert_none(faults.collect());
    }

    #[track_caller]
    pub fn serve_around_vacuum(&mut self, queries: &[(Route, impl AsRef<str>)]) {
        self.serve(queries);
        self.vacuum();
        self.serve(queries);
    }

    #[track_caller]
    pub fn agree_around_vacuum(&mut self, queries: &[(Route, impl AsRef<str>)]) {
        self.agree_on(queries);
        self.vacuum();
        self.agree_on(queries);
    }

    /// Checks that `sql` raises `state` on both sides.
    #[track_caller]
    pub fn fail_alike(&mut self, route: Route, state: SqlState, sql: &str) {
        match self.compare(route, sql, Order::Free) {
            Ok(Some(error)) => assert_eq!(error.code(), &state, "{error}\nin: {sql:.2000}"),
            Ok(None) => panic!("no error from: {sql:.2000}"),
            Err(mismatch) => panic!("{mismatch}"),
        }
    }
}
