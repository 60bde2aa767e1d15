//! Recognising the functions that put a column with many values into few buckets.
//!
//! A wrong entry here puts rows in the wrong group. So the functions are closed lists of OIDs, each with its
//! conditions, and the `buckets` tests compare every entry with the function itself. Any other expression is
//! evaluated once for each value, which is always right.
//!
//! A function that never falls, or never rises, as its input rises belongs in [`monotonic`]. One that
//! depends only on the minute, hour or day of a timestamp belongs in [`local_unit`].

use std::string::String;

use pgrx::pg_sys::*;

use crate::pg::catalog;
use crate::pg::nodes::expr::{BinaryOp, Expr, ExprKind};
use crate::pg::types::datum::{Atom, Scalar, Type};
use crate::pg::types::time;
use crate::query::Arithmetic;
use crate::query::unbound::{Buckets, InnerExpr};

const MINUTE: i64 = 60_000_000;
const HOUR: i64 = 60 * MINUTE;
const DAY: i64 = 24 * HOUR;

/// How much narrower an unknown divisor is taken to make a range.
const UNKNOWN_DIVISOR: f64 = 1000.0;

/// About how many buckets there are.
#[derive(Clone, Copy)]
pub enum BucketCount {
    Fixed(f64),
    /// So many for each unit, or microsecond, between the least value and the greatest.
    PerUnit(f64),
}

impl BucketCount {
    /// How many buckets are assumed if the planner cannot tell.
    pub const UNKNOWN: f64 = 100.0;

    fn times(self, factor: f64) -> Self {
        match self {
            Self::Fixed(count) => Self::Fixed(count * factor),
            Self::PerUnit(count) => Self::PerUnit(count * factor),
        }
    }
}

/// A call, of which one argument has the column in it.
struct Link {
    expr: Expr,
    function: u32,
    arguments: Vec<Expr>,
    position: usize,
}

/// The buckets of an expression that uses one column, once. The expressions that the executor needs
/// to find the ends of a bucket are added to `inner`.
pub fn of(expr: Expr, inner: &mut Vec<Expr>) -> Option<(Buckets, BucketCount)> {
    // List the calls from the column outwards. Each is evaluated whenever the whole expression is.
    let mut chain = Vec::new();
    let mut rest = expr.bare();
    while rest.as_var().is_none() {
        let (function, arguments) = match rest.kind() {
            // ANY and ALL get the function 0, which is in no list.
            ExprKind::Quantified { test, .. } => (0, vec![test.left, test.right]),
            _ => rest.as_call()?,
        };
        let position = arguments.iter().position(|argument| argument.has_columns())?;
        let expr = std::mem::replace(&mut rest, arguments[position].bare());
        chain.push(Link { expr, function, arguments, position });
    }
    chain.reverse();
    local(rest, &chain, inner).or_else(|| {
        let mut keep = |expr| InnerExpr::push(inner, expr);
        let (links, count) = monotonic_chain(rest, &chain)?;
        let quotients = links.iter().filter(|link| link.function == F_NUMERIC_DIV);
        let quotients = quotients.map(|link| keep(link.expr)).collect();
        Some((Buckets::Monotonic { key: keep(links.last()?.expr), quotients }, count))
    })
}

/// Recognises changes of time zone, followed by a call that depends only on a unit of local time.
fn local(column: Expr, chain: &[Link], inner: &mut Vec<Expr>) -> Option<(Buckets, BucketCount)> {
    let scalar = |expr: Expr| Type::of(expr.type_id()).scalar();
    scalar(column).filter(|scalar| matches!(scalar, Scalar::Timestamp | Scalar::TimestampTz))?;
    let mut conversions = Vec::new();
    let mut zones = Vec::new();
    for link in chain {
        match (link.function, link.position) {
            (F_TIMESTAMP_TIMESTAMPTZ | F_TIMESTAMPTZ_TIMESTAMP, 0) => {}
            (F_TIMEZONE_TEXT_TIMESTAMPTZ | F_TIMEZONE_TEXT_TIMESTAMP, 1) => {
                zones.push(regular_zone(link.arguments[0])?);
            }
            _ => break,
        }
        conversions.push(link.expr);
    }
    let link = chain.get(conversions.len())?;
    let unit = local_unit(link)?;
    let time = link.arguments[link.position];
    if link.function == F_DATE_TRUNC_TEXT_TIMESTAMPTZ_TEXT {
        let zone = link.arguments[2];
        zones.push(regular_zone(zone)?);
        conversions.push(time.in_zone(Some(zone))?);
    } else if scalar(time) == Some(Scalar::TimestampTz) {
        conversions.push(time.in_zone(None)?);
    }
    let conversions = conversions.into_iter().map(|expr| InnerExpr::push(inner, expr)).collect();
    Some((Buckets::Local { unit, conversions, zones }, BucketCount::PerUnit(1.0 / unit as f64)))
}

/// The minute, hour or day of local time within which a call's result does not change, unless the offset does.
fn local_unit(link: &Link) -> Option<i64> {
    match (link.function, link.position) {
        (F_DATE_TIMESTAMP | F_DATE_TIMESTAMPTZ, 0) => Some(DAY),
        (F_TO_CHAR_TIMESTAMP_TEXT | F_TO_CHAR_TIMESTAMPTZ_TEXT, 0) => {
            finest_in(&word(link.arguments[1])?)
        }
        (
            F_DATE_TRUNC_TEXT_TIMESTAMP
            | F_DATE_TRUNC_TEXT_TIMESTAMPTZ
            | F_DATE_TRUNC_TEXT_TIMESTAMPTZ_TEXT
            | F_EXTRACT_TEXT_TIMESTAMP
            | F_EXTRACT_TEXT_TIMESTAMPTZ
            | F_DATE_PART_TEXT_TIMESTAMP
            | F_DATE_PART_TEXT_TIMESTAMPTZ,
            1,
        ) => match word(link.arguments[0])?.trim_end_matches('s') {
            "minute" => Some(MINUTE),
            "hour" => Some(HOUR),
            "day" | "dow" | "isodow" | "doy" | "week" | "month" | "quarter" | "year"
            | "isoyear" | "decade" | "century" | "millennium" => Some(DAY),
            _ => None,
        },
        _ => None,
    }
}

/// A constant that names a regular zone. A setting can change that, so each scan asks again.
fn regular_zone(zone: Expr) -> Option<Vec<u8>> {
    word(zone).map(String::into_bytes).filter(|name| time::is_regular_zone(name))
}

/// A constant text, in lower case.
fn word(expr: Expr) -> Option<String> {
    let Atom::Bytes(bytes) = expr.constant_value()??.atom() else { return None };
    Some(String::from_utf8_lossy(bytes).to_ascii_lowercase())
}

/// The finest unit that a format of `to_char` may show.
fn finest_in(format: &str) -> Option<i64> {
    let has = |patterns: &[&str]| patterns.iter().any(|pattern| format.contains(pattern));
    match () {
        () if has(&["ss", "ms", "us", "ff", "tz"]) => None,
        () if has(&["mi"]) => Some(MINUTE),
        () if has(&["hh", "am", "pm", "a.m", "p.m"]) => Some(HOUR),
        () => Some(DAY),
    }
}

/// The longest chain of monotonic calls from the column that ends in one that merges inputs.
fn monotonic_chain(column: Expr, chain: &[Link]) -> Option<(&[Link], BucketCount)> {
    let mut count = BucketCount::PerUnit(1.0);
    let mut found = None;
    let mut input = column;
    let mut has_been_float = false;
    for (at, link) in chain.iter().enumerate() {
        // A cast that keeps the bits, as from integer to oid, need not keep the order.
        let of = Type::of(input.type_id());
        has_been_float |= of.scalar().is_some_and(Scalar::is_float);
        // A float that is cast to numeric has a varying scale, so dividing it is not monotonic.
        if of != Type::of(link.arguments[link.position].type_id())
            || has_been_float && link.function == F_NUMERIC_DIV
        {
            break;
        }
        let Some((next, merges)) = monotonic(link, count) else { break };
        count = next;
        input = link.expr;
        if merges {
            found = Some((&chain[..=at], count));
        }
    }
    found
}

/// Recognises a call that never falls, or never rises, as its finite input rises. Given that there are
/// `count` distinct inputs, it returns about how many distinct results there are, and whether the call
/// merges inputs, as `floor` does and `+` does not. Only a chain with a call that merges has buckets.
fn monotonic(link: &Link, count: BucketCount) -> Option<(BucketCount, bool)> {
    let constant = |at: usize| link.arguments.get(at)?.constant_magnitude();
    let divided =
        |at: usize| count.times(1.0 / constant(at).map_or(UNKNOWN_DIVISOR, f64::abs).max(1e-9));
    let multiplied = || {
        // Zero times an infinity is NaN.
        let at = 1 - link.position;
        let factor = constant(at).filter(|factor| factor.is_finite());
        let factor = factor.or_else(|| is_from_integer(link.arguments[at]).then_some(1.0))?;
        Some((count.times(factor.abs()), false))
    };
    Some(match (link.function, link.position) {
        _ if let Some(operation) = Arithmetic::of(link.expr) => match operation {
            Arithmetic::Add(..)
            | Arithmetic::Subtract(..)
            | Arithmetic::Negate(_)
            | Arithmetic::Cast(_) => (count, false),
            Arithmetic::Multiply(..) => multiplied()?,
            Arithmetic::Abs(_) => return None,
        },
        (F_FLOAT4PL | F_FLOAT8PL | F_FLOAT48PL | F_FLOAT84PL, _)
        | (F_FLOAT4MI | F_FLOAT8MI | F_FLOAT48MI | F_FLOAT84MI, _)
        | (F_FLOAT4UM | F_FLOAT8UM, 0) => (count, false),
        (F_FLOAT4MUL | F_FLOAT8MUL | F_FLOAT48MUL | F_FLOAT84MUL, _) => multiplied()?,

        (
            F_INT2DIV | F_INT4DIV | F_INT8DIV | F_INT24DIV | F_INT42DIV | F_INT28DIV | F_INT82DIV
            | F_INT48DIV | F_INT84DIV,
            0,
        )
        | (F_DIV, 0) => (divided(1), true),
        (F_FLOAT4DIV | F_FLOAT8DIV | F_FLOAT48DIV | F_FLOAT84DIV | F_NUMERIC_DIV, 0) => {
            (divided(1), false)
        }

        (F_FLOAT4_INT2 | F_FLOAT4_INT4 | F_FLOAT4_INT8 | F_FLOAT4_FLOAT8 | F_FLOAT4_NUMERIC, 0)
        | (F_FLOAT8_INT2 | F_FLOAT8_INT4 | F_FLOAT8_INT8 | F_FLOAT8_FLOAT4 | F_FLOAT8_NUMERIC, 0)
        | (F_NUMERIC_FLOAT4 | F_NUMERIC_FLOAT8, 0) => (count, false),
        (F_INT2_FLOAT4 | F_INT2_FLOAT8 | F_INT2_NUMERIC, 0)
        | (F_INT4_FLOAT4 | F_INT4_FLOAT8 | F_INT4_NUMERIC, 0)
        | (F_INT8_FLOAT4 | F_INT8_FLOAT8 | F_INT8_NUMERIC, 0)
        | (F_NUMERIC_NUMERIC_INT4, 0) => (count, true),

        (
            F_FLOOR_FLOAT8 | F_CEIL_FLOAT8 | F_CEILING_FLOAT8 | F_ROUND_FLOAT8 | F_TRUNC_FLOAT8,
            0,
        )
        | (
            F_FLOOR_NUMERIC | F_CEIL_NUMERIC | F_CEILING_NUMERIC | F_ROUND_NUMERIC
            | F_TRUNC_NUMERIC,
            0,
        ) => (count, true),
        (F_ROUND_NUMERIC_INT4 | F_TRUNC_NUMERIC_INT4, 0) => {
            (count.times(10_f64.powf(constant(1).unwrap_or(0.0))), true)
        }
        (
            F_WIDTH_BUCKET_FLOAT8_FLOAT8_FLOAT8_INT4 | F_WIDTH_BUCKET_NUMERIC_NUMERIC_NUMERIC_INT4,
            0,
        ) => (BucketCount::Fixed(constant(3).unwrap_or(BucketCount::UNKNOWN)), true),

        (
            F_DATE_BIN_INTERVAL_TIMESTAMP_TIMESTAMP | F_DATE_BIN_INTERVAL_TIMESTAMPTZ_TIMESTAMPTZ,
            1,
        ) => (divided(0), true),
        (
            F_EXTRACT_TEXT_TIMESTAMP
            | F_EXTRACT_TEXT_TIMESTAMPTZ
            | F_EXTRACT_TEXT_DATE
            | F_EXTRACT_TEXT_TIME,
            1,
        )
        | (F_DATE_PART_TEXT_TIMESTAMP | F_DATE_PART_TEXT_TIMESTAMPTZ | F_DATE_PART_TEXT_TIME, 1)
            if word(link.arguments[0])? == "epoch" =>
        {
            (count.times(1e-6), false)
        }

        _ if is_inequality_of_numbers(link.expr) => (BucketCount::Fixed(2.0), true),
        _ => return None,
    })
}

/// Whether an expression is an integer, or is cast from one.
fn is_from_integer(expr: Expr) -> bool {
    let to_numeric = [F_NUMERIC_INT2, F_NUMERIC_INT4, F_NUMERIC_INT8];
    let to_float = [F_FLOAT8_INT2, F_FLOAT8_INT4, F_FLOAT8_INT8];
    let is_cast = |function| to_numeric.contains(&function) || to_float.contains(&function);
    Type::of(expr.type_id()).scalar().and_then(Scalar::integer_bits).is_some()
        || expr.function().is_some_and(|function| is_cast(function.into()))
}

/// Whether an expression is a built-in `<`, `<=`, `>=` or `>` of integers, floats or numerics.
fn is_inequality_of_numbers(expr: Expr) -> bool {
    let Some(BinaryOp { operator, .. }) = expr.as_binary_op() else { return false };
    let is_inequality = |family| {
        ![0, BTEqualStrategyNumber].contains(&(catalog::strategy(operator, family) as u32))
    };
    catalog::is_built_in(operator)
        && [INT4OID, FLOAT8OID, NUMERICOID].map(catalog::usual_order).into_iter().any(is_inequality)
}
