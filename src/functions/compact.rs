//! `bsi_compact`.

use pgrx::{pg_extern, pg_sys};

use super::access::{Right, with_index};
use crate::pg::storage::recovery;

#[pg_extern(sql = false)]
fn bsi_compact(index: pg_sys::Oid) {
    recovery::prevent(c"bsi_compact()");
    with_index(index, Right::Own, pg_sys::RowExclusiveLock, |index, _| {
        index.maintain(|maintenance| maintenance.compact());
    });
}
