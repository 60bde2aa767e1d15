//! Opening an index that a user has named.

#![allow(unsafe_code)]

use pgrx::PgSqlErrorCode::*;
use pgrx::pg_sys::{self, Oid};

use crate::identity;
use crate::index::Index;
use crate::pg::catalog::relation::{self, Relation};
use crate::pg::catalog::rights;
pub use crate::pg::catalog::rights::Right;
use crate::pg::error::Report;
use crate::pg::storage::recovery;

/// Runs `f` with a valid bsi index and its table, if the user has the right. The table is locked
/// before the index, as PostgreSQL does, to avoid deadlocks.
///
/// `f` must keep neither relation, nor any view of the index.
pub fn with_index<T>(id: Oid, right: Right, lock: u32, f: impl FnOnce(&Index, Relation) -> T) -> T {
    // SAFETY: `check_usable` admits only a bsi index. The SQL functions keep only plain values.
    unsafe {
        let table = relation::table_of(id);
        let table = table.unwrap_or_else(|| refuse(Relation::open(id, pg_sys::AccessShareLock)));
        rights::check(table, right);
        Relation::with(table, lock, |table| {
            Relation::with(id, lock, |relation| {
                check_usable(relation, table);
                f(&Index::new(relation), table)
            })
        })
    }
}

fn refuse(relation: Relation) -> ! {
    let message = format!("\"{}\" is not a bsi index", relation.name());
    let report = Report::new(ERRCODE_WRONG_OBJECT_TYPE, message);
    match relation.class().relkind as u8 {
        pg_sys::RELKIND_PARTITIONED_INDEX => report.hint("Name the index of one partition."),
        _ => report,
    }
    .raise()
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
        pg_sys::RELPERSISTENCE_UNLOGGED if recovery::is_in_progress() => {
            (ERRCODE_FEATURE_NOT_SUPPORTED, "It is unlogged, and this is a standby.")
        }
        _ => return,
    };
    Report::new(code, format!("cannot use index \"{}\"", relation.name())).detail(reason).raise()
}
