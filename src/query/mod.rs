//! From SQL expressions to the core's expression tree, in two steps.
//!
//! The planner [`translate`]s an expression to a template, which is kept in the plan. The executor
//! [`bind`]s the template to the values of its arguments, which may change with every scan.

mod arithmetic;
mod bind;
pub mod recipe;
mod template;
mod translate;

pub use arithmetic::Arithmetic;
pub use bind::{Arguments, Binder, Decimal, Reach};
pub use template::{
    Applied, Argument, Buckets, Coder, Early, Given, OpenCode, OpenCondition, OpenDecimal,
    OpenNumber, OpenOperand, OpenScore, OpenSortKey, Reading, Step,
};
pub use translate::{Application, BucketCount, Dimension, IndexedColumns, Read, Translator};
