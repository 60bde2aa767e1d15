//! The SQL functions that are not the type's own. They are declared in `sql/functions.sql`.

#![allow(unsafe_code)]

mod access;
mod check;
mod compact;
mod info;
mod overlap;
mod scores;
mod weights;

use std::cell::RefCell;
use std::collections::HashMap;
use std::ffi::c_int;

use pgrx::pg_guard;
use pgrx::pg_sys::{self, Oid};

use crate::pg::catalog;

pgrx::extension_sql_file!("../../sql/functions.sql", name = "functions", requires = ["value"]);

/// The extension's functions that the planner knows.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Function {
    Overlap,
    Matches,
    Dot,
    Agg,
    Input,
}

thread_local! {
    static IDENTIFIED: RefCell<HashMap<Oid, Option<Function>>> = RefCell::default();
}

pub fn register() {
    #[pg_guard]
    unsafe extern "C-unwind" fn forget(_argument: pg_sys::Datum, _cache: c_int, _hash: u32) {
        IDENTIFIED.with_borrow_mut(HashMap::clear);
    }
    let functions = pg_sys::SysCacheIdentifier::PROCOID as c_int;
    // SAFETY: the callback is static.
    unsafe {
        pg_sys::CacheRegisterSyscacheCallback(functions, Some(forget), pg_sys::Datum::null())
    };
}

/// Which of them a function is. A name is not enough: anybody can make a function of that name.
pub fn identify(function: Oid) -> Option<Function> {
    if catalog::is_built_in(function) {
        return None;
    }
    IDENTIFIED.with_borrow(|known| known.get(&function).copied()).unwrap_or_else(|| {
        let found = match catalog::function_name(function).as_deref() {
            Some("bsi_overlap") => Some(Function::Overlap),
            Some("bsi_matches") => Some(Function::Matches),
            Some("bsi_dot") => Some(Function::Dot),
            Some("bsi_agg") => Some(Function::Agg),
            Some("bsi_in") => Some(Function::Input),
            _ => None,
        };
        // SAFETY: these only read the catalog.
        let found = found.filter(|_| unsafe {
            let owner = pg_sys::getExtensionOfObject(pg_sys::ProcedureRelationId, function);
            owner != Oid::INVALID && owner == pg_sys::get_extension_oid(c"bsi".as_ptr(), true)
        });
        IDENTIFIED.with_borrow_mut(|known| known.insert(function, found));
        found
    })
}

pub fn is_bsi_type(id: Oid) -> bool {
    let (mut input, mut parameter) = (Oid::INVALID, Oid::INVALID);
    // SAFETY: an unknown type raises an error.
    unsafe { pg_sys::getTypeInputInfo(id, &mut input, &mut parameter) };
    identify(input) == Some(Function::Input)
}

/// What a function keeps from one call to the next at one place in a query.
///
/// # Safety
/// `call` must be the current call, of a function that always asks for the same type.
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
