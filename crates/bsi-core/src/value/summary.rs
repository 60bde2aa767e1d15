//! Questions about all the numbers of a value: their sum, their order and their distribution.

use std::cmp::Reverse;

use super::segment::StoredSegment;
use super::{Accumulator, Entry, Error, Result, Value, interrupt};
use crate::slices::{Order, Sliced};

/// If a segment spans fewer histogram buckets than this, comparing its slices with each bound is
/// faster than decoding its numbers.
const FEW_BUCKETS: usize = 32;

impl Value<'_> {
    pub fn sum(&self) -> i128 {
        self.segments().map(|segment| segment.slices().sum(&segment.all_rows())).sum()
    }

    /// The first `k` entries by number descending, then key ascending; `with_ties` adds those whose
    /// number equals the last.
    pub fn top(&self, k: usize, with_ties: bool) -> Vec<Entry> {
        if k == 0 {
            return Vec::new();
        }
        let rank = |&(key, number): &Entry| (Reverse(number), key);
        let mut best = Vec::new();
        // The k-th greatest number so far. Later segments have greater keys and so lose ties: a
        // segment matters only if its maximum exceeds this.
        let mut floor = None;
        for segment in self.segments() {
            if Some(segment.max) > floor {
                let Ok(mut top) = segment.top(k, Order::Descending, &segment.all_rows());
                top.tied.iter().take(k).for_each(|row| top.before.insert(row));
                best.extend(segment.select(&top.before));
            }
            if best.len() >= k.saturating_mul(2) || (floor.is_none() && best.len() >= k) {
                floor = Some(best.select_nth_unstable_by_key(k - 1, rank).1.1);
                best.truncate(k);
            }
        }
        interrupt::sort_by_key(&mut best, rank);
        best.truncate(k);

        // The ties that were cut off have greater keys than the last entry.
        if with_ties && let Some(&(last_key, last)) = best.get(k - 1) {
            for segment in self.segments() {
                let Ok(tied) = segment.equal(last.into(), &segment.all_rows());
                best.extend(segment.select(&tied).into_iter().filter(|tie| tie.0 > last_key));
            }
        }
        best
    }

    /// The least number that at least `fraction` of the entries do not exceed, as `percentile_disc`
    /// defines it. `None` for an empty value.
    pub fn percentile(&self, fraction: f64) -> Result<Option<i64>> {
        if !(0.0..=1.0).contains(&fraction) {
            return Err(Error::Fraction(fraction.to_string()));
        }
        let rank = ((fraction * self.len as f64).ceil() as usize).max(1);
        let segments: Vec<StoredSegment> = self.segments().collect();
        if let [only] = segments[..] {
            let Ok(top) = only.top(rank, Order::Ascending, &only.all_rows());
            return Ok(Some(top.value as i64));
        }
        // Each segment slices the distance from its own minimum, so the slices of different
        // segments do not line up. Find the number by binary search instead.
        let bounds = segments.iter().map(|segment| (segment.min, segment.max));
        let bounds = bounds.reduce(|a, b| (a.0.min(b.0), a.1.max(b.1)));
        Ok(bounds.map(|(mut low, mut high)| {
            while low < high {
                interrupt::check();
                let middle = low.wrapping_add_unsigned(high.abs_diff(low) / 2);
                let counts = segments.iter().map(|segment| count_below(segment, middle + 1));
                if counts.sum::<usize>() >= rank {
                    high = middle;
                } else {
                    low = middle + 1;
                }
            }
            low
        }))
    }

    /// For each number, how many keys have it.
    pub fn transpose_with_count(&self) -> Result<Value<'static>> {
        let mut counts = Accumulator::default();
        for segment in self.segments() {
            let spread = segment.max.abs_diff(segment.min);

            // Count in an array if the segment's range of numbers is smaller than its row count.
            if spread >= segment.count as u64 {
                segment.values().into_iter().try_for_each(|number| counts.add(number, 1))?;
                continue;
            }
            let mut tally = vec![0; spread as usize + 1];
            segment.values().iter().for_each(|n| tally[n.abs_diff(segment.min) as usize] += 1);
            let tally = (segment.min..=segment.max).zip(tally);
            tally.filter(|entry| entry.1 > 0).try_for_each(|(n, count)| counts.add(n, count))?;
        }
        counts.finish()
    }

    /// Maps each bucket that is not empty to how many keys have a number in it. A number's bucket
    /// is how many of the ascending `bounds` are at or below it.
    pub fn histogram(&self, bounds: &[i64]) -> Result<Value<'static>> {
        if !bounds.is_sorted() {
            return Err(Error::Argument("histogram bounds must be in ascending order".into()));
        }
        let bucket_of = |number: i64| bounds.partition_point(|&bound| bound <= number);
        let mut counts = Accumulator::default();
        for segment in self.segments() {
            let (first, last) = (bucket_of(segment.min), bucket_of(segment.max));
            if last - first >= FEW_BUCKETS {
                let mut buckets = segment.values().into_iter().map(bucket_of);
                buckets.try_for_each(|bucket| counts.add(bucket as i64, 1))?;
                continue;
            }
            let ends = bounds[first..last].iter().map(|&bound| count_below(&segment, bound));
            let mut start = 0;
            for (bucket, end) in (first..).zip(ends.chain([segment.count])) {
                if end > start {
                    counts.add(bucket as i64, (end - start) as i64)?;
                }
                start = end;
            }
        }
        counts.finish()
    }
}

/// How many of a segment's numbers are less than `bound`.
fn count_below(segment: &StoredSegment, bound: i64) -> usize {
    let Ok(below) = segment.between(i64::MIN.into(), i128::from(bound) - 1, &segment.all_rows());
    below.count()
}
