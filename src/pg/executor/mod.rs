//! The executor's structures, as a custom scan uses them.
//!
//! - `callbacks`: registers a kind of node, and answers the executor's calls.
//! - `state`: a node's `CustomScanState`. The other handles come from it.
//! - `expr`, `slot`: evaluating expressions, and the rows that they see.
//! - `sort`, `history`: a tuplesort, and a tuplestore for cursors that go backward.
//! - `explain`: adding to EXPLAIN's output.
//!
//! A handle that comes from a node's state is good until the node ends.

mod callbacks;
mod explain;
mod expr;
mod history;
mod slot;
mod sort;
mod state;

pub use super::internals::child::Child;
pub use callbacks::{CustomNode, register};
pub use explain::Explain;
pub use expr::{Compiled, ExprContext};
pub use history::History;
pub use slot::{ColumnType, Slot};
pub use sort::{SortColumn, Tuplesort};
pub use state::ScanState;
