//! Thin wrappers around PostgreSQL's own structures.
//!
//! | Where | What |
//! |---|---|
//! | `access` | What the server gives an index access method |
//! | `catalog` | Relations, and questions for the system catalogs |
//! | `compat` | Every difference between PostgreSQL's versions |
//! | `error`, `memory` | Raising errors; memory contexts |
//! | `executor`, `planner`, `nodes` | The structures of the executor, of the planner and of expressions |
//! | `heap` | Fetching tuples, and testing their visibility |
//! | `internals` | Everything that relies on PostgreSQL's private layouts or behaviour |
//! | `library` | Checking that a parallel worker runs the same build as its leader |
//! | `storage` | Pages in shared buffers and in temporary files |
//! | `types` | Values of SQL types |
//!
//! # Soundness
//!
//! Safe code cannot make a safe function of this folder misbehave. Three rules see to that.
//!
//! 1. A *handle* is a wrapper without a lifetime, such as `Relation`, `Slot`, `Expr`, `Rel` or
//!    `DatumArena`. It is taken to be alive. It comes only from an `unsafe` function, whose caller
//!    promises that, or from another handle, which it must not outlive.
//! 2. Whatever frees or closes what a handle points to is `unsafe`, and so is resetting a memory
//!    context and registering a callback that is given handles. Its caller promises that nothing which
//!    goes is used again. What a safe function allocates lasts as long as the current memory context.
//! 3. A bare `Datum` is only a number. Safe code may make and pass any, so each function that reads
//!    through one is `unsafe`. A `Typed` is a datum with its type and a lifetime, and is safe to read.
//!
//! # Errors
//!
//! An ERROR reaches Rust as a panic, which must unwind to the server and never be caught. A second
//! panic while unwinding would abort the server. So nothing here releases a lock, pin or file in
//! `Drop`: after an error the transaction's abort does.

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

use pgrx::pg_sys::{self, InvalidTransactionId};

/// Raises an error if the stack is about to run out.
pub fn check_stack_depth() {
    // SAFETY: it may be called at any time.
    unsafe { pg_sys::check_stack_depth() };
}

/// Whether the query's snapshot might see two rows with the same unique key. That happens if
/// another transaction deleted one row after the snapshot was taken, and this transaction then
/// inserted the other.
pub fn snapshot_may_repeat_keys() -> bool {
    // SAFETY: a backend has one thread.
    uses_transaction_snapshot()
        && unsafe { pg_sys::GetTopTransactionIdIfAny() } != InvalidTransactionId
}

/// Whether the isolation level is REPEATABLE READ or SERIALIZABLE.
pub fn uses_transaction_snapshot() -> bool {
    // SAFETY: a backend has one thread.
    unsafe { pg_sys::XactIsoLevel >= pg_sys::XACT_REPEATABLE_READ as i32 }
}
