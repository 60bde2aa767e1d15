//! Evaluating a [`Memo`] within a segment: the function is applied only to values that are not
//! memoized yet, and the outcomes become the slices of a score.

use super::conditions::include;
use super::{Segment, Values};
use crate::Result;
use crate::bits::{Bitmap, Fragment, with_numbers};
use crate::expr::{Memo, MemoCache, MemoizedFunction, Operand, OperandValue, Outcome, RangeMemo};
use crate::slices::{Sliced, Slices};

/// The cost of looking up every row of a full segment, in passes over a bitmap.
const BY_ROW: usize = 1000;
/// The cost of splitting off the rows of one value, in passes over a bitmap.
const BY_VALUE: usize = 8;

/// The cost of finding the rows of one range of values, in passes over a bitmap for each slice.
const BY_RANGE: usize = 3;

/// The bytes that a memoized term takes besides the term itself.
const TERM_BYTES: usize = 64;

impl Segment<'_> {
    /// Evaluates a memoized function for the rows of `mask`.
    pub(super) fn memoized(&self, memo: &Memo, mask: &Bitmap) -> Result<Values> {
        let function = &*memo.function;
        let cache = &mut *memo.cache.borrow_mut();

        // Start afresh if the cache has outgrown its limit.
        if cache.numbers.memory() + cache.term_bytes > memo.memory {
            *cache = MemoCache::default();
        }

        // Find the outcomes of the rows whose input is not NULL.
        let (mut values, nulls) = match &memo.input {
            Operand::Term(column) => {
                let nulls = self.null_rows(*column, mask)?;
                (self.memoized_terms(*column, function, cache, mask)?, nulls)
            }
            Operand::Score(score) => {
                // A row whose input needs a recheck is not shown to the function, even as NULL.
                let Values { slices, mut nulls, to_recheck } = self.score(score, mask)?;
                let mut rows = mask.clone();
                nulls.iter().chain(&to_recheck).for_each(|left_out| rows.and_not(left_out));
                nulls.iter_mut().zip(&to_recheck).for_each(|(nulls, set)| nulls.and_not(set));
                let mut values = memoized_numbers(&slices, function, &mut cache.numbers, &rows);
                include(&mut values.to_recheck, to_recheck);
                (values, nulls)
            }
        };

        // Give the other rows the function's outcome for NULL.
        if let Some(nulls) = nulls.filter(|nulls| !nulls.is_empty()) {
            match *cache.null.get_or_insert_with(|| function.apply(OperandValue::Null)) {
                Outcome::Null => include(&mut values.nulls, Some(nulls)),
                Outcome::NeedsRecheck => include(&mut values.to_recheck, Some(nulls)),
                Outcome::Number(number) => {
                    let constant = Slices::constant(self.rows(), number.into());
                    values.slices = values.slices.replace(&nulls, &constant);
                }
            }
        }
        Ok(values)
    }

    /// Evaluates a function of a column's terms. A new term is shown to the function only if a row
    /// of `mask` has it.
    fn memoized_terms(
        &self,
        column: usize,
        function: &dyn MemoizedFunction,
        cache: &mut MemoCache,
        mask: &Bitmap,
    ) -> Result<Values> {
        let terms = self.terms(column)?;
        let mut parts = Vec::with_capacity(terms.len());
        for (term, at) in terms.iter() {
            if let Some(&outcome) = cache.terms.get(term) {
                parts.push((outcome, *at));
            } else if self.with_fragment(*at, |rows| mask.count_and(rows))? > 0 {
                let outcome = function.apply(OperandValue::Term(term));
                cache.terms.insert(term.clone(), outcome);
                cache.term_bytes += TERM_BYTES + term.len();
                parts.push((outcome, *at));
            }
        }
        self.assemble(&parts, mask)
    }
}

/// Evaluates a function of the numbers that `rows` have in `input`, in the cheapest of three ways.
fn memoized_numbers(
    input: &Slices,
    function: &dyn MemoizedFunction,
    ranges: &mut RangeMemo,
    rows: &Bitmap,
) -> Values {
    let budget = BY_ROW * rows.count() / rows.rows() + BY_VALUE * input.width();
    let (min, max) = input.bounds();
    let covering = || ranges.covering(min as i64, max as i64);
    let mut parts: Vec<(Option<Outcome>, Bitmap)> = Vec::new();
    if covering().len() * input.width() * BY_RANGE <= budget {
        // Few memoized ranges cover the input: find the rows of each range on the slices.
        let rows_of = |low: i64, high: i64| input.between(low.into(), high.into(), rows);
        let part = |(low, high, outcome)| Some((outcome, rows_of(low, high).ok()?));
        parts.extend(covering().filter_map(part));
        parts.retain(|(_, rows)| !rows.is_empty());
    } else if input.offsets() <= (budget / BY_VALUE) as u128 {
        // The input has few possible values: split the rows by value.
        let recall = ranges.recaller();
        input.partition(rows, &mut |value, rows| parts.push((recall(value as i64), rows.clone())));
    } else {
        return memoized_by_row(input, function, ranges, rows);
    }

    // If some rows have a number that is not memoized yet, go row by row after all.
    let mut assembly = Assembly::new(rows.rows(), parts.iter().filter_map(|part| part.0));
    for (outcome, part) in &parts {
        let Some(outcome) = outcome else { return memoized_by_row(input, function, ranges, rows) };
        assembly.add(*outcome, part.into());
    }
    assembly.finish(rows)
}

/// Decodes each row's number and looks up its outcome, applying the function to the new numbers.
fn memoized_by_row(
    input: &Slices,
    function: &dyn MemoizedFunction,
    ranges: &mut RangeMemo,
    rows: &Bitmap,
) -> Values {
    with_numbers(|values| {
        input.read(rows, values);
        // Look up the memoized numbers. `others` gets the position of each row whose outcome is
        // unknown or is not a number.
        let mut others = Vec::new();
        ranges.recall_direct(values, |at| others.push((at, None)));
        resolve(&mut others, values, ranges);

        // Apply the function to the numbers that are not memoized yet.
        let new = others.iter().filter(|other| other.1.is_none());
        let mut new: Vec<i64> = new.map(|other| values[other.0]).collect();
        if !new.is_empty() {
            new.sort_unstable();
            new.dedup();
            ranges.learn(&new, function);
            resolve(&mut others, values, ranges);
        }

        // Slice the outcomes, and make bitmaps of the rows that are NULL or need a recheck.
        let (min, max) = number_bounds(ranges.outcomes());
        others.iter().for_each(|other| values[other.0] = min);
        let slices = Slices::from_rows(values, rows, min, max);
        let mut rows_with = |wanted| {
            let mut positions = others.iter().filter(|other| other.1 == Some(wanted)).peekable();
            positions.peek()?;
            values.fill(0);
            positions.for_each(|other| values[other.0] = 1);
            Some(Bitmap::from_rows(values, rows))
        };
        let nulls = rows_with(Outcome::Null);
        Values { slices, nulls, to_recheck: rows_with(Outcome::NeedsRecheck) }
    })
}

/// Looks up the rows of `others` that have no outcome yet. A row whose outcome is a number gets that
/// number in `values`, and leaves the list.
fn resolve(others: &mut Vec<(usize, Option<Outcome>)>, values: &mut [i64], ranges: &RangeMemo) {
    let recall = ranges.recaller();
    others.retain_mut(|(at, outcome)| {
        *outcome = outcome.or_else(|| recall(values[*at]));
        let Some(Outcome::Number(number)) = outcome else { return true };
        values[*at] = *number;
        false
    });
}

/// The least and greatest of the outcomes that are numbers, or two zeros if none is.
fn number_bounds(outcomes: impl Iterator<Item = Outcome>) -> (i64, i64) {
    let numbers = outcomes.filter_map(Outcome::number).map(|number| (number, number));
    numbers.reduce(|a, b| (a.0.min(b.0), a.1.max(b.1))).unwrap_or_default()
}

/// Builds [`Values`] from disjoint sets of rows that each have one outcome.
pub(super) struct Assembly {
    bounds: (i64, i64),
    slices: Vec<Bitmap>,
    nulls: Option<Bitmap>,
    to_recheck: Option<Bitmap>,
    rows: usize,
}

impl Assembly {
    /// `outcomes` must include every outcome that will be added, since they fix the number of
    /// slices.
    pub fn new(rows: usize, outcomes: impl Iterator<Item = Outcome>) -> Self {
        let bounds = number_bounds(outcomes);
        let width = crate::slices::width(bounds.0.into(), bounds.1.into());
        let slices = vec![Bitmap::none(rows); width];
        Self { bounds, slices, nulls: None, to_recheck: None, rows }
    }

    /// Whether rows with this outcome need not be added. All rows start with the least number.
    pub fn is_default(&self, outcome: Outcome) -> bool {
        outcome == Outcome::Number(self.bounds.0)
    }

    pub fn add(&mut self, outcome: Outcome, rows: Fragment) {
        let none = || Bitmap::none(self.rows);
        match outcome {
            Outcome::Null => self.nulls.get_or_insert_with(none).or(rows),
            Outcome::NeedsRecheck => self.to_recheck.get_or_insert_with(none).or(rows),
            Outcome::Number(number) => {
                let offset = [number.abs_diff(self.bounds.0)];
                crate::bits::Ones::new(&offset).for_each(|bit| self.slices[bit].or(rows));
            }
        }
    }

    pub fn finish(mut self, mask: &Bitmap) -> Values {
        self.nulls.iter_mut().chain(&mut self.to_recheck).for_each(|rows| rows.and(mask));
        let (min, max) = self.bounds;
        let slices = Slices::new(self.rows, min.into(), max.into(), self.slices);
        Values { slices, nulls: self.nulls, to_recheck: self.to_recheck }
    }
}
