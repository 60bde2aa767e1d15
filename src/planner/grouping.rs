//! What a query's GROUP BY, aggregates and HAVING ask for.

use std::ptr::null_mut;

use pgrx::pg_sys::{self, AggStrategy, GroupPathExtraData, Oid, Path, PathTarget};

use super::table::Table;
use crate::pg::expr::{Expr, Search, Shape};
use crate::pg::{compat, list};

#[derive(Clone, Copy)]
pub struct Key {
    pub expr: Expr,
    pub equality: Oid,
    /// The number by which grouping sets and `GROUPING` refer to it.
    pub reference: u32,
}

#[derive(Clone)]
pub struct Grouping<'a> {
    pub output: Table,
    extra: &'a GroupPathExtraData,
    pub keys: Vec<Key>,
    /// The positions of the keys of each grouping set.
    pub sets: Vec<Vec<usize>>,
    /// The aggregates and `GROUPING` calls, each once.
    pub calls: Vec<Expr>,
    pub having: Vec<Expr>,
}

impl<'a> Grouping<'a> {
    /// `None` if a column is used that is not a key, as a primary key in GROUP BY allows.
    pub fn new(output: Table, extra: &'a GroupPathExtraData) -> Option<Self> {
        let query = output.query();
        // SAFETY: each list holds what it is read as, and belongs to this planning.
        let (keys, sets, having, columns) = unsafe {
            let key = |clause: *mut pg_sys::SortGroupClause| Key {
                expr: Expr::new(pg_sys::get_sortgroupclause_expr(clause, extra.targetList)),
                equality: (*clause).eqop,
                reference: (*clause).tleSortGroupRef,
            };
            let keys: Vec<Key> = list::pointers(query.groupClause).map(key).collect();
            let sets: Vec<Vec<u32>> = list::pointers(query.groupingSets)
                .map(|set| list::integers(set).map(|r| r as u32).collect())
                .collect();
            (
                keys,
                sets,
                Expr::all(extra.havingQual.cast()),
                Expr::all((*output.info().reltarget).exprs),
            )
        };
        let mut calls = Vec::new();
        let has_stray_column = columns.iter().chain(&having).any(|expr| {
            expr.any(|part| match part.shape() {
                _ if keys.iter().any(|key| key.expr == part) => Search::Skip,
                Shape::Aggregate(_) | Shape::Grouping(_) => {
                    calls.extend((!calls.contains(&part)).then_some(part));
                    Search::Skip
                }
                Shape::Var | Shape::PlaceHolder => Search::Found,
                _ => Search::Enter,
            })
        });
        let mut grouping =
            Self { output, extra, sets: vec![(0..keys.len()).collect()], keys, calls, having };
        if !sets.is_empty() {
            grouping.sets =
                sets.iter().map(|set| grouping.positions(set)).collect::<Option<_>>()?;
        }
        let has_columns = !grouping.keys.is_empty() || !grouping.calls.is_empty();
        (has_columns && !has_stray_column).then_some(grouping)
    }

    /// The positions of the keys with these references.
    pub fn positions(&self, references: &[u32]) -> Option<Vec<usize>> {
        references
            .iter()
            .map(|&wanted| self.keys.iter().position(|key| key.reference == wanted))
            .collect()
    }

    /// The columns of a node's tuples.
    pub fn columns(&self) -> impl Iterator<Item = Expr> + '_ {
        self.keys.iter().map(|key| key.expr).chain(self.calls.iter().copied())
    }

    /// The share of the groups that HAVING keeps.
    pub fn having_selectivity(&self) -> f64 {
        let (having, inner) =
            (Expr::list(self.having.iter().copied()), pg_sys::JoinType::JOIN_INNER);
        // SAFETY: the expressions belong to this planning.
        unsafe { pg_sys::clauselist_selectivity(self.output.root, having, 0, inner, null_mut()) }
    }

    /// The same keys, with aggregates that yield transition states; `None` if PostgreSQL could not
    /// combine those.
    pub fn partial(&self) -> Option<Self> {
        // SAFETY: the clauses are this query's; each call is copied before it is changed.
        unsafe {
            let can_combine = self.extra.flags as u32 & pg_sys::GROUPING_CAN_PARTIAL_AGG != 0
                && pg_sys::grouping_is_hashable(self.output.query().groupClause);
            let partial = |call: &Expr| {
                let Shape::Aggregate(_) = call.shape() else { return None };
                let copy = call.copy();
                pg_sys::mark_partial_aggref(
                    copy.as_ptr().cast(),
                    pg_sys::AggSplit::AGGSPLIT_INITIAL_SERIAL,
                );
                Some(copy)
            };
            let calls =
                self.calls.iter().map(partial).collect::<Option<_>>().filter(|_| can_combine)?;
            Some(Self { calls, having: Vec::new(), ..self.clone() })
        }
    }

    /// The same, in terms of a table that descends from `parent`.
    pub fn for_child(&self, parent: Table, child: Table) -> Self {
        // SAFETY: all belong to this planning.
        let translate = |expr: Expr| unsafe {
            Expr::new(compat::translate_to_child(parent.root, expr.as_ptr(), child.rel, parent.rel))
        };
        let keys = self.keys.iter().map(|key| Key { expr: translate(key.expr), ..*key }).collect();
        Self { keys, calls: self.calls.iter().copied().map(translate).collect(), ..self.clone() }
    }

    /// A target of [`Grouping::columns`], in which a node above can find the keys.
    pub fn target(&self) -> *mut PathTarget {
        let references = self.keys.iter().map(|key| key.reference).chain(std::iter::repeat(0));
        // SAFETY: the expressions belong to this planning.
        unsafe {
            let target = pg_sys::create_empty_pathtarget();
            for (column, reference) in self.columns().zip(references) {
                pg_sys::add_column_to_pathtarget(target, column.as_ptr().cast(), reference);
            }
            pg_sys::set_pathtarget_cost_width(self.output.root, target)
        }
    }

    /// PostgreSQL's own aggregation of `input`, which gives or takes transition states.
    pub fn aggregate(
        &self,
        parent: Table,
        input: *mut Path,
        finalize: bool,
        groups: f64,
    ) -> *mut Path {
        let strategy =
            if self.keys.is_empty() { AggStrategy::AGG_PLAIN } else { AggStrategy::AGG_HASHED };
        let (target, split, costs) = match finalize {
            true => (
                parent.info().reltarget,
                pg_sys::AggSplit::AGGSPLIT_FINAL_DESERIAL,
                &self.extra.agg_final_costs,
            ),
            false => (
                self.target(),
                pg_sys::AggSplit::AGGSPLIT_INITIAL_SERIAL,
                &self.extra.agg_partial_costs,
            ),
        };
        let costs = if self.extra.partial_costs_set { *costs } else { Default::default() };
        let (clauses, having) =
            (self.output.query().groupClause, Expr::list(self.having.iter().copied()));
        // SAFETY: all belong to this planning.
        unsafe {
            pg_sys::create_agg_path(
                parent.root,
                parent.rel,
                input,
                target,
                strategy,
                split,
                clauses,
                having,
                &costs,
                groups,
            )
            .cast()
        }
    }
}
