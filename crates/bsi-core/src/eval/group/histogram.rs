//! The distinct values of each group, and how many rows have each.
//!
//! Numbers that lie close together are tallied in an array with a *cell*, a bit or a counter, for
//! each pair of group and value. For terms, and for numbers that are few or scattered, the rows are
//! grouped again with the value as one more key.

use std::iter::zip;

use super::by_element::ElementJoin;
use super::inputs::KeyInput;
use super::{Aggregation, Collector, Groups, Measure, MeasureKind};
use crate::Result;
use crate::bits::{Ones, kernels, with_numbers};
use crate::eval::{Heap, Recheckable, Segment, View, Walk};
use crate::expr::{Condition, Operand, OperandValue};
use crate::slices::Lattice;

/// With fewer cells than this, grouping by bitmaps is faster.
const FEW_CELLS: u128 = 256;

/// If the cells do not fit in memory, they are divided among at most this many passes.
const MAX_PASSES: u128 = 8;
/// With more cells than this for each row, the values are too scattered for cells.
const CELLS_PER_ROW: u128 = 256;

/// The groups' memory limit is too low for the result.
#[derive(Debug, PartialEq, Eq)]
pub struct OutOfMemory;

/// What a further pass over the rows needs.
pub struct Pass<'a> {
    pub view: &'a mut View,
    pub heap: &'a mut dyn Heap,
}

impl<C: Collector> Groups<C> {
    /// Calls `f` once for each group and each distinct value that the group has in a distribution,
    /// NULL aside. The last argument is how many rows have the value, and is meaningful only if
    /// `counted`. All segments must have been added.
    pub fn histogram(
        &mut self,
        measure: usize,
        counted: bool,
        pass: &mut Pass,
        f: &mut dyn FnMut(usize, OperandValue, u64),
    ) -> Result<Result<(), OutOfMemory>> {
        let rows: u64 = self.states[measure].counts.iter().sum();

        // How many cells fit in memory: each is a 32-bit counter, or a single bit.
        let room = self.spare_memory() as u128 * if counted { 1 } else { 32 } / 4;
        let groups = self.count() as u128;
        match self.states[measure].lattice {
            _ if rows == 0 => Ok(Ok(())),
            Some(axis)
                if (FEW_CELLS..=CELLS_PER_ROW * u128::from(rows))
                    .contains(&(axis.len() * groups))
                    && axis.len() <= room / groups * MAX_PASSES
                    && rows <= u32::MAX.into() =>
            {
                let window = (room / groups).min(axis.len());
                for first in (0..axis.len()).step_by(window as usize) {
                    self.by_cell(measure, axis, (first as u64, window as u64), counted, pass, f)?;
                }
                Ok(Ok(()))
            }
            _ => self.by_key(measure, pass, f),
        }
    }

    /// The bytes that a further pass may use: what the groups have left, and at least a quarter of
    /// the limit.
    pub(super) fn spare_memory(&self) -> usize {
        self.limit.saturating_sub(self.memory()).max(self.limit / 4)
    }

    /// Makes one pass that tallies `count` values of the axis in cells, starting at position
    /// `first`.
    fn by_cell(
        &mut self,
        measure: usize,
        axis: Lattice,
        (first, count): (u64, u64),
        counted: bool,
        pass: &mut Pass,
        f: &mut dyn FnMut(usize, OperandValue, u64),
    ) -> Result<()> {
        let cells = count as usize * self.count();
        // Values outside this pass's part of the axis all go to one extra cell, which is ignored.
        let cell = |(&group, &position): (&i64, &i64)| match (position as u64).wrapping_sub(first) {
            at if at < count => (group as u64 * count + at) as usize,
            _ => cells,
        };
        let mut report = |cell: usize, rows: u32| {
            let value = axis.at((first + cell as u64 % count).into());
            f(cell / count as usize, OperandValue::Number(value as i64), rows.into());
        };
        if counted {
            let mut counts = vec![0_u32; cells + 1];
            self.for_each_batch(measure, axis, pass, |groups, positions| {
                zip(groups, positions).for_each(|row| counts[cell(row)] += 1);
            })?;
            (0..cells).filter(|&cell| counts[cell] > 0).for_each(|cell| report(cell, counts[cell]));
        } else {
            let mut seen = vec![0_u64; cells / 64 + 1];
            self.for_each_batch(measure, axis, pass, |groups, positions| {
                zip(groups, positions)
                    .map(cell)
                    .for_each(|cell| seen[cell / 64] |= 1 << (cell % 64));
            })?;
            Ones::new(&seen).filter(|&cell| cell < cells).for_each(|cell| report(cell, 1));
        }
        Ok(())
    }

    /// Makes one pass that groups the rows again, with the distribution's value as one more key.
    fn by_key(
        &mut self,
        measure: usize,
        pass: &mut Pass,
        f: &mut dyn FnMut(usize, OperandValue, u64),
    ) -> Result<Result<(), OutOfMemory>> {
        let (filter, operand) = self.distribution(measure);
        let coarse = &self.aggregation;
        let width = coarse.keys.len();
        let finer = Aggregation {
            filter: coarse.filter.clone(),
            later_filters: coarse.later_filters.iter().chain(&filter).cloned().collect(),
            unnest: coarse.unnest.clone(),
            keys: coarse.keys.iter().chain([&operand]).cloned().collect(),
            measures: vec![Measure { filter: None, among: None, kind: MeasureKind::Count }],
            needs_rows: false,
        };
        let mut finer = Self::new(finer, self.spare_memory());
        // Lend the dictionaries to the finer groups, so that a term has the same code in both.
        finer.dictionaries[..width].swap_with_slice(&mut self.dictionaries[..width]);
        let mut walk = Walk::new(pass.view);
        while walk.next(pass.view, |segment| finer.add(segment, pass.heap))?.is_some() {
            if finer.memory() > finer.limit {
                return Ok(Err(OutOfMemory));
            }
        }
        finer.dictionaries[..width].swap_with_slice(&mut self.dictionaries[..width]);

        // Each finer group is one value of one of the original groups.
        for value in 0..finer.count() {
            let key = &finer.table.key(value)[..width];
            let group = self.table.find(key).expect("its rows were seen before");
            match finer.key(value, width) {
                OperandValue::Null => {}
                input => f(group, input, finer.summary(value, 0).count),
            }
        }
        Ok(Ok(()))
    }

    /// The filter and the operand of a measure that is a distribution.
    fn distribution(&self, at: usize) -> (Option<Recheckable<Condition>>, Recheckable<Operand>) {
        match self.aggregation.measures[at].clone() {
            Measure { filter, kind: MeasureKind::Distribution(operand), .. } => (filter, operand),
            _ => unreachable!("the measure is a distribution"),
        }
    }

    /// Makes one pass over a distribution of numbers. It calls `f` with batches of rows: the group
    /// of each row, and the position of its value on `axis`.
    pub(super) fn for_each_batch(
        &mut self,
        measure: usize,
        axis: Lattice,
        pass: &mut Pass,
        mut f: impl FnMut(&[i64], &[i64]),
    ) -> Result<()> {
        let (filter, Recheckable { expr, recheck }) = self.distribution(measure);
        let Operand::Score(score) = expr else { unreachable!("the distribution is of numbers") };
        let mut walk = Walk::new(pass.view);
        let mut visit = |segment: &Segment| {
            // Select the same rows as the first pass did.
            let mut rows = self.select(segment, pass.heap)?;
            if let Some(filter) = filter.as_ref().filter(|_| !rows.is_empty()) {
                rows = segment.rechecked_condition(filter, &rows, pass.heap)?;
            }
            if rows.is_empty() {
                return Ok(());
            }
            let values = segment.rechecked_score(&score, recheck, &rows, pass.heap)?;
            let rows = values.present(&rows);

            // Pair the position of each row's value with the row's group.
            let keys = self.read_keys(segment, &rows, pass.heap)?;
            with_numbers(|positions| {
                // The positions come from the values and not from the slices' offsets, because a
                // segment of a renewed view may have bounds that are off the axis.
                values.slices.read(&rows, positions);
                kernels::positions(positions, axis.min as i64, axis.step as u64);
                if let Some(unnest) = &self.aggregation.unnest {
                    let join = ElementJoin::new(unnest, segment, &rows, keys, self.limit)?;
                    return self.for_each_joined(&join, positions, &mut f);
                }
                let keys = KeyInput::into_values(keys, segment, &rows)?;
                with_numbers(|groups| {
                    self.table.assign(&keys, &rows, groups);
                    f(groups, positions);
                });
                Ok(())
            })
        };
        while walk.next(pass.view, &mut visit)?.is_some() {}
        Ok(())
    }
}
