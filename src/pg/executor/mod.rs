//! The executor's structures.
//!
//! Each wrapper is made from a node's state, and is good until that query's memory goes.

mod callbacks;
mod explain;
mod expr;
mod slot;
mod sort;
mod state;

pub use callbacks::{CustomNode, register};
pub use explain::Explain;
pub use expr::{Compiled, ExprContext};
pub use slot::Slot;
pub use sort::{SortKey, Tuplesort};
pub use state::ScanState;
