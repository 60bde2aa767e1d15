//! What a workload found, and the file that keeps it.

mod chart;
pub mod manual;
mod markdown;
mod value;

use std::collections::BTreeMap;
use std::fs;
use std::path::Path;
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use serde::{Deserialize, Serialize};

pub use self::markdown::{bars_table, figures_table};
pub use self::value::Value;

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

    /// Records the mean and the greatest of the queries' times, and returns the mean.
    pub fn record_times(&mut self, case: &str, contender: &str, times: &[Duration]) -> Duration {
        let mean = times.iter().sum::<Duration>() / times.len() as u32;
        let slowest = times.iter().copied().max().unwrap_or_default();
        self.record(case, contender, [("Time", mean.into()), ("Slowest query", slowest.into())]);
        mean
    }

    pub fn fail(&mut self, error: &anyhow::Error) {
        self.errors.push(format!("{error:#}"));
    }
}

impl Line {
    fn figure(&self, name: &str) -> Option<&Value> {
        self.figures.iter().find(|(other, _)| other == name).map(|(_, value)| value)
    }

    fn seconds(&self, name: &str) -> Option<f64> {
        if let Value::Seconds(seconds) = self.figure(name)? { Some(*seconds) } else { None }
    }
}

pub fn load(file: &Path) -> Result<Results> {
    let read = || anyhow::Ok(serde_json::from_slice(&fs::read(file)?)?);
    read().with_context(|| format!("could not read {}", file.display()))
}

pub fn save(file: &Path, results: &Results) -> Result<()> {
    Ok(fs::write(file, serde_json::to_string_pretty(results)?)?)
}

/// Writes the figures into benchmarks.md, and draws benchmarks.svg.
pub fn render_docs(results_dir: &Path, docs_dir: &Path) -> Result<()> {
    let mut results = load(&results_dir.join(FULL_RESULTS)).context("run make bench first")?;
    results.retain(|_, report| report.errors.is_empty() && !report.lines.is_empty());
    let path = docs_dir.join("benchmarks.md");
    let page = fs::read_to_string(&path)?;
    let lacking: Vec<_> =
        manual::workloads(&page).filter(|&name| !results.contains_key(name)).collect();
    ensure!(lacking.is_empty(), "results are lacking; run make bench ONLY={}", lacking.join(","));
    fs::write(&path, manual::update(&page, &results)?)?;
    Ok(fs::write(docs_dir.join("benchmarks.svg"), chart::draw(&results))?)
}
