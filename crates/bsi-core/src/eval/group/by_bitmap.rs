//! Grouping a segment with few groups: a bitmap for each, measured on the slices.

use std::cell::LazyCell;

use super::inputs::{KeyColumn, MeasureInput};
use super::state::States;
use super::{Extreme, Summary, Wanted};
use crate::Result;
use crate::bits::{Bitmap, Fragment};
use crate::eval::Segment;
use crate::expr::Outcome;
use crate::slices::{Order, Sliced, Slices};
use crate::store::format::{Locator, Tid};
use crate::store::run::TidMap;

/// A key after the first is needed for each group of those before it. So many of its terms are read once.
const MAX_LOADED: usize = 64;

/// What a segment has of one group.
pub(super) struct Found {
    pub key: Vec<Option<i64>>,
    pub row: Option<Tid>,
    pub summaries: Vec<Summary>,
    /// The keys and values for each measure of pairs.
    pub pairs: Vec<(usize, [Vec<i64>; 2])>,
}

pub(super) fn measure<C>(
    segment: &Segment,
    keys: &[KeyColumn],
    inputs: &[MeasureInput],
    states: &[States<C>],
    rows: &Bitmap,
    tids: Option<&TidMap>,
) -> Result<Vec<Found>> {
    let wanted = states.iter().map(|states| states.wanted).collect();
    let load = |(at, key): (usize, &KeyColumn)| match key {
        KeyColumn::Terms(parts) if at > 0 && parts.len() <= MAX_LOADED => parts
            .iter()
            .map(|part| segment.with_fragment(part.1, |term| rows.intersection(term)))
            .collect(),
        _ => Ok(Vec::new()),
    };
    let loaded = &keys.iter().enumerate().map(load).collect::<Result<Vec<_>>>()?;
    let (key, found) = Default::default();
    let mut splitter = Splitter { segment, keys, loaded, inputs, wanted, tids, key, found };
    splitter.split(rows)?;
    Ok(splitter.found)
}

struct Splitter<'a> {
    segment: &'a Segment<'a>,
    keys: &'a [KeyColumn],
    /// For each key, the rows of its terms, or none if they are read as they are needed.
    loaded: &'a [Vec<Bitmap>],
    inputs: &'a [MeasureInput],
    wanted: Vec<Wanted>,
    tids: Option<&'a TidMap>,
    /// The values of the keys that have been split on.
    key: Vec<Option<i64>>,
    found: Vec<Found>,
}

impl Splitter<'_> {
    /// Splits rows, of which there are some, by the next key.
    fn split(&mut self, rows: &Bitmap) -> Result<()> {
        match self.keys.get(self.key.len()) {
            None => self.measure(rows),
            Some(KeyColumn::Terms(parts)) => {
                let unread = &parts[self.loaded[self.key.len()].len()..];
                unread.iter().for_each(|(_, at)| self.segment.prefetch(at));
                for (index, &(code, at)) in parts.iter().enumerate() {
                    let code = if let Outcome::Number(code) = code { Some(code) } else { None };
                    if self.only_counts() {
                        self.count(code, self.with_term(index, at, |term| rows.count_and(term))?);
                    } else {
                        let part = self.with_term(index, at, |term| rows.intersection(term))?;
                        self.descend(code, &part)?;
                    }
                }
            }
            Some(KeyColumn::Numbers(values)) => {
                let present = values.present(rows);
                let mut outcome = match &values.nulls {
                    Some(nulls) => self.descend(None, &rows.intersection(nulls)),
                    None => Ok(()),
                };
                values.slices.partition(&present, &mut |value, rows| {
                    if outcome.is_ok() {
                        outcome = self.descend(Some(value as i64), rows);
                    }
                });
                outcome?;
            }
        }
        Ok(())
    }

    /// Lends `f` the rows of one of the next key's terms.
    fn with_term<T>(&self, index: usize, at: Locator, f: impl FnOnce(Fragment) -> T) -> Result<T> {
        match self.loaded[self.key.len()].get(index) {
            Some(term) => Ok(f(term.into())),
            None => self.segment.with_fragment(at, f),
        }
    }

    /// Whether the next key is the last, and nothing is asked that needs the bitmap of a group.
    fn only_counts(&self) -> bool {
        self.key.len() + 1 == self.keys.len()
            && self.tids.is_none()
            && self.inputs.iter().all(|input| input.rows.is_none() && input.values.is_empty())
    }

    fn count(&mut self, last: Option<i64>, count: usize) {
        if count > 0 {
            let summaries =
                vec![Summary { count: count as u64, ..Summary::default() }; self.inputs.len()];
            let key = [&self.key[..], &[last]].concat();
            self.found.push(Found { key, row: None, summaries, pairs: Vec::new() });
        }
    }

    fn descend(&mut self, value: Option<i64>, rows: &Bitmap) -> Result<()> {
        if !rows.is_empty() {
            self.key.push(value);
            self.split(rows)?;
            self.key.pop();
        }
        Ok(())
    }

    fn measure(&mut self, rows: &Bitmap) {
        let mut found = Found {
            key: self.key.clone(),
            row: self.first(rows),
            summaries: Vec::new(),
            pairs: Vec::new(),
        };
        let all = LazyCell::new(|| rows.count());
        for (measure, (input, wanted)) in self.inputs.iter().zip(&self.wanted).enumerate() {
            let own = input.rows.as_ref().map(|own| rows.intersection(own));
            let count = own.as_ref().map_or_else(|| *all, Bitmap::count) as u64;
            let rows = own.as_ref().unwrap_or(rows);
            let mut summary = Summary { count, ..Summary::default() };
            match &input.values[..] {
                _ if count == 0 => {}
                [values] => {
                    summary.sum = if wanted.sum { values.sum(rows) } else { 0 };
                    summary.squares = if wanted.squares { values.sum_of_squares(rows) } else { 0 };
                    summary.min = wanted.min.then(|| self.extreme(values, Order::Ascending, rows));
                    summary.max = wanted.max.then(|| self.extreme(values, Order::Descending, rows));
                }
                [keys, values] => {
                    found.pairs.push((measure, [keys.values(rows), values.values(rows)]))
                }
                _ => {}
            }
            found.summaries.push(summary);
        }
        self.found.push(found);
    }

    fn extreme(&self, values: &Slices, order: Order, rows: &Bitmap) -> Extreme {
        let Ok(top) = values.top(1, order, rows);
        Extreme { value: top.value as i64, row: self.first(&top.tied).unwrap_or_default() }
    }

    fn first(&self, rows: &Bitmap) -> Option<Tid> {
        Some(self.tids?.get(rows.iter().next()?))
    }
}
