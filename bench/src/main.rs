//! The server benchmark and the demo. The scripts behind `make bench`, `make figures`, `make demo`
//! and `make psql` prepare its environment; docs/benchmarks.md has the method.

mod data;
mod demo;
mod duckdb;
mod index;
mod memory;
mod options;
mod plan;
mod race;
mod report;
mod server;
mod workloads;

use std::path::Path;
use std::process::ExitCode;

use anyhow::{Result, bail};

use crate::options::Options;

fn main() -> ExitCode {
    let args: Vec<String> = std::env::args().skip(1).collect();
    match dispatch(&args.iter().map(String::as_str).collect::<Vec<_>>()) {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            eprintln!("bsi-bench: {error:#}");
            ExitCode::FAILURE
        }
    }
}

fn dispatch(args: &[&str]) -> Result<()> {
    match args {
        ["check"] => workloads::select(&Options::from_env()?.only).map(drop),
        ["run", results] => workloads::run(Options::from_env()?, Path::new(results)),
        ["render", results] => report::render_docs(Path::new(results), Path::new("docs")),
        ["demo", server] => demo::show(Options::from_env()?, Path::new(server)),
        ["psql", server] => demo::open(Path::new(server)),
        _ => bail!("usage: bsi-bench check | run RESULTS | render RESULTS | demo DIR | psql DIR"),
    }
}
