//! Recognising the aggregates that an index can compute.

use pgrx::pg_sys;

use super::grouping::Grouping;
use super::offer::Offer;
use crate::identity::{self, Function};
use crate::pg::catalog;
use crate::pg::expr::{Expr, Shape};
use crate::pg::planner::Aggref;
use crate::query::recipe::{Filter, Input, Measure, Output, Source, Summed};
use crate::query::{OpenScore, Translator};

/// The measures that a query's aggregates need. Aggregates of one expression share one.
pub struct Measures<'a, 't> {
    translator: &'a mut Translator<'t>,
    offer: &'a mut Offer,
    pub all: Vec<Measure>,
    /// The filter and the argument of each measure of numbers, and its position.
    shared: Vec<(Option<Expr>, Expr, usize)>,
}

impl<'a, 't> Measures<'a, 't> {
    pub fn new(translator: &'a mut Translator<'t>, offer: &'a mut Offer) -> Self {
        Self { translator, offer, all: Vec::new(), shared: Vec::new() }
    }

    pub fn output(&mut self, grouping: &Grouping, call: Expr) -> Option<Output> {
        if let Shape::Grouping(references) = call.shape() {
            return grouping.positions(&references).map(Output::Grouping);
        }
        let Aggref { function, arguments, filter, distinct } = Aggref::of(call)?;
        let sum = |summed| Some((Output::Sum as fn(_, _) -> _, summed));
        let mean = |summed| Some((Output::Mean as fn(_, _) -> _, summed));
        let total = match function.into() {
            pg_sys::F_SUM_INT2 | pg_sys::F_SUM_INT4 => sum(Summed::Narrow),
            pg_sys::F_SUM_INT8 => sum(Summed::Bigint),
            pg_sys::F_SUM_NUMERIC => sum(Summed::Numeric),
            pg_sys::F_AVG_INT2 | pg_sys::F_AVG_INT4 => mean(Summed::Narrow),
            pg_sys::F_AVG_INT8 => mean(Summed::Bigint),
            pg_sys::F_AVG_NUMERIC => mean(Summed::Numeric),
            _ => None,
        };
        match (function.into(), &arguments[..], distinct) {
            (pg_sys::F_COUNT_, [], _) => self.add(filter, Input::Rows).map(Output::Count),
            (pg_sys::F_COUNT_ANY, &[argument], None) => {
                let present = Expr::conjunction(filter.into_iter().chain([argument.is_not_null()]));
                self.add(Some(present), Input::Rows).map(Output::Count)
            }
            (pg_sys::F_COUNT_ANY, &[argument], Some(equality)) => {
                let input = Input::Distinct(
                    self.translator.operand(argument, equality)?,
                    self.offer.source(argument),
                );
                self.add(filter, input).map(Output::Count)
            }
            (_, &[argument], None) if let Some((output, summed)) = total => {
                Some(output(self.numbers(filter, argument)?, summed))
            }
            (_, &[argument], _) if catalog::is_built_in(function) => {
                match &*catalog::function_name(function)? {
                    "min" => self.numbers(filter, argument).map(Output::Min),
                    "max" => self.numbers(filter, argument).map(Output::Max),
                    _ => None,
                }
            }
            (_, &[key, ref value @ ..], None)
                if identity::identify(function) == Some(Function::Agg) =>
            {
                let pair = [
                    self.score(key)?,
                    self.score(value.first().copied().unwrap_or_else(|| Expr::integer(1)))?,
                ];
                self.add(filter, Input::Pairs(pair)).map(Output::Pairs)
            }
            _ => None,
        }
    }

    fn score(&mut self, expr: Expr) -> Option<(OpenScore, Source)> {
        Some((self.translator.score(expr)?, self.offer.source(expr)))
    }

    fn numbers(&mut self, filter: Option<Expr>, argument: Expr) -> Option<usize> {
        if let Some(shared) =
            self.shared.iter().find(|shared| shared.0 == filter && shared.1 == argument)
        {
            return Some(shared.2);
        }
        let number = self.translator.ordered(argument)?;
        if number.column().is_some_and(|column| self.translator.index.column(column).may_round()) {
            return None;
        }
        let input = Input::Numbers(number, self.offer.source(argument));
        self.add(filter, input).inspect(|&measure| self.shared.push((filter, argument, measure)))
    }

    fn add(&mut self, filter: Option<Expr>, input: Input) -> Option<usize> {
        let filter = match filter {
            Some(expr) => Some(Filter {
                condition: self.translator.condition(expr)?,
                source: self.offer.source(Expr::conjunction([expr.explicit()])),
            }),
            None => None,
        };
        self.all.push(Measure { filter, input });
        Some(self.all.len() - 1)
    }
}
