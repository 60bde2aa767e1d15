//! The planner's question about a bitmap scan.

#![allow(unsafe_code)]

use pgrx::{pg_guard, pg_sys};

use crate::pg::planner::IndexPath;

#[pg_guard]
#[allow(clippy::too_many_arguments, reason = "the server decides")]
pub unsafe extern "C-unwind" fn estimate(
    root: *mut pg_sys::PlannerInfo,
    path: *mut pg_sys::IndexPath,
    _loop_count: f64,
    startup_cost: *mut f64,
    total_cost: *mut f64,
    selectivity: *mut f64,
    correlation: *mut f64,
    pages: *mut f64,
) {
    // SAFETY: these are the planner's.
    unsafe {
        (*total_cost, *selectivity) =
            crate::planner::estimate_bitmap_scan(&IndexPath::new(root, &*path));
        *startup_cost = *total_cost;
        *correlation = 0.0;
        *pages = f64::from((*(*path).indexinfo).pages) * *selectivity;
    }
}
