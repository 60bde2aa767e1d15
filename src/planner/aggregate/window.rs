//! A page with its total: aggregates `OVER ()`.
//!
//! Such an aggregate is the same in every row. So BSI Aggregate computes it once, and a nested loop puts
//! it beside the table's rows, of which LIMIT then reads only as many as it needs.

use pgrx::pg_sys::NodeTag;

use super::grouping::Grouping;
use super::path::{Role, path};
use super::{NODE, from_each_index};
use crate::pg::compat;
use crate::pg::nodes::expr::Search;
use crate::pg::planner::{Aggref, Path, Rel};
use crate::planner::explain;
use crate::planner::index::RelIndex;
use crate::planner::refusal::{Refusal, Result};
use crate::planner::safety::PushdownSafety;

pub fn paths(input: Rel, output: Rel) -> Vec<Path> {
    explain::of_level(NODE, output.planner(), try_paths(input, output))
}

fn try_paths(input: Rel, output: Rel) -> Result<Vec<Path>> {
    let planner = output.planner();
    let mut tables = planner.base_rels().into_iter();
    let Some(table) = tables.find(|&table| RelIndex::all(table).next().is_some()) else {
        return Ok(Vec::new());
    };
    PushdownSafety(table).check_table()?;
    Refusal::WINDOW.unless(planner.has_only_whole_windows())?;
    let target = output.paths().first().ok_or(Refusal::WINDOW)?.target();
    let mut calls = Vec::new();
    for column in target.exprs() {
        column.any(|part| {
            let is_new = part.tag() == NodeTag::T_WindowFunc && !calls.contains(&part);
            calls.extend(is_new.then_some(part));
            Search::Enter
        });
    }
    Refusal::WINDOW.unless(calls.iter().all(|&call| Aggref::of(call).is_some()))?;
    // Before version 17, PostgreSQL expects LIMIT to cut such a window short, and so favours a ranking.
    output.paths().into_iter().for_each(|path| path.set_blocking());

    // An outer query may have left one of its conditions to the WindowAgg.
    let is_plain = !planner.is_subquery() && !planner.query().hasTargetSRFs;
    Refusal::WINDOW.unless(is_plain && input == table && !calls.is_empty())?;
    Refusal::WINDOW_VERSION.unless(compat::SHOWS_ANY_WINDOW_FUNCTION)?;
    let grouping = Grouping::of_calls(output, calls);
    Ok(from_each_index(table, &grouping, &[], |index| {
        let role = Role::Whole { fallback: Err(Refusal::NO_FALLBACK), star: None };
        let (totals, _) = path(index, &grouping, role)?;
        let scans = input.paths().into_iter().filter(|scan| scan.info().param_info.is_null());
        Ok(scans.map(|scan| output.beside(totals, scan, target)).collect())
    }))
}
