//! What the server tells an index about a VACUUM.

use std::ffi::c_void;

use bsi_core::store::format::Tid;
use pgrx::pg_sys;

use crate::pg::catalog::relation::{Relation, to_pointer};

/// One call of an index by VACUUM, ANALYZE or a concurrent build.
pub struct Vacuum<'a>(&'a pg_sys::IndexVacuumInfo);

impl Vacuum<'_> {
    /// # Safety
    /// It must be what the server passed to the running callback.
    pub unsafe fn new(info: *mut pg_sys::IndexVacuumInfo) -> Self {
        // SAFETY: the caller's promise.
        Self(unsafe { &*info })
    }

    pub fn index(&self) -> Relation {
        // SAFETY: the server keeps it open.
        unsafe { Relation::new(self.0.index) }
    }

    pub fn is_only_analyze(&self) -> bool {
        self.0.analyze_only
    }

    /// How many tuples the table has, and whether that is an estimate.
    pub fn heap_tuples(&self) -> (f64, bool) {
        (self.0.num_heap_tuples, self.0.estimated_count)
    }

    /// VACUUM's ring of buffers, or null if the ring has been turned off.
    pub(in crate::pg) fn strategy(&self) -> pg_sys::BufferAccessStrategy {
        self.0.strategy
    }
}

/// The TIDs that one pass of VACUUM removes.
pub struct DeadTids {
    callback: pg_sys::IndexBulkDeleteCallback,
    state: *mut c_void,
}

impl DeadTids {
    /// # Safety
    /// They must be what the server passed to the running callback.
    pub unsafe fn new(callback: pg_sys::IndexBulkDeleteCallback, state: *mut c_void) -> Self {
        Self { callback, state }
    }

    pub fn contains(&self, tid: Tid) -> bool {
        let callback = self.callback.expect("the server passes a callback");
        let mut tid = to_pointer(tid);
        // SAFETY: the callback is the server's, and the closure holds nothing that needs dropping.
        unsafe { pg_sys::ffi::pg_guard_ffi_boundary(|| callback(&mut tid, self.state)) }
    }
}
