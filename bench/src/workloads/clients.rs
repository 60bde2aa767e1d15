//! Many connections at once, which rank or insert.

use std::thread::{self, sleep};
use std::time::{Duration, Instant};

use anyhow::{Result, ensure};
use postgres::Client;

use super::ranking::{Ties, docs_by_bsi, docs_by_intarray};
use crate::data::docs;
use crate::index::Index;
use crate::race::{Agreement, Contender, Race};
use crate::report::{Bar, Value};
use crate::server::{Server, timed_rows};

const INSERTERS: usize = 32;
const BATCH: usize = 100;

/// The longest tail that docs/operations.md allows, in pages.
const TAIL_BOUND: f64 = 32.0;

/// Has each of `count` new connections repeat `step` for `span`, and returns what all the steps
/// gave. No two steps get the same number.
fn crowd<T: Send>(
    server: &Server,
    count: usize,
    span: Duration,
    step: impl Fn(&mut Client, usize) -> Result<T> + Send + Sync,
) -> Result<impl FnOnce() -> Result<Vec<T>> + Send> {
    let clients = (0..count).map(|_| server.connect()).collect::<Result<Vec<_>>>()?;
    Ok(move || {
        let end = Instant::now() + span;
        let step = &step;
        thread::scope(|scope| {
            let start = |(first, mut client): (usize, Client)| {
                let numbers = (first..).step_by(count).take_while(move |_| Instant::now() < end);
                scope.spawn(move || numbers.map(|number| step(&mut client, number)).collect())
            };
            let threads: Vec<_> = clients.into_iter().enumerate().map(start).collect();
            let results: Result<Vec<Vec<T>>> = threads.into_iter().map(finish).collect();
            Ok(results?.into_iter().flatten().collect())
        })
    })
}

fn finish<T>(thread: thread::ScopedJoinHandle<T>) -> T {
    thread.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic))
}

fn percentile(times: &mut [Duration], percent: usize) -> Value {
    times.sort_unstable();
    times[(times.len() - 1) * percent / 100].into()
}

pub fn clients(server: &mut Server) -> Result<()> {
    const SPAN: Duration = Duration::from_secs(3);
    docs::load(server)?;
    docs::bsi("docs").build(server)?;
    let queries = docs_by_bsi("docs", 10, Ties::Arbitrary).queries;
    let scans = docs_by_intarray("docs", 10, Ties::Arbitrary, false);
    let answers = scans.iter().map(|scan| server.rows(scan)).collect::<Result<Vec<_>>>()?;
    server.warm("docs")?;
    server.warm(&docs::bsi("docs").name)?;
    for count in [1, 2, 16] {
        let mut times = crowd(server, count, SPAN, |client, number| {
            let which = number / count % queries.len();
            let (time, rows) = timed_rows(client, &queries[which])?;
            ensure!(Agreement::Scores.holds(&rows, &answers[which]), "bsi disagrees with a scan");
            Ok(time)
        })?()?;
        let figures = [
            ("Queries a second", Value::Count(times.len() as f64 / SPAN.as_secs_f64())),
            ("Median", percentile(&mut times, 50)),
            ("99th percentile", percentile(&mut times, 99)),
        ];
        server.report.record(&format!("{count} at once"), "bsi", figures);
    }
    Ok(())
}

pub fn inserters(server: &mut Server) -> Result<()> {
    const DURING: &str = "during the inserts";
    docs::load_long_ones(server, "source")?;
    let bsi = docs_by_bsi("target", 10, Ties::Arbitrary);
    let index = docs::bsi("target");
    let (rate, tail) = insert_under(server, DURING, &bsi, &index)?;
    let what = "inserters: longest tail seen, in pages";
    server.report.bars.push(Bar::at_most(what, Value::Count, tail, TAIL_BOUND));

    let field = [bsi, Contender::oracle(&docs_by_intarray("target", 10, Ties::Arbitrary, false))];
    let race = |case| Race { case, table: "target", agreement: Agreement::Scores };
    let after = race("straight after").run(server, &field)?.time_of("bsi");
    server.execute(&format!("REINDEX INDEX {}", index.name))?;
    let fresh = race("after REINDEX").run(server, &field)?.time_of("bsi");
    let slowdown = after.zip(fresh).map(|(after, fresh)| after.div_duration_f64(fresh));
    let what = "inserters: time afterwards against a fresh index";
    server.report.bars.push(Bar::at_most(what, Value::Ratio, slowdown, 3.0));

    if server.options.peers {
        let index = docs::gin("target");
        let queries = docs_by_intarray("target", 10, Ties::Arbitrary, true);
        let gin = Contender::peer("GIN", &[], &queries);
        let (gin_rate, _) = insert_under(server, DURING, &gin, &index)?;
        let what = "inserters: rows a second against GIN";
        server.report.bars.push(Bar::at_least(what, Value::Ratio, Some(rate / gin_rate), 1.0));
    }
    Ok(())
}

/// Inserts into a new table while `reader` ranks it. Returns the rows a second, and the most pages
/// that a bsi index's tail was seen to have.
fn insert_under(
    server: &mut Server,
    case: &str,
    reader: &Contender,
    index: &Index,
) -> Result<(f64, Option<f64>)> {
    const PAUSE: Duration = Duration::from_millis(50);
    let span = Duration::from_secs_f64(20.0 * server.options.scale.clamp(0.1, 1.0));
    let batches = server.value::<i64>("SELECT count(*) FROM source")? as usize / BATCH;
    server.execute("DROP TABLE IF EXISTS target")?;
    docs::load_scratch(server, "TABLE", "target", server.options.scaled(docs::ROWS))?;
    index.build(server)?;
    server.execute("CHECKPOINT")?;

    let insert = crowd(server, INSERTERS, span, |client, number| {
        let after = number % batches * BATCH;
        let batch = format!("SELECT * FROM source WHERE id > {after} AND id <= {after} + {BATCH}");
        Ok(client.batch_execute(&format!("INSERT INTO target {batch}"))?)
    })?;
    let rank = crowd(server, 1, span, |client, number| {
        sleep(PAUSE);
        let query = &reader.queries[number % reader.queries.len()];
        Ok(timed_rows(client, &format!("{}{query}", reader.setup))?.0)
    })?;
    let tail_pages = format!("SELECT tail_pages FROM bsi_index_info('{}')", index.name);
    let watch = crowd(server, usize::from(reader.name == "bsi"), span, |client, _| {
        sleep(PAUSE);
        Ok(client.query_one(&tail_pages, &[])?.get::<_, i32>(0))
    })?;
    let (rate, mut times, tails) = thread::scope(|scope| {
        let times = scope.spawn(rank);
        let tails = scope.spawn(watch);
        let start = Instant::now();
        let rate = (insert()?.len() * BATCH) as f64 / start.elapsed().as_secs_f64();
        anyhow::Ok((rate, finish(times)?, finish(tails)?))
    })?;

    let tail = tails.into_iter().max().map(f64::from);
    let figures = [
        ("Time", percentile(&mut times, 50)),
        ("Slowest query", percentile(&mut times, 100)),
        ("Rows a second", Value::Count(rate)),
    ];
    let longest = tail.map(|pages| ("Longest tail, pages", Value::Count(pages)));
    server.report.record(case, &reader.name, figures.into_iter().chain(longest));
    Ok((rate, tail))
}
