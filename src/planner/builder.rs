//! Making the path of a node.

use bsi_core::codec;

use super::cost::PathCost;
use super::index::RelIndex;
use super::refusal::Refusal;
use super::safety::PushdownSafety;
use crate::column::Column;
use crate::pg::nodes::expr::Expr;
use crate::pg::planner::{CustomScan, Path, PathTarget, Payload, Placement, Rel, RestrictInfo};
use crate::query::spec::{LookupSpec, MemoizeSpec, NodeSpec, PlanSpec, RecheckExpr};
use crate::query::{Buckets, Given, PlannedMemo, Translator};
use crate::settings::FORCE_PUSHDOWN;

/// The expressions of a node that is being planned.
#[derive(Default)]
pub struct PathBuilder {
    pub rechecks: Vec<Expr>,
    /// The recheck expressions that only EXPLAIN needs.
    only_shown: Vec<RecheckExpr>,
    shown: Vec<(String, Vec<(RecheckExpr, String)>)>,
    /// Clauses of the table that the node checks on each tuple.
    pub residual: Vec<RestrictInfo>,
    /// The columns of the node's tuples; none if it yields the table's tuples.
    pub columns: Vec<Expr>,
    /// Conditions on `columns`.
    pub having: Vec<Expr>,
    /// PostgreSQL's own path for the same rows, if the node may have to leave a scan to it.
    pub fallback: Option<Path>,
    pub needs_unique_key: bool,
    /// Whether the table is one of a subquery, which only the fallback has in its range table.
    pub is_of_subquery: bool,
    /// The dimension tables, which the node reads first.
    pub lookups: Vec<(LookupSpec, Path)>,
}

impl PathBuilder {
    pub fn recheck(&mut self, expr: Expr) -> RecheckExpr {
        RecheckExpr::push(&mut self.rechecks, expr)
    }

    /// Has EXPLAIN show a recheck expression under a label, after any others with that label.
    pub fn show(&mut self, label: &str, recheck: RecheckExpr, suffix: &str) {
        let at = self.shown.iter().position(|shown| shown.0 == label).unwrap_or_else(|| {
            self.shown.push((label.into(), Vec::new()));
            self.shown.len() - 1
        });
        self.shown[at].1.push((recheck, suffix.into()));
    }

    /// Has EXPLAIN show any expression under a label, unless it is shown there already.
    pub fn show_once(&mut self, label: &str, expr: Expr) {
        let mut shown =
            self.shown.iter().filter(|shown| shown.0 == label).flat_map(|shown| &shown.1);
        if !shown.any(|part| self.rechecks[part.0] == expr) {
            let known = self.rechecks.iter().position(|&recheck| recheck == expr).map(RecheckExpr);
            let recheck = known.unwrap_or_else(|| {
                self.only_shown.push(RecheckExpr(self.rechecks.len()));
                self.recheck(expr)
            });
            self.show(label, recheck, "");
        }
    }

    /// Adds what PostgreSQL is to evaluate once for each value.
    fn memoizer(&mut self, translator: &Translator) -> MemoizeSpec {
        for PlannedMemo { memoized, expr, .. } in &translator.memos {
            let label = match (&memoized.given, &memoized.buckets) {
                _ if memoized.column.is_none() => continue,
                (Given::Row(..), _) => "Looked Up",
                (_, Buckets::Unknown) => "Once Per Value",
                _ => "Once Per Bucket",
            };
            self.show_once(label, *expr);
        }
        let first_inner = self.rechecks.len();
        let memoizer = MemoizeSpec {
            memoized: translator.memos.iter().map(|memo| memo.memoized.clone()).collect(),
            interners: translator.interners.clone(),
            lookups: self.lookups.iter().map(|lookup| lookup.0.clone()).collect(),
            first_inner,
        };
        self.rechecks.extend(&translator.inner);
        memoizer
    }

    /// Which of the first `count` recheck expressions cannot be evaluated on a tuple of the table, or
    /// need not be.
    fn unevaluated(&self, count: usize, table: Rel) -> Vec<RecheckExpr> {
        let is_own = |column: &Expr| column.as_var().is_some_and(|var| var.0 == table.info().relid);
        let is_foreign = |expr: Expr| expr.returns_set() || !expr.columns().iter().all(is_own);
        let may_be_foreign = !self.columns.is_empty();
        let is_unevaluated = |&at: &RecheckExpr| {
            self.only_shown.contains(&at) || may_be_foreign && is_foreign(self.rechecks[at])
        };
        (0..count).map(RecheckExpr).filter(is_unevaluated).collect()
    }

    pub fn finish(
        mut self,
        index: &RelIndex,
        translator: &Translator,
        node: NodeSpec,
        mut at: Placement,
    ) -> Path {
        if FORCE_PUSHDOWN.get() {
            (at.startup_cost, at.total_cost) = (0.0, 0.0);
        }
        let memoizer = self.memoizer(translator);
        let children: Vec<Path> =
            self.lookups.iter().map(|lookup| lookup.1).chain(self.fallback).collect();
        let (arguments, evaluate_when): (Vec<_>, _) = translator.arguments.iter().copied().unzip();
        let evaluated = arguments.iter().chain(&self.rechecks).chain(&self.having).copied();
        let parallel_safe = index.safety().in_worker(at.parent, evaluated)
            && children.iter().all(|path| path.info().parallel_safe);
        let spec = PlanSpec {
            index: index.opt.info().indexoid.into(),
            exact: index.index.columns().map(Column::is_exact).collect(),
            node,
            evaluate_when,
            has_fallback: self.fallback.is_some(),
            needs_unique_key: self.needs_unique_key,
            unevaluated: self.unevaluated(memoizer.first_inner, index.rel),
            memoizer,
            shown: self.shown,
        };
        let scan = CustomScan {
            name: spec.node.kind().name(),
            is_one_scan: !self.is_of_subquery && !matches!(spec.node, NodeSpec::Multiset(_)),
            payload: Payload {
                bytes: codec::encode(&spec),
                arguments,
                rechecks: self.rechecks,
                table: index.rel.info().relid,
            },
            residual: self.residual,
            columns: self.columns,
            having: self.having,
            children,
            index: index.opt.info().indexoid,
            projects: self.fallback.is_none(),
            // A scrollable cursor can move backward over the scan or the sort that the node replaces.
            goes_backward: matches!(spec.node, NodeSpec::Scan(_)) || !at.order.is_empty(),
        };
        scan.into_path(at, parallel_safe)
    }
}

/// The cheapest of PostgreSQL's own paths for a relation, to be a node's fallback.
pub fn fallback(output: Rel) -> Result<Path, Refusal> {
    Refusal::NO_FALLBACK.unless(PushdownSafety(output).admits_fallback())?;
    let paths: Vec<Path> = output.paths().into_iter().filter_map(Path::detached).collect();
    let enabled = Path::cheapest(paths.iter().copied().filter(|path| !path.is_disabled()));
    enabled.or_else(|| Path::cheapest(paths)).ok_or(Refusal::NO_FALLBACK)
}

/// A place among the paths of `parent`, with the cost of computing its columns added.
pub fn placement(parent: Rel, rows: f64, cost: PathCost) -> Placement {
    placement_for(parent, parent.target(), rows, cost)
}

pub fn placement_for(parent: Rel, target: PathTarget, rows: f64, cost: PathCost) -> Placement {
    let startup_cost = cost.startup + target.cost().startup;
    Placement {
        parent,
        target,
        order: Vec::new(),
        rows,
        startup_cost,
        total_cost: startup_cost + cost.run + target.cost().per_tuple * rows,
        workers: 0,
    }
}

/// Gives a path of a grouped relation the number of rows that its other paths expect. Of two paths that
/// disagree, an outer query would prefer the one with fewer rows to the cheaper one.
pub fn as_rival(grouped: Rel, path: Path) -> Path {
    if let Some(other) = grouped.paths().first() {
        path.set_rows(other.info().rows);
    }
    path
}
