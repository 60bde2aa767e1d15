//! What the library costs a query on tables that have no bsi index.

use anyhow::{Result, ensure};

use crate::race::{TIME_BOX, repeat};
use crate::report::{Bar, Value};
use crate::server::{Server, timed_rows};

const QUERIES: [&str; 4] = [
    "SELECT * FROM parts WHERE id = 7",
    "SELECT kind, sum(id) FROM parts WHERE id < 100 GROUP BY kind ORDER BY 2 DESC LIMIT 3",
    "SELECT a.kind, count(*) FROM parts a JOIN parts b ON b.id = a.kind GROUP BY 1",
    "SELECT count(*) FROM (SELECT id FROM parts EXCEPT ALL SELECT kind FROM parts) s",
];

/// No slower, but for noise.
const NOISE: f64 = 1.05;

pub fn bystanders(server: &mut Server) -> Result<()> {
    server.execute(
        "CREATE TABLE scratch.parts (id int PRIMARY KEY, kind int);
         INSERT INTO parts SELECT n, n % 9 FROM generate_series(1, 1000) n; ANALYZE parts",
    )?;
    let mut clients = [server.connect()?, server.connect()?];
    clients[0].batch_execute("LOAD 'bsi'")?;
    // The two take turns, so that both meet the same noise.
    let turns = QUERIES.map(|query| [0, 1].map(|client| (client, format!("EXPLAIN {query}"))));
    let laps = repeat(turns.as_flattened(), TIME_BOX * 5, |(client, query)| {
        timed_rows(&mut clients[*client], query)
    })?;
    let settings = clients[1].query("SELECT FROM pg_settings WHERE name LIKE 'bsi.%'", &[])?;
    ensure!(settings.is_empty(), "the second connection has loaded the library too");

    let [loaded, absent] = [(0, "bsi"), (1, "library not loaded")].map(|(client, name)| {
        let times: Vec<_> = laps.iter().skip(client).step_by(2).map(|lap| lap.0).collect();
        server.report.record_times("EXPLAIN with no bsi index", name, &times)
    });
    let what = "bystanders: time against a connection without the library";
    let ratio = Some(loaded.div_duration_f64(absent));
    server.report.bars.push(Bar::at_most(what, Value::Ratio, ratio, NOISE));
    Ok(())
}
