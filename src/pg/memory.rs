//! Memory contexts.

use pgrx::pg_sys::{self, MemoryContext};

/// Runs `f` with `context` as the current one. If `f` raises an error, the abort sets a new one.
///
/// # Safety
/// The context must be alive.
pub unsafe fn within<T>(context: MemoryContext, f: impl FnOnce() -> T) -> T {
    // SAFETY: the caller's promise.
    unsafe {
        let before = pg_sys::MemoryContextSwitchTo(context);
        let result = f();
        pg_sys::MemoryContextSwitchTo(before);
        result
    }
}

/// Keeps a Rust value until a context is reset or deleted. The value's `Drop` must not call
/// PostgreSQL.
///
/// # Safety
/// The context must be alive.
pub unsafe fn keep<T>(context: MemoryContext, value: T) -> *mut T {
    pgrx::PgMemoryContexts::For(context).leak_and_drop_on_delete(value)
}

/// Moves a C structure into the current context.
pub fn allocate<T: Copy>(value: T) -> *mut T {
    const { assert!(align_of::<T>() <= pg_sys::MAXIMUM_ALIGNOF as usize) };
    // SAFETY: the allocation is large enough, and `palloc` aligns it that far.
    unsafe {
        let pointer = pg_sys::palloc(size_of::<T>()).cast::<T>();
        pointer.write(value);
        pointer
    }
}
