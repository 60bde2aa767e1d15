//! The expression tree: what a query asks of an index.
//!
//! A [`Condition`] is a set of rows and a [`Score`] a number or NULL for each row. SQL's third truth
//! value is taken care of while the tree is built, by [`Truth`].
//!
//! Where the index cannot know the answer for a row, because its form is lossy or a score overflows,
//! the row is *in doubt*. The evaluator carries doubt up the tree, and the heap settles it.

mod condition;
mod memo;
mod numbers;
mod range_memo;
mod score;
mod similarity;
mod truth;

pub use condition::{Comparison, Condition};
pub(crate) use memo::MemoCache;
pub use memo::{Memo, MemoizedFunction, Operand, OperandValue, Outcome};
pub use numbers::Numbers;
pub(crate) use range_memo::RangeMemo;
pub(crate) use score::BIGINT;
pub use score::{Score, Stage, Sum};
pub use similarity::Similarity;
pub use truth::Truth;
