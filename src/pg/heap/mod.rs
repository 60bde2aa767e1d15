//! Reading a table: tuples by TID, and their visibility.

pub mod fetcher;
pub mod visible;
