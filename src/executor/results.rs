//! A group as a tuple: its keys, and the results or transition states of PostgreSQL's aggregates.

use bsi_core::eval::group::Extreme;
use bsi_core::expr::Input as Code;
use bsi_core::slices::Order;
use pgrx::pg_sys::Datum;

use super::aggregate::Batch;
use super::collectors;
use super::functions::Functions;
use super::heap::TableHeap;
use super::measures::Bound;
use super::totals::Total;
use crate::index::Index;
use crate::pg::numeric::{self, Numeric};
use crate::query::recipe::{Aggregate, Input, Output};
use crate::query::{OpenNumber, OpenOperand};

pub struct Results<'a> {
    pub recipe: &'a Aggregate,
    pub bound: &'a Bound,
    pub batch: &'a Batch,
    pub group: usize,
    pub index: &'a Index,
    pub heap: &'a mut TableHeap,
    pub functions: &'a Functions,
}

/// The value or NULL that a code of an operand stands for, if the index can spell it. Equal values
/// may be spelt alike.
pub fn spell(
    operand: &OpenOperand,
    code: Code,
    index: &Index,
    functions: &Functions,
) -> Option<Option<Datum>> {
    match (operand, code) {
        (_, Code::Null) => Some(None),
        (OpenOperand::Coded(coder, _), Code::Number(code)) => {
            Some(Some(functions.coders[*coder].borrow().values[code as usize]))
        }
        (OpenOperand::Element(column), Code::Term(key)) => {
            index.column(*column).decode_element(key).map(Some)
        }
        (OpenOperand::Number(open), Code::Number(number)) => decode(open, number, index).map(Some),
        (OpenOperand::Term(column), _) => index.column(*column).decoder().decode(code),
        _ => unreachable!("the code is of the operand's kind"),
    }
}

/// The value that a number stands for, if the index can spell it.
fn decode(open: &OpenNumber, number: i64, index: &Index) -> Option<Datum> {
    match open {
        OpenNumber::Integer(_) | OpenNumber::Similarity(_) => Some(number.into()),
        OpenNumber::Column(column) => index.column(*column).decode_number(number),
    }
}

impl Results<'_> {
    /// The keys that are not in the group's set are NULL.
    pub fn row(mut self) -> impl Iterator<Item = Option<Datum>> {
        let keys = self.recipe.keys.len();
        let columns = 0..keys + self.recipe.outputs.len();
        columns.map(move |at| if at < keys { self.key(at) } else { self.output(at - keys) })
    }

    fn key(&mut self, key: usize) -> Option<Datum> {
        let (groups, (operand, source)) = (&self.batch.groups, &self.recipe.keys[key]);
        let position = self.recipe.sets[self.batch.set].iter().position(|&member| member == key)?;
        let is_sure = self.recipe.keys.len() == 1 || !self.functions.is_ambiguous(operand);
        let code = groups.key(self.group, position);
        let spelt = spell(operand, code, self.index, self.functions);
        spelt.filter(|_| is_sure).unwrap_or_else(|| match (operand, code) {
            (OpenOperand::Element(column), Code::Term(key)) => {
                let array = self.heap.typed_at(*source, groups.row(self.group))?;
                self.index.column(*column).find_element(array, key)
            }
            _ => self.heap.value_at(*source, groups.row(self.group)),
        })
    }

    fn output(&mut self, at: usize) -> Option<Datum> {
        let (groups, group) = (&self.batch.groups, self.group);
        match self.recipe.outputs[at] {
            Output::Count(measure) => Some(groups.summary(group, measure).count.into()),
            Output::Total(measure, statistic, summed) => {
                let scale = self.bound.scales[measure];
                let shown = scale
                    .shown
                    .map(|at| groups.summary(group, at).max.map_or(0, |max| max.value as i16));
                let total = Total {
                    summary: groups.summary(group, measure),
                    scale: scale.stored,
                    shown: shown.unwrap_or(scale.stored),
                    remainder: self.batch.remainders.get(group, measure),
                };
                if self.recipe.partial {
                    total.state(statistic, summed)
                } else {
                    total.result(statistic, summed)
                }
            }
            Output::Extreme(measure, order) => self.extreme(measure, order),
            Output::Holistic(..) => self.batch.holistic[at][group],
            Output::Pairs(measure) => groups.collector(group, measure)?.value(self.recipe.partial),
            Output::Floats(measure) => {
                match (groups.collector(group, measure), &self.recipe.measures[measure].input) {
                    (None, Input::Floats(floats)) => collectors::first_state(floats),
                    (state, _) => state?.value(true),
                }
            }
            Output::Grouping(ref keys) => {
                let set = &self.recipe.sets[self.batch.set];
                Some(
                    keys.iter()
                        .fold(0, |bits, key| bits << 1 | i32::from(!set.contains(key)))
                        .into(),
                )
            }
        }
    }

    fn extreme(&mut self, measure: usize, order: Order) -> Option<Datum> {
        let summary = self.batch.groups.summary(self.group, measure);
        let own = if order == Order::Ascending { summary.min } else { summary.max };
        let scale = self.bound.scales[measure];
        if let Some(remainder) = self.batch.remainders.get(self.group, measure)
            && let Some(other) = remainder
                .first(order, own.map(|own| Numeric::scaled(own.value.into(), scale.stored)))
        {
            return Some(other.datum());
        }
        let Extreme { value, row } = own?;
        let (spelt, source) = match &self.recipe.measures[measure].input {
            Input::Integers(_, source) => (Some(value.into()), source),
            Input::Ordered(number, source) => (decode(number, value, self.index), source),
            Input::Decimals(_, source) => {
                (scale.shown.is_none().then(|| numeric::scaled(value.into(), scale.stored)), source)
            }
            _ => unreachable!("only numbers have extremes"),
        };
        spelt.or_else(|| self.heap.value_at(*source, row))
    }
}
