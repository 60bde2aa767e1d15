//! Thin wrappers around PostgreSQL's own structures, so that the code above them reads as safe Rust.
//!
//! An ERROR reaches Rust as a panic, and a second panic while unwinding would abort the server. So
//! nothing here releases a lock, pin or file in `Drop`: after an error the transaction's abort does.

#![allow(unsafe_code)]

pub mod access;
pub mod catalog;
pub mod compat;
pub mod error;
pub mod executor;
pub mod heap;
pub mod internals;
mod library;
pub mod memory;
pub mod nodes;
pub mod planner;
pub mod storage;
pub mod types;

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
