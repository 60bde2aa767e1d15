//! Storage parameters, and the options of the signature classes.
//!
//! A build reads them and fixes its choices in the index, so changing one takes a REINDEX.

use std::sync::OnceLock;

use bsi_core::signature::{MAX_BITS, MAX_BITS_PER_TERM, MIN_BITS};
use pgrx::pg_sys;

use crate::pg::catalog::relation::Relation;
use crate::pg::catalog::reloptions::{self, Integer, Options, RelOptKind, Switch};

/// The only support function. A class that has it is one for signatures.
pub const SUPPORT_FUNCTION: u16 = 1;

const OF_INDEX: [Integer; 2] = [
    Integer { name: c"bins", help: c"Number of bins for each ordered column", min: 2, max: 4096 },
    Integer {
        name: c"pages_per_bit",
        help: c"Number of heap pages that a bit stands for",
        min: 1,
        max: 1024,
    },
];

const OF_SIGNATURE: [Integer; 2] = [
    Integer { name: c"bits", help: c"Number of bits in a signature", min: MIN_BITS, max: MAX_BITS },
    Integer {
        name: c"bits_per_term",
        help: c"Number of bits that each term sets",
        min: 1,
        max: MAX_BITS_PER_TERM as u16,
    },
];

const BLOCK_MAP: Switch =
    Switch { name: c"block_map", help: c"Record which segments may have a term" };

/// The storage parameters, which the first call makes known to the server.
pub fn register() -> &'static RelOptKind {
    static KIND: OnceLock<RelOptKind> = OnceLock::new();
    KIND.get_or_init(|| RelOptKind::register(&OF_INDEX))
}

pub fn declare_for_signatures(class: &mut pg_sys::local_relopts) {
    reloptions::declare_for_class(class, &OF_SIGNATURE, &BLOCK_MAP);
}

/// The storage parameters `bins` and `pages_per_bit` of a bsi index.
pub fn of_index(index: Relation) -> [Option<u16>; 2] {
    // SAFETY: only a build asks, and the access method parses its options with `register`'s kind.
    unsafe { Options::of_index(index) }.integers()
}

/// The options `bits` and `bits_per_term`, and `block_map`, of a column with a signature class.
pub fn of_signature(index: Relation, column: usize) -> ([Option<u16>; 2], bool) {
    // SAFETY: only a build asks, and only the access method's signature classes have options.
    let options = unsafe { Options::of_column(index, column) };
    (options.integers(), options.switch)
}
