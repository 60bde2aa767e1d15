//! The cost of an ordinary bitmap scan.

use pgrx::pg_sys::{self, IndexPath, PlannerInfo};

use super::cost::Cost;
use super::filter::candidates;
use super::table::{Clause, Table, TableIndex};
use crate::pg::list;
use crate::query::Test;

/// The cost of building the bitmap, and the selectivity from which the planner costs the heap scan.
///
/// # Safety
/// Both must be the planner's, and the path one of a bsi index.
pub unsafe fn estimate(root: *mut PlannerInfo, path: &IndexPath) -> (f64, f64) {
    // SAFETY: the caller's promise.
    let (info, table, clauses) = unsafe {
        let parts = list::pointers::<pg_sys::IndexClause>(path.indexclauses);
        let clauses: Vec<Clause> = parts.flat_map(|part| Clause::all((*part).indexquals)).collect();
        (&*path.indexinfo, Table::new(root, (*path.indexinfo).rel), clauses)
    };
    let tuples = table.info().tuples.max(1.0);
    let selectivity = table.selectivity_within(info, &clauses);
    if info.hypothetical {
        return (Cost::operators(tuples * selectivity).total(), selectivity);
    }
    let of_index = |index: &mut TableIndex| {
        index.is_parameterized = true;
        let mut translator = index.translator();
        let test = Test::And(
            clauses.iter().filter_map(|clause| translator.condition(clause.expr())).collect(),
        );
        let share = candidates(index, &translator, &test, selectivity);
        let pass = index.pass(&translator);
        if index.index.schema.pages_per_bit.is_none() {
            return ((pass + Cost::operators(2.0 * tuples * share)).total(), share);
        }
        // The planner expects a page for each tuple. Report one tuple for each page, and charge for
        // rechecking the others here.
        let recheck = Cost::tuples(1.0) + Cost::cpu(table.info().baserestrictcost.per_tuple);
        let pages = share * f64::from(table.info().pages);
        (
            (pass + recheck * (tuples * share)).total(),
            (2.0 * pages / (2.0 - share) / tuples).min(1.0),
        )
    };
    // SAFETY: the caller's promise.
    unsafe { TableIndex::with(table, path.indexinfo, of_index) }
}
