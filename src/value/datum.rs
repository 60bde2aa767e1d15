//! Arguments and results that pgrx has no type for.

#![allow(unsafe_code)]

use std::cell::Cell;
use std::ffi::CStr;
use std::hint::black_box;

use bsi_core::value::{Error, Value, interrupt};
use pgrx::PgSqlErrorCode::{ERRCODE_DATA_CORRUPTED, ERRCODE_PROGRAM_LIMIT_EXCEEDED};
use pgrx::callconv::{Arg, ArgAbi, BoxRet, FcInfo};
use pgrx::pg_sys;

use super::error::{RaiseValueError, raise};
use crate::pg::types::datum::{self, Type, Typed};

impl Typed<'_> {
    /// The keys and values of a `bsi`, keys ascending.
    pub fn entries(self) -> Vec<(i64, i64)> {
        self.stored_value().value().entries()
    }

    pub fn key_count(self) -> usize {
        self.stored_value().value().len()
    }

    /// Detoasts a `bsi`.
    fn stored_value(self) -> Varlena {
        // SAFETY: a `bsi` is a varlena.
        unsafe { Varlena::new(self.expect(Type::Bsi)) }
    }
}

/// Makes the long loops of [`bsi_core::value`] check for interrupts. Every function that calls into
/// that module must first come here, as unpacking a [`Raw`] or [`Varlena`] argument does.
#[inline]
pub fn allow_cancel() {
    interrupt::install(|| {
        pgrx::check_for_interrupts!();
    });
}

/// Makes malloc keep enough memory for a few values of this size from one call to the next.
///
/// An operation holds its operands and two copies of its result. glibc returns free memory to the
/// kernel once there is twice as much as the largest block that it has ever freed, counting blocks
/// of up to 32 MB; see mallopt(3). Faulting that memory in again would take longer than the
/// arithmetic, so this allocates and frees one large block to raise the threshold.
#[inline]
fn expect_copies(bytes: usize) {
    thread_local!(static LARGEST: Cell<usize> = const { Cell::new(1 << 18) });
    let block = (3 * bytes).min(31 << 20);
    if block > LARGEST.get() {
        LARGEST.set(block);
        drop(black_box(Vec::<u8>::with_capacity(block)));
    }
}

/// A detoasted argument of any variable-length type.
pub struct Varlena {
    pointer: *mut pg_sys::varlena,
    /// Whether detoasting made a copy. The copy is freed on drop, since index and hash support
    /// functions must not leak memory.
    copied: bool,
}

impl Varlena {
    /// # Safety
    /// `datum` must be a varlena, and it and the current memory context must outlive the result.
    pub unsafe fn new(datum: pg_sys::Datum) -> Self {
        allow_cancel();
        // SAFETY: the caller's promise.
        let pointer = unsafe { pg_sys::pg_detoast_datum_packed(datum.cast_mut_ptr()) };
        let result = Self { pointer, copied: pointer != datum.cast_mut_ptr() };
        expect_copies(result.bytes().len());
        result
    }

    /// The contents, which have no alignment.
    pub fn bytes(&self) -> &[u8] {
        // SAFETY: it is detoasted, and lives as long as `self`.
        unsafe { pgrx::varlena_to_byte_slice(self.pointer) }
    }

    /// Reads the contents as a stored `bsi`, and raises an error if they are damaged.
    pub fn value(&self) -> Value<'_> {
        match Value::read(self.bytes()) {
            Err(damage @ Error::Malformed(_)) => raise(ERRCODE_DATA_CORRUPTED, damage.to_string()),
            result => result.or_raise(),
        }
    }

    /// The contents of a `jsonb`, as PostgreSQL prints them.
    ///
    /// # Safety
    /// It must be a `jsonb`.
    pub unsafe fn json(&self) -> &[u8] {
        // SAFETY: `jsonb_out` takes a jsonb, and returns a C string in the current memory context.
        unsafe {
            let text = datum::call(pg_sys::F_JSONB_OUT, pg_sys::InvalidOid, &[self.pointer.into()]);
            CStr::from_ptr(text.cast_mut_ptr()).to_bytes()
        }
    }
}

impl Drop for Varlena {
    fn drop(&mut self) {
        // After an error, the memory context frees it.
        if self.copied && !std::thread::panicking() {
            // SAFETY: the copy is ours, and nothing borrows from it any more.
            unsafe { pg_sys::pfree(self.pointer.cast()) };
        }
    }
}

/// An argument or result as a bare datum. Only the declaration in `sql/` gives its type, so reading
/// what it points to is `unsafe`, and a function must return the type that is declared for it.
pub struct Raw(pub pg_sys::Datum);

/// The most that `palloc` allocates.
const MAX_ALLOCATION: usize = (1 << 30) - 1;

impl Raw {
    /// A `bsi`, `bytea` or `text` with these contents, in the current memory context.
    pub fn varlena(bytes: &[u8]) -> Self {
        if bytes.len() + pg_sys::VARHDRSZ > MAX_ALLOCATION {
            raise(ERRCODE_PROGRAM_LIMIT_EXCEEDED, "result is larger than 1 GB");
        }
        Self(datum::varlena(bytes))
    }

    /// A C string with these contents, in the current memory context.
    pub fn cstring(bytes: &[u8]) -> Self {
        // SAFETY: it reads at most that many bytes.
        Self(unsafe { pg_sys::pnstrdup(bytes.as_ptr().cast(), bytes.len()) }.into())
    }
}

impl From<Result<Value<'_>, Error>> for Raw {
    fn from(result: Result<Value<'_>, Error>) -> Self {
        Self::varlena(result.or_raise().bytes())
    }
}

// SAFETY: any datum is a `Raw`.
unsafe impl<'fcx> ArgAbi<'fcx> for Raw {
    unsafe fn unbox_arg_unchecked(argument: Arg<'_, 'fcx>) -> Self {
        allow_cancel();
        // SAFETY: any datum is a `Datum`.
        let datum = unsafe { argument.unbox_arg_using_from_datum() };
        Self(datum.expect("the function is strict"))
    }
}

// SAFETY: `sql/value.sql` gives each such argument a variable-length type.
unsafe impl<'fcx> ArgAbi<'fcx> for Varlena {
    unsafe fn unbox_arg_unchecked(argument: Arg<'_, 'fcx>) -> Self {
        // SAFETY: the argument is a varlena, and outlives the call.
        unsafe { Self::new(Raw::unbox_arg_unchecked(argument).0) }
    }
}

// SAFETY: `sql/value.sql` declares the type that each function makes.
unsafe impl BoxRet for Raw {
    unsafe fn box_into<'fcx>(self, fcinfo: &mut FcInfo<'fcx>) -> pgrx::datum::Datum<'fcx> {
        // SAFETY: the datum has the type that is declared for the function.
        unsafe { fcinfo.return_raw_datum(self.0) }
    }
}

// pgrx requires a SQL name for each type. These are never used, since it writes no SQL for
// functions that are marked `sql = false`.
pgrx::impl_sql_translatable!(Varlena, "internal");
pgrx::impl_sql_translatable!(Raw, "internal");
