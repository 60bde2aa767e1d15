//! The values that have given ranks in their groups, with no sort.
//!
//! Each pass counts the rows in the buckets of a window around a wanted rank, and the next pass makes
//! that rank's bucket its window. Two or three passes settle most columns.

use std::iter::zip;

use super::{Collector, Groups, OutOfMemory, Pass};
use crate::Result;

/// The bits of a value that one pass settles, at least and at most.
const LEAST_BITS: u32 = 4;
const MOST_BITS: u32 = 16;

struct RankSearch {
    group: usize,
    /// Where on the axis its window begins, and the wanted rank among the rows in that.
    start: u64,
    rank: u64,
}

impl<C: Collector> Groups<C> {
    /// The value of a distribution for each group and rank, counted from zero and below the group's
    /// count. They come in order of group. Every segment has been added.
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
        let mut open_bits = u128::BITS - (axis.len() - 1).leading_zeros();
        while open_bits > 0 {
            let mut windows: Vec<(usize, u64)> =
                searches.iter().map(|s| (s.group, s.start)).collect();
            windows.sort_unstable();
            windows.dedup();
            let room = self.spare_memory() / size_of::<u64>() / windows.len();
            if room >> LEAST_BITS == 0 {
                return Ok(Err(OutOfMemory));
            }
            let useful = (rows as usize / windows.len()).max(1 << (2 * LEAST_BITS));
            let most = room.min(useful).ilog2().min(MOST_BITS);
            let bits = open_bits.div_ceil(open_bits.div_ceil(most));
            open_bits -= bits;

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
