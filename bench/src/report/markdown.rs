//! Reports as Markdown tables, padded so that they read in a terminal too.

use anyhow::{Context, Result};

use super::{Bar, Report, Value};

/// A workload's figures, and then its bars.
pub fn section(report: &Report) -> String {
    let mut header = vec!["Case", "Contender"];
    for (name, _) in report.lines.iter().flat_map(|line| &line.figures) {
        if !header.contains(&name.as_str()) {
            header.push(name);
        }
    }
    let mut last_case = "";
    let rows = report.lines.iter().map(|line| {
        let case = if line.case == last_case { "" } else { &line.case };
        last_case = &line.case;
        let figures = header[2..].iter().map(|name| line.figure(name).map(Value::to_string));
        let labels = [case.to_owned(), line.contender.clone()];
        labels.into_iter().chain(figures.map(Option::unwrap_or_default)).collect()
    });
    let mut tables = vec![table(&header, rows.collect()), bars_table(&report.bars)];
    tables.retain(|table| !table.is_empty());
    tables.join("\n")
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

/// Replaces what stands between `<!-- generated: name -->` and the next `<!-- end -->`.
pub fn fill(page: &str, name: &str, content: &str) -> Result<String> {
    let (open, close) = (format!("<!-- generated: {name} -->\n"), "<!-- end -->");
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
