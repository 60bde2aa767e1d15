//! From SQL expressions to the core's expression tree, in two steps.
//!
//! The planner [`translate`]s an expression to a template, which is kept in the plan. The executor
//! [`bind`]s the template to the values of its arguments, which may change with every scan.

mod arithmetic;
mod bind;
pub mod spec;
mod translate;
mod unbound;

pub use arithmetic::Arithmetic;
pub use bind::{Arguments, Binder, FixedPoint, Reach};
pub use translate::{BucketCount, Dimension, IndexedColumns, PlannedMemo, Read, Translator};
pub use unbound::{
    Argument, Buckets, DimensionId, EvaluateWhen, Given, InnerExpr, InternerId, InternerSpec,
    MemoId, MemoizedExpr, Reading, Step, UnboundCode, UnboundCondition, UnboundDecimal,
    UnboundNumber, UnboundOperand, UnboundScore, UnboundSortKey,
};
