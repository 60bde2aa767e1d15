//! From a column's value to the cells of a row.

use bsi_core::schema;
use bsi_core::store::format::{Mark, Row};

use super::term::Term;
use super::{Class, Column, code, trigram};
use crate::pg::datum::Typed;

impl Column<'_> {
    pub fn encode(self, value: Option<Typed>, row: &mut Row) {
        let Self { schema, position, .. } = self;
        let mut put = |term: &[u8]| schema.put_term(row, position, term);
        match (self.class(), value) {
            (_, None) => row.mark(Mark::Null),
            (Class::Ordered(_), Some(value)) => {
                schema.put_number(row, position, code::number(value.atom(), self.stored_scale()));
            }
            (Class::Category(_), Some(value)) => Term::of(value.atom()).with_bytes(put),
            (Class::Array(_), Some(array)) => {
                let elements = array.elements();
                self.admit(elements.len());
                let (terms, has_null) = Term::of_elements(elements);
                terms.iter().for_each(|term| term.with_bytes(&mut put));
                if has_null {
                    row.mark(Mark::NullElement);
                }
                schema.put_cardinality(row, position, terms.len() + usize::from(has_null));
            }
            (Class::Lexemes, Some(vector)) => vector.lexemes().for_each(|(lexeme, _)| put(lexeme)),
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
        }
        row.end_column();
    }
}
