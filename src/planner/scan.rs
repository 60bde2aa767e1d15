//! BSI Scan: the rows that meet a condition.

use super::cost::Cost;
use super::filter::Pushed;
use super::path::{Offer, Placement};
use super::table::TableIndex;
use crate::query::recipe::NodeRecipe;

pub fn offer(index: &TableIndex, pushed: &Pushed) {
    if pushed.translator.reads.is_empty() {
        return;
    }
    let (table, check) = (index.table, pushed.check_cost(index));
    let run = table.fetch_in_order(pushed.rows) + Cost::cpu(check.per_tuple * pushed.rows);
    // Rows come a segment at a time, so the first need only part of the index.
    let pass = index.pass(&pushed.translator).total();
    let first = pass / index.segments().max(1.0).sqrt();
    let at =
        Placement::of(table, table.info().rows, first + check.startup, pass - first + run.total());

    let mut offer = Offer::default();
    let filter = pushed.add_to(&mut offer);
    table.add_path(offer.finish(index, &pushed.translator, NodeRecipe::Scan(filter), at));
}
