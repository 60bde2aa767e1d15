//! The scores as functions, for a query that no index serves.

#![allow(unsafe_code)]

use std::cmp::Ordering;

use bsi_core::value::SimilarityKind;
use pgrx::pg_extern;
use pgrx::pg_sys::FunctionCallInfo;

use super::overlap::Elements;
use crate::pg::types::datum::{Atom, Type, Typed};
use crate::value::Raw;

#[pg_extern(sql = false)]
fn bsi_overlap_arrays(a: Option<Raw>, b: Option<Raw>, call: FunctionCallInfo) -> i32 {
    let Some((a, b)) = a.zip(b) else { return 0 };
    // SAFETY: both are arrays of one type, and only this function uses what the call keeps.
    unsafe {
        let elements: &mut Elements = super::kept(call);
        elements.set(b.0, (*call).fncollation);
        elements.count_shared(a.0, |_, _| {}) as i32
    }
}

#[pg_extern(sql = false)]
fn bsi_jaccard_arrays(a: Option<Raw>, b: Option<Raw>, call: FunctionCallInfo) -> f64 {
    of_arrays(SimilarityKind::Jaccard, a, b, call)
}

#[pg_extern(sql = false)]
fn bsi_cosine_arrays(a: Option<Raw>, b: Option<Raw>, call: FunctionCallInfo) -> f64 {
    of_arrays(SimilarityKind::Cosine, a, b, call)
}

fn of_arrays(
    similarity: SimilarityKind,
    a: Option<Raw>,
    b: Option<Raw>,
    call: FunctionCallInfo,
) -> f64 {
    let Some((a, b)) = a.zip(b) else { return 0.0 };
    // SAFETY: both are arrays of one type, and only this function uses what the call keeps.
    unsafe {
        let elements: &mut Elements = super::kept(call);
        elements.set(b.0, (*call).fncollation);
        let (shared, size) = elements.compare_with(a.0);
        similarity.of(shared, [size, elements.len()])
    }
}

#[pg_extern(sql = false)]
fn bsi_overlap_lexemes(a: Option<Raw>, b: Option<Raw>) -> i32 {
    compare_lexemes(a, b).0 as i32
}

#[pg_extern(sql = false)]
fn bsi_jaccard_lexemes(a: Option<Raw>, b: Option<Raw>) -> f64 {
    let (shared, sizes) = compare_lexemes(a, b);
    SimilarityKind::Jaccard.of(shared, sizes)
}

#[pg_extern(sql = false)]
fn bsi_cosine_lexemes(a: Option<Raw>, b: Option<Raw>) -> f64 {
    let (shared, sizes) = compare_lexemes(a, b);
    SimilarityKind::Cosine.of(shared, sizes)
}

/// How many lexemes two tsvectors share, and how many each has.
fn compare_lexemes(a: Option<Raw>, b: Option<Raw>) -> (u32, [u32; 2]) {
    let Some((a, b)) = a.zip(b) else { return (0, [0, 0]) };
    // SAFETY: both are tsvectors.
    let [mut a, mut b] =
        [a, b].map(|vector| unsafe { Typed::new(vector.0, Type::TsVector) }.lexemes().peekable());
    let sizes = [a.len() as u32, b.len() as u32];
    let mut shared = 0;
    while let Some((x, y)) = a.peek().zip(b.peek()) {
        let order = x.0.cmp(y.0);
        shared += u32::from(order == Ordering::Equal);
        a.next_if(|_| order.is_le());
        b.next_if(|_| order.is_ge());
    }
    (shared, sizes)
}

#[pg_extern(sql = false)]
fn bsi_matches(conditions: Option<Raw>) -> i32 {
    // SAFETY: it is an array.
    let conditions = conditions.map(|array| unsafe { Typed::new(array.0, Type::Array) });
    let known = conditions.into_iter().flat_map(Typed::elements).flatten();
    known.filter(|condition| matches!(condition.atom(), Atom::Label(1))).count() as i32
}
