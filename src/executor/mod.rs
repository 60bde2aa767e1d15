//! Running the plan nodes.
//!
//! What all the nodes have in common:
//!
//! - `driver`: answers PostgreSQL's executor, and falls back to PostgreSQL's plan if a node must.
//! - `context`: a node's index, table and slot.
//! - `arguments`: evaluates the values that the query compares with.
//! - `heap`: fetches tuples, and evaluates recheck expressions on them.
//! - `memoize`: has PostgreSQL evaluate an expression once for each value of a column.
//! - `parallel`, `explain`: parallel scans, and EXPLAIN's output.
//!
//! The nodes themselves are `scan`, `top_k`, `aggregate` and `multiset`.
//!
//! The plan spec says which types the expressions and the slots have. The `unsafe` blocks here
//! trust the planner in that, as PostgreSQL's own nodes trust their plans.

mod aggregate;
mod arguments;
mod context;
mod driver;
mod explain;
mod heap;
mod memoize;
mod multiset;
mod parallel;
mod scan;
mod top_k;

use crate::query::spec::NodeSpec;
use context::Context;

/// One scan by a plan node. A rescan makes a new one.
trait NodeScan {
    /// Puts the next row in the node's slot, if there is one. It has passed the node's filter.
    fn next(&mut self, context: &mut Context) -> bool;

    /// Releases the scan's temporary files. After an error this is not called, and the abort
    /// releases them.
    fn end(&mut self) {}
}

/// Why a node falls back to the plan that PostgreSQL would have used. EXPLAIN shows this text.
#[derive(Clone, Copy)]
struct FallbackReason(&'static str);

pub fn register() {
    NodeSpec::NAMES.into_iter().for_each(crate::pg::executor::register::<driver::Driver>);
}
