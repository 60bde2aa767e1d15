//! The similarity of each row's terms to a given set.

use super::Score;
use crate::value::SimilarityKind;

/// A similarity as a score. The score is the bit pattern of a double. A similarity is never
/// negative, so the bit patterns sort as the doubles do.
#[derive(Debug)]
pub struct Similarity {
    pub kind: SimilarityKind,
    /// How many of the given terms a row has. It must never be NULL or need a recheck.
    pub shared: Score,
    /// How many terms a row has in all. It matters only for a row that shares a term.
    pub size: Score,
    /// How many terms were given.
    pub given: u32,
}

impl Similarity {
    /// The score of a row that has `size` terms, of which `shared` are among the given terms.
    pub(crate) fn number(&self, shared: i128, size: i128) -> i64 {
        self.kind.of(shared as u32, [size.max(shared) as u32, self.given]).to_bits() as i64
    }

    /// The greatest size, up to `most`, at which a row that shares `shared` terms has a score of at
    /// least `number`. A larger row is never more similar, so this is a binary search.
    pub(crate) fn greatest_size(&self, shared: i128, number: i128, most: i128) -> Option<i128> {
        let reaches = |size| i128::from(self.number(shared, size)) >= number;
        let (mut low, mut high) = (shared, most);
        while low < high {
            let middle = (low + high + 1) / 2;
            if reaches(middle) { low = middle } else { high = middle - 1 }
        }
        reaches(low).then_some(low)
    }
}
