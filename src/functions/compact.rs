//! `bsi_compact`.

use bsi_core::store::Maintenance;
use pgrx::{pg_extern, pg_sys};

use super::access::{Right, with_index};
use crate::settings;

#[pg_extern(sql = false)]
fn bsi_compact(index: pg_sys::Oid) {
    // SAFETY: it only raises an error, or not.
    unsafe { pg_sys::PreventCommandDuringRecovery(c"bsi_compact()".as_ptr()) };
    with_index(index, Right::Own, pg_sys::RowExclusiveLock, |index, _| {
        index.or_raise(Maintenance::with(
            &*index.pages,
            settings::maintenance_memory(),
            Maintenance::compact,
        ));
    });
}
