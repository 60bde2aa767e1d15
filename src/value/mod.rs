//! The SQL type `bsi`. Its functions are declared in `sql/value.sql`, and computed in
//! [`bsi_core::value`].

mod aggregate;
mod criteria;
mod datum;
mod error;
mod functions;
mod io;
mod search;

pub use aggregate::Accumulator;
pub use datum::{Raw, Varlena};
pub use search::{Weighting, query_weights};

pgrx::extension_sql_file!("../../sql/value.sql", name = "value");
