//! BSI Scan: the rows that meet a condition, in TID order.
//!
//! This file fetches them from the heap. `decode` makes them from the index instead.

pub mod decode;

use bsi_core::eval::{Match, Needs, View, Walk};
use bsi_core::expr::Condition;

use super::{Context, NodeScan};
use crate::query::spec::{Filter, RecheckExpr};

pub struct HeapScan {
    view: View,
    condition: Condition,
    recheck: RecheckExpr,
    walk: Walk,
    /// The matches of the current segment that are yet to be fetched.
    rows: std::vec::IntoIter<Match>,
}

impl HeapScan {
    pub fn start(filter: &Filter, context: &mut Context) -> Self {
        let condition = context.bind(|binder| binder.select(filter).expr);
        let view = context.view(Needs::of(&condition));
        let walk = Walk::new(&view);
        Self { view, condition, recheck: filter.recheck, walk, rows: Vec::new().into_iter() }
    }
}

impl NodeScan for HeapScan {
    fn next(&mut self, context: &mut Context) -> bool {
        loop {
            while let rows @ [_, ..] = self.rows.as_slice() {
                let is_found = context.heap.fetch_first(rows, self.recheck) && context.accepts();
                self.rows.next();
                if is_found {
                    return true;
                }
            }
            let rows = self.walk.next(&mut self.view, |segment| segment.matches(&self.condition));
            let Some(rows) = context.index.or_raise(rows) else { return false };
            self.rows = rows.into_iter();
        }
    }
}
