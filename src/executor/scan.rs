//! BSI Scan.

use bsi_core::eval::{Match, Needs, SegmentId, View};
use bsi_core::expr::Condition;

use super::{Context, Node};
use crate::query::recipe::{Filter, Source};

pub struct Scan {
    view: View,
    condition: Condition,
    recheck: Source,
    segments: std::vec::IntoIter<SegmentId>,
    rows: std::vec::IntoIter<Match>,
}

impl Scan {
    pub fn start(filter: &Filter, context: &mut Context) -> Self {
        let condition = context.bind(|binder| binder.select(filter).expr);
        let view = context.view(Needs::of(&condition));
        let segments = context.index.or_raise(view.segments()).into_iter();
        Self { view, condition, recheck: filter.source, segments, rows: Vec::new().into_iter() }
    }
}

impl Node for Scan {
    fn next(&mut self, context: &mut Context) -> bool {
        while !self.rows.any(|row| context.heap.fetch(row, self.recheck) && context.accepts()) {
            let Some(id) = self.segments.next() else { return false };
            let rows = self.view.segment(id).and_then(|segment| segment.matches(&self.condition));
            self.rows = context.index.or_raise(rows).into_iter();
        }
        true
    }
}
