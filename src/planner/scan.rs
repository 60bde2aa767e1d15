//! BSI Scan: the rows that meet a condition, from the heap or from the index alone.

use super::cost;
use super::filter::Pushed;
use super::index::RelIndex;
use super::offer::{Offer, placement};
use crate::pg::expr::Expr;
use crate::pg::planner::Path;
use crate::query::recipe::{Decode, NodeRecipe};

pub fn offer(index: &RelIndex, pushed: &Pushed) {
    let table = index.rel;
    if index.gate().admits_decoding() {
        decoding(index, pushed, 0).into_iter().for_each(|path| table.add_path(path));
        let shared = Some(workers(index)).filter(|&workers| workers > 0);
        let shared = shared.and_then(|workers| decoding(index, pushed, workers));
        shared
            .filter(|path| path.info().parallel_safe)
            .into_iter()
            .for_each(|path| table.add_partial_path(path));
    }
    if !pushed.translator.reads.is_empty() {
        let at = placement(table, table.info().rows, cost::scan(index, pushed));
        let mut offer = Offer::default();
        let node = NodeRecipe::Scan(pushed.add_to(&mut offer));
        table.add_path(offer.finish(index, &pushed.translator, node, at));
    }
}

/// How many workers may share a scan of the index.
fn workers(index: &RelIndex) -> i32 {
    let is_allowed = index.gate().in_worker(index.rel, []);
    if is_allowed { index.rel.workers().min(index.segments() as i32 - 1).max(0) } else { 0 }
}

/// The path that makes its rows from the index, if that has all their columns.
fn decoding(index: &RelIndex, pushed: &Pushed, workers: i32) -> Option<Path> {
    let table = index.rel;
    let (mut offer, mut translator) = (Offer::default(), pushed.translator.clone());
    let filter = pushed.add_to(&mut offer);
    let residual = pushed.residual.iter().map(|clause| clause.expr());
    let mut columns = Vec::new();
    for column in table.target().exprs().into_iter().chain(residual).flat_map(Expr::columns) {
        if !offer.columns.contains(&column) {
            let (position, source) = (translator.decoded(column)?.position, offer.source(column));
            columns.push((position, source));
            offer.columns.push(column);
            offer.show("Columns From Index", source, "");
        }
    }
    (!columns.is_empty() && index.gate().admits_rebuilt_values()).then_some(())?;
    let node = Decode { filter, columns };
    let cost = cost::decode(index, pushed, &translator, &node, workers);
    let mut at = placement(table, (table.info().rows / cost::processes(workers)).ceil(), cost);
    at.workers = workers;
    Some(offer.finish(index, &translator, NodeRecipe::Decode(node), at))
}
