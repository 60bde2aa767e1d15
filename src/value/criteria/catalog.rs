//! What the query of `bsi_union_all_count` needs from the catalogs. Every name is ready to stand in
//! SQL under any search path.

use std::ffi::{CStr, CString, c_char};

use pgrx::PgSqlErrorCode::{
    ERRCODE_UNDEFINED_COLUMN, ERRCODE_UNDEFINED_FUNCTION, ERRCODE_UNDEFINED_OBJECT,
    ERRCODE_UNDEFINED_TABLE,
};
use pgrx::pg_sys::{self, Oid};

use crate::pg::error::server_text;
use crate::value::datum::Raw;
use crate::value::error::raise;

pub struct Table {
    oid: Oid,
    pub name: Vec<u8>,
    /// The name for messages.
    label: String,
}

pub struct Column {
    pub name: Vec<u8>,
    /// The name for messages.
    pub label: String,
    pub base_type: Type,
    pub is_domain: bool,
}

impl Table {
    /// Locks a relation until the end of the transaction, so that its names hold.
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

    pub fn column(&self, name: &[u8]) -> Column {
        let (label, name) = (server_text(name), CString::new(name).unwrap_or_default());
        // SAFETY: the lookups take any OID, C string and number.
        unsafe {
            let number = pg_sys::get_attnum(self.oid, name.as_ptr());
            if number <= 0 {
                let message =
                    format!("column \"{label}\" of relation \"{}\" does not exist", self.label);
                raise(ERRCODE_UNDEFINED_COLUMN, message);
            }
            let declared = Type(pg_sys::get_atttype(self.oid, number));
            let name = bytes(pg_sys::quote_identifier(name.as_ptr()));
            Column {
                name,
                label,
                base_type: declared.base(),
                is_domain: declared.base() != declared,
            }
        }
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Type(pub Oid);

impl Type {
    /// The type under all its domains.
    pub fn base(self) -> Self {
        // SAFETY: an unknown type raises an error.
        Self(unsafe { pg_sys::getBaseType(self.0) })
    }

    pub fn element(self) -> Option<Self> {
        // SAFETY: it takes any OID.
        let element = unsafe { pg_sys::get_element_type(self.0) };
        (element != Oid::INVALID).then_some(Self(element))
    }

    pub fn array(self) -> Self {
        // SAFETY: it takes any OID.
        let array = unsafe { pg_sys::get_array_type(self.0) };
        if array == Oid::INVALID {
            let message =
                format!("could not find array type for data type {}", server_text(&self.name()));
            raise(ERRCODE_UNDEFINED_OBJECT, message);
        }
        Self(array)
    }

    /// A name that implies no type modifier, as `character` would.
    pub fn name(self) -> Vec<u8> {
        let flags = pg_sys::FORMAT_TYPE_TYPEMOD_GIVEN | pg_sys::FORMAT_TYPE_FORCE_QUALIFY;
        // SAFETY: it returns a C string, or raises an error.
        unsafe { bytes(pg_sys::format_type_extended(self.0, -1, flags as u16)) }
    }

    /// Reads a value with no type modifier.
    pub fn input(self, text: &[u8]) -> pg_sys::Datum {
        let (mut function, mut parameter) = (Oid::INVALID, Oid::INVALID);
        // SAFETY: the function is the type's input function, and is given a C string.
        unsafe {
            pg_sys::getTypeInputInfo(self.0, &mut function, &mut parameter);
            pg_sys::OidInputFunctionCall(
                function,
                Raw::cstring(text).0.cast_mut_ptr(),
                parameter,
                -1,
            )
        }
    }

    /// The operator that `GROUP BY` would use on `column`, which has this type.
    pub fn equality_operator(self, column: &Column) -> Vec<u8> {
        // SAFETY: type cache entries live for ever, and the operator's row is read while it is held.
        unsafe {
            let operator =
                (*pg_sys::lookup_type_cache(self.0, pg_sys::TYPECACHE_EQ_OPR as i32)).eq_opr;
            let row =
                pg_sys::SearchSysCache1(pg_sys::SysCacheIdentifier::OPEROID as _, operator.into());
            if row.is_null() {
                let message =
                    format!("type of column \"{}\" has no equality operator", column.label);
                raise(ERRCODE_UNDEFINED_FUNCTION, message);
            }
            let form: *const pg_sys::FormData_pg_operator = pg_sys::GETSTRUCT(row).cast();
            let (schema, name) = ((*form).oprnamespace, bytes((*form).oprname.data.as_ptr()));
            pg_sys::ReleaseSysCache(row);
            [b"OPERATOR(", &schema_name(schema)[..], b".", &name, b")"].concat()
        }
    }
}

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
