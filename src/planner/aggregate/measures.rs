//! Recognising the aggregates that an index can compute.

use bsi_core::slices::Order;
use pgrx::pg_sys::{self, Oid};

use super::grouping::Grouping;
use crate::identity::{self, KnownFunction};
use crate::pg::catalog;
use crate::pg::nodes::expr::{Expr, ExprKind};
use crate::pg::planner::Aggref;
use crate::pg::types::datum::{Scalar, Type};
use crate::planner::builder::PathBuilder;
use crate::planner::index::RelIndex;
use crate::query::spec::{
    Between, Filter, Floats, Holistic, MeasureArgs, MeasureId, MeasureSpec, Output, RecheckExpr,
    Statistic, Summed,
};
use crate::query::{Arithmetic, Translator, UnboundNumber, UnboundOperand, UnboundScore};

/// The measures that a query's aggregates need. Aggregates of one expression share one.
pub struct Measures<'a, 't> {
    index: &'a RelIndex<'a>,
    translator: &'a mut Translator<'t>,
    builder: &'a mut PathBuilder,
    pub all: Vec<MeasureSpec>,
    /// The position of each measure that has an argument.
    shared: Vec<(Request, MeasureId)>,
}

/// A filter, an argument, and what is wanted of it.
type Request = (Option<Expr>, Expr, Use);

#[derive(Clone, Copy, PartialEq)]
enum Use {
    Integers,
    Decimals,
    /// The least and the greatest.
    Extremes,
    /// Which values there are, by this equality.
    Values(Oid),
    Ranks,
}

impl<'a, 't> Measures<'a, 't> {
    pub fn new(
        index: &'a RelIndex,
        translator: &'a mut Translator<'t>,
        builder: &'a mut PathBuilder,
    ) -> Self {
        Self { index, translator, builder, all: Vec::new(), shared: Vec::new() }
    }

    pub fn output(&mut self, grouping: &Grouping, call: Expr) -> Option<Output> {
        if let ExprKind::Grouping(references) = call.kind() {
            return grouping.positions(&references).map(Output::Grouping);
        }
        let call = Aggref::of(call)?;
        let filter = call.filter;
        match (call.function.into(), &call.arguments[..], call.distinct) {
            (pg_sys::F_COUNT_, [], _) => self.add(filter, MeasureArgs::Rows).map(Output::Count),
            (pg_sys::F_COUNT_ANY, &[argument], None)
                if self.translator.unnested(argument).is_some() =>
            {
                let equality = catalog::usual_operators(argument.type_id())[1];
                self.of(filter, argument, Use::Values(equality)).map(Output::Count)
            }
            (pg_sys::F_COUNT_ANY, &[argument], None) => {
                let present = Expr::conjunction(filter.into_iter().chain([argument.is_not_null()]));
                self.add(Some(present), MeasureArgs::Rows).map(Output::Count)
            }
            (pg_sys::F_COUNT_ANY, &[argument], Some(_))
                if grouping.unnest.is_none() && self.is_primary_key(argument) =>
            {
                self.builder.needs_unique_key = true;
                self.add(filter, MeasureArgs::Rows).map(Output::Count)
            }
            (pg_sys::F_COUNT_ANY, &[argument], Some(equality)) => Some(Output::Holistic(
                self.of(filter, argument, Use::Values(equality))?,
                Holistic::Distinct,
            )),
            (_, arguments, None)
                if call.within.is_none()
                    && let Some(floats) = transition(&call) =>
            {
                let arguments =
                    arguments.iter().map(|&argument| self.float(argument, floats.state == 0));
                let floats = Floats { arguments: arguments.collect::<Option<_>>()?, ..floats };
                self.add(filter, MeasureArgs::Floats(floats)).map(Output::Floats)
            }
            (_, &[argument], _) if catalog::is_built_in(call.function) => {
                let [less, _, greater] = catalog::usual_operators(argument.type_id());
                match (&call.within, &*catalog::function_name(call.function)?) {
                    (Some((operator, direct)), _) => {
                        self.ordered_set(&call, argument, *operator, direct)
                    }
                    (_, "min" | "bool_and" | "every") => self.extreme(&call, argument, less),
                    (_, "max" | "bool_or") => self.extreme(&call, argument, greater),
                    (_, name) => self.total(&call, argument, name),
                }
            }
            (_, &[key, ref value @ ..], None)
                if identity::identify(call.function) == Some(KnownFunction::Agg) =>
            {
                let value = value.first().copied().unwrap_or_else(|| Expr::integer(1));
                let pair = [self.score(key)?, self.score(value)?];
                self.add(filter, MeasureArgs::Pairs(pair)).map(Output::Pairs)
            }
            _ => None,
        }
    }

    fn total(&mut self, call: &Aggref, argument: Expr, name: &str) -> Option<Output> {
        let spread = |is_sample, is_root| Statistic::Variance { is_sample, is_root };
        let statistic = match name {
            _ if call.distinct.is_some() => return None,
            "sum" => Statistic::Sum,
            "avg" => Statistic::Mean,
            "variance" | "var_samp" => spread(true, false),
            "var_pop" => spread(false, false),
            "stddev" | "stddev_samp" => spread(true, true),
            "stddev_pop" => spread(false, true),
            _ => return None,
        };
        let (summed, wanted) = match (Type::of(argument.type_id()).scalar()?, statistic) {
            (Scalar::Int2 | Scalar::Int4, _) => (Summed::Narrow, Use::Integers),
            (Scalar::Int8, Statistic::Variance { .. }) => (Summed::Bigint, Use::Decimals),
            (Scalar::Int8, _) => (Summed::Bigint, Use::Integers),
            (Scalar::Numeric, _) => (Summed::Numeric, Use::Decimals),
            _ => return None,
        };
        Some(Output::Total(self.of(call.filter, argument, wanted)?, statistic, summed))
    }

    /// `min`, `max`, `bool_and` and `bool_or`.
    fn extreme(&mut self, call: &Aggref, argument: Expr, operator: Oid) -> Option<Output> {
        let (order, equality) = usual_order(argument, operator)?;
        let scalar = Type::of(argument.type_id()).scalar();
        let is_numeric = scalar == Some(Scalar::Numeric);
        // Integers share their measure with a sum.
        let wanted = scalar.and_then(Scalar::integer_bits).map_or(Use::Extremes, |_| Use::Integers);
        let numbers = self.of(call.filter, argument, wanted);
        let numbers = numbers
            .or_else(|| is_numeric.then(|| self.of(call.filter, argument, Use::Decimals))?);
        numbers.map(|measure| Output::Extreme(measure, order)).or_else(|| {
            let measure = self.of(call.filter, argument, Use::Values(equality))?;
            Some(Output::Holistic(measure, first(argument, operator, call.collation, false)))
        })
    }

    fn ordered_set(
        &mut self,
        call: &Aggref,
        argument: Expr,
        operator: Oid,
        direct: &[Expr],
    ) -> Option<Output> {
        let (order, equality) = usual_order(argument, operator)?;
        let (ranked, between) = match call.function.into() {
            pg_sys::F_MODE => {
                let measure = self.of(call.filter, argument, Use::Values(equality))?;
                return Some(Output::Holistic(
                    measure,
                    first(argument, operator, argument.collation(), true),
                ));
            }
            pg_sys::F_PERCENTILE_DISC_FLOAT8_ANYELEMENT
            | pg_sys::F_PERCENTILE_DISC__FLOAT8_ANYELEMENT => (argument, Between::Later),
            pg_sys::F_PERCENTILE_CONT_FLOAT8_FLOAT8 | pg_sys::F_PERCENTILE_CONT__FLOAT8_FLOAT8 => {
                let (ranked, cast) = uncast(argument);
                (ranked, Between::Interpolated(cast))
            }
            _ => return None,
        };
        let (type_id, fractions) =
            (argument.type_id().into(), self.translator.constant(*direct.first()?)?);
        let measure = self.of(call.filter, ranked, Use::Ranks)?;
        Some(Output::Holistic(
            measure,
            Holistic::Percentiles { type_id, fractions, order, between },
        ))
    }

    /// A float column, or what is cast to double precision. Only a sum can tell -0 from 0.
    fn float(&mut self, argument: Expr, is_sum: bool) -> Option<(UnboundNumber, RecheckExpr)> {
        let argument = uncast(argument).0;
        let number = self.exactly_ordered(argument)?;
        let column = number.column().map(|column| self.translator.index.column(column));
        let is_unsigned =
            column.is_some_and(|column| column.decoder().is_float() && column.signed().is_none());
        (!(is_sum && is_unsigned)).then(|| (number, self.builder.recheck(argument)))
    }

    fn is_primary_key(&self, expr: Expr) -> bool {
        let table = self.index.rel;
        let own = expr.as_var().filter(|var| var.0 == table.info().relid).zip(table.entry());
        own.is_some_and(|(var, entry)| catalog::is_primary_key(entry.relid, var.1))
    }

    fn score(&mut self, expr: Expr) -> Option<(UnboundScore, RecheckExpr)> {
        Some((self.translator.score(expr)?, self.builder.recheck(expr)))
    }

    /// A number that rises with an expression, and tells all its values apart.
    fn exactly_ordered(&mut self, expr: Expr) -> Option<UnboundNumber> {
        let mut translator = self.translator.clone();
        let number = translator.ordered(expr)?;
        number
            .column()
            .is_none_or(|column| !translator.index.column(column).may_round())
            .then_some(())?;
        *self.translator = translator;
        Some(number)
    }

    fn of(&mut self, filter: Option<Expr>, argument: Expr, wanted: Use) -> Option<MeasureId> {
        if let Some(shared) =
            self.shared.iter().find(|shared| shared.0 == (filter, argument, wanted))
        {
            return Some(shared.1);
        }
        let recheck = self.builder.recheck(argument);
        let input = match wanted {
            Use::Integers => MeasureArgs::Integers(self.translator.score(argument)?, recheck),
            Use::Extremes => MeasureArgs::Ordered(self.exactly_ordered(argument)?, recheck),
            Use::Decimals => MeasureArgs::Decimals(self.translator.decimal(argument)?, recheck),
            Use::Values(equality) => {
                MeasureArgs::Distribution(self.translator.operand(argument, equality)?, recheck)
            }
            Use::Ranks => MeasureArgs::Distribution(
                UnboundOperand::Number(self.exactly_ordered(argument)?),
                recheck,
            ),
        };
        let is_compound = Arithmetic::of(argument).is_some()
            || matches!(argument.kind(), ExprKind::Case { .. } | ExprKind::Extreme { .. });
        if is_compound && self.translator.memos.last().is_none_or(|last| last.expr != argument) {
            self.builder.show_once("On Slices", argument);
        }
        self.add(filter, input)
            .inspect(|&measure| self.shared.push(((filter, argument, wanted), measure)))
    }

    fn add(&mut self, filter: Option<Expr>, input: MeasureArgs) -> Option<MeasureId> {
        let filter = match filter {
            Some(expr) => Some(Filter {
                condition: self.translator.condition(expr)?,
                recheck: self.builder.recheck(expr),
            }),
            None => None,
        };
        Some(MeasureId::push(&mut self.all, MeasureSpec { filter, input }))
    }
}

/// What a number was before it was cast to double precision, which keeps order, and that cast.
fn uncast(expr: Expr) -> (Expr, Option<u32>) {
    use pg_sys::{F_FLOAT8_FLOAT4, F_FLOAT8_INT2, F_FLOAT8_INT4, F_FLOAT8_INT8, F_FLOAT8_NUMERIC};
    match expr.kind().into_call() {
        Some((
            cast @ (F_FLOAT8_INT2 | F_FLOAT8_INT4 | F_FLOAT8_INT8 | F_FLOAT8_NUMERIC
            | F_FLOAT8_FLOAT4),
            from,
        )) => (from[0], Some(cast)),
        _ => (expr, None),
    }
}

/// How a built-in aggregate of floats takes in a row; with no arguments yet.
fn transition(call: &Aggref) -> Option<Floats> {
    let scalar =
        Type::of(call.arguments.first()?.type_id()).scalar().filter(|scalar| scalar.is_float())?;
    let name = Some(call.function)
        .filter(|&function| catalog::is_built_in(function))
        .and_then(catalog::function_name)?;
    let is_single = scalar == Scalar::Float4;
    let starts = |prefixes: &[&str]| prefixes.iter().any(|prefix| name.starts_with(prefix));
    let (function, state) = match &*name {
        "sum" => (if is_single { pg_sys::F_FLOAT4PL } else { pg_sys::F_FLOAT8PL }, 0),
        _ if starts(&["avg", "var", "stddev"]) => {
            (if is_single { pg_sys::F_FLOAT4_ACCUM } else { pg_sys::F_FLOAT8_ACCUM }, 3)
        }
        _ if starts(&["corr", "covar_", "regr_"]) && name != "regr_count" => {
            (pg_sys::F_FLOAT8_REGR_ACCUM, 6)
        }
        _ => return None,
    };
    Some(Floats { function, is_single, arguments: Vec::new(), state })
}

/// Which way an operator sorts an expression, and its equality, if it is the usual order of its type.
fn usual_order(expr: Expr, operator: Oid) -> Option<(Order, Oid)> {
    let [less, equal, greater] = catalog::usual_operators(expr.type_id());
    [(less, Order::Ascending), (greater, Order::Descending)]
        .into_iter()
        .find(|usual| usual.0 == operator)
        .map(|usual| (usual.1, equal))
}

fn first(argument: Expr, operator: Oid, collation: Oid, is_mode: bool) -> Holistic {
    Holistic::First {
        type_id: argument.type_id().into(),
        operator: operator.into(),
        collation: collation.into(),
        is_mode,
    }
}
