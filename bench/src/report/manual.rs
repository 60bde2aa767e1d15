//! The tables of docs/benchmarks.md. Each follows a comment that names its workloads.

use anyhow::{Context, Result};

use super::markdown::{distinct, figures_table, table};
use super::{Line, Results, Value};

const OPEN: &str = "<!-- generated: ";
const CLOSE: &str = "<!-- end -->";

/// In place of workloads, this stands for the sentence that says where they were run.
const MACHINE: &str = "machine";

/// The run prints it, and the manual does not.
const SLOWEST: &str = "Slowest query";

/// The workloads that a page has a place for.
pub fn workloads(page: &str) -> impl Iterator<Item = &str> {
    let places = page.split(OPEN).skip(1).filter_map(|part| part.split_once(" -->"));
    places.flat_map(|(names, _)| names.split(' ')).filter(|&name| name != MACHINE)
}

/// The page with new figures. All its workloads must be among the results.
pub fn update(page: &str, results: &Results) -> Result<String> {
    let mut parts = page.split(OPEN);
    let head = parts.next().unwrap_or_default().to_owned();
    parts.try_fold(head, |page, part| {
        let (names, rest) = part.split_once(" -->").context("a comment has no end")?;
        let (_, after) = rest.split_once(CLOSE).with_context(|| format!("no end to {names}"))?;
        Ok(format!("{page}{OPEN}{names} -->\n{}{CLOSE}{after}", content(names, results)))
    })
}

fn content(names: &str, results: &Results) -> String {
    if names == MACHINE {
        let machines = distinct(results.values().map(|report| &report.machine));
        return format!("Measured with {}.\n", machines.join(",\nand with "));
    }
    let lines: Vec<&Line> = names.split(' ').flat_map(|name| &results[name].lines).collect();
    let mut figures = lines.iter().flat_map(|line| &line.figures);
    if lines.iter().all(|line| line.contender.is_empty()) {
        suites(names.split(' ').map(|name| (name, &results[name].lines[..])))
    } else if figures.all(|(name, _)| name == "Time" || name == SLOWEST) {
        races(&lines)
    } else {
        figures_table(&lines, &[SLOWEST])
    }
}

/// A row for each case, with the others in order of their speed.
fn races(lines: &[&Line]) -> String {
    let row = |case: &[&Line]| {
        let times = case.iter().filter_map(|line| Some((line.seconds("Time")?, &line.contender)));
        let mut times: Vec<_> = times.collect();
        let (ours, _) = times.remove(0);
        times.sort_by(|a, b| a.0.total_cmp(&b.0));
        let others = times.iter().map(|&(time, name)| format!("{name}: {}", Value::Seconds(time)));
        let peer = times.iter().find(|(_, name)| !name.starts_with("bsi"));
        vec![
            case[0].case.clone(),
            Value::Seconds(ours).to_string(),
            peer.map(|(time, _)| Value::Ratio(time / ours).to_string()).unwrap_or_default(),
            others.collect::<Vec<_>>().join("; "),
        ]
    };
    let rows = lines.chunk_by(|a, b| a.case == b.case).map(row);
    table(&["Case", "bsi", "Gain", "Others"], rows.collect())
}

/// A row for each suite of queries, with the spread of its gains.
fn suites<'a>(suites: impl Iterator<Item = (&'a str, &'a [Line])>) -> String {
    let row = |(name, lines): (&str, &[Line])| {
        let over = |peer: &'static str| {
            spread(lines, |line| Some(line.seconds(peer)? / line.seconds("bsi")?))
        };
        let frugal = spread(lines, |line| match line.figure("Gain, default memory")? {
            Value::Ratio(gain) => Some(*gain),
            _ => None,
        });
        vec![name.into(), lines.len().to_string(), over("Plain"), frugal, over("DuckDB")]
    };
    let header = ["Suite", "Queries", "Over plain", "With default memory", "Over DuckDB"];
    table(&header, suites.map(row).collect())
}

/// The geometric mean of a gain, and its least and greatest.
fn spread(lines: &[Line], gain: impl Fn(&Line) -> Option<f64>) -> String {
    let Some(mut gains) = lines.iter().map(gain).collect::<Option<Vec<_>>>() else {
        return String::new();
    };
    gains.sort_by(f64::total_cmp);
    let mean = (gains.iter().map(|gain| gain.ln()).sum::<f64>() / gains.len() as f64).exp();
    let [mean, least, most] = [mean, gains[0], gains[gains.len() - 1]].map(Value::Ratio);
    format!("{mean} ({least} to {most})")
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use super::*;
    use crate::report::{Bar, Report};

    #[test]
    fn a_page_takes_figures_but_no_bars_and_keeps_its_text() {
        let mut report = Report { machine: "B".into(), ..Report::default() };
        for (contender, seconds) in [("bsi", 2), ("scan", 9), ("GIN", 4), ("bsi, tuned", 1)] {
            report.record_times("a", contender, &[Duration::from_secs(seconds)]);
        }
        report.bars.push(Bar::at_least("gain", Value::Ratio, Some(2.0), 50.0));
        let page = format!("1{OPEN}machine -->old{CLOSE}2{OPEN}x -->old{CLOSE}3");
        let page = update(&page, &Results::from([("x".into(), report)])).unwrap();
        assert!(page.starts_with(&format!("1{OPEN}machine -->\nMeasured with B.\n{CLOSE}2")));
        let row = "| a    | 2.00 s | 2.00× | bsi, tuned: 1.00 s; GIN: 4.00 s; scan: 9.00 s |";
        assert!(page.ends_with(&format!("{row}\n{CLOSE}3")), "{page}");
    }

    #[test]
    fn a_suite_shows_the_geometric_mean_and_the_ends() {
        let mut report = Report::default();
        for (query, plain) in [("Q1", 8.0), ("Q2", 0.5)] {
            let times = [("bsi", Value::Seconds(1.0)), ("Plain", Value::Seconds(plain))];
            report.record(query, "", times);
        }
        let table = content("x", &Results::from([("x".into(), report)]));
        assert!(table.contains("| x     | 2       | 2.00× (0.50× to 8.00×) |"), "{table}");
    }
}
