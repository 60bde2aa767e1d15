//! Recognising UNION ALL, EXCEPT ALL and INTERSECT ALL over selections of one table's primary key.
//!
//! A key occurs in a selection once or not at all, so how often it occurs in the whole is a score of
//! its row: a sum for UNION ALL, a difference that stops at zero for EXCEPT ALL, and a minimum for
//! INTERSECT ALL (Rinfret, O'Neil and O'Neil, section 1).

use pgrx::pg_sys::{self, NodeTag, SetOperation};

use super::table::Table;
use crate::pg::expr::{Expr, Search, Shape};
use crate::pg::{compat, list};

/// The most levels of subqueries and set operations, not counting a chain of them on the left.
const MAX_DEPTH: usize = 32;

#[derive(Default)]
pub struct Selections {
    /// The table as the first selection has it. Expressions are in its terms.
    pub first: Option<Table>,
    /// Its primary key, if the selections' column was needed.
    pub key: Option<Expr>,
    pub count: usize,
    /// How many rows all of them are expected to have together.
    pub rows: f64,
}

impl Selections {
    /// How often a row occurs in a relation. `column`, if given, must turn out to be the primary key.
    pub fn multiplicity(
        &mut self,
        table: Table,
        column: Option<Expr>,
        depth: usize,
    ) -> Option<Expr> {
        let attribute = match column {
            Some(column) => {
                Some(column.as_var().filter(|var| var.0 == table.info().relid && var.1 > 0)?.1)
            }
            None => None,
        };
        let entry =
            table.entry().filter(|_| depth < MAX_DEPTH && table.info().lateral_relids.is_null())?;
        match entry.rtekind {
            pg_sys::RTEKind::RTE_RELATION if !entry.inh => self.selection(table, column),
            pg_sys::RTEKind::RTE_SUBQUERY if entry.inh => {
                let branch = |(child, columns): (Table, _)| {
                    // SAFETY: the list has an expression for each of the parent's columns.
                    let column = attribute.map(|at| unsafe { Expr::all(columns) }[at as usize - 1]);
                    self.multiplicity(child, column, depth + 1)
                };
                let branches =
                    table.children().into_iter().map(branch).collect::<Option<Vec<_>>>()?;
                branches.into_iter().reduce(|sum, branch| sum.plus(branch, false))
            }
            pg_sys::RTEKind::RTE_SUBQUERY => self.subquery(table, attribute, depth + 1),
            _ => None,
        }
    }

    fn selection(&mut self, table: Table, column: Option<Expr>) -> Option<Expr> {
        let first = *self.first.get_or_insert(table);
        let (entry, clauses) = (table.entry()?, table.clauses());
        if entry.relid != first.entry()?.relid
            || table.indexes().is_empty()
            || !entry.securityQuals.is_null()
        {
            return None;
        }
        let in_first = |expr: Expr| expr.renumber(table.info().relid, first.info().relid);
        if let Some(column) = column.map(in_first) {
            match self.key {
                Some(key) if key.as_var() == column.as_var() => {}
                None if is_primary_key(entry.relid, column.as_var()?.1) => self.key = Some(column),
                _ => return None,
            }
        }
        // The subquery will not be run, so what it would have computed for itself is not to be had.
        let condition = Expr::conjunction(clauses.into_iter().map(|clause| clause.expr()));
        let is_internal = |part: Expr| match part.shape() {
            Shape::Param { is_external: false } | Shape::PlaceHolder => Search::Found,
            _ => Search::Enter,
        };
        (self.count, self.rows) = (self.count + 1, self.rows + table.info().rows);
        (!condition.any(is_internal)).then(|| in_first(condition).indicator())
    }

    fn subquery(&mut self, table: Table, attribute: Option<i16>, depth: usize) -> Option<Expr> {
        let root = table.info().subroot;
        // SAFETY: a subquery that has been planned has its planning, which is part of this one.
        unsafe {
            let query = &*root.as_ref()?.parse;
            let is_plain = table.clauses().is_empty()
                && !(query.hasAggs
                    || query.hasWindowFuncs
                    || query.hasTargetSRFs
                    || (*root).hasHavingQual)
                && [query.groupClause, query.groupingSets, query.distinctClause, query.cteList]
                    .iter()
                    .all(|l| l.is_null())
                && query.limitCount.is_null()
                && query.limitOffset.is_null();
            let columns: Vec<_> = list::pointers::<pg_sys::TargetEntry>(query.targetList)
                .map(|e| Expr::new((*e).expr))
                .collect();
            if !is_plain
                || columns
                    .iter()
                    .any(|column| !matches!(column.shape(), Shape::Var | Shape::Const(_)))
            {
                return None;
            }
            if !query.setOperations.is_null() {
                return self.set_operation(root, query.setOperations, depth);
            }
            let mut only = 0;
            pg_sys::bms_get_singleton_member((*root).all_baserels, &mut only).then_some(())?;
            self.multiplicity(
                Table::numbered(root, only)?,
                attribute.map(|at| columns[at as usize - 1]),
                depth,
            )
        }
    }

    /// # Safety
    /// `tree` must be a set operation of the planning `root`, or a leaf of one.
    pub unsafe fn set_operation(
        &mut self,
        root: *mut pg_sys::PlannerInfo,
        mut tree: *mut pg_sys::Node,
        depth: usize,
    ) -> Option<Expr> {
        // SAFETY: the caller's promise; each node is read as its tag says.
        unsafe {
            let mut chain = Vec::new();
            while (*tree).type_ == NodeTag::T_SetOperationStmt {
                chain.push(&*tree.cast::<pg_sys::SetOperationStmt>());
                tree = chain.last()?.larg;
            }
            let leaf = Table::numbered(root, (*tree.cast::<pg_sys::RangeTblRef>()).rtindex)
                .filter(|_| depth < MAX_DEPTH)?;
            let mut left = self.subquery(leaf, Some(1), depth + 1)?;
            for step in chain.into_iter().rev() {
                let types = step.colTypes.as_ref().filter(|types| step.all && types.length == 1)?;
                let collation = (*(*step.colCollations).elements).oid_value;
                let key = self.key.filter(|key| key.type_id() == (*types.elements).oid_value)?;
                let right = self
                    .set_operation(root, step.rarg, depth + 1)
                    .filter(|_| key.collation() == collation)?;
                left = match step.op {
                    SetOperation::SETOP_UNION => left.plus(right, false),
                    SetOperation::SETOP_EXCEPT => {
                        left.plus(right, true).extreme(Expr::integer(0), true)
                    }
                    _ => left.extreme(right, false),
                };
            }
            Some(left)
        }
    }
}

fn is_primary_key(table: pg_sys::Oid, attribute: i16) -> bool {
    let (mut constraint, mut only) = (pg_sys::Oid::INVALID, 0);
    // SAFETY: it only reads the catalog.
    unsafe {
        pg_sys::bms_get_singleton_member(
            compat::get_primary_key_attnos(table, false, &mut constraint),
            &mut only,
        ) && only + pg_sys::FirstLowInvalidHeapAttributeNumber == i32::from(attribute)
    }
}
