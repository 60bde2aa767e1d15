//! The storage format. Numbers are in the byte order of the machine, like the rest of a PostgreSQL
//! data directory, except in keys and in what [`crate::codec`] writes.
//!
//! - `page`: the header of every page, and the items of a data page.
//! - `checksum`: the checksum of pages and items.
//! - `meta`: the metapage, which lists the runs and the ends of the tail.
//! - `retired`: the metapage's list of pages that wait to be freed, and maintenance's claim.
//! - `version`: the versions of the format.
//! - `document`: a serialized value on pages of its own, such as the schema.
//! - `row`: a row as the tail stores it.
//! - `dictionary`: a page of a run's B-tree.
//! - `key` and `entry`: the keys and the values of that B-tree.

mod checksum;
mod dictionary;
mod document;
mod entry;
mod key;
mod meta;
mod page;
mod retired;
mod row;
mod version;

pub use dictionary::{DictionaryPage, DictionaryPageBuilder};
pub use document::{read_document, write_document};
pub use entry::{Locator, NumberEntry, Place, SegmentEntry, Span};
pub use key::{Key, MAX_TERM, Mark, Space};
pub use meta::{MAX_RUNS, META_BLOCK, Meta, Run, Tail};
pub use page::{BODY_SIZE, Block, NO_BLOCK, Owner, PAGE_SIZE, Page, PageKind};
pub use retired::{MAX_RETIRED, Retired};
pub use row::{Cell, Row, RowRef, Tid};
pub use version::Format;

/// The most segments in a run. The locators of one term then fit one dictionary page.
pub const MAX_SEGMENTS: usize = 250;

/// The most columns in an index.
pub const MAX_COLUMNS: usize = 32;
