//! What a workload found, and the file that keeps it.

mod chart;
mod markdown;
mod value;

use std::collections::BTreeMap;
use std::fs;
use std::path::Path;

use anyhow::{Context, Result, ensure};
use serde::{Deserialize, Serialize};

pub use self::markdown::{bars_table, section};
pub use self::value::Value;
use crate::workloads;

/// The results that the docs are made from. Runs at another scale or without peers go elsewhere.
pub const FULL_RESULTS: &str = "results.json";

/// The latest report of each workload.
pub type Results = BTreeMap<String, Report>;

#[derive(Default, Serialize, Deserialize)]
pub struct Report {
    pub machine: String,
    pub lines: Vec<Line>,
    pub bars: Vec<Bar>,
    pub errors: Vec<String>,
    /// Each of bsi's queries, with the output of EXPLAIN ANALYZE.
    #[serde(skip)]
    pub plans: Vec<String>,
}

/// The figures of one contender in one case.
#[derive(Serialize, Deserialize)]
pub struct Line {
    pub case: String,
    pub contender: String,
    pub figures: Vec<(String, Value)>,
}

/// A goal. One that could not be measured is not met.
#[derive(Serialize, Deserialize)]
pub struct Bar {
    pub what: String,
    pub goal: String,
    pub measured: Option<Value>,
    pub met: bool,
}

impl Bar {
    pub fn at_least(what: &str, unit: fn(f64) -> Value, measured: Option<f64>, goal: f64) -> Self {
        let met = measured.is_some_and(|measured| measured >= goal);
        let goal = format!("at least {}", unit(goal));
        Self { what: what.into(), goal, measured: measured.map(unit), met }
    }

    pub fn at_most(what: &str, unit: fn(f64) -> Value, measured: Option<f64>, goal: f64) -> Self {
        let met = measured.is_some_and(|measured| measured <= goal);
        let goal = format!("at most {}", unit(goal));
        Self { what: what.into(), goal, measured: measured.map(unit), met }
    }
}

impl Report {
    /// Adds figures to a contender's line.
    pub fn record<'a>(
        &mut self,
        case: &str,
        contender: &str,
        figures: impl IntoIterator<Item = (&'a str, Value)>,
    ) {
        let figures = figures.into_iter().map(|(name, value)| (name.to_owned(), value));
        match self.lines.iter_mut().find(|line| line.case == case && line.contender == contender) {
            Some(line) => line.figures.extend(figures),
            None => {
                let (case, contender) = (case.into(), contender.into());
                self.lines.push(Line { case, contender, figures: figures.collect() });
            }
        }
    }

    pub fn fail(&mut self, error: &anyhow::Error) {
        self.errors.push(format!("{error:#}"));
    }
}

impl Line {
    fn figure(&self, name: &str) -> Option<&Value> {
        self.figures.iter().find(|(other, _)| other == name).map(|(_, value)| value)
    }
}

pub fn load(file: &Path) -> Result<Results> {
    let read = || anyhow::Ok(serde_json::from_slice(&fs::read(file)?)?);
    read().with_context(|| format!("could not read {}", file.display()))
}

pub fn save(file: &Path, results: &Results) -> Result<()> {
    Ok(fs::write(file, serde_json::to_string_pretty(results)?)?)
}

/// Fills in the generated parts of benchmarks.md, and draws benchmarks.svg.
pub fn render_docs(results_dir: &Path, docs_dir: &Path) -> Result<()> {
    let results = load(&results_dir.join(FULL_RESULTS)).context("run make bench first")?;
    let is_sound = |name| results.get(name).is_some_and(|report| report.errors.is_empty());
    let lacking: Vec<_> = workloads::names().filter(|name| !is_sound(*name)).collect();
    ensure!(lacking.is_empty(), "results are lacking; run make bench ONLY={}", lacking.join(","));

    let mut machines: Vec<_> = results.values().map(|report| report.machine.as_str()).collect();
    machines.sort_unstable();
    machines.dedup();
    let machines = format!("Measured with {}.\n", machines.join(", and with "));

    let path = docs_dir.join("benchmarks.md");
    let mut page = markdown::fill(&fs::read_to_string(&path)?, "machine", &machines)?;
    for name in workloads::names() {
        page = markdown::fill(&page, name, &section(&results[name]))?;
    }
    fs::write(&path, page)?;
    Ok(fs::write(docs_dir.join("benchmarks.svg"), chart::draw(&results))?)
}
