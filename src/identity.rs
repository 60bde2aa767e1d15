//! Telling the extension's own objects, and intarray's, from others. A name is not enough: anybody
//! can make a function of that name.

use std::cell::RefCell;
use std::collections::HashMap;
use std::ffi::CStr;

use bsi_core::value::SimilarityKind;
use pgrx::pg_sys::Oid;

use crate::pg::catalog;

/// The functions of extensions that the planner knows.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum KnownFunction {
    Overlap,
    Similarity(SimilarityKind),
    Matches,
    Dot,
    Agg,
    Input,
    Handler,
    IntarrayOverlaps,
    IntarrayContains,
    IntarrayContainedBy,
    IntarrayIntersection,
    IntarrayCount,
}

thread_local! {
    static IDENTIFIED: RefCell<HashMap<Oid, Option<KnownFunction>>> = RefCell::default();
}

pub fn register() {
    catalog::on_change_of_functions(|| IDENTIFIED.with_borrow_mut(HashMap::clear));
}

/// Which of the known functions this is, if any. The answer is cached until some function changes.
pub fn identify(function: Oid) -> Option<KnownFunction> {
    if catalog::is_built_in(function) {
        return None;
    }
    IDENTIFIED.with_borrow(|known| known.get(&function).copied()).unwrap_or_else(|| {
        let named = catalog::function_name(function).as_deref().and_then(by_name);
        let found =
            named.filter(|named| catalog::is_of_extension(function, named.0)).map(|named| named.1);
        IDENTIFIED.with_borrow_mut(|known| known.insert(function, found));
        found
    })
}

/// The extension that has a function of this name, and which function that is.
fn by_name(name: &str) -> Option<(&'static CStr, KnownFunction)> {
    Some(match name {
        "bsi_overlap" => (c"bsi", KnownFunction::Overlap),
        "bsi_jaccard" => (c"bsi", KnownFunction::Similarity(SimilarityKind::Jaccard)),
        "bsi_cosine" => (c"bsi", KnownFunction::Similarity(SimilarityKind::Cosine)),
        "bsi_matches" => (c"bsi", KnownFunction::Matches),
        "bsi_dot" => (c"bsi", KnownFunction::Dot),
        "bsi_agg" => (c"bsi", KnownFunction::Agg),
        "bsi_in" => (c"bsi", KnownFunction::Input),
        "bsi_handler" => (c"bsi", KnownFunction::Handler),
        "_int_overlap" => (c"intarray", KnownFunction::IntarrayOverlaps),
        "_int_contains" => (c"intarray", KnownFunction::IntarrayContains),
        "_int_contained" => (c"intarray", KnownFunction::IntarrayContainedBy),
        "_int_inter" => (c"intarray", KnownFunction::IntarrayIntersection),
        "icount" => (c"intarray", KnownFunction::IntarrayCount),
        _ => return None,
    })
}

pub fn is_bsi_type(id: Oid) -> bool {
    !catalog::is_built_in(id) && identify(catalog::input_function(id)) == Some(KnownFunction::Input)
}

pub fn is_bsi_method(method: Oid) -> bool {
    !catalog::is_built_in(method)
        && identify(catalog::handler(method)) == Some(KnownFunction::Handler)
}
