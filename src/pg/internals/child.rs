//! A child plan of a custom scan, which the node itself sets up, rescans and ends.
//!
//! Mirrors what `ExecReScan` in executor/execAmi.c and `ExecShutdownNode` in
//! executor/execProcnode.c do for the children that they know. A child that is left out of
//! `custom_ps` is hidden from both, and from EXPLAIN.
//! Tested by `stars::a_hashed_subplan_follows_its_parameter_when_only_some_scans_hand_over`.

use std::ffi::c_int;

use pgrx::pg_sys::{self, PlanState};

use crate::pg::executor::Slot;
use crate::pg::nodes::list;

/// A handle to a child plan. Unless it is [`Child::shown`], neither the executor nor EXPLAIN knows
/// of it.
pub struct Child {
    parent: *mut PlanState,
    state: *mut PlanState,
}

impl Child {
    /// # Safety
    /// The plan must be one of the parent's, which is a custom scan that is being set up.
    pub unsafe fn new(plan: *mut pg_sys::Plan, parent: *mut PlanState, flags: c_int) -> Self {
        // SAFETY: the caller's promise.
        Self { parent, state: unsafe { pg_sys::ExecInitNode(plan, (*parent).state, flags) } }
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
        // SAFETY: that is what the list holds.
        unsafe {
            let entries = list::pointers::<pg_sys::TargetEntry>((*(*self.state).plan).targetlist);
            entries.map(|entry| pg_sys::exprType((*entry).expr.cast())).collect()
        }
    }

    /// The child's next row, in the direction in which the query is going.
    pub fn next(&mut self) -> Option<Slot> {
        // SAFETY: the promise made to `new`.
        let row = unsafe { pg_sys::ExecProcNode(self.state) };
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
