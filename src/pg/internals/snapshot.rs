//! Telling whether two snapshots of one transaction see the same rows.
//!
//! Relies on the fields that `GetSnapshotData` in storage/ipc/procarray.c fills in.
//! Tested by `similarity::query_weights_forget_what_a_subtransaction_undid`.

use pgrx::pg_sys;

/// The active snapshot's xmax, its counts of running transactions and its command, and the current
/// subtransaction. Within one transaction, the same rows are visible while these stay the same. The
/// subtransaction is among them because a rollback changes nothing else.
pub fn active_snapshot_id() -> [u32; 5] {
    // SAFETY: the active snapshot is read at once, and only if there is one.
    unsafe {
        assert!(pg_sys::ActiveSnapshotSet());
        let pg_sys::SnapshotData { xmax, xcnt, subxcnt, curcid, .. } = *pg_sys::GetActiveSnapshot();
        [xmax.into(), xcnt, subxcnt as u32, curcid, pg_sys::GetCurrentSubTransactionId()]
    }
}
