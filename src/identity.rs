//! Telling the extension's own objects from others. A name is not enough: anybody can make a
//! function of that name.

use std::cell::RefCell;
use std::collections::HashMap;

use pgrx::pg_sys::Oid;

use crate::pg::catalog;

/// The extension's functions that the planner knows.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Function {
    Overlap,
    Matches,
    Dot,
    Agg,
    Input,
    Handler,
}

thread_local! {
    static IDENTIFIED: RefCell<HashMap<Oid, Option<Function>>> = RefCell::default();
}

pub fn register() {
    catalog::on_change_of_functions(|| IDENTIFIED.with_borrow_mut(HashMap::clear));
}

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
            Some("bsi_handler") => Some(Function::Handler),
            _ => None,
        };
        let found = found.filter(|_| catalog::is_of_extension(function, c"bsi"));
        IDENTIFIED.with_borrow_mut(|known| known.insert(function, found));
        found
    })
}

pub fn is_bsi_type(id: Oid) -> bool {
    identify(catalog::input_function(id)) == Some(Function::Input)
}

pub fn is_bsi_method(method: Oid) -> bool {
    !catalog::is_built_in(method) && identify(catalog::handler(method)) == Some(Function::Handler)
}
