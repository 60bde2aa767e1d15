//! The parts of PostgreSQL that are not meant for extensions.

pub mod buffer_hints;
pub mod horizon;
pub mod jsonb;
pub mod locked_page;
pub mod transition;
pub mod visibility_map;
