//! `jsonb` documents. Their terms are part of the storage format.
//!
//! Each value has a term that is made of the path to it, and then the value if it is a scalar or
//! its kind if it is not. A path has no array positions, so the terms do not say which element of
//! an array a nested value belongs to. A document that is one scalar has the term of an array's
//! element, and lacks that of the array. A key at the top has a term of its own, for `?`.

use bsi_core::expr::Condition;
use bsi_core::schema::digest;
use bsi_core::store::format::{Mark, Row};

use super::Column;
use super::term::ValueTerm;
use crate::pg::internals::jsonb::Json;
use crate::pg::types::datum::{Atom, Typed};

/// Values inside more containers than this have no terms.
const MAX_DEPTH: usize = 100;

/// A document of more values than this has no terms at all.
const MAX_VALUES: usize = 1_000_000;

/// A longer path or term is replaced by its digest, which keeps the dictionary small.
const MAX_PATH_BYTES: usize = 33;

/// What each part of a term begins with. A member's key ends with a zero, which no text has.
const MEMBER: u8 = b'.';
const ELEMENT: u8 = b'*';
const DIGEST: u8 = b'#';
const TOP_KEY: u8 = b'?';
const OBJECT: u8 = b'{';
const ARRAY: u8 = b'[';
const STRING: u8 = b'"';
const NUMBER: u8 = b'0';

/// A path, or a whole term.
#[derive(Clone, Copy)]
struct PathTerm {
    bytes: [u8; MAX_PATH_BYTES],
    length: usize,
}

impl PathTerm {
    const EMPTY: Self = Self { bytes: [0; MAX_PATH_BYTES], length: 0 };

    fn bytes(&self) -> &[u8] {
        &self.bytes[..self.length]
    }

    /// This path with one more part, or the digest of that if it is too long.
    fn then(mut self, kind: u8, text: &[u8], end: &[u8]) -> Self {
        if self.length + 1 + text.len() + end.len() > MAX_PATH_BYTES {
            let digest = digest(&[self.bytes(), &[kind], text, end]);
            return Self::EMPTY.then(DIGEST, &digest, &[]);
        }
        for part in [&[kind], text, end] {
            self.bytes[self.length..][..part.len()].copy_from_slice(part);
            self.length += part.len();
        }
        self
    }

    fn member(self, key: &[u8]) -> Self {
        self.then(MEMBER, key, &[0])
    }

    fn element(self) -> Self {
        self.then(ELEMENT, &[], &[])
    }

    fn value(self, value: Json) -> Self {
        let kind = |kind| self.then(kind, &[], &[]);
        match value {
            Json::Null => kind(b'n'),
            Json::Bool(value) => kind(if value { b't' } else { b'f' }),
            Json::Array(_) => kind(ARRAY),
            Json::Object(_) => kind(OBJECT),
            Json::String(text) => self.then(STRING, text, &[]),
            Json::Number(number) => ValueTerm::of(Atom::Numeric(number))
                .with_bytes(|bytes| self.then(NUMBER, bytes, &[])),
        }
    }

    fn top_key(key: &[u8]) -> Self {
        Self::EMPTY.then(TOP_KEY, key, &[])
    }

    fn root(document: Json) -> Self {
        let is_container = matches!(document, Json::Array(_) | Json::Object(_));
        if is_container { Self::EMPTY } else { Self::EMPTY.element() }
    }

    /// Calls `f` with each child of the value at this path, and the child's path.
    fn for_each_child(self, value: Json, mut f: impl FnMut(Self, Json)) {
        pgrx::check_for_interrupts!();
        match value {
            Json::Object(object) => {
                object.pairs().for_each(|(key, child)| f(self.member(key), child))
            }
            Json::Array(array) => {
                let path = self.element();
                array.children().for_each(|child| f(path, child));
            }
            _ => {}
        }
    }
}

/// How many values of a document would have a term.
pub fn count_values(document: Json) -> usize {
    fn count(value: Json, levels: usize) -> usize {
        match value {
            Json::Array(inner) | Json::Object(inner) if levels > 0 => {
                1 + inner.children().map(|child| count(child, levels - 1)).sum::<usize>()
            }
            _ => 1,
        }
    }
    count(document, MAX_DEPTH)
}

impl Column<'_> {
    pub(super) fn encode_document(self, document: Json, row: &mut Row) {
        if count_values(document) > MAX_VALUES {
            return row.mark(Mark::Unusual);
        }
        if let Json::Object(object) = document {
            object.pairs().for_each(|(key, _)| row.term(PathTerm::top_key(key).bytes()));
        }
        put_values(PathTerm::root(document), document, MAX_DEPTH, row);
    }

    /// `column @> pattern`.
    pub(super) fn contains_document(self, pattern: Json) -> Condition {
        let rows = self.contains(PathTerm::root(pattern), pattern, MAX_DEPTH);
        // Only this tells an array from a document that is one scalar.
        let is_array = matches!(pattern, Json::Array(_))
            .then(|| self.has_term(PathTerm::EMPTY.value(pattern)));
        self.or_too_large(Condition::and(is_array.into_iter().chain([rows])))
    }

    /// `column ? key`.
    pub(super) fn has_key(self, key: Typed) -> Condition {
        self.or_too_large(self.key_or_string(key))
    }

    /// `column ?| keys`, which ignores a NULL among them.
    pub(super) fn has_any_key(self, keys: Typed) -> Condition {
        self.or_too_large(Condition::or(
            keys.elements().flatten().map(|key| self.key_or_string(key)),
        ))
    }

    /// `column ?& keys`, which ignores a NULL among the keys.
    pub(super) fn has_all_keys(self, keys: Typed) -> Condition {
        match Condition::and(keys.elements().flatten().map(|key| self.key_or_string(key))) {
            none if none.is(true) => !self.is_null(),
            some => self.or_too_large(some),
        }
    }

    fn key_or_string(self, key: Typed) -> Condition {
        let key = key.contents();
        let terms = [PathTerm::top_key(key), PathTerm::EMPTY.element().value(Json::String(key))];
        Condition::or(terms.map(|term| self.has_term(term)))
    }

    /// The rows that have a value at `path` that contains `pattern`.
    fn contains(self, path: PathTerm, pattern: Json, levels: usize) -> Condition {
        let is_here = || self.has_term(path.value(pattern));
        match pattern {
            Json::Array(inner) | Json::Object(inner) if inner.len() > 0 => {
                if levels == 0 {
                    return is_here().lossy();
                }
                let mut parts = Vec::new();
                path.for_each_child(pattern, |path, child| {
                    let rows = self.contains(path, child, levels - 1);
                    // One element of an array must have all these terms, but a row's terms may come
                    // from several elements.
                    let may_scatter =
                        matches!((pattern, &rows), (Json::Array(_), Condition::And(_)));
                    parts.push(if may_scatter { rows.lossy() } else { rows });
                });
                Condition::and(parts)
            }
            _ => is_here(),
        }
    }

    fn has_term(self, term: PathTerm) -> Condition {
        self.schema.has(self.position, term.bytes())
    }

    /// Adds the documents that were too large to be given terms, as rows that need a recheck.
    fn or_too_large(self, rows: Condition) -> Condition {
        Condition::or([rows, self.schema.is_unusual(self.position).lossy()])
    }
}

fn put_values(path: PathTerm, value: Json, levels: usize, row: &mut Row) {
    row.term(path.value(value).bytes());
    if levels > 0 {
        path.for_each_child(value, |path, child| put_values(path, child, levels - 1, row));
    }
}
