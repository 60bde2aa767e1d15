//! Finding the top k terms of a column by frequency, without reading the fragments of rare terms.
//!
//! The dictionary says how many rows have each term. That is a *ceiling* on the term's count under
//! any filter. The terms with the highest ceilings are counted first. After that, only a term whose
//! ceiling reaches the k-th count so far can still be in the top k.

use std::hash::BuildHasher;
use std::ops::Range;
use std::rc::Rc;
use std::sync::atomic::{AtomicU64, Ordering};

use foldhash::fast::FixedState;

use super::{Collector, Groups};
use crate::Result;
use crate::eval::{View, Walk};
use crate::store::format::{Key, Locator, Mark, Space};
use crate::store::run::RunReader;

/// The first pass counts this many times k terms.
const SPARE: usize = 4;

/// How many counters there are for each term of the first run.
const COUNTERS_PER_TERM: usize = 8;

/// The ceilings of all terms, in counters that terms share by hash. Sharing bounds the memory, and
/// can only raise a ceiling.
#[derive(Debug)]
struct Ceilings(Vec<u64>);

/// The terms that one pass counts: those whose ceiling is in some range.
#[derive(Debug, Clone)]
pub struct Band {
    ceilings: Rc<Ceilings>,
    range: Range<u64>,
    /// Unique and never zero, so that cached lookups of different bands are not confused.
    pub(in crate::eval) id: u64,
}

impl Ceilings {
    /// The counter of a term, given its key or the key of the mark for NULL elements.
    fn slot(&self, term: &[u8]) -> usize {
        FixedState::default().hash_one(term) as usize & (self.0.len() - 1)
    }

    /// Adds how often each term occurs in a run. The first run sets the number of counters, up to
    /// `most`.
    fn add(&mut self, run: &RunReader, column: usize, most: usize) -> Result<()> {
        let terms = Key::terms(column);
        if self.0.is_empty() {
            let mut wanted = 0_usize;
            run.scan(terms.0.bytes(), terms.1.bytes(), |_, _| {
                wanted += COUNTERS_PER_TERM;
                Ok(())
            })?;
            self.0.resize(wanted.next_power_of_two().min(most), 0);
        }

        // NULL elements and repeats within a row count too.
        let others = [Key::mark(column, Mark::NullElement), Key::new(column, Space::Repeat, &[])];
        let others = others.map(|prefix| (prefix.clone(), prefix.prefix_end()));
        for (from, to) in others.into_iter().chain([terms]) {
            run.scan(from.bytes(), to.bytes(), |key, value| {
                let repeated = Key::repeated(key);
                let (term, times) = repeated.as_ref().map_or((key, 1), |of| (of.0.bytes(), of.1));
                let rows = Locator::parse(value)?.iter().map(|at| u64::from(at.shape().count));
                let slot = self.slot(term);
                self.0[slot] += rows.sum::<u64>() * u64::from(times);
                Ok(())
            })?;
        }
        Ok(())
    }
}

impl Band {
    /// Reads the ceilings from the dictionaries, and returns the band to count first for the top
    /// `k` terms.
    pub fn first(view: &mut View, column: usize, k: usize, memory: usize) -> Result<Self> {
        let most = 1 << (memory / 4 / size_of::<u64>()).max(1).ilog2();
        let mut ceilings = Ceilings(Vec::new());
        let mut walk = Walk::repeating(view);

        // Read each run's dictionary once, at the run's first segment.
        let mut add = |segment: &crate::eval::Segment| match segment.id.number {
            0 => ceilings.add(&segment.reader, column, most),
            _ => Ok(()),
        };
        while walk.next(view, &mut add)?.is_some() {}
        let floor = kth_greatest(ceilings.0.iter().copied(), k.saturating_mul(SPARE));
        ceilings.0.resize(ceilings.0.len().max(1), 0);
        Ok(Self::new(ceilings.into(), floor..u64::MAX))
    }

    fn new(ceilings: Rc<Ceilings>, range: Range<u64>) -> Self {
        static NEXT: AtomicU64 = AtomicU64::new(1);
        Self { ceilings, range, id: NEXT.fetch_add(1, Ordering::Relaxed) }
    }

    pub(in crate::eval) fn has(&self, term: &[u8]) -> bool {
        self.range.contains(&self.ceilings.0[self.ceilings.slot(term)])
    }
}

impl<C: Collector> Groups<C> {
    /// Moves on to the terms that could still be in the top `k` by a measure's count, or tie with
    /// them. Call it after all segments have been added for the current band. Returns false if no
    /// such terms are left.
    pub fn next_band(&mut self, measure: usize, k: usize) -> bool {
        let Some(band) = self.aggregation.unnest.as_mut().and_then(|unnest| unnest.band.as_mut())
        else {
            return false;
        };
        let floor = kth_greatest(self.states[measure].counts.iter().copied(), k);
        let has_terms = floor < band.range.start;
        // When no terms are left, the band becomes all the terms that were counted, so that later
        // passes meet the same groups.
        let range = if has_terms { floor..band.range.start } else { band.range.start..u64::MAX };
        *band = Band::new(band.ceilings.clone(), range);
        has_terms
    }
}

/// The k-th greatest of the numbers, or zero if fewer than `k` are positive.
fn kth_greatest(numbers: impl Iterator<Item = u64>, k: usize) -> u64 {
    let mut numbers: Vec<u64> = numbers.filter(|&number| number > 0).collect();
    numbers.len().checked_sub(k.max(1)).map_or(0, |at| *numbers.select_nth_unstable(at).1)
}
