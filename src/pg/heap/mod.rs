//! Reading a table.
//!
//! - `fetcher`: fetches tuples by TID.
//! - `visible`: tells which of an index's rows a snapshot sees, without fetching them.

pub mod fetcher;
pub mod visible;
