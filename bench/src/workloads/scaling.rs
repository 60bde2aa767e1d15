//! More rows, and more cores.

use std::time::Duration;

use anyhow::Result;

use super::analytics::aggregates;
use super::ranking::{Ties, docs_by_bsi, docs_by_intarray};
use crate::data::{census, docs};
use crate::index::Index;
use crate::memory::peak_during;
use crate::plan::{self, AGGREGATE};
use crate::race::{Agreement, Contender, Race, as_contender};
use crate::report::{Bar, Value};
use crate::server::Server;

/// PostgreSQL's defaults, in bytes.
const WORK_MEM: u32 = 4 << 20;
const MAINTENANCE_WORK_MEM: u32 = 64 << 20;

struct Costs {
    build: Duration,
    query: Option<Duration>,
    build_memory: f64,
    query_memory: f64,
}

pub fn tenfold(server: &mut Server) -> Result<()> {
    let rows = server.options.scaled(docs::ROWS);
    let small = costs_at(server, "docs_once", rows)?;
    let large = costs_at(server, "docs_tenfold", rows * 10)?;
    let query = large.query.zip(small.query).map(|(large, small)| large.div_duration_f64(small));
    let build = Some(large.build.div_duration_f64(small.build));
    server.report.bars.extend([
        Bar::at_most("tenfold: query time", Value::Ratio, query, 12.0),
        Bar::at_most("tenfold: build time", Value::Ratio, build, 12.0),
        Bar::at_most(
            "tenfold: query memory",
            Value::Bytes,
            Some(large.query_memory),
            WORK_MEM.into(),
        ),
        Bar::at_most(
            "tenfold: build memory",
            Value::Bytes,
            Some(large.build_memory),
            MAINTENANCE_WORK_MEM.into(),
        ),
    ]);
    Ok(())
}

fn costs_at(server: &mut Server, table: &str, rows: usize) -> Result<Costs> {
    docs::load_scratch(server, "UNLOGGED TABLE", table, rows)?;
    let (built, build_memory) = peak_during(server, |server| {
        server.execute(&format!("SET maintenance_work_mem = '{MAINTENANCE_WORK_MEM}B'"))?;
        docs::bsi(table).build(server)
    })?;

    let bsi = docs_by_bsi(table, 10, Ties::Arbitrary)
        .after(&format!("SET LOCAL work_mem = '{WORK_MEM}B'"));
    let oracle = Contender::oracle(&docs_by_intarray(table, 10, Ties::Arbitrary, false));
    let case = &format!("{rows} rows");
    let standings =
        Race { case, table, agreement: Agreement::Scores }.run(server, &[bsi.clone(), oracle])?;
    let ((), query_memory) = peak_during(server, |server| {
        server.execute(&format!("SET work_mem = '{WORK_MEM}B'"))?;
        bsi.queries.iter().try_for_each(|query| server.execute(query))
    })?;

    let figures = [
        ("Query memory", Value::Bytes(query_memory)),
        ("Size", Value::Bytes(built.bytes)),
        ("Build", built.time.into()),
        ("Build memory", Value::Bytes(build_memory)),
    ];
    server.report.record(case, "bsi", figures);
    Ok(Costs { build: built.time, query: standings.time_of("bsi"), build_memory, query_memory })
}

const ALONE: &str = "no workers";
const HELPED: &str = "default workers";

pub fn parallel(server: &mut Server) -> Result<()> {
    docs::load(server)?;
    let helped = docs::bsi("docs").build(server)?.time;
    let alone = server.rolled_back(|server| {
        server.execute("SET LOCAL max_parallel_maintenance_workers = 0")?;
        Ok(Index::new("docs", "alone", "bsi (terms)").build(server)?.time)
    })?;
    server.report.record("build on docs", ALONE, [("Time", alone.into())]);
    let gain = Value::Ratio(alone.div_duration_f64(helped));
    server.report.record("build on docs", HELPED, [("Time", helped.into()), ("Gain", gain)]);

    census::load_fiftyfold(server)?;
    let large =
        "SELECT education, occupation, count(*), sum(hourly_wage), sum(weeks_worked), max(age)
                 FROM census50 GROUP BY education, occupation";
    compare_aggregates(server, "large aggregate", &[large.into()])?;
    compare_aggregates(server, "small aggregate", &aggregates("census50")[..1])
}

fn compare_aggregates(server: &mut Server, case: &str, queries: &[String]) -> Result<()> {
    let helped =
        Contender::bsi(&census::eight_column_bsi("census50"), AGGREGATE, queries).named(HELPED);
    let alone = helped.clone().named(ALONE).after("SET LOCAL max_parallel_workers_per_gather = 0");
    let race = Race { case, table: "census50", agreement: Agreement::Multiset };
    let standings = race.run(server, &[alone, helped.clone(), Contender::oracle(queries)])?;
    if let Some((without, with)) = standings.time_of(ALONE).zip(standings.time_of(HELPED)) {
        let plan =
            as_contender(server, &helped, |server| plan::explain(server, "ANALYZE", &queries[0]))?;
        let launched = plan.lines().find_map(|line| line.trim().strip_prefix("Workers Launched: "));
        let figures = [
            ("Gain", Value::Ratio(without.div_duration_f64(with))),
            ("Workers", Value::Text(launched.unwrap_or("0").into())),
        ];
        server.report.record(case, HELPED, figures);
    }
    Ok(())
}
