//! Whether an index runs code that a user has written.

use std::ffi::c_void;
use std::ptr::null_mut;

use pgrx::pg_sys::{self, NodeTag, Oid};

use super::relation::Relation;
use crate::pg::nodes::expr::{Expr, Search};

/// Whether an expression or the predicate of an index calls a function that is not built in, or
/// checks a domain. This looks at the trees as pg_index stores them, since simplifying them may run
/// them.
pub fn is_run_by(index: Relation) -> bool {
    assert!(!index.data().rd_indextuple.is_null(), "the relation is an index");
    let stored = |attribute: u32| {
        let cache = pg_sys::SysCacheIdentifier::INDEXRELID as _;
        let mut is_null = false;
        // SAFETY: an open index has its row of pg_index, in which these columns are node trees.
        unsafe {
            let row = index.data().rd_indextuple;
            let text = pg_sys::SysCacheGetAttr(cache, row, attribute as _, &mut is_null);
            (!is_null).then(|| {
                Expr::new(pg_sys::stringToNode(pg_sys::text_to_cstring(text.cast_mut_ptr())))
            })
        }
    };
    let trees = [pg_sys::Anum_pg_index_indexprs, pg_sys::Anum_pg_index_indpred].map(stored);
    let look = |expr| if is_users(expr) { Search::Found } else { Search::Enter };
    trees.into_iter().flatten().any(|tree| tree.any(look))
}

fn is_users(expr: Expr) -> bool {
    unsafe extern "C-unwind" fn check(function: Oid, _: *mut c_void) -> bool {
        u32::from(function) >= pg_sys::FirstNormalObjectId
    }
    // SAFETY: it takes any node, and the check needs no context.
    expr.tag() == NodeTag::T_CoerceToDomain
        || unsafe { pg_sys::check_functions_in_node(expr.as_ptr(), Some(check), null_mut()) }
}
