//! Reports as Markdown tables, padded so that they read in a terminal too.

use std::collections::HashSet;

use super::{Bar, Line, Value};

/// A row for each line, and a column for each figure that is not `hidden`.
pub fn figures_table(lines: &[&Line], hidden: &[&str]) -> String {
    let has_contenders = lines.iter().any(|line| !line.contender.is_empty());
    let labels = if has_contenders { &["Case", "Contender"][..] } else { &["Query"] };
    let figures = lines.iter().flat_map(|line| &line.figures);
    let mut names = distinct(figures.map(|(name, _)| name));
    names.retain(|name| !hidden.contains(name));
    let mut last_case = "";
    let rows = lines.iter().map(|line| {
        let case = if line.case == last_case { "" } else { &line.case };
        last_case = &line.case;
        let figures = names.iter().map(|name| line.figure(name).map(Value::to_string));
        let labels = [case.to_owned(), line.contender.clone()].into_iter().take(labels.len());
        labels.chain(figures.map(Option::unwrap_or_default)).collect()
    });
    table(&[labels, &names].concat(), rows.collect())
}

/// In the order of their first appearance.
pub(super) fn distinct<'a>(names: impl Iterator<Item = &'a String>) -> Vec<&'a str> {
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

pub(super) fn table(header: &[&str], mut rows: Vec<Vec<String>>) -> String {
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

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_bar_that_was_not_measured_is_missed() {
        let table = bars_table(&[Bar::at_most("size", Value::Ratio, None, 0.5)]);
        assert!(table.ends_with("| size | nothing  | at most 0.50× | **missed** |\n"), "{table}");
    }
}
