//! The planner's structures.
//!
//! A wrapper is made only here, from what a hook is given, and is valid until that hook returns:
//! see [`install`]. `info` methods return a copy of the structure, since PostgreSQL changes it in place.

mod custom;
mod hooks;
mod joins;
mod names;
mod path;
mod query;
mod rel;
mod root;
mod statement;

pub use custom::{CustomScan, Payload, Placement};
pub use hooks::{Hooks, install};
pub use joins::SpecialJoin;
pub use path::{AggOptions, Path, PathKey, PathTarget};
pub use query::{Aggref, GroupClause, GroupExtra, SetNode};
pub use rel::{IndexOpt, IndexPath, Rel, RestrictInfo};
pub use root::{Planner, cpu_operator_cost, cpu_tuple_cost, parallel_settings};
pub use statement::{Statement, after_executor_start};
