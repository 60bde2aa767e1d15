//! The SQL type `bsi`. Its functions are declared in `sql/value.sql`, and computed in
//! [`bsi_core::value`].

#![allow(dead_code, unused_imports, reason = "the index does not call into the type yet")]

mod aggregate;
mod criteria;
mod datum;
mod error;
mod functions;
mod io;
mod search;

pub use aggregate::Accumulator;
pub use datum::entries;
pub use search::query_weights;

pgrx::extension_sql_file!("../../sql/value.sql", name = "value");
