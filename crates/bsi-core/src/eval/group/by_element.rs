//! Grouping the join of each row with each of its terms in one column, which is what `unnest` yields.
//!
//! The join is never built. A term's fragment already lists the rows that join with the term. An
//! array that has a term more than once is also in a *repeat* fragment, whose rows count several
//! times. The other keys and the measures are decoded once for the segment and shared by all terms.
//!
//! In this file, a row's *position* is its index among the selected rows of the segment.

use std::iter::zip;
use std::rc::Rc;

use super::inputs::{KeyInput, SegmentInput};
use super::table::GroupTable;
use super::{Band, Collector, DeferredRow, Extreme, Groups, MeasureKind, Summary, Wanted};
use crate::Result;
use crate::bits::{Bitmap, Fragment};
use crate::eval::Segment;
use crate::store::format::{Key, Locator, Mark, Space, Tid};

/// Joins each row of an aggregation with each of its terms in one column. An
/// [`Operand::Term`](crate::expr::Operand::Term) of that column then stands for the joined term.
#[derive(Debug, Clone)]
pub struct Unnest {
    pub column: usize,
    /// Restricts the join to some of the terms, when only the top terms are wanted.
    pub band: Option<Band>,
}

/// A term (`None` for a NULL element), a fragment of rows that have it, and how often each row counts.
type ElementFragment = (Option<Rc<[u8]>>, Locator, u32);

impl Segment<'_> {
    /// The fragments that together hold every element of every row, within the band if there is one.
    fn element_fragments(&self, unnest: &Unnest) -> Result<Vec<ElementFragment>> {
        let band = unnest.band.as_ref();
        let admits = |key: &Key| band.is_none_or(|band| band.has(key.bytes()));

        // The first occurrence of each term in a row.
        let (from, to) = Key::terms(unnest.column);
        let terms = self.range_in_band(&from..&to, band)?;
        let mut all: Vec<_> = terms.iter().map(|(term, at)| (Some(term.clone()), *at, 1)).collect();

        // The first NULL element in a row.
        let null = Key::mark(unnest.column, Mark::NullElement);
        all.extend(self.nonempty(&null)?.filter(|_| admits(&null)).map(|rows| (None, rows, 1)));

        // Further occurrences of either.
        let repeats = Key::new(unnest.column, Space::Repeat, &[]);
        for (repeat, rows) in self.range(&repeats, &repeats.prefix_end())?.iter() {
            match Key::repeated(repeat).filter(|(key, _)| admits(key)) {
                Some((key, times)) if key == null => all.push((None, *rows, times)),
                Some((key, times)) if (&from..&to).contains(&&key) => {
                    all.push((Some(key.bytes().into()), *rows, times));
                }
                _ => {}
            }
        }
        Ok(all)
    }
}

/// The selected rows of one [`ElementFragment`] that agree in the other keys, and so share a group.
struct JoinChunk {
    term: Option<Rc<[u8]>>,
    /// The number under which [`ElementJoin::others`] has the values of the other keys.
    others: usize,
    /// How often each row counts.
    times: u32,
    /// The position of the chunk's first row.
    first: usize,
}

/// The join of a segment's selected rows with their elements.
pub(super) struct ElementJoin<'a> {
    segment: &'a Segment<'a>,
    rows: &'a Bitmap,
    fragments: Vec<ElementFragment>,
    /// Numbers each combination of values of the keys other than the term.
    others: GroupTable,
    /// The combination at each position. Empty if the term is the only key.
    others_at: Vec<i64>,
}

/// Stands for the position of a row that is not selected.
const NOWHERE: u16 = u16::MAX;

impl<'a> ElementJoin<'a> {
    /// `keys` are the grouping keys other than the term.
    pub fn new(
        unnest: &Unnest,
        segment: &'a Segment,
        rows: &'a Bitmap,
        keys: Vec<KeyInput>,
        memory: usize,
    ) -> Result<Self> {
        let keys = KeyInput::into_values(keys, segment, rows)?;
        let mut others = GroupTable::new(keys.len(), memory);
        let mut others_at = Vec::new();
        if !keys.is_empty() {
            others.assign(&keys, rows, &mut others_at);
        }
        Ok(Self { segment, rows, fragments: segment.element_fragments(unnest)?, others, others_at })
    }

    /// Calls `f` with each chunk, its number of rows, and their positions. With `only_counts` the
    /// positions may be left out, so that a fragment is just counted against the selected rows.
    fn for_each_chunk(
        &self,
        only_counts: bool,
        mut f: impl FnMut(JoinChunk, usize, &[u16]),
    ) -> Result<()> {
        /// How many fragments ahead to prefetch.
        const AHEAD: usize = 4;
        let Self { segment, rows, fragments, others_at, .. } = self;
        let only_counts = only_counts && others_at.is_empty();

        // Map row numbers to positions.
        let mut position_of = Vec::new();
        let mut buffer = Vec::new();
        if !only_counts {
            position_of.resize(rows.rows(), NOWHERE);
            zip(rows.iter(), 0..).for_each(|(row, position)| position_of[row] = position);
            buffer.resize(rows.rows() + 1, 0);
        }
        for (index, (term, at, times)) in fragments.iter().enumerate() {
            fragments.get(index + AHEAD).inspect(|later| segment.prefetch(&later.1));
            let chunk =
                |others, first| JoinChunk { term: term.clone(), others, times: *times, first };
            if only_counts {
                match segment.with_fragment(*at, |term| rows.count_and(term))? {
                    0 => {}
                    count => f(chunk(0, 0), count, &[]),
                }
                continue;
            }
            let count =
                segment.with_fragment(*at, |term| self.locate(term, &position_of, &mut buffer))?;
            let positions = &mut buffer[..count];

            // With no other key, the whole fragment is one chunk.
            if others_at.is_empty() {
                positions.first().inspect(|&&first| f(chunk(0, first.into()), count, positions));
                continue;
            }

            // Split the fragment by the other keys.
            let others = |position: &u16| others_at[usize::from(*position)] as usize;
            positions.sort_by_key(others);
            for alike in positions.chunk_by(|a, b| others(a) == others(b)) {
                f(chunk(others(&alike[0]), alike[0].into()), alike.len(), alike);
            }
        }
        Ok(())
    }

    /// Fills `positions` with the positions of a fragment's selected rows, and returns their number.
    fn locate(&self, fragment: Fragment, position_of: &[u16], positions: &mut [u16]) -> usize {
        let mut count = 0;
        // To avoid a branch, an unselected row is written too, and overwritten by the next.
        let add = |row: usize| {
            positions[count] = position_of[row];
            count += usize::from(position_of[row] != NOWHERE);
        };
        match fragment {
            Fragment::List(_) => fragment.for_each(self.rows.rows(), add),
            _ => self.rows.intersection(fragment).iter().for_each(add),
        }
        count
    }
}

/// A measure's input, decoded into vectors that are indexed by position.
struct DecodedMeasure {
    wanted: Wanted,
    /// Whether the measure's argument is the joined term, in which case a NULL element does not count.
    is_of_terms: bool,
    /// 1 for each row that the measure counts, and 0 for the others. Empty if it counts all rows.
    counted: Vec<i64>,
    /// The values of each of the measure's scores.
    values: Vec<Vec<i64>>,
}

impl DecodedMeasure {
    /// Keeps the positions of the rows that the measure counts.
    fn counted(&self, positions: &[u16]) -> impl Iterator<Item = usize> {
        let positions = positions.iter().map(|&at| usize::from(at));
        positions.filter(|&at| self.counted.get(at).is_none_or(|&flag| flag != 0))
    }

    /// Aggregates the `size` rows of one chunk.
    fn summary(&self, chunk: &JoinChunk, size: usize, positions: &[u16], tids: &[Tid]) -> Summary {
        let rows = || self.counted(positions);
        let count = match chunk.term {
            None if self.is_of_terms => 0,
            _ if self.counted.is_empty() => size,
            _ => rows().count(),
        };
        let mut summary = Summary::of_count(count as u64 * u64::from(chunk.times));
        let [values] = &self.values[..] else { return summary };
        let total = |power| rows().map(|at| i128::from(values[at]).pow(power)).sum::<i128>();
        let extreme = |at: usize| Extreme::new(values[at], tids.get(at).copied());
        let Wanted { sum, squares, min, max, .. } = self.wanted;
        summary.sum = if sum { total(1) * i128::from(chunk.times) } else { 0 };
        summary.squares = if squares { total(2) * i128::from(chunk.times) } else { 0 };
        summary.min = if min { rows().min_by_key(|&at| values[at]).map(extreme) } else { None };
        summary.max = if max { rows().max_by_key(|&at| values[at]).map(extreme) } else { None };
        summary
    }
}

impl<C: Collector> Groups<C> {
    /// Replaces `key` by the key of a chunk's group: the code of its term, among the other keys.
    fn key_of(&mut self, chunk: &JoinChunk, join: &ElementJoin, key: &mut Vec<Option<i64>>) {
        let mut others = join.others.key(chunk.others).iter().copied();
        key.clear();
        for (own, dictionary) in zip(&self.aggregation.keys, &mut self.dictionaries) {
            key.push(match self.aggregation.is_element(&own.expr) {
                true => chunk.term.as_ref().map(|term| dictionary.code(term)),
                false => others.next().flatten(),
            });
        }
    }

    /// Calls `f` with batches of the join's rows: the group of each, and its entry in `numbers`, which
    /// is indexed by position. An earlier pass must have found the groups. All fragments are read
    /// before the first call, so that a failed read can be retried.
    pub(super) fn for_each_joined(
        &mut self,
        join: &ElementJoin,
        numbers: &[i64],
        f: &mut impl FnMut(&[i64], &[i64]),
    ) -> Result<()> {
        let mut chunks = Vec::new();
        join.for_each_chunk(false, |chunk, _, positions| chunks.push((chunk, positions.to_vec())))?;
        let mut key = Vec::new();
        for (chunk, positions) in chunks {
            self.key_of(&chunk, join, &mut key);
            let groups = vec![self.table.enter(&key) as i64; positions.len()];
            let numbers: Vec<i64> = positions.iter().map(|&at| numbers[usize::from(at)]).collect();
            (0..chunk.times).for_each(|_| f(&groups, &numbers));
        }
        Ok(())
    }

    /// Adds the join of one segment to the groups, and returns the rows that measures have deferred.
    pub(super) fn add_by_element(
        &mut self,
        input: &SegmentInput,
        join: &ElementJoin,
    ) -> Result<Vec<DeferredRow>> {
        // Decode each measure's input once, for all terms.
        let tids = input.selected_tids();
        let mut measures = Vec::new();
        for (own, measure) in zip(&input.measures, &self.aggregation.measures) {
            let mut counted = Vec::new();
            own.rows.iter().for_each(|rows| rows.read(input.rows, &mut counted));
            measures.push(DecodedMeasure {
                wanted: own.wanted,
                is_of_terms: matches!(&measure.kind, MeasureKind::Distribution(of) if self.aggregation.is_element(&of.expr)),
                counted,
                values: own.values.iter().map(|values| values.values(input.rows)).collect(),
            });
        }

        // Summarize each chunk. A read may fail and be retried, so no group changes yet. Pairs and
        // deferred rows cannot be summarized, so their positions are kept until the groups are known.
        let keeps_positions = input.has_deferred() || measures.iter().any(|m| m.values.len() > 1);
        let only_counts = tids.is_empty() && input.only_counts();
        let mut chunks = Vec::new();
        let mut summaries = Vec::new();
        let mut kept = Vec::new();
        join.for_each_chunk(only_counts, |chunk, size, positions| {
            summaries.extend(measures.iter().map(|m| m.summary(&chunk, size, positions, &tids)));
            kept.extend(keeps_positions.then(|| positions.to_vec()));
            chunks.push(chunk);
        })?;

        // Add each chunk to its group.
        let mut key = Vec::new();
        let mut deferred = Vec::new();
        for (at, chunk) in chunks.iter().enumerate() {
            self.key_of(chunk, join, &mut key);
            let row = tids.get(chunk.first).copied();
            let group = self.add_summaries(&key, row, &summaries[at * measures.len()..]);
            let Some(positions) = kept.get(at) else { continue };
            for _ in 0..chunk.times {
                for (states, measure) in zip(&mut self.states, &measures) {
                    let [keys, values] = &measure.values[..] else { continue };
                    let rows = measure.counted(positions);
                    rows.for_each(|at| states.collect(group, &[keys[at]], &[values[at]]));
                }
                let rows = || positions.iter().map(|&at| (usize::from(at), group));
                deferred.extend(
                    input.deferred_rows(&tids, |set| rows().filter(|row| set.contains(row.0))),
                );
            }
        }
        Ok(deferred)
    }
}
