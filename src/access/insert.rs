//! Adding a heap tuple to an index.

use bsi_core::store;
use bsi_core::store::format::Row;
use pgrx::{pg_guard, pg_sys};

use crate::index::{Index, Tuple};
use crate::pg::compat;
use crate::pg::memory::{self, RowContext};
use crate::pg::relation::{Relation, to_tid};
use crate::settings;

/// What is kept from one row of a statement to the next.
struct Inserter {
    index: Index,
    row: Row,
    context: RowContext,
}

#[pg_guard]
#[allow(clippy::too_many_arguments, reason = "the server decides")]
pub unsafe extern "C-unwind" fn insert(
    index: pg_sys::Relation,
    values: *mut pg_sys::Datum,
    nulls: *mut bool,
    tid: pg_sys::ItemPointer,
    _table: pg_sys::Relation,
    _check_unique: pg_sys::IndexUniqueCheck::Type,
    _unchanged: bool,
    info: *mut pg_sys::IndexInfo,
) -> bool {
    // SAFETY: the cache is null or was set here, and lasts while the server keeps the index open.
    let (Inserter { index, row, context }, tuple, tid) = unsafe {
        let info = &mut *info;
        if info.ii_AmCache.is_null() {
            let (index, context) =
                (Index::new(Relation::new(index)), RowContext::new(info.ii_Context));
            info.ii_AmCache =
                memory::keep(info.ii_Context, Inserter { index, row: Row::default(), context })
                    .cast();
        }
        (&mut *info.ii_AmCache.cast::<Inserter>(), Tuple::new(values, nulls), to_tid(*tid))
    };
    context.run(|| {
        index.encode(tid, &tuple, row);
        index.or_raise(store::insert(&*index.pages, row.as_ref(), settings::maintenance_memory()));
    });
    // The server checked before the call. A serializable scan that began since has missed this row.
    // SAFETY: the index is open, and no tuple or page is named.
    unsafe {
        let whole = pg_sys::InvalidBlockNumber;
        compat::CheckForSerializableConflictIn(
            index.relation.as_ptr(),
            std::ptr::null_mut(),
            whole,
        );
    }
    false
}
