//! What the server gives an index access method.
//!
//! - `bitmap_scan`: a scan's keys, and the TID bitmap that it fills.
//! - `tuples`: the indexed values of heap tuples, for inserts, builds and checks.
//! - `vacuum`: the arguments of VACUUM's callbacks.
//! - `workers`: the parallel workers of a build.

pub mod bitmap_scan;
pub mod tuples;
pub mod vacuum;
pub mod workers;
