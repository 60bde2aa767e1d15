//! The costs of visiting the heap.

use super::Cost;
use crate::pg::planner::Rel;

/// In tuples of a sequential scan: fetching one by its TID from a page that is pinned already, from
/// any page, and testing its visibility alone.
const ORDERED_FETCH: f64 = 1.5;
const RANDOM_FETCH: f64 = 6.0;
const VISIBILITY_TEST: f64 = 0.5;

/// Fetching tuples in TID order, which is priced as a bitmap heap scan is.
pub fn fetch_in_order(table: Rel, tuples: f64) -> Cost {
    pages_in_order(table, tuples) + Cost::tuples(ORDERED_FETCH * tuples)
}

/// Fetching tuples in a few sweeps, each in TID order. Pages are read again only if the cache cannot
/// hold the table.
pub fn fetch_in_sweeps(table: Rel, tuples: f64) -> Cost {
    let again = (table.pages_fetched(tuples) - f64::from(table.info().pages)).max(0.0);
    fetch_in_order(table, tuples) + Cost::pages(table.info().reltablespace, again, 0.0)
}

pub fn fetch_at_random(table: Rel, tuples: f64) -> Cost {
    Cost::pages(table.info().reltablespace, table.pages_fetched(tuples), 0.0)
        + Cost::tuples(RANDOM_FETCH * tuples)
}

/// Testing the visibility of some rows. Those on all-visible pages cost nothing.
pub fn check_visibility(table: Rel, rows: f64) -> Cost {
    let all = pages_in_order(table, rows) + Cost::tuples(VISIBILITY_TEST * rows);
    all * (1.0 - table.info().allvisfrac)
}

fn pages_in_order(table: Rel, tuples: f64) -> Cost {
    let all = f64::from(table.info().pages).max(1.0);
    let pages = (2.0 * all * tuples / (2.0 * all + tuples)).min(all).ceil();
    let sequential = if pages >= 2.0 { (pages / all).sqrt() } else { 0.0 };
    Cost::pages(table.info().reltablespace, pages * (1.0 - sequential), pages * sequential)
}
