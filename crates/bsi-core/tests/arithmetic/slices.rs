use std::cmp::Ordering::{Equal, Greater, Less};

use bsi_core::bits::Bitmap;
use bsi_core::bits::simd::Level;
use bsi_core::slices::{Order, Sliced, Slices};
use proptest::prelude::*;

use crate::{bitmap, config, random_set, rows_where, sizes};

fn random_values(rng: &mut fastrand::Rng, rows: usize) -> Vec<i64> {
    let ranges = [7..=7, 0..=1, 0..=5, -15..=16, 1000..=90_000, i64::MIN..=i64::MAX];
    let range = rng.choice(ranges).unwrap();
    let ends = [*range.start(), *range.end()];
    let mut next = || if rng.u8(..8) == 0 { ends[rng.usize(..2)] } else { rng.i64(range.clone()) };
    let values: Vec<i64> = (0..rows).map(|_| next()).collect();
    let (factor, shift) =
        rng.choice([(1, 0), (1, 0), (200, 0), (6, 5), (3_600_000_000, -1)]).unwrap();
    values.iter().map(|v| v.checked_mul(factor).map_or(*v, |v| v.saturating_add(shift))).collect()
}

fn sliced(values: &[i64]) -> Slices {
    Slices::factored(values, &Bitmap::all(values.len()))
}

#[test]
fn a_common_factor_takes_no_slices() {
    let hours: Vec<i64> = (0..10_000).map(|hour| 7 + hour * 3_600_000_000).collect();
    assert_eq!(sliced(&hours).slices().len(), 14);
    assert_eq!(sliced(&hours).add(&sliced(&hours)).slices().len(), 15);
}

proptest! {
    #![proptest_config(config())]

    #[test]
    fn arithmetic_matches_the_model(rows in 1..700usize, seed: u64) {
        let rng = &mut fastrand::Rng::with_seed(seed);
        let (a, b) = (random_values(rng, rows), random_values(rng, rows));
        let factor = random_values(rng, 1)[0];
        Level::each(|_| {
            let (x, y) = (sliced(&a), sliced(&b));
            let check = |result: Slices, model: &dyn Fn(i128, i128) -> i128| {
                let (min, max) = result.bounds();
                let (narrowed, outside) = result.clone().narrow(-100, i64::MAX.into());
                for row in 0..rows {
                    let expected = model(a[row].into(), b[row].into());
                    assert_eq!(result.get(row), expected);
                    assert!((min..=max).contains(&expected));
                    let fits = (-100..=i64::MAX.into()).contains(&expected);
                    assert_eq!(outside.contains(row), !fits);
                    assert!(!fits || narrowed.get(row) == expected);
                }
            };
            check(x.add(&y), &|a, b| a + b);
            check(x.subtract(&y), &|a, b| a - b);
            check(x.multiply(factor), &|a, _| a * i128::from(factor));
            match x.product(&y) {
                Some(product) => check(product, &|a, b| a * b),
                None => assert!([&a, &b].iter().all(|v| v.iter().any(|v| v.unsigned_abs() > 1 << 55))),
            }
            check(x.least(&y), &i128::min);
            check(x.greatest(&y), &i128::max);
            assert_eq!(x.exceeds(&y), rows_where(rows, |row| a[row] > b[row]));
        });
    }

    #[test]
    fn reading_under_a_mask_matches_the_model(rows in sizes(), seed: u64) {
        let rng = &mut fastrand::Rng::with_seed(seed);
        let values = random_values(rng, rows);
        let set = random_set(rng, rows);
        let mut near = || i128::from(values[rng.usize(..rows)]) + rng.i128(-2..=2);
        let (low, high) = (near(), near());
        Level::each(|_| {
            let slices = sliced(&values);
            let mask = bitmap(&set);
            let chosen: Vec<i64> = mask.iter().map(|row| values[row]).collect();
            assert_eq!(slices.values(&mask), chosen);
            assert_eq!(slices.sum(&mask), chosen.iter().map(|&v| i128::from(v)).sum());
            if chosen.iter().chain(&values).all(|v| v.unsigned_abs() < 1 << 43) {
                assert_eq!(slices.sum_of_squares(&mask), chosen.iter().map(|&v| i128::from(v).pow(2)).sum());
            }
            let (halves, odd) = slices.clone().halve();
            assert!(mask.iter().take(99).all(|row| halves.get(row) == (values[row] >> 1).into()));
            assert_eq!(odd.unwrap_or(Bitmap::none(rows)), rows_where(rows, |row| values[row] % 2 != 0));
            for value in [low, i128::MAX, -i128::MAX] {
                let that_are = |side| rows_where(rows, |row| set[row] && i128::from(values[row]).cmp(&value) == side);
                for (order, side) in [(Order::Ascending, Less), (Order::Descending, Greater)] {
                    assert_eq!(slices.split(value, order, mask.clone()), (that_are(side), that_are(Equal)));
                }
            }
            for (low, high) in [(low, high), (low, low), (low, i128::MAX), (i128::MIN, high)] {
                let inside = |row: usize| set[row] && (low..=high).contains(&values[row].into());
                assert_eq!(slices.between(low, high, &mask), Ok(rows_where(rows, inside)));
            }
        });
    }

    #[test]
    fn top_k_matches_a_sort(rows in sizes(), k in 1..200usize, seed: u64) {
        let rng = &mut fastrand::Rng::with_seed(seed);
        let values = random_values(rng, rows);
        let mut set = random_set(rng, rows);
        set[rng.usize(..rows)] = true;
        Level::each(|_| {
            for (order, sign) in [(Order::Ascending, 1), (Order::Descending, -1)] {
                let key = |row: usize| sign * i128::from(values[row]);
                let mut sorted: Vec<i128> = bitmap(&set).iter().map(key).collect();
                sorted.sort();
                let last = sorted[k.min(sorted.len()) - 1];
                let Ok(top) = sliced(&values).top(k, order, &bitmap(&set));
                assert_eq!(top.value, sign * last);
                assert_eq!(top.before, rows_where(rows, |row| set[row] && key(row) < last));
                assert_eq!(top.tied, rows_where(rows, |row| set[row] && key(row) == last));
            }
        });
    }
}
