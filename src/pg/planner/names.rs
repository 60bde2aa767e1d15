//! Tables, indexes and expressions as users write them, for messages.

use std::ffi::{CStr, c_char};

use pgrx::pg_sys::{self, NodeTag, Oid};

use super::{IndexOpt, Rel};
use crate::pg::error::server_text;
use crate::pg::nodes::expr::{Expr, Search};

/// # Safety
/// It must be a C string or null.
unsafe fn text(name: *const c_char) -> String {
    // SAFETY: the caller's promise.
    let name = (!name.is_null()).then(|| unsafe { CStr::from_ptr(name) });
    server_text(name.unwrap_or_default().to_bytes())
}

impl Rel {
    /// The OID of the table; invalid if the relation is not a table.
    pub fn table_id(self) -> Oid {
        self.entry().map_or(Oid::INVALID, |entry| entry.relid)
    }

    pub fn name(self) -> String {
        // SAFETY: it only reads the catalog.
        unsafe { text(pg_sys::get_rel_name(self.table_id())) }
    }

    /// The table's name as SQL, with its schema if the search path does not find it.
    pub fn quoted_name(self) -> String {
        // SAFETY: regclassout takes any OID.
        unsafe {
            text(pg_sys::OidOutputFunctionCall(
                pg_sys::F_REGCLASSOUT.into(),
                self.table_id().into(),
            ))
        }
    }

    /// An expression as SQL; `None` if it refers to anything but this table's columns.
    pub fn deparse(self, expr: Expr) -> Option<String> {
        let number = self.info().relid;
        let needs_plan = expr.any(|part| match part.tag() {
            NodeTag::T_Var if part.as_var().is_none_or(|var| var.0 != number) => Search::Found,
            NodeTag::T_Param if part.internal_param().is_some() => Search::Found,
            NodeTag::T_SubPlan
            | NodeTag::T_AlternativeSubPlan
            | NodeTag::T_PlaceHolderVar
            | NodeTag::T_WindowFunc => Search::Found,
            _ => Search::Enter,
        });
        // SAFETY: the context has the table as its first and only entry. A wrong OID raises an error.
        (!needs_plan).then(|| unsafe {
            let context = pg_sys::deparse_context_for(c"t".as_ptr(), self.table_id());
            let expr = expr.renumber(number, 1).as_and();
            text(pg_sys::deparse_expression(expr.as_ptr(), context, false, false))
        })
    }
}

impl IndexOpt {
    /// The index's CREATE INDEX statement.
    pub fn definition(self) -> String {
        // SAFETY: an unknown index raises an error.
        unsafe { text(pg_sys::pg_get_indexdef_string(self.info().indexoid)) }
    }
}
