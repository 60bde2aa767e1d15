//! Measuring a segment with many groups: the slices are turned back into numbers, and each row is
//! added to its group.

use std::iter::zip;

use super::inputs::MeasureInput;
use super::state::States;
use super::{Collector, Extreme};
use crate::bits::{Bitmap, kernels, with_numbers};
use crate::store::format::Tid;

/// `groups` has the group of each of `rows`, and `tids` its TID unless none are needed.
pub(super) fn measure<C: Collector>(
    states: &mut States<C>,
    input: &MeasureInput,
    rows: &Bitmap,
    groups: &[i64],
    tids: &[Tid],
) {
    let Some(own) = &input.rows else { return measure_all(states, input, rows, groups, tids) };
    with_numbers(|own_groups| {
        own.read(rows, own_groups);
        let tids: Vec<Tid> =
            zip(tids, &*own_groups).filter(|row| *row.1 != 0).map(|row| *row.0).collect();
        kernels::choose(own_groups, groups);
        measure_all(states, input, own, own_groups, &tids);
    });
}

fn measure_all<C: Collector>(
    states: &mut States<C>,
    input: &MeasureInput,
    rows: &Bitmap,
    groups: &[i64],
    tids: &[Tid],
) {
    let groups = || groups.iter().map(|&group| group as usize);
    let wanted = states.wanted;
    if !wanted.sum {
        let counts = &mut states.counts[..];
        groups().for_each(|group| counts[group] += 1);
    }
    match &input.values[..] {
        [values] if wanted.sum || wanted.min || wanted.max => with_numbers(|numbers| {
            values.read(rows, numbers);
            let rows = || zip(groups(), numbers.iter().copied());
            if wanted.sum {
                let sums = &mut states.sums[..];
                let counts = &mut states.counts[..sums.len()];
                for (group, value) in rows() {
                    sums[group] += i128::from(value);
                    counts[group] += 1;
                }
            }
            if wanted.squares {
                rows().for_each(|(group, value)| states.squares[group] += i128::from(value).pow(2));
            }
            if wanted.min {
                offer(&mut states.mins, rows(), tids, |new, old| new < old);
            }
            if wanted.max {
                offer(&mut states.maxes, rows(), tids, |new, old| new > old);
            }
        }),
        [keys, values] => {
            for (group, (key, value)) in zip(groups(), zip(keys.values(rows), values.values(rows)))
            {
                states.collect(group, &[key], &[value]);
            }
        }
        _ => {}
    }
}

fn offer(
    extremes: &mut [Option<Extreme>],
    rows: impl Iterator<Item = (usize, i64)>,
    tids: &[Tid],
    beats: impl Fn(i64, i64) -> bool,
) {
    for (at, (group, value)) in rows.enumerate() {
        let extreme = &mut extremes[group];
        if extreme.is_none_or(|old| beats(value, old.value)) {
            *extreme = Some(Extreme { value, row: tids.get(at).copied().unwrap_or_default() });
        }
    }
}
