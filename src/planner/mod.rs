//! Offering the planner paths that run from a bsi index. It chooses among them by cost.
//!
//! [`safety`] says what a node may do, [`cost`] what that costs, and [`builder`] makes its path. Each
//! node has a file that puts the three together.
//!
//! The hooks need no preloading: planning opens a table's indexes, and so loads this library, before
//! it makes paths for the table.

mod aggregate;
mod builder;
mod clauses;
mod cost;
mod index;
mod multiset;
mod order;
mod safety;
mod scan;
mod selectivity;
mod top_k;

pub use cost::bitmap_scan as estimate_bitmap_scan;

use crate::pg::planner::{self, GroupExtra, Hooks, Rel};
use crate::settings::ENABLE_PUSHDOWN;
use aggregate::grouping::Grouping;
use clauses::SplitClauses;
use index::RelIndex;

pub fn register() {
    planner::install(Hooks {
        scan: add_scan_paths,
        grouping: add_grouping_paths,
        distinct,
        window,
        set_operation,
    });
}

fn add_scan_paths(rel: Rel) {
    let has_index = || RelIndex::usable(rel).next().is_some();
    if ENABLE_PUSHDOWN.get() && has_index() && !cost::is_unbeatable(rel) {
        RelIndex::for_each(rel, |index| {
            let split = SplitClauses::for_scan(index);
            scan::add_paths(index, &split);
            top_k::add_paths(index, &split);
        });
    }
}

fn add_grouping_paths(input: Rel, output: Rel, extra: GroupExtra) {
    let grouping = || Grouping::new(output, extra);
    if !ENABLE_PUSHDOWN.get() {
        return;
    }
    if input.is_subquery() {
        multiset::add_grouped_paths(input, grouping);
    }
    // The branches of a UNION ALL are for multisets alone.
    if !(input.is_subquery() && input.is_parent()) {
        aggregate::add_paths(input, grouping);
    }
}

fn distinct(input: Rel, output: Rel) {
    if ENABLE_PUSHDOWN.get() {
        aggregate::add_paths(input, || Grouping::distinct(output));
    }
}

fn window(input: Rel, output: Rel) {
    if ENABLE_PUSHDOWN.get() {
        aggregate::window::add_paths(input, output);
    }
}

fn set_operation(output: Rel) {
    if ENABLE_PUSHDOWN.get() {
        multiset::add_key_paths(output);
    }
}
