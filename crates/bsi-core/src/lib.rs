//! Everything in bsi that does not need PostgreSQL.
//!
//! From the bottom up:
//!
//! - [`bits`]: bitmaps and fragments within one segment, and the vector kernels under them.
//! - [`slices`]: bit-sliced arithmetic.
//! - [`count`]: how many of N fragments hold each row.
//! - [`signature`]: which bits of a superimposed signature a term sets.
//! - [`store`]: the index in its pages; inserting, sealing, merging and vacuuming.
//! - [`schema`]: how a column's values are stored, and so how they are asked for.
//! - [`expr`]: the tree of conditions and scores that every query becomes.
//! - [`eval`]: the evaluator of that tree, and its consumers: rows, rankings and groups.

#[macro_use]
pub mod bits;
pub mod codec;
pub mod count;
mod error;
pub mod eval;
pub mod expr;
mod position;
pub mod schema;
pub mod signature;
pub mod slices;
pub mod store;
pub mod value;

pub use error::{Error, Result};
