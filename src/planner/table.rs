//! The planner's view of a table and of its bsi indexes.

use std::cell::OnceCell;
use std::ptr::null_mut;

use bsi_core::store::format::{MAX_COLUMNS, Meta};
use pgrx::pg_sys::{self, IndexOptInfo, Oid, PlannerInfo, RelOptInfo, RestrictInfo};

use crate::identity;
use crate::index::Index;
use crate::pg::expr::{Expr, Shape};
use crate::pg::list;
use crate::query::{IndexedColumns, Translator};

/// A relation of the query being planned: a table, a subquery, or the result of a later stage.
#[derive(Clone, Copy)]
pub struct Table {
    pub root: *mut PlannerInfo,
    pub rel: *mut RelOptInfo,
}

/// One conjunct of WHERE, or of a row security policy.
#[derive(Clone, Copy)]
pub struct Clause(pub *mut RestrictInfo);

impl Clause {
    /// # Safety
    /// It must be a list of the current planning's `RestrictInfo`s.
    pub unsafe fn all(clauses: *mut pg_sys::List) -> Vec<Self> {
        // SAFETY: the caller's promise.
        unsafe { list::pointers(clauses).map(Self).collect() }
    }

    pub fn info(&self) -> &RestrictInfo {
        // SAFETY: it lasts as long as the planning.
        unsafe { &*self.0 }
    }

    pub fn expr(self) -> Expr {
        // SAFETY: every clause has an expression.
        unsafe { Expr::new(self.info().clause) }
    }
}

impl Table {
    /// # Safety
    /// Both must belong to the current planning, and the result must not outlive it.
    pub unsafe fn new(root: *mut PlannerInfo, rel: *mut RelOptInfo) -> Self {
        Self { root, rel }
    }

    pub fn planning(&self) -> &PlannerInfo {
        // SAFETY: the promise made to `new`.
        unsafe { &*self.root }
    }

    pub fn query(&self) -> &pg_sys::Query {
        // SAFETY: every planning has its query.
        unsafe { &*self.planning().parse }
    }

    pub fn info(&self) -> &RelOptInfo {
        // SAFETY: the promise made to `new`.
        unsafe { &*self.rel }
    }

    /// Its entry in the range table, unless it is a join or a later stage.
    pub fn entry(&self) -> Option<&pg_sys::RangeTblEntry> {
        let number = self.info().relid as usize;
        // SAFETY: a relation with a number has an entry.
        (number > 0).then(|| unsafe { &**self.planning().simple_rte_array.add(number) })
    }

    /// The relation with a number in the range table of a planning, if it has one.
    ///
    /// # Safety
    /// As for [`Table::new`].
    pub unsafe fn numbered(root: *mut PlannerInfo, number: i32) -> Option<Self> {
        // SAFETY: the array has that many entries.
        unsafe {
            let exists = (1..(*root).simple_rel_array_size).contains(&number);
            exists
                .then(|| Self { root, rel: *(*root).simple_rel_array.add(number as usize) })
                .filter(|t| !t.rel.is_null())
        }
    }

    pub fn is_subquery(self) -> bool {
        self.entry().is_some_and(|entry| entry.rtekind == pg_sys::RTEKind::RTE_SUBQUERY)
    }

    /// Whether it stands for several: the partitions of a table, or the branches of a UNION ALL.
    pub fn is_parent(self) -> bool {
        self.entry().is_some_and(|entry| entry.inh)
    }

    /// Whether the planner has proved it empty.
    pub fn is_empty(self) -> bool {
        // SAFETY: the promise made to `new`.
        unsafe { pg_sys::is_dummy_rel(self.rel) }
    }

    /// Its direct children that are not proved empty, each with its expressions for the columns.
    pub fn children(self) -> Vec<(Self, *mut pg_sys::List)> {
        // SAFETY: the list is of `AppendRelInfo`s of this planning.
        unsafe {
            let links = list::pointers::<pg_sys::AppendRelInfo>(self.planning().append_rel_list);
            let ours =
                links.map(|link| &*link).filter(|link| link.parent_relid == self.info().relid);
            let child = |link: &pg_sys::AppendRelInfo| {
                Some((Self::numbered(self.root, link.child_relid as i32)?, link.translated_vars))
            };
            ours.filter_map(child).filter(|(child, _)| !child.is_empty()).collect()
        }
    }

    pub fn clauses(self) -> Vec<Clause> {
        // SAFETY: that is what the list holds.
        unsafe { Clause::all(self.info().baserestrictinfo) }
    }

    /// Whether row security, or a security barrier, hides some of its rows.
    pub fn is_guarded(self) -> bool {
        self.info().baserestrict_min_security < self.planning().qual_security_level
    }

    /// Whether a clause may be evaluated before all the others.
    pub fn may_go_first(self, clause: Clause) -> bool {
        // SAFETY: both belong to this planning.
        unsafe { pg_sys::restriction_is_securely_promotable(clause.0, self.rel) }
    }

    pub fn selectivity(self, clauses: &[Clause]) -> f64 {
        let (clauses, inner) =
            (list::of(clauses.iter().map(|clause| clause.0)), pg_sys::JoinType::JOIN_INNER);
        // SAFETY: they belong to this planning.
        unsafe {
            pg_sys::clauselist_selectivity(
                self.root,
                clauses,
                self.info().relid as i32,
                inner,
                null_mut(),
            )
        }
    }

    /// How many distinct values some expressions are expected to have in `rows` rows.
    pub fn distinct(self, exprs: impl IntoIterator<Item = Expr>, rows: f64) -> f64 {
        // SAFETY: they belong to this planning.
        unsafe {
            pg_sys::estimate_num_groups(self.root, Expr::list(exprs), rows, null_mut(), null_mut())
        }
    }

    /// What evaluating some expressions costs, once and for each row.
    pub fn cost_of(self, exprs: impl IntoIterator<Item = Expr>) -> pg_sys::QualCost {
        let mut cost = pg_sys::QualCost::default();
        // SAFETY: they belong to this planning.
        unsafe { pg_sys::cost_qual_eval(&mut cost, Expr::list(exprs), self.root) };
        cost
    }

    /// The expression with the values that its parameters and stable functions have now.
    pub fn estimate(self, expr: Expr) -> Expr {
        match expr.shape() {
            Shape::Const(_) => expr,
            // SAFETY: it belongs to this planning.
            _ => unsafe { Expr::new(pg_sys::estimate_expression_value(self.root, expr.as_ptr())) },
        }
    }

    /// Its bsi indexes, if it is a table that the nodes can read. They cannot lock rows or recheck
    /// them after a concurrent update.
    pub fn indexes(self) -> Vec<*mut IndexOptInfo> {
        // SAFETY: that is what the list holds.
        let mut indexes: Vec<_> = unsafe {
            let is_usable = |index: &IndexOptInfo| {
                identity::is_bsi_method(index.relam)
                    && !index.hypothetical
                    && (index.indpred.is_null() || index.predOK)
            };
            list::pointers::<IndexOptInfo>(self.info().indexlist)
                .filter(|&index| is_usable(&*index))
                .collect()
        };
        indexes.retain(|_| {
            matches!(
                self.query().commandType,
                pg_sys::CmdType::CMD_SELECT | pg_sys::CmdType::CMD_INSERT
            ) && self.planning().rowMarks.is_null()
                && self.info().lateral_relids.is_null()
                && self.entry().is_some_and(|entry| !entry.inh && entry.tablesample.is_null())
                && !self.is_empty()
        });
        indexes
    }

    /// Calls `f` with each of [`Table::indexes`] that has a row for each tuple.
    pub fn for_each_index(self, mut f: impl FnMut(&TableIndex)) {
        for info in self.indexes() {
            // SAFETY: it is one of this table's.
            unsafe {
                TableIndex::with(self, info, |index| {
                    if index.index.schema.pages_per_bit.is_none() {
                        f(index);
                    }
                });
            }
        }
    }
}

pub struct TableIndex<'a> {
    pub table: Table,
    pub info: &'a IndexOptInfo,
    pub index: &'a Index,
    pub meta: Meta,
    /// The expression of each column, or `None` for a plain column of the table.
    exprs: Vec<Option<Expr>>,
    /// How many slices each column has, once that has been looked up.
    pub slices: [OnceCell<f64>; MAX_COLUMNS],
    /// Whether columns of other tables count as comparands, as on the inner side of a nested loop.
    pub is_parameterized: bool,
}

impl TableIndex<'_> {
    /// # Safety
    /// `info` must be a bsi index of `table`, and not a hypothetical one.
    pub unsafe fn with<T>(
        table: Table,
        info: *mut IndexOptInfo,
        f: impl FnOnce(&mut TableIndex) -> T,
    ) -> T {
        // SAFETY: the caller's promise. There is a key for each column, and an expression for each zero.
        let (info, exprs) = unsafe {
            let (info, mut exprs) = (&*info, Expr::all((*info).indexprs).into_iter());
            let keys = std::slice::from_raw_parts(info.indexkeys, info.ncolumns as usize);
            (
                info,
                keys.iter()
                    .map(|&key| if key == 0 { exprs.next().map(Expr::bare) } else { None })
                    .collect(),
            )
        };
        Index::with(info.indexoid, |index| {
            f(&mut TableIndex {
                table,
                info,
                index,
                meta: index.meta(),
                exprs,
                slices: Default::default(),
                is_parameterized: false,
            })
        })
    }

    pub fn translator(&self) -> Translator<'_> {
        Translator::new(self.index, self)
    }

    /// The table's clauses, but for those that the index's predicate implies.
    pub fn clauses(&self) -> Vec<Clause> {
        // SAFETY: that is what the list holds.
        unsafe { Clause::all(self.info.indrestrictinfo) }
    }
}

impl IndexedColumns for TableIndex<'_> {
    fn columns_of(&self, expr: Expr) -> Vec<usize> {
        let expr = expr.bare();
        let attribute =
            expr.as_var().filter(|var| var.0 == self.table.info().relid).map(|var| var.1);
        let holds = |&column: &usize| match self.exprs[column] {
            Some(indexed) => indexed == expr,
            // SAFETY: there is a key for each column.
            None => attribute.is_some_and(
                |attribute| unsafe { *self.info.indexkeys.add(column) } == i32::from(attribute),
            ),
        };
        (0..self.exprs.len()).filter(holds).collect()
    }

    fn family(&self, column: usize) -> Oid {
        assert!(column < self.exprs.len());
        // SAFETY: there is a family for each column.
        unsafe { *self.info.opfamily.add(column) }
    }

    fn is_comparand(&self, expr: Expr) -> bool {
        if self.is_parameterized {
            // SAFETY: the expression belongs to this planning.
            return unsafe {
                !pg_sys::bms_overlap(
                    pg_sys::pull_varnos(self.table.root, expr.as_ptr()),
                    self.table.info().relids,
                )
            };
        }
        !expr.has_columns() && expr.is_repeatable()
    }
}
