//! Tests of the `bsi` type that run inside a backend, each in a transaction that is rolled back.

mod aggregates;
mod criteria;
mod forms;
mod functions;

use pgrx::Spi;

fn run(sql: &str) {
    Spi::run(sql).unwrap();
}

/// The text of an expression or a scalar subquery.
fn eval(expression: &str) -> String {
    Spi::get_one(&format!("SELECT ({expression})::text")).unwrap().unwrap_or("NULL".into())
}

#[track_caller]
fn assert_evals(cases: &[(&str, &str)]) {
    for (expression, expected) in cases {
        assert_eq!(eval(expression), *expected, "{expression}");
    }
}

/// The SQLSTATE and message of the error that a statement raises.
fn error_of(statement: &str) -> String {
    run(&format!(
        "DO $do$ BEGIN
             EXECUTE $statement${statement}$statement$;
             PERFORM set_config('test.error', 'no error', true);
         EXCEPTION WHEN OTHERS OR query_canceled THEN
             PERFORM set_config('test.error', SQLSTATE || ' ' || SQLERRM, true);
         END $do$"
    ));
    eval("current_setting('test.error')")
}

/// Checks how the error of each expression starts.
#[track_caller]
fn assert_raises(cases: &[(&str, &str)]) {
    for (expression, expected) in cases {
        let error = error_of(&format!("SELECT {expression}"));
        assert!(error.starts_with(expected), "{expression} gives {error}");
    }
}

/// The plan of a query, as it ran.
fn plan_of(query: &str) -> String {
    let plan: Option<pgrx::Json> =
        Spi::get_one(&format!("EXPLAIN (ANALYZE, FORMAT JSON) {query}")).unwrap();
    plan.unwrap().0.to_string()
}
