//! Recognising UNION ALL, EXCEPT ALL and INTERSECT ALL over selections of one table's primary key.
//!
//! A key occurs in a selection once or not at all, so how often it occurs in the whole is a score of
//! its row: a sum for UNION ALL, a difference that stops at zero for EXCEPT ALL, and a minimum for
//! INTERSECT ALL (Rinfret, O'Neil and O'Neil, section 1).

use pgrx::pg_sys::{RTEKind, SetOperation};

use crate::pg::catalog;
use crate::pg::nodes::expr::{Expr, ExprKind};
use crate::pg::planner::{Planner, Rel, SetNode};
use crate::planner::clauses::conjunction;
use crate::planner::index::RelIndex;
use crate::planner::refusal::Refusal;
use crate::planner::safety::PushdownSafety;

/// The most levels of subqueries and set operations, not counting a chain of them on the left.
const MAX_DEPTH: usize = 32;

#[derive(Default)]
pub struct Selections {
    /// The table as the first selection has it. All expressions are renumbered to refer to it.
    pub first: Option<Rel>,
    /// The primary key, if the query uses the column that the selections yield.
    pub key: Option<Expr>,
    pub count: usize,
    /// How many rows all the selections are expected to have together.
    pub rows: f64,
    /// Why a selection that is of the right form may not be read.
    pub refusal: Option<Refusal>,
}

impl Selections {
    /// How often a row occurs in a relation. `column`, if given, must turn out to be the primary key.
    pub fn multiplicity(&mut self, rel: Rel, column: Option<Expr>, depth: usize) -> Option<Expr> {
        let attribute = match column {
            Some(column) => {
                Some(column.as_var().filter(|var| var.0 == rel.info().relid && var.1 > 0)?.1)
            }
            None => None,
        };
        let is_plain = depth < MAX_DEPTH && rel.is_scanned() && rel.info().lateral_relids.is_null();
        let entry = rel.entry().filter(|_| is_plain)?;
        match entry.rtekind {
            RTEKind::RTE_RELATION if !entry.inh => self.selection(rel, column),
            RTEKind::RTE_SUBQUERY if entry.inh => {
                let branch = |child| {
                    let column = column.map(|column| rel.translate(column, child));
                    self.multiplicity(child, column, depth + 1)
                };
                let branches =
                    rel.children().into_iter().map(branch).collect::<Option<Vec<_>>>()?;
                branches.into_iter().reduce(|sum, branch| sum.plus(branch, false))
            }
            RTEKind::RTE_SUBQUERY => self.subquery(rel, attribute, depth + 1),
            _ => None,
        }
    }

    fn selection(&mut self, table: Rel, column: Option<Expr>) -> Option<Expr> {
        let first = *self.first.get_or_insert(table);
        let entry = table.entry()?;
        self.refusal = PushdownSafety(table).check_table().err();
        self.refusal =
            self.refusal.or(Refusal::ROW_SECURITY.unless(entry.securityQuals.is_null()).err());
        if self.refusal.is_some()
            || entry.relid != first.table_id()
            || RelIndex::all(table).next().is_none()
        {
            return None;
        }
        let in_first = |expr: Expr| expr.renumber(table.info().relid, first.info().relid);
        if let Some(column) = column.map(in_first) {
            match self.key {
                Some(key) if key.as_var() == column.as_var() => {}
                None if catalog::is_primary_key(entry.relid, column.as_var()?.1) => {
                    self.key = Some(column);
                }
                _ => return None,
            }
        }
        self.count += 1;
        self.rows += table.info().rows;
        let condition = conjunction(table, &table.clauses());
        let is_allowed = PushdownSafety(table).outside_its_query(condition);
        is_allowed.then(|| table.planner().indicator(in_first(condition)))
    }

    fn subquery(&mut self, rel: Rel, attribute: Option<i16>, depth: usize) -> Option<Expr> {
        let planner = rel.subplanner()?;
        let columns = planner.select_list();
        let is_plain = rel.clauses().is_empty()
            && planner.only_selects()
            && columns
                .iter()
                .all(|column| matches!(column.kind(), ExprKind::Var | ExprKind::Const));
        match planner.set_operations() {
            _ if !is_plain => None,
            Some(tree) => self.set_operation(planner, tree, depth),
            None => {
                let column = match attribute {
                    Some(at) => Some(*columns.get(at as usize - 1)?),
                    None => None,
                };
                self.multiplicity(planner.only_rel()?, column, depth)
            }
        }
    }

    pub fn set_operation(
        &mut self,
        planner: Planner,
        mut tree: SetNode,
        depth: usize,
    ) -> Option<Expr> {
        // Follow the left operands in a loop, so that a long chain does not take a deep stack.
        let mut chain = Vec::new();
        let leaf = loop {
            match tree.operation() {
                Ok(operation) => tree = chain.push_mut(operation).left,
                Err(leaf) => break planner.rel(leaf).filter(|_| depth < MAX_DEPTH)?,
            }
        };
        let mut left = self.subquery(leaf, Some(1), depth + 1)?;
        for step in chain.into_iter().rev() {
            let key = self.key?;
            if !step.all || step.columns != [(key.type_id(), key.collation())] {
                return None;
            }
            let right = self.set_operation(planner, step.right, depth + 1)?;
            left = match step.kind {
                SetOperation::SETOP_UNION => left.plus(right, false),
                SetOperation::SETOP_EXCEPT => {
                    left.plus(right, true).extreme(planner.integer(0), true)
                }
                _ => left.extreme(right, false),
            };
        }
        Some(left)
    }
}
