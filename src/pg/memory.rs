//! Memory contexts.

use pgrx::pg_sys::{self, MemoryContext};

/// A context for allocations that last for one row. It is deleted with its parent.
pub struct RowContext(MemoryContext);

impl RowContext {
    /// # Safety
    /// `parent` must outlive the result.
    pub unsafe fn new(parent: MemoryContext) -> Self {
        // SAFETY: the caller's promise.
        Self(unsafe { create(parent, c"bsi row") })
    }

    /// Runs `f` in the context, and frees what it allocated there.
    pub fn run<T>(&self, f: impl FnOnce() -> T) -> T {
        // SAFETY: the context is alive.
        unsafe {
            let result = within(self.0, f);
            pg_sys::MemoryContextReset(self.0);
            result
        }
    }
}

/// # Safety
/// `parent` must be alive.
pub unsafe fn create(parent: MemoryContext, name: &'static std::ffi::CStr) -> MemoryContext {
    let (first, most) =
        (pg_sys::ALLOCSET_DEFAULT_INITSIZE as _, pg_sys::ALLOCSET_DEFAULT_MAXSIZE as _);
    // SAFETY: the caller's promise; the name is static.
    unsafe { pg_sys::AllocSetContextCreateInternal(parent, name.as_ptr(), 0, first, most) }
}

/// Runs `f` with `context` as the current one. After an error, the abort picks its own.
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

/// Keeps a value until a context is reset or deleted. Its `Drop` must not call PostgreSQL.
///
/// # Safety
/// The context must be alive.
pub unsafe fn keep<T>(context: MemoryContext, value: T) -> *mut T {
    pgrx::PgMemoryContexts::For(context).leak_and_drop_on_delete(value)
}

/// Moves a C structure into the current context.
pub fn allocate<T: Copy>(value: T) -> *mut T {
    // SAFETY: the allocation is large enough, and aligned for any of PostgreSQL's structures.
    unsafe {
        let pointer = pg_sys::palloc(size_of::<T>()).cast::<T>();
        pointer.write(value);
        pointer
    }
}
