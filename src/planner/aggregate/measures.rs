//! Recognising the aggregates that an index can compute.
//!
//! Each becomes a measure, which the executor gathers for every group, and an [`Output`], which says how
//! the aggregate's result follows from the measure.

use bsi_core::slices::Order;
use pgrx::pg_sys::{self, Oid};

use super::grouping::Grouping;
use crate::identity::{self, KnownFunction};
use crate::pg::catalog;
use crate::pg::nodes::expr::{Expr, ExprKind};
use crate::pg::planner::Aggref;
use crate::pg::types::datum::{Scalar, Type};
use crate::planner::builder::PathBuilder;
use crate::planner::refusal::{Refusal, Result};
use crate::query::spec::{
    Between, Filter, Floats, Holistic, MeasureArgs, MeasureId, MeasureSpec, Output, RecheckExpr,
    Statistic, Summed,
};
use crate::query::{
    Arithmetic, Obstacle, UnboundNumber, UnboundOperand, UnboundScore, Untranslated,
};

/// The measures that a query's aggregates need. Aggregates of one expression share one.
pub struct Measures<'a, 'b> {
    builder: &'a mut PathBuilder<'b>,
    pub all: Vec<MeasureSpec>,
    /// The measures that have an argument, so that they can be found again.
    shared: Vec<(Request, MeasureId)>,
}

/// A filter, an argument, and what is wanted of it.
type Request = (Option<Expr>, Expr, Need);

/// What an aggregate needs of its argument. Each is a kind of [`MeasureArgs`].
#[derive(Clone, Copy, PartialEq)]
enum Need {
    Integers,
    Decimals,
    /// The least and the greatest.
    Extremes,
    /// Which values there are, by this equality.
    Distribution(Oid),
    /// Which values there are, in order.
    Ranks,
}

/// An argument that an aggregate sorts in the usual order of its type, or in the reverse.
#[derive(Clone, Copy)]
struct SortedArgument {
    expr: Expr,
    operator: Oid,
    order: Order,
    equality: Oid,
}

impl<'a, 'b> Measures<'a, 'b> {
    pub fn new(builder: &'a mut PathBuilder<'b>) -> Self {
        Self { builder, all: Vec::new(), shared: Vec::new() }
    }

    /// Adds the measure of a call of an aggregate, or of `GROUPING`, and returns its output.
    pub fn output(&mut self, grouping: &Grouping, expr: Expr) -> Result<Output> {
        let unserved = Refusal::Aggregate(expr);
        if let ExprKind::Grouping(references) = expr.kind() {
            return grouping.positions(&references).map(Output::Grouping).ok_or(unserved);
        }
        let call = Aggref::of(expr).ok_or(unserved)?;
        let filter = call.filter;
        match (call.function.into(), &call.arguments[..], call.distinct) {
            (pg_sys::F_COUNT_, [], _) => self.add(filter, MeasureArgs::Rows).map(Output::Count),
            (pg_sys::F_COUNT_ANY, &[argument], _) => self.count(grouping, &call, argument),
            (_, arguments, None)
                if call.within.is_none()
                    && let Some(floats) = transition(&call) =>
            {
                let is_sum = floats.state_length == 0;
                let arguments = arguments.iter().map(|&argument| self.float(argument, is_sum));
                let floats = Floats { arguments: arguments.collect::<Result<_>>()?, ..floats };
                self.add(filter, MeasureArgs::Floats(floats)).map(Output::Floats)
            }
            // This takes every other built-in aggregate of one argument.
            (_, &[argument], _) if catalog::is_built_in(call.function) => {
                let [less, equality, greater] = catalog::usual_operators(argument.type_id());
                let name = catalog::function_name(call.function).ok_or(unserved)?;
                let operator = match (call.within, &*name) {
                    (Some(operator), _) => operator,
                    (_, "min" | "bool_and" | "every") => less,
                    (_, "max" | "bool_or") => greater,
                    _ => {
                        let (statistic, summed, wanted) = total(&call, &name).ok_or(unserved)?;
                        let measure = self.of(filter, argument, wanted)?;
                        return Ok(Output::Total(measure, statistic, summed));
                    }
                };
                unserved.unless(operator == less || operator == greater)?;
                let order = if operator == less { Order::Ascending } else { Order::Descending };
                let sorted = SortedArgument { expr: argument, operator, order, equality };
                match call.within {
                    Some(_) => self.ordered_set(&call, sorted)?.ok_or(unserved),
                    None => self.extreme(&call, sorted),
                }
            }
            (_, &[key, ref value @ ..], None)
                if identity::identify(call.function) == Some(KnownFunction::Agg) =>
            {
                let value = value.first().copied();
                let value = value.unwrap_or_else(|| self.builder.index.rel.planner().integer(1));
                let pair = [self.score(key)?, self.score(value)?];
                self.add(filter, MeasureArgs::Pairs(pair)).map(Output::Pairs)
            }
            _ => Err(unserved),
        }
    }

    /// `count(argument)` and `count(DISTINCT argument)`.
    fn count(&mut self, grouping: &Grouping, call: &Aggref, argument: Expr) -> Result<Output> {
        match call.distinct {
            None if self.builder.translator.unnested(argument).is_some() => {
                let equality = catalog::usual_operators(argument.type_id())[1];
                self.of(call.filter, argument, Need::Distribution(equality)).map(Output::Count)
            }
            None => {
                let parts = call.filter.into_iter().chain([argument.is_not_null()]);
                let present = self.builder.index.rel.planner().conjunction(parts);
                self.add(Some(present), MeasureArgs::Rows).map(Output::Count)
            }
            Some(_) if grouping.unnest.is_none() && self.is_primary_key(argument) => {
                self.builder.needs_unique_key = true;
                self.add(call.filter, MeasureArgs::Rows).map(Output::Count)
            }
            Some(equality) => {
                let measure = self.of(call.filter, argument, Need::Distribution(equality))?;
                Ok(Output::Holistic(measure, Holistic::Distinct))
            }
        }
    }

    /// `min`, `max`, `bool_and` and `bool_or`: from the slices if it is a number, or else from all its values.
    fn extreme(&mut self, call: &Aggref, argument: SortedArgument) -> Result<Output> {
        // Integers share their measure with a sum.
        let uses: &[Need] = match Type::of(argument.expr.type_id()).scalar() {
            Some(scalar) if scalar.integer_bits().is_some() => &[Need::Integers],
            Some(Scalar::Numeric) => &[Need::Extremes, Need::Decimals],
            _ => &[Need::Extremes],
        };
        match uses.iter().find_map(|&wanted| self.of(call.filter, argument.expr, wanted).ok()) {
            Some(measure) => Ok(Output::Extreme(measure, argument.order)),
            None => self.first_value(call, argument),
        }
    }

    /// The first of all values in their order, or for `mode` the first of the most frequent.
    fn first_value(&mut self, call: &Aggref, argument: SortedArgument) -> Result<Output> {
        let is_mode = call.within.is_some();
        let collation = if is_mode { argument.expr.collation() } else { call.collation };
        let measure = self.of(call.filter, argument.expr, Need::Distribution(argument.equality))?;
        let [type_id, operator, collation] =
            [argument.expr.type_id(), argument.operator, collation].map(u32::from);
        Ok(Output::Holistic(measure, Holistic::First { type_id, operator, collation, is_mode }))
    }

    /// `mode`, `percentile_disc` and `percentile_cont`; `None` for any other, or if a fraction might fail.
    fn ordered_set(&mut self, call: &Aggref, argument: SortedArgument) -> Result<Option<Output>> {
        let SortedArgument { expr, order, .. } = argument;
        let (ranked, between) = match call.function.into() {
            pg_sys::F_MODE => return self.first_value(call, argument).map(Some),
            pg_sys::F_PERCENTILE_DISC_FLOAT8_ANYELEMENT
            | pg_sys::F_PERCENTILE_DISC__FLOAT8_ANYELEMENT => (expr, Between::Later),
            pg_sys::F_PERCENTILE_CONT_FLOAT8_FLOAT8 | pg_sys::F_PERCENTILE_CONT__FLOAT8_FLOAT8 => {
                let (ranked, cast) = uncast(expr);
                (ranked, Between::Interpolated(cast))
            }
            _ => return Ok(None),
        };
        let Ok(fractions) = self.builder.translator.constant(call.direct[0]) else {
            return Ok(None);
        };
        let measure = self.of(call.filter, ranked, Need::Ranks)?;
        let type_id = expr.type_id().into();
        let percentiles = Holistic::Percentiles { type_id, fractions, order, between };
        Ok(Some(Output::Holistic(measure, percentiles)))
    }

    /// An argument of an aggregate of floats: a float column, or a number that is cast to double precision.
    fn float(&mut self, argument: Expr, is_sum: bool) -> Result<(UnboundNumber, RecheckExpr)> {
        let (expr, _) = uncast(argument);
        let number = self.builder.translator.exactly_ordered(expr)?;
        // A sum of nothing but -0 is -0, so a sum needs an index that knows the sign of each zero.
        if let Some(column) = number.column().map(|column| self.builder.index.index.column(column))
        {
            let lacks_sign = is_sum && column.decoder().is_float() && column.signed().is_none();
            let obstacle = Some(Obstacle::Column(column.position));
            Refusal::from(Untranslated { expr, obstacle }).unless(!lacks_sign)?;
        }
        Ok((number, self.builder.recheck(expr)))
    }

    fn is_primary_key(&self, expr: Expr) -> bool {
        let table = self.builder.index.rel;
        let own = expr.as_var().filter(|var| var.0 == table.info().relid);
        own.is_some_and(|(_, attribute)| catalog::is_primary_key(table.table_id(), attribute))
    }

    fn score(&mut self, expr: Expr) -> Result<(UnboundScore, RecheckExpr)> {
        Ok((self.builder.translator.score(expr)?, self.builder.recheck(expr)))
    }

    /// The measure of an argument, which is added unless there is one already.
    fn of(&mut self, filter: Option<Expr>, argument: Expr, wanted: Need) -> Result<MeasureId> {
        let request = (filter, argument, wanted);
        if let Some(&(_, measure)) = self.shared.iter().find(|shared| shared.0 == request) {
            return Ok(measure);
        }
        let recheck = self.builder.recheck(argument);
        let translator = &mut self.builder.translator;
        let input = match wanted {
            Need::Integers => MeasureArgs::Integers(translator.score(argument)?, recheck),
            Need::Extremes => MeasureArgs::Extremes(translator.exactly_ordered(argument)?, recheck),
            Need::Decimals => MeasureArgs::Decimals(translator.decimal(argument)?, recheck),
            Need::Distribution(equality) => {
                MeasureArgs::Distribution(translator.operand(argument, equality)?, recheck)
            }
            Need::Ranks => {
                let number = translator.exactly_ordered(argument)?;
                MeasureArgs::Distribution(UnboundOperand::Number(number), recheck)
            }
        };
        let is_compound = Arithmetic::of(argument).is_some()
            || matches!(argument.kind(), ExprKind::Case { .. } | ExprKind::Extreme { .. });
        if is_compound && translator.memos.last().is_none_or(|last| last.expr != argument) {
            self.builder.show_once("On Slices", argument);
        }
        self.add(filter, input).inspect(|&measure| self.shared.push((request, measure)))
    }

    fn add(&mut self, filter: Option<Expr>, input: MeasureArgs) -> Result<MeasureId> {
        let filter = match filter {
            Some(expr) => Some(Filter {
                condition: self.builder.translator.condition(expr)?,
                recheck: self.builder.recheck(expr),
            }),
            None => None,
        };
        Ok(MeasureId::push(&mut self.all, MeasureSpec { filter, input }))
    }
}

/// Recognises `sum`, `avg` and the variances of integers and numerics.
fn total(call: &Aggref, name: &str) -> Option<(Statistic, Summed, Need)> {
    let variance = |is_sample, is_root| Statistic::Variance { is_sample, is_root };
    let statistic = match name {
        _ if call.distinct.is_some() => return None,
        "sum" => Statistic::Sum,
        "avg" => Statistic::Mean,
        "variance" | "var_samp" => variance(true, false),
        "var_pop" => variance(false, false),
        "stddev" | "stddev_samp" => variance(true, true),
        "stddev_pop" => variance(false, true),
        _ => return None,
    };
    let (summed, wanted) = match (Type::of(call.arguments[0].type_id()).scalar()?, statistic) {
        (Scalar::Int2 | Scalar::Int4, _) => (Summed::Narrow, Need::Integers),
        (Scalar::Int8, Statistic::Variance { .. }) => (Summed::Bigint, Need::Decimals),
        (Scalar::Int8, _) => (Summed::Bigint, Need::Integers),
        (Scalar::Numeric, _) => (Summed::Numeric, Need::Decimals),
        _ => return None,
    };
    Some((statistic, summed, wanted))
}

/// Strips a cast to double precision, which keeps order. Returns the operand, and the cast's function.
fn uncast(expr: Expr) -> (Expr, Option<u32>) {
    use pg_sys::{F_FLOAT8_FLOAT4, F_FLOAT8_INT2, F_FLOAT8_INT4, F_FLOAT8_INT8, F_FLOAT8_NUMERIC};
    match expr.as_call() {
        Some((
            cast @ (F_FLOAT8_INT2 | F_FLOAT8_INT4 | F_FLOAT8_INT8 | F_FLOAT8_NUMERIC
            | F_FLOAT8_FLOAT4),
            from,
        )) => (from[0], Some(cast)),
        _ => (expr, None),
    }
}

/// The transition function of a built-in aggregate of floats. The caller fills in `arguments`.
fn transition(call: &Aggref) -> Option<Floats> {
    let scalar =
        Type::of(call.arguments.first()?.type_id()).scalar().filter(|scalar| scalar.is_float())?;
    let name = Some(call.function)
        .filter(|&function| catalog::is_built_in(function))
        .and_then(catalog::function_name)?;
    let is_single = scalar == Scalar::Float4;
    let starts = |prefixes: &[&str]| prefixes.iter().any(|prefix| name.starts_with(prefix));
    let (function, state_length) = match &*name {
        "sum" => (if is_single { pg_sys::F_FLOAT4PL } else { pg_sys::F_FLOAT8PL }, 0),
        _ if starts(&["avg", "var", "stddev"]) => {
            (if is_single { pg_sys::F_FLOAT4_ACCUM } else { pg_sys::F_FLOAT8_ACCUM }, 3)
        }
        // The state of `regr_count` is a bigint, and not an array of doubles.
        _ if starts(&["corr", "covar_", "regr_"]) && name != "regr_count" => {
            (pg_sys::F_FLOAT8_REGR_ACCUM, 6)
        }
        _ => return None,
    };
    Some(Floats { function, is_single, arguments: Vec::new(), state_length })
}
