//! What differs between versions of PostgreSQL, and what pgrx has no binding for.
//!
//! No other file has a `#[cfg]` for a version.

use std::ffi::{CStr, c_int, c_void};
use std::ptr::null_mut;

use pgrx::pg_sys::{self, ffi::pg_guard_ffi_boundary};

use super::catalog::relation::Relation;

/// Declares server functions, and wraps them so that an ERROR becomes a panic.
macro_rules! unbound {
    ($(fn $name:ident($($arg:ident: $type:ty),*) $(-> $result:ty)?;)*) => {$(
        #[allow(non_snake_case)]
        pub unsafe fn $name($($arg: $type),*) $(-> $result)? {
            unsafe extern "C-unwind" {
                fn $name($($arg: $type),*) $(-> $result)?;
            }
            // SAFETY: the closure holds nothing that needs dropping.
            unsafe { pg_guard_ffi_boundary(move || $name($($arg),*)) }
        }
    )*};
}

unbound! {
    fn PredicateLockRelation(relation: pg_sys::Relation, snapshot: pg_sys::Snapshot);
    fn CheckForSerializableConflictIn(
        relation: pg_sys::Relation, tid: pg_sys::ItemPointer, block: pg_sys::BlockNumber);
    fn datumCopy(value: pg_sys::Datum, by_value: bool, length: c_int) -> pg_sys::Datum;
    fn datum_image_eq(a: pg_sys::Datum, b: pg_sys::Datum, by_value: bool, length: c_int) -> bool;
    fn have_relevant_joinclause(
        root: *mut pg_sys::PlannerInfo, a: *mut pg_sys::RelOptInfo, b: *mut pg_sys::RelOptInfo) -> bool;
    fn get_primary_key_attnos(
        relation: pg_sys::Oid, deferrable: bool, constraint: *mut pg_sys::Oid) -> *mut pg_sys::Bitmapset;
}

pub fn is_parallel_worker() -> bool {
    // SAFETY: a backend has one thread.
    unsafe { pg_sys::ParallelWorkerNumber >= 0 }
}

/// Checks for interrupts, and sleeps if VACUUM has used up its cost limit.
pub fn vacuum_delay_point() {
    // SAFETY: it may be called at any time that no buffer is locked.
    unsafe {
        #[cfg(not(feature = "pg18"))]
        pg_sys::vacuum_delay_point();
        #[cfg(feature = "pg18")]
        pg_sys::vacuum_delay_point(false);
    }
}

/// Raises "snapshot too old" if old_snapshot_threshold has let VACUUM change a page that `snapshot`
/// needs.
///
/// # Safety
/// The page must be a locked one of the relation, and the snapshot alive or null.
#[inline]
#[allow(unused_variables, reason = "version 17 has no such setting")]
pub unsafe fn test_for_old_snapshot(
    snapshot: pg_sys::Snapshot,
    relation: Relation,
    page: pg_sys::Page,
) {
    #[cfg(any(feature = "pg15", feature = "pg16"))]
    // SAFETY: the caller's promise.
    unsafe {
        if pg_sys::old_snapshot_threshold >= 0 {
            pg_sys::TestForOldSnapshot(snapshot, relation.as_ptr(), page);
        }
    }
}

pub fn owns_relation(relation: pg_sys::Oid) -> bool {
    // SAFETY: an unknown relation raises an error.
    unsafe {
        let user = pg_sys::GetUserId();
        #[cfg(feature = "pg15")]
        return pg_sys::pg_class_ownercheck(relation, user);
        #[cfg(not(feature = "pg15"))]
        return pg_sys::object_ownercheck(pg_sys::RelationRelationId, relation, user);
    }
}

pub fn may_execute(function: pg_sys::Oid) -> bool {
    let right = pg_sys::ACL_EXECUTE as _;
    let allowed = pg_sys::AclResult::ACLCHECK_OK;
    // SAFETY: an unknown function raises an error.
    unsafe {
        let user = pg_sys::GetUserId();
        #[cfg(feature = "pg15")]
        return pg_sys::pg_proc_aclcheck(function, user, right) == allowed;
        #[cfg(not(feature = "pg15"))]
        return pg_sys::object_aclcheck(pg_sys::ProcedureRelationId, function, user, right)
            == allowed;
    }
}

/// The GROUP BY clauses that PostgreSQL's own nodes group by. From version 16 on, redundant clauses
/// are left out.
///
/// # Safety
/// `root` must belong to the current planning.
pub unsafe fn needed_group_clauses(root: &pg_sys::PlannerInfo) -> *mut pg_sys::List {
    #[cfg(feature = "pg15")]
    // SAFETY: every planning has its query.
    return unsafe { (*root.parse).groupClause };
    #[cfg(not(feature = "pg15"))]
    return root.processed_groupClause;
}

/// Sets the search path under which maintenance commands run a table owner's code.
pub fn restrict_search_path() {
    #[cfg(any(feature = "pg17", feature = "pg18"))]
    // SAFETY: it only sets a parameter.
    unsafe {
        pg_sys::RestrictSearchPath();
    }
}

/// The entry of a `build_reloptions` table for an integer that is stored at `offset`.
pub fn integer_option(name: &'static CStr, offset: usize) -> pg_sys::relopt_parse_elt {
    pg_sys::relopt_parse_elt {
        optname: name.as_ptr(),
        opttype: pg_sys::relopt_type::RELOPT_TYPE_INT,
        offset: offset as c_int,
        #[cfg(feature = "pg18")]
        isset_offset: 0,
    }
}

/// A relation's counters of scans, of entries read, of tuples fetched, of pages asked for and of
/// pages found in shared buffers.
pub fn counters(status: &mut pg_sys::PgStat_TableStatus) -> [&mut i64; 5] {
    #[cfg(feature = "pg15")]
    let pg_sys::PgStat_TableCounts {
        t_numscans: numscans,
        t_tuples_returned: tuples_returned,
        t_tuples_fetched: tuples_fetched,
        t_blocks_fetched: blocks_fetched,
        t_blocks_hit: blocks_hit,
        ..
    } = &mut status.t_counts;
    #[cfg(not(feature = "pg15"))]
    let pg_sys::PgStat_TableCounts {
        numscans,
        tuples_returned,
        tuples_fetched,
        blocks_fetched,
        blocks_hit,
        ..
    } = &mut status.counts;
    [numscans, tuples_returned, tuples_fetched, blocks_fetched, blocks_hit]
}

#[cfg(not(feature = "pg15"))]
use pg_sys::RelFileLocator;
#[cfg(feature = "pg15")]
use pg_sys::RelFileNode as RelFileLocator;

/// Where a relation is stored, the number of its file, and the subtransaction that gave it that
/// file if the current transaction did.
#[inline]
pub fn relation_file(relation: Relation) -> (RelFileLocator, pg_sys::Oid, u32) {
    let data = relation.data();
    #[cfg(feature = "pg15")]
    return (data.rd_node, data.rd_node.relNode, data.rd_firstRelfilenodeSubid);
    #[cfg(not(feature = "pg15"))]
    return (data.rd_locator, data.rd_locator.relNumber, data.rd_firstRelfilelocatorSubid);
}

/// Counts a search for EXPLAIN's "Index Searches".
///
/// # Safety
/// The scan must be one that the server has begun.
pub unsafe fn count_search(scan: &mut pg_sys::IndexScanDescData) {
    #[cfg(feature = "pg18")]
    // SAFETY: the executor's counters, if any, outlive the scan.
    if let Some(instrument) = unsafe { scan.instrument.as_mut() } {
        instrument.nsearches += 1;
    }
    let _ = scan;
}

pub fn is_descending(key: &pg_sys::PathKey) -> bool {
    #[cfg(not(feature = "pg18"))]
    return key.pk_strategy == pg_sys::BTGreaterStrategyNumber as c_int;
    #[cfg(feature = "pg18")]
    return key.pk_cmptype == pg_sys::CompareType::COMPARE_GT;
}

/// Rewrites an expression on `parent` for a table that descends from it.
///
/// # Safety
/// All must belong to the current planning.
pub unsafe fn translate_to_child(
    root: *mut pg_sys::PlannerInfo,
    node: *mut pg_sys::Node,
    child: *mut pg_sys::RelOptInfo,
    parent: *mut pg_sys::RelOptInfo,
) -> *mut pg_sys::Node {
    // SAFETY: the caller's promise.
    unsafe {
        #[cfg(feature = "pg15")]
        let [child, parent] = [child, parent].map(|rel| (*rel).relids);
        pg_sys::adjust_appendrel_attrs_multilevel(root, node, child, parent)
    }
}

/// Whether `path` uses a kind of node that a setting has disabled, which its cost does not show.
pub fn is_disabled(path: &pg_sys::Path) -> bool {
    #[cfg(feature = "pg18")]
    return path.disabled_nodes > 0;
    #[cfg(not(feature = "pg18"))]
    return path.total_cost >= 1.0e10;
}

pub type Mutator = unsafe extern "C-unwind" fn(*mut pg_sys::Node, *mut c_void) -> *mut pg_sys::Node;

/// `expression_tree_mutator`: a copy of a node in which each child is replaced by the result of
/// `mutator`.
///
/// # Safety
/// `node` must be an expression, and `context` be what the mutator expects.
pub unsafe fn mutate_children(
    node: *mut pg_sys::Node,
    mutator: Mutator,
    context: *mut c_void,
) -> *mut pg_sys::Node {
    // SAFETY: the caller's promise. Version 15 declares the mutator with no arguments.
    unsafe {
        #[cfg(feature = "pg15")]
        #[allow(clippy::missing_transmute_annotations, reason = "it is the declared type")]
        return pg_sys::expression_tree_mutator(node, std::mem::transmute(mutator), context);
        #[cfg(not(feature = "pg15"))]
        return pg_sys::expression_tree_mutator_impl(node, Some(mutator), context);
    }
}

/// The range table index that stands for an outer join in sets of relids. Before version 16 there
/// is none.
pub fn outer_join_relid(join: &pg_sys::SpecialJoinInfo) -> Option<u32> {
    #[cfg(feature = "pg15")]
    return Some(join).and(None);
    #[cfg(not(feature = "pg15"))]
    return Some(join.ojrelid).filter(|&relid| relid != 0);
}

/// The clauses that the planner tests when it makes `joined` from `outer` and `inner`.
///
/// # Safety
/// All must belong to the current planning, and `joined` must be the join of the other two.
pub unsafe fn join_clauses(
    root: *mut pg_sys::PlannerInfo,
    joined: &pg_sys::RelOptInfo,
    [outer, inner]: [*mut pg_sys::RelOptInfo; 2],
    join: *mut pg_sys::SpecialJoinInfo,
) -> *mut pg_sys::List {
    let mut clauses = null_mut();
    // SAFETY: the caller's promise. For a relation that exists, it only lists the clauses.
    unsafe {
        #[cfg(feature = "pg15")]
        pg_sys::build_join_rel(root, joined.relids, outer, inner, join, &mut clauses);
        #[cfg(not(feature = "pg15"))]
        pg_sys::build_join_rel(root, joined.relids, outer, inner, join, null_mut(), &mut clauses);
    }
    clauses
}

/// Whether a lower-case name is a time zone abbreviation whose offset depends on the date, under
/// the current `timezone_abbreviations`.
pub fn is_dynamic_zone_abbreviation(name: &CStr) -> bool {
    let mut offset = 0;
    let mut zone = null_mut();
    let name = name.as_ptr().cast_mut();
    // SAFETY: it only reads the name. It sets the zone for that kind of abbreviation alone.
    unsafe {
        #[cfg(feature = "pg15")]
        pg_sys::DecodeTimezoneAbbrev(0, name, &mut offset, &mut zone);
        #[cfg(not(feature = "pg15"))]
        pg_sys::DecodeTimezoneAbbrev(0, name, &mut 0, &mut offset, &mut zone, &mut <_>::default());
    }
    !zone.is_null()
}

/// The functions whose result depends on how a value is stored, and not only on the value.
pub const STORAGE_FUNCTIONS: &[u32] = &[
    pg_sys::F_PG_COLUMN_SIZE,
    pg_sys::F_PG_COLUMN_COMPRESSION,
    #[cfg(any(feature = "pg17", feature = "pg18"))]
    pg_sys::F_PG_COLUMN_TOAST_CHUNK_ID,
];

/// Whether the planner knows that a grouping set makes the keys of the other sets NULL.
pub const NULLS_KEYS_OF_GROUPING_SETS: bool = cfg!(feature = "pg18");

/// Whether EXPLAIN can show a window function that no WindowAgg computes.
pub const SHOWS_ANY_WINDOW_FUNCTION: bool = cfg!(not(feature = "pg18"));
