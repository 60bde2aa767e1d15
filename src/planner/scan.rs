//! BSI Scan: the rows that meet a condition, from the heap or from the index alone.

use super::builder::{PathBuilder, placement};
use super::clauses::SplitClauses;
use super::cost;
use super::index::RelIndex;
use crate::pg::nodes::expr::Expr;
use crate::pg::planner::Path;
use crate::query::spec::{DecodeSpec, NodeSpec};

pub fn add_paths(index: &RelIndex, split: &SplitClauses) {
    let table = index.rel;
    if index.safety().admits_decoding() {
        decoding(index, split, 0).into_iter().for_each(|path| table.add_path(path));
        let shared = Some(workers(index)).filter(|&workers| workers > 0);
        let shared = shared.and_then(|workers| decoding(index, split, workers));
        shared
            .filter(|path| path.info().parallel_safe)
            .into_iter()
            .for_each(|path| table.add_partial_path(path));
    }
    if !split.translator.reads.is_empty() {
        let at = placement(table, table.info().rows, cost::scan(index, split));
        let mut builder = PathBuilder::default();
        let node = NodeSpec::Scan(split.add_to(&mut builder));
        table.add_path(builder.finish(index, &split.translator, node, at));
    }
}

/// How many workers may share a scan of the index.
fn workers(index: &RelIndex) -> i32 {
    let is_allowed = index.safety().in_worker(index.rel, []);
    if is_allowed { index.rel.workers().min(index.segments() as i32 - 1).max(0) } else { 0 }
}

/// The path that makes its rows from the index, if that has all their columns.
fn decoding(index: &RelIndex, split: &SplitClauses, workers: i32) -> Option<Path> {
    let table = index.rel;
    let (mut builder, mut translator) = (PathBuilder::default(), split.translator.clone());
    let filter = split.add_to(&mut builder);
    let residual = split.residual.iter().map(|clause| clause.expr());
    let mut columns = Vec::new();
    for column in table.target().exprs().into_iter().chain(residual).flat_map(Expr::columns) {
        if !builder.columns.contains(&column) {
            let (position, recheck) =
                (translator.decoded(column)?.position, builder.recheck(column));
            columns.push((position, recheck));
            builder.columns.push(column);
            builder.show("Columns From Index", recheck, "");
        }
    }
    (!columns.is_empty() && index.safety().admits_rebuilt_values()).then_some(())?;
    let node = DecodeSpec { filter, columns };
    let cost = cost::decode(index, split, &translator, &node, workers);
    let mut at = placement(table, (table.info().rows / cost::processes(workers)).ceil(), cost);
    at.workers = workers;
    Some(builder.finish(index, &translator, NodeSpec::Decode(node), at))
}
