//! Storage parameters, and the options of the signature classes.
//!
//! A build reads them and fixes its choices in the index, so changing one takes a REINDEX.

use std::ffi::CStr;
use std::mem::offset_of;
use std::sync::OnceLock;

use bsi_core::signature::{MAX_BITS, MAX_BITS_PER_TERM, MIN_BITS};
use pgrx::{Internal, pg_extern, pg_guard, pg_sys};

use crate::pg::compat;
use crate::pg::relation::Relation;

/// The only support function. A class that has it is one for signatures.
pub const SUPPORT_FUNCTION: u16 = 1;

static KIND: OnceLock<pg_sys::relopt_kind::Type> = OnceLock::new();

/// Options as PostgreSQL stores them. Zero means that one of the integers was not given.
#[derive(Default, Clone, Copy)]
#[repr(C)]
struct Stored {
    length: i32,
    values: [i32; 2],
    /// Of a signature class only.
    block_map: bool,
}

struct Declaration {
    name: &'static CStr,
    help: &'static CStr,
    min: i32,
    max: i32,
}

const OF_INDEX: [Declaration; 2] = [
    Declaration {
        name: c"bins",
        help: c"Number of bins for each ordered column",
        min: 2,
        max: 4096,
    },
    Declaration {
        name: c"pages_per_bit",
        help: c"Number of heap pages that a bit stands for",
        min: 1,
        max: 1024,
    },
];

const OF_SIGNATURE: [Declaration; 2] = [
    Declaration {
        name: c"bits",
        help: c"Number of bits in a signature",
        min: MIN_BITS as i32,
        max: MAX_BITS as i32,
    },
    Declaration {
        name: c"bits_per_term",
        help: c"Number of bits that each term sets",
        min: 1,
        max: MAX_BITS_PER_TERM as i32,
    },
];

fn offset(position: usize) -> usize {
    offset_of!(Stored, values) + position * size_of::<i32>()
}

pub fn register() {
    // SAFETY: the strings are static.
    KIND.get_or_init(|| unsafe {
        let (kind, lock) = (pg_sys::add_reloption_kind(), pg_sys::ShareUpdateExclusiveLock as _);
        for Declaration { name, help, min, max } in OF_INDEX {
            pg_sys::add_int_reloption(kind, name.as_ptr(), help.as_ptr(), 0, min, max, lock);
        }
        kind
    });
}

#[pg_guard]
pub unsafe extern "C-unwind" fn parse(
    options: pg_sys::Datum,
    validate: bool,
) -> *mut pg_sys::bytea {
    let table = [0, 1].map(|at| compat::integer_option(OF_INDEX[at].name, offset(at)));
    let kind = *KIND.get().expect("options are registered when the library is loaded");
    // SAFETY: the table describes `Stored`.
    unsafe {
        pg_sys::build_reloptions(options, validate, kind, size_of::<Stored>(), table.as_ptr(), 2)
    }
    .cast()
}

#[pg_extern(sql = false)]
fn bsi_signature_options(mut options: Internal) {
    // SAFETY: this is what an options support function is given; the offsets describe `Stored`.
    unsafe {
        let options = options.get_mut::<pg_sys::local_relopts>().expect("the options are given");
        pg_sys::init_local_reloptions(options, size_of::<Stored>());
        for (at, Declaration { name, help, min, max }) in OF_SIGNATURE.iter().enumerate() {
            pg_sys::add_local_int_reloption(
                options,
                name.as_ptr(),
                help.as_ptr(),
                0,
                *min,
                *max,
                offset(at) as i32,
            );
        }
        let (name, help) =
            (c"block_map".as_ptr(), c"Record which segments may have a term".as_ptr());
        pg_sys::add_local_bool_reloption(
            options,
            name,
            help,
            false,
            offset_of!(Stored, block_map) as i32,
        );
    }
}

/// `bins` and `pages_per_bit`.
pub fn of_index(index: Relation) -> [Option<u16>; 2] {
    // SAFETY: the relation cache keeps what `parse` returned.
    unsafe { given(index.data().rd_options) }.0
}

/// `bits` and `bits_per_term`, and `block_map`, of a column with a signature class.
pub fn of_signature(index: Relation, column: usize) -> ([Option<u16>; 2], bool) {
    // SAFETY: there is an entry for each column, laid out by `bsi_signature_options`.
    unsafe { given(*pg_sys::RelationGetIndexAttOptions(index.as_ptr(), false).add(column)) }
}

unsafe fn given(stored: *mut pg_sys::bytea) -> ([Option<u16>; 2], bool) {
    // SAFETY: the caller passes null or a `Stored`.
    let stored = unsafe { stored.cast::<Stored>().as_ref() }.copied().unwrap_or_default();
    (stored.values.map(|value| (value != 0).then_some(value as u16)), stored.block_map)
}
