//! A page with its total: aggregates `OVER ()`.
//!
//! They are the same in every row. So BSI Aggregate computes them once, and a join puts them beside
//! rows that need no longer all be read.

use pgrx::pg_sys::NodeTag;

use super::grouping::Grouping;
use crate::pg::compat;
use crate::pg::nodes::expr::Search;
use crate::pg::planner::{Aggref, Rel};
use crate::planner::aggregate;
use crate::planner::index::RelIndex;

pub fn add_paths(input: Rel, output: Rel) -> Option<()> {
    let planner = output.planner;
    planner.has_only_whole_windows().then_some(())?;
    planner.base_rels().into_iter().find_map(|table| RelIndex::usable(table).next())?;
    let target = output.paths().first()?.target();
    let mut calls = Vec::new();
    for column in target.exprs() {
        column.any(|part| {
            calls.extend(
                (part.tag() == NodeTag::T_WindowFunc && !calls.contains(&part)).then_some(part),
            );
            Search::Enter
        });
    }
    calls.iter().all(|&call| Aggref::of(call).is_some()).then_some(())?;
    // Before version 17, PostgreSQL expects LIMIT to cut such a window short, and so favours a ranking.
    output.paths().into_iter().for_each(|path| path.set_blocking());

    // An outer query may have left one of its conditions to the WindowAgg.
    let is_plain = planner.info().parent_root.is_null() && !planner.query().hasTargetSRFs;
    (is_plain && !calls.is_empty() && compat::SHOWS_ANY_WINDOW_FUNCTION).then_some(())?;
    let grouping = Grouping::of_calls(output, calls);
    let totals = aggregate::totals(input, &grouping)?;
    for rows in input.paths().into_iter().filter(|path| path.info().param_info.is_null()) {
        output.add_path(output.beside(totals, rows, target));
    }
    Some(())
}
