//! What the current user may do with a table, and acting as its owner.

use pgrx::pg_sys::{self, Oid};

use super::relation::Relation;
use crate::pg::compat;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Right {
    /// To select from the whole table.
    Select,
    Own,
}

/// Raises an error unless the user has the right.
pub fn check(table: Oid, right: Right) {
    // SAFETY: these only read the catalog, or raise an error.
    unsafe {
        let outcome = match right {
            _ if compat::owns_relation(table) => return,
            Right::Own => pg_sys::AclResult::ACLCHECK_NOT_OWNER,
            Right::Select => {
                pg_sys::pg_class_aclcheck(table, pg_sys::GetUserId(), pg_sys::ACL_SELECT as _)
            }
        };
        let kind = pg_sys::ObjectType::OBJECT_TABLE;
        pg_sys::aclcheck_error(outcome, kind, pg_sys::get_rel_name(table));
    }
}

/// Runs `f` as the table's owner. An index's expressions are the owner's code, and must not run
/// with the caller's privileges.
pub fn as_owner<T>(table: Relation, f: impl FnOnce() -> T) -> T {
    let mut user = Oid::INVALID;
    let mut security = 0;
    // SAFETY: this is how maintenance commands do it. After an error, the abort restores both.
    unsafe {
        pg_sys::GetUserIdAndSecContext(&mut user, &mut security);
        let restricted = security | pg_sys::SECURITY_RESTRICTED_OPERATION as i32;
        pg_sys::SetUserIdAndSecContext(table.class().relowner, restricted);
        let level = pg_sys::NewGUCNestLevel();
        compat::restrict_search_path();
        let result = f();
        pg_sys::AtEOXact_GUC(false, level);
        pg_sys::SetUserIdAndSecContext(user, security);
        result
    }
}
