//! Which build of the library a process has loaded.
//!
//! A session keeps its library when the file is replaced, but each parallel worker loads the file
//! anew. Two builds may lay out a plan or shared memory differently, so a leader stamps what it
//! hands to its workers, and a worker checks the stamp before it reads anything else.

use pgrx::PgSqlErrorCode;

use super::error::Report;

/// Identifies a build of the library. A stamp has this size in every build.
pub type Stamp = [u8; 30];

/// The plans of releases 0.1.0 and 0.2.0 have no stamp, and begin with an index's OID. The zeros
/// are an invalid OID, so neither those releases nor this one can take the other's plan for its
/// own.
pub static STAMP: Stamp =
    *concat!("\0\0\0\0bsi build ", env!("BSI_BUILD")).as_bytes().as_array().unwrap();

/// `bytes`, with this build's stamp in front.
pub fn stamped(bytes: &[u8]) -> Vec<u8> {
    [&STAMP, bytes].concat()
}

/// The bytes after the stamp. Raises an error unless this build made the stamp.
pub fn unstamped(bytes: &[u8]) -> &[u8] {
    bytes.strip_prefix(&STAMP).unwrap_or_else(|| refuse_other_build())
}

pub fn refuse_other_build() -> ! {
    Report::new(
        PgSqlErrorCode::ERRCODE_OBJECT_NOT_IN_PREREQUISITE_STATE,
        "parallel worker and its leader have loaded different builds of extension \"bsi\"",
    )
    .detail("The extension's library was replaced after this session had loaded it.")
    .hint("Reconnect, or set \"max_parallel_workers\" to 0 in this session.")
    .raise()
}
