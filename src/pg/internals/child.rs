//! A child plan of a custom scan, which the node itself sets up, rescans and ends.
//!
//! Mirrors what `ExecReScan` in executor/execAmi.c and `ExecShutdownNode` in
//! executor/execProcnode.c do for the children that they know. A child that is left out of
//! `custom_ps` is hidden from both, and from EXPLAIN.
//! Tested by `stars::a_hashed_subplan_follows_its_parameter_when_only_some_scans_hand_over`.
//!
//! It also relies on how executor/nodeAgg.c and nodeSetOp.c use `numGroups`.
//! Tested by `memory::a_fallback_that_does_not_run_has_a_small_hash_table`.

use std::ffi::{c_int, c_long};

use pgrx::pg_sys::{self, NodeTag, Plan, PlanState};

use crate::pg::executor::Slot;
use crate::pg::nodes::list;

/// The most groups for which a child's hash tables have room at first.
const FIRST_GROUPS: c_long = 1024;

/// A handle to a child plan. Unless it is [`Child::shown`], neither the executor nor EXPLAIN knows
/// of it.
pub struct Child {
    parent: *mut PlanState,
    state: *mut PlanState,
}

/// The estimates of groups in a plan tree that exceed [`FIRST_GROUPS`].
///
/// # Safety
/// It must be a plan tree.
unsafe fn large_estimates(plan: *mut Plan) -> Vec<*mut c_long> {
    let (mut waiting, mut found) = (vec![plan], Vec::new());
    // SAFETY: each node is read as its tag says.
    unsafe {
        while let Some(plan) = waiting.pop() {
            match (*plan).type_ {
                NodeTag::T_Agg => {
                    found.push(&raw mut (*plan.cast::<pg_sys::Agg>()).numGroups);
                    waiting.extend(list::pointers((*plan.cast::<pg_sys::Agg>()).chain));
                }
                NodeTag::T_SetOp => found.push(&raw mut (*plan.cast::<pg_sys::SetOp>()).numGroups),
                _ => {}
            }
            waiting.extend([(*plan).lefttree, (*plan).righttree].iter().filter(|it| !it.is_null()));
        }
        found.into_iter().filter(|&groups| *groups > FIRST_GROUPS).collect()
    }
}

impl Child {
    /// Setting up a hash aggregation allocates and clears a table for all the groups that the planner
    /// expects, which can take longer than the whole query if the child never runs. So it is set up from a
    /// copy with small estimates. They are then restored, since spilling to disk uses them too. It is also set
    /// up without JIT, which would compile its expressions together with the first that the query uses.
    ///
    /// # Safety
    /// The plan must be one of the parent's, which is a custom scan that is being set up.
    pub unsafe fn new(mut plan: *mut Plan, parent: *mut PlanState, flags: c_int) -> Self {
        // SAFETY: the caller's promise. Only the copy is changed, which lives as long as the query.
        unsafe {
            if !large_estimates(plan).is_empty() {
                plan = pg_sys::copyObjectImpl(plan.cast()).cast();
            }
            let lower = |groups: *mut c_long| (groups, groups.replace(FIRST_GROUPS));
            let lowered: Vec<_> = large_estimates(plan).into_iter().map(lower).collect();
            let query = (*parent).state;
            let jit = (&raw mut (*query).es_jit_flags).replace(0);
            let state = pg_sys::ExecInitNode(plan, query, flags);
            (*query).es_jit_flags = jit;
            lowered.into_iter().for_each(|(groups, estimate)| *groups = estimate);
            Self { parent, state }
        }
    }

    /// Adds the child to the tree that EXPLAIN shows.
    pub(in crate::pg) fn shown(self) -> Self {
        // SAFETY: the promise made to `new`.
        unsafe {
            let children = &mut (*self.parent.cast::<pg_sys::CustomScanState>()).custom_ps;
            *children = pg_sys::lappend(*children, self.state.cast());
        }
        self
    }

    /// The type of each of the child's columns.
    pub fn types(&self) -> Vec<pg_sys::Oid> {
        // SAFETY: a target list holds target entries.
        unsafe {
            let entries = list::pointers::<pg_sys::TargetEntry>((*(*self.state).plan).targetlist);
            entries.map(|entry| pg_sys::exprType((*entry).expr.cast())).collect()
        }
    }

    /// The child's next row, in the direction in which the query is going.
    pub fn next(&mut self) -> Option<Slot> {
        // SAFETY: the promise made to `new`. A plan that is only explained is not fully set up.
        let row = unsafe {
            assert!(
                (*(*self.state).state).es_top_eflags as u32 & pg_sys::EXEC_FLAG_EXPLAIN_ONLY == 0
            );
            pg_sys::ExecProcNode(self.state)
        };
        (!row.is_null()).then_some(Slot(row)).filter(|row| !row.is_empty())
    }

    /// Rescans the child, as part of a rescan of its parent. If its parameters have changed, that
    /// is left to its next row.
    pub fn rescan(&mut self) {
        // SAFETY: this is what the executor does for the children that it knows.
        unsafe {
            if !(*self.parent).chgParam.is_null() {
                pg_sys::UpdateChangedParamSet(self.state, (*self.parent).chgParam);
            }
            if (*self.state).chgParam.is_null() {
                pg_sys::ExecReScan(self.state);
            }
        }
    }

    pub fn shut_down(&mut self) {
        // SAFETY: the child has been set up, and not ended.
        unsafe { pg_sys::ExecShutdownNode(self.state) };
    }

    /// # Safety
    /// No slot that [`Child::next`] has returned may be used again.
    pub unsafe fn end(self) {
        // SAFETY: the child has been set up, and not ended.
        unsafe { pg_sys::ExecEndNode(self.state) };
    }
}
