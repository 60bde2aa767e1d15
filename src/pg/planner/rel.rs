//! A relation of the query, its restrictions and its indexes: `RelOptInfo`, `RestrictInfo` and
//! `IndexOptInfo`.

use std::ptr::null_mut;

use pgrx::pg_sys::{self, IndexOptInfo, Oid, RelOptInfo};

use super::{PathTarget, Planner};
use crate::pg::compat;
use crate::pg::nodes::expr::Expr;
use crate::pg::nodes::list;

/// A table, a subquery, a join, or the result of a later stage.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Rel {
    pub(in crate::pg) planner: Planner,
    pub(in crate::pg) raw: *mut RelOptInfo,
}

/// One conjunct of WHERE, or of a row security policy.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct RestrictInfo(pub(in crate::pg) *mut pg_sys::RestrictInfo);

#[derive(Clone, Copy)]
pub struct IndexOpt(*mut IndexOptInfo);

/// An ordinary scan of an index, being costed.
pub struct IndexPath {
    pub rel: Rel,
    pub index: IndexOpt,
    pub clauses: Vec<RestrictInfo>,
}

impl Rel {
    pub fn planner(self) -> Planner {
        self.planner
    }

    pub fn info(self) -> RelOptInfo {
        // SAFETY: it lasts as long as the planning.
        unsafe { *self.raw }
    }

    /// Its entry in the range table, unless it is a join or a later stage.
    pub fn entry(self) -> Option<pg_sys::RangeTblEntry> {
        let number = self.info().relid as usize;
        // SAFETY: a relation with a number has an entry.
        (number > 0).then(|| unsafe { **self.planner.info().simple_rte_array.add(number) })
    }

    pub fn target(self) -> PathTarget {
        PathTarget(self.info().reltarget)
    }

    pub fn is_subquery(self) -> bool {
        self.entry().is_some_and(|entry| entry.rtekind == pg_sys::RTEKind::RTE_SUBQUERY)
    }

    /// Whether it is a subquery that is a set operation, or only selects from one.
    pub fn is_set_operation(self) -> bool {
        let is_below = |below: Planner| {
            below.set_operations().is_some() || below.only_rel().is_some_and(Self::is_set_operation)
        };
        self.is_subquery() && (self.is_parent() || self.subplanner().is_some_and(is_below))
    }

    /// The planning of a subquery.
    pub fn subplanner(self) -> Option<Planner> {
        let root = self.info().subroot;
        (!root.is_null()).then_some(Planner(root))
    }

    /// Whether it stands for several: the partitions of a table, or the branches of a UNION ALL.
    pub fn is_parent(self) -> bool {
        self.entry().is_some_and(|entry| entry.inh)
    }

    /// Whether the planner has proved it empty.
    pub fn is_empty(self) -> bool {
        // SAFETY: it only reads the relation.
        unsafe { pg_sys::is_dummy_rel(self.raw) }
    }

    /// Whether the planner has made a path that reads it. It has not if it proved the relation empty, or
    /// a parent of it, and then it has not filled in the relation's clauses either.
    pub fn is_scanned(self) -> bool {
        !self.info().pathlist.is_null() && !self.is_empty()
    }

    /// How many entries of the range table it is made of.
    pub fn member_count(self) -> usize {
        // SAFETY: it only reads the set.
        unsafe { pg_sys::bms_num_members(self.info().relids) as usize }
    }

    pub fn parent(self) -> Option<Self> {
        let links = self.planner.info().append_rel_array;
        // SAFETY: if there is an array, it has an entry, perhaps null, for each relation.
        let link = unsafe {
            links.as_ref().and_then(|_| (*links.add(self.info().relid as usize)).as_ref())?
        };
        self.planner.rel(link.parent_relid as i32)
    }

    /// The relation itself, its parent, and so on.
    pub fn and_ancestors(self) -> impl Iterator<Item = Self> {
        std::iter::successors(Some(self), |rel| rel.parent())
    }

    /// The table itself, or the topmost table that it is a partition of.
    pub fn root_table(self) -> Self {
        let kind = |rel: &Self| rel.entry().map(|entry| entry.relkind as u8);
        let is_partitioned = |rel: &Self| kind(rel) == Some(pg_sys::RELKIND_PARTITIONED_TABLE);
        self.and_ancestors().skip(1).take_while(is_partitioned).last().unwrap_or(self)
    }

    /// Its direct children that are not proved empty.
    pub fn children(self) -> Vec<Self> {
        // SAFETY: each list is read as the type that its declaration in PostgreSQL names.
        let links = unsafe {
            list::pointers::<pg_sys::AppendRelInfo>(self.planner.info().append_rel_list)
                .map(|link| &*link)
        };
        let ours = links.filter(|link| link.parent_relid == self.info().relid);
        let children = ours.filter_map(|link| self.planner.rel(link.child_relid as i32));
        children.filter(|child| !child.is_empty()).collect()
    }

    /// Rewrites an expression on this relation for one that descends from it.
    pub fn translate(self, expr: Expr, descendant: Self) -> Expr {
        assert!(descendant.and_ancestors().skip(1).any(|ancestor| ancestor == self));
        let root = self.planner.0;
        // SAFETY: all belong to this planning, and the one relation descends from the other.
        unsafe {
            Expr::new(compat::translate_to_child(root, expr.as_ptr(), descendant.raw, self.raw))
        }
    }

    /// Whether an expression has a column of this relation.
    pub fn is_used_by(self, expr: Expr) -> bool {
        let (root, relids) = (self.planner.0, self.info().relids);
        // SAFETY: the expression belongs to this planning.
        unsafe { pg_sys::bms_overlap(pg_sys::pull_varnos(root, expr.as_ptr()), relids) }
    }

    /// Its restrictions, in the order in which a sequential scan tests them.
    pub fn clauses(self) -> Vec<RestrictInfo> {
        // SAFETY: each list is read as the type that its declaration in PostgreSQL names.
        RestrictInfo::in_order(unsafe { RestrictInfo::all(self.info().baserestrictinfo) })
    }

    pub fn indexes(self) -> impl Iterator<Item = IndexOpt> {
        // SAFETY: the list holds `IndexOptInfo`s, and is complete before there are paths.
        unsafe { list::pointers(self.info().indexlist).map(IndexOpt) }
    }

    /// Whether security lets a clause be evaluated before all the others.
    pub fn is_securely_promotable(self, clause: RestrictInfo) -> bool {
        // SAFETY: both belong to this planning.
        unsafe { pg_sys::restriction_is_securely_promotable(clause.0, self.raw) }
    }

    /// The selectivity of some clauses, together with the predicate of an index if one is given.
    pub fn selectivity(self, clauses: &[RestrictInfo], within: Option<IndexOpt>) -> f64 {
        let clauses = list::of(clauses.iter().map(|clause| clause.0));
        let inner = pg_sys::JoinType::JOIN_INNER;
        // SAFETY: all belong to this planning.
        unsafe {
            let clauses = within
                .map_or(clauses, |index| pg_sys::add_predicate_to_index_quals(index.0, clauses));
            let number = self.info().relid as i32;
            pg_sys::clauselist_selectivity(self.planner.0, clauses, number, inner, null_mut())
        }
    }

    pub fn set_rows(self, rows: f64) {
        // SAFETY: no reference to the relation is held.
        unsafe { (*self.raw).rows = pg_sys::clamp_row_est(rows) };
    }

    /// How many distinct values an expression has in the whole table, whatever its clauses.
    pub fn distinct_in_all(self, expr: Expr) -> f64 {
        let mut data = pg_sys::VariableStatData::default();
        // SAFETY: the expression belongs to this planning, and the statistics are released here.
        unsafe {
            pg_sys::examine_variable(self.planner.0, expr.as_ptr(), 0, &mut data);
            let distinct = pg_sys::get_variable_numdistinct(&mut data, &mut false);
            if let Some(free) = data.freefunc.filter(|_| !data.statsTuple.is_null()) {
                pg_sys::ffi::pg_guard_ffi_boundary(|| free(data.statsTuple));
            }
            distinct
        }
    }

    /// How many workers a sequential scan of it would have.
    pub fn workers(self) -> i32 {
        let (most, _) = super::parallel_settings();
        // SAFETY: it only computes.
        unsafe { pg_sys::compute_parallel_worker(self.raw, self.info().pages.into(), -1.0, most) }
    }

    /// How many pages are read to fetch some tuples in no order.
    pub fn pages_fetched(self, tuples: f64) -> f64 {
        // SAFETY: it only computes.
        unsafe { pg_sys::index_pages_fetched(tuples, self.info().pages, 0.0, self.planner.0) }
    }
}

impl RestrictInfo {
    /// # Safety
    /// It must be a list of the current planning's `RestrictInfo`s.
    pub(super) unsafe fn all(clauses: *mut pg_sys::List) -> Vec<Self> {
        // SAFETY: the caller's promise.
        unsafe { list::pointers(clauses).map(Self).collect() }
    }

    pub fn info(self) -> pg_sys::RestrictInfo {
        // SAFETY: it lasts as long as the planning.
        unsafe { *self.0 }
    }

    pub fn expr(self) -> Expr {
        // SAFETY: every clause has an expression.
        unsafe { Expr::new(self.info().clause) }
    }
}

impl IndexOpt {
    pub fn info(self) -> IndexOptInfo {
        // SAFETY: it lasts as long as the planning.
        unsafe { *self.0 }
    }

    /// The table's clauses, but for those that the index's predicate implies. The table must be
    /// [`Rel::is_scanned`].
    pub fn clauses(self) -> Vec<RestrictInfo> {
        // SAFETY: each list is read as the type that its declaration in PostgreSQL names.
        RestrictInfo::in_order(unsafe { RestrictInfo::all(self.info().indrestrictinfo) })
    }

    /// The attribute of the table that each column is, or zero for an expression.
    pub fn attributes(&self) -> &[i32] {
        // SAFETY: there is one for each column.
        unsafe { std::slice::from_raw_parts(self.info().indexkeys, self.info().ncolumns as usize) }
    }

    /// What a column holds, in terms of the table.
    pub fn column(self, position: usize) -> Expr {
        // SAFETY: the list holds a target entry for each column.
        unsafe {
            let mut entries = list::pointers::<pg_sys::TargetEntry>(self.info().indextlist);
            Expr::new((*entries.nth(position).expect("the index has the column")).expr)
        }
    }

    pub fn families(&self) -> &[Oid] {
        // SAFETY: there is one for each key column.
        unsafe {
            std::slice::from_raw_parts(self.info().opfamily, self.info().nkeycolumns as usize)
        }
    }
}

impl IndexPath {
    /// # Safety
    /// Both must be the planner's, and the result must not outlive its planning.
    pub unsafe fn new(root: *mut pg_sys::PlannerInfo, path: &pg_sys::IndexPath) -> Self {
        let index = IndexOpt(path.indexinfo);
        // SAFETY: each list is read as the type that its declaration in PostgreSQL names.
        let clauses = unsafe {
            let parts = list::pointers::<pg_sys::IndexClause>(path.indexclauses);
            parts.flat_map(|part| RestrictInfo::all((*part).indexquals)).collect()
        };
        Self { rel: Rel { planner: Planner(root), raw: index.info().rel }, index, clauses }
    }
}
