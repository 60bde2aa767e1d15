//! The stored form of `jsonb`, which pg_upgrade keeps from ever changing.
//!
//! Mirrors `JsonbContainer` and `JEntry` in utils/jsonb.h, and `fillJsonbValue` in
//! utils/adt/jsonb_util.c.
//! Tested by `documents::random_documents_contain_what_they_do_in_sql`.

use std::iter::zip;

use pgrx::pg_sys;

use crate::pg::types::datum::{Type, Typed};
use crate::pg::types::numeric::NumericParts;

#[derive(Debug, Clone, Copy)]
pub enum Json<'a> {
    Null,
    Bool(bool),
    Number(NumericParts<'a>),
    String(&'a [u8]),
    Array(Container<'a>),
    Object(Container<'a>),
}

/// An array or an object: a header, an entry for each child, and then their data. An object's keys
/// come before its values.
#[derive(Debug, Clone, Copy)]
pub struct Container<'a>(&'a [u8]);

/// The bits of a header that count elements or pairs, and those of an entry that give its extent.
const LOW_BITS: u32 = 0x0FFF_FFFF;
const IS_SCALAR: u32 = 0x1000_0000;
const IS_OBJECT: u32 = 0x2000_0000;
/// An entry with this bit gives the end of its data. An entry without it gives the length.
const HAS_END: u32 = 0x8000_0000;

impl<'a> Typed<'a> {
    pub fn json(self) -> Json<'a> {
        // SAFETY: a jsonb is a varlena.
        let root = Container(unsafe {
            let stored = self.expect(Type::Jsonb).cast_mut_ptr();
            pgrx::varlena_to_byte_slice(pg_sys::pg_detoast_datum_packed(stored))
        });
        if root.header() & IS_SCALAR == 0 {
            return root.as_json();
        }
        root.children().next().expect("a scalar is stored as an array of one")
    }
}

impl<'a> Container<'a> {
    fn header(self) -> u32 {
        u32::from_ne_bytes(self.0.as_chunks().0[0])
    }

    fn as_json(self) -> Json<'a> {
        if self.header() & IS_OBJECT == 0 { Json::Array(self) } else { Json::Object(self) }
    }

    /// How many elements or pairs it has.
    pub fn len(self) -> usize {
        (self.header() & LOW_BITS) as usize
    }

    /// The keys and values of an object.
    pub fn pairs(self) -> impl Iterator<Item = (&'a [u8], Json<'a>)> {
        let keys = self.entries().take(self.len()).map(|(_, _, key)| key);
        zip(keys, self.entries().skip(self.len()).map(child))
    }

    /// The elements of an array, or the values of an object.
    pub fn children(self) -> impl Iterator<Item = Json<'a>> {
        self.entries().skip(self.key_count()).map(child)
    }

    fn key_count(self) -> usize {
        if self.header() & IS_OBJECT == 0 { 0 } else { self.len() }
    }

    /// Each entry, where its data begins, and that data.
    fn entries(self) -> impl Iterator<Item = (u32, usize, &'a [u8])> {
        let (entries, data) = self.0[4..].split_at(4 * (self.len() + self.key_count()));
        let mut end = 0;
        entries.as_chunks().0.iter().map(move |&entry| {
            let entry = u32::from_ne_bytes(entry);
            let start = end;
            end = (entry & LOW_BITS) as usize + if entry & HAS_END == 0 { start } else { 0 };
            (entry, start, &data[start..end])
        })
    }
}

fn child((entry, start, data): (u32, usize, &[u8])) -> Json<'_> {
    let aligned = || &data[start.next_multiple_of(4) - start..];
    match entry >> 28 & 7 {
        0 => Json::String(data),
        1 => Json::Number(NumericParts::read(varlena_contents(aligned()))),
        2 => Json::Bool(false),
        3 => Json::Bool(true),
        4 => Json::Null,
        _ => Container(aligned()).as_json(),
    }
}

/// What follows the header of a varlena that is not toasted.
fn varlena_contents(bytes: &[u8]) -> &[u8] {
    let short_flag = if cfg!(target_endian = "little") { 0x01 } else { 0x80 };
    &bytes[if bytes[0] & short_flag == 0 { pg_sys::VARHDRSZ } else { 1 }..]
}
