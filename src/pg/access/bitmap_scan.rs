//! What a bitmap scan is given: its keys, and the bitmap to fill.

use std::ffi::c_int;

use bsi_core::store::format::Tid;
use pgrx::pg_sys::{self, ScanKeyData, TIDBitmap};

use crate::pg::catalog::relation::to_pointer;
use crate::pg::types::datum::{Type, Typed};

/// A condition on a column of the index.
#[derive(Clone, Copy)]
pub struct ScanKey<'a>(&'a ScanKeyData);

impl<'a> ScanKey<'a> {
    /// # Safety
    /// The scan must have been given its keys.
    pub unsafe fn all(scan: &'a pg_sys::IndexScanDescData) -> impl Iterator<Item = Self> {
        // SAFETY: the caller's promise.
        (0..scan.numberOfKeys as usize).map(|at| Self(unsafe { &*scan.keyData.add(at) }))
    }

    /// The position of the key's column in the index, counted from zero.
    pub fn column(self) -> usize {
        self.0.sk_attno as usize - 1
    }

    pub fn strategy(self) -> u16 {
        self.0.sk_strategy
    }

    /// Whether the key has one of the `SK_` flags.
    pub fn has(self, flag: u32) -> bool {
        self.0.sk_flags as u32 & flag != 0
    }

    /// The value that the column is compared with, unless it is NULL. `own` is the type of the
    /// column's values.
    ///
    /// # Safety
    /// `own` must be the input type of the column's operator class.
    pub unsafe fn comparand(self, own: Type) -> Option<Typed<'a>> {
        let of = match self.0.sk_subtype {
            _ if self.has(pg_sys::SK_SEARCHARRAY) => Type::Array,
            pg_sys::Oid::INVALID => own,
            subtype => Type::of(subtype),
        };
        // SAFETY: a key's argument is of its operator's right type, or an array of that.
        (!self.has(pg_sys::SK_ISNULL)).then(|| unsafe { Typed::new(self.0.sk_argument, of) })
    }
}

/// The `TIDBitmap` that a bitmap index scan fills.
pub struct TidBitmap(*mut TIDBitmap);

impl TidBitmap {
    /// # Safety
    /// It must be the executor's, and outlive the result.
    pub unsafe fn new(bitmap: *mut TIDBitmap) -> Self {
        Self(bitmap)
    }

    pub fn add_tuples(&mut self, tids: impl Iterator<Item = Tid>, recheck: bool) {
        let mut tids: Vec<_> = tids.map(to_pointer).collect();
        // SAFETY: the promise made to `new`. The TIDs are only read.
        unsafe { pg_sys::tbm_add_tuples(self.0, tids.as_mut_ptr(), tids.len() as c_int, recheck) };
    }

    pub fn add_page(&mut self, block: u32) {
        // SAFETY: the promise made to `new`.
        unsafe { pg_sys::tbm_add_page(self.0, block) };
    }
}
