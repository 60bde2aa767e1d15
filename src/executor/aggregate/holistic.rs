//! The aggregates that depend on all of a group's values: distinct counts, modes and percentiles.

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
use crate::pg::types::values::{Callable, DatumArena, TypeLayout};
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
    /// Declines what PostgreSQL has an error for, and arrays of odd shapes.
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
    /// An output's value for each group, if it is holistic. They last as long as the scan.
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
                let precedes = self
                    .memoizer
                    .arena
                    .allocating(|| Callable::of_operator(operator.into(), collation.into()));
                self.first(measure.0, operand, TypeLayout::of(type_id.into()), &precedes, is_mode)
            }
            Holistic::Percentiles { type_id, order, between, .. } => {
                let fractions = bound.fractions[at].as_ref().expect("they were bound");
                self.percentiles(measure.0, operand, fractions, (type_id.into(), order, between))
            }
        }
    }

    fn histogram(
        &mut self,
        measure: usize,
        counted: bool,
        f: &mut dyn FnMut(usize, OperandValue, u64),
    ) -> Result<(), FallbackReason> {
        self.index
            .or_raise(self.groups.histogram(measure, counted, &mut self.pass, f))
            .or(Err(OUT_OF_MEMORY))
    }

    fn first(
        &mut self,
        measure: usize,
        operand: &UnboundOperand,
        layout: TypeLayout,
        precedes: &Callable,
        is_mode: bool,
    ) -> Result<Vec<Option<Datum>>, FallbackReason> {
        let (index, memoizer) = (self.index, self.memoizer);
        let mut best: Vec<Option<(u64, Datum)>> = vec![None; self.groups.count()];
        let (scratch, mut is_decoded) = (memoizer.arena.allocating(DatumArena::new), true);
        self.histogram(measure, is_mode, &mut |group, code, count| {
            let count = if is_mode { count } else { 0 };
            if best[group].is_some_and(|best| best.0 > count) {
                return;
            }
            pgrx::check_for_interrupts!();
            scratch.allocating(|| {
                let Some(Some(value)) = decode_operand(operand, code, index, memoizer) else {
                    return is_decoded = false;
                };
                if best[group].is_none_or(|best| best.0 < count || precedes.holds(value, best.1)) {
                    let old = best[group].replace((count, memoizer.arena.copy(value, layout)));
                    old.into_iter().for_each(|old| memoizer.arena.free(old.1, layout));
                }
            });
            scratch.clear();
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
        // The two ranks around a fraction, from zero, and how far it is from the first.
        let place = |fraction: f64, count: u64| match between {
            Between::Later => ([((fraction * count as f64).ceil() as u64).max(1) - 1; 2], 0.0),
            Between::Interpolated(_) => {
                let place = fraction * (count - 1) as f64;
                ([place.floor() as u64, place.ceil() as u64], place - place.floor())
            }
        };
        let counts: Vec<u64> = (0..self.groups.count())
            .map(|group| self.groups.summary(group, measure).count)
            .collect();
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

        self.memoizer.arena.allocating(|| {
            let cast = if let Between::Interpolated(cast) = between { cast } else { None };
            let cast = cast.map(|cast| Callable::new(cast.into(), Oid::INVALID));
            let value = |&number| {
                let value = decode_operand(
                    operand,
                    OperandValue::Number(number),
                    self.index,
                    self.memoizer,
                )??;
                Some(cast.as_ref().map_or(value, |cast| cast.call(value)))
            };
            let values =
                numbers.iter().map(value).collect::<Option<Vec<_>>>().ok_or(NOT_DECODABLE)?;
            let mut pairs = values.as_chunks().0.iter();
            let result = |&count: &u64| {
                let one = |fraction: &Option<f64>| {
                    let (ranks, share) = place((*fraction)?, count);
                    let [low, high] = pairs.next()?.map(|value| value.value() as u64);
                    let [from, to] = [low, high].map(f64::from_bits);
                    Some(
                        if ranks[0] == ranks[1] {
                            low
                        } else {
                            (from + share * (to - from)).to_bits()
                        }
                        .into(),
                    )
                };
                let mut all = (count > 0).then_some(fractions.all.iter().map(one))?;
                let of =
                    if matches!(between, Between::Later) { type_id } else { pg_sys::FLOAT8OID };
                if fractions.is_array { Some(datum::array(of, all)) } else { all.next()? }
            };
            Ok(counts.iter().map(result).collect())
        })
    }
}
