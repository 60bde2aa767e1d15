//! What the server gives an index access method.

pub mod bitmap_scan;
pub mod tuples;
pub mod vacuum;
pub mod workers;
