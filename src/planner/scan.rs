//! BSI Scan: the rows that meet a condition, from the heap or from the index alone.

use super::builder::{PathBuilder, placement};
use super::cost;
use super::index::RelIndex;
use super::refusal::Result;
use crate::pg::nodes::expr::Expr;
use crate::pg::planner::{Path, Placement};
use crate::query::spec::{IndexOnlySpec, NodeSpec};

pub fn paths(builder: &PathBuilder) -> Result<Vec<Path>> {
    let index = builder.index;
    let mut paths = Vec::new();
    if index.safety().admits_decoding() {
        paths.extend(decoding(builder.clone(), 0));
        let shared = Some(workers(index)).filter(|&workers| workers > 0);
        let shared = shared.and_then(|workers| decoding(builder.clone(), workers));
        paths.extend(shared.filter(|path| path.info().parallel_safe));
    }
    if !builder.translator.reads.is_empty() {
        let table = index.rel;
        let at = placement(table, table.target(), table.info().rows, cost::scan(builder));
        let mut builder = builder.clone();
        let node = NodeSpec::Scan(builder.filter());
        paths.push(builder.finish(node, at));
    }
    builder.clauses.refusal.filter(|_| paths.is_empty()).map_or(Ok(paths), Err)
}

/// How many workers may share a scan of the index.
fn workers(index: &RelIndex) -> i32 {
    let is_allowed = index.safety().in_worker(index.rel, []);
    if is_allowed { index.rel.workers().min(index.segments() as i32 - 1).max(0) } else { 0 }
}

/// The path that makes its rows from the index, if the index has all their columns.
fn decoding(mut builder: PathBuilder, workers: i32) -> Option<Path> {
    let table = builder.index.rel;
    let filter = builder.filter();
    let residual = builder.clauses.residual.clone().into_iter().map(|clause| clause.expr());
    let mut columns = Vec::new();
    for column in table.target().exprs().into_iter().chain(residual).flat_map(Expr::columns) {
        if !builder.columns.contains(&column) {
            let position = builder.translator.decoded(column)?;
            let recheck = builder.recheck(column);
            columns.push((position, recheck));
            builder.columns.push(column);
            builder.show("Columns From Index", recheck, "");
        }
    }
    if columns.is_empty() || builder.index.safety().check_rebuilt_values().is_err() {
        return None;
    }
    let node = IndexOnlySpec { filter, columns };
    let cost = cost::decode(&builder, &node, workers);
    let rows = (table.info().rows / cost::processes(workers)).ceil();
    let at = Placement { workers, ..placement(table, table.target(), rows, cost) };
    Some(builder.finish(NodeSpec::IndexOnlyScan(node), at))
}
