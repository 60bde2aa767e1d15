use bsi_core::value::{Accumulator, MAX_KEYS};

use super::*;

#[test]
fn sums_do_not_depend_on_order_or_on_how_the_input_is_split() {
    for_seeds(0..40, |rng| {
        let mut maps: Vec<Map> = (0..4).map(|_| random_map(rng)).collect();
        if rng.bool() {
            // Cancel the extremes, so that only partial sums overflow.
            let negated = |map: &Map| map.iter().map(|(key, number)| (*key, !number)).collect();
            maps.extend(maps.iter().map(negated).collect::<Vec<Map>>());
        }
        rng.shuffle(&mut maps);
        let mut exact = BTreeMap::new();
        let mut workers = [Accumulator::default(), Accumulator::default()];
        for map in &maps {
            map.iter().for_each(|(key, n)| *exact.entry(*key).or_default() += i128::from(*n));
            let worker = &mut workers[rng.usize(..2)];
            let (keys, numbers): (Vec<i64>, Vec<i64>) = map.iter().unzip();
            match rng.u8(..3) {
                0 => map.iter().rev().try_for_each(|(key, number)| worker.add(*key, *number)),
                1 => worker.add_all(&keys, &numbers),
                _ => worker.add_value(value_of(map)),
            }
            .unwrap();
        }
        let [mut leader, worker] = workers;
        let sent = Accumulator::deserialize(&worker.serialize().unwrap()).unwrap();
        leader.absorb(if rng.bool() { &sent } else { &worker }).unwrap();
        assert_holds(leader.finish(), exact);
    });
}

#[test]
fn finishing_leaves_the_state_intact() {
    let mut sums = Accumulator::default();
    sums.add_all(&[1, 1], &[i64::MAX, 5]).unwrap();
    assert_eq!(sums.finish(), Err(Error::Overflow(1)));
    sums.add_all(&[1, 1], &[3, -i64::MAX]).unwrap();
    assert_eq!(sums.finish(), Ok(literal("{1:8}")));
}

#[test]
fn memory_follows_the_keys_and_not_the_inputs() {
    for (keys, most) in [(10, 10_000), (300_000, 6_000_000)] {
        let mut sums = Accumulator::default();
        (0..keys * 8).for_each(|input| sums.add(input * 7919 % keys, 1).unwrap());
        assert!(sums.memory() < most, "{} bytes for {keys} keys", sums.memory());
        assert_holds(sums.finish(), (0..keys).map(|key| (key, 8)));
    }
}

#[test]
fn one_key_more_than_the_limit_is_refused() {
    let mut sums = Accumulator::default();
    let mut keys: Vec<i64> = (0..MAX_KEYS as i64 / 100).collect();
    let ones = vec![1; keys.len()];
    for _ in 0..100 {
        sums.add_all(&keys, &ones).unwrap();
        keys.iter_mut().for_each(|key| *key += ones.len() as i64);
    }
    let largest = sums.finish().unwrap();
    assert_eq!(largest.len(), MAX_KEYS);
    let one_more = largest.combine(bsi_core::value::Operation::Add, &literal("{-1:1}"));
    assert_eq!(one_more, Err(Error::TooManyKeys));
    assert_eq!(sums.add(-1, 1).and_then(|()| sums.finish()), Err(Error::TooManyKeys));
}
