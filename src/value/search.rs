//! Preparing text for scores: weights and q-grams.

#![allow(unsafe_code)]

use std::ffi::CStr;

use bsi_core::value::weights::{Bm25, Frequencies, lexeme_key};
use bsi_core::value::{self, Value, qgrams};
use pgrx::{pg_extern, pg_sys};

use super::datum::{Raw, Varlena, allow_cancel};
use super::error::RaiseValueError;
use crate::pg::types::datum::{self, Type, Typed};

/// Computes the weights of a query's lexemes, from the number of documents and how many of them
/// hold each lexeme.
pub type Weighting = fn(&Frequencies, u64, &[u64]) -> value::Result<Value<'static>>;

/// The weights of a query, as a `bsi`. Given the keys of its lexemes, ascending, `frequencies`
/// returns the number of documents, and how many of them hold each key.
///
/// # Safety
/// `query` must be a `tsvector`, and not NULL.
pub unsafe fn query_weights(
    query: pg_sys::Datum,
    weighting: Weighting,
    frequencies: impl FnOnce(&[i64]) -> (u64, Vec<u64>),
) -> pg_sys::Datum {
    // SAFETY: the caller's promise.
    let query = unsafe { lexeme_frequencies(query) };
    let (documents, holders) = frequencies(&query.keys());
    Raw::from(weighting(&query, documents, &holders)).0
}

#[pg_extern(sql = false)]
fn bsi_weights(document: Raw) -> Raw {
    // SAFETY: the argument is a tsvector.
    unsafe { lexeme_frequencies(document.0) }.document_weights().into()
}

#[pg_extern(sql = false)]
fn bsi_bm25_weights(document: Raw, average_length: f64, k1: f64, b: f64) -> Raw {
    // SAFETY: the argument is a tsvector.
    let document = unsafe { lexeme_frequencies(document.0) };
    document.bm25_document_weights(Bm25 { average_length, k1, b }).into()
}

#[pg_extern(sql = false)]
fn bsi_qgrams(string: Varlena, q: i32) -> Raw {
    let char_len = |text: &[u8]| match text[0] {
        0..0x80 => 1,
        // SAFETY: in a server encoding, the first byte alone tells the length.
        _ => unsafe {
            pg_sys::pg_encoding_mblen(pg_sys::GetDatabaseEncoding(), text.as_ptr().cast()) as usize
        },
    };
    let mut grams = Vec::new();
    let push = |gram: &[u8]| grams.push(Some(datum::varlena(gram)));
    qgrams::for_each(string.bytes(), q, char_len, push).or_raise();
    // SAFETY: the elements are text.
    Raw(unsafe { datum::array(pg_sys::TEXTOID, grams) })
}

/// How often each lexeme occurs in a tsvector. A lexeme with no positions counts once.
///
/// # Safety
/// The datum must be a `tsvector`, and not NULL.
unsafe fn lexeme_frequencies(tsvector: pg_sys::Datum) -> Frequencies {
    allow_cancel();
    // SAFETY: the caller's promise.
    let lexemes = unsafe { Typed::new(tsvector, Type::TsVector) }.lexemes();
    let entries = lexemes.map(|(lexeme, positions)| (key(lexeme), positions.max(1).into()));
    Frequencies::new(entries.collect())
}

/// Hashes a lexeme as UTF-8, so that stored weights outlive a move to another encoding.
fn key(lexeme: &[u8]) -> i64 {
    // SAFETY: the conversion reads that many bytes, and returns them or a new C string.
    unsafe {
        if lexeme.is_ascii() || pg_sys::GetDatabaseEncoding() == pg_sys::pg_enc::PG_SQL_ASCII as i32
        {
            return lexeme_key(lexeme);
        }
        let source = lexeme.as_ptr().cast();
        let utf8 = pg_sys::pg_enc::PG_UTF8 as i32;
        match pg_sys::pg_server_to_any(source, lexeme.len() as i32, utf8).cast_const() {
            same if same == source => lexeme_key(lexeme),
            converted => lexeme_key(CStr::from_ptr(converted).to_bytes()),
        }
    }
}
