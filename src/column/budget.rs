//! Limits on terms, which take memory that PostgreSQL does not account for.

use std::cell::Cell;

use bsi_core::schema::Encoding;
use pgrx::PgSqlErrorCode::ERRCODE_PROGRAM_LIMIT_EXCEEDED;

use super::{Class, Column, document};
use crate::pg::error::Report;
use crate::pg::types::datum::{Scalar, Type, Typed};

/// The most terms in one value of a row, and the most fragments that one scan asks for.
const MAX_TERMS: usize = 1_000_000;

/// How many more fragments a scan may ask for. A comparand that needs more is not looked up in the
/// index, and every row then needs a recheck.
pub struct Budget(Cell<usize>);

impl Default for Budget {
    fn default() -> Self {
        Self(Cell::new(MAX_TERMS))
    }
}

impl Budget {
    pub fn spend(&self, terms: usize) -> bool {
        self.0.get().checked_sub(terms).inspect(|&left| self.0.set(left)).is_some()
    }

    pub fn admits(&self, column: Column, comparand: Option<Typed>) -> bool {
        comparand.is_none_or(|comparand| self.spend(column.count_fragments(comparand)))
    }
}

impl Column<'_> {
    /// About how many fragments of a segment a comparand asks for.
    pub fn count_fragments(self, comparand: Typed) -> usize {
        self.count_terms(comparand) * self.fragments_per_term()
    }

    pub fn fragments_per_term(self) -> usize {
        match &self.schema.columns[self.position].encoding {
            Encoding::Signature { scheme, .. } => scheme.bits_per_term().into(),
            Encoding::Weights => 8,
            _ => 1,
        }
    }

    fn count_terms(self, comparand: Typed) -> usize {
        match (comparand.kind(), self.class()) {
            (Type::Array, _) => comparand
                .elements()
                .map(|one| one.map_or(1, |one| self.count_terms(one).max(1)))
                .sum(),
            (Type::TsVector, _) => comparand.lexemes().count(),
            (Type::TsQuery, _) => comparand.query_nodes().len().div_ceil(2),
            (Type::Jsonb, _) => document::count_values(comparand.json()),
            (Type::Bsi, _) => comparand.key_count(),
            (Type::Scalar(Scalar::Text), Class::Trigrams) => {
                comparand.contents().len().saturating_sub(2)
            }
            (Type::Scalar(_) | Type::Other, _) => 1,
        }
    }

    /// Refuses a value of a row that has too many terms.
    #[inline]
    pub(super) fn admit(self, terms: usize) {
        if terms > MAX_TERMS {
            let message = format!(
                "value of column \"{}\" is too large for a bsi index",
                self.definition.name
            );
            Report::new(ERRCODE_PROGRAM_LIMIT_EXCEEDED, message)
                .detail(format!("It has {terms} terms, and the maximum is {MAX_TERMS}."))
                .raise();
        }
    }
}
