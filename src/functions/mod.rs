//! The SQL functions that are not the type's own. They are declared in `sql/functions.sql`.
//!
//! - `check`, `compact`, `info`: `bsi_check`, `bsi_compact` and `bsi_index_info`.
//! - `weights`: a query's weights, from the document frequencies in an index.
//! - `access`: opens the index that those functions are given.
//! - `scores`, `overlap`: `bsi_overlap` and the other scores, computed for one row.

mod access;
mod check;
mod compact;
mod info;
mod overlap;
mod scores;
mod weights;

use pgrx::pg_sys;

pgrx::extension_sql_file!("../../sql/functions.sql", name = "functions", requires = ["value"]);

/// What a function keeps from one call to the next at one place in a query.
///
/// # Safety
/// `call` must be the current call, of a function that always asks for the same type.
#[allow(unsafe_code)]
unsafe fn kept<'a, T: Default>(call: pg_sys::FunctionCallInfo) -> &'a mut T {
    // SAFETY: the caller's promise.
    unsafe {
        let function = &mut *(*call).flinfo;
        if function.fn_extra.is_null() {
            function.fn_extra = crate::pg::memory::keep(function.fn_mcxt, T::default()).cast();
        }
        &mut *function.fn_extra.cast()
    }
}
