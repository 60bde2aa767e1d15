//! Offering the planner paths that run from a bsi index. It chooses among them by cost.
//!
//! [`gate`] says what a node may do, [`cost`] what that costs, and [`offer`] makes its path. Each
//! node has a file that puts the three together.
//!
//! The hooks need no preloading: planning opens a table's indexes, and so loads this library, before
//! it makes paths for the table.

mod aggregate;
mod cost;
mod filter;
mod gate;
mod grouping;
mod index;
mod measures;
mod multiset;
mod offer;
mod order;
mod scan;
mod selections;
mod selectivity;
mod star;
mod top_k;
mod unnest;
mod window;

pub use cost::bitmap_scan as estimate_bitmap_scan;

use crate::pg::planner::{self, GroupExtra, Hooks, Rel};
use crate::settings::ENABLE_PUSHDOWN;
use filter::Pushed;
use grouping::Grouping;
use index::RelIndex;

pub fn register() {
    planner::install(Hooks {
        scan: offer_scans,
        grouping: offer_groupings,
        distinct,
        window,
        set_operation,
    });
}

fn offer_scans(rel: Rel) {
    let has_index = || RelIndex::usable(rel).next().is_some();
    if ENABLE_PUSHDOWN.get() && has_index() && !cost::is_unbeatable(rel) {
        RelIndex::for_each(rel, |index| {
            let pushed = Pushed::for_scan(index);
            scan::offer(index, &pushed);
            top_k::offer(index, &pushed);
        });
    }
}

fn offer_groupings(input: Rel, output: Rel, extra: GroupExtra) {
    let grouping = || Grouping::new(output, extra);
    if !ENABLE_PUSHDOWN.get() {
        return;
    }
    if input.is_subquery() {
        multiset::offer_grouped(input, grouping);
    }
    // The branches of a UNION ALL are for multisets alone.
    if !(input.is_subquery() && input.is_parent()) {
        aggregate::offer(input, grouping);
    }
}

fn distinct(input: Rel, output: Rel) {
    if ENABLE_PUSHDOWN.get() {
        aggregate::offer(input, || Grouping::distinct(output));
    }
}

fn window(input: Rel, output: Rel) {
    if ENABLE_PUSHDOWN.get() {
        window::offer(input, output);
    }
}

fn set_operation(output: Rel) {
    if ENABLE_PUSHDOWN.get() {
        multiset::offer_keys(output);
    }
}
