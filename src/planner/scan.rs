//! BSI Scan: the rows that meet a condition.

use super::cost;
use super::filter::Pushed;
use super::index::RelIndex;
use super::offer::{Offer, placement};
use crate::query::recipe::NodeRecipe;

pub fn offer(index: &RelIndex, pushed: &Pushed) {
    if pushed.translator.reads.is_empty() {
        return;
    }
    let at = placement(index.rel, index.rel.info().rows, cost::scan(index, pushed));
    let mut offer = Offer::default();
    let node = NodeRecipe::Scan(pushed.add_to(&mut offer));
    index.rel.add_path(offer.finish(index, &pushed.translator, node, at));
}
