//! The expression tree: what a query asks of an index. [`crate::eval`] evaluates it.
//!
//! A [`Condition`] is a set of rows, and a [`Score`] is a number or NULL for each row. The
//! evaluator knows only true and false. SQL's third truth value is dealt with while the tree is
//! built, by [`Truth`].
//!
//! Sometimes the index cannot know the answer for a row, because a column's encoding is lossy or a
//! score overflows. Such a row *needs a recheck*. The evaluator carries those rows up the tree, and
//! the caller evaluates the original SQL expression on their heap tuples.
//!
//! - `condition`: conditions, and the simplification of AND, OR and NOT.
//! - `truth`: three-valued logic, as three conditions.
//! - `score`: scores, and sums that overflow where SQL's would.
//! - `numbers`: the set of constants in an IN list.
//! - `similarity`: a score for how similar a row's terms are to a given set.
//! - `memo`: a score that applies the caller's function once to each distinct value.
//! - `range_memo`: the memoized outcomes of such a function, kept as ranges of numbers.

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
