//! The similarity of each row's terms to a given set.

use super::Score;
use crate::value::SimilarityKind;

/// Its number is the bits of a double, which keep their order since it is not negative.
#[derive(Debug)]
pub struct Similarity {
    pub kind: SimilarityKind,
    /// How many of the given terms a row has. It is never NULL or in doubt.
    pub shared: Score,
    /// How many terms a row has, if it shares any.
    pub size: Score,
    /// How many terms were given.
    pub given: u32,
}

impl Similarity {
    pub(crate) fn number(&self, shared: i128, size: i128) -> i64 {
        self.kind.of(shared as u32, [size.max(shared) as u32, self.given]).to_bits() as i64
    }

    /// The greatest size, up to `most`, at which a row that shares so many terms reaches `number`.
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
