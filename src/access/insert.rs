//! Adding a heap tuple to an index.

use bsi_core::store;
use bsi_core::store::format::{Row, Tid};
use pgrx::{pg_guard, pg_sys};

use super::build;
use crate::index::Index;
use crate::pg::access::tuples::Tuple;
use crate::pg::catalog::relation::{Relation, to_tid};
use crate::pg::memory::{self, RowContext};
use crate::settings;

/// What is kept from one row of a statement to the next.
struct Inserter {
    index: Index,
    row: Row,
    context: RowContext,
    /// Whether the index has all the tuples that this statement will offer.
    is_complete: bool,
}

impl Inserter {
    fn new(index: Index, table: Relation, is_concurrent: bool, context: RowContext) -> Self {
        let is_complete = build::is_deferred(&index, is_concurrent);
        if is_complete {
            build::catch_up(&index, table);
        }
        Self { index, row: Row::default(), context, is_complete }
    }

    fn insert(&mut self, tid: Tid, tuple: &Tuple) {
        let Self { index, row, context, is_complete: false } = self else { return };
        context.run(|| {
            index.encode(tid, tuple, row);
            index.or_raise(store::insert(
                &*index.pages,
                row.as_ref(),
                settings::maintenance_memory(),
            ));
        });
        // The server checked before the call. A serializable scan that began since has missed this row.
        index.relation.check_for_serializable_conflict();
    }
}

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
    // SAFETY: the cache is null or was set here, and lasts while the server keeps the index open.
    unsafe {
        let info = &mut *info;
        if info.ii_AmCache.is_null() {
            let index = Index::new(Relation::new(index));
            let context = RowContext::new(info.ii_Context);
            let inserter = Inserter::new(index, Relation::new(table), info.ii_Concurrent, context);
            info.ii_AmCache = memory::keep(info.ii_Context, inserter).cast();
        }
        (*info.ii_AmCache.cast::<Inserter>()).insert(to_tid(*tid), &Tuple::new(values, nulls));
    }
    false
}
