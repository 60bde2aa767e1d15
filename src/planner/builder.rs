//! Making the path of a node.

use std::mem::take;

use bsi_core::codec;

use super::clauses::SplitClauses;
use super::cost::PathCost;
use super::index::RelIndex;
use super::refusal::{Refusal, Result};
use super::safety::PushdownSafety;
use crate::column::Column;
use crate::pg::nodes::expr::Expr;
use crate::pg::planner::{CustomScan, Path, PathTarget, Payload, Placement, Rel};
use crate::query::spec::{LookupSpec, MemoizeSpec, NodeKind, NodeSpec, PlanSpec, RecheckExpr};
use crate::query::{Buckets, Given, PlannedMemo, Translator};
use crate::settings::FORCE_PUSHDOWN;

/// A node that is being planned on one index.
#[derive(Clone)]
pub struct PathBuilder<'a> {
    pub index: &'a RelIndex<'a>,
    pub translator: Translator<'a>,
    pub clauses: SplitClauses,
    pub rechecks: Vec<Expr>,
    /// The recheck expressions that only EXPLAIN needs.
    only_shown: Vec<RecheckExpr>,
    shown: Vec<(String, Vec<(RecheckExpr, String)>)>,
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

impl<'a> PathBuilder<'a> {
    pub fn new(index: &'a RelIndex) -> Self {
        Self {
            index,
            translator: Translator::new(index.index, index),
            clauses: SplitClauses::default(),
            rechecks: Vec::new(),
            only_shown: Vec::new(),
            shown: Vec::new(),
            columns: Vec::new(),
            having: Vec::new(),
            fallback: None,
            needs_unique_key: false,
            is_of_subquery: false,
            lookups: Vec::new(),
        }
    }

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
    fn memoizer(&mut self) -> MemoizeSpec {
        let memos = take(&mut self.translator.memos);
        for PlannedMemo { memoized, expr, .. } in &memos {
            let label = match (&memoized.given, &memoized.buckets) {
                _ if memoized.column.is_none() => continue,
                (Given::Row(..), _) => "Looked Up",
                (_, Buckets::Unknown) => "Once Per Value",
                _ => "Once Per Bucket",
            };
            self.show_once(label, *expr);
        }
        let first_inner = self.rechecks.len();
        self.rechecks.extend(&self.translator.inner);
        let memoized = memos.into_iter().map(|memo| memo.memoized).collect();
        let lookups = self.lookups.iter().map(|lookup| lookup.0.clone()).collect();
        let interners = take(&mut self.translator.interners);
        MemoizeSpec { memoized, interners, lookups, first_inner }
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

    pub fn finish(mut self, node: NodeSpec, mut at: Placement) -> Path {
        let index = self.index;
        if FORCE_PUSHDOWN.get() {
            (at.startup_cost, at.total_cost) = (0.0, 0.0);
        }
        let memoizer = self.memoizer();
        let children: Vec<Path> =
            self.lookups.iter().map(|lookup| lookup.1).chain(self.fallback).collect();
        let (arguments, evaluate_when): (Vec<_>, _) =
            take(&mut self.translator.arguments).into_iter().unzip();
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
        let (bytes, table) = (codec::encode(&spec), index.rel.info().relid);
        let scan = CustomScan {
            name: spec.node.kind().name(),
            is_one_scan: !self.is_of_subquery && !matches!(spec.node, NodeSpec::Multiset(_)),
            payload: Payload { bytes, arguments, rechecks: self.rechecks, table },
            // BSI Aggregate has made later filters of these.
            residual: if spec.node.kind() == NodeKind::Aggregate {
                Vec::new()
            } else {
                self.clauses.residual
            },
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
pub fn fallback(output: Rel) -> Result<Path> {
    Refusal::NO_FALLBACK.unless(PushdownSafety(output).admits_fallback())?;
    let paths: Vec<Path> = output.paths().into_iter().filter_map(Path::detached).collect();
    let enabled = Path::cheapest(paths.iter().copied().filter(|path| !path.is_disabled()));
    enabled.or_else(|| Path::cheapest(paths)).ok_or(Refusal::NO_FALLBACK)
}

/// A place among the paths of `parent`, with the cost of computing the columns of `target` added.
pub fn placement(parent: Rel, target: PathTarget, rows: f64, cost: PathCost) -> Placement {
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
