//! The index against a model of its table, on pages in memory.

mod crashes;
mod damage;
mod disk;
mod format;
mod groups;
mod queries;
mod rankings;
mod space;
mod table;
mod visibility_cache;
mod walks;
