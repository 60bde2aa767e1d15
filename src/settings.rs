//! Configuration parameters, the extension's and those of the server that it keeps to.

use pgrx::{GucContext, GucFlags, GucRegistry, GucSetting, pg_sys};

pub static ENABLE_PUSHDOWN: GucSetting<bool> = GucSetting::<bool>::new(true);
pub static FORCE_PUSHDOWN: GucSetting<bool> = GucSetting::<bool>::new(false);
pub static EXPLAIN_PUSHDOWN: GucSetting<bool> = GucSetting::<bool>::new(false);
pub static DEBUG_PAUSE_LOCK: GucSetting<i32> = GucSetting::<i32>::new(0);

#[allow(unsafe_code)]
pub fn register() {
    GucRegistry::define_bool_guc(
        c"bsi.enable_pushdown",
        c"Enables the planner's use of BSI plan nodes.",
        c"Ordinary bitmap scans of bsi indexes remain possible when this is off.",
        &ENABLE_PUSHDOWN,
        GucContext::Userset,
        GucFlags::EXPLAIN,
    );
    GucRegistry::define_bool_guc(
        c"bsi.force_pushdown",
        c"Makes BSI plan nodes cost nothing.",
        c"This is meant for testing.",
        &FORCE_PUSHDOWN,
        GucContext::Userset,
        GucFlags::EXPLAIN,
    );
    GucRegistry::define_bool_guc(
        c"bsi.explain_pushdown",
        c"Reports why BSI plan nodes are not used.",
        c"Each node that fits a query's form and is not in its plan gets a notice.",
        &EXPLAIN_PUSHDOWN,
        GucContext::Userset,
        GucFlags::default(),
    );
    GucRegistry::define_int_guc(
        c"bsi.debug_pause_lock",
        c"Advisory lock that a scan waits for before it reads the visibility map.",
        c"This is meant for testing. Zero turns it off.",
        &DEBUG_PAUSE_LOCK,
        0,
        i32::MAX,
        GucContext::Suset,
        GucFlags::NO_SHOW_ALL,
    );
    // SAFETY: the prefix is a C string, and is copied.
    unsafe { pg_sys::MarkGUCPrefixReserved(c"bsi".as_ptr()) };
}

/// Whether `bsi.explain_pushdown` is on, and the statement runs with the user's own rights. The caller of
/// a SECURITY DEFINER function could not EXPLAIN the function's statements.
#[allow(unsafe_code)]
pub fn may_send_notices() -> bool {
    // SAFETY: these only read the backend's state.
    EXPLAIN_PUSHDOWN.get()
        && unsafe { !pg_sys::InLocalUserIdChange() && !pg_sys::InSecurityRestrictedOperation() }
}

/// `work_mem`, in bytes.
#[allow(unsafe_code)]
pub fn query_memory() -> usize {
    // SAFETY: a backend has one thread.
    unsafe { pg_sys::work_mem as usize * 1024 }
}

/// `maintenance_work_mem`, or in an autovacuum worker `autovacuum_work_mem`, in bytes.
#[allow(unsafe_code)]
pub fn maintenance_memory() -> usize {
    // SAFETY: a backend has one thread.
    let kilobytes = unsafe {
        let is_worker = pg_sys::MyBackendType == pg_sys::BackendType::B_AUTOVAC_WORKER;
        match autovacuum_work_mem {
            own @ 0.. if is_worker => own,
            _ => pg_sys::maintenance_work_mem,
        }
    };
    kilobytes as usize * 1024
}

#[allow(unsafe_code)]
unsafe extern "C" {
    static mut autovacuum_work_mem: std::ffi::c_int;
}
