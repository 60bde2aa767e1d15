//! How many rows an index yields, where PostgreSQL's statistics cannot tell.

use std::cell::{Cell, OnceCell};

use bsi_core::eval::Needs;
use bsi_core::schema::Encoding;

use super::builder::PathBuilder;
use crate::pg::nodes::expr::Expr;
use crate::pg::planner::{Rel, RestrictInfo};
use crate::pg::types::datum::Typed;
use crate::query::{Argument, Arguments, Binder, EvaluateWhen, Reach, UnboundCondition};

/// The share of rows that a signature is taken to let through wrongly, where it cannot be measured.
const FALSE_SIGNATURES: f64 = 0.02;

impl PathBuilder<'_> {
    /// The share of the table that the index yields for a condition, false candidates included.
    pub fn candidates(&self, condition: &UnboundCondition, selectivity: f64) -> f64 {
        let Self { index, translator, .. } = self;
        if !translator.is_lossy() {
            return selectivity;
        }
        let schema = &index.index.schema;
        let guess = || {
            let wrongly =
                translator.reads.iter().map(|read| match &schema.columns[read.column].encoding {
                    Encoding::Bins(bounds) => 1.0 / (bounds.len() + 1) as f64,
                    Encoding::Signature { .. } => FALSE_SIGNATURES,
                    _ => 0.0,
                });
            let table = index.rel.info();
            let per_page = (table.tuples / f64::from(table.pages).max(1.0)).max(1.0);
            let per_row = schema.pages_per_bit.map_or(1.0, |pages| f64::from(pages) * per_page);
            1.0 - (1.0 - (selectivity + wrongly.fold(0.0, f64::max)).min(1.0)).powf(per_row)
        };
        let indexed = index.rel.selectivity(&[], Some(index.opt));
        self.sample(condition).unwrap_or_else(guess) * indexed
    }

    /// Puts a measured selectivity in place of the planner's guess for a clause, if it can be had.
    pub fn measure(&self, clause: RestrictInfo, condition: &UnboundCondition) {
        if !clause.is_measured()
            && let Some(share) = self.sample(condition)
        {
            clause.set_measured(share);
            recount(self.index.rel);
        }
    }

    /// The share of the index's rows that meet a condition or need a recheck, going by a few segments.
    fn sample(&self, condition: &UnboundCondition) -> Option<f64> {
        // What is measured would show in EXPLAIN, and would count rows that are hidden.
        if self.index.safety().may_have_hidden_rows() {
            return None;
        }
        let values = vec![OnceCell::new(); self.translator.arguments.len()];
        let known = KnownArguments { builder: self, values, is_complete: Cell::new(true) };
        let index = self.index.index;
        let condition = Binder::new(index, &known).condition(condition);
        known.is_complete.get().then_some(())?;
        index.or_raise(index.view(Needs::of(&condition)).estimate(&condition))
    }
}

/// The arguments whose values can be had while planning.
struct KnownArguments<'a> {
    builder: &'a PathBuilder<'a>,
    values: Vec<OnceCell<Expr>>,
    /// Whether every argument that was asked for had a value.
    is_complete: Cell<bool>,
}

impl Arguments for KnownArguments<'_> {
    fn value(&self, at: Argument, _: &Reach) -> Option<Option<Typed<'_>>> {
        let (expr, evaluate_when) = self.builder.translator.arguments[at];
        let estimate = || self.builder.index.rel.planner().estimate(expr);
        let value = (evaluate_when == EvaluateWhen::Always)
            .then(|| self.values[at].get_or_init(estimate).constant_value());
        self.is_complete.update(|so_far| so_far && value.flatten().is_some());
        value?
    }
}

/// Brings the rows of a table, of the paths that it has so far and of its parents up to date.
fn recount(table: Rel) {
    let before = table.info().rows;
    table.set_rows(table.info().tuples * table.selectivity(&table.clauses(), None));
    let after = table.info().rows;
    for path in table.paths().into_iter().chain(table.partial_paths()) {
        if path.info().param_info.is_null() {
            path.set_rows(path.info().rows * after / before);
        }
    }
    for parent in table.and_ancestors().skip(1) {
        parent.set_rows(parent.info().rows + after - before);
    }
}
