//! How long a statement goes on after it is cancelled.

use std::time::{Duration, Instant};

use anyhow::Result;
use postgres::error::SqlState;

use crate::data::docs;
use crate::index::Index;
use crate::plan::{self, AGGREGATE, TOP_K};
use crate::race::{Contender, as_contender};
use crate::report::{Bar, Value};
use crate::server::Server;

/// When to cancel, as shares of the statement's time.
const MOMENTS: [f64; 3] = [0.1, 0.4, 0.8];

pub fn cancel(server: &mut Server) -> Result<()> {
    docs::load(server)?;
    let index = docs::bsi("docs");
    let time = index.build(server)?.time;
    let another = Index::new("docs", "cancelled", "bsi (terms)").create_statement();
    let mut worst =
        record(server, "CREATE INDEX", &Contender::bsi_scan(&index, &[]), &another, time)?;

    let terms = docs::array(&(0..docs::TERMS).step_by(10).collect::<Vec<_>>());
    let score = format!("bsi_overlap(terms, {terms})");
    for (case, node, query) in [
        (
            "top 10 of 1,000 terms",
            TOP_K,
            format!("SELECT id FROM docs ORDER BY {score} DESC LIMIT 10"),
        ),
        (
            "count over 1,000 terms",
            AGGREGATE,
            format!("SELECT count(*) FROM docs WHERE {score} > 8"),
        ),
    ] {
        let bsi = Contender::bsi(&index, node, &[]);
        let time = as_contender(server, &bsi, |server| {
            plan::expect(server, &query, &bsi.expected)?;
            server.rows(&query)?;
            Ok(server.timed_rows(&query)?.0)
        })?;
        worst = worst.max(record(server, case, &bsi, &query, time)?);
    }
    let worst = Some(worst.as_secs_f64());
    server.report.bars.push(Bar::at_most("cancel: longest delay", Value::Seconds, worst, 0.1));
    Ok(())
}

/// A statement timeout raises the same interrupt as a cancel request, at a known moment.
fn record(
    server: &mut Server,
    case: &str,
    bsi: &Contender,
    statement: &str,
    time: Duration,
) -> Result<Duration> {
    let (mut worst, mut cancelled) = (Duration::ZERO, 0.0);
    for moment in MOMENTS {
        let timeout = (time.mul_f64(moment).as_millis() as u64).max(1);
        let elapsed = as_contender(server, bsi, |server| {
            server.execute(&format!("SET LOCAL statement_timeout = {timeout}"))?;
            let start = Instant::now();
            match server.db.batch_execute(statement) {
                Err(error) if error.code() == Some(&SqlState::QUERY_CANCELED) => cancelled += 1.0,
                other => other?,
            }
            Ok(start.elapsed())
        })?;
        worst = worst.max(elapsed.saturating_sub(Duration::from_millis(timeout)));
    }
    let figures = [
        ("Time to finish", time.into()),
        ("Cancels", Value::Count(cancelled)),
        ("Longest delay", worst.into()),
    ];
    server.report.record(case, "bsi", figures);
    Ok(worst)
}
