//! A run: an immutable group of segments under one dictionary.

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
