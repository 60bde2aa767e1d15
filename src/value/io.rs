//! The forms of a value: text, binary, jsonb and Roaring; and its equality and hash.

#![allow(unsafe_code)]

use std::ffi::CStr;

use bsi_core::value::{KeyWidth, Syntax, Value};
use pgrx::PgSqlErrorCode::ERRCODE_PROGRAM_LIMIT_EXCEEDED;
use pgrx::{pg_extern, pg_sys};

use super::datum::{Raw, Varlena};
use super::error::{RaiseValueError, raise};
use crate::pg::types::datum::call;

/// The most keys in a value that is cast to jsonb. PostgreSQL's array of an object's pairs cannot
/// grow much further.
const MAX_JSONB_KEYS: usize = 8_000_000;

#[pg_extern(sql = false)]
fn bsi_in(input: Raw) -> Raw {
    // SAFETY: the argument is a cstring.
    let text = unsafe { CStr::from_ptr(input.0.cast_mut_ptr()) };
    Value::parse(text.to_bytes(), Syntax::Literal).into()
}

#[pg_extern(sql = false)]
fn bsi_out(b: Varlena) -> Raw {
    Raw::cstring(&b.value().print(Syntax::Literal))
}

#[pg_extern(sql = false)]
fn bsi_recv(input: Raw) -> Raw {
    let message: pg_sys::StringInfo = input.0.cast_mut_ptr();
    // SAFETY: a receive function is given a message, of which this takes the rest.
    let bytes = unsafe {
        let length = (*message).len - (*message).cursor;
        std::slice::from_raw_parts(pg_sys::pq_getmsgbytes(message, length).cast(), length as usize)
    };
    Value::receive(bytes).into()
}

#[pg_extern(sql = false)]
fn bsi_send(b: Varlena) -> Raw {
    Raw::varlena(b.value().bytes())
}

#[pg_extern(sql = false)]
fn bsi_to_jsonb(b: Varlena) -> Raw {
    let value = b.value();
    if value.len() > MAX_JSONB_KEYS {
        let message =
            format!("cannot cast a bsi value of more than {MAX_JSONB_KEYS} keys to jsonb");
        raise(ERRCODE_PROGRAM_LIMIT_EXCEEDED, message);
    }
    let text = Raw::cstring(&value.print(Syntax::Json));
    // SAFETY: `jsonb_in` takes a cstring.
    Raw(unsafe { call(pg_sys::F_JSONB_IN, pg_sys::InvalidOid, &[text.0]) })
}

#[pg_extern(sql = false)]
fn bsi_from_jsonb(object: Varlena) -> Raw {
    // SAFETY: the argument is a jsonb.
    Value::parse(unsafe { object.json() }, Syntax::Json).into()
}

#[pg_extern(sql = false)]
fn bsi_to_roaring(b: Varlena) -> Raw {
    Raw::varlena(&b.value().to_roaring(KeyWidth::Bits32).or_raise())
}

#[pg_extern(sql = false)]
fn bsi_to_roaring64(b: Varlena) -> Raw {
    Raw::varlena(&b.value().to_roaring(KeyWidth::Bits64).or_raise())
}

#[pg_extern(sql = false)]
fn bsi_from_roaring(bitmap: Varlena) -> Raw {
    Value::from_roaring(bitmap.bytes(), KeyWidth::Bits32).into()
}

#[pg_extern(sql = false)]
fn bsi_from_roaring64(bitmap: Varlena) -> Raw {
    Value::from_roaring(bitmap.bytes(), KeyWidth::Bits64).into()
}

#[pg_extern(sql = false)]
fn bsi_equal(a: Varlena, b: Varlena) -> bool {
    a.value() == b.value()
}

#[pg_extern(sql = false)]
fn bsi_not_equal(a: Varlena, b: Varlena) -> bool {
    a.value() != b.value()
}

#[pg_extern(sql = false)]
fn bsi_hash(b: Varlena) -> i32 {
    b.value().hash(0) as i32
}

#[pg_extern(sql = false)]
fn bsi_hash_extended(b: Varlena, seed: i64) -> i64 {
    b.value().hash(seed as u64) as i64
}
