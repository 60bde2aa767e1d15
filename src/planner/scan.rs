//! BSI Scan: the rows that meet a condition, from the heap or from the index alone.

use super::builder::{PathBuilder, placement};
use super::clauses::SplitClauses;
use super::cost;
use super::index::RelIndex;
use super::refusal::Refusal;
use crate::pg::nodes::expr::Expr;
use crate::pg::planner::Path;
use crate::query::spec::{DecodeSpec, NodeSpec};

pub fn paths(index: &RelIndex, split: &SplitClauses) -> Result<Vec<Path>, Refusal> {
    let table = index.rel;
    let mut paths = Vec::new();
    if index.safety().admits_decoding() {
        paths.extend(decoding(index, split, 0));
        let shared = Some(workers(index)).filter(|&workers| workers > 0);
        let shared = shared.and_then(|workers| decoding(index, split, workers));
        paths.extend(shared.filter(|path| path.info().parallel_safe));
    }
    if !split.translator.reads.is_empty() {
        let at = placement(table, table.info().rows, cost::scan(index, split));
        let mut builder = PathBuilder::default();
        let node = NodeSpec::Scan(split.add_to(&mut builder));
        paths.push(builder.finish(index, &split.translator, node, at));
    }
    split.refusal.filter(|_| paths.is_empty()).map_or(Ok(paths), Err)
}

/// How many workers may share a scan of the index.
fn workers(index: &RelIndex) -> i32 {
    let is_allowed = index.safety().in_worker(index.rel, []);
    if is_allowed { index.rel.workers().min(index.segments() as i32 - 1).max(0) } else { 0 }
}

/// The path that makes its rows from the index, if the index has all their columns.
fn decoding(index: &RelIndex, split: &SplitClauses, workers: i32) -> Option<Path> {
    let table = index.rel;
    let mut builder = PathBuilder::default();
    let mut translator = split.translator.clone();
    let filter = split.add_to(&mut builder);
    let residual = split.residual.iter().map(|clause| clause.expr());
    let mut columns = Vec::new();
    for column in table.target().exprs().into_iter().chain(residual).flat_map(Expr::columns) {
        if !builder.columns.contains(&column) {
            let held = translator.plain_column(column, |held| held.decoder().is_faithful()).ok()?;
            let recheck = builder.recheck(column);
            columns.push((held.position, recheck));
            builder.columns.push(column);
            builder.show("Columns From Index", recheck, "");
        }
    }
    if columns.is_empty() || index.safety().check_rebuilt_values().is_err() {
        return None;
    }
    let node = DecodeSpec { filter, columns };
    let cost = cost::decode(index, split, &translator, &node, workers);
    let mut at = placement(table, (table.info().rows / cost::processes(workers)).ceil(), cost);
    at.workers = workers;
    Some(builder.finish(index, &translator, NodeSpec::Decode(node), at))
}
