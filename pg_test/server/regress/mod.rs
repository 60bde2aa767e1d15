//! PostgreSQL's own regression SQL, with a bsi index on every table, prints the same with the nodes
//! forced as with none.

mod output;
mod suite;

use std::path::Path;
use std::thread;

use crate::harness::environment::announce;
use output::{differences, statements};
use suite::{Run, Suite};

/// Each node, and how often at least the core suite must run it. It has no query for the last.
const NODES: [(&str, usize); 4] =
    [("BSI Scan", 1000), ("BSI Top-K", 400), ("BSI Aggregate", 300), ("BSI Multiset", 0)];

/// Crashes, failed assertions and internal errors of the extension, which both runs may have alike.
fn accidents(run: &Run) -> Vec<String> {
    let signs = ["terminated by signal", "TRAP: ", "PANIC: ", "Failed process was running"];
    let mut accidents = Vec::from_iter(run.damage.iter().map(|error| format!("{error:?}")));
    let mut last_error = "";
    for line in run.log.lines() {
        if line.contains(" ERROR:  ") {
            last_error = line;
        } else if line.contains(" LOCATION:  ") {
            if line.contains(".rs:") && last_error.contains("XX00") {
                accidents.push(format!("{last_error}\n{line}"));
            }
            last_error = "";
        } else if signs.iter().any(|sign| line.contains(sign)) {
            accidents.push(line.to_owned());
        }
    }
    accidents
}

fn times_run(run: &Run, node: &str) -> usize {
    let label = format!("({node})");
    run.log.lines().filter(|line| line.contains(&label) && line.contains("(actual ")).count()
}

fn check(source: &Path, name: &str) -> Vec<String> {
    let suite = Suite::find(source, name);
    let [forced, off] = thread::scope(|scope| {
        let settings = [("bsi.force_pushdown", "on"), ("bsi.enable_pushdown", "off")];
        let suite = &suite;
        settings
            .map(|setting| scope.spawn(move || suite.run(setting)))
            .map(|run| run.join().unwrap())
    });
    let mut faults = [accidents(&forced), accidents(&off)].concat();
    for (at, script) in suite.scripts.iter().enumerate() {
        faults.extend(differences(script, &forced.outputs[at], &off.outputs[at]));
    }

    let total: usize = off.outputs.iter().map(|output| statements(output).len()).sum();
    let tables = forced.log.matches("indexed a new table").count();
    let mut summary = format!("{name}: {total} statements, {tables} tables indexed");
    for (node, least) in NODES {
        let count = times_run(&forced, node);
        summary += &format!("; {node} ran {count} times");
        if (name == "core" && count < least) || times_run(&off, node) > 0 {
            faults.push(format!("{name}: {node} did not run as often as intended"));
        }
    }
    if NODES.iter().all(|(node, _)| times_run(&forced, node) == 0) {
        faults.push(format!("{name}: no node ran"));
    }
    announce(&summary);
    faults
}

#[test]
#[ignore = "make regress runs it, with PostgreSQL's source and a server built from that"]
fn the_suites_of_postgresql_print_the_same_with_the_nodes_forced() {
    let source = std::env::var("BSI_PG_SOURCE").expect("BSI_PG_SOURCE is not set");
    let suites = std::env::var("BSI_SUITES").expect("BSI_SUITES is not set");
    let faults: Vec<_> = suites.split(',').flat_map(|name| check(source.as_ref(), name)).collect();
    assert!(faults.is_empty(), "{}\n{} faults", faults.join("\n"), faults.len());
}
