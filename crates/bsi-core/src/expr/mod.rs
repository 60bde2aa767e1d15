//! The expression tree: what a query asks of an index.
//!
//! A [`Condition`] is a set of rows and a [`Score`] a number or NULL for each row. SQL's third truth
//! value is taken care of while the tree is built, by [`Truth`].
//!
//! Where the index cannot know the answer for a row, because its form is lossy or a score overflows,
//! the row is *in doubt*. The evaluator carries doubt up the tree, and the heap settles it.

mod condition;
mod likeness;
mod mapping;
mod numbers;
mod pieces;
mod score;
mod truth;

pub use condition::{Comparison, Condition};
pub use likeness::Likeness;
pub(crate) use mapping::Known;
pub use mapping::{Function, Input, Mapping, Operand, Outcome};
pub use numbers::Numbers;
pub(crate) use pieces::Pieces;
pub use score::{Score, Stage, Sum};
pub use truth::Truth;
