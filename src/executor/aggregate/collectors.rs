//! The aggregates that take in their rows one by one: `bsi_agg`, and those of floats.

#![allow(unsafe_code)]

use std::iter::zip;
use std::rc::Rc;

use bsi_core::eval::group::Collector;
use pgrx::pg_sys::Datum;

use crate::column::Decoder;
use crate::executor::Context;
use crate::pg::internals::aggregate_state;
use crate::pg::internals::transition::Transition;
use crate::query::UnboundNumber;
use crate::query::spec::Floats;
use crate::value::AggregateSums;

/// The state of one such aggregate in one group.
pub enum Collected {
    Pairs(AggregateSums),
    Floats(Rc<Feeder>, Option<Datum>),
}

/// Passes rows to the transition function of an aggregate of floats.
pub struct Feeder {
    transition: Transition,
    is_single: bool,
    casts: [Cast; 2],
}

/// How an argument's number becomes a double.
#[derive(Clone, Copy)]
enum Cast {
    Integer,
    Column(Decoder),
    Similarity,
}

impl Default for Collected {
    fn default() -> Self {
        Self::Pairs(AggregateSums::default())
    }
}

impl Collector for Collected {
    #[inline]
    fn collect(&mut self, keys: &[i64], values: &[i64]) {
        match self {
            Self::Pairs(pairs) => pairs.add_all(keys, values),
            Self::Floats(feeder, state) => {
                let mut rows =
                    zip(keys, values).map(|(&a, &b)| [feeder.float(0, a), feeder.float(1, b)]);
                let first = state.or_else(|| rows.next().map(|row| row[0]));
                // SAFETY: the planner chose the function for this state and these floats. It never
                // returns NULL, and `float` calls nothing that raises an error.
                *state = first.map(|first| unsafe { feeder.transition.advance(first, &mut rows) });
            }
        }
    }

    fn memory(&self) -> usize {
        size_of::<Self>() + if let Self::Pairs(pairs) = self { pairs.memory() } else { 0 }
    }
}

impl Collected {
    pub fn value(&self, as_state: bool) -> Option<Datum> {
        match self {
            Self::Pairs(pairs) if as_state => Some(pairs.serialize()),
            Self::Pairs(pairs) => pairs.finish(),
            Self::Floats(_, state) => *state,
        }
    }
}

impl Feeder {
    #[inline]
    fn float(&self, argument: usize, number: i64) -> Datum {
        let double = match self.casts[argument] {
            Cast::Integer => number as f64,
            Cast::Column(decoder) => decoder.double(number),
            Cast::Similarity => f64::from_bits(number as u64),
        };
        if self.is_single {
            ((double as f32).to_bits() as i32).into()
        } else {
            double.to_bits().into()
        }
    }
}

/// The state of an aggregate of floats before any row. A sum has none: it begins as its first
/// value.
pub fn first_state(floats: &Floats) -> Option<Datum> {
    (floats.state_length > 0).then(|| aggregate_state::float_state(floats.state_length))
}

/// A function that makes the empty state of each new group.
pub fn for_floats(floats: &Floats, context: &Context) -> Box<dyn Fn() -> Collected> {
    let arena = context.memoizer.arena;
    let floats = floats.clone();
    let cast = |at: usize| match floats.arguments.get(at).map(|argument| &argument.0) {
        None | Some(UnboundNumber::Integer(_)) => Cast::Integer,
        Some(&UnboundNumber::Column(at)) => Cast::Column(context.index.column(at).decoder()),
        Some(UnboundNumber::Similarity(_)) => Cast::Similarity,
    };
    let arguments = 1 + floats.arguments.len();
    // SAFETY: it is the transition function of a built-in aggregate of floats, and the arena is
    // cleared only when no batch of groups is left.
    let transition =
        arena.allocating(|| unsafe { Transition::new(floats.function.into(), arguments) });
    let feeder =
        Rc::new(Feeder { transition, is_single: floats.is_single, casts: [0, 1].map(cast) });
    Box::new(move || Collected::Floats(feeder.clone(), arena.allocating(|| first_state(&floats))))
}
