//! The evaluator, and the consumers of what it yields.
//!
//! A query opens a [`View`] and [`Walk`]s through it a [`Segment`] at a time. A segment evaluates
//! a condition to a [`Verdict`] and a score to [`Values`]. Three consumers build on that:
//! [`Segment::matches`] yields rows, [`Ranking`] yields them in order, and [`group`] aggregates them.

mod catalog;
mod conditions;
pub mod group;
mod heap;
mod likeness;
mod mapped;
mod needs;
mod rank;
mod rows;
mod scores;
mod segment;
mod settled;
mod terms;
mod view;
mod walk;

pub use conditions::Verdict;
pub use heap::{Heap, Sourced, Visibility};
pub use needs::Needs;
pub use rank::{MAX_RANK_KEYS, RankKey, Ranking, Sweep, Swept, Ties};
pub use rows::Rows;
pub use scores::Values;
pub use segment::{Match, Segment};
pub use settled::{Answer, Offsets, PageVersion, Recalled, SettledPages};
pub use terms::Dictionary;
pub use view::{SegmentId, Statistics, View};
pub use walk::Walk;
