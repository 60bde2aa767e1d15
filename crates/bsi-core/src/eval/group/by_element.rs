//! Grouping the join of each row with each of its terms in one column, as `unnest` makes it.
//!
//! A term's fragment is its part of the join, and a repeat's fragment is a part that counts several
//! times over. The other keys and the measures are turned into numbers once, for all the parts.

use std::iter::zip;
use std::rc::Rc;

use super::inputs::{KeyColumn, MeasureInput};
use super::table::Table;
use super::{Band, Collector, DeferredRow, Extreme, Groups, MeasureKind, Summary, Wanted};
use crate::Result;
use crate::bits::{Bitmap, Form, Fragment};
use crate::eval::Segment;
use crate::eval::catalog::Sieve;
use crate::store::format::{Key, Locator, Mark, Space, Tid};
use crate::store::run::TidMap;

/// The column whose terms an aggregation's rows are joined with. As an operand, it stands for the term.
#[derive(Debug, Clone)]
pub struct Unnest {
    pub column: usize,
    /// The terms that take part, if not all do.
    pub band: Option<Band>,
}

impl Segment<'_> {
    /// The terms that take part, or `None` for a NULL element, each with rows that have it and how many
    /// times they do. Together those are all such elements of all rows.
    fn parts(&self, unnest: &Unnest) -> Result<Vec<Part>> {
        let Unnest { column, ref band } = *unnest;
        let admits = |key: &[u8]| band.as_ref().is_none_or(|band| band.has(key));
        let sieve = Sieve { name: band.as_ref().map_or(0, Band::name), admits: &admits };
        let (from, to) = Key::terms(column);
        let terms = self.sifted_range(&from, &to, sieve)?;
        let mut parts: Vec<_> =
            terms.iter().map(|(term, at)| (Some(term.clone()), *at, 1)).collect();

        let null = Key::mark(column, Mark::NullElement);
        let rows = self.locator(&null)?;
        if rows.shape().form != Form::None && admits(null.bytes()) {
            parts.push((None, rows, 1));
        }
        let repeats = Key::new(column, Space::Repeat, &[]);
        for (repeat, rows) in self.range(&repeats, &repeats.prefix_end())?.iter() {
            match Key::repeated(repeat).filter(|(key, _)| admits(key.bytes())) {
                Some((key, times)) if key == null => parts.push((None, *rows, times)),
                Some((key, times)) if (&from..&to).contains(&&key) => {
                    parts.push((Some(key.bytes().into()), *rows, times));
                }
                _ => {}
            }
        }
        Ok(parts)
    }
}

type Part = (Option<Rc<[u8]>>, Locator, u32);

/// Those rows of a part that agree in the other keys.
struct Piece {
    term: Option<Rc<[u8]>>,
    /// The number of those keys' values.
    others: usize,
    times: u32,
    /// The position of its first row among the selected ones.
    first: usize,
}

/// The selected rows of a segment, which are known by their position among themselves.
pub(super) struct Selection<'a> {
    segment: &'a Segment<'a>,
    rows: &'a Bitmap,
    unnest: Unnest,
    /// The values of the keys other than the term, and their number for each position if there are any.
    others: Table,
    others_at: Vec<i64>,
}

/// What the position of a row that is not selected is taken to be.
const NOWHERE: u16 = u16::MAX;

impl<'a> Selection<'a> {
    pub fn new(
        unnest: Unnest,
        segment: &'a Segment,
        rows: &'a Bitmap,
        keys: Vec<KeyColumn>,
        memory: usize,
    ) -> Result<Self> {
        let keys = KeyColumn::into_values(keys, segment, rows)?;
        let mut others = Table::new(keys.len(), memory);
        let mut others_at = Vec::new();
        if keys.is_empty() {
            others.enter(&[]);
        } else {
            others.assign(&keys, rows, &mut others_at);
        }
        Ok(Self { segment, rows, unnest, others, others_at })
    }

    /// Calls `f` with each piece, its size and, unless `only_counts`, its positions.
    fn for_each_piece(
        &self,
        only_counts: bool,
        mut f: impl FnMut(Piece, usize, &[u16]),
    ) -> Result<()> {
        let only_counts = only_counts && self.others_at.is_empty();
        let (mut position_of, mut buffer) = (Vec::new(), Vec::new());
        if !only_counts {
            position_of.resize(self.rows.rows(), NOWHERE);
            zip(self.rows.iter(), 0..).for_each(|(row, position)| position_of[row] = position);
            buffer.resize(self.rows.rows() + 1, 0);
        }
        let parts = self.segment.parts(&self.unnest)?;
        const AHEAD: usize = 4;
        for (index, (term, at, times)) in parts.iter().enumerate() {
            parts.get(index + AHEAD).inspect(|later| self.segment.prefetch(&later.1));
            let piece = |others, first| Piece { term: term.clone(), others, times: *times, first };
            if only_counts {
                match self.segment.with_fragment(*at, |rows| self.rows.count_and(rows))? {
                    0 => {}
                    count => f(piece(0, 0), count, &[]),
                }
                continue;
            }
            let count = self
                .segment
                .with_fragment(*at, |rows| self.locate(rows, &position_of, &mut buffer))?;
            let positions = &mut buffer[..count];
            let others = |position: &u16| {
                self.others_at.get(usize::from(*position)).map_or(0, |&at| at as usize)
            };
            if self.others_at.is_empty() {
                positions.first().inspect(|&&first| f(piece(0, first.into()), count, positions));
                continue;
            }
            positions.sort_by_key(others);
            for alike in positions.chunk_by(|a, b| others(a) == others(b)) {
                f(piece(others(&alike[0]), alike[0].into()), alike.len(), alike);
            }
        }
        Ok(())
    }

    /// Writes the positions of the selected rows of a fragment, and counts them.
    fn locate(&self, fragment: Fragment, position_of: &[u16], positions: &mut [u16]) -> usize {
        let mut count = 0;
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

/// A measure's input, by position. A flag is 1 or 0, and an empty list of them stands for the usual one.
struct Numbers {
    wanted: Wanted,
    is_of_terms: bool,
    counted: Vec<i64>,
    deferred: Vec<i64>,
    values: Vec<Vec<i64>>,
}

impl Numbers {
    fn is_bare(&self) -> bool {
        self.counted.is_empty() && self.values.is_empty()
    }

    fn counted<'a>(&'a self, positions: &'a [u16]) -> impl Iterator<Item = usize> + Clone + 'a {
        positions
            .iter()
            .map(|&at| usize::from(at))
            .filter(|&at| self.counted.get(at).is_none_or(|&flag| flag != 0))
    }

    fn summary(&self, piece: &Piece, size: usize, positions: &[u16], tids: &[Tid]) -> Summary {
        let rows = self.counted(positions);
        let count = match piece.term {
            None if self.is_of_terms => 0,
            _ if self.counted.is_empty() => size,
            _ => rows.clone().count(),
        };
        let mut summary =
            Summary { count: count as u64 * u64::from(piece.times), ..Summary::default() };
        if let [values] = &self.values[..] {
            let total = |power| {
                rows.clone().map(|at| i128::from(values[at]).pow(power)).sum::<i128>()
                    * i128::from(piece.times)
            };
            let extreme = |at: usize| Extreme {
                value: values[at],
                row: tids.get(at).copied().unwrap_or_default(),
            };
            summary.sum = if self.wanted.sum { total(1) } else { 0 };
            summary.squares = if self.wanted.squares { total(2) } else { 0 };
            summary.min = self
                .wanted
                .min
                .then(|| rows.clone().min_by_key(|&at| values[at]))
                .flatten()
                .map(extreme);
            summary.max = self
                .wanted
                .max
                .then(|| rows.clone().max_by_key(|&at| values[at]))
                .flatten()
                .map(extreme);
        }
        summary
    }
}

impl<C: Collector> Groups<C> {
    /// The number of a piece's group, which is the next if it is new. `key` is room for its key.
    fn group_of(
        &mut self,
        piece: &Piece,
        selection: &Selection,
        key: &mut Vec<Option<i64>>,
    ) -> usize {
        let mut others = selection.others.key(piece.others).iter().copied();
        key.clear();
        for (own, dictionary) in zip(&self.aggregation.keys, &mut self.dictionaries) {
            key.push(match self.aggregation.is_element(&own.expr) {
                true => piece.term.as_ref().map(|term| dictionary.code(term)),
                false => others.next().flatten(),
            });
        }
        self.table.enter(key)
    }

    /// Calls `f` with the groups of some rows of the join, which are known, and with the `numbers` that
    /// those rows have by position. It does so only once all has been read.
    pub(super) fn spread(
        &mut self,
        selection: &Selection,
        numbers: &[i64],
        f: &mut impl FnMut(&[i64], &[i64]),
    ) -> Result<()> {
        let mut pieces = Vec::new();
        selection.for_each_piece(false, |piece, _, positions| {
            pieces.push((piece, positions.to_vec()))
        })?;
        let mut key = Vec::new();
        for (piece, positions) in pieces {
            let groups = vec![self.group_of(&piece, selection, &mut key) as i64; positions.len()];
            let numbers: Vec<i64> = positions.iter().map(|&at| numbers[usize::from(at)]).collect();
            (0..piece.times).for_each(|_| f(&groups, &numbers));
        }
        Ok(())
    }

    pub(super) fn add_by_element(
        &mut self,
        selection: &Selection,
        inputs: &[MeasureInput],
        tids: Option<&TidMap>,
    ) -> Result<Vec<DeferredRow>> {
        let rows = selection.rows;
        let tids: Vec<Tid> =
            tids.iter().flat_map(|tids| tids.select(rows)).map(|row| row.1).collect();
        let flags = |of: &Option<Bitmap>| {
            let mut flags = Vec::new();
            of.iter().for_each(|of| of.read(rows, &mut flags));
            flags
        };
        let numbers = |(at, input): (usize, &MeasureInput)| Numbers {
            wanted: self.states[at].wanted,
            is_of_terms: matches!(&self.aggregation.measures[at].kind, MeasureKind::Distribution(of) if self.aggregation.is_element(&of.expr)),
            counted: flags(&input.rows),
            deferred: flags(&input.deferred),
            values: input.values.iter().map(|values| values.values(rows)).collect(),
        };
        let measures: Vec<Numbers> = inputs.iter().enumerate().map(numbers).collect();

        // No group may change until all has been read. Some measures keep the positions until then.
        let keeps_positions =
            measures.iter().any(|measure| measure.values.len() > 1 || !measure.deferred.is_empty());
        let (mut pieces, mut summaries, mut kept) = (Vec::new(), Vec::new(), Vec::new());
        let only_counts = tids.is_empty() && measures.iter().all(Numbers::is_bare);
        selection.for_each_piece(only_counts, |piece, size, positions| {
            summaries.extend(
                measures.iter().map(|measure| measure.summary(&piece, size, positions, &tids)),
            );
            kept.extend(keeps_positions.then(|| positions.to_vec()));
            pieces.push(piece);
        })?;

        let (mut key, mut deferred) = (Vec::new(), Vec::new());
        let mut summaries = summaries.iter();
        for (at, piece) in pieces.iter().enumerate() {
            let known = self.count();
            let group = self.group_of(piece, selection, &mut key);
            if group == known {
                self.grow();
                self.note_row(group, tids.get(piece.first).copied());
            }
            zip(&mut self.states, &mut summaries)
                .for_each(|(states, more)| states.add(group, more));
            let Some(positions) = kept.get(at) else { continue };
            for (measure, numbers) in measures.iter().enumerate() {
                for _ in 0..piece.times {
                    if let [keys, values] = &numbers.values[..] {
                        numbers.counted(positions).for_each(|at| {
                            self.states[measure].collect(group, &[keys[at]], &[values[at]])
                        });
                    }
                    let left = positions
                        .iter()
                        .map(|&at| usize::from(at))
                        .filter(|&at| numbers.deferred.get(at) == Some(&1));
                    deferred.extend(left.map(|at| DeferredRow { group, measure, tid: tids[at] }));
                }
            }
        }
        Ok(deferred)
    }
}
