//! A plan that a node has below it.

use std::ffi::c_int;

use pgrx::pg_sys::{self, PlanState};

use crate::pg::executor::Slot;
use crate::pg::nodes::list;

/// Unless it is [`Child::shown`], the executor is not told of it, and neither is EXPLAIN.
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

    /// Makes it a part of the tree that EXPLAIN shows.
    pub(in crate::pg) fn shown(self) -> Self {
        // SAFETY: the promise made to `new`.
        unsafe {
            let children = &mut (*self.parent.cast::<pg_sys::CustomScanState>()).custom_ps;
            *children = pg_sys::lappend(*children, self.state.cast());
        }
        self
    }

    /// The type of each of its columns.
    pub fn types(&self) -> Vec<pg_sys::Oid> {
        // SAFETY: that is what the list holds.
        unsafe {
            let entries = list::pointers::<pg_sys::TargetEntry>((*(*self.state).plan).targetlist);
            entries.map(|entry| pg_sys::exprType((*entry).expr.cast())).collect()
        }
    }

    /// Its next row, in the direction in which the query is going.
    pub fn next(&mut self) -> Option<Slot> {
        // SAFETY: the promise made to `new`.
        let row = unsafe { pg_sys::ExecProcNode(self.state) };
        (!row.is_null()).then_some(Slot(row)).filter(|row| !row.is_empty())
    }

    /// Goes with a rescan of the parent.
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
