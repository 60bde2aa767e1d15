//! The system catalogs. This file answers questions about operators, functions and types.
//!
//! - `relation`: an open table or index.
//! - `reloptions`: storage parameters, and the options of operator classes.
//! - `rights`: the current user's privileges.
//! - `user_code`: whether an index's expressions run code that a user has written.

pub mod relation;
pub mod reloptions;
pub mod rights;
pub mod user_code;

use std::ffi::{CStr, c_int};
use std::ptr::NonNull;

use pgrx::pg_guard;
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
    let name = unsafe { CStr::from_ptr(NonNull::new(pg_sys::get_func_name(function))?.as_ptr()) };
    Some(super::error::server_text(name.to_bytes()))
}

/// Whether an object is one that initdb creates with a fixed OID.
pub fn is_built_in(id: Oid) -> bool {
    u32::from(id) < pg_sys::FirstGenbkiObjectId
}

pub fn is_of_extension(function: Oid, extension: &CStr) -> bool {
    // SAFETY: these only read the catalog.
    unsafe {
        let owner = pg_sys::getExtensionOfObject(pg_sys::ProcedureRelationId, function);
        owner != Oid::INVALID && owner == pg_sys::get_extension_oid(extension.as_ptr(), true)
    }
}

pub fn input_function(type_id: Oid) -> Oid {
    let mut input = Oid::INVALID;
    // SAFETY: an unknown type raises an error.
    unsafe { pg_sys::getTypeInputInfo(type_id, &mut input, &mut Oid::default()) };
    input
}

/// The handler function of an access method.
pub fn handler(method: Oid) -> Oid {
    let cache = pg_sys::SysCacheIdentifier::AMOID as c_int;
    // SAFETY: the row is read before it is released.
    unsafe {
        let row = pg_sys::SearchSysCache1(cache, method.into());
        if row.is_null() {
            return Oid::INVALID;
        }
        let column = pg_sys::Anum_pg_am_amhandler as _;
        let handler = pg_sys::SysCacheGetAttr(cache, row, column, &mut false);
        pg_sys::ReleaseSysCache(row);
        Oid::from(handler.value() as u32)
    }
}

/// Has `forget` called whenever a function is created, changed or dropped.
pub fn on_change_of_functions(forget: fn()) {
    #[pg_guard]
    unsafe extern "C-unwind" fn call(forget: pg_sys::Datum, _cache: c_int, _hash: u32) {
        // SAFETY: it is the argument that was registered below.
        unsafe { std::mem::transmute::<usize, fn()>(forget.value())() }
    }
    let functions = pg_sys::SysCacheIdentifier::PROCOID as c_int;
    // SAFETY: both functions are static.
    unsafe {
        pg_sys::CacheRegisterSyscacheCallback(functions, Some(call), (forget as usize).into())
    };
}

/// Whether a table's primary key is this one attribute, and is not deferrable.
pub fn is_primary_key(table: Oid, attribute: i16) -> bool {
    let mut only = 0;
    // SAFETY: it only reads the catalog.
    unsafe {
        let key = super::compat::get_primary_key_attnos(table, false, &mut Oid::default());
        pg_sys::bms_get_singleton_member(key, &mut only)
            && only + pg_sys::FirstLowInvalidHeapAttributeNumber == i32::from(attribute)
    }
}

/// The cost of a page of a tablespace, read at random and in sequence.
pub fn page_costs(tablespace: Oid) -> (f64, f64) {
    let mut costs = (0.0, 0.0);
    // SAFETY: it only reads the catalog.
    unsafe { pg_sys::get_tablespace_page_costs(tablespace, &mut costs.0, &mut costs.1) };
    costs
}

pub fn is_leakproof(function: Oid) -> bool {
    // SAFETY: an unknown function raises an error.
    unsafe { pg_sys::get_func_leakproof(function) }
}

/// Whether a materialized view has been given rows.
pub fn is_populated(view: Oid) -> bool {
    // SAFETY: only a flag is kept of the relation.
    unsafe { relation::Relation::with(view, pg_sys::AccessShareLock, |v| v.class().relispopulated) }
}

/// Raises an error unless the current user may call a function.
pub fn check_execute(function: Oid) {
    if !super::compat::may_execute(function) {
        let denied = pg_sys::AclResult::ACLCHECK_NO_PRIV;
        let kind = pg_sys::ObjectType::OBJECT_FUNCTION;
        // SAFETY: it only raises the error.
        unsafe { pg_sys::aclcheck_error(denied, kind, pg_sys::get_func_name(function)) };
    }
}

/// Whether a hash table can find the values of a type that are equal under an operator. As the
/// parser does, this also asks the type cache, which looks inside ranges, arrays and records.
pub fn is_hashable(equality: Oid, type_id: Oid) -> bool {
    // SAFETY: these only read the catalog.
    unsafe {
        let entry = pg_sys::lookup_type_cache(type_id, pg_sys::TYPECACHE_HASH_PROC as _);
        (*entry).hash_proc != Oid::INVALID && pg_sys::op_hashjoinable(equality, type_id)
    }
}

/// The usual `<`, `=` and `>` of a type; each is invalid if it has none.
pub fn usual_operators(type_id: Oid) -> [Oid; 3] {
    let wanted = pg_sys::TYPECACHE_LT_OPR | pg_sys::TYPECACHE_EQ_OPR | pg_sys::TYPECACHE_GT_OPR;
    // SAFETY: it returns an entry of the cache, or raises an error.
    let entry = unsafe { &*pg_sys::lookup_type_cache(type_id, wanted as _) };
    [entry.lt_opr, entry.eq_opr, entry.gt_opr]
}
