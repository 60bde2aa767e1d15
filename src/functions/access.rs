//! Opening an index that a user has named.

use pgrx::PgSqlErrorCode::*;
use pgrx::pg_sys::{self, Oid};

use crate::identity;
use crate::index::Index;
use crate::pg::compat;
use crate::pg::error::Report;
use crate::pg::relation::Relation;

/// Who may use a function.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Right {
    /// Whoever may select from the whole table.
    Select,
    Own,
}

/// Runs `f` with a valid bsi index and its table. The table is locked first, as everybody does.
pub fn with_index<T>(id: Oid, right: Right, lock: u32, f: impl FnOnce(&Index, Relation) -> T) -> T {
    // SAFETY: it only reads the catalog.
    let table = unsafe { pg_sys::IndexGetRelation(id, true) };
    if table == Oid::INVALID {
        Relation::with(id, pg_sys::AccessShareLock, |relation| refuse(relation));
    }
    check_right(table, right);
    Relation::with(table, lock, |table| {
        Relation::with(id, lock, |relation| {
            check_usable(relation, table);
            f(&Index::new(relation), table)
        })
    })
}

fn check_right(table: Oid, right: Right) {
    // SAFETY: these only read the catalog, or raise an error.
    unsafe {
        let outcome = match right {
            _ if compat::owns_relation(table) => return,
            Right::Own => pg_sys::AclResult::ACLCHECK_NOT_OWNER,
            Right::Select => {
                pg_sys::pg_class_aclcheck(table, pg_sys::GetUserId(), pg_sys::ACL_SELECT as _)
            }
        };
        pg_sys::aclcheck_error(
            outcome,
            pg_sys::ObjectType::OBJECT_TABLE,
            pg_sys::get_rel_name(table),
        );
    }
}

fn refuse(relation: Relation) -> ! {
    let report = Report::new(
        ERRCODE_WRONG_OBJECT_TYPE,
        format!("\"{}\" is not a bsi index", relation.name()),
    );
    match relation.class().relkind as u8 {
        pg_sys::RELKIND_PARTITIONED_INDEX => {
            report.hint("Name the index of one partition.").raise()
        }
        _ => report.raise(),
    }
}

fn check_usable(relation: Relation, table: Relation) {
    let has_storage = relation.class().relkind as u8 == pg_sys::RELKIND_INDEX;
    if !has_storage
        || !identity::is_bsi_method(relation.class().relam)
        || relation.index_form().indrelid != table.id()
    {
        refuse(relation);
    }
    let (code, reason) = match relation.class().relpersistence as u8 {
        _ if !relation.index_form().indisvalid => {
            (ERRCODE_OBJECT_NOT_IN_PREREQUISITE_STATE, "It is not valid.")
        }
        pg_sys::RELPERSISTENCE_TEMP if !relation.data().rd_islocaltemp => {
            (ERRCODE_FEATURE_NOT_SUPPORTED, "It belongs to another session.")
        }
        // SAFETY: it only reads shared memory.
        pg_sys::RELPERSISTENCE_UNLOGGED if unsafe { pg_sys::RecoveryInProgress() } => {
            (ERRCODE_FEATURE_NOT_SUPPORTED, "It is unlogged, and this is a standby.")
        }
        _ => return,
    };
    Report::new(code, format!("cannot use index \"{}\"", relation.name())).detail(reason).raise()
}

/// Runs `f` as the table's owner, whose code the expressions of an index are.
pub fn as_owner<T>(table: Relation, f: impl FnOnce() -> T) -> T {
    let (mut user, mut security) = (Oid::INVALID, 0);
    // SAFETY: this is how maintenance commands do it. After an error, the abort restores both.
    unsafe {
        pg_sys::GetUserIdAndSecContext(&mut user, &mut security);
        pg_sys::SetUserIdAndSecContext(
            table.class().relowner,
            security | pg_sys::SECURITY_RESTRICTED_OPERATION as i32,
        );
        let level = pg_sys::NewGUCNestLevel();
        compat::restrict_search_path();
        let result = f();
        pg_sys::AtEOXact_GUC(false, level);
        pg_sys::SetUserIdAndSecContext(user, security);
        result
    }
}
