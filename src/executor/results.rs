//! A group as a tuple: its keys, and the results or transition states of PostgreSQL's aggregates.

use bsi_core::eval::group::{Group, KeyValue, State};
use bsi_core::eval::{RowId, View};
use pgrx::pg_sys::Datum;

use super::heap::TableHeap;
use crate::column::NUMERIC_NAN;
use crate::index::Index;
use crate::pg::{datum, numeric};
use crate::query::recipe::{Aggregate, Input, Output, Source, Summed};
use crate::query::{OpenScore, Operand};
use crate::value::Accumulator;

pub struct Results<'a> {
    pub recipe: &'a Aggregate,
    pub view: &'a View,
    pub index: &'a Index,
    pub heap: &'a mut TableHeap,
}

impl Results<'_> {
    /// `set` has the positions of the group's keys. The other keys are NULL.
    pub fn row(&mut self, set: &[usize], group: &Group<Accumulator>) -> Vec<Option<Datum>> {
        let recipe = self.recipe;
        let mut row = vec![None; recipe.keys.len()];
        for (&at, value) in set.iter().zip(&group.key) {
            row[at] = match (&recipe.keys[at], value) {
                ((Operand::Score(number), source), KeyValue::Number(value)) => {
                    self.number(number, *source, *value, group.row)
                }
                ((Operand::Term(column), source), KeyValue::Term(key)) => self
                    .index
                    .column(*column)
                    .decode_term(key)
                    .or_else(|| self.fetch(*source, group.row)),
                _ => None,
            };
        }
        row.extend(recipe.outputs.iter().map(|output| self.output(output, set, &group.states)));
        row
    }

    fn output(
        &mut self,
        output: &Output,
        set: &[usize],
        states: &[State<Accumulator>],
    ) -> Option<Datum> {
        match *output {
            Output::Count(at) => Some(states[at].count.into()),
            Output::Sum(at, summed) => self.total(at, &states[at]).sum(summed, self.recipe.partial),
            Output::Mean(at, summed) => {
                self.total(at, &states[at]).mean(summed, self.recipe.partial)
            }
            Output::Min(at) | Output::Max(at) => {
                let (value, row) =
                    if matches!(output, Output::Min(_)) { states[at].min } else { states[at].max }?;
                let Input::Numbers(number, source) = &self.recipe.measures[at].input else {
                    return None;
                };
                self.number(number, *source, value, row)
            }
            Output::Pairs(at) => {
                let pairs = states[at].collector.as_ref()?;
                if self.recipe.partial { Some(pairs.serialize()) } else { pairs.finish() }
            }
            Output::Grouping(ref keys) => Some(
                keys.iter().fold(0, |bits, key| bits << 1 | i32::from(!set.contains(key))).into(),
            ),
        }
    }

    fn number(
        &mut self,
        number: &OpenScore,
        source: Source,
        value: i64,
        row: RowId,
    ) -> Option<Datum> {
        let Some(column) = number.column() else { return Some(value.into()) };
        self.index.column(column).decode_number(value).or_else(|| self.fetch(source, row))
    }

    /// A value that the index cannot spell, from a row that has it.
    fn fetch(&mut self, source: Source, row: RowId) -> Option<Datum> {
        self.heap.value_at(source, self.index.or_raise(self.view.tid(row)))
    }

    fn total(&self, measure: usize, state: &State<Accumulator>) -> Total {
        let (units, scale) = match &self.recipe.measures[measure].input {
            Input::Numbers(OpenScore::Column(column), _) => {
                self.index.column(*column).decode_sum(state.sum)
            }
            _ => (state.sum, 0),
        };
        Total { count: state.count, units, scale, max: state.max.map(|max| max.0) }
    }
}

/// A sum of `count` values, in units of 10^-`scale`.
struct Total {
    count: u64,
    units: i128,
    scale: i16,
    max: Option<i64>,
}

impl Total {
    fn sum(&self, summed: Summed, partial: bool) -> Option<Datum> {
        (self.count > 0).then(|| match summed {
            Summed::Narrow => (self.units as i64).into(),
            _ if partial => self.serialized(summed),
            _ if self.is_nan(summed) => numeric::nan(),
            _ => numeric::scaled(self.units, self.scale),
        })
    }

    fn mean(&self, summed: Summed, partial: bool) -> Option<Datum> {
        if partial && summed == Summed::Narrow {
            return Some(datum::bigint_array(&[self.count as i64, self.units as i64]));
        }
        (self.count > 0).then(|| match summed {
            _ if partial => self.serialized(summed),
            _ if self.is_nan(summed) => numeric::nan(),
            _ => numeric::mean(self.units, self.scale, self.count),
        })
    }

    fn is_nan(&self, summed: Summed) -> bool {
        summed == Summed::Numeric && self.max == Some(NUMERIC_NAN)
    }

    /// The state as `int8_avg_serialize` or `numeric_avg_serialize` writes it.
    fn serialized(&self, summed: Summed) -> Datum {
        let mut bytes = self.count.to_be_bytes().to_vec();
        numeric::serialize(self.units, self.scale, &mut bytes);
        if summed == Summed::Numeric {
            // The greatest scale and how many have it; then the NaNs and the infinities.
            bytes.extend(i32::from(self.scale).to_be_bytes());
            [self.count, self.is_nan(summed).into(), 0, 0]
                .iter()
                .for_each(|count| bytes.extend(count.to_be_bytes()));
        }
        datum::varlena(&bytes)
    }
}
