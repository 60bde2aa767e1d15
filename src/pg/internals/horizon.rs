//! Whether a scan may still be running that began before some moment.
//!
//! Mirrors the use of `GlobalVisCheckRemovableFullXid` by `BTPageIsRecyclable` in access/nbtree.h,
//! and reads the xmin that `ProcessStandbyHSFeedbackMessage` in replication/walsender.c leaves in a
//! slot or a `PGPROC`.
//! Tested by `growth::a_standby_holds_back_reuse_only_while_it_is_connected`.

use pgrx::pg_sys::{self, TransactionId};

use crate::pg::catalog::relation::Relation;

/// The next XID, which is read and not assigned, so that a parallel VACUUM may do it.
pub fn now() -> u64 {
    // SAFETY: it only reads shared memory.
    unsafe { pg_sys::ReadNextFullTransactionId() }.value
}

/// Whether no snapshot from before `moment` can be used on an index's table.
pub fn has_passed(index: Relation, moment: u64) -> bool {
    // The horizon of a temporary table does not wait for this session's own cursors.
    if index.data().rd_islocaltemp {
        return false;
    }
    let moment = pg_sys::FullTransactionId { value: moment };
    // SAFETY: whoever has an index open has its table locked. The table is not used afterwards.
    unsafe {
        Relation::with(index.index_form().indrelid, pg_sys::NoLock, |table| {
            pg_sys::GlobalVisCheckRemovableFullXid(table.as_ptr(), moment)
        })
    }
}

/// Whether a connected standby has asked that its snapshots from before `moment` be waited for.
pub fn standby_is_before(moment: u64) -> bool {
    let is_before = |xmin: TransactionId| {
        // XIDs wrap around.
        xmin != pg_sys::InvalidTransactionId
            && u32::from(xmin).wrapping_sub(moment as u32) as i32 <= 0
    };
    // A standby's feedback is the xmin of its replication slot, or else of its WAL sender, which is
    // a process with no database.
    // SAFETY: both arrays are of fixed size in shared memory. Single words are read, unlocked.
    unsafe {
        let in_slot = |at: usize| {
            let slots = &raw const (*pg_sys::ReplicationSlotCtl).replication_slots;
            let slot = slots.cast::<pg_sys::ReplicationSlot>().add(at);
            (&raw const (*slot).active_pid).read_volatile() != 0
                && is_before((&raw const (*slot).effective_xmin).read_volatile())
        };
        // A sender that has gone leaves its xmin behind, but is no longer found by its pid.
        let in_sender = |at: usize| {
            let process = (*pg_sys::ProcGlobal).allProcs.add(at);
            (&raw const (*process).databaseId).read_volatile() == pg_sys::Oid::INVALID
                && is_before((&raw const (*process).xmin).read_volatile())
                && pg_sys::BackendPidGetProc((&raw const (*process).pid).read_volatile()) == process
        };
        (0..pg_sys::max_replication_slots as usize).any(in_slot)
            || (0..(*pg_sys::ProcGlobal).allProcCount as usize).any(in_sender)
    }
}
