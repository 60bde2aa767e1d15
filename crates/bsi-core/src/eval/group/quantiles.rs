//! Finding the value at a given rank in each group, without a sort.
//!
//! This is a radix selection. Each pass divides a window of values around a wanted rank into
//! buckets, and counts the rows in each. The bucket that holds the rank becomes the window of the
//! next pass. Two or three passes are enough for most columns.

use std::iter::zip;

use super::{Collector, Groups, OutOfMemory, Pass};
use crate::Result;

/// The fewest and the most bits of a value that one pass determines.
const LEAST_BITS: u32 = 4;
const MOST_BITS: u32 = 16;

/// The search for one rank in one group.
struct RankSearch {
    group: usize,
    /// The position on the axis at which the window begins.
    start: u64,
    /// The wanted rank among the group's rows within the window.
    rank: u64,
}

impl<C: Collector> Groups<C> {
    /// Returns a distribution's value for each wanted pair of group and rank. A rank counts from
    /// zero and must be below the group's count. The pairs must be in order of group, and all
    /// segments must have been added.
    pub fn quantiles(
        &mut self,
        measure: usize,
        wanted: &[(usize, u64)],
        pass: &mut Pass,
    ) -> Result<Result<Vec<i64>, OutOfMemory>> {
        let Some(axis) = self.states[measure].lattice.filter(|_| !wanted.is_empty()) else {
            return Ok(Ok(Vec::new()));
        };
        let mut searches: Vec<RankSearch> =
            wanted.iter().map(|&(group, rank)| RankSearch { group, start: 0, rank }).collect();
        let rows: u64 = self.states[measure].counts.iter().sum();

        // A window spans 2^`open_bits` positions of the axis.
        let mut open_bits = u128::BITS - (axis.len() - 1).leading_zeros();
        while open_bits > 0 {
            // Searches that are in the same window share its buckets.
            let mut windows: Vec<(usize, u64)> =
                searches.iter().map(|s| (s.group, s.start)).collect();
            windows.sort_unstable();
            windows.dedup();

            // Choose how many bits this pass determines, and spread the bits evenly over the
            // passes.
            let room = self.spare_memory() / size_of::<u64>() / windows.len();
            if room >> LEAST_BITS == 0 {
                return Ok(Err(OutOfMemory));
            }
            let useful = (rows as usize / windows.len()).max(1 << (2 * LEAST_BITS));
            let most = room.min(useful).ilog2().min(MOST_BITS);
            let bits = open_bits.div_ceil(open_bits.div_ceil(most));
            open_bits -= bits;

            // Count the rows in each bucket of each window.
            let firsts: Vec<usize> =
                (0..=self.count()).map(|group| windows.partition_point(|w| w.0 < group)).collect();
            let mut counts = vec![0_u64; windows.len() << bits];
            self.for_each_batch(measure, axis, pass, |groups, positions| {
                for (&group, &position) in zip(groups, positions) {
                    for window in firsts[group as usize]..firsts[group as usize + 1] {
                        let bucket = (position as u64).wrapping_sub(windows[window].1) >> open_bits;
                        if bucket >> bits == 0 {
                            counts[(window << bits) + bucket as usize] += 1;
                        }
                    }
                }
            })?;

            // Move each search to the bucket that holds its rank.
            for search in &mut searches {
                let window =
                    windows.partition_point(|&window| window < (search.group, search.start));
                for &count in &counts[window << bits..][..1 << bits] {
                    let Some(rank) = search.rank.checked_sub(count) else { break };
                    search.rank = rank;
                    search.start += 1 << open_bits;
                }
            }
        }
        Ok(Ok(searches.iter().map(|search| axis.at(search.start.into()) as i64).collect()))
    }
}
