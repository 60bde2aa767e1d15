//! `make demo` and `make psql`.

use std::fs;
use std::path::Path;

use anyhow::{Result, ensure};
use bsi_cluster::{Cluster, Installation};

use crate::data::products;
use crate::options::Options;
use crate::plan;
use crate::race::as_contender;
use crate::report::Value;
use crate::server::Server;
use crate::workloads::products::{EXHIBITS, Exhibit, race};

const DATABASE: &str = "demo";

pub fn show(options: Options, dir: &Path) -> Result<()> {
    if dir.exists() {
        ensure!(!is_running(dir), "the demo's database is open; end make psql first");
        fs::remove_dir_all(dir)?;
    }
    let rows = options.scaled(products::ROWS);
    let options = Options { peers: true, kept_dir: Some(dir.into()), ..options };
    let server = &mut Server::start(options, DATABASE)?;
    server.reset()?;
    println!("\nLoading {rows} generated products");
    products::load(server, "public")?;

    let index = products::bsi();
    println!("\n{};", index.create_statement());
    println!("  {}", Value::Bytes(index.build(server)?.bytes));
    EXHIBITS.iter().try_for_each(|exhibit| present(server, exhibit))?;
    println!("\nmake psql opens this database.");
    Ok(())
}

fn present(server: &mut Server, exhibit: &Exhibit) -> Result<()> {
    let Exhibit { name, query, .. } = *exhibit;
    println!("\n== A {name}\n\n{query};\n");
    let mut psql = server.cluster.client_command("psql", DATABASE);
    psql.args(["-X", "-P", "pager=off", "-c", query]).status()?;

    let field = exhibit.field();
    let options = "ANALYZE, COSTS OFF, TIMING OFF, SUMMARY OFF";
    let plan = as_contender(server, &field[0], |server| plan::explain(server, options, query))?;
    println!("{plan}\n");

    let standings = race(name).run(server, &field)?;
    ensure!(server.report.errors.is_empty(), "{}", server.report.errors.join("\n"));
    for finish in standings.finishes {
        println!("{:>6}  {}", finish.name, Value::from(finish.time));
    }
    Ok(())
}

/// Starts the demo's server, and stops it when psql ends.
pub fn open(dir: &Path) -> Result<()> {
    ensure!(!is_running(dir), "the demo's database is open already");
    let builder = Cluster::builder(Installation::from_env()?).keep_in(dir);
    let cluster = builder.set("shared_buffers", "512MB").start()?;
    let status = cluster.client_command("psql", DATABASE).status()?;
    ensure!(status.success(), "psql failed ({status})");
    Ok(())
}

fn is_running(dir: &Path) -> bool {
    let lock = fs::read_to_string(dir.join("data/postmaster.pid")).unwrap_or_default();
    lock.lines().next().is_some_and(|pid| Path::new("/proc").join(pid).exists())
}
