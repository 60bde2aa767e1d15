//! The workloads by name, and a run of them.

mod analytics;
mod bystanders;
mod cancel;
mod clients;
mod engines;
mod everyday;
mod footprint;
#[cfg(feature = "tantivy")]
mod library;
mod live;
mod losses;
mod lossy;
mod multisets;
pub mod products;
mod ranking;
mod scaling;
mod tags;
mod text;
mod weighted;
mod writes;

use std::fs;
use std::path::Path;
use std::time::Instant;

use anyhow::{Result, ensure};

use crate::options::Options;
use crate::report::{self, Results};
use crate::server::Server;

type Workload = (&'static str, fn(&mut Server) -> Result<()>);

/// Workloads on the same table are neighbours, and the one that empties the caches comes last.
const WORKLOADS: &[Workload] = &[
    ("products", products::products),
    ("topk10", ranking::topk10),
    ("topk40", ranking::topk40),
    ("clients", clients::clients),
    ("multiset", multisets::set_operations),
    ("cancel", cancel::cancel),
    ("gcide", ranking::gcide),
    ("text", text::count),
    ("rows", text::rows),
    ("join", text::join),
    ("weighted", weighted::weighted),
    ("cosine", weighted::cosine),
    ("bm25", weighted::bm25),
    ("fuzzy", tags::fuzzy),
    ("similar", analytics::similar),
    ("aggregate", analytics::aggregate),
    ("size", footprint::size),
    ("parallel", scaling::parallel),
    ("tpch", everyday::tpch),
    ("dashboards", everyday::dashboards),
    ("groups", everyday::groups),
    ("star", everyday::star),
    ("decoded", everyday::decoded),
    ("never-slower", everyday::never_slower),
    ("tags", tags::tags),
    ("jsonb", tags::jsonb),
    ("values", multisets::values),
    ("inserts", writes::inserts),
    ("churn", writes::churn),
    ("live", live::live),
    ("leaders", live::leaders),
    ("inserters", clients::inserters),
    ("steady", writes::steady),
    ("signatures", lossy::signatures),
    ("trigrams", lossy::trigrams),
    ("bins", lossy::bins),
    ("pages", lossy::pages),
    ("tenfold", scaling::tenfold),
    #[cfg(feature = "tantivy")]
    ("tantivy", library::tantivy),
    ("words", engines::words),
    ("facets", engines::facets),
    ("bystanders", bystanders::bystanders),
    ("losses", losses::losses),
    ("cold", losses::cold),
];

pub fn names() -> impl Iterator<Item = &'static str> {
    WORKLOADS.iter().map(|(name, _)| *name)
}

pub fn select(only: &[String]) -> Result<Vec<Workload>> {
    for name in only {
        let known = || names().collect::<Vec<_>>().join(", ");
        ensure!(
            names().any(|other| other == name),
            "no workload \"{name}\"; there are {}",
            known()
        );
    }
    let is_wanted = |name| only.is_empty() || only.iter().any(|other| other == name);
    Ok(WORKLOADS.iter().copied().filter(|(name, _)| is_wanted(*name)).collect())
}

/// Runs the chosen workloads, and saves after each. A missed bar is a result, not a failure.
pub fn run(options: Options, results_dir: &Path) -> Result<()> {
    let workloads = select(&options.only)?;
    fs::create_dir_all(results_dir.join("plans"))?;
    let is_full = options.is_full();
    let file = results_dir.join(if is_full { report::FULL_RESULTS } else { "trial.json" });
    let adds_to_file = is_full && !options.only.is_empty() && file.exists();
    let mut results = if adds_to_file { report::load(&file)? } else { Results::new() };

    // Kept tables of different sizes stay apart.
    let database = format!("scale_{}", options.scale).replace('.', "_");
    let mut server = Server::start(options, &database)?;
    let machine = server.describe()?;
    println!("{machine}, at scale {}", server.options.scale);
    server.reset()?;
    for &(name, workload) in &workloads {
        println!("\n## {name}\n");
        let start = Instant::now();
        if let Err(error) = workload(&mut server) {
            server.report.fail(&error);
        }
        let mut report = std::mem::take(&mut server.report);
        if report.machine.is_empty() {
            report.machine.clone_from(&machine);
        }
        println!("{}", report::figures_table(&Vec::from_iter(&report.lines), &[]));
        println!("{}", report::bars_table(&report.bars));
        report.errors.iter().for_each(|error| println!("FAILED: {error}"));
        if !report.plans.is_empty() {
            fs::write(results_dir.join(format!("plans/{name}.txt")), report.plans.join("\n\n"))?;
        }
        results.insert(name.into(), report);
        report::save(&file, &results)?;
        server.reset()?;
        eprintln!("  {name} took {:.0} s", start.elapsed().as_secs_f64());
    }

    let bars: Vec<_> = workloads.iter().flat_map(|(name, _)| &results[*name].bars).collect();
    let missed: Vec<_> = bars.iter().copied().filter(|bar| !bar.met).collect();
    println!("\n## {} of {} bars met\n", bars.len() - missed.len(), bars.len());
    println!("{}\nThe figures are in {}", report::bars_table(missed), file.display());

    let names = workloads.iter().map(|(name, _)| *name);
    let failed: Vec<_> = names.filter(|name| !results[*name].errors.is_empty()).collect();
    if !failed.is_empty() {
        fs::write(results_dir.join("server.log"), server.cluster.log()?)?;
    }
    ensure!(failed.is_empty(), "failed: {} (server.log is beside the figures)", failed.join(", "));
    Ok(())
}

#[test]
fn the_manual_has_a_place_for_every_workload() {
    let page = include_str!("../../../docs/benchmarks.md");
    for name in names() {
        assert!(report::manual::workloads(page).any(|place| place == name), "{name}");
    }
}
