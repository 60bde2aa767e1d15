//! The executor's structures.
//!
//! Each wrapper is made from a node's state, and is good until that query's memory goes.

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
