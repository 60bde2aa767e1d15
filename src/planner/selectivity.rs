//! How many rows an index yields, where PostgreSQL's statistics cannot tell.

use bsi_core::eval::Needs;
use bsi_core::schema::Encoding;

use super::index::RelIndex;
use crate::pg::planner::{Rel, RestrictInfo};
use crate::query::{Binder, OpenCondition, Translator};

/// The share of rows that a signature is taken to let through wrongly, where it cannot be measured.
const FALSE_SIGNATURES: f64 = 0.02;

impl RelIndex<'_> {
    /// The share of the table that the index yields for a condition that `selectivity` of it meets.
    pub fn candidates(
        &self,
        translator: &Translator,
        condition: &OpenCondition,
        selectivity: f64,
    ) -> f64 {
        if !translator.is_lossy() {
            return selectivity;
        }
        let schema = &self.index.schema;
        let guess = || {
            let wrongly =
                translator.reads.iter().map(|read| match &schema.columns[read.column].encoding {
                    Encoding::Bins(bounds) => 1.0 / (bounds.len() + 1) as f64,
                    Encoding::Signature { .. } => FALSE_SIGNATURES,
                    _ => 0.0,
                });
            let table = self.rel.info();
            let per_page = (table.tuples / f64::from(table.pages).max(1.0)).max(1.0);
            let per_row = schema.pages_per_bit.map_or(1.0, |pages| f64::from(pages) * per_page);
            1.0 - (1.0 - (selectivity + wrongly.fold(0.0, f64::max)).min(1.0)).powf(per_row)
        };
        let indexed = self.rel.selectivity(&[], Some(self.opt));
        self.sample(translator, condition, 0).unwrap_or_else(guess) * indexed
    }

    /// Puts a measured selectivity in place of the planner's guess for a clause, if it can be had.
    pub fn measure(
        &self,
        clause: RestrictInfo,
        translator: &Translator,
        condition: &OpenCondition,
        first_argument: usize,
    ) {
        if !clause.is_measured()
            && let Some(share) = self.sample(translator, condition, first_argument)
        {
            clause.set_measured(share);
            recount(self.rel);
        }
    }

    /// The share of the index's rows that meet a condition or may, going by a few of its segments.
    /// This needs the values of all arguments from `first_argument` on.
    fn sample(
        &self,
        translator: &Translator,
        condition: &OpenCondition,
        first_argument: usize,
    ) -> Option<f64> {
        // What is measured would show in EXPLAIN, and would count rows that are hidden.
        if self.gate().hides_rows() {
            return None;
        }
        let arguments = translator.arguments[first_argument..].iter();
        let values =
            arguments.map(|&argument| self.rel.planner.estimate(argument).constant_value());
        let values = values.collect::<Option<Vec<_>>>()?;
        let condition =
            Binder::new(self.index, &|at| values[at - first_argument]).condition(condition);
        self.index.or_raise(self.index.view(Needs::of(&condition)).estimate(&condition))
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
    for parent in std::iter::successors(table.parent(), |rel| rel.parent()) {
        parent.set_rows(parent.info().rows + after - before);
    }
}
