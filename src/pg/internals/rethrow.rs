//! Lets PostgreSQL's errors pass through this library whole.
//!
//! pgrx catches an ERROR at each call into the server, unwinds the Rust frames as a panic, and
//! raises a new error where the server called us. The new error has only the message, detail and
//! hint, read as UTF-8, and the SQLSTATE if pgrx knows it. Any call can raise a user's error: even
//! a check for interrupts passes on those of parallel workers. So the original is kept in the one
//! place that all calls share.
//!
//! `build.rs` has the linker send pgrx's calls of two functions here. Where pgrx copies a caught
//! error, a second copy is kept. Where pgrx would finish raising the new error, that copy is thrown
//! instead.
//!
//! pgrx 0.19.4 rethrows the original by itself. With that, which needs Rust 1.96, this file can go.
//!
//! Relies on pgrx's `pg_guard_ffi_boundary` calling `CopyErrorData`, and on its `do_ereport`
//! calling `errfinish`, both of utils/error/elog.c.
//! Tested by `errors::an_error_passes_through_every_node_whole`.

use std::cell::Cell;
use std::ffi::{CStr, CString, c_char, c_int};

use pgrx::pg_sys::{self, ErrorData};

/// An error for which Rust is unwinding.
struct Caught {
    /// The original error. It is in the memory of the current subtransaction, which lasts until the
    /// error has been handled.
    data: *mut ErrorData,
    /// Where the error was raised. pgrx gives its new error the same file and line, which tells
    /// that error from any other.
    file: Option<CString>,
    line: c_int,
}

thread_local! {
    static CAUGHT: Cell<Option<Caught>> = const { Cell::new(None) };
}

// These are declared here because pgrx's own bindings would catch the error again.
unsafe extern "C-unwind" {
    fn __real_errfinish(file: *const c_char, line: c_int, function: *const c_char);
    fn __real_CopyErrorData() -> *mut ErrorData;
    fn FlushErrorState();
    fn ReThrowError(data: *mut ErrorData) -> !;
}

#[unsafe(no_mangle)]
unsafe extern "C-unwind" fn __wrap_CopyErrorData() -> *mut ErrorData {
    // SAFETY: pgrx calls this with an error pending, whose file name is a C string or null.
    unsafe {
        let callers = pg_sys::CurrentMemoryContext;
        if !pg_sys::CurTransactionContext.is_null() {
            pg_sys::CurrentMemoryContext = pg_sys::CurTransactionContext;
        }
        let data = __real_CopyErrorData();
        pg_sys::CurrentMemoryContext = callers;
        let file = (*data).filename.as_ref().map(|name| CStr::from_ptr(name).to_owned());
        CAUGHT.set(Some(Caught { data, file, line: (*data).lineno }));
        __real_CopyErrorData()
    }
}

#[unsafe(no_mangle)]
unsafe extern "C-unwind" fn __wrap_errfinish(
    file: *const c_char,
    line: c_int,
    function: *const c_char,
) {
    // SAFETY: pgrx passes a C string, and has dropped everything in the frames that a throw leaves.
    unsafe {
        let is_original = |caught: &Caught| {
            caught.line == line
                && caught.file.as_deref().is_none_or(|own| own == CStr::from_ptr(file))
        };
        let Some(original) = CAUGHT.take().filter(is_original).map(|caught| caught.data) else {
            return __real_errfinish(file, line, function);
        };
        FlushErrorState();
        ReThrowError(original)
    }
}
