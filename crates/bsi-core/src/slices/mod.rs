//! Bit-sliced arithmetic, after Rinfret, O'Neil and O'Neil, "Bit-Sliced Index Arithmetic". Numbered
//! algorithms in this folder refer to that paper.
//!
//! A *slice* is the bitmap of the rows whose number has one particular bit set. An operation on a
//! few slices acts on all rows of a segment at once.
//!
//! The paper keeps signed numbers in two's complement. Here a column of numbers is a minimum, a
//! step, and the slices of each row's *offset*, which is `(value - min) / step`. So there is no
//! sign to extend, and a column takes no more slices than the spread of its values needs.
//!
//! - This file: [`Slices`], its conversion to and from numbers, sums over rows, and changes of
//!   bounds.
//! - `compare`: ranges, equality and top-k, also for slices that are read in place from index
//!   pages.
//! - `arithmetic`: row-by-row operations on two columns, such as products and LEAST.
//! - `total`: [`SlicedSum`], a weighted sum of many addends.
//! - `adder`: the carry-save adder under those sums and under [`crate::count`].
//! - `lattice`: the set of values that some slices can represent.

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
/// The bounds are 128 bits wide, so that a sum or product of 64-bit numbers is exact and the caller
/// can see which rows overflowed. The caller must [`narrow`](Self::narrow) such a result before
/// using it as an operand. If the operands have a step of one, so has the result, except for
/// [`Slices::product`].
///
/// ```
/// use bsi_core::bits::Bitmap;
/// use bsi_core::slices::{Order, Sliced, Slices};
///
/// let all = Bitmap::all(4);
/// let rows = |set: &Bitmap| set.iter().collect::<Vec<_>>();
/// let a = Slices::from_values(&[5, -15, 7, 6], &all);
/// let b = Slices::from_values(&[1, 16, 7, 0], &all);
///
/// // Arithmetic, row by row.
/// assert_eq!(a.subtract(&b).values(&all), [4, -31, 0, 6]);
///
/// // A comparison, and a sum over the rows that it selects.
/// let Ok(small) = a.between(0, 6, &all);
/// assert_eq!(rows(&small), [0, 3]);
/// assert_eq!(a.sum(&small), 5 + 6);
///
/// // The top two rows: one comes before the second greatest value, and one has that value.
/// let Ok(top) = a.top(2, Order::Descending, &all);
/// assert_eq!((rows(&top.before), rows(&top.tied), top.value), (vec![2], vec![3], 6));
/// ```
#[derive(Debug, Clone)]
pub struct Slices {
    rows: usize,
    min: i128,
    max: i128,
    /// Every value is a whole number of steps above `min`, and so is `max`.
    step: u128,
    /// The bits of `(value - min) / step`, lowest first; as many as `max` needs.
    slices: Vec<Bitmap>,
}

/// How many slices hold the numbers from `min` to `max`.
pub fn width(min: i128, max: i128) -> usize {
    (u128::BITS - max.abs_diff(min).leading_zeros()) as usize
}

/// The greatest common divisor. `gcd(a, 0)` is `a`.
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

    /// Assembles slices of `(value - min) / step`, padding or dropping high slices as
    /// [`Slices::new`] does. The step must not be zero, and must divide `max - min`.
    pub fn stepped(rows: usize, min: i128, max: i128, step: u128, mut slices: Vec<Bitmap>) -> Self {
        debug_assert!(max.abs_diff(min).is_multiple_of(step));
        slices.resize_with(stepped_width(min, max, step), || Bitmap::none(rows));
        Self { rows, min, max, step, slices }
    }

    pub fn constant(rows: usize, value: i128) -> Self {
        Self::new(rows, value, value, Vec::new())
    }

    /// Slices a value for each row of a segment, with a step of one. A row outside `present` gets
    /// the least value of the present rows.
    pub fn from_values(values: &[i64], present: &Bitmap) -> Self {
        Self::in_steps(values, present, 1)
    }

    /// Slices a value for each row of a segment, with the largest step that the present rows allow.
    /// A row outside `present` gets the least value of the present rows.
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

    /// Slices `values`, which has an entry in `min..=max` for each row of `mask`. Other rows get
    /// `min`.
    pub fn from_rows(values: &[i64], mask: &Bitmap, min: i64, max: i64) -> Self {
        let mut result = Self::new(mask.rows(), min.into(), max.into(), Vec::new());
        let mut slices: Vec<_> = result.slices.iter_mut().map(Bitmap::words_mut).collect();
        kernels::scatter(&mut slices, values, mask.words(), min);
        result
    }

    /// The values that these slices can represent.
    pub fn lattice(&self) -> Lattice {
        Lattice { min: self.min, max: self.max, step: self.grain().max(1) }
    }

    /// How many distinct values the bounds and the step allow.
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

    /// The step, or zero for a constant. A constant suits any step, and zero has no effect on a
    /// [`gcd`].
    pub fn grain(&self) -> u128 {
        if self.min == self.max { 0 } else { self.step }
    }

    /// The value of one row. To read many rows, use [`Slices::values`].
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

    /// Fills `values` with the values of the rows of `mask`, in row order. The bounds must fit 64
    /// bits.
    pub fn read(&self, mask: &Bitmap, values: &mut Vec<i64>) {
        assert!(i64::try_from(self.min).is_ok() && i64::try_from(self.max).is_ok());
        self.read_as(self.min as i64, self.step as i64, mask, values);
    }

    /// Fills `values` with `min + step * offset` for each row of `mask`, using the given `min` and
    /// `step`.
    pub fn read_as(&self, min: i64, step: i64, mask: &Bitmap, values: &mut Vec<i64>) {
        let slices: Vec<&[u64]> = self.slices.iter().map(Bitmap::words).collect();
        values.clear();
        kernels::gather(values, &slices, mask.words(), if step == 1 { min } else { 0 });
        if step != 1 {
            kernels::stretch(values, min, step);
        }
    }

    /// Calls `f` with each distinct value among the rows of `mask`, in ascending order, and with
    /// the rows that have it.
    pub fn partition(&self, mask: &Bitmap, f: &mut dyn FnMut(i128, &Bitmap)) {
        self.partition_below(self.slices.len(), self.min, mask.clone(), f);
    }

    /// Splits `rows` by the lowest `bits` slices. The rows agree in all higher slices, which alone
    /// give the value `least`.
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

    /// The sum of the values of the rows of `mask`. It counts those rows in each slice and weights
    /// the counts, as in O'Neil and Quass, "Improved Query Performance with Variant Indexes".
    pub fn sum(&self, mask: &Bitmap) -> i128 {
        let counts = self.slices.iter().rev().map(|slice| mask.count_and(slice) as i128);
        let offsets = counts.fold(0, |sum, count| sum * 2 + count);
        let least = if self.min == 0 { 0 } else { self.min * mask.count() as i128 };
        least + self.step as i128 * offsets
    }

    /// The sum of the squares of the rows of `mask`, which must fit 128 bits. It counts those rows
    /// in each pair of slices and weights the counts.
    pub fn sum_of_squares(&self, mask: &Bitmap) -> i128 {
        let mut offsets = 0;
        let mut squares = 0;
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

    /// Brings the bounds within `low..=high`. Also returns the rows whose value was outside that
    /// range, which now have an arbitrary value inside it.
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

    /// Converts to a finer step, which must divide the current step. The values do not change.
    pub fn in_steps_of(&self, step: u128) -> Self {
        if step == self.step {
            return self.clone();
        }
        let mut total = SlicedSum::in_steps(self.rows, step);
        total.add_slices(1, self);
        total.finish()
    }

    /// Converts to other bounds, which must be whole steps away from the current bounds. A value
    /// inside the new bounds does not change, and a value outside them becomes meaningless.
    pub fn rebase(&self, min: i128, max: i128) -> Self {
        self.clone().into_bounds(min, max)
    }

    fn into_bounds(self, min: i128, max: i128) -> Self {
        let shift = self.min.abs_diff(min) / self.step;
        let mut result = Self::stepped(self.rows, min, max, self.step, self.slices);
        result.add_to_offsets(if min <= self.min { shift } else { shift.wrapping_neg() });
        result
    }

    /// Adds a constant to every offset, dropping any carry out of the highest slice.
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
