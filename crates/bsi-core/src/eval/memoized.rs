//! Evaluating a [`Memo`] within a segment.

use super::conditions::include;
use super::{Segment, Values};
use crate::Result;
use crate::bits::{Bitmap, Fragment, with_numbers};
use crate::expr::{Known, Memo, MemoizedFunction, Operand, OperandValue, Outcome, RangeMemo};
use crate::slices::{Sliced, Slices};

/// In passes over a bitmap: what looking up every row of a full segment costs, and splitting off the
/// rows of one value.
const BY_ROW: usize = 1000;
const BY_VALUE: usize = 8;

/// The same for each slice, when the rows of a range of values are looked for.
const BY_RANGE: usize = 3;

/// What a remembered term costs besides its bytes.
const TERM_BYTES: usize = 64;

impl Segment<'_> {
    pub(super) fn memoized(&self, memo: &Memo, mask: &Bitmap) -> Result<Values> {
        let function = &*memo.function;
        let known = &mut *memo.known.borrow_mut();
        if known.numbers.memory() + known.term_bytes > memo.memory {
            *known = Known::default();
        }
        let (mut values, nulls) = match &memo.input {
            Operand::Term(column) => {
                let nulls =
                    self.with_fragment(self.nulls(*column)?, |all| mask.intersection(all))?;
                (self.map_terms(*column, function, known, mask)?, Some(nulls))
            }
            Operand::Score(score) => {
                let input = self.score(score, mask)?;
                let mut rows = input.present(mask);
                input.to_recheck.iter().for_each(|to_recheck| rows.and_not(to_recheck));
                let mut values = map_numbers(&input.slices, function, &mut known.numbers, &rows);
                let mut nulls = input.nulls;
                nulls
                    .iter_mut()
                    .zip(&input.to_recheck)
                    .for_each(|(nulls, to_recheck)| nulls.and_not(to_recheck));
                include(&mut values.to_recheck, input.to_recheck);
                (values, nulls)
            }
        };
        if let Some(nulls) = nulls.filter(|nulls| !nulls.is_empty()) {
            match *known.null.get_or_insert_with(|| function.apply(OperandValue::Null)) {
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

    fn map_terms(
        &self,
        column: usize,
        function: &dyn MemoizedFunction,
        known: &mut Known,
        mask: &Bitmap,
    ) -> Result<Values> {
        let terms = self.terms(column)?;
        let mut parts = Vec::with_capacity(terms.len());
        for (term, at) in terms.iter() {
            if let Some(&outcome) = known.terms.get(term) {
                parts.push((outcome, *at));
            } else if self.with_fragment(*at, |rows| mask.count_and(rows))? > 0 {
                let outcome = function.apply(OperandValue::Term(term));
                known.terms.insert(term.clone(), outcome);
                known.term_bytes += TERM_BYTES + term.len();
                parts.push((outcome, *at));
            }
        }
        self.assemble(&parts, mask)
    }
}

fn map_numbers(
    input: &Slices,
    function: &dyn MemoizedFunction,
    pieces: &mut RangeMemo,
    rows: &Bitmap,
) -> Values {
    let budget = BY_ROW * rows.count() / rows.rows() + BY_VALUE * input.width();
    let (min, max) = input.bounds();
    let covering = || pieces.covering(min as i64, max as i64);
    let mut parts: Vec<(Option<Outcome>, Bitmap)> = Vec::new();
    if covering().len() * input.width() * BY_RANGE <= budget {
        let rows_of = |low: i64, high: i64| input.between(low.into(), high.into(), rows);
        parts.extend(
            covering().filter_map(|(low, high, outcome)| Some((outcome, rows_of(low, high).ok()?))),
        );
        parts.retain(|(_, rows)| !rows.is_empty());
    } else if input.offsets() <= (budget / BY_VALUE) as u128 {
        let recall = pieces.recaller();
        input.partition(rows, &mut |value, rows| {
            parts.push((recall(value as i64), rows.clone()));
        });
    } else {
        return map_rows(input, function, pieces, rows);
    }
    let mut assembly = Assembly::new(rows.rows(), parts.iter().filter_map(|part| part.0));
    for (outcome, part) in &parts {
        let Some(outcome) = outcome else { return map_rows(input, function, pieces, rows) };
        assembly.add(*outcome, part.into());
    }
    assembly.finish(rows)
}

/// Looks up each row's number, and has the function applied to those that are new.
fn map_rows(
    input: &Slices,
    function: &dyn MemoizedFunction,
    pieces: &mut RangeMemo,
    rows: &Bitmap,
) -> Values {
    with_numbers(|values| {
        input.read(rows, values);
        // The positions of the rows that have no number as their outcome, or not yet.
        let mut others = Vec::new();
        pieces.map_quickly(values, |at| others.push((at, None)));
        let resolve =
            |others: &mut Vec<(usize, Option<Outcome>)>, values: &mut [i64], pieces: &RangeMemo| {
                let recall = pieces.recaller();
                others.retain_mut(|(at, outcome)| {
                    *outcome = outcome.or_else(|| recall(values[*at]));
                    let Some(Outcome::Number(number)) = outcome else { return true };
                    values[*at] = *number;
                    false
                });
            };
        resolve(&mut others, values, pieces);
        let new = others.iter().filter(|other| other.1.is_none());
        let mut new: Vec<i64> = new.map(|other| values[other.0]).collect();
        if !new.is_empty() {
            new.sort_unstable();
            new.dedup();
            pieces.learn(&new, function);
            resolve(&mut others, values, pieces);
        }
        let (min, max) = number_bounds(pieces.outcomes());
        others.iter().for_each(|other| values[other.0] = min);
        let slices = Slices::from_rows(values, rows, min, max);
        let mut rows_with = |wanted| {
            let mut positions = others.iter().filter(|other| other.1 == Some(wanted)).peekable();
            positions.peek()?;
            values.fill(0);
            positions.for_each(|other| values[other.0] = 1);
            Some(Bitmap::from_rows(values, rows))
        };
        Values {
            slices,
            nulls: rows_with(Outcome::Null),
            to_recheck: rows_with(Outcome::NeedsRecheck),
        }
    })
}

fn number_bounds(outcomes: impl Iterator<Item = Outcome>) -> (i64, i64) {
    let numbers =
        outcomes.filter_map(|o| if let Outcome::Number(n) = o { Some((n, n)) } else { None });
    numbers.reduce(|a, b| (a.0.min(b.0), a.1.max(b.1))).unwrap_or_default()
}

/// Values being put together from sets of rows that each have one outcome.
pub(super) struct Assembly {
    bounds: (i64, i64),
    slices: Vec<Bitmap>,
    nulls: Option<Bitmap>,
    to_recheck: Option<Bitmap>,
    rows: usize,
}

impl Assembly {
    pub fn new(rows: usize, outcomes: impl Iterator<Item = Outcome>) -> Self {
        let bounds = number_bounds(outcomes);
        let width = crate::slices::width(bounds.0.into(), bounds.1.into());
        Self {
            bounds,
            slices: vec![Bitmap::none(rows); width],
            nulls: None,
            to_recheck: None,
            rows,
        }
    }

    /// Whether rows with this outcome need not be added.
    pub fn is_default(&self, outcome: Outcome) -> bool {
        outcome == Outcome::Number(self.bounds.0)
    }

    pub fn add(&mut self, outcome: Outcome, rows: Fragment) {
        match outcome {
            Outcome::Null => self.nulls.get_or_insert_with(|| Bitmap::none(self.rows)).or(rows),
            Outcome::NeedsRecheck => {
                self.to_recheck.get_or_insert_with(|| Bitmap::none(self.rows)).or(rows)
            }
            Outcome::Number(number) => {
                let offset = [number.abs_diff(self.bounds.0)];
                crate::bits::Ones::new(&offset).for_each(|bit| self.slices[bit].or(rows));
            }
        }
    }

    pub fn finish(mut self, mask: &Bitmap) -> Values {
        self.nulls.iter_mut().chain(&mut self.to_recheck).for_each(|rows| rows.and(mask));
        let slices =
            Slices::new(self.rows, self.bounds.0.into(), self.bounds.1.into(), self.slices);
        Values { slices, nulls: self.nulls, to_recheck: self.to_recheck }
    }
}
