//! Aggregating a segment that has many groups: the slices are decoded into numbers, and each row is
//! added to its group.

use std::iter::zip;

use super::inputs::{MeasureInput, SegmentInput};
use super::state::States;
use super::{Collector, DeferredRow, Extreme, Groups};
use crate::bits::{Bitmap, kernels, with_numbers};
use crate::eval::Values;
use crate::slices::Order;
use crate::store::format::Tid;

impl<C: Collector> Groups<C> {
    /// Adds one segment to the groups, and returns the rows that measures have deferred.
    pub(super) fn add_by_row(&mut self, input: &SegmentInput, keys: &[Values]) -> Vec<DeferredRow> {
        with_numbers(|groups| {
            // Find the group of each selected row.
            let mut next_new = self.count();
            self.table.assign(keys, input.rows, groups);
            self.grow();

            // Note the first row of each new group. Groups are numbered in order of appearance.
            let tids = input.selected_tids();
            for (&group, &tid) in zip(&*groups, &tids) {
                if group as usize == next_new {
                    self.note_row(next_new, Some(tid));
                    next_new += 1;
                }
            }

            // Add the rows to each measure.
            for (states, measure) in zip(&mut self.states, &input.measures) {
                let Some(counted) = &measure.rows else {
                    add_rows(states, measure, input.rows, groups, &tids);
                    continue;
                };
                // The measure skips some rows, so drop their groups and TIDs.
                with_numbers(|kept| {
                    counted.read(input.rows, kept);
                    let tids = zip(&tids, &*kept).filter(|row| *row.1 != 0).map(|row| *row.0);
                    let tids: Vec<Tid> = tids.collect();
                    kernels::choose(kept, groups);
                    add_rows(states, measure, counted, kept, &tids);
                });
            }
            input
                .deferred_rows(&tids, |set| set.iter().map(|at| (at, groups[at] as usize)))
                .collect()
        })
    }
}

/// Adds `rows` to one measure. `groups` has the group of each row, and `tids` has its TID or is empty.
fn add_rows<C: Collector>(
    states: &mut States<C>,
    input: &MeasureInput,
    rows: &Bitmap,
    groups: &[i64],
    tids: &[Tid],
) {
    let groups = || groups.iter().map(|&group| group as usize);
    let wanted = input.wanted;
    // If there is a sum, its loop counts the rows too.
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
                offer_all(&mut states.mins, Order::Ascending, rows(), tids);
            }
            if wanted.max {
                offer_all(&mut states.maxes, Order::Descending, rows(), tids);
            }
        }),
        [keys, values] => {
            let pairs = zip(keys.values(rows), values.values(rows));
            zip(groups(), pairs).for_each(|(group, (k, v))| states.collect(group, &[k], &[v]));
        }
        _ => {}
    }
}

/// Offers each row's value to the extreme of its group. Inlining makes `order` a constant in the loop.
#[inline(always)]
fn offer_all(
    extremes: &mut [Option<Extreme>],
    order: Order,
    rows: impl Iterator<Item = (usize, i64)>,
    tids: &[Tid],
) {
    for (at, (group, value)) in rows.enumerate() {
        Extreme::offer(&mut extremes[group], order, value, || tids.get(at).copied());
    }
}
