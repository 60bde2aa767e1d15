//! Arguments and results that pgrx has no type for.

#![allow(unsafe_code)]

use std::cell::Cell;
use std::ffi::CStr;
use std::hint::black_box;

use bsi_core::value::{Error, Value, interrupt};
use pgrx::PgSqlErrorCode::{ERRCODE_DATA_CORRUPTED, ERRCODE_PROGRAM_LIMIT_EXCEEDED};
use pgrx::callconv::{Arg, ArgAbi, BoxRet, FcInfo};
use pgrx::pg_sys;

use super::error::{OrRaise, raise};
use crate::pg::types::datum::{self, Type, Typed};

impl Typed<'_> {
    /// The keys and values of a `bsi`, keys ascending.
    pub fn entries(self) -> Vec<(i64, i64)> {
        self.stored_value().value().entries()
    }

    pub fn key_count(self) -> usize {
        self.stored_value().value().len()
    }

    fn stored_value(self) -> Varlena {
        // SAFETY: a `bsi` is a varlena.
        unsafe { Varlena::new(self.expect(Type::Bsi)) }
    }
}

/// Makes the long loops of the core notice a cancel. Every way into the core passes here.
#[inline]
pub fn allow_cancel() {
    interrupt::install(|| {
        pgrx::check_for_interrupts!();
    });
}

/// Has malloc keep the memory of a few values of this size from one call to the next.
///
/// An operation holds its operands and two copies of its result. glibc gives freed memory back to the
/// kernel once it is twice the largest block that it has ever freed, counting blocks of up to 32 MB; see
/// mallopt(3). Faulting it in again would take longer than the arithmetic.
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
    /// A copy is freed at once, since index and hash support functions must not leak.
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

    /// The contents as a stored `bsi`.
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
            let text = call(pg_sys::jsonb_out, self.pointer.into());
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

/// Calls a built-in function of one argument.
///
/// # Safety
/// The argument must be of its type, and it must not return NULL.
pub unsafe fn call(
    function: unsafe fn(pg_sys::FunctionCallInfo) -> pg_sys::Datum,
    argument: pg_sys::Datum,
) -> pg_sys::Datum {
    // SAFETY: the caller's promise.
    unsafe { pgrx::direct_function_call_as_datum(function, &[Some(argument)]) }
        .expect("the function is not to return NULL")
}

/// An argument or result as PostgreSQL passes it. Only `sql/value.sql` knows its type.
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

/// A one-dimensional array being built in the current memory context.
pub struct ArrayBuilder {
    state: *mut pg_sys::ArrayBuildState,
    element_type: pg_sys::Oid,
}

impl ArrayBuilder {
    pub fn new(element_type: pg_sys::Oid) -> Self {
        // SAFETY: an unknown type raises an error.
        let state =
            unsafe { pg_sys::initArrayResult(element_type, pg_sys::CurrentMemoryContext, false) };
        Self { state, element_type }
    }

    /// # Safety
    /// `element` must be of the array's element type.
    pub unsafe fn push(&mut self, element: pg_sys::Datum) {
        // SAFETY: the caller's promise; the state is live.
        unsafe {
            let context = (*self.state).mcontext;
            pg_sys::accumArrayResult(self.state, element, false, self.element_type, context);
        }
    }

    pub fn finish(self) -> pg_sys::Datum {
        // SAFETY: the state is live, and not used again.
        unsafe { pg_sys::makeArrayResult(self.state, pg_sys::CurrentMemoryContext) }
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
        // SAFETY: as above; an argument outlives its call.
        unsafe { Self::new(Raw::unbox_arg_unchecked(argument).0) }
    }
}

// SAFETY: `sql/value.sql` declares the type that each function makes.
unsafe impl BoxRet for Raw {
    unsafe fn box_into<'fcx>(self, fcinfo: &mut FcInfo<'fcx>) -> pgrx::datum::Datum<'fcx> {
        // SAFETY: as above.
        unsafe { fcinfo.return_raw_datum(self.0) }
    }
}

// pgrx asks for these names, but writes no SQL for the functions that use them.
pgrx::impl_sql_translatable!(Varlena, "internal");
pgrx::impl_sql_translatable!(Raw, "internal");
