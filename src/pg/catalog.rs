//! Questions about operators and functions.

use std::ffi::CStr;

use pgrx::pg_sys::{self, Oid};

/// The operator's strategy number in a family, or zero.
pub fn strategy(operator: Oid, family: Oid) -> i32 {
    // SAFETY: it only reads the catalog.
    unsafe { pg_sys::get_op_opfamily_strategy(operator, family) }
}

pub fn commutator(operator: Oid) -> Oid {
    // SAFETY: it only reads the catalog.
    unsafe { pg_sys::get_commutator(operator) }
}

pub fn negator(operator: Oid) -> Oid {
    // SAFETY: it only reads the catalog.
    unsafe { pg_sys::get_negator(operator) }
}

/// The B-tree family that gives a type its usual order and equality.
pub fn usual_order(type_id: Oid) -> Oid {
    // SAFETY: it returns an entry of the cache, or raises an error.
    unsafe {
        (*pg_sys::lookup_type_cache(type_id, pg_sys::TYPECACHE_BTREE_OPFAMILY as _)).btree_opf
    }
}

pub fn function_name(function: Oid) -> Option<String> {
    // SAFETY: it returns a C string or null.
    unsafe {
        let name = pg_sys::get_func_name(function);
        (!name.is_null()).then(|| CStr::from_ptr(name).to_string_lossy().into_owned())
    }
}

pub fn is_built_in(id: Oid) -> bool {
    u32::from(id) < pg_sys::FirstGenbkiObjectId
}
