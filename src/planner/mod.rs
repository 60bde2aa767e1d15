//! Offering the planner paths that run from a bsi index. It chooses among them by cost.
//!
//! [`safety`] says what a node may do, [`cost`] what that costs, and [`builder`] makes its path. Each
//! node has a file or a folder that puts the three together. A node that fits the query's form returns
//! its paths or a [`refusal::Refusal`], which [`explain`] can report.
//!
//! The hooks need no preloading: planning opens a table's indexes, and so loads this library, before
//! it makes paths for the table.

mod aggregate;
mod builder;
mod clauses;
mod cost;
mod explain;
mod index;
mod multiset;
mod order;
mod refusal;
mod safety;
mod scan;
mod selectivity;
mod top_k;

pub use cost::bitmap_scan as estimate_bitmap_scan;

use crate::pg::planner::{self, GroupExtra, Hooks, Path, Rel};
use crate::query::spec::NodeKind;
use crate::settings::EXPLAIN_PUSHDOWN;
use aggregate::grouping::Grouping;
use builder::PathBuilder;
use index::RelIndex;

#[allow(unsafe_code)]
pub fn register() {
    let hooks = Hooks {
        scan: scan_paths,
        grouping: grouping_paths,
        distinct: |input, output| aggregate::paths(input, || Grouping::distinct(output)),
        window: aggregate::window::paths,
        set_operation: multiset::key_paths,
    };
    // SAFETY: this module switches no memory context, and its only static, in `explain`, holds no wrapper.
    // A path that replaces others of its relation keeps one only through `builder::fallback`. Every
    // path is new, and `PathBuilder::finish` takes its columns and its table from the same query.
    unsafe { planner::install(hooks) };
}

fn scan_paths(table: Rel) -> Vec<Path> {
    if RelIndex::all(table).next().is_none() {
        return Vec::new();
    }
    // A scan may be offered for its columns alone, and a ranking for a merge join. Nobody misses those.
    let is_wanted = |node: &NodeKind| match node {
        _ if !EXPLAIN_PUSHDOWN.get() || table.planner().is_for_min_or_max() => false,
        NodeKind::Scan => !table.clauses().is_empty(),
        _ => top_k::is_asked_for(table),
    };
    let wanted: Vec<_> = [NodeKind::Scan, NodeKind::TopK].into_iter().filter(is_wanted).collect();
    RelIndex::paths(table, &wanted, cost::check_beatable(table), |index| {
        // The planner itself tests the clauses without columns, above the scan.
        let mut clauses = index.opt.clauses();
        clauses.retain(|clause| !clause.info().pseudoconstant);
        let builder = PathBuilder::new(index).split(clauses);
        let outcomes =
            [(NodeKind::Scan, scan::paths(&builder)), (NodeKind::TopK, top_k::paths(&builder))];
        let paths = outcomes.map(|(node, outcome)| match wanted.contains(&node) {
            true => explain::of_index(node, index, table, Vec::new, outcome),
            false => outcome.unwrap_or_default(),
        });
        paths.concat()
    })
}

fn grouping_paths(input: Rel, output: Rel, extra: GroupExtra) -> Vec<Path> {
    let grouping = || Grouping::new(output, extra);
    match input.is_set_operation() {
        true => multiset::grouped_paths(input, grouping),
        false => aggregate::paths(input, grouping),
    }
}
