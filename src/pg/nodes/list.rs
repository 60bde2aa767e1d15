//! PostgreSQL's lists of pointers.

use pgrx::pg_sys::{self, List};

/// The elements of a list, which may be NIL.
///
/// # Safety
/// It must be a list of pointers to `T`, and not change while the iterator lives.
pub unsafe fn pointers<T>(
    list: *mut List,
) -> impl DoubleEndedIterator<Item = *mut T> + ExactSizeIterator {
    // SAFETY: the caller's promise.
    unsafe { cells(list).iter().map(|cell| cell.ptr_value.cast()) }
}

/// # Safety
/// It must be a list of integers, and not change while the iterator lives.
pub unsafe fn integers(list: *mut List) -> impl Iterator<Item = i32> {
    // SAFETY: the caller's promise.
    unsafe { cells(list).iter().map(|cell| cell.int_value) }
}

/// # Safety
/// It must be a list of OIDs, and not change while the iterator lives.
pub unsafe fn oids(list: *mut List) -> impl Iterator<Item = pg_sys::Oid> {
    // SAFETY: the caller's promise.
    unsafe { cells(list).iter().map(|cell| cell.oid_value) }
}

/// # Safety
/// It must be a list or NIL, and not change during `'a`.
unsafe fn cells<'a>(list: *mut List) -> &'a [pg_sys::ListCell] {
    // SAFETY: a list that is not NIL has that many cells.
    unsafe {
        list.as_ref().map_or(&[], |l| std::slice::from_raw_parts(l.elements, l.length as usize))
    }
}

/// A list in the current memory context.
pub fn of<T>(items: impl IntoIterator<Item = *mut T>) -> *mut List {
    // SAFETY: the list is NIL or was made here; its elements are not looked at.
    items
        .into_iter()
        .fold(std::ptr::null_mut(), |list, item| unsafe { pg_sys::lappend(list, item.cast()) })
}

pub fn of_oid(id: pg_sys::Oid) -> *mut List {
    // SAFETY: the list is NIL.
    unsafe { pg_sys::lappend_oid(std::ptr::null_mut(), id) }
}
