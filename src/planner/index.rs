//! The planner's view of a bsi index.

use std::cell::OnceCell;

use bsi_core::store::format::{MAX_COLUMNS, Meta};
use pgrx::pg_sys::Oid;

use super::safety::PushdownSafety;
use crate::identity;
use crate::index::Index;
use crate::pg::nodes::expr::Expr;
use crate::pg::planner::{IndexOpt, Rel};
use crate::query::{EvaluateWhen, IndexedColumns, Translator};

/// An open index of a relation of the query.
pub struct RelIndex<'a> {
    pub rel: Rel,
    pub opt: IndexOpt,
    pub index: &'a Index,
    pub meta: Meta,
    /// The expression of each column, or `None` for a plain column of the table.
    exprs: Vec<Option<Expr>>,
    /// How many slices each column has, once that has been looked up.
    pub slices: [OnceCell<f64>; MAX_COLUMNS],
    /// Whether columns of other tables count as comparands, as on the inner side of a nested loop.
    pub is_parameterized: bool,
}

impl RelIndex<'_> {
    /// The bsi indexes of a relation that the nodes may read.
    pub fn usable(rel: Rel) -> impl Iterator<Item = IndexOpt> {
        rel.indexes().filter(move |opt| {
            let info = opt.info();
            identity::is_bsi_method(info.relam)
                && !info.hypothetical
                && (info.indpred.is_null() || info.predOK)
                && PushdownSafety(rel).admits_table()
        })
    }

    /// Calls `f` with each of those that has a row for each tuple.
    pub fn for_each(rel: Rel, mut f: impl FnMut(&RelIndex)) {
        for opt in Self::usable(rel) {
            Self::with(rel, opt, |index| {
                if index.index.schema.pages_per_bit.is_none() {
                    f(index);
                }
            });
        }
    }

    pub fn with<T>(rel: Rel, opt: IndexOpt, f: impl FnOnce(&mut RelIndex) -> T) -> T {
        let mut expressions = opt.expressions().into_iter().map(Expr::as_indexed);
        let expression = |&attribute: &i32| if attribute == 0 { expressions.next() } else { None };
        let exprs = opt.attributes().iter().map(expression).collect();
        Index::with(opt.info().indexoid, |index| {
            f(&mut RelIndex {
                rel,
                opt,
                index,
                meta: index.meta(),
                exprs,
                slices: Default::default(),
                is_parameterized: false,
            })
        })
    }

    pub fn safety(&self) -> PushdownSafety {
        PushdownSafety(self.rel)
    }

    pub fn translator(&self) -> Translator<'_> {
        Translator::new(self.index, self)
    }

    pub fn segments(&self) -> f64 {
        self.meta.runs.iter().map(|run| f64::from(run.segments)).sum()
    }
}

impl IndexedColumns for RelIndex<'_> {
    fn columns_of(&self, expr: Expr) -> Vec<usize> {
        let expr = expr.as_indexed();
        let var = expr.as_var().filter(|var| var.0 == self.rel.info().relid);
        let holds = |&column: &usize| match self.exprs[column] {
            Some(indexed) => indexed == expr,
            None => var.is_some_and(|var| self.opt.attributes()[column] == i32::from(var.1)),
        };
        (0..self.exprs.len()).filter(holds).collect()
    }

    fn family(&self, column: usize) -> Oid {
        self.opt.families()[column]
    }

    fn comparand(&self, expr: Expr) -> Option<EvaluateWhen> {
        let is_outer = || self.is_parameterized && !self.rel.is_used_by(expr);
        self.safety()
            .runtime_constant(expr)
            .or_else(|| is_outer().then_some(EvaluateWhen::IfReached))
    }

    fn may_memoize(&self, expr: Expr) -> bool {
        self.safety().can_duplicate(expr) && self.safety().in_index(expr)
    }
}
