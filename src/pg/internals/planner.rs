//! What the extension does to the planner's structures that no function of the planner does for it.
//!
//! Each function names the C that it relies on, and the test that fails if that changes.

use std::ffi::c_char;
use std::ptr::null_mut;
use std::sync::atomic::{AtomicU32, Ordering};

use pgrx::pg_sys::{self, List, NodeTag, Oid};

use crate::pg::memory;
use crate::pg::nodes::list;
use crate::pg::planner::{Path, PathTarget, Planner, Rel, RestrictInfo};
use crate::pg::planner::{cpu_operator_cost, cpu_tuple_cost};

/// No system cache has this number, so `PlanCacheObjectCallback` passes over an item that has it.
const TAG_CACHE: i32 = -0x62_7369;

/// Adds an index to the range table, under the name of the node that reads it.
///
/// A cached plan is checked once the relations of its range table are locked (`AcquireExecutorLocks`).
/// Without the entry it would be checked first and then wait for a REINDEX, which may give the index
/// another form. `set_plan_references` takes the range table from `root->parse`, which is replaced by a
/// copy because other hooks hold the original. Tested in `stale_plans`.
///
/// # Safety
/// It must be called while the plan is created, with a name that outlives the planning.
pub unsafe fn depend_on_index(root: &mut pg_sys::PlannerInfo, index: Oid, name: *const c_char) {
    // SAFETY: the caller's promise.
    unsafe {
        let entry = memory::allocate(pg_sys::RangeTblEntry {
            type_: NodeTag::T_RangeTblEntry,
            rtekind: pg_sys::RTEKind::RTE_RELATION,
            relid: index,
            relkind: pg_sys::RELKIND_INDEX as _,
            rellockmode: pg_sys::AccessShareLock as _,
            eref: pg_sys::makeAlias(name, null_mut()),
            ..Default::default()
        });
        let rtable = pg_sys::lappend(pg_sys::list_copy((*root.parse).rtable), entry.cast());
        root.parse = memory::allocate(pg_sys::Query { rtable, ..*root.parse });
    }
}

/// The names and indexes that [`depend_on_index`] has added to a range table.
///
/// # Safety
/// The range table must outlive the iterator.
pub unsafe fn indexes_in(rtable: *mut List) -> impl Iterator<Item = (*const c_char, Oid)> {
    // SAFETY: the caller's promise. Every entry has an `eref`.
    unsafe {
        let entries = list::pointers::<pg_sys::RangeTblEntry>(rtable).map(|entry| &*entry);
        let indexes = entries.filter(|entry| entry.relkind as u8 == pg_sys::RELKIND_INDEX);
        indexes.map(|entry| ((*entry.eref).aliasname.cast_const(), entry.relid))
    }
}

/// The number that [`Planner::tag`] has put among a statement's `invalItems`.
///
/// # Safety
/// It must be a list of `PlanInvalItem`s.
pub unsafe fn tag_in(items: *mut List) -> Option<u32> {
    // SAFETY: the caller's promise.
    let mut items = unsafe { list::pointers::<pg_sys::PlanInvalItem>(items).map(|item| *item) };
    items.find(|item| item.cacheId == TAG_CACHE).map(|item| item.hashValue)
}

impl Planner {
    /// A number that identifies this planning of the statement, and that its plan will carry.
    /// `standard_planner` hands `invalItems` on to the plan. Tested in `notices`.
    pub fn tag(self) -> u32 {
        static NEXT: AtomicU32 = AtomicU32::new(0);
        // SAFETY: every planning has its global state, to which no reference is held.
        unsafe {
            let items = &raw mut (*self.info().glob).invalItems;
            tag_in(*items).unwrap_or_else(|| {
                let item = pg_sys::PlanInvalItem {
                    type_: NodeTag::T_PlanInvalItem,
                    cacheId: TAG_CACHE,
                    hashValue: NEXT.fetch_add(1, Ordering::Relaxed),
                };
                *items = pg_sys::lappend(*items, memory::allocate(item).cast());
                item.hashValue
            })
        }
    }
}

impl RestrictInfo {
    /// Sorts clauses as a scan tests them: those without columns first, and then as the static function
    /// `order_qual_clauses` does. Tested by `evaluation::where_is_checked_cheapest_first`.
    pub(in crate::pg) fn in_order(mut clauses: Vec<Self>) -> Vec<Self> {
        clauses.sort_by_key(|clause| {
            let info = clause.info();
            let cost = info.eval_cost.per_tuple;
            let is_harmless = info.leakproof && cost < 10.0 * cpu_operator_cost();
            let level = if is_harmless { 0 } else { info.security_level };
            (!info.pseudoconstant, level, cost.to_bits())
        });
        clauses
    }

    /// Replaces the selectivity that `clause_selectivity` has cached. A clause of one table has no use
    /// for `outer_selec`, so that marks the clause as measured. Tested by
    /// `planner::thresholds_are_estimated_within_a_factor_of_four`.
    pub fn set_measured(self, selectivity: f64) {
        let selectivity = selectivity.clamp(0.0, 1.0);
        // SAFETY: no reference to the clause is held.
        unsafe { ((*self.0).norm_selec, (*self.0).outer_selec) = (selectivity, selectivity) };
    }

    pub fn is_measured(self) -> bool {
        self.info().outer_selec == self.info().norm_selec && self.info().norm_selec >= 0.0
    }
}

impl Path {
    /// A shallow copy, which survives if `add_path` frees the original; `None` unless the path is of a
    /// kind that can be another's child. A `MinMaxAggPath` cannot: its plan replaces the aggregates in
    /// the whole query. Tested wherever a node falls back, as in `memory`.
    pub fn detached(self) -> Option<Self> {
        macro_rules! copy {
            ($($tag:ident: $type:ident),*) => {
                match self.info().type_ {
                    // SAFETY: the path is read as its tag says.
                    $(NodeTag::$tag => memory::allocate(unsafe { *self.0.cast::<pg_sys::$type>() }).cast(),)*
                    _ => return None,
                }
            };
        }
        Some(Self(copy!(
            T_AggPath: AggPath, T_GroupPath: GroupPath, T_GroupingSetsPath: GroupingSetsPath,
            T_UpperUniquePath: UpperUniquePath, T_LimitPath: LimitPath, T_SetOpPath: SetOpPath,
            T_AppendPath: AppendPath, T_MergeAppendPath: MergeAppendPath
        )))
    }
}

impl Rel {
    /// A nested loop that computes `target` from the one row of `single` and each of `rows`.
    /// `create_nestloop_path` makes paths only for join relations. Tested in `dashboards`.
    pub fn beside(self, single: Path, rows: Path, target: PathTarget) -> Path {
        let (outer, inner) = (single.info(), rows.info());
        let first = outer.total_cost + target.cost().startup;
        let per_row = cpu_tuple_cost() + target.cost().per_tuple;
        let is_safe = self.info().consider_parallel && outer.parallel_safe && inner.parallel_safe;
        let path = pg_sys::Path {
            type_: NodeTag::T_NestPath,
            pathtype: NodeTag::T_NestLoop,
            parent: self.raw,
            pathtarget: target.0,
            parallel_safe: is_safe,
            startup_cost: first + inner.startup_cost,
            total_cost: first + inner.total_cost + per_row * inner.rows,
            parallel_aware: false,
            parallel_workers: 0,
            ..inner
        };
        let jpath = pg_sys::JoinPath {
            path,
            jointype: pg_sys::JoinType::JOIN_INNER,
            outerjoinpath: single.0,
            innerjoinpath: rows.0,
            ..Default::default()
        };
        Path(memory::allocate(pg_sys::NestPath { jpath }).cast())
    }
}
