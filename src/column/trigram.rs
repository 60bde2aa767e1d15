//! Trigrams, for LIKE and ILIKE.
//!
//! A trigram is three consecutive bytes, with ASCII letters in lower case. A row has those of its
//! text and those of `lower(text)`, since ILIKE is LIKE on the lower case of both sides.

use pgrx::pg_sys::Oid;

use crate::pg::types::datum::Typed;

pub type Trigram = [u8; 3];

fn trigrams(text: &[u8]) -> impl Iterator<Item = Trigram> {
    text.array_windows().map(|window: &Trigram| window.map(|byte| byte.to_ascii_lowercase()))
}

/// The distinct trigrams of a row.
pub fn of_text(text: Typed, collation: Oid) -> Vec<Trigram> {
    let bytes = text.contents();
    let lower = text.lower(collation).contents();
    let lower = if lower.eq_ignore_ascii_case(bytes) { &[] } else { lower };
    let mut all = Vec::new();
    let mut rest = trigrams(bytes).chain(trigrams(lower)).peekable();
    // Sort and deduplicate a piece at a time, so that a huge text takes memory only for its
    // distinct trigrams.
    while rest.peek().is_some() {
        pgrx::check_for_interrupts!();
        all.extend(rest.by_ref().take(all.len().max(1 << 16)));
        all.sort_unstable_by_key(|&[a, b, c]| u32::from_be_bytes([0, a, b, c]));
        all.dedup();
    }
    all
}

/// Trigrams that every text that matches a pattern has.
pub fn of_pattern(pattern: &[u8]) -> Vec<Trigram> {
    let mut all = Vec::new();
    let mut literal = Vec::new();
    let mut bytes = pattern.iter().copied();
    while let Some(byte) = bytes.next() {
        match byte {
            b'%' | b'_' => all.extend(trigrams(&std::mem::take(&mut literal))),
            b'\\' => literal.extend(bytes.next()),
            _ => literal.push(byte),
        }
    }
    all.extend(trigrams(&literal));
    all
}
