//! Evaluating a [`Mapping`] within a segment.

use super::conditions::include;
use super::{Segment, Values};
use crate::Result;
use crate::bits::{Bitmap, Fragment, with_numbers};
use crate::expr::{Function, Input, Known, Mapping, Operand, Outcome, Pieces};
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
    pub(super) fn mapped(&self, mapping: &Mapping, mask: &Bitmap) -> Result<Values> {
        let function = &*mapping.function;
        let known = &mut *mapping.known.borrow_mut();
        if known.numbers.memory() + known.term_bytes > mapping.memory {
            *known = Known::default();
        }
        let (mut values, nulls) = match &mapping.input {
            Operand::Term(column) => {
                let nulls =
                    self.with_fragment(self.nulls(*column)?, |all| mask.intersection(all))?;
                (self.map_terms(*column, function, known, mask)?, Some(nulls))
            }
            Operand::Score(score) => {
                let input = self.score(score, mask)?;
                let mut rows = input.present(mask);
                input.doubt.iter().for_each(|doubt| rows.and_not(doubt));
                let mut values = map_numbers(&input.slices, function, &mut known.numbers, &rows);
                let mut nulls = input.nulls;
                nulls.iter_mut().zip(&input.doubt).for_each(|(nulls, doubt)| nulls.and_not(doubt));
                include(&mut values.doubt, input.doubt);
                (values, nulls)
            }
        };
        if let Some(nulls) = nulls.filter(|nulls| !nulls.is_empty()) {
            match *known.null.get_or_insert_with(|| function.apply(Input::Null)) {
                Outcome::Null => include(&mut values.nulls, Some(nulls)),
                Outcome::InDoubt => include(&mut values.doubt, Some(nulls)),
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
        function: &dyn Function,
        known: &mut Known,
        mask: &Bitmap,
    ) -> Result<Values> {
        let terms = self.terms(column)?;
        let mut parts = Vec::with_capacity(terms.len());
        for (term, at) in terms.iter() {
            if let Some(&outcome) = known.terms.get(term) {
                parts.push((outcome, *at));
            } else if self.with_fragment(*at, |rows| mask.count_and(rows))? > 0 {
                let outcome = function.apply(Input::Term(term));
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
    function: &dyn Function,
    pieces: &mut Pieces,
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
fn map_rows(input: &Slices, function: &dyn Function, pieces: &mut Pieces, rows: &Bitmap) -> Values {
    with_numbers(|values| {
        input.read(rows, values);
        // The positions of the rows that have no number as their outcome, or not yet.
        let mut others = Vec::new();
        pieces.map_quickly(values, |at| others.push((at, None)));
        let settle =
            |others: &mut Vec<(usize, Option<Outcome>)>, values: &mut [i64], pieces: &Pieces| {
                let recall = pieces.recaller();
                others.retain_mut(|(at, outcome)| {
                    *outcome = outcome.or_else(|| recall(values[*at]));
                    let Some(Outcome::Number(number)) = outcome else { return true };
                    values[*at] = *number;
                    false
                });
            };
        settle(&mut others, values, pieces);
        let new = others.iter().filter(|other| other.1.is_none());
        let mut new: Vec<i64> = new.map(|other| values[other.0]).collect();
        if !new.is_empty() {
            new.sort_unstable();
            new.dedup();
            pieces.learn(&new, function);
            settle(&mut others, values, pieces);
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
        Values { slices, nulls: rows_with(Outcome::Null), doubt: rows_with(Outcome::InDoubt) }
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
    doubt: Option<Bitmap>,
    rows: usize,
}

impl Assembly {
    pub fn new(rows: usize, outcomes: impl Iterator<Item = Outcome>) -> Self {
        let bounds = number_bounds(outcomes);
        let width = crate::slices::width(bounds.0.into(), bounds.1.into());
        Self { bounds, slices: vec![Bitmap::none(rows); width], nulls: None, doubt: None, rows }
    }

    /// Whether rows with this outcome need not be added.
    pub fn is_default(&self, outcome: Outcome) -> bool {
        outcome == Outcome::Number(self.bounds.0)
    }

    pub fn add(&mut self, outcome: Outcome, rows: Fragment) {
        match outcome {
            Outcome::Null => self.nulls.get_or_insert_with(|| Bitmap::none(self.rows)).or(rows),
            Outcome::InDoubt => self.doubt.get_or_insert_with(|| Bitmap::none(self.rows)).or(rows),
            Outcome::Number(number) => {
                let offset = [number.abs_diff(self.bounds.0)];
                crate::bits::Ones::new(&offset).for_each(|bit| self.slices[bit].or(rows));
            }
        }
    }

    pub fn finish(mut self, mask: &Bitmap) -> Values {
        self.nulls.iter_mut().chain(&mut self.doubt).for_each(|rows| rows.and(mask));
        let slices =
            Slices::new(self.rows, self.bounds.0.into(), self.bounds.1.into(), self.slices);
        Values { slices, nulls: self.nulls, doubt: self.doubt }
    }
}
