//! Bit-sliced arithmetic, after Rinfret, O'Neil and O'Neil, "Bit-Sliced Index Arithmetic".
//!
//! The paper keeps signed numbers in two's complement. Here a column of numbers is a minimum and the
//! slices of each row's *offset*: its distance from the minimum, in steps that all the distances are
//! multiples of. So no sign is extended, and a column takes no more slices than its spread needs.

mod adder;
mod arithmetic;
mod compare;
mod lattice;
mod total;

pub use adder::Adder;
pub use compare::{Order, Sliced, Top};
pub use lattice::Lattice;
pub use total::SlicedSum;

use crate::bits::{Bitmap, kernels};

/// A number for each row of a segment.
///
/// Bounds are 128 bits wide, so that a sum or product of 64-bit numbers is exact and the caller can
/// see which rows overflowed. It must [`narrow`](Self::narrow) such a result before going on.
/// Operands in steps of one give a result in steps of one, but for [`Slices::product`].
///
/// ```
/// use bsi_core::{bits::Bitmap, slices::Slices};
///
/// let all = Bitmap::all(3);
/// let a = Slices::from_values(&[5, -15, 7], &all);
/// let b = Slices::from_values(&[1, 16, 7], &all);
/// assert_eq!(a.subtract(&b).values(&all), [4, -31, 0]);
/// assert_eq!(a.least(&b).sum(&all), 1 - 15 + 7);
/// ```
#[derive(Debug, Clone)]
pub struct Slices {
    rows: usize,
    min: i128,
    max: i128,
    /// It divides `max - min`.
    step: u128,
    /// The bits of `(value - min) / step`, lowest first; as many as `max` needs.
    slices: Vec<Bitmap>,
}

/// How many slices hold the numbers from `min` to `max`.
pub fn width(min: i128, max: i128) -> usize {
    (u128::BITS - max.abs_diff(min).leading_zeros()) as usize
}

/// The greatest common divisor, to which zero adds nothing.
pub fn gcd(mut a: u128, mut b: u128) -> u128 {
    while b != 0 {
        (a, b) = (b, a % b);
    }
    a
}

/// How many slices hold the numbers from `min` to `max` that are multiples of `step` apart.
pub fn stepped_width(min: i128, max: i128, step: u128) -> usize {
    (u128::BITS - (max.abs_diff(min) / step).leading_zeros()) as usize
}

impl Slices {
    /// Assembles slices of `value - min`, where no value is above `max`. Missing high slices are
    /// taken as zero, and surplus ones are dropped.
    pub fn new(rows: usize, min: i128, max: i128, slices: Vec<Bitmap>) -> Self {
        Self::stepped(rows, min, max, 1, slices)
    }

    /// The same for slices of `(value - min) / step`. The step is not zero, and divides `max - min`.
    pub fn stepped(rows: usize, min: i128, max: i128, step: u128, mut slices: Vec<Bitmap>) -> Self {
        debug_assert!(max.abs_diff(min).is_multiple_of(step));
        slices.resize_with(stepped_width(min, max, step), || Bitmap::none(rows));
        Self { rows, min, max, step, slices }
    }

    pub fn constant(rows: usize, value: i128) -> Self {
        Self::new(rows, value, value, Vec::new())
    }

    /// Slices a value for each row, in steps of one. Rows outside `present` get the least of the
    /// others.
    pub fn from_values(values: &[i64], present: &Bitmap) -> Self {
        Self::in_steps(values, present, 1)
    }

    /// As [`Slices::from_values`], in the largest steps that the values allow.
    pub fn factored(values: &[i64], present: &Bitmap) -> Self {
        let first = present.iter().next().map_or(0, |row| values[row]);
        let mut step = 0;
        for distance in present.iter().map(|row| values[row].abs_diff(first)) {
            if !distance.is_multiple_of(step) {
                step = gcd(step.into(), distance.into()) as u64;
            }
            if step == 1 {
                break;
            }
        }
        Self::in_steps(values, present, step.max(1))
    }

    fn in_steps(values: &[i64], present: &Bitmap, step: u64) -> Self {
        let rows = present.rows();
        let bounds = present.iter().map(|row| (values[row], values[row]));
        let (min, max) = bounds.reduce(|a, b| (a.0.min(b.0), a.1.max(b.1))).unwrap_or_default();
        let mut offsets: Vec<u64> =
            values[..rows].iter().map(|v| v.wrapping_sub(min) as u64).collect();
        if step > 1 {
            offsets.iter_mut().for_each(|offset| *offset /= step);
        }
        let mut result = Self::stepped(rows, min.into(), max.into(), step.into(), Vec::new());
        for (bit, slice) in result.slices.iter_mut().enumerate() {
            kernels::extract_slice(slice.words_mut(), &offsets, bit as u32);
            slice.and(present);
        }
        result
    }

    /// Slices a value for each row of `mask`, none outside `min..=max`. Other rows get `min`.
    pub fn from_rows(values: &[i64], mask: &Bitmap, min: i64, max: i64) -> Self {
        let mut result = Self::new(mask.rows(), min.into(), max.into(), Vec::new());
        let mut slices: Vec<_> = result.slices.iter_mut().map(Bitmap::words_mut).collect();
        kernels::scatter(&mut slices, values, mask.words(), min);
        result
    }

    pub fn lattice(&self) -> Lattice {
        Lattice { min: self.min, max: self.max, step: self.grain().max(1) }
    }

    /// How many values it could have.
    pub fn offsets(&self) -> u128 {
        self.lattice().len()
    }

    pub fn rows(&self) -> usize {
        self.rows
    }

    /// The slices of the offsets, lowest first.
    pub fn slices(&self) -> &[Bitmap] {
        &self.slices
    }

    /// The step, or zero for a constant, which any step suits.
    pub fn grain(&self) -> u128 {
        if self.min == self.max { 0 } else { self.step }
    }

    pub fn get(&self, row: usize) -> i128 {
        let bits = self.slices.iter().rev().map(|slice| u128::from(slice.contains(row)));
        self.min.wrapping_add_unsigned(self.step * bits.fold(0, |offset, bit| offset << 1 | bit))
    }

    /// The values of the rows of `mask`, in row order. The bounds must fit 64 bits.
    pub fn values(&self, mask: &Bitmap) -> Vec<i64> {
        let mut values = Vec::with_capacity(mask.count());
        self.read(mask, &mut values);
        values
    }

    /// The same, in place of what `values` has.
    pub fn read(&self, mask: &Bitmap, values: &mut Vec<i64>) {
        assert!(i64::try_from(self.min).is_ok() && i64::try_from(self.max).is_ok());
        self.read_as(self.min as i64, self.step as i64, mask, values);
    }

    /// The same, as if the minimum and the step were these.
    pub fn read_as(&self, min: i64, step: i64, mask: &Bitmap, values: &mut Vec<i64>) {
        let slices: Vec<&[u64]> = self.slices.iter().map(Bitmap::words).collect();
        values.clear();
        kernels::gather(values, &slices, mask.words(), if step == 1 { min } else { 0 });
        if step != 1 {
            kernels::stretch(values, min, step);
        }
    }

    /// Calls `f` with each value that rows of `mask` have, and with those rows.
    pub fn partition(&self, mask: &Bitmap, f: &mut dyn FnMut(i128, &Bitmap)) {
        self.partition_below(self.slices.len(), self.min, mask.clone(), f);
    }

    /// For rows that agree in all but the lowest `bits` slices, and are at least `least`.
    fn partition_below(
        &self,
        bits: usize,
        least: i128,
        mut rows: Bitmap,
        f: &mut dyn FnMut(i128, &Bitmap),
    ) {
        if least > self.max || rows.is_empty() {
            return;
        }
        let Some(bit) = bits.checked_sub(1) else { return f(least, &rows) };
        let mut ones = self.slices[bit].clone();
        kernels::split(rows.words_mut(), ones.words_mut());
        self.partition_below(bit, least, rows, f);
        self.partition_below(bit, least.wrapping_add_unsigned(self.step << bit), ones, f);
    }

    /// The sum over `mask`: each slice's count, weighted (O'Neil and Quass, "Improved Query
    /// Performance with Variant Indexes").
    pub fn sum(&self, mask: &Bitmap) -> i128 {
        let counts = self.slices.iter().rev().map(|slice| mask.count_and(slice) as i128);
        let offsets = counts.fold(0, |sum, count| sum * 2 + count);
        let least = if self.min == 0 { 0 } else { self.min * mask.count() as i128 };
        least + self.step as i128 * offsets
    }

    /// The sum of the squares over `mask`, which must fit: the count of each pair of slices, weighted.
    pub fn sum_of_squares(&self, mask: &Bitmap) -> i128 {
        let (mut offsets, mut squares) = (0, 0);
        for (i, slice) in self.slices.iter().enumerate() {
            let rows = mask.intersection(slice);
            let count = rows.count() as i128;
            let pairs = self.slices[..i].iter().rev().map(|lower| rows.count_and(lower) as i128);
            offsets += count << i;
            squares +=
                (count << (2 * i)) + (pairs.fold(0, |sum, count| sum * 2 + count) << (i + 1));
        }
        let (min, step) = (self.min, self.step as i128);
        min * min * mask.count() as i128 + 2 * min * step * offsets + step * step * squares
    }

    /// Brings the bounds within `low..=high`. Also returns the rows whose value was outside, which
    /// now hold an arbitrary one inside.
    pub fn narrow(self, low: i128, high: i128) -> (Self, Bitmap) {
        if low <= self.min && self.max <= high {
            let none = Bitmap::none(self.rows);
            return (self, none);
        }
        let Ok(mut outside) = self.between(low, high, &Bitmap::all(self.rows));
        outside.not();
        let mut inside = match self.offsets_between(low, high) {
            Some((first, last)) => {
                let at = |offset: u128| self.min.wrapping_add_unsigned(offset * self.step);
                let (min, max) = (at(first), at(last));
                self.into_bounds(min, max)
            }
            None => Self::constant(self.rows, self.min.clamp(low, high)),
        };
        inside.slices.iter_mut().for_each(|slice| slice.and_not(&outside));
        (inside, outside)
    }

    /// The same values in a step that divides this one.
    pub fn in_steps_of(&self, step: u128) -> Self {
        if step == self.step {
            return self.clone();
        }
        let mut total = SlicedSum::in_steps(self.rows, step);
        total.add_slices(1, self);
        total.finish()
    }

    /// The same values under other bounds, which are whole steps from these. A value outside them
    /// becomes meaningless.
    pub fn rebase(&self, min: i128, max: i128) -> Self {
        self.clone().into_bounds(min, max)
    }

    fn into_bounds(self, min: i128, max: i128) -> Self {
        let shift = self.min.abs_diff(min) / self.step;
        let mut result = Self::stepped(self.rows, min, max, self.step, self.slices);
        result.add_to_offsets(if min <= self.min { shift } else { shift.wrapping_neg() });
        result
    }

    /// Adds a constant to every offset, modulo the width.
    fn add_to_offsets(&mut self, constant: u128) {
        if constant == 0 {
            return;
        }
        let mut carry = Bitmap::none(self.rows);
        let ones = Bitmap::all(self.rows);
        for (bit, slice) in self.slices.iter_mut().enumerate() {
            if constant >> bit & 1 == 0 {
                kernels::half_add(slice.words_mut(), carry.words_mut());
            } else {
                kernels::full_add(slice.words_mut(), carry.words_mut(), ones.words());
            }
        }
    }
}
