//! From a column's value to the cells of a row.

use bsi_core::schema;
use bsi_core::store::format::{Mark, Row};

use super::term::ValueTerm;
use super::{Class, Column, code, trigram};
use crate::pg::types::datum::{Atom, Typed};

impl Column<'_> {
    pub fn encode(self, value: Option<Typed>, row: &mut Row) {
        let Self { schema, position, .. } = self;
        let mut put = |term: &[u8]| schema.put_term(row, position, term);
        match (self.class(), value) {
            (_, None) => row.mark(Mark::Null),
            (Class::Ordered(_), Some(value)) => self.encode_number(value.atom(), row),
            (Class::Category(_), Some(value)) => ValueTerm::of(value.atom()).with_bytes(put),
            (Class::Array(_), Some(array)) => self.encode_array(array, row),
            (Class::Lexemes, Some(vector)) => {
                let count = vector.lexemes().map(|(lexeme, _)| put(lexeme)).count();
                if schema.has_details(position) {
                    schema.put_distinct_count(row, position, count);
                }
            }
            (Class::Trigrams, Some(text)) => {
                let trigrams = trigram::of_text(text, self.definition.collation);
                self.admit(trigrams.len());
                trigrams.iter().for_each(|trigram| put(trigram));
            }
            (Class::Weights, Some(weights)) => {
                self.admit(weights.key_count() * self.fragments_per_term());
                weights
                    .entries()
                    .into_iter()
                    .for_each(|(key, value)| schema::put_weight(row, key, value));
            }
            (Class::Document, Some(document)) => self.encode_document(document.json(), row),
        }
        row.end_column();
    }

    #[inline]
    fn encode_number(self, value: Atom, row: &mut Row) {
        let number = code::number(value, self.stored_scale());
        self.schema.put_number(row, self.position, number);
        let has_details = || self.schema.has_details(self.position);
        match value {
            Atom::Float(value) if code::is_unusual(value) && has_details() => {
                row.mark(Mark::Unusual)
            }
            Atom::Numeric(value) if has_details() => self.put_display_scale(value, number, row),
            _ => {}
        }
    }

    fn encode_array(self, array: Typed, row: &mut Row) {
        let Self { schema, position, .. } = self;
        let elements = array.elements();
        let size = elements.len();
        self.admit(size);
        let (terms, nulls) = ValueTerm::sorted(elements);
        let mut distinct = 0;
        for same in terms.chunk_by(|a, b| a == b) {
            same[0].with_bytes(|term| schema.put_element(row, position, Some(term), same.len()));
            distinct += 1;
        }
        if nulls > 0 {
            schema.put_element(row, position, None, nulls);
            distinct += 1;
        }
        schema.put_distinct_count(row, position, distinct);
        schema.put_repetitions(row, position, size - distinct);
    }
}
