//! The planner's view of a bsi index.

use std::cell::OnceCell;

use bsi_core::store::format::{MAX_COLUMNS, Meta};
use pgrx::pg_sys::Oid;

use super::explain;
use super::refusal::{Refusal, Result};
use super::safety::PushdownSafety;
use crate::identity;
use crate::index::Index;
use crate::pg::nodes::expr::Expr;
use crate::pg::planner::{IndexOpt, Path, Rel};
use crate::query::spec::NodeKind;
use crate::query::{EvaluateWhen, IndexedColumns};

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
    /// The bsi indexes of a relation, if the plan scans it as a table.
    pub fn all(rel: Rel) -> impl Iterator<Item = IndexOpt> {
        rel.indexes().filter(move |opt| {
            identity::is_bsi_method(opt.info().relam)
                && !opt.info().hypothetical
                && !rel.is_parent()
                && rel.is_scanned()
        })
    }

    /// Collects the paths that `f` makes from each index that a node may read. If a node may not read one,
    /// or `precondition` has failed, that is noted as the refusal of the `nodes`.
    pub fn paths(
        rel: Rel,
        nodes: &[NodeKind],
        precondition: Result<()>,
        mut f: impl FnMut(&RelIndex) -> Vec<Path>,
    ) -> Vec<Path> {
        let mut try_index = |opt: IndexOpt| {
            PushdownSafety(rel).check_table().and(precondition)?;
            Refusal::PARTIAL_INDEX.unless(opt.info().indpred.is_null() || opt.info().predOK)?;
            Self::with(rel, opt, |index| {
                Refusal::PAGE_LEVEL.unless(index.index.schema.pages_per_bit.is_none())?;
                Ok(f(index))
            })
        };
        let note = |refusal| nodes.iter().for_each(|&node| explain::refused(node, rel, refusal));
        Self::all(rel).filter_map(|opt| try_index(opt).map_err(note).ok()).flatten().collect()
    }

    pub fn with<T>(rel: Rel, opt: IndexOpt, f: impl FnOnce(&mut RelIndex) -> T) -> T {
        let expression = |(position, &attribute): (usize, &i32)| {
            (attribute == 0).then(|| opt.column(position).as_indexed())
        };
        let exprs = opt.attributes().iter().enumerate().map(expression).collect();
        Index::with(opt.info().indexoid, |index| {
            let (meta, slices) = (index.meta(), Default::default());
            f(&mut RelIndex { rel, opt, index, meta, exprs, slices, is_parameterized: false })
        })
    }

    pub fn safety(&self) -> PushdownSafety {
        PushdownSafety(self.rel)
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
