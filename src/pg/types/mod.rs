//! Values of SQL types.
//!
//! - `datum`: reading and making values of the types that an index can hold.
//! - `numeric`: converting between numerics and scaled integers.
//! - `time`: conversions that depend on the time zone.
//! - `values`: copying, comparing and numbering values of any type.

pub mod datum;
pub mod numeric;
pub mod time;
pub mod values;
