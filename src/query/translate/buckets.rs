//! Recognising the functions that put a column with many values into few buckets.

use std::string::String;

use pgrx::pg_sys::*;

use crate::pg::datum::{Atom, Type};
use crate::pg::expr::{Expr, Shape};
use crate::pg::{catalog, time};
use crate::query::template::Buckets;

const MINUTE: i64 = 60_000_000;
const HOUR: i64 = 60 * MINUTE;
const DAY: i64 = 24 * HOUR;

/// How much narrower an unknown divisor is taken to make a range, and the buckets of an unknown count.
const UNKNOWN_DIVISOR: f64 = 1000.0;
const UNKNOWN_COUNT: f64 = 100.0;

/// About how many buckets there are.
#[derive(Clone, Copy)]
pub enum Count {
    Fixed(f64),
    /// So many for each unit, or microsecond, between the least value and the greatest.
    PerUnit(f64),
}

/// A call, of which one argument has the column in it.
struct Link {
    expr: Expr,
    function: u32,
    arguments: Vec<Expr>,
    position: usize,
}

/// The buckets of an expression that has one column, once. Expressions that it takes to find them
/// are added to `inner`.
pub fn of(expr: Expr, inner: &mut Vec<Expr>) -> Option<(Buckets, Count)> {
    // From the column outwards. All of these are evaluated whenever the whole is.
    let (mut chain, mut rest) = (Vec::new(), expr.bare());
    while rest.as_var().is_none() {
        let (function, arguments) = match rest.shape() {
            Shape::Quantified { operands, .. } => (0, operands),
            other => other.into_call()?,
        };
        let position = arguments.iter().position(|argument| argument.has_columns())?;
        let expr = std::mem::replace(&mut rest, arguments[position].bare());
        chain.push(Link { expr, function, arguments, position });
    }
    chain.reverse();
    let mut keep = |expr| {
        inner.push(expr);
        inner.len() - 1
    };
    if let Some((unit, conversions)) = local(rest, &chain) {
        let conversions = conversions.into_iter().map(&mut keep).collect();
        return Some((Buckets::Local { unit, conversions }, Count::PerUnit(1.0 / unit as f64)));
    }
    ordered(&chain).map(|(last, count)| (Buckets::Ordered(keep(last)), count))
}

/// The unit of local time that the first calls come down to, and how they get to that time.
fn local(column: Expr, chain: &[Link]) -> Option<(i64, Vec<Expr>)> {
    let is_time = |expr: Expr| {
        [TIMESTAMPOID, TIMESTAMPTZOID].map(Type::of).contains(&Type::of(expr.type_id()))
    };
    let converts = |link: &&Link| {
        let of_one = [F_TIMESTAMP_TIMESTAMPTZ, F_TIMESTAMPTZ_TIMESTAMP].contains(&link.function);
        let by_name =
            [F_TIMEZONE_TEXT_TIMESTAMPTZ, F_TIMEZONE_TEXT_TIMESTAMP].contains(&link.function);
        of_one || by_name && link.position == 1 && is_named_zone(link.arguments[0])
    };
    let mut conversions: Vec<Expr> =
        chain.iter().take_while(converts).map(|link| link.expr).collect();
    let link = chain.get(conversions.len()).filter(|_| is_time(column))?;
    let unit = match (link.function, link.position) {
        (F_DATE_TIMESTAMP | F_DATE_TIMESTAMPTZ, 0) => DAY,
        (F_TO_CHAR_TIMESTAMP_TEXT | F_TO_CHAR_TIMESTAMPTZ_TEXT, 0) => {
            finest_in(&word(link.arguments[1])?)?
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
            "minute" => MINUTE,
            "hour" => HOUR,
            "day" | "dow" | "isodow" | "doy" | "week" | "month" | "quarter" | "year"
            | "isoyear" | "decade" | "century" | "millennium" => DAY,
            _ => return None,
        },
        _ => return None,
    };
    let time = link.arguments[link.position];
    if link.function == F_DATE_TRUNC_TEXT_TIMESTAMPTZ_TEXT {
        is_named_zone(link.arguments[2]).then_some(())?;
        conversions.push(Expr::call(
            F_TIMEZONE_TEXT_TIMESTAMPTZ,
            TIMESTAMPOID,
            &[link.arguments[2], time],
        ));
    } else if Type::of(time.type_id()) == Type::of(TIMESTAMPTZOID) {
        conversions.push(Expr::call(F_TIMESTAMP_TIMESTAMPTZ, TIMESTAMPOID, &[time]));
    }
    Some((unit, conversions))
}

fn is_named_zone(zone: Expr) -> bool {
    word(zone).is_some_and(|zone| !time::has_own_rules(zone.as_bytes()))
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

/// The last of the first calls that keep order or reverse it, and that gives many values one result.
fn ordered(chain: &[Link]) -> Option<(Expr, Count)> {
    let (mut count, mut found) = (Count::PerUnit(1.0), None);
    let is_number = |expr: Expr| {
        matches!(Type::of(expr.type_id()).scalar(), Some(s) if s.is_float() || s.integer_bits().is_some())
            || expr.type_id() == NUMERICOID
    };
    for link in chain {
        let name = Some(link.function.into())
            .filter(|&f| catalog::is_built_in(f))
            .and_then(catalog::function_name);
        let name = match link.expr.shape() {
            Shape::Operator { operator, .. } if name.is_some() => catalog::operator_name(operator),
            _ => name,
        };
        let other = |at: usize| link.arguments.get(at).and_then(|&argument| size(argument));
        let scaled = |factor: f64| match count {
            Count::Fixed(count) => Count::Fixed(count * factor),
            Count::PerUnit(count) => Count::PerUnit(count * factor),
        };
        let divided = |at: usize| scaled(1.0 / other(at).unwrap_or(UNKNOWN_DIVISOR).max(1e-9));
        let of_numbers = link.arguments.iter().all(|&argument| is_number(argument));
        let is_whole =
            Type::of(link.expr.type_id()).scalar().is_some_and(|s| s.integer_bits().is_some());
        let is_from_whole = Type::of(link.arguments[link.position].type_id())
            .scalar()
            .is_some_and(|s| s.integer_bits().is_some());
        let rounds;
        (count, rounds) = match (name.as_deref().unwrap_or_default(), link.position) {
            ("date_bin", 1) => (divided(0), true),
            ("extract" | "date_part", 1)
                if word(link.arguments[0]).is_some_and(|unit| unit == "epoch") =>
            {
                (scaled(1e-6), false)
            }
            _ if !of_numbers => break,
            ("+" | "-" | "float4" | "float8", _) => (count, false),
            ("numeric", 0) => (count, link.arguments.len() > 1),
            ("int2" | "int4" | "int8", 0) => (count, !is_from_whole),
            ("*", at) => (scaled(other(1 - at).unwrap_or(1.0)), false),
            ("/", 0) => (divided(1), is_whole),
            ("div", 0) => (divided(1), true),
            ("floor" | "ceil" | "ceiling", 0) => (count, true),
            ("round" | "trunc", 0) => (scaled(10_f64.powf(signed(link.arguments.get(1)))), true),
            ("width_bucket", 0) => (Count::Fixed(other(3).unwrap_or(UNKNOWN_COUNT)), true),
            ("<" | "<=" | ">" | ">=", _) => (Count::Fixed(2.0), true),
            _ => break,
        };
        if rounds {
            found = Some((link.expr, count));
        }
    }
    found
}

/// The magnitude of a constant number, or of an interval in microseconds.
fn size(expr: Expr) -> Option<f64> {
    expr.constant_magnitude().map(f64::abs)
}

fn signed(expr: Option<&Expr>) -> f64 {
    expr.and_then(|expr| expr.constant_magnitude()).unwrap_or(0.0)
}
