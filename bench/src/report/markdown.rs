//! Reports as Markdown tables, padded so that they read in a terminal too.

use std::cmp::Reverse;
use std::collections::{BTreeMap, HashSet};

use anyhow::{Context, Result};

use super::{Bar, Report, Results, Value};

const GENERATED: &str = "<!-- generated: ";
const MACHINE: &str = "<!-- measured with: ";

pub fn figures_table(report: &Report) -> String {
    let has_contenders = report.lines.iter().any(|line| !line.contender.is_empty());
    let labels = if has_contenders { &["Case", "Contender"][..] } else { &["Query"] };
    let figures = report.lines.iter().flat_map(|line| &line.figures);
    let names = distinct(figures.map(|(name, _)| name));
    let mut last_case = "";
    let rows = report.lines.iter().map(|line| {
        let case = if line.case == last_case { "" } else { &line.case };
        last_case = &line.case;
        let figures = names.iter().map(|name| line.figure(name).map(Value::to_string));
        let labels = [case.to_owned(), line.contender.clone()].into_iter().take(labels.len());
        labels.chain(figures.map(Option::unwrap_or_default)).collect()
    });
    table(&[labels, &names].concat(), rows.collect())
}

/// For the docs, a report of nothing but times has a row for each case and a column for each contender.
fn docs_table(report: &Report) -> String {
    let mut figures = report.lines.iter().flat_map(|line| &line.figures);
    if figures.any(|(name, _)| name != "Time" && name != "Slowest query") {
        return figures_table(report);
    }
    let contenders = distinct(report.lines.iter().map(|line| &line.contender));
    let row = |case: &str| {
        let time = |contender: &&str| {
            let line =
                report.lines.iter().find(|line| line.case == case && line.contender == *contender);
            line.and_then(|line| line.figure("Time")).map(Value::to_string).unwrap_or_default()
        };
        [case.to_owned()].into_iter().chain(contenders.iter().map(time)).collect()
    };
    let cases = distinct(report.lines.iter().map(|line| &line.case));
    table(&[&["Case"], &contenders[..]].concat(), cases.into_iter().map(row).collect())
}

/// In the order of their first appearance.
fn distinct<'a>(names: impl Iterator<Item = &'a String>) -> Vec<&'a str> {
    let mut seen = HashSet::new();
    names.map(String::as_str).filter(|name| seen.insert(*name)).collect()
}

pub fn bars_table<'a>(bars: impl IntoIterator<Item = &'a Bar>) -> String {
    let rows = bars.into_iter().map(|bar| {
        let measured = bar.measured.as_ref().map_or("nothing".into(), Value::to_string);
        let verdict = if bar.met { "met" } else { "**missed**" };
        vec![bar.what.clone(), measured, bar.goal.clone(), verdict.into()]
    });
    table(&["Bar", "Measured", "Goal", "Verdict"], rows.collect())
}

fn table(header: &[&str], mut rows: Vec<Vec<String>>) -> String {
    if rows.is_empty() {
        return String::new();
    }
    rows.insert(0, header.iter().map(|name| name.to_string()).collect());
    let width = |column: usize| rows.iter().map(|row| row[column].chars().count()).max();
    let widths: Vec<usize> = (0..header.len()).filter_map(width).collect();
    rows.insert(1, widths.iter().map(|&width| "-".repeat(width)).collect());
    let lines = rows.iter().map(|row| {
        let cells = row.iter().zip(&widths).map(|(cell, &width)| format!("| {cell:width$} "));
        cells.collect::<String>() + "|\n"
    });
    lines.collect()
}

/// The page with these workloads' figures. Each keeps a hidden note of where it was measured, since
/// the others may be from another run.
pub fn update(page: &str, results: &Results) -> Result<String> {
    let page = results.iter().try_fold(page.into(), |page: String, (name, report)| {
        fill(&page, name, &format!("{}\n{MACHINE}{} -->", docs_table(report), report.machine))
    })?;
    fill(&page, "machine", &machines(&page))
}

fn machines(page: &str) -> String {
    let mut workloads: BTreeMap<&str, Vec<&str>> = BTreeMap::new();
    for (name, rest) in page.split(GENERATED).filter_map(|part| part.split_once(" -->")) {
        if let Some((machine, _)) =
            rest.split_once(MACHINE).and_then(|(_, on)| on.split_once(" -->"))
        {
            workloads.entry(machine).or_default().push(name);
        }
    }
    let mut workloads = Vec::from_iter(workloads);
    workloads.sort_by_key(|(_, names)| Reverse(names.len()));
    let sentences = workloads.iter().enumerate().map(|(i, (machine, names))| match i {
        0 => format!("Measured with {machine}.\n"),
        _ => format!("For {}: {machine}.\n", names.join(", ")),
    });
    sentences.collect()
}

/// Replaces what stands between `<!-- generated: name -->` and the next `<!-- end -->`.
fn fill(page: &str, name: &str, content: &str) -> Result<String> {
    let (open, close) = (format!("{GENERATED}{name} -->\n"), "<!-- end -->");
    let (before, rest) = page.split_once(&open).with_context(|| format!("no place for {name}"))?;
    let (_, after) = rest.split_once(close).with_context(|| format!("no end to {name}"))?;
    Ok(format!("{before}{open}\n{content}\n{close}{after}"))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn filling_replaces_only_the_named_part() {
        let page = "a\n<!-- generated: x -->\nold\n<!-- end -->\nb\n<!-- end -->";
        let filled = "a\n<!-- generated: x -->\n\nnew\n\n<!-- end -->\nb\n<!-- end -->";
        assert_eq!(fill(page, "x", "new\n").unwrap(), filled);
        assert!(fill(page, "y", "").is_err());
    }

    #[test]
    fn the_page_takes_figures_but_no_bars_and_keeps_other_workloads() {
        let kept = "<!-- generated: y -->\nold\n<!-- measured with: A -->\n<!-- end -->";
        let mut report = Report { machine: "B".into(), ..Report::default() };
        report.record("Q1", "", [("Gain", Value::Ratio(2.0))]);
        report.bars.push(Bar::at_least("gain", Value::Ratio, Some(2.0), 50.0));
        let page =
            format!("{GENERATED}machine -->\n<!-- end -->{GENERATED}x -->\n<!-- end -->{kept}");
        let page = update(&page, &Results::from([("x".into(), report)])).unwrap();
        assert!(page.contains("| Q1    | 2.00× |") && page.ends_with(kept), "{page}");
        assert!(page.contains("Measured with A.\nFor x: B.\n"), "{page}");
        assert!(!page.contains("missed"), "{page}");
    }

    #[test]
    fn the_docs_put_the_times_of_a_case_side_by_side() {
        let mut report = Report::default();
        for (case, contender, seconds) in [("a", "bsi", 1), ("a", "GIN", 2), ("b", "GIN", 3)] {
            report.record_times(case, contender, &[std::time::Duration::from_secs(seconds)]);
        }
        let table = docs_table(&report);
        assert!(
            table.ends_with("| a    | 1.00 s | 2.00 s |\n| b    |        | 3.00 s |\n"),
            "{table}"
        );
    }

    #[test]
    fn the_docs_have_a_place_for_every_workload() {
        for name in crate::workloads::names() {
            fill(include_str!("../../../docs/benchmarks.md"), name, "").unwrap();
        }
    }

    #[test]
    fn a_bar_that_was_not_measured_is_missed() {
        let table = bars_table(&[Bar::at_most("size", Value::Ratio, None, 0.5)]);
        assert!(table.ends_with("| size | nothing  | at most 0.50× | **missed** |\n"), "{table}");
    }
}
