//! Adding a heap tuple to an index.

#![allow(unsafe_code)]

use bsi_core::store;
use bsi_core::store::format::Row;
use pgrx::{pg_guard, pg_sys};

use super::build;
use crate::index::Index;
use crate::pg::access::tuples::Tuple;
use crate::pg::catalog::relation::{Relation, to_tid};
use crate::pg::memory;
use crate::pg::types::values::DatumArena;
use crate::settings;

/// What is kept from one row of a statement to the next.
struct Inserter {
    index: Index,
    row: Row,
    /// Memory for one row at a time.
    scratch: DatumArena,
    /// Whether a deferred build has just added every tuple that this statement will insert.
    is_complete: bool,
}

/// `aminsert`.
#[pg_guard]
#[allow(clippy::too_many_arguments, reason = "the server decides")]
pub unsafe extern "C-unwind" fn insert(
    index: pg_sys::Relation,
    values: *mut pg_sys::Datum,
    nulls: *mut bool,
    tid: pg_sys::ItemPointer,
    table: pg_sys::Relation,
    _check_unique: pg_sys::IndexUniqueCheck::Type,
    _unchanged: bool,
    info: *mut pg_sys::IndexInfo,
) -> bool {
    // SAFETY: these are the server's arguments, for a bsi index. The cache is null or was set here,
    // and lasts while the server keeps the index open. A row is copied into Rust's memory.
    unsafe {
        // Open the index at the statement's first row.
        let info = &mut *info;
        if info.ii_AmCache.is_null() {
            let index = Index::new(Relation::new(index));
            let is_complete = build::is_deferred(&index, info.ii_Concurrent);
            if is_complete {
                build::catch_up(&index, Relation::new(table));
            }
            let scratch = DatumArena::new(info.ii_Context);
            let inserter = Inserter { index, row: Row::default(), scratch, is_complete };
            info.ii_AmCache = memory::keep(info.ii_Context, inserter).cast();
        }
        let Inserter { index, row, scratch, is_complete: false } = &mut *info.ii_AmCache.cast()
        else {
            return false;
        };

        // Append the row to the tail.
        scratch.run_and_clear(|| {
            index.encode(to_tid(*tid), &Tuple::new(values, nulls), row);
            let memory = settings::maintenance_memory();
            index.or_raise(store::insert(&*index.pages, row.as_ref(), memory));
        });
        // The server checked before the call. A serializable scan that began since has missed this
        // row.
        index.relation.check_for_serializable_conflict();
    }
    false
}
