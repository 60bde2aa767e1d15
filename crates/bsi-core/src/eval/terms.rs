//! Reading a column that has one term in each row, such as a text column, as a small integer code
//! for each row.

use std::rc::Rc;

use hashbrown::HashMap;

use super::catalog::TermList;
use super::memoized::Assembly;
use super::{Segment, Values};
use crate::Result;
use crate::bits::Bitmap;
use crate::expr::Outcome;
use crate::store::format::{Key, Locator};

/// The bytes that a [`Dictionary`] takes for each term, besides the term itself.
const TERM_BYTES: usize = 80;

/// Gives each term a code, counting from zero in order of appearance.
#[derive(Default)]
pub struct Dictionary {
    /// The whole dictionary key of each term, indexed by code.
    pub terms: Vec<Rc<[u8]>>,
    codes: HashMap<Rc<[u8]>, i64>,
    pub(super) bytes: usize,
}

impl Dictionary {
    pub(super) fn code(&mut self, term: &Rc<[u8]>) -> i64 {
        *self.codes.entry_ref(&**term).or_insert_with(|| {
            self.bytes += TERM_BYTES + term.len();
            self.terms.push(term.clone());
            self.terms.len() as i64 - 1
        })
    }
}

impl Segment<'_> {
    /// Every term that a column has in this segment, with its fragment.
    pub(super) fn terms(&self, column: usize) -> Result<TermList> {
        let (from, to) = Key::terms(column);
        self.range(&from, &to)
    }

    /// The code and the fragment of each of a column's terms, followed by the fragment of its
    /// NULLs.
    pub(super) fn coded_parts(
        &self,
        column: usize,
        dictionary: &mut Dictionary,
    ) -> Result<Vec<(Outcome, Locator)>> {
        let terms = self.terms(column)?;
        let terms = terms.iter().map(|(term, at)| (Outcome::Number(dictionary.code(term)), *at));
        Ok(terms.chain(self.nulls(column)?.map(|nulls| (Outcome::Null, nulls))).collect())
    }

    /// Builds slices in which the rows of each fragment have the outcome that is paired with it.
    pub(super) fn assemble(&self, parts: &[(Outcome, Locator)], mask: &Bitmap) -> Result<Values> {
        let mut assembly = Assembly::new(self.rows(), parts.iter().map(|part| part.0));
        let wanted: Vec<_> = parts.iter().filter(|part| !assembly.is_default(part.0)).collect();
        /// How many fragments ahead to prefetch.
        const AHEAD: usize = 8;
        wanted.iter().take(AHEAD).for_each(|part| self.prefetch(&part.1));
        for (index, (outcome, at)) in wanted.iter().enumerate() {
            wanted.get(index + AHEAD).inspect(|part| self.prefetch(&part.1));
            self.with_fragment(*at, |rows| assembly.add(*outcome, rows))?;
        }
        Ok(assembly.finish(mask))
    }
}
