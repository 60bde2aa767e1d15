//! A group as a tuple: its keys, and the results or transition states of PostgreSQL's aggregates.

use bsi_core::eval::group::Extreme;
use bsi_core::expr::OperandValue;
use bsi_core::slices::Order;
use pgrx::pg_sys::Datum;

use super::bind::{BoundAggregate, Scale};
use super::{GroupBatch, collectors, totals};
use crate::executor::heap::TableHeap;
use crate::executor::memoize::Memoizer;
use crate::index::Index;
use crate::pg::types::numeric::{self, Numeric};
use crate::query::spec::{AggregateSpec, MeasureArgs, Output};
use crate::query::{UnboundNumber, UnboundOperand};

/// All that it takes to make the tuple of one group.
pub struct Results<'a> {
    pub spec: &'a AggregateSpec,
    pub bound: &'a BoundAggregate,
    pub batch: &'a GroupBatch,
    pub group: usize,
    pub index: &'a Index,
    pub heap: &'a mut TableHeap,
    pub memoizer: &'a Memoizer,
}

/// The value or NULL that an operand's number or term stands for, or `None` if the index cannot
/// decode it. Values that are equal may be decoded alike.
pub fn decode_operand(
    operand: &UnboundOperand,
    code: OperandValue,
    index: &Index,
    memoizer: &Memoizer,
) -> Option<Option<Datum>> {
    match (operand, code) {
        (_, OperandValue::Null) => Some(None),
        (UnboundOperand::Coded(interner, _), OperandValue::Number(code)) => {
            Some(Some(memoizer.interners[*interner].borrow().value(code)))
        }
        (UnboundOperand::Element(column), OperandValue::Term(key)) => {
            index.column(*column).decode_element(key).map(Some)
        }
        (UnboundOperand::Number(unbound), OperandValue::Number(number)) => {
            decode(unbound, number, index).map(Some)
        }
        (UnboundOperand::Term(column), _) => index.column(*column).decoder().decode(code),
        _ => unreachable!("the code is of the operand's kind"),
    }
}

/// The value that a number stands for, if the index can decode it.
fn decode(unbound: &UnboundNumber, number: i64, index: &Index) -> Option<Datum> {
    match unbound {
        UnboundNumber::Integer(_) | UnboundNumber::Similarity(_) => Some(number.into()),
        UnboundNumber::Column(column) => index.column(*column).decode_number(number),
    }
}

impl Results<'_> {
    /// The group's keys, and then its outputs. The keys that are not in its grouping set are NULL.
    pub fn row(mut self) -> impl Iterator<Item = Option<Datum>> {
        let keys = self.spec.keys.len();
        let columns = 0..keys + self.spec.outputs.len();
        columns.map(move |at| if at < keys { self.key(at) } else { self.output(at - keys) })
    }

    /// A key of the group: decoded if that is sure to give the right value, and otherwise fetched
    /// from one of the group's rows.
    fn key(&mut self, key: usize) -> Option<Datum> {
        let groups = &self.batch.groups;
        let (operand, expr) = &self.spec.keys[key];
        let position = self.spec.sets[self.batch.set].iter().position(|&member| member == key)?;
        let is_sure = self.spec.keys.len() == 1 || !self.memoizer.is_ambiguous(operand);
        let code = groups.key(self.group, position);
        let decoded = decode_operand(operand, code, self.index, self.memoizer);
        decoded.filter(|_| is_sure).unwrap_or_else(|| match (operand, code) {
            (UnboundOperand::Element(column), OperandValue::Term(key)) => {
                let array = self.heap.typed_at(*expr, groups.row(self.group))?;
                self.index.column(*column).find_element(array, key)
            }
            _ => self.heap.value_at(*expr, groups.row(self.group)),
        })
    }

    fn output(&mut self, at: usize) -> Option<Datum> {
        let groups = &self.batch.groups;
        let group = self.group;
        match self.spec.outputs[at] {
            Output::Count(measure) => Some(groups.summary(group, measure.0).count.into()),
            Output::Total(measure, statistic, summed) => {
                let Scale { stored, shown } = self.bound.scales[measure];
                let most = |at| groups.summary(group, at).max.map_or(0, |max| max.value as i16);
                let summary = groups.summary(group, measure.0);
                let sums = totals::sums(summary, stored, shown.map_or(stored, most), statistic);
                let remainder = self.batch.remainders.get(group, measure.0);
                totals::finish(sums, remainder, (statistic, summed), self.spec.partial)
            }
            Output::Extreme(measure, order) => self.extreme(measure.0, order),
            Output::Holistic(..) => self.batch.holistic[at][group],
            Output::Pairs(measure) => groups.collector(group, measure.0)?.value(self.spec.partial),
            Output::Floats(measure) => {
                match (groups.collector(group, measure.0), &self.spec.measures[measure].input) {
                    (None, MeasureArgs::Floats(floats)) => collectors::first_state(floats),
                    (state, _) => state?.value(true),
                }
            }
            Output::Grouping(ref keys) => {
                let set = &self.spec.sets[self.batch.set];
                let is_absent = keys.iter().map(|key| i32::from(!set.contains(key)));
                Some(is_absent.fold(0, |bits, bit| bits << 1 | bit).into())
            }
        }
    }

    /// The minimum or maximum of a measure in the group.
    fn extreme(&mut self, measure: usize, order: Order) -> Option<Datum> {
        let summary = self.batch.groups.summary(self.group, measure);
        let own = if order == Order::Ascending { summary.min } else { summary.max };
        let scale = self.bound.scales[measure];
        let rival = || own.map(|own| Numeric::scaled(own.value.into(), scale.stored));
        let remainder = self.batch.remainders.get(self.group, measure);
        if let Some(other) = remainder.and_then(|remainder| remainder.extreme(order, rival())) {
            return Some(other.datum());
        }
        let Extreme { value, row } = own?;
        let (decoded, expr) = match &self.spec.measures[measure].input {
            MeasureArgs::Integers(..) => return Some(value.into()),
            MeasureArgs::Extremes(number, expr) => (decode(number, value, self.index), expr),
            // Display scales vary by row, so the value is fetched from the heap.
            MeasureArgs::Decimals(_, expr) if scale.shown.is_some() => (None, expr),
            MeasureArgs::Decimals(..) => return Some(numeric::scaled(value.into(), scale.stored)),
            _ => unreachable!("only numbers have extremes"),
        };
        decoded.or_else(|| self.heap.value_at(*expr, row))
    }
}
