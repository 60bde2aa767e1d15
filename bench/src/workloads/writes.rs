//! The cost of writes: to the writer, to later queries, and in space.

use std::thread::sleep;
use std::time::{Duration, Instant};

use anyhow::{Result, ensure};

use super::ranking::{Ties, docs_by_bsi, docs_by_intarray};
use crate::data::{derive_table, docs};
use crate::index::Index;
use crate::plan;
use crate::race::{Agreement, Contender, Race};
use crate::report::{Bar, Value};
use crate::server::Server;

/// Inserts a row at a time. The loop is in the server, so that round trips do not hide the cost.
const INSERT_EACH: &str = "
    CREATE FUNCTION scratch.insert_each(after int, time_box interval,
                                        OUT inserted float8, OUT slowest float8)
    LANGUAGE plpgsql AS $$
    DECLARE
        doc record;
        start timestamptz;
    BEGIN
        inserted := 0;
        FOR doc IN SELECT * FROM source WHERE id > after LOOP
            start := clock_timestamp();
            EXIT WHEN start > statement_timestamp() + time_box;
            INSERT INTO target VALUES (doc.id, doc.terms);
            slowest := greatest(slowest, date_part('epoch', clock_timestamp() - start));
            inserted := inserted + 1;
        END LOOP;
    END $$";

struct InsertCost {
    seconds: f64,
    wal: f64,
}

pub fn inserts(server: &mut Server) -> Result<()> {
    let rows = server.options.scaled(250_000);
    docs::load_scratch(server, "UNLOGGED TABLE", "source", rows)?;
    server.execute(INSERT_EACH)?;
    let bsi = insert_under(server, "bsi", Some(docs::bsi("target")), "1 h")?;
    if server.options.peers {
        let gin = insert_under(server, "GIN", Some(docs::gin("target")), "1 h")?;
        insert_under(server, "RUM, stopped after 3 s", Some(docs::rum("target")), "3 s")?;
        insert_under(server, "no index", None, "1 h")?;
        server.report.bars.extend([
            Bar::at_most(
                "inserts: time against GIN",
                Value::Ratio,
                Some(bsi.seconds / gin.seconds),
                1.0,
            ),
            Bar::at_most("inserts: WAL against GIN", Value::Ratio, Some(bsi.wal / gin.wal), 0.5),
        ]);
    }
    Ok(())
}

fn insert_under(
    server: &mut Server,
    name: &str,
    index: Option<Index>,
    time_box: &str,
) -> Result<InsertCost> {
    let present = server.options.scaled(200_000);
    server.execute("DROP TABLE IF EXISTS target")?;
    docs::load_scratch(server, "TABLE", "target", present)?;
    if let Some(index) = &index {
        index.build(server)?;
    }
    server.execute("CHECKPOINT")?;

    let before: String = server.value("SELECT pg_current_wal_insert_lsn()::text")?;
    let start = Instant::now();
    let row =
        server.db.query_one(&format!("SELECT * FROM insert_each({present}, '{time_box}')"), &[])?;
    let seconds = start.elapsed().as_secs_f64();
    let wal =
        server.value(&format!("SELECT (pg_current_wal_insert_lsn() - '{before}')::float8"))?;
    if let Some(index) = &index {
        check_against_heap(server, index)?;
    }
    let figures = [
        ("Rows", Value::Count(row.get(0))),
        ("Time", Value::Seconds(seconds)),
        ("WAL", Value::Bytes(wal)),
        ("Slowest insert", Value::Seconds(row.get(1))),
    ];
    server.report.record("inserts", name, figures);
    Ok(InsertCost { seconds, wal })
}

fn check_against_heap(server: &mut Server, index: &Index) -> Result<()> {
    let terms = docs::array(&docs::query_terms(10)[0]);
    let query = format!("SELECT count(*), sum(id) FROM {} WHERE terms && {terms}", index.table);
    let indexed = server.rolled_back(|server| {
        server.execute("SET LOCAL enable_seqscan = off; SET LOCAL jit = off")?;
        plan::expect(server, &query, &[index.name.clone(), plan::SCAN.into()])?;
        server.rows(&query)
    })?;
    let scanned = server.rolled_back(|server| {
        server.execute(&format!("DROP INDEX {}", index.name))?;
        server.rows(&query)
    })?;
    ensure!(indexed == scanned, "{} gives {indexed:?}, and the heap {scanned:?}", index.name);
    Ok(())
}

pub fn churn(server: &mut Server) -> Result<()> {
    let rows = server.options.scaled(docs::ROWS);
    docs::load_scratch(server, "TABLE", "churned", rows)?;
    let field = [
        docs_by_bsi("churned", 10, Ties::Arbitrary),
        Contender::oracle(&docs_by_intarray("churned", 10, Ties::Arbitrary, false)),
    ];
    let race = |case| Race { case, table: "churned", agreement: Agreement::Scores };
    let fresh = race("topk10, fresh").run(server, &field)?.time_of("bsi");
    // Each statement takes a sixtieth of the rows, spread over the whole table.
    server.execute(&format!(
        "DELETE FROM churned WHERE id % 60 = 0;
         UPDATE churned SET terms = terms[2:] WHERE id % 60 = 20;
         INSERT INTO churned SELECT id + {rows}, terms[2:] FROM churned WHERE id % 60 = 40"
    ))?;
    let churned = race("topk10, 5% of rows changed").run(server, &field)?.time_of("bsi");
    let slowdown = churned.zip(fresh).map(|(churned, fresh)| churned.div_duration_f64(fresh));
    server.report.bars.push(Bar::at_most(
        "churn: time against a fresh index",
        Value::Ratio,
        slowdown,
        5.0,
    ));
    Ok(())
}

pub fn steady(server: &mut Server) -> Result<()> {
    let rows = server.options.scaled(100_000);
    docs::load_scratch(server, "UNLOGGED TABLE", "source", rows)?;
    derive_table(
        server,
        "updated",
        "CREATE TABLE scratch.updated WITH (autovacuum_vacuum_cost_delay = 0) AS TABLE source",
    )?;
    let index = docs::bsi("updated");
    index.build(server)?;

    server.cluster.set("autovacuum_naptime", "1s")?;
    switch_autovacuum(server, "on")?;
    let sizes = update_steadily(server, &index);
    switch_autovacuum(server, "off")?;
    let sizes = sizes?;

    check_against_heap(server, &index)?;
    let growth = sizes[sizes.len() - 1] / sizes[sizes.len() - 3];
    let what = "steady: growth over the last third of the updates";
    server.report.bars.push(Bar::at_most(what, Value::Ratio, Some(growth), 1.1));
    Ok(())
}

fn switch_autovacuum(server: &mut Server, state: &str) -> Result<()> {
    server.cluster.set("autovacuum", state)?;
    server.execute("SELECT pg_reload_conf()")
}

/// Updates every row six times, a tenth of them in each transaction, and returns the index's size
/// at the start and after each time.
fn update_steadily(server: &mut Server, index: &Index) -> Result<Vec<f64>> {
    const PACE: Duration = Duration::from_millis(300);
    let mut sizes = Vec::new();
    for pass in 0..=6 {
        for tenth in (0..10).filter(|_| pass > 0) {
            let start = Instant::now();
            server.execute(&format!(
                "UPDATE updated SET terms = terms[2:] || terms[1] WHERE id % 10 = {tenth}"
            ))?;
            sleep(PACE.saturating_sub(start.elapsed()));
        }
        let vacuums = "SELECT pg_stat_get_autovacuum_count('updated'::regclass)::float8";
        let size = server.size_of(&index.name)?;
        let figures = [
            ("Index", Value::Bytes(size)),
            ("Table", Value::Bytes(server.size_of("updated")?)),
            ("Autovacuums", Value::Count(server.value(vacuums)?)),
        ];
        server.report.record(&format!("{pass} updates per row"), "bsi", figures);
        sizes.push(size);
    }
    Ok(sizes)
}
