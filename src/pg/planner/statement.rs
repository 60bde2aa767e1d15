//! A statement whose plan is finished, and whose user may run it.

use std::ffi::{CStr, CString, c_int};
use std::sync::OnceLock;

use pgrx::pg_guard;
use pgrx::pg_sys::{self, Oid, ffi::pg_guard_ffi_boundary};

use crate::pg::internals::planner;

pub struct Statement {
    /// What [`super::Planner::tag`] gave while it was planned.
    pub tag: u32,
    pub cost: f64,
    /// The name of each of the extension's nodes in the plan, and the table that the node reads.
    pub nodes: Vec<(CString, Oid)>,
}

static INSTALLED: OnceLock<(fn(Statement), pg_sys::ExecutorStart_hook_type)> = OnceLock::new();

/// From now on, calls `f` for each tagged statement that passes the executor's permission checks.
pub fn after_executor_start(f: fn(Statement)) {
    // SAFETY: a backend has one thread.
    INSTALLED
        .get_or_init(|| (f, unsafe { (&raw mut pg_sys::ExecutorStart_hook).replace(Some(start)) }));
}

#[pg_guard]
unsafe extern "C-unwind" fn start(query: *mut pg_sys::QueryDesc, flags: c_int) {
    let &(f, earlier) = INSTALLED.get().expect("the hook is installed");
    // SAFETY: the earlier hook gets what this one got. The plan lasts as long as the query.
    unsafe {
        match earlier {
            Some(earlier) => pg_guard_ffi_boundary(|| earlier(query, flags)),
            None => pg_sys::standard_ExecutorStart(query, flags),
        }
        let plan = &*(*query).plannedstmt;
        let Some(tag) = planner::tag_in(plan.invalItems) else { return };
        let node =
            |(name, index)| (CStr::from_ptr(name).into(), pg_sys::IndexGetRelation(index, true));
        let nodes = planner::indexes_in(plan.rtable).map(node).collect();
        f(Statement { tag, cost: (*plan.planTree).total_cost, nodes });
    }
}
