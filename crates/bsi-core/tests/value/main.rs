//! Every operation on values, against a plain map.

mod accumulator;
mod arithmetic;
mod bytes;
mod criteria;
mod interchange;
mod search;
mod summaries;
mod text;

use std::collections::BTreeMap;
use std::ops::Range;

use bsi_core::value::{Error, Value};
use fastrand::Rng;

type Map = BTreeMap<i64, i64>;

const WINDOW: i64 = 1 << 15;

/// Runs `check` with a generator for each seed, and names the seed if it fails.
fn for_seeds(seeds: Range<u64>, check: impl Fn(&mut Rng)) {
    for seed in seeds {
        let run = std::panic::AssertUnwindSafe(|| check(&mut Rng::with_seed(seed)));
        assert!(std::panic::catch_unwind(run).is_ok(), "seed {seed} fails");
    }
}

/// A map of a few stretches, whose keys and numbers force each stored form. The stretches start at
/// few places, so that two maps meet in every combination of forms.
fn random_map(rng: &mut Rng) -> Map {
    let mut entries = Vec::new();
    let extreme = rng.u8(..4) == 0;
    for _ in 0..rng.u8(..4) {
        let start = rng.choice([i64::MIN, -WINDOW, -WINDOW, 0, 0, i64::MAX - WINDOW + 1]).unwrap();
        let (skip, count, max_step) = match rng.u8(..8) {
            0 => (0, WINDOW, 1),
            1 => (rng.i64(0..WINDOW), rng.i64(2046..2051), 1),
            2 => (rng.i64(0..WINDOW), 6000, 3),
            3 => (0, 5000, 31),
            4 => (0, 9000, 200),
            5 => (0, rng.i64(1..200), 1 << rng.u8(..63)),
            _ => (0, rng.i64(1..70), 3),
        };
        let base = match extreme {
            true => rng.choice([i64::MIN, i64::MAX - 300, 1 << 62, 0]).unwrap(),
            false => rng.choice([0, 0, 1, -15, 1000]).unwrap(),
        };
        let spread = rng.choice([0, 1, 31, 300, if extreme { u64::MAX } else { 1 << 40 }]).unwrap();
        let outliers = rng.bool();
        let mut key = Some(start + skip);
        for _ in 0..count {
            let Some(here) = key else { break };
            let spread = if outliers && rng.u16(..500) > 0 { spread.min(3) } else { spread };
            entries.push((here, base.wrapping_add_unsigned(rng.u64(..=spread))));
            key = here.checked_add(rng.i64(1..=max_step));
        }
    }
    entries.into_iter().collect()
}

/// A number of the map, one next to it, or an extreme.
fn random_number(rng: &mut Rng, map: &Map) -> i64 {
    let near = map.values().nth(rng.usize(..=map.len())).copied().unwrap_or(0);
    let choices = [near, near, near.wrapping_add(1), near.wrapping_sub(1), i64::MIN, i64::MAX];
    rng.choice(choices).unwrap()
}

fn value_of(map: &Map) -> Value<'static> {
    Value::from_entries(map.iter().map(|(key, number)| (*key, *number)).collect()).unwrap()
}

fn literal(text: &str) -> Value<'static> {
    Value::parse(text.as_bytes(), bsi_core::value::Syntax::Literal).unwrap()
}

/// Checks that `result` has the bytes of the exact entries, or names the first that is too large.
#[track_caller]
fn assert_holds(result: Result<Value, Error>, exact: impl IntoIterator<Item = (i64, i128)>) {
    let narrow = |(key, exact)| Ok((key, i64::try_from(exact).or(Err(Error::Overflow(key)))?));
    let expected: Result<Vec<_>, _> = exact.into_iter().map(narrow).collect();
    assert!(result.as_ref().map(Value::entries).map_err(Error::clone) == expected);
    assert!(result == expected.and_then(Value::from_entries), "the bytes are not canonical");
}
