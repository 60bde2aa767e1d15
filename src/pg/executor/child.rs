//! A plan that a node has below it.

use std::ffi::c_int;
use std::ptr::null_mut;

use pgrx::pg_sys::{self, PlanState};

use super::Slot;
use crate::pg::{list, memory};

/// Unless it is [`Child::shown`], it is set up when its first row is asked for, which for most is never.
/// The executor is then not told of it: a parallel query expects each process to have the same tree.
pub struct Child {
    plan: *mut pg_sys::Plan,
    parent: *mut PlanState,
    flags: c_int,
    state: *mut PlanState,
}

impl Child {
    /// # Safety
    /// The plan must be one of the parent's, which is being set up with these flags.
    pub(super) unsafe fn new(
        plan: *mut pg_sys::Plan,
        parent: *mut PlanState,
        flags: c_int,
    ) -> Self {
        Self { plan, parent, flags, state: null_mut() }
    }

    /// Sets it up now, to be read forwards, as a part of the tree that EXPLAIN shows.
    pub fn shown(mut self) -> Self {
        let flags = self.flags & !(pg_sys::EXEC_FLAG_BACKWARD | pg_sys::EXEC_FLAG_MARK) as c_int;
        // SAFETY: the promise made to `new`; the parent is a custom scan.
        unsafe {
            self.state = pg_sys::ExecInitNode(self.plan, (*self.parent).state, flags);
            let children = &mut (*self.parent.cast::<pg_sys::CustomScanState>()).custom_ps;
            *children = pg_sys::lappend(*children, self.state.cast());
        }
        self
    }

    /// The type of each of its columns.
    pub fn types(&self) -> Vec<pg_sys::Oid> {
        // SAFETY: that is what the list holds.
        unsafe {
            let entries = list::pointers::<pg_sys::TargetEntry>((*self.plan).targetlist);
            entries.map(|entry| pg_sys::exprType((*entry).expr.cast())).collect()
        }
    }

    /// Its next row, in the direction in which the query is going.
    pub fn next(&mut self) -> Option<Slot> {
        // SAFETY: the promise made to `new`.
        unsafe {
            if self.state.is_null() {
                let estate = (*self.parent).state;
                self.state = memory::within((*estate).es_query_cxt, || {
                    pg_sys::ExecInitNode(self.plan, estate, self.flags)
                });
            }
            let row = pg_sys::ExecProcNode(self.state);
            (!row.is_null()).then_some(Slot(row)).filter(|row| !row.is_empty())
        }
    }

    /// Goes with a rescan of the parent.
    pub fn rescan(&mut self) {
        // SAFETY: this is what the executor does for the children that it knows.
        self.if_started(|state, parent| unsafe {
            if !(*parent).chgParam.is_null() {
                pg_sys::UpdateChangedParamSet(state, (*parent).chgParam);
            }
            if (*state).chgParam.is_null() {
                pg_sys::ExecReScan(state);
            }
        });
    }

    pub fn shut_down(&mut self) {
        // SAFETY: as for `rescan`.
        self.if_started(|state, _| unsafe {
            pg_sys::ExecShutdownNode(state);
        });
    }

    pub fn end(&mut self) {
        // SAFETY: as for `rescan`.
        self.if_started(|state, _| unsafe { pg_sys::ExecEndNode(state) });
        self.state = null_mut();
    }

    fn if_started(&self, f: impl FnOnce(*mut PlanState, *mut PlanState)) {
        if !self.state.is_null() {
            f(self.state, self.parent);
        }
    }
}
