//! The planner's structures.
//!
//! Each wrapper is made only here, from what a hook is given, and is good until that planning ends.

mod custom;
mod hooks;
mod joins;
mod path;
mod query;
mod rel;
mod root;

pub use custom::{CustomScan, Payload, Placement};
pub use hooks::{Hooks, install};
pub use joins::SpecialJoin;
pub use path::{AggOptions, Path, PathKey, PathTarget};
pub use query::{Aggref, GroupClause, GroupExtra, SetNode};
pub use rel::{IndexOpt, IndexPath, Rel, RestrictInfo};
pub use root::{Planner, cpu_operator_cost, cpu_tuple_cost, parallel_settings};
