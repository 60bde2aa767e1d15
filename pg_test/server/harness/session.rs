//! A connection whose methods fail the test, with the SQL, when something unexpected happens.

use std::time::{Duration, Instant};

use postgres::error::{DbError, SqlState};
use postgres::{Client, Config, Error, NoTls, SimpleQueryMessage};

use super::route::{HEAP, Route};
use super::sqlstate::CANCELED;
use super::{Order, first_difference};

/// `text` as an SQL literal.
pub fn quote(text: &str) -> String {
    format!("'{}'", text.replace('\'', "''"))
}

/// Waits for something that is bound to happen. The limit only turns a hang into a failure.
#[track_caller]
pub fn wait_until(what: &str, mut done: impl FnMut() -> bool) {
    let start = Instant::now();
    while !done() {
        assert!(start.elapsed() < Duration::from_secs(300), "gave up waiting until {what}");
        std::thread::sleep(Duration::from_millis(5));
    }
}

#[track_caller]
fn succeed<T>(result: Result<T, Error>, sql: &str) -> T {
    match result {
        Ok(value) => value,
        Err(error) => match error.as_db_error() {
            Some(error) => panic!("{} {error}\nin: {sql:.2000}", error.code().code()),
            None => panic!("{error:?}\nin: {sql:.2000}"),
        },
    }
}

pub struct Session {
    pub client: Client,
}

impl Session {
    pub fn open(config: &Config) -> Self {
        Self { client: config.connect(NoTls).unwrap() }
    }

    /// If `message` is a row, its values in text with `|` between them.
    pub fn row_text(message: &SimpleQueryMessage) -> Option<String> {
        let SimpleQueryMessage::Row(row) = message else { return None };
        let values: Vec<_> = (0..row.len()).map(|i| row.get(i).unwrap_or("NULL")).collect();
        Some(values.join("|"))
    }

    /// The rows of one or more statements.
    pub fn try_rows(&mut self, sql: &str) -> Result<Vec<String>, Error> {
        Ok(self.client.simple_query(sql)?.iter().filter_map(Self::row_text).collect())
    }

    #[track_caller]
    pub fn rows(&mut self, sql: &str) -> Vec<String> {
        succeed(self.try_rows(sql), sql)
    }

    #[track_caller]
    pub fn run(&mut self, sql: &str) {
        self.rows(sql);
    }

    /// The only row of a query.
    #[track_caller]
    pub fn row(&mut self, sql: &str) -> String {
        let mut rows = self.rows(sql);
        assert_eq!(rows.len(), 1, "rows of: {sql}");
        rows.remove(0)
    }

    #[track_caller]
    pub fn number(&mut self, sql: &str) -> i64 {
        self.row(sql).parse().unwrap()
    }

    #[track_caller]
    pub fn holds(&mut self, sql: &str) -> bool {
        self.row(sql) == "t"
    }

    #[track_caller]
    pub fn error(&mut self, sql: &str) -> DbError {
        let Err(error) = self.try_rows(sql) else { panic!("no error from: {sql:.2000}") };
        match error.as_db_error() {
            Some(error) => error.clone(),
            None => succeed(Err(error), sql),
        }
    }

    #[track_caller]
    pub fn fails(&mut self, state: SqlState, sql: &str) -> DbError {
        let error = self.error(sql);
        assert_eq!(error.code(), &state, "{error}\nin: {sql:.2000}");
        error
    }

    pub fn try_plan(&mut self, sql: &str) -> Result<String, Error> {
        Ok(self.try_rows(&format!("EXPLAIN (COSTS OFF) {sql}"))?.join("\n"))
    }

    /// Applies the settings of `route`, and checks that `sql` takes it.
    #[track_caller]
    pub fn steer(&mut self, route: Route, sql: &str) {
        self.run(&route.settings());
        let plan = succeed(self.try_plan(sql), sql);
        assert!(route.is_taken_by(&plan), "expected {route}\nfor: {sql}\n{plan}");
    }

    /// Checks that `sql` takes `route` and answers as a scan of the heap does. Under concurrent
    /// writes, call it in a transaction that keeps its snapshot.
    #[track_caller]
    pub fn try_agree_with_heap(&mut self, route: Route, sql: &str) -> Result<(), Error> {
        self.try_rows(&route.settings())?;
        let plan = self.try_plan(sql)?;
        assert!(route.is_taken_by(&plan), "expected {route}\nfor: {sql}\n{plan}");
        let found = self.try_rows(sql)?;
        self.try_rows(&HEAP.settings())?;
        if let Some(difference) = first_difference(&found, &self.try_rows(sql)?, Order::of(sql)) {
            panic!("{difference}\nin: {sql}\n{plan}");
        }
        Ok(())
    }

    #[track_caller]
    pub fn agree_with_heap(&mut self, route: Route, sql: &str) {
        succeed(self.try_agree_with_heap(route, sql), sql);
    }

    /// The sum over a plan's nodes of one of the figures that `EXPLAIN ANALYZE` prints.
    #[track_caller]
    pub fn figure(&mut self, label: &str, sql: &str) -> i64 {
        let plan = self.rows(&format!("EXPLAIN (ANALYZE) {sql}"));
        let figures = plan
            .iter()
            .filter_map(|line| line.trim().strip_prefix(label)?.strip_prefix(": "))
            .map(|figure| figure.parse::<i64>().unwrap());
        figures.reduce(|a, b| a + b).unwrap_or_else(|| panic!("no {label} in\n{}", plan.join("\n")))
    }

    /// Whether a node of the plan leaves its work to PostgreSQL when `sql` is run.
    #[track_caller]
    pub fn declines(&mut self, sql: &str) -> bool {
        let plan = self.rows(&format!("EXPLAIN (ANALYZE) {sql}"));
        plan.iter().any(|line| line.contains("Left To PostgreSQL"))
    }

    /// Waits until another session of this database is waiting for a lock.
    #[track_caller]
    pub fn wait_for_a_blocked_session(&mut self) {
        wait_until("a session waits for a lock", || {
            self.holds(
                "SELECT EXISTS (SELECT FROM pg_stat_activity
                                WHERE datname = current_database() AND wait_event_type = 'Lock')",
            )
        });
    }

    /// Runs `sql` under ever longer timeouts until it ends in time, calling `after_cancel` each
    /// time it does not.
    #[track_caller]
    pub fn cancel_at_each_stage(&mut self, sql: &str, mut after_cancel: impl FnMut(&mut Self)) {
        for timeout in (0..).map(|step| 3_u64.pow(step)) {
            // A timer that fires just as `sql` ends must be answered here, and not by the next query.
            let timed = format!(
                "SET LOCAL statement_timeout = {timeout}; {sql}; SET LOCAL statement_timeout = 0; SELECT"
            );
            match self.try_rows(&timed) {
                Err(error) if error.code() == Some(&CANCELED) => after_cancel(self),
                result => {
                    succeed(result, sql);
                    assert!(timeout > 1, "never canceled: {sql}");
                    return;
                }
            }
        }
    }
}
