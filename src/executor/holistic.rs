//! The aggregates that depend on all of a group's values: distinct counts, modes and percentiles.

use bsi_core::eval::group::{Groups, Pass};
use bsi_core::expr::Input as Code;
use bsi_core::slices::Order;
use pgrx::pg_sys::{self, Datum, Oid};

use super::Declined;
use super::aggregate::OUT_OF_MEMORY;
use super::collectors::Collected;
use super::functions::Functions;
use super::measures::Bound;
use super::results::spell;
use crate::index::Index;
use crate::pg::datum::{self, Atom, Type, Typed};
use crate::pg::values::{Callable, Keep, Layout};
use crate::query::OpenOperand;
use crate::query::recipe::{Aggregate, Between, Holistic, Input, Output};

const UNSPELT: Declined = Declined("the index does not tell how a value is written");

/// The bytes that it takes to search for one rank.
const RANK_BYTES: usize = 80;

/// The argument of a percentile.
pub struct Fractions {
    all: Vec<Option<f64>>,
    is_array: bool,
}

impl Fractions {
    /// Declines what PostgreSQL has an error for, and arrays of odd shapes.
    pub fn of(argument: Option<Typed>) -> Result<Self, Declined> {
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
            .ok_or(Declined("the fractions are unusual"))
    }
}

/// Further passes over the rows of some groups.
pub struct Search<'a> {
    pub groups: &'a mut Groups<Collected>,
    pub pass: Pass<'a>,
    pub index: &'a Index,
    pub functions: &'a Functions,
    pub room: usize,
}

impl Search<'_> {
    /// An output's value for each group, if it is holistic. They last as long as the scan.
    pub fn output(
        mut self,
        recipe: &Aggregate,
        at: usize,
        bound: &Bound,
    ) -> Result<Vec<Option<Datum>>, Declined> {
        let Output::Holistic(measure, holistic) = &recipe.outputs[at] else {
            return Ok(Vec::new());
        };
        let Input::Distribution(operand, _) = &recipe.measures[*measure].input else {
            unreachable!("it has a distribution")
        };
        match *holistic {
            Holistic::Distinct => {
                let mut counts = vec![0_i64; self.groups.count()];
                self.histogram(*measure, false, &mut |group, _, _| counts[group] += 1)?;
                Ok(counts.into_iter().map(|count| Some(count.into())).collect())
            }
            Holistic::First { type_id, operator, collation, is_mode } => {
                let precedes = self
                    .functions
                    .keep
                    .allocating(|| Callable::of_operator(operator.into(), collation.into()));
                self.first(*measure, operand, Layout::of(type_id.into()), &precedes, is_mode)
            }
            Holistic::Percentiles { type_id, order, between, .. } => {
                let fractions = bound.fractions[at].as_ref().expect("they were bound");
                self.percentiles(*measure, operand, fractions, (type_id.into(), order, between))
            }
        }
    }

    fn histogram(
        &mut self,
        measure: usize,
        counted: bool,
        f: &mut dyn FnMut(usize, Code, u64),
    ) -> Result<(), Declined> {
        self.index
            .or_raise(self.groups.histogram(measure, counted, &mut self.pass, f))
            .or(Err(OUT_OF_MEMORY))
    }

    fn first(
        &mut self,
        measure: usize,
        operand: &OpenOperand,
        layout: Layout,
        precedes: &Callable,
        is_mode: bool,
    ) -> Result<Vec<Option<Datum>>, Declined> {
        let (index, functions) = (self.index, self.functions);
        let mut best: Vec<Option<(u64, Datum)>> = vec![None; self.groups.count()];
        let (scratch, mut is_spelt) = (functions.keep.allocating(Keep::new), true);
        self.histogram(measure, is_mode, &mut |group, code, count| {
            let count = if is_mode { count } else { 0 };
            if best[group].is_some_and(|best| best.0 > count) {
                return;
            }
            pgrx::check_for_interrupts!();
            scratch.allocating(|| {
                let Some(Some(value)) = spell(operand, code, index, functions) else {
                    return is_spelt = false;
                };
                if best[group].is_none_or(|best| best.0 < count || precedes.holds(value, best.1)) {
                    let old = best[group].replace((count, functions.keep.copy(value, layout)));
                    old.into_iter().for_each(|old| functions.keep.free(old.1, layout));
                }
            });
            scratch.clear();
        })?;
        let values = best.into_iter().map(|best| best.map(|best| best.1)).collect();
        (is_spelt && !functions.is_ambiguous(operand)).then_some(values).ok_or(UNSPELT)
    }

    fn percentiles(
        &mut self,
        measure: usize,
        operand: &OpenOperand,
        fractions: &Fractions,
        (type_id, order, between): (Oid, Order, Between),
    ) -> Result<Vec<Option<Datum>>, Declined> {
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

        self.functions.keep.allocating(|| {
            let cast = if let Between::Interpolated(cast) = between { cast } else { None };
            let cast = cast.map(|cast| Callable::new(cast.into(), Oid::INVALID));
            let value = |&number| {
                let value = spell(operand, Code::Number(number), self.index, self.functions)??;
                Some(cast.as_ref().map_or(value, |cast| cast.call(value)))
            };
            let values = numbers.iter().map(value).collect::<Option<Vec<_>>>().ok_or(UNSPELT)?;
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
