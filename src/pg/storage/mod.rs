//! Pages in shared buffers and in temporary files.

pub mod pages;
pub mod recovery;
pub mod temp_pages;
