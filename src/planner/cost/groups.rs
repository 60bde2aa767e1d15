//! The node that yields groups.

use super::heap::{check_visibility, fetch_in_order};
use super::index::pass;
use super::{Cost, PathCost};
use crate::pg::expr::Expr;
use crate::planner::filter::Pushed;
use crate::planner::index::RelIndex;
use crate::query::recipe::{Aggregate, Input};
use crate::query::{OpenScore, Operand, Translator};
use crate::settings;

/// How many values a score that only counts conditions or terms is taken to have.
const SCORE_VALUES: f64 = 20.0;

/// The bytes that a group takes, and each of its keys and measures besides.
const GROUP_BYTES: f64 = 100.0;
const MEASURE_BYTES: f64 = 80.0;

/// In operator calls, for each key and measure: a group of a segment on slices, and a row.
const GROUP_ON_SLICES: f64 = 25.0;
const ROW: f64 = 0.25;

/// In tuples: finding a group of a segment among all groups, and reading a term of a key.
const ENTRY: f64 = 2.0;
const TERM: f64 = 4.0;

/// An aggregation, and what is expected of it.
pub struct Aggregating {
    pub groups: f64,
    pub work: Cost,
}

impl Aggregating {
    pub fn new(
        index: &RelIndex,
        pushed: &Pushed,
        translator: &Translator,
        node: &Aggregate,
        sources: &[Expr],
    ) -> Self {
        let rows = pushed.rows;
        let visits = match translator.is_lossy() {
            true => {
                fetch_in_order(index.rel, rows) + Cost::cpu(pushed.check_cost().per_tuple * rows)
            }
            false => check_visibility(index.rel, rows),
        };
        Estimator { index, sources, pass: pass(index, translator) + visits, rows }.all_sets(node)
    }

    /// Yielding the groups, each checked against `having`.
    pub fn whole(&self, index: &RelIndex, having: &[Expr]) -> PathCost {
        let check = index.rel.planner.cost_of(having.iter().copied()).per_tuple;
        self.work.then((Cost::cpu(check) + Cost::tuples(1.0)) * self.groups)
    }

    /// Yielding transition states, with the help of so many workers.
    pub fn partial(&self, workers: i32) -> PathCost {
        PathCost { startup: self.work.shared(workers), run: Cost::tuples(self.groups).total() }
    }
}

struct Estimator<'a> {
    index: &'a RelIndex<'a>,
    sources: &'a [Expr],
    /// Finding the visible rows, once.
    pass: Cost,
    rows: f64,
}

impl Estimator<'_> {
    fn all_sets(&self, node: &Aggregate) -> Aggregating {
        let mut all = Aggregating { groups: 0.0, work: Cost::default() };
        for set in &node.sets {
            let keys: Vec<_> =
                set.iter().map(|&key| (&node.keys[key].0, node.keys[key].1)).collect();
            let (groups, work) = self.grouping(&keys, node.measures.len());
            all.groups += groups;
            all.work =
                node.measures.iter().fold(all.work + work, |work, measure| match &measure.input {
                    Input::Distinct(operand, source) => {
                        work + self.grouping(&[&keys[..], &[(operand, *source)]].concat(), 0).1
                    }
                    Input::Pairs(_) => work + Cost::operators(self.rows),
                    Input::Rows | Input::Numbers(..) => work,
                });
        }
        all
    }

    fn grouping(&self, keys: &[(&Operand, usize)], measures: usize) -> (f64, Cost) {
        if keys.is_empty() {
            return (1.0, self.pass);
        }
        let planner = self.index.rel.planner;
        let is_column = |key: &&(&Operand, usize)| {
            matches!(key.0, Operand::Term(_) | Operand::Score(OpenScore::Column(_)))
        };
        let columns = keys.iter().filter(is_column).map(|key| self.sources[key.1]);
        let scores = keys.iter().filter(|key| !is_column(key));
        let scores =
            scores.map(|key| planner.distinct([self.sources[key.1]], self.rows).min(SCORE_VALUES));
        let groups =
            (planner.distinct(columns, self.rows) * scores.product::<f64>()).min(self.rows).round();

        let width = (keys.len() + measures) as f64;
        let segments = self.index.segments().max(1.0);
        let split =
            Cost::operators((groups * segments * GROUP_ON_SLICES).min(self.rows * ROW) * width);
        let entries = Cost::tuples(ENTRY * self.rows.min(groups * segments));
        // Every term of a key's column is read, however few rows are selected.
        let all_rows = self.index.rel.info().tuples;
        let terms = keys.iter().filter(|key| matches!(key.0, Operand::Term(_)));
        let terms = terms
            .map(|key| all_rows.min(segments * planner.distinct([self.sources[key.1]], all_rows)));
        let terms = Cost::tuples(TERM * terms.sum::<f64>());
        let overflow =
            groups * (GROUP_BYTES + MEASURE_BYTES * width) / settings::query_memory() as f64;
        let passes = if overflow > 1.0 { 2.0 * overflow + 1.0 } else { 1.0 };
        (groups, Cost { cpu: (self.pass + split + entries + terms).cpu * passes, ..self.pass })
    }
}
