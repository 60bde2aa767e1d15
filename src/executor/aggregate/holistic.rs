//! The aggregates that depend on all of a group's values: distinct counts, modes and percentiles.

#![allow(unsafe_code)]

use bsi_core::eval::group::{Groups, Pass};
use bsi_core::expr::OperandValue;
use bsi_core::slices::Order;
use pgrx::pg_sys::{self, Datum, Oid};

use super::OUT_OF_MEMORY;
use super::bind::BoundAggregate;
use super::collectors::Collected;
use super::results::decode_operand;
use crate::executor::FallbackReason;
use crate::executor::memoize::Memoizer;
use crate::index::Index;
use crate::pg::types::datum::{self, Atom, Type, Typed};
use crate::pg::types::values::{Callable, TypeLayout};
use crate::query::UnboundOperand;
use crate::query::spec::{AggregateSpec, Between, Holistic, MeasureArgs, Output};

const NOT_DECODABLE: FallbackReason =
    FallbackReason("the index does not tell how a value is written");

/// The bytes that it takes to search for one rank.
const RANK_BYTES: usize = 80;

/// The argument of a percentile.
pub struct Fractions {
    all: Vec<Option<f64>>,
    is_array: bool,
}

impl Fractions {
    /// Reads a percentile's argument. Falls back for a fraction that PostgreSQL has an error for,
    /// and for an array that is not a plain list.
    pub fn of(argument: Option<Typed>) -> Result<Self, FallbackReason> {
        let float = |value: Option<Typed>| {
            if let Atom::Float(float) = value?.atom() { Some(float) } else { None }
        };
        let array = argument.filter(|argument| argument.kind() == Type::Array);
        let all: Vec<_> = array
            .map_or_else(|| vec![float(argument)], |array| array.elements().map(float).collect());
        let is_plain = array.is_none_or(Typed::is_list)
            && all.iter().flatten().all(|share| (0.0..=1.0).contains(share));
        is_plain
            .then_some(Self { all, is_array: array.is_some() })
            .ok_or(FallbackReason("the fractions are unusual"))
    }
}

/// Further passes over the rows of some groups.
pub struct HolisticPass<'a> {
    pub groups: &'a mut Groups<Collected>,
    pub pass: Pass<'a>,
    pub index: &'a Index,
    pub memoizer: &'a Memoizer,
    pub room: usize,
}

impl HolisticPass<'_> {
    /// The value of output `at` for each group, or none if it is not holistic. The values last as
    /// long as the scan.
    pub fn output(
        mut self,
        spec: &AggregateSpec,
        at: usize,
        bound: &BoundAggregate,
    ) -> Result<Vec<Option<Datum>>, FallbackReason> {
        let Output::Holistic(measure, holistic) = &spec.outputs[at] else {
            return Ok(Vec::new());
        };
        let MeasureArgs::Distribution(operand, _) = &spec.measures[*measure].input else {
            unreachable!("it has a distribution")
        };
        match *holistic {
            Holistic::Distinct => {
                let mut counts = vec![0_i64; self.groups.count()];
                self.histogram(measure.0, false, &mut |group, _, _| counts[group] += 1)?;
                Ok(counts.into_iter().map(|count| Some(count.into())).collect())
            }
            Holistic::First { type_id, operator, collation, is_mode } => {
                let arena = self.memoizer.arena;
                let precedes = Callable::of_operator(operator.into(), collation.into(), arena);
                self.first(measure.0, operand, TypeLayout::of(type_id.into()), &precedes, is_mode)
            }
            Holistic::Percentiles { type_id, order, between, .. } => {
                let fractions = bound.fractions[at].as_ref().expect("they were bound");
                self.percentiles(measure.0, operand, fractions, (type_id.into(), order, between))
            }
        }
    }

    /// Calls `f` with each group, each distinct value in it and, if `counted`, how often that
    /// occurs.
    fn histogram(
        &mut self,
        measure: usize,
        counted: bool,
        f: &mut dyn FnMut(usize, OperandValue, u64),
    ) -> Result<(), FallbackReason> {
        let outcome = self.groups.histogram(measure, counted, &mut self.pass, f);
        self.index.or_raise(outcome).or(Err(OUT_OF_MEMORY))
    }

    /// For each group, the value that `precedes` all others; for a mode, among the most frequent
    /// values only.
    fn first(
        &mut self,
        measure: usize,
        operand: &UnboundOperand,
        layout: TypeLayout,
        precedes: &Callable,
        is_mode: bool,
    ) -> Result<Vec<Option<Datum>>, FallbackReason> {
        let Self { index, memoizer, .. } = *self;
        // For each group, the best value so far and how often it occurs.
        let mut best: Vec<Option<(u64, Datum)>> = vec![None; self.groups.count()];
        let scratch = memoizer.arena.child();
        let mut is_decoded = true;
        self.histogram(measure, is_mode, &mut |group, code, count| {
            let count = if is_mode { count } else { 0 };
            if best[group].is_some_and(|best| best.0 > count) {
                return;
            }
            pgrx::check_for_interrupts!();
            let value = scratch.allocating(|| decode_operand(operand, code, index, memoizer));
            let Some(Some(value)) = value else { return is_decoded = false };
            // SAFETY: the planner chose the operator and the layout for the operand's type. A value
            // that is kept is copied out of the scratch memory, and `best` has the only pointer to
            // the copy.
            unsafe {
                let is_better = |(most, old)| most < count || precedes.holds(value, old);
                if scratch.allocating(|| best[group].is_none_or(is_better)) {
                    let copy = memoizer.arena.allocating(|| layout.copy(value));
                    best[group].replace((count, copy)).inspect(|old| layout.free(old.1));
                }
                scratch.clear();
            }
        })?;
        let values = best.into_iter().map(|best| best.map(|best| best.1)).collect();
        (is_decoded && !memoizer.is_ambiguous(operand)).then_some(values).ok_or(NOT_DECODABLE)
    }

    fn percentiles(
        &mut self,
        measure: usize,
        operand: &UnboundOperand,
        fractions: &Fractions,
        (type_id, order, between): (Oid, Order, Between),
    ) -> Result<Vec<Option<Datum>>, FallbackReason> {
        if self.groups.count() * fractions.all.len() * 2 * RANK_BYTES > self.room {
            return Err(OUT_OF_MEMORY);
        }
        // The two ranks around a fraction, counted from zero, and how far the fraction is from the
        // first.
        let place = |fraction: f64, count: u64| match between {
            Between::Later => ([((fraction * count as f64).ceil() as u64).max(1) - 1; 2], 0.0),
            Between::Interpolated(_) => {
                let place = fraction * (count - 1) as f64;
                ([place.floor() as u64, place.ceil() as u64], place - place.floor())
            }
        };
        // List the ranks that are wanted of each group, and have the index find their values.
        let count_of = |group| self.groups.summary(group, measure).count;
        let counts: Vec<u64> = (0..self.groups.count()).map(count_of).collect();
        let mut wanted = Vec::new();
        for (group, &count) in counts.iter().enumerate().filter(|group| *group.1 > 0) {
            let ranks =
                fractions.all.iter().flatten().flat_map(|&fraction| place(fraction, count).0);
            wanted.extend(ranks.map(|rank| {
                (group, if order == Order::Ascending { rank } else { count - 1 - rank })
            }));
        }
        let numbers = self.index.or_raise(self.groups.quantiles(measure, &wanted, &mut self.pass));
        let numbers = numbers.or(Err(OUT_OF_MEMORY))?;

        let Self { index, memoizer, .. } = *self;
        memoizer.arena.allocating(|| {
            // Decode the values, and cast them if they are to be interpolated.
            let cast = if let Between::Interpolated(cast) = between { cast } else { None };
            let cast = cast.map(|cast| Callable::new(cast.into(), Oid::INVALID, memoizer.arena));
            let value = |&number| {
                let value =
                    decode_operand(operand, OperandValue::Number(number), index, memoizer)??;
                // SAFETY: the planner chose the cast for the operand's type.
                Some(cast.as_ref().map_or(value, |cast| unsafe { cast.call(value) }))
            };
            let values =
                numbers.iter().map(value).collect::<Option<Vec<_>>>().ok_or(NOT_DECODABLE)?;
            // Make each group's result of its pairs of values, as `float8_lerp` does.
            let mut pairs = values.as_chunks().0.iter();
            let result = |&count: &u64| {
                let one = |fraction: &Option<f64>| {
                    let (ranks, share) = place((*fraction)?, count);
                    let [low, high] = pairs.next()?.map(|value| value.value() as u64);
                    let [from, to] = [low, high].map(f64::from_bits);
                    let blend = (from + share * (to - from)).to_bits();
                    Some(if ranks[0] == ranks[1] { low } else { blend }.into())
                };
                let mut all = (count > 0).then_some(fractions.all.iter().map(one))?;
                let of =
                    if matches!(between, Between::Later) { type_id } else { pg_sys::FLOAT8OID };
                if !fractions.is_array {
                    return all.next()?;
                }
                // SAFETY: the values are of the operand's type, or doubles if they were
                // interpolated.
                Some(unsafe { datum::array(of, all) })
            };
            Ok(counts.iter().map(result).collect())
        })
    }
}
