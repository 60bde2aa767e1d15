//! A run: an immutable group of segments under one dictionary.
//!
//! - `segment_builder`: turning rows into a run of one segment.
//! - `writer`: writing a run's items and dictionary to pages.
//! - `reader`: looking up keys, and reading fragments, slices and TIDs.
//! - `cursor`: walking one dictionary, or several together, in key order.
//! - `regroup`: planning which rows go where in a merge.
//! - `merge`: carrying out that plan.
//! - `tids`: the map from a segment's rows to heap TIDs, and sets of TIDs.

mod cursor;
mod merge;
mod reader;
mod regroup;
mod segment_builder;
mod tids;
mod writer;

pub use cursor::walk_together;
pub use merge::merge;
pub use reader::RunReader;
pub use regroup::Regrouping;
pub use segment_builder::SegmentBuilder;
pub use tids::{Stretch, TidMap, TidSet};
pub use writer::RunWriter;
