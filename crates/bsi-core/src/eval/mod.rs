//! The evaluator, and the consumers of what it yields.
//!
//! A query opens a [`View`] and [`Walk`]s through it a [`Segment`] at a time. A segment evaluates
//! a condition to a [`Candidates`] and a score to [`Values`]. Three consumers build on that:
//! [`Segment::matches`] yields rows, [`Ranking`] yields them in order, and [`group`] aggregates them.

mod catalog;
mod conditions;
pub mod group;
mod heap;
mod memoized;
mod needs;
mod rank;
mod rows;
mod scores;
mod segment;
mod similarity;
mod terms;
mod view;
mod visibility_cache;
mod walk;

pub use conditions::Candidates;
pub use heap::{Heap, RecheckExpr, Recheckable, Visibility};
pub use needs::Needs;
pub use rank::{MAX_RANK_KEYS, RankKey, Ranking, Sweep, Swept, Ties};
pub use rows::Rows;
pub use scores::Values;
pub use segment::{Match, Segment};
pub use terms::Dictionary;
pub use view::{SegmentId, Statistics, View};
pub use visibility_cache::{Answer, Offsets, PageVersion, Recalled, VisibilityCache};
pub use walk::Walk;
