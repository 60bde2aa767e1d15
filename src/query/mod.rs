//! From SQL expressions to the core's expression tree, in two steps.
//!
//! The planner [`translate`]s an expression to an [`unbound`] tree, whose arguments have no values
//! yet, and keeps that in the plan as part of a [`spec`]. The executor [`bind`]s the tree to the
//! values of its arguments, which may change with every scan.

mod arithmetic;
mod bind;
pub mod spec;
mod translate;
mod unbound;

pub use arithmetic::Arithmetic;
pub use bind::{Arguments, Binder, FixedPoint, Reach};
pub use translate::{
    BucketCount, ColumnRead, Dimension, IndexedColumns, Obstacle, PlannedMemo, Translator,
    Untranslated,
};
pub use unbound::{
    Argument, Buckets, DimensionId, EvaluateWhen, Given, InnerExpr, InternerId, InternerSpec,
    MemoId, MemoizedExpr, Reading, Step, UnboundCode, UnboundCondition, UnboundDecimal,
    UnboundNumber, UnboundOperand, UnboundScore, UnboundSortKey,
};
