//! `bsi_compact`.

use pgrx::{pg_extern, pg_sys};

use super::access::{Right, with_index};

#[pg_extern(sql = false)]
fn bsi_compact(index: pg_sys::Oid) {
    // SAFETY: it only raises an error, or not.
    unsafe { pg_sys::PreventCommandDuringRecovery(c"bsi_compact()".as_ptr()) };
    with_index(index, Right::Own, pg_sys::RowExclusiveLock, |index, _| {
        index.maintain(|maintenance| maintenance.compact());
    });
}
