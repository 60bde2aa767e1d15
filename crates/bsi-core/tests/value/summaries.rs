use std::cmp::Reverse;

use super::*;

fn tally(numbers: impl Iterator<Item = i64>) -> BTreeMap<i64, i128> {
    let mut counts = BTreeMap::new();
    numbers.for_each(|number| *counts.entry(number).or_default() += 1);
    counts
}

#[test]
fn counts_sums_and_lookups_agree_with_a_map() {
    for_seeds(0..100, |rng| {
        let map = random_map(rng);
        let value = value_of(&map);
        assert_eq!(value.len(), map.len());
        assert_eq!(value.sum(), map.values().map(|number| i128::from(*number)).sum());
        let some = map.keys().step_by(map.len() / 20 + 1).chain(map.keys().last());
        let near = some.flat_map(|key| [0, 1, -1, WINDOW].map(|step| key.wrapping_add(step)));
        near.chain([0]).for_each(|key| assert_eq!(value.get(key), map.get(&key).copied()));
        assert!(value.into_entries().eq(map));
    });
}

#[test]
fn top_and_percentile_agree_with_a_sort() {
    for_seeds(0..100, |rng| {
        let map = random_map(rng);
        let value = value_of(&map);
        let mut sorted: Vec<_> = map.into_iter().collect();
        sorted.sort_by_key(|&(key, number)| (Reverse(number), key));
        let len = sorted.len();
        for k in [0, 1, 10, rng.usize(..=len), len, usize::MAX] {
            let first = &sorted[..k.min(len)];
            assert!(value.top(k, false) == first);
            let tied = sorted.iter().take_while(|e| first.last().is_some_and(|last| e.1 >= last.1));
            assert!(value.top(k, true).iter().eq(tied));
        }
        for fraction in [0.0, 0.5, rng.f64(), 1.0] {
            let mut ascending = (1..).zip(sorted.iter().rev());
            let first = ascending.find(|(rank, _)| f64::from(*rank) >= fraction * len as f64);
            assert_eq!(value.percentile(fraction), Ok(first.map(|(_, entry)| entry.1)));
        }
    });
}

#[test]
fn distributions_agree_with_a_tally() {
    for_seeds(0..100, |rng| {
        let map = random_map(rng);
        let value = value_of(&map);
        assert_holds(value.transpose_with_count(), tally(map.values().copied()));
        let count = rng.choice([0, 1, 5, 80]).unwrap();
        let mut bounds: Vec<_> = (0..count).map(|_| random_number(rng, &map)).collect();
        bounds.sort();
        let buckets = map.values().map(|n| bounds.iter().filter(|b| *b <= n).count() as i64);
        assert_holds(value.histogram(&bounds), tally(buckets));
    });
}

#[test]
fn the_top_one_of_equal_numbers_has_the_lowest_key() {
    assert_eq!(literal("{5:7,4:7,3:7,2:7,9:7}").top(1, false), [(2, 7)]);
}
