//! Aggregating a segment that has few groups: each group is a bitmap, and its sums and extremes are
//! computed on the slices.

use std::cell::LazyCell;

use super::inputs::{KeyInput, SegmentInput};
use super::{Collector, Extreme, Groups, Summary};
use crate::Result;
use crate::bits::{Bitmap, Fragment};
use crate::slices::{Order, Sliced, Slices};
use crate::store::format::{Locator, Tid};

/// A key after the first is needed once for each group of the earlier keys. If it has at most this
/// many terms, their fragments are read once and kept.
const MAX_LOADED: usize = 64;

/// What one segment contributes to one group.
struct PartialGroup {
    key: Vec<Option<i64>>,
    row: Option<Tid>,
    /// One for each measure.
    summaries: Vec<Summary>,
    /// For each measure of pairs: its index, and its keys and values.
    pairs: Vec<(usize, [Vec<i64>; 2])>,
}

impl<C: Collector> Groups<C> {
    /// Adds one segment to the groups. No measure may have deferred rows in it.
    pub(super) fn add_by_bitmap(&mut self, input: &SegmentInput, keys: &[KeyInput]) -> Result<()> {
        // Load the terms that would otherwise be read once for each group of the earlier keys.
        let selected = |at| input.segment.with_fragment(at, |term| input.rows.intersection(term));
        let load = |(at, key): (usize, &KeyInput)| match key {
            KeyInput::Terms(parts) if at > 0 && parts.len() <= MAX_LOADED => {
                parts.iter().map(|part| selected(part.1)).collect()
            }
            _ => Ok(Vec::new()),
        };
        let loaded = &keys.iter().enumerate().map(load).collect::<Result<Vec<_>>>()?;

        // Split the rows into groups and aggregate each. A read may fail, so no group changes yet.
        let mut splitter = Splitter { input, keys, loaded, key: Vec::new(), found: Vec::new() };
        splitter.split(input.rows)?;

        // Add the results to the groups.
        for found in splitter.found {
            let group = self.add_summaries(&found.key, found.row, &found.summaries);
            for (measure, [keys, values]) in found.pairs {
                self.states[measure].collect(group, &keys, &values);
            }
        }
        Ok(())
    }
}

/// Splits a set of rows by one key after another, depth first, and aggregates each final set.
struct Splitter<'a> {
    input: &'a SegmentInput<'a>,
    keys: &'a [KeyInput],
    /// For each key, the selected rows of each of its terms. Empty if the terms are read as they
    /// are needed.
    loaded: &'a [Vec<Bitmap>],
    /// The values of the keys that the current set of rows has been split by.
    key: Vec<Option<i64>>,
    found: Vec<PartialGroup>,
}

impl Splitter<'_> {
    /// Splits a nonempty set of rows by the next key, or aggregates it if no key is left.
    fn split(&mut self, rows: &Bitmap) -> Result<()> {
        match self.keys.get(self.key.len()) {
            None => self.measure(rows),
            Some(KeyInput::Terms(parts)) => {
                let unread = &parts[self.loaded[self.key.len()].len()..];
                unread.iter().for_each(|(_, at)| self.input.segment.prefetch(at));
                for (index, &(code, at)) in parts.iter().enumerate() {
                    let code = code.number();
                    if self.only_counts() {
                        self.count(code, self.with_term(index, at, |term| rows.count_and(term))?);
                    } else {
                        let part = self.with_term(index, at, |term| rows.intersection(term))?;
                        self.descend(code, &part)?;
                    }
                }
            }
            Some(KeyInput::Numbers(values)) => {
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
            None => self.input.segment.with_fragment(at, f),
        }
    }

    /// Whether the next key is the last and only counts are wanted, so that no group needs a
    /// bitmap.
    fn only_counts(&self) -> bool {
        let is_last = self.key.len() + 1 == self.keys.len();
        is_last && self.input.tids.is_none() && self.input.only_counts()
    }

    /// Records a group of `count` rows whose last key has the value `last`.
    fn count(&mut self, last: Option<i64>, count: usize) {
        if count > 0 {
            let summaries = vec![Summary::of_count(count as u64); self.input.measures.len()];
            let key = [&self.key[..], &[last]].concat();
            self.found.push(PartialGroup { key, row: None, summaries, pairs: Vec::new() });
        }
    }

    /// Goes on with the rows that have one value of the next key, if there are any.
    fn descend(&mut self, value: Option<i64>, rows: &Bitmap) -> Result<()> {
        if !rows.is_empty() {
            self.key.push(value);
            self.split(rows)?;
            self.key.pop();
        }
        Ok(())
    }

    /// Computes every measure for the rows of one group.
    fn measure(&mut self, rows: &Bitmap) {
        let mut summaries = Vec::new();
        let mut pairs = Vec::new();
        let all = LazyCell::new(|| rows.count());
        for (measure, input) in self.input.measures.iter().enumerate() {
            let wanted = input.wanted;
            let own = input.rows.as_ref().map(|own| rows.intersection(own));
            let count = own.as_ref().map_or_else(|| *all, Bitmap::count) as u64;
            let rows = own.as_ref().unwrap_or(rows);
            let mut summary = Summary::of_count(count);
            match &input.values[..] {
                _ if count == 0 => {}
                [values] => {
                    summary.sum = if wanted.sum { values.sum(rows) } else { 0 };
                    summary.squares = if wanted.squares { values.sum_of_squares(rows) } else { 0 };
                    summary.min = wanted.min.then(|| self.extreme(values, Order::Ascending, rows));
                    summary.max = wanted.max.then(|| self.extreme(values, Order::Descending, rows));
                }
                [keys, values] => pairs.push((measure, [keys.values(rows), values.values(rows)])),
                _ => {}
            }
            summaries.push(summary);
        }
        let row = self.first(rows);
        self.found.push(PartialGroup { key: self.key.clone(), row, summaries, pairs });
    }

    fn extreme(&self, values: &Slices, order: Order, rows: &Bitmap) -> Extreme {
        let Ok(top) = values.top(1, order, rows);
        Extreme { value: top.value as i64, row: self.first(&top.tied).unwrap_or_default() }
    }

    /// The TID of the first of `rows`, if TIDs are needed.
    fn first(&self, rows: &Bitmap) -> Option<Tid> {
        Some(self.input.tids.as_ref()?.get(rows.iter().next()?))
    }
}
