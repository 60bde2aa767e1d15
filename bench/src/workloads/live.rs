//! Queries on a table that is being written, or that VACUUM has not caught up with.

use std::time::Duration;

use anyhow::Result;

use super::analytics::aggregates;
use crate::data::{census, derive_table};
use crate::index::Index;
use crate::plan::TOP_K;
use crate::race::{Agreement, Contender, Race, Role};
use crate::report::{Bar, Value};
use crate::server::Server;

/// The percentage of rows updated so far, and the gain over a scan that is wanted then.
const STAGES: [(f64, f64); 3] = [(0.1, 50.0), (1.0, 20.0), (5.0, 12.0)];

/// Gives a random row a new version with the same values, so that answers can still be compared.
const TOUCH_A_ROW: &str = "
    SET enable_seqscan = off;
    UPDATE live SET age = age WHERE ctid = (
        SELECT ctid FROM live WHERE ctid > (
            SELECT format('(%s,0)', floor(random() * relpages))::tid
            FROM pg_class WHERE oid = 'live'::regclass)
        LIMIT 1)";

pub fn live(server: &mut Server) -> Result<()> {
    census::load_scratch(server, "live", 15)?;
    let queries = aggregates("live");
    let bsi = Contender::new(Role::Bsi, "bsi", &queries).seeing(&census::eight_column_bsi("live"));
    let scan = Contender::scan(&queries)
        .after("SET LOCAL bsi.enable_pushdown = off; SET LOCAL enable_bitmapscan = off");
    let race = |server: &mut Server, case: &str, field: &[Contender]| {
        let race = Race { case, table: "live", agreement: Agreement::Multiset };
        let standings = race.run(server, field)?;
        let first = as_first_queries(server, &queries)?;
        server.report.record(case, "bsi", [("First of a connection", first.into())]);
        anyhow::Ok(standings)
    };
    let mut field = [bsi, scan];
    race(server, "at rest", &field)?;

    field = field.map(|contender| contender.beside_writer(TOUCH_A_ROW));
    let mut updated = 0.0;
    for (seed, (percent, bar)) in STAGES.into_iter().enumerate() {
        server.execute(&format!(
            "SELECT setseed(0.{seed});
             UPDATE live SET weeks_worked = (weeks_worked + 1) % 53 WHERE random() * 100 < {}",
            percent - updated
        ))?;
        updated = percent;
        server.execute("CHECKPOINT")?;
        race(server, &format!("{percent}% updated"), &field)?.require(server, "bsi", "scan", bar);
    }
    Ok(())
}

/// The mean time of the queries, each on a connection of its own.
fn as_first_queries(server: &mut Server, queries: &[String]) -> Result<Duration> {
    let mut total = Duration::ZERO;
    for query in queries {
        server.reconnect()?;
        total += server.timed_rows(query)?.0;
    }
    Ok(total / queries.len() as u32)
}

pub fn leaders(server: &mut Server) -> Result<()> {
    let rows = server.options.scaled(1_000_000);
    derive_table(
        server,
        "players",
        &format!(
            "CREATE TABLE scratch.players AS
                 SELECT id, abs(hashint4(id) % 1000000) AS points FROM generate_series(1, {rows}) id;
             ALTER TABLE players ADD PRIMARY KEY (id)"
        ),
    )?;
    let queries = ["SELECT points, id FROM players ORDER BY points DESC LIMIT 10".into()];
    let index = |method| Index::new("players", method, &format!("{method} (points)"));
    let field = [
        Contender::bsi(&index("bsi"), TOP_K, &queries),
        Contender::peer("b-tree", &[index("btree")], &queries),
    ];
    let race = |case| Race { case, table: "players", agreement: Agreement::Scores };
    let fresh = race("by a column, fresh").run(server, &field)?.time_of("bsi");

    let best = server.rows("SELECT id FROM players ORDER BY points DESC, id LIMIT 5")?.join(", ");
    let rounds = server.options.scaled(15_000 / 5);
    server.execute("SET synchronous_commit = off")?;
    server.execute(&format!(
        "DO $$ BEGIN FOR round IN 1..{rounds} LOOP
             UPDATE players SET points = points + 1 WHERE id IN ({best});
             COMMIT;
         END LOOP; END $$"
    ))?;
    server.execute("VACUUM players")?;
    let updated = race("by a column, leaders updated").run(server, &field)?.time_of("bsi");

    let slowdown = updated.zip(fresh).map(|(updated, fresh)| updated.div_duration_f64(fresh));
    let what = "leaders: time against a fresh index";
    server.report.bars.push(Bar::at_most(what, Value::Ratio, slowdown, 3.0));
    Ok(())
}
