//! Where the core's pages are kept.
//!
//! - `pages`: an index's pages, in shared buffers.
//! - `temp_pages`: scratch pages in a temporary file.
//! - `recovery`: whether the server is a standby, on which replay may reuse a page under a scan.

pub mod pages;
pub mod recovery;
pub mod temp_pages;
