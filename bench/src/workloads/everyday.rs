//! SQL as applications and dashboards write it. The queries are in `bench/queries`.

use anyhow::Result;

use crate::data::{derive_table, tpch};
use crate::index::Index;
use crate::race::Agreement;
use crate::race::suite::{Query, Suite, Times, geometric_mean, parse};
use crate::server::Server;

fn on_tpch<'a>(
    server: &mut Server,
    name: &'a str,
    queries: Vec<Query>,
    floor: f64,
) -> Result<Suite<'a>> {
    tpch::load(server)?;
    Ok(Suite {
        name,
        tables: tpch::TABLES,
        btrees: tpch::btrees(),
        bsi: tpch::bsi_indexes(),
        queries,
        agreement: Agreement::Multiset,
        parallel: true,
        duckdb: true,
        floor,
    })
}

pub fn tpch(server: &mut Server) -> Result<()> {
    let queries = (1..=22).map(|number| Ok((format!("Q{number}"), tpch::query(number)?)));
    let mut suite = on_tpch(server, "tpch", queries.collect::<Result<_>>()?, 1.0 / 1.25)?;
    let times = suite.run(server)?;
    for (name, times) in [("Q1", times[0]), ("Q6", times[5])] {
        suite.require(server, &format!("{name} far over plain"), times.over_plain(), 50.0);
        suite.require(server, &format!("{name} over DuckDB"), times.over_duckdb(), 2.0);
    }
    Ok(())
}

pub fn dashboards(server: &mut Server) -> Result<()> {
    let queries = parse(include_str!("../../queries/dashboards.sql"));
    let mut suite = on_tpch(server, "dashboards", queries, 10.0)?;
    let times = suite.run(server)?;
    let mean = |gain| geometric_mean(&times, gain);
    suite.require(server, "geometric mean over plain", mean(Times::over_plain), 30.0);
    suite.require(server, "geometric mean over DuckDB", mean(Times::over_duckdb), 2.0);
    Ok(())
}

pub fn groups(server: &mut Server) -> Result<()> {
    let queries = parse(include_str!("../../queries/groups.sql"));
    let mut suite = on_tpch(server, "groups", queries, 15.0)?;
    let times = suite.run(server)?;
    for ((name, _), times) in suite.queries.iter().zip(times) {
        suite.require(server, &format!("{name} over DuckDB"), times.over_duckdb(), 1.0);
    }
    Ok(())
}

pub fn star(server: &mut Server) -> Result<()> {
    let mut suite = on_tpch(server, "star", parse(include_str!("../../queries/star.sql")), 10.0)?;
    let mean = geometric_mean(&suite.run(server)?, Times::over_plain);
    suite.require(server, "geometric mean over plain", mean, 20.0);
    Ok(())
}

pub fn decoded(server: &mut Server) -> Result<()> {
    let queries = parse(include_str!("../../queries/decoded.sql"));
    let suite = on_tpch(server, "decoded", queries, 2.5)?;
    // A sum of floats depends on their order.
    Suite { agreement: Agreement::Values, ..suite }.run(server).map(drop)
}

/// Queries that tempt the planner to take the index where it does not pay.
pub fn never_slower(server: &mut Server) -> Result<()> {
    let rows = server.options.scaled(1_000_000);
    derive_table(
        server,
        "events",
        &format!(
            "CREATE TABLE scratch.events AS
             SELECT id, abs(hashint4(id) % {rows} / 2) AS customer, id % 1000 AS amount,
                    ARRAY[id % 50] AS tags, md5(id::text) AS name, id * 10 > {rows} * 9 AS recent
             FROM generate_series(1, {rows}) id"
        ),
    )?;
    derive_table(
        server,
        "purchases",
        &format!(
            "CREATE TABLE scratch.purchases AS
                 SELECT id, 'b' || abs(hashint4(id) % 200) AS brand,
                        abs(hashint4(-id) % 20000) AS buyer
                 FROM generate_series(1, {rows} * 2 / 5) id;
             ALTER TABLE purchases ADD PRIMARY KEY (id)"
        ),
    )?;
    let mut suite = Suite {
        name: "never-slower",
        tables: &["events", "purchases"],
        btrees: Vec::new(),
        bsi: vec![
            Index::new("events", "bsi", "bsi (id, customer, amount, tags)"),
            Index::new("purchases", "bsi", "bsi (id, brand, buyer)"),
        ],
        queries: parse(include_str!("../../queries/never-slower.sql")),
        agreement: Agreement::Multiset,
        parallel: false,
        duckdb: false,
        floor: 1.0 / 1.5,
    };
    suite.run(server).map(drop)
}
