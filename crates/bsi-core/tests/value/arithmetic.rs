use bsi_core::bits::simd::Level;
use bsi_core::value::Operation::{self, *};

use super::*;

fn model(operation: Operation, a: Option<i128>, b: Option<i128>) -> Option<i128> {
    let (x, y) = (a.unwrap_or(0), b.unwrap_or(0));
    let copies = |side: Option<i128>| side.filter(|count| *count >= 1);
    match operation {
        Add => Some(x + y),
        Subtract => Some(x - y),
        Min => Some(x.min(y)),
        Max => Some(x.max(y)),
        UnionAll => copies(a).into_iter().chain(copies(b)).reduce(|a, b| a + b),
        ExceptAll => copies(Some(copies(a)? - copies(b).unwrap_or(0))),
        IntersectAll => Some(copies(a)?.min(copies(b)?)),
        Filter => b.and(a),
    }
}

fn check_operations(rng: &mut Rng) {
    check_operations_on(random_map(rng), random_map(rng));
}

fn check_operations_on(a: Map, b: Map) {
    let mut sides: BTreeMap<i64, [Option<i128>; 2]> = BTreeMap::new();
    for (side, map) in [&a, &b].into_iter().enumerate() {
        map.iter().for_each(|(key, n)| sides.entry(*key).or_default()[side] = Some((*n).into()));
    }
    let (a, b) = (value_of(&a), value_of(&b));
    for operation in [Add, Subtract, Min, Max, UnionAll, ExceptAll, IntersectAll, Filter] {
        let exact =
            sides.iter().filter_map(|(key, [a, b])| Some((*key, model(operation, *a, *b)?)));
        assert_holds(a.combine(operation, &b), exact);
    }
}

#[test]
fn operations_on_two_values_agree_with_a_map() {
    for_seeds(0..100, check_operations);
}

#[test]
fn operations_on_values_with_the_same_keys_agree_with_a_map() {
    for_seeds(0..60, |rng| {
        let a = random_map(rng);
        let numbers = random_map(rng).into_values().chain([rng.i64(-3..3)]).collect::<Vec<_>>();
        check_operations_on(a.clone(), a.into_keys().zip(numbers.into_iter().cycle()).collect());
    });
}

#[test]
fn every_instruction_set_lines_up_keys_alike() {
    Level::each(|_| for_seeds(100..112, check_operations));
}

#[test]
fn operations_with_a_constant_agree_with_a_map() {
    for_seeds(0..100, |rng| {
        let map = random_map(rng);
        let value = value_of(&map);
        let exact = || map.iter().map(|(key, number)| (*key, i128::from(*number)));
        let factor = rng.choice([0, 1, -1, 2, -37, 1 << 30, i64::MIN, i64::MAX]).unwrap();
        assert_holds(value.multiply(factor), exact().map(|(k, n)| (k, n * i128::from(factor))));
        let (low, high) = (random_number(rng, &map), random_number(rng, &map));
        let inside = exact().filter(|(_, n)| (low.into()..=high.into()).contains(n));
        assert_holds(value.between(low, high), inside);
        assert_holds(value.without(low), exact().filter(|(_, n)| *n != low.into()));
    });
}

#[test]
fn dot_agrees_with_a_map() {
    for_seeds(0..100, |rng| {
        let (a, mut b) = (random_map(rng), random_map(rng));
        b.values_mut().for_each(|number| *number %= 1000);
        let products = a.iter().filter_map(|(k, x)| Some(i128::from(*x) * i128::from(*b.get(k)?)));
        let expected = i64::try_from(products.sum::<i128>()).or(Err(Error::DotOverflow));
        assert_eq!(value_of(&a).dot(&value_of(&b)), expected);
        assert_eq!(value_of(&b).dot(&value_of(&a)), expected);
    });
}

#[test]
fn dot_overflows_only_when_its_total_does() {
    let of = |numbers: &[i64]| Value::from_entries((0..).zip(numbers.to_vec()).collect()).unwrap();
    let (max, min) = (i64::MAX, i64::MIN);
    let a = of(&[max, max, max, max, max, max, 7]);
    assert_eq!(a.dot(&of(&[max, max, max, -max, -max, -max, 6])), Ok(42));
    // 2^128, which is 0 in 128 bits.
    assert_eq!(of(&[min; 4]).dot(&of(&[min; 4])), Err(Error::DotOverflow));
}

#[test]
fn a_difference_of_zero_keeps_its_key() {
    assert_eq!(literal("{1:5}").combine(Subtract, &literal("{1:5}")), Ok(literal("{1:0}")));
}

#[test]
fn a_negative_number_survives_wider_slices() {
    let sum = literal("{1:-15}").combine(Add, &literal("{2:16}")).unwrap();
    assert_eq!(sum.entries(), [(1, -15), (2, 16)]);
}

#[test]
fn the_whole_of_a_constant_is_compared() {
    for keys in [2, 3000] {
        let of =
            |even, odd| value_of(&(0..keys).map(|k| (k, [even, odd][k as usize % 2])).collect());
        assert!(of(0, 5).between(101, 101).unwrap().is_empty());
        let above = of(i64::MIN, i64::MAX).between(101, i64::MAX).unwrap();
        assert_holds(Ok(above), (1..keys).step_by(2).map(|key| (key, i64::MAX.into())));
    }
}

fn check_product_and_quotient(a: &Map, b: &Map) {
    let shared =
        || a.iter().filter_map(|(k, x)| Some((*k, i128::from(*x), i128::from(*b.get(k)?))));
    let (ours, theirs) = (value_of(a), value_of(b));
    assert_holds(ours.product(&theirs), shared().map(|(key, x, y)| (key, x * y)));
    let quotient = ours.quotient(&theirs);
    match shared().find(|&(_, x, y)| y == 0 || i64::try_from(x / y).is_err()) {
        Some((key, _, 0)) => assert_eq!(quotient, Err(Error::DivisionByZero(key))),
        Some((key, ..)) => assert_eq!(quotient, Err(Error::Overflow(key))),
        None => assert_holds(quotient, shared().map(|(key, x, y)| (key, x / y))),
    }
}

#[test]
fn products_and_quotients_agree_with_a_map() {
    for_seeds(0..120, |rng| {
        let a = random_map(rng);
        let mut b = random_map(rng);
        if rng.bool() {
            let numbers: Vec<_> = b.into_values().chain([rng.i64(-3..3)]).collect();
            b = a.keys().copied().zip(numbers.into_iter().cycle()).skip(rng.usize(..2)).collect();
        }
        check_product_and_quotient(&a, &b);
        let modulus = rng.choice([2, 50, 1 << 20, i64::MAX]).unwrap();
        b.values_mut()
            .for_each(|n| *n = (*n % modulus / 2 + 1).max(1) * if rng.bool() { 1 } else { -1 });
        check_product_and_quotient(&a, &b);
    });
}

#[test]
fn the_least_number_over_minus_one_overflows() {
    for keys in [1, 3000] {
        let all = |number| (0..keys).map(|key| (key, number)).collect();
        check_product_and_quotient(&all(i64::MIN), &all(-1));
        check_product_and_quotient(&all(i64::MIN), &all(i64::MIN));
    }
}
