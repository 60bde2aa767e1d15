//! Evaluating a [`Similarity`] within a segment.
//!
//! A similarity is a floating-point function of two counts: how many terms a row shares with the
//! query, and how many terms it has. It must be computed one row at a time, which is slow. A
//! threshold avoids that: for each count of shared terms, it is a limit on the row's size, and both
//! can be tested on slices. A ranking uses thresholds to find the few rows whose similarity it has
//! to compute.

use std::iter::zip;

use super::{Segment, Values};
use crate::Result;
use crate::bits::Bitmap;
use crate::expr::Similarity;
use crate::slices::{Order, Sliced, Slices};

/// For each row of a segment, how many terms it shares with the query and how many it has in all.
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
    /// Computes the similarity of each row of `mask`. It is zero for a row that shares no term.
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

    /// The rows of `mask` whose similarity, as the bits of a double, is in `low..=high`.
    pub fn between(&self, low: i128, high: i128, mask: &Bitmap) -> Bitmap {
        let rows = self.at_least(low, mask);
        rows.difference(&self.at_least(high.saturating_add(1), &rows))
    }

    /// The rows of `mask` whose similarity is at least `number`.
    pub fn at_least(&self, number: i128, mask: &Bitmap) -> Bitmap {
        if number <= 0 {
            return mask.clone();
        }
        let mut found = Bitmap::none(mask.rows());
        let largest = self.sizes.bounds().1;
        let limit = |shared| self.similarity.greatest_size(shared, number, largest);

        // Find the fewest shared terms with which any row can reach the threshold.
        let Some(fewest) = (1..=self.shared.bounds().1).find(|&shared| limit(shared).is_some())
        else {
            return found;
        };

        // For each count of shared terms, keep the rows that are small enough.
        let Ok(candidates) = self.shared.between(fewest, i128::MAX, mask);
        self.shared.partition(&candidates, &mut |shared, rows| {
            let Ok(rows) = self.sizes.between(i128::MIN, limit(shared).unwrap_or(i128::MIN), rows);
            found.or(&rows);
        });
        found
    }

    /// A similarity that at least `k` rows of `mask` reach, or zero if there are fewer rows. It is
    /// the least similarity among the `k` rows that share the most terms.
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
