//! The evaluator: it answers the conditions and scores of [`crate::expr`] from the pages of an
//! index.
//!
//! A query opens a [`View`] and [`Walk`]s through it one [`Segment`] at a time. A segment evaluates
//! a condition to [`Candidates`] and a score to [`Values`]. Both also list the rows that need a
//! recheck, because the index alone cannot answer for them. Evaluation takes a *mask*, the bitmap
//! of the rows that still matter, and skips whatever only other rows would need.
//!
//! Reaching the data:
//!
//! - `view`: one scan's snapshot of the runs and the tail.
//! - `walk`: visiting each segment once, even if a standby replaces the view midway.
//! - `segment`: reading one segment's fragments, and listing the rows that match a condition.
//! - `catalog`: the cache of a run's dictionary lookups.
//! - `needs`: which cells of the tail's rows a query uses.
//!
//! Evaluating expressions:
//!
//! - `conditions`, `scores`: the two kinds of expression.
//! - `memoized`, `similarity`: the two scores that need more than arithmetic on slices.
//! - `terms`: a column of terms, read as a code for each row.
//! - `heap`: visibility checks and rechecks, which the caller answers from the table.
//! - `visibility_cache`: the visible rows of heap pages, kept from one query to the next.
//!
//! Producing results:
//!
//! - `rows`: column values, for a scan that does not visit the heap.
//! - `rank`: rows in the order of their scores, as a [`Ranking`].
//! - [`group`]: aggregates by group.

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
