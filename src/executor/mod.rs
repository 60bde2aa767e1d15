//! Running the plan nodes.
//!
//! [`driver`] answers PostgreSQL's executor for all of them, [`context`] and [`heap`] are what they
//! have in common, and each node is a file on top.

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

    /// Releases what an abort would otherwise.
    fn end(&mut self) {}
}

/// Why a node leaves a scan to the plan that PostgreSQL would have used.
#[derive(Clone, Copy)]
struct FallbackReason(&'static str);

pub fn register() {
    NodeSpec::NAMES.into_iter().for_each(crate::pg::executor::register::<driver::Driver>);
}
