//! The executor's structures.
//!
//! Each wrapper is made from a node's state, and is good until that query's memory goes.

mod callbacks;
mod child;
mod explain;
mod expr;
mod history;
mod slot;
mod sort;
mod state;

pub use callbacks::{CustomNode, register};
pub use child::Child;
pub use explain::Explain;
pub use expr::{Compiled, ExprContext};
pub use history::History;
pub use slot::Slot;
pub use sort::{SortColumn, Tuplesort};
pub use state::ScanState;
