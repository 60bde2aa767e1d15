//! Which values each group has, and how often.
//!
//! Values that lie close together get a cell for each group, a bit or a counter. Few values, or
//! scattered ones, become one more key.

use std::iter::zip;

use super::by_element::ElementJoin;
use super::inputs::KeyInput;
use super::{Aggregation, Collector, Groups, Measure, MeasureKind};
use crate::Result;
use crate::bits::{Ones, kernels, with_numbers};
use crate::eval::{Heap, Recheckable, Segment, View, Walk};
use crate::expr::{Condition, Operand, OperandValue};
use crate::slices::Lattice;

/// With no more cells than this, bitmaps are faster.
const FEW_CELLS: u128 = 256;

/// The most passes that cells are shared out among, and the most cells for each row.
const MAX_PASSES: u128 = 8;
const CELLS_PER_ROW: u128 = 256;

/// The limit on memory is too low.
#[derive(Debug, PartialEq, Eq)]
pub struct OutOfMemory;

/// What it takes to go through the rows again.
pub struct Pass<'a> {
    pub view: &'a mut View,
    pub heap: &'a mut dyn Heap,
}

impl<C: Collector> Groups<C> {
    /// Calls `f` with each group, each of its values of a distribution other than NULL, and, if
    /// `counted`, how many rows have that. Every segment has been added.
    pub fn histogram(
        &mut self,
        measure: usize,
        counted: bool,
        pass: &mut Pass,
        f: &mut dyn FnMut(usize, OperandValue, u64),
    ) -> Result<Result<(), OutOfMemory>> {
        let rows: u64 = self.states[measure].counts.iter().sum();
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

    pub(super) fn spare_memory(&self) -> usize {
        self.limit.saturating_sub(self.memory()).max(self.limit / 4)
    }

    /// For the `count` positions of the axis from `first`.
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
        // The other positions all go to one more cell.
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
        // So that a term has one code in both.
        finer.dictionaries[..width].swap_with_slice(&mut self.dictionaries[..width]);
        let mut walk = Walk::new(pass.view);
        while walk.next(pass.view, |segment| finer.add(segment, pass.heap))?.is_some() {
            if finer.memory() > finer.limit {
                return Ok(Err(OutOfMemory));
            }
        }
        finer.dictionaries[..width].swap_with_slice(&mut self.dictionaries[..width]);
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

    /// Calls `f` with the groups of some rows of a distribution of numbers, and with the positions of
    /// their values on its axis.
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
                // The segment may be one of a renewed view, whose bounds are not the axis's.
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
