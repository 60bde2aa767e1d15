//! Everything in bsi that does not need PostgreSQL.
//!
//! From the bottom up:
//!
//! - [`bits`]: bitmaps and fragments within one segment, and the vector kernels under them.
//! - [`slices`]: bit-sliced arithmetic.
//! - [`count`]: how many of N fragments hold each row.
//! - [`signature`]: which bits of a superimposed signature a term sets.

#[macro_use]
pub mod bits;
pub mod count;
mod error;
pub mod signature;
pub mod slices;
pub mod value;

pub use error::{Error, Result};
