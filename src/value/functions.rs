//! The functions that build values, compute with them and take them apart.

use bsi_core::value::{Accumulator, Operation, Value};
use pgrx::PgSqlErrorCode::{
    ERRCODE_ARRAY_ELEMENT_ERROR, ERRCODE_INVALID_PARAMETER_VALUE, ERRCODE_NULL_VALUE_NOT_ALLOWED,
};
use pgrx::iter::TableIterator;
use pgrx::{AnyNumeric, Array, name, pg_extern};

use super::datum::{Raw, Varlena, allow_cancel};
use super::error::{RaiseValueError, raise};

/// Sums the values of each key. Pairs that have a NULL are skipped.
fn build(pairs: impl Iterator<Item = (Option<i64>, Option<i64>)>) -> Raw {
    allow_cancel();
    let mut sums = Accumulator::default();
    for (key, value) in pairs.filter_map(|(key, value)| key.zip(value)) {
        sums.add(key, value).or_raise();
    }
    sums.finish().into()
}

#[pg_extern(sql = false)]
fn bsi_build_counts(keys: Array<i64>) -> Raw {
    build(keys.iter().map(|key| (key, Some(1))))
}

#[pg_extern(sql = false)]
fn bsi_build(keys: Array<i64>, vals: Array<i64>) -> Raw {
    if keys.len() != vals.len() {
        let message = format!("cannot pair {} keys with {} values", keys.len(), vals.len());
        raise(ERRCODE_ARRAY_ELEMENT_ERROR, message);
    }
    build(keys.iter().zip(vals.iter()))
}

fn combine(a: Varlena, operation: Operation, b: Varlena) -> Raw {
    a.value().combine(operation, &b.value()).into()
}

#[pg_extern(sql = false)]
fn bsi_add(a: Varlena, b: Varlena) -> Raw {
    combine(a, Operation::Add, b)
}

#[pg_extern(sql = false)]
fn bsi_subtract(a: Varlena, b: Varlena) -> Raw {
    combine(a, Operation::Subtract, b)
}

#[pg_extern(sql = false)]
fn bsi_min(a: Varlena, b: Varlena) -> Raw {
    combine(a, Operation::Min, b)
}

#[pg_extern(sql = false)]
fn bsi_max(a: Varlena, b: Varlena) -> Raw {
    combine(a, Operation::Max, b)
}

#[pg_extern(sql = false)]
fn bsi_union_all(a: Varlena, b: Varlena) -> Raw {
    combine(a, Operation::UnionAll, b)
}

#[pg_extern(sql = false)]
fn bsi_except_all(a: Varlena, b: Varlena) -> Raw {
    combine(a, Operation::ExceptAll, b)
}

#[pg_extern(sql = false)]
fn bsi_intersect_all(a: Varlena, b: Varlena) -> Raw {
    combine(a, Operation::IntersectAll, b)
}

#[pg_extern(sql = false)]
fn bsi_filter(b: Varlena, keys: Varlena) -> Raw {
    combine(b, Operation::Filter, keys)
}

#[pg_extern(sql = false)]
fn bsi_multiply(a: Varlena, factor: i64) -> Raw {
    a.value().multiply(factor).into()
}

#[pg_extern(sql = false)]
fn bsi_multiply_commuted(factor: i64, a: Varlena) -> Raw {
    bsi_multiply(a, factor)
}

#[pg_extern(sql = false)]
fn bsi_product(a: Varlena, b: Varlena) -> Raw {
    a.value().product(&b.value()).into()
}

#[pg_extern(sql = false)]
fn bsi_quotient(a: Varlena, b: Varlena) -> Raw {
    a.value().quotient(&b.value()).into()
}

#[pg_extern(sql = false)]
fn bsi_dot(a: Option<Varlena>, b: Option<Varlena>) -> i64 {
    a.zip(b).map_or(0, |(a, b)| a.value().dot(&b.value()).or_raise())
}

#[pg_extern(sql = false)]
fn bsi_range(b: Varlena, low: i64, high: i64) -> Raw {
    b.value().between(low, high).into()
}

#[pg_extern(sql = false)]
fn bsi_eq(b: Varlena, value: i64) -> Raw {
    bsi_range(b, value, value)
}

#[pg_extern(sql = false)]
fn bsi_neq(b: Varlena, value: i64) -> Raw {
    b.value().without(value).into()
}

#[pg_extern(sql = false)]
fn bsi_lt(b: Varlena, value: i64) -> Raw {
    value.checked_sub(1).map_or_else(|| Ok(Value::default()).into(), |high| bsi_le(b, high))
}

#[pg_extern(sql = false)]
fn bsi_le(b: Varlena, value: i64) -> Raw {
    bsi_range(b, i64::MIN, value)
}

#[pg_extern(sql = false)]
fn bsi_gt(b: Varlena, value: i64) -> Raw {
    value.checked_add(1).map_or_else(|| Ok(Value::default()).into(), |low| bsi_ge(b, low))
}

#[pg_extern(sql = false)]
fn bsi_ge(b: Varlena, value: i64) -> Raw {
    bsi_range(b, value, i64::MAX)
}

#[pg_extern(sql = false)]
fn bsi_get(b: Varlena, key: i64) -> Option<i64> {
    b.value().get(key)
}

#[pg_extern(sql = false)]
fn bsi_count(b: Varlena) -> i64 {
    b.value().len() as i64
}

#[pg_extern(sql = false)]
fn bsi_sum(b: Varlena) -> AnyNumeric {
    b.value().sum().into()
}

#[pg_extern(sql = false)]
fn bsi_percentile(b: Varlena, fraction: f64) -> Option<i64> {
    b.value().percentile(fraction).or_raise()
}

#[pg_extern(sql = false)]
fn bsi_transpose_with_count(b: Varlena) -> Raw {
    b.value().transpose_with_count().into()
}

#[pg_extern(sql = false)]
fn bsi_histogram(b: Varlena, bounds: Array<i64>) -> Raw {
    let Some(bounds) = bounds.iter().collect::<Option<Vec<_>>>() else {
        raise(ERRCODE_NULL_VALUE_NOT_ALLOWED, "histogram bounds must not contain nulls");
    };
    b.value().histogram(&bounds).into()
}

#[pg_extern(sql = false)]
fn bsi_topk(
    b: Varlena,
    k: i32,
    with_ties: bool,
) -> TableIterator<'static, (name!(key, i64), name!(value, i64))> {
    let Ok(k) = usize::try_from(k) else {
        raise(ERRCODE_INVALID_PARAMETER_VALUE, "k must not be negative");
    };
    TableIterator::new(b.value().top(k, with_ties))
}

#[pg_extern(sql = false)]
fn bsi_iterate(b: Varlena) -> TableIterator<'static, (name!(key, i64), name!(value, i64))> {
    TableIterator::new(b.value().into_owned().into_entries())
}
