//! What the query of `bsi_union_all_count` needs from the catalogs. Names for the query are quoted
//! and qualified, so that they mean the same under any search path.

use std::ffi::{CStr, CString, c_char};

use pgrx::PgSqlErrorCode::{
    ERRCODE_UNDEFINED_COLUMN, ERRCODE_UNDEFINED_FUNCTION, ERRCODE_UNDEFINED_OBJECT,
    ERRCODE_UNDEFINED_TABLE,
};
use pgrx::pg_sys::{self, Oid};

use crate::pg::catalog::usual_operators;
use crate::pg::error::server_text;
use crate::pg::types::datum::base_type;
use crate::value::datum::Raw;
use crate::value::error::raise;

/// The relation that is queried.
pub struct LockedTable {
    oid: Oid,
    /// The qualified name for SQL.
    pub name: Vec<u8>,
    /// The name for messages.
    label: String,
}

/// A column that the key or the criteria name.
pub struct TableColumn {
    /// The column in SQL. A domain is cast to its base type, since no operator takes a domain over
    /// an enum.
    pub sql: Vec<u8>,
    /// The name for messages.
    pub label: String,
    pub base_type: Oid,
}

impl LockedTable {
    /// Locks a relation until the end of the transaction, so that it and its columns keep their
    /// names.
    pub fn lock(oid: Oid) -> Self {
        // SAFETY: the lookups take any OID, and a locked relation that exists has a schema.
        unsafe {
            pg_sys::LockRelationOid(oid, pg_sys::AccessShareLock as pg_sys::LOCKMODE);
            let name = pg_sys::get_rel_name(oid);
            if name.is_null() {
                let message = format!("relation with OID {} does not exist", oid.to_u32());
                raise(ERRCODE_UNDEFINED_TABLE, message);
            }
            let schema = pg_sys::get_namespace_name(pg_sys::get_rel_namespace(oid));
            let qualified = bytes(pg_sys::quote_qualified_identifier(schema, name));
            Self { oid, name: qualified, label: server_text(&bytes(name)) }
        }
    }

    /// Looks up a column by name, and raises an error if the relation has none.
    pub fn column(&self, name: &[u8]) -> TableColumn {
        let label = server_text(name);
        let name = CString::new(name).unwrap_or_default();
        // SAFETY: the lookups take any OID, C string and number.
        unsafe {
            let number = pg_sys::get_attnum(self.oid, name.as_ptr());
            if number <= 0 {
                let message =
                    format!("column \"{label}\" of relation \"{}\" does not exist", self.label);
                raise(ERRCODE_UNDEFINED_COLUMN, message);
            }
            let declared = pg_sys::get_atttype(self.oid, number);
            let (base_type, _) = base_type(declared, -1);
            let mut sql = bytes(pg_sys::quote_identifier(name.as_ptr()));
            if base_type != declared {
                sql.extend([b"::", &type_name(base_type)[..]].concat());
            }
            TableColumn { sql, label, base_type }
        }
    }
}

impl TableColumn {
    /// The operator that `GROUP BY` would use on the column, as `OPERATOR(schema.name)`.
    pub fn equality_operator(&self) -> Vec<u8> {
        let [_, operator, _] = usual_operators(self.base_type);
        // SAFETY: the operator's row is read before it is released.
        unsafe {
            let row =
                pg_sys::SearchSysCache1(pg_sys::SysCacheIdentifier::OPEROID as _, operator.into());
            if row.is_null() {
                let message = format!("type of column \"{}\" has no equality operator", self.label);
                raise(ERRCODE_UNDEFINED_FUNCTION, message);
            }
            let form: *const pg_sys::FormData_pg_operator = pg_sys::GETSTRUCT(row).cast();
            let schema = (*form).oprnamespace;
            let name = bytes((*form).oprname.data.as_ptr());
            pg_sys::ReleaseSysCache(row);
            [b"OPERATOR(", &schema_name(schema)[..], b".", &name, b")"].concat()
        }
    }
}

/// The type of arrays of `element`. It raises an error if there is none.
pub fn array_type(element: Oid) -> Oid {
    // SAFETY: it takes any OID.
    let array = unsafe { pg_sys::get_array_type(element) };
    if array == Oid::INVALID {
        let name = server_text(&type_name(element));
        raise(ERRCODE_UNDEFINED_OBJECT, format!("could not find array type for data type {name}"));
    }
    array
}

/// The qualified name of a type, in a form that implies no type modifier: `bpchar` and not
/// `character`, which means `character(1)`.
fn type_name(type_id: Oid) -> Vec<u8> {
    let flags = pg_sys::FORMAT_TYPE_TYPEMOD_GIVEN | pg_sys::FORMAT_TYPE_FORCE_QUALIFY;
    // SAFETY: it returns a C string, or raises an error.
    unsafe { bytes(pg_sys::format_type_extended(type_id, -1, flags as u16)) }
}

/// Parses `text` with the type's input function, and no type modifier.
pub fn input(type_id: Oid, text: &[u8]) -> pg_sys::Datum {
    let (mut function, mut parameter) = (Oid::INVALID, Oid::INVALID);
    let text = Raw::cstring(text).0.cast_mut_ptr();
    // SAFETY: the function is the type's input function, and is given a C string.
    unsafe {
        pg_sys::getTypeInputInfo(type_id, &mut function, &mut parameter);
        pg_sys::OidInputFunctionCall(function, text, parameter, -1)
    }
}

/// The quoted name of the schema that a function is in.
pub fn function_schema(function: Oid) -> Vec<u8> {
    // SAFETY: it takes any OID.
    schema_name(unsafe { pg_sys::get_func_namespace(function) })
}

fn schema_name(schema: Oid) -> Vec<u8> {
    // SAFETY: the lookup takes any OID, and returns a C string or NULL.
    unsafe {
        let name = pg_sys::get_namespace_name(schema);
        assert!(!name.is_null(), "cache lookup failed for namespace {}", schema.to_u32());
        bytes(pg_sys::quote_identifier(name))
    }
}

/// # Safety
/// `string` must be a C string.
unsafe fn bytes(string: *const c_char) -> Vec<u8> {
    // SAFETY: the caller's promise.
    unsafe { CStr::from_ptr(string) }.to_bytes().to_vec()
}
