//! Offering the planner paths that run from a bsi index. It chooses among them by cost.
//!
//! The hooks need no preloading: planning opens a table's indexes, and so loads this library, before
//! it makes paths for the table.

#![allow(unsafe_code)]

mod aggregate;
mod bitmap;
mod cost;
mod filter;
mod grouping;
mod measures;
mod multiset;
mod path;
mod scan;
mod selections;
mod table;
mod top_k;

use std::ffi::c_void;
use std::sync::OnceLock;

pub use bitmap::estimate as estimate_bitmap_scan;
pub use path::Private;
use pgrx::pg_guard;
use pgrx::pg_sys::ffi::pg_guard_ffi_boundary;
use pgrx::pg_sys::{self, PlannerInfo, RangeTblEntry, RelOptInfo, UpperRelationKind};

use crate::settings::ENABLE_PUSHDOWN;
use grouping::Grouping;
use table::Table;

static EARLIER_HOOKS: OnceLock<(
    pg_sys::set_rel_pathlist_hook_type,
    pg_sys::create_upper_paths_hook_type,
)> = OnceLock::new();

pub fn register() {
    // SAFETY: a backend has one thread.
    EARLIER_HOOKS.get_or_init(|| unsafe {
        let earlier = (pg_sys::set_rel_pathlist_hook, pg_sys::create_upper_paths_hook);
        pg_sys::set_rel_pathlist_hook = Some(add_scan_paths);
        pg_sys::create_upper_paths_hook = Some(add_upper_paths);
        earlier
    });
}

#[pg_guard]
unsafe extern "C-unwind" fn add_scan_paths(
    root: *mut PlannerInfo,
    rel: *mut RelOptInfo,
    number: pg_sys::Index,
    entry: *mut RangeTblEntry,
) {
    if let Some((Some(earlier), _)) = EARLIER_HOOKS.get() {
        // SAFETY: it gets what this hook got.
        unsafe { pg_guard_ffi_boundary(|| earlier(root, rel, number, entry)) };
    }
    // SAFETY: these are the planner's.
    let table = unsafe { Table::new(root, rel) };
    if ENABLE_PUSHDOWN.get() {
        table.for_each_index(|index| {
            let filter = filter::Pushed::of(index);
            scan::offer(index, &filter);
            top_k::offer(index, &filter);
        });
    }
}

#[pg_guard]
unsafe extern "C-unwind" fn add_upper_paths(
    root: *mut PlannerInfo,
    stage: UpperRelationKind::Type,
    input: *mut RelOptInfo,
    output: *mut RelOptInfo,
    extra: *mut c_void,
) {
    if let Some((_, Some(earlier))) = EARLIER_HOOKS.get() {
        // SAFETY: it gets what this hook got.
        unsafe { pg_guard_ffi_boundary(|| earlier(root, stage, input, output, extra)) };
    }
    match stage {
        _ if !ENABLE_PUSHDOWN.get() => {}
        UpperRelationKind::UPPERREL_GROUP_AGG => {
            // SAFETY: these are the planner's, and that is what it passes at this stage.
            let (input, output, extra) =
                unsafe { (Table::new(root, input), Table::new(root, output), &*extra.cast()) };
            let grouping = || Grouping::new(output, extra);
            if input.is_subquery() {
                multiset::offer_grouped(input, grouping);
            } else {
                aggregate::offer(input, grouping);
            }
        }
        UpperRelationKind::UPPERREL_SETOP => {
            // SAFETY: these are the planner's.
            multiset::offer_keys(unsafe { Table::new(root, output) });
        }
        _ => {}
    }
}
