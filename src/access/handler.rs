//! What the access method can do.

#![allow(unsafe_code)]

use pgrx::pg_sys::{self, Oid};
use pgrx::{Internal, pg_extern, pg_guard};

use super::{build, cost, insert, scan, vacuum};
use crate::column::Strategy;
use crate::index::options;
use crate::pg::memory;
use crate::pg::types::datum::Type;

/// The access method has no `amgettuple`. With one, `count(*)` could be planned as an index-only
/// scan, which trusts the visibility map on the strength of pins that this index does not hold.
#[pg_extern(sql = false)]
fn bsi_handler(_fcinfo: pg_sys::FunctionCallInfo) -> Internal {
    let routine = pg_sys::IndexAmRoutine {
        type_: pg_sys::NodeTag::T_IndexAmRoutine,
        amstrategies: Strategy::COUNT,
        amsupport: options::SUPPORT_FUNCTION,
        amoptsprocnum: options::SUPPORT_FUNCTION,
        amcanmulticol: true,
        amoptionalkey: true,
        amsearcharray: true,
        amsearchnulls: true,
        amusemaintenanceworkmem: true,
        amparallelvacuumoptions: (pg_sys::VACUUM_OPTION_PARALLEL_BULKDEL
            | pg_sys::VACUUM_OPTION_PARALLEL_CLEANUP) as u8,
        ambuild: Some(build::build),
        ambuildempty: Some(build::build_empty),
        ambuildphasename: Some(build::phase_name),
        aminsert: Some(insert::insert),
        ambulkdelete: Some(vacuum::bulk_delete),
        amvacuumcleanup: Some(vacuum::clean_up),
        amcostestimate: Some(cost::estimate),
        amoptions: Some(parse_options),
        amvalidate: Some(validate),
        ambeginscan: Some(scan::begin),
        amrescan: Some(scan::rescan),
        amgetbitmap: Some(scan::get_bitmap),
        amendscan: Some(scan::end),
        ..Default::default()
    };
    Some(pg_sys::Datum::from(memory::allocate(routine))).into()
}

#[pg_guard]
unsafe extern "C-unwind" fn parse_options(given: pg_sys::Datum, check: bool) -> *mut pg_sys::bytea {
    // SAFETY: these are the server's arguments.
    unsafe { options::register().parse(given, check) }
}

#[pg_extern(sql = false)]
fn bsi_signature_options(mut class: Internal) {
    // SAFETY: this is what an options support function is given.
    options::declare_for_signatures(unsafe { class.get_mut() }.expect("the options are given"));
}

/// The meaning of each strategy is built in, so a class is valid if its type is a supported one.
#[pg_guard]
unsafe extern "C-unwind" fn validate(class: Oid) -> bool {
    // SAFETY: an unknown class raises an error.
    let declared = unsafe { pg_sys::get_opclass_input_type(class) };
    !matches!(Type::of(declared), Type::Other | Type::TsQuery)
}
