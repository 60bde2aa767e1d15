//! Multisets: as values, and as SQL's set operations.

use anyhow::Result;

use crate::data::{derive_table, docs};
use crate::plan::MULTISET;
use crate::race::{Agreement, Contender, Race, Role};
use crate::report::{Bar, Value};
use crate::server::Server;

/// A name for the tables, the case, and the n-th key of each of the two values.
const KEYS: [(&str, &str, [&str; 2]); 3] = [
    ("dense", "consecutive keys", ["n", "n"]),
    ("shared", "scattered keys, the same in both", ["hashint8extended(n, 9)"; 2]),
    (
        "apart",
        "scattered keys, half in common",
        ["hashint8extended(n, 9)", "hashint8extended(n * (n % 2 * 2 - 1), 9)"],
    ),
];

pub fn values(server: &mut Server) -> Result<()> {
    let count = server.options.scaled(1_000_000);
    for (name, case, keys) in KEYS {
        let [a, b, both] = ["clicks", "views", "metrics"].map(|table| format!("{table}_{name}"));
        for (seed, (table, key)) in [&a, &b].into_iter().zip(keys).enumerate() {
            let create = format!(
                "CREATE TABLE scratch.{table} AS
                     SELECT DISTINCT ON (key) {key} AS key, hashint8extended(n, {seed}) & 255 AS value
                     FROM generate_series(1::bigint, {count}) n ORDER BY key;
                 ALTER TABLE {table} ADD PRIMARY KEY (key)"
            );
            derive_table(server, table, &create)?;
        }
        let create = format!(
            "CREATE TABLE scratch.{both} AS
             SELECT (SELECT bsi_agg(key, value) FROM {a}) AS a, (SELECT bsi_agg(key, value) FROM {b}) AS b"
        );
        derive_table(server, &both, &create)?;

        let added = [format!("SELECT bsi_sum(bsi_add(a, b)) FROM {both}")];
        let joined = [match keys[0] == keys[1] {
            true => format!("SELECT sum(a.value + b.value) FROM {a} a JOIN {b} b USING (key)"),
            false => format!(
                "SELECT sum(coalesce(a.value, 0) + coalesce(b.value, 0)) FROM {a} a FULL JOIN {b} b USING (key)"
            ),
        }];
        let field =
            [Contender::new(Role::Bsi, "bsi", &added), Contender::new(Role::Peer, "join", &joined)];
        let standings =
            Race { case, table: &a, agreement: Agreement::Sequence }.run(server, &field)?;
        standings.require_over_best_peer(server, 50.0);

        let bytes = server.value(&format!("SELECT pg_column_size(a)::float8 FROM {both}"))?;
        // For scattered keys, a quarter more than two arrays of bigint.
        let goal = count as f64 * if name == "dense" { 1.3 } else { 20.0 };
        let what = format!("{case}: size of one value");
        server.report.bars.push(Bar::at_most(&what, Value::Bytes, Some(bytes), goal));
    }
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
