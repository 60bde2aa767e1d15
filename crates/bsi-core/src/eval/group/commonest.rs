//! Finding the commonest terms of a column without reading the rare ones.
//!
//! The dictionary says how many rows have each term, which no selection can exceed. The terms with the
//! highest such ceilings are counted first. After that, only a term whose ceiling reaches the k-th
//! count so far can still place.

use std::hash::BuildHasher;
use std::ops::Range;
use std::rc::Rc;

use foldhash::fast::FixedState;

use super::{Collector, Groups};
use crate::Result;
use crate::eval::{View, Walk};

/// How many terms are counted first, for each that is wanted.
const SPARE: usize = 4;

/// How many counters there are for each term of the first segment.
const COUNTERS_PER_TERM: usize = 8;

/// Terms share these counters by hash. That bounds the memory, and can only raise a ceiling.
#[derive(Debug)]
struct Ceilings(Vec<u64>);

/// The terms whose ceiling is in some range.
#[derive(Debug, Clone)]
pub struct Band {
    ceilings: Rc<Ceilings>,
    range: Range<u64>,
}

impl Ceilings {
    fn slot(&self, term: Option<&[u8]>) -> usize {
        FixedState::default().hash_one(term) as usize & (self.0.len() - 1)
    }
}

impl Band {
    /// The terms to count first, if the `k` commonest are wanted.
    pub fn first(view: &mut View, column: usize, k: usize, memory: usize) -> Result<Self> {
        let most = 1 << (memory / 4 / size_of::<u64>()).max(1).ilog2();
        let mut ceilings = Ceilings(Vec::new());
        let mut walk = Walk::repeating(view);
        let mut add = |segment: &crate::eval::Segment| {
            if ceilings.0.is_empty() {
                let wanted = segment.terms(column)?.len() * COUNTERS_PER_TERM;
                ceilings.0.resize(wanted.next_power_of_two().min(most), 0);
            }
            segment.for_each_part(column, |term, rows, times| {
                let slot = ceilings.slot(term.map(|term| &**term));
                ceilings.0[slot] += u64::from(rows.shape().count) * u64::from(times);
                Ok(())
            })
        };
        while walk.next(view, &mut add)?.is_some() {}
        let floor = kth_greatest(ceilings.0.iter().copied(), k.saturating_mul(SPARE));
        ceilings.0.resize(ceilings.0.len().max(1), 0);
        Ok(Self { ceilings: ceilings.into(), range: floor..u64::MAX })
    }

    pub(super) fn has(&self, term: Option<&[u8]>) -> bool {
        self.range.contains(&self.ceilings.0[self.ceilings.slot(term)])
    }
}

impl<C: Collector> Groups<C> {
    /// Once every segment has been added for one band, turns to the terms that could still be among the
    /// `k` with the greatest count of a measure, or tie with them. Returns false if there are none.
    pub fn next_band(&mut self, measure: usize, k: usize) -> bool {
        let Some(band) = self.aggregation.unnest.as_mut().and_then(|unnest| unnest.band.as_mut())
        else {
            return false;
        };
        let floor = kth_greatest(self.states[measure].counts.iter().copied(), k);
        band.range = floor..band.range.start;
        let has_terms = !band.range.is_empty();
        if !has_terms {
            // Later passes are over the same groups.
            band.range = band.range.end..u64::MAX;
        }
        has_terms
    }
}

/// Zero if fewer than `k` are above that.
fn kth_greatest(numbers: impl Iterator<Item = u64>, k: usize) -> u64 {
    let mut numbers: Vec<u64> = numbers.filter(|&number| number > 0).collect();
    numbers.len().checked_sub(k.max(1)).map_or(0, |at| *numbers.select_nth_unstable(at).1)
}
