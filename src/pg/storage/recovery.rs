//! Whether this server is a standby.

use std::ffi::CStr;

use pgrx::pg_sys;

pub fn is_in_progress() -> bool {
    // SAFETY: it only reads shared memory.
    unsafe { pg_sys::RecoveryInProgress() }
}

/// Whether the server was a standby when the transaction began or, in a parallel worker, when the
/// leader's query began.
pub fn may_have_replayed() -> bool {
    // SAFETY: these only read the state of the transaction.
    unsafe {
        pg_sys::TransactionStartedDuringRecovery()
            || pg_sys::ActiveSnapshotSet() && (*pg_sys::GetActiveSnapshot()).takenDuringRecovery
    }
}

/// Raises an error on a standby.
pub fn prevent(command: &CStr) {
    // SAFETY: it only raises an error, or not.
    unsafe { pg_sys::PreventCommandDuringRecovery(command.as_ptr()) };
}
