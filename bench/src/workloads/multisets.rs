//! Multisets: as values, and as SQL's set operations.

use anyhow::Result;

use crate::data::{derive_table, docs};
use crate::plan::MULTISET;
use crate::race::{Agreement, Contender, Race, Role};
use crate::report::{Bar, Value};
use crate::server::Server;

pub fn values(server: &mut Server) -> Result<()> {
    let keys = server.options.scaled(1_000_000);
    for (seed, table) in ["clicks", "views"].into_iter().enumerate() {
        let create = format!(
            "CREATE TABLE scratch.{table} AS
                 SELECT key, hashint8extended(key, {seed}) & 255 AS value
                 FROM generate_series(1::bigint, {keys}) key;
             ALTER TABLE {table} ADD PRIMARY KEY (key)"
        );
        derive_table(server, table, &create)?;
    }
    derive_table(
        server,
        "metrics",
        "CREATE TABLE scratch.metrics AS
         SELECT (SELECT bsi_agg(key, value) FROM clicks) AS clicks,
                (SELECT bsi_agg(key, value) FROM views) AS views",
    )?;

    let added = ["SELECT bsi_sum(bsi_add(clicks, views)) FROM metrics".into()];
    let joined = ["SELECT sum(c.value + v.value) FROM clicks c JOIN views v USING (key)".into()];
    let field =
        [Contender::new(Role::Bsi, "bsi", &added), Contender::new(Role::Peer, "join", &joined)];
    let race = Race { case: "add and sum", table: "clicks", agreement: Agreement::Sequence };
    race.run(server, &field)?.require_over_best_peer(server, 50.0);

    let bytes = server.value("SELECT pg_column_size(clicks)::float8 FROM metrics")?;
    let goal = 1.3 * keys as f64;
    server.report.bars.push(Bar::at_most("size of one value", Value::Bytes, Some(bytes), goal));
    Ok(())
}

pub fn set_operations(server: &mut Server) -> Result<()> {
    docs::load(server)?;
    let union_all = |terms: &[i32]| {
        let select = |term| format!("SELECT id FROM docs WHERE terms @> '{{{term}}}'");
        terms.iter().map(select).collect::<Vec<_>>().join(" UNION ALL ")
    };
    let (mut ranked, mut subtracted) = (Vec::new(), Vec::new());
    for mut terms in docs::query_terms(10) {
        let all = union_all(&terms);
        ranked.push(format!(
            "SELECT count(*), id FROM ({all}) u GROUP BY id ORDER BY 1 DESC LIMIT 10"
        ));
        // In order, the common terms would all be on one side.
        fastrand::Rng::with_seed(5).shuffle(&mut terms);
        let (left, right) = (union_all(&terms[..5]), union_all(&terms[5..]));
        subtracted.push(format!("SELECT count(*) FROM (({left}) EXCEPT ALL ({right})) e"));
    }

    let index = docs::bsi_with_id();
    for (case, queries) in [("Query 1.2", ranked), ("EXCEPT ALL count", subtracted)] {
        let plain = Contender::new(Role::Peer, "pushdown off", &queries);
        let field = [
            Contender::bsi(&index, MULTISET, &queries),
            plain.seeing(&index).after("SET LOCAL bsi.enable_pushdown = off"),
        ];
        let race = Race { case, table: "docs", agreement: Agreement::Scores };
        race.run(server, &field)?.require_over_best_peer(server, 20.0);
    }
    Ok(())
}
