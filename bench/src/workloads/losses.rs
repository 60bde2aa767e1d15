//! Where another plan may beat bsi, and whether the planner then takes it.

use std::time::Duration;

use anyhow::{Result, ensure};

use super::analytics::aggregates;
use super::ranking::{Ties, docs_by_bsi, docs_by_gin, docs_by_rum};
use crate::data::{census, docs, gcide};
use crate::index::build_all;
use crate::plan;
use crate::race::{Agreement, Contender, QUERIES, Race, Role, as_contender};
use crate::report::{Bar, Value};
use crate::server::{Rows, Server};

const PLANNER: &str = "planner's choice";
const NO_SCAN: &str = "SET LOCAL enable_seqscan = off";

fn rare_term(server: &mut Server) -> Result<[Contender; 2]> {
    gcide::load(server)?;
    let words =
        gcide::words(server, &format!("WHERE ndoc = 3 ORDER BY md5(word) LIMIT {QUERIES}"))?;
    let query = |word| format!("SELECT id, headword FROM gcide WHERE body @@ '{word}'::tsquery");
    let queries: Vec<String> = words.iter().map(query).collect();
    Ok([
        Contender::bsi_scan(&gcide::bsi(), &queries),
        Contender::peer("GIN", &[gcide::gin()], &queries),
    ])
}

pub fn losses(server: &mut Server) -> Result<()> {
    let field = rare_term(server)?;
    duel(server, "rare term", "gcide", field)?;

    docs::load(server)?;
    let step = server.options.scaled(docs::ROWS) / QUERIES;
    let lookup = |i| format!("SELECT terms FROM docs WHERE id = {}", i * step);
    let lookups: Vec<String> = (1..=QUERIES).map(lookup).collect();
    let bsi = Contender::bsi_scan(&docs::bsi_with_id(), &lookups)
        .after("ALTER TABLE docs DROP CONSTRAINT docs_pkey");
    let btree = Contender::new(Role::Peer, "primary key", &lookups).expecting("docs_pkey");
    duel(server, "point lookup", "docs", [bsi, btree])?;

    census::load_fiftyfold(server)?;
    let rows = server.options.scaled(1_000_000);
    server.execute(&format!(
        "CREATE TABLE scratch.unvacuumed AS TABLE census50 LIMIT {rows}; ANALYZE unvacuumed"
    ))?;
    let queries = aggregates("unvacuumed");
    let bsi = Contender::bsi_scan(&census::eight_column_bsi("unvacuumed"), &queries)
        .expecting(plan::AGGREGATE)
        .after(NO_SCAN);
    duel(server, "never vacuumed", "unvacuumed", [bsi, Contender::scan(&queries)])
}

/// Times bsi and its rival apart, and then with the planner free to take either.
fn duel(server: &mut Server, case: &str, table: &str, [bsi, rival]: [Contender; 2]) -> Result<()> {
    let race = Race { case, table, agreement: Agreement::Multiset };
    if !server.options.peers {
        return race.run(server, &[bsi]).map(drop);
    }
    let mut planner = Contender::new(Role::Bsi, PLANNER, &bsi.queries);
    planner.indexes = [&bsi.indexes[..], &rival.indexes].concat();
    let standings = race.run(server, &[bsi.clone(), rival.clone(), planner.clone()])?;

    let plans = as_contender(server, &planner, |server| {
        bsi.queries
            .iter()
            .map(|query| plan::explain(server, "COSTS", query))
            .collect::<Result<Vec<_>>>()
    })?;
    let on_bsi = plans.iter().filter(|plan| bsi.expected.iter().any(|text| plan.contains(text)));
    let choice = match on_bsi.count() {
        0 => rival.name.clone(),
        count if count == plans.len() => bsi.name.clone(),
        count => format!("bsi for {count} of {}", plans.len()),
    };
    server.report.record(case, PLANNER, [("Plan", Value::Text(choice))]);

    let best =
        standings.time_of(&bsi.name).zip(standings.time_of(&rival.name)).map(|(a, b)| a.min(b));
    let regret =
        standings.time_of(PLANNER).zip(best).map(|(taken, best)| taken.div_duration_f64(best));
    let what = format!("{case}: the planner's time against the better plan");
    server.report.bars.push(Bar::at_most(&what, Value::Ratio, regret, 1.5));
    Ok(())
}

/// One query each, as the first after a restart with nothing cached.
pub fn cold(server: &mut Server) -> Result<()> {
    docs::load(server)?;
    let ties = Ties::Arbitrary;
    let topk = vec![docs_by_bsi("docs", 10, ties), docs_by_gin(10, ties), docs_by_rum(10, ties)];
    let rare = rare_term(server)?.to_vec();
    for (case, agreement, mut field) in
        [("topk10", Agreement::Scores, topk), ("rare term", Agreement::Multiset, rare)]
    {
        field.retain(|contender| server.options.peers || contender.role == Role::Bsi);
        let mut reference = None;
        for contender in field {
            let (time, answer) = first_query(server, &contender)?;
            let agrees = agreement.holds(reference.get_or_insert_with(|| answer.clone()), &answer);
            ensure!(agrees, "{case}: {} disagrees with bsi", contender.name);
            server.report.record(case, &contender.name, [("Time", time.into())]);
        }
    }
    Ok(())
}

fn first_query(server: &mut Server, contender: &Contender) -> Result<(Duration, Rows)> {
    build_all(server, &contender.indexes)?;
    server.chill()?;
    as_contender(server, contender, |server| {
        server.execute("SET LOCAL jit = off")?;
        let result = server.timed_rows(&contender.queries[0])?;
        plan::expect(server, &contender.queries[0], &contender.expected)?;
        Ok(result)
    })
}
