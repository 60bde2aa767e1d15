//! Everything in bsi that does not need PostgreSQL.
//!
//! An index numbers its rows in *segments* of up to 64,512. A *fragment* is a set of rows of one
//! segment. Each *term* (a value, an array element or a lexeme) has a fragment in each segment, and
//! a column of numbers has a fragment, called a *slice*, for each bit. A *run* is an immutable
//! group of segments under one dictionary. New rows wait in the *tail*, which is what GIN calls its
//! pending list, until they are *sealed* into a run.
//!
//! The modules, from the bottom up:
//!
//! - [`bits`]: bitmaps and fragments within one segment, and the vector kernels under them.
//! - [`slices`]: bit-sliced arithmetic.
//! - [`count`]: how many of N fragments hold each row.
//! - [`signature`]: which bits of a superimposed signature a term sets.
//! - [`store`]: the index in its pages; inserting, sealing, merging and vacuuming.
//! - [`schema`]: how a column's values are stored, and which conditions find them.
//! - [`expr`]: the tree of conditions and scores that every query becomes.
//! - [`eval`]: the evaluator of that tree, and its consumers: rows, rankings and groups.
//! - [`value`]: the SQL type `bsi`, a map from keys to numbers. It does not use the index.
//!
//! Beside them, [`codec`] serializes metadata, `error` has the index's [`Error`], and `position`
//! declares types for positions in lists.
//!
//! This builds an index on three prices in memory, and finds those from 10 to 99:
//!
//! ```
//! # use std::rc::Rc;
//! # use bsi_core::eval::{Needs, View};
//! # use bsi_core::schema::{ColumnSchema, Encoding, Schema};
//! # use bsi_core::store::format::{Meta, Row, Tid};
//! # use bsi_core::store::run::{RunWriter, SegmentBuilder};
//! # use bsi_core::store::Memory;
//! let schema = Schema::new(vec![ColumnSchema { encoding: Encoding::Slices, scale: None }]);
//! let pages = Rc::new(Memory::default());
//! schema.create(&*pages);
//!
//! // Write the rows as a run of one segment. In a server, `store::insert` and seals do this.
//! let mut segment = SegmentBuilder::default();
//! let mut row = Row::default();
//! for (offset, price) in [(1, 5), (2, 40), (3, 700)] {
//!     row.start(Tid { block: 0, offset });
//!     schema.put_number(&mut row, 0, price);
//!     segment.push(row.as_ref(), |_, _| true)?;
//! }
//! let mut meta = Meta::read(&*pages)?;
//! meta.runs.extend(segment.finish(RunWriter::scratch(&*pages))?);
//!
//! // Evaluate a condition on the segment.
//! let condition = schema.between(0, 10, 99);
//! let view = View::of(pages, meta, Needs::of(&condition), 1 << 20);
//! let matches = view.segment(view.segments()?[0])?.matches(&condition)?;
//! assert_eq!(matches.len(), 1);
//! assert_eq!(matches[0].tid, Tid { block: 0, offset: 2 });
//! # Ok::<(), bsi_core::Error>(())
//! ```

#[macro_use]
pub mod bits;
pub mod codec;
pub mod count;
mod error;
pub mod eval;
pub mod expr;
mod position;
pub mod schema;
pub mod signature;
pub mod slices;
pub mod store;
pub mod value;

pub use error::{Error, Result};
