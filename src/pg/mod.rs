//! Thin wrappers around PostgreSQL's own structures, so that the code above them reads as safe Rust.
//!
//! An ERROR reaches Rust as a panic, and a second panic while unwinding would abort the server. So
//! nothing here releases a lock, pin or file in `Drop`: after an error the transaction's abort does.

#![allow(unsafe_code)]

pub mod bitmap_scan;
pub mod catalog;
pub mod compat;
pub mod datum;
pub mod error;
pub mod executor;
pub mod expr;
pub mod heap_page;
mod horizon;
pub mod jsonb;
mod library;
pub mod list;
mod locked_page;
mod make;
pub mod memory;
pub mod numeric;
pub mod pages;
pub mod planner;
mod recent;
pub mod recovery;
pub mod relation;
pub mod reloptions;
mod rethrow;
mod rewrite;
pub mod rights;
mod shape;
pub mod table;
pub mod temp_pages;
pub mod text_search;
pub mod time;
pub mod transition;
pub mod tuples;
pub mod user_code;
pub mod vacuum;
pub mod values;
mod visibility_map;
mod visible;
pub mod workers;

use pgrx::pg_sys;

/// Raises an error if the stack is about to run out.
pub fn check_stack_depth() {
    // SAFETY: it may be called at any time.
    unsafe { pg_sys::check_stack_depth() };
}

/// Whether the query's snapshot might see two rows with one unique key. It can if it is older than
/// the deletion of one by somebody else, and this transaction has since inserted the other.
pub fn snapshot_may_repeat_keys() -> bool {
    // SAFETY: a backend has one thread.
    unsafe {
        pg_sys::XactIsoLevel >= pg_sys::XACT_REPEATABLE_READ as i32
            && pg_sys::GetTopTransactionIdIfAny() != pg_sys::InvalidTransactionId
    }
}
