//! Evaluating a [`Similarity`] within a segment.
//!
//! Its numbers are worked out a row at a time. A threshold needs none of them: for each count of shared
//! terms, it is a limit on the size. A ranking uses thresholds to find the few rows that need numbers.

use std::iter::zip;

use super::{Segment, Values};
use crate::Result;
use crate::bits::Bitmap;
use crate::expr::Similarity;
use crate::slices::{Order, Sliced, Slices};

/// The two counts of each row of a segment.
pub(super) struct Overlaps<'a> {
    similarity: &'a Similarity,
    shared: Slices,
    sizes: Slices,
}

impl Segment<'_> {
    pub(super) fn overlaps<'a>(
        &self,
        similarity: &'a Similarity,
        mask: &Bitmap,
    ) -> Result<Overlaps<'a>> {
        let shared = self.score(&similarity.shared, mask)?.slices;
        Ok(Overlaps { similarity, shared, sizes: self.score(&similarity.size, mask)?.slices })
    }
}

impl Overlaps<'_> {
    pub fn values(&self, mask: &Bitmap) -> Values {
        let Ok(rows) = self.shared.between(1, i128::MAX, mask);
        let numbers = self.numbers(&rows);
        let least = numbers.iter().copied().min().filter(|_| rows == *mask).unwrap_or(0);
        let greatest = numbers.iter().copied().max().unwrap_or(0);
        Values::exact(Slices::from_rows(&numbers, &rows, least, greatest))
    }

    fn numbers(&self, rows: &Bitmap) -> Vec<i64> {
        let counts = zip(self.shared.values(rows), self.sizes.values(rows));
        counts.map(|(shared, size)| self.similarity.number(shared.into(), size.into())).collect()
    }

    /// The rows of `mask` whose number is in `low..=high`.
    pub fn between(&self, low: i128, high: i128, mask: &Bitmap) -> Bitmap {
        let rows = self.at_least(low, mask);
        rows.difference(&self.at_least(high.saturating_add(1), &rows))
    }

    pub fn at_least(&self, number: i128, mask: &Bitmap) -> Bitmap {
        if number <= 0 {
            return mask.clone();
        }
        let mut found = Bitmap::none(mask.rows());
        let largest = self.sizes.bounds().1;
        let limit = |shared| self.similarity.greatest_size(shared, number, largest);
        let Some(fewest) = (1..=self.shared.bounds().1).find(|&shared| limit(shared).is_some())
        else {
            return found;
        };
        let Ok(candidates) = self.shared.between(fewest, i128::MAX, mask);
        self.shared.partition(&candidates, &mut |shared, rows| {
            let Ok(rows) = self.sizes.between(i128::MIN, limit(shared).unwrap_or(i128::MIN), rows);
            found.or(&rows);
        });
        found
    }

    /// A number that at least `k` rows of `mask` reach: the least of those that share the most.
    pub fn reached_by(&self, k: usize, mask: &Bitmap) -> i64 {
        if mask.count() < k {
            return 0;
        }
        let Ok(most) = self.shared.top(k, Order::Descending, mask);
        let Ok(smallest) = self.sizes.top(k - most.before.count(), Order::Ascending, &most.tied);
        self.numbers(&most.before)
            .into_iter()
            .fold(self.similarity.number(most.value, smallest.value), i64::min)
    }
}
