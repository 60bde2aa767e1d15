//! Bit-sliced arithmetic, after Rinfret, O'Neil and O'Neil, "Bit-Sliced Index Arithmetic".
//!
//! The paper keeps signed numbers in two's complement. Here a column of numbers is a minimum and the
//! slices of each row's distance from it, so that no sign is extended and a column takes no more
//! slices than its spread needs.

mod adder;
mod compare;
mod total;

pub use adder::Adder;
pub use compare::{Order, Sliced, Top};
pub use total::Total;

use crate::bits::{Bitmap, kernels};

/// A number for each row of a segment.
///
/// Bounds are 128 bits wide, so that a sum or product of 64-bit numbers is exact and the caller can
/// see which rows overflowed. It must [`narrow`](Self::narrow) such a result before going on.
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
    /// The bits of `value - min`, lowest first; as many as `max - min` needs.
    slices: Vec<Bitmap>,
}

/// How many slices hold the numbers from `min` to `max`.
pub fn width(min: i128, max: i128) -> usize {
    (u128::BITS - max.abs_diff(min).leading_zeros()) as usize
}

impl Slices {
    /// Assembles slices of `value - min`, where no value is above `max`. Missing high slices are
    /// taken as zero, and surplus ones are dropped.
    pub fn new(rows: usize, min: i128, max: i128, mut slices: Vec<Bitmap>) -> Self {
        slices.resize_with(width(min, max), || Bitmap::none(rows));
        Self { rows, min, max, slices }
    }

    pub fn constant(rows: usize, value: i128) -> Self {
        Self::new(rows, value, value, Vec::new())
    }

    /// Slices a value for each row. Rows outside `present` get the least of the others.
    pub fn from_values(values: &[i64], present: &Bitmap) -> Self {
        let rows = present.rows();
        let bounds = present.iter().map(|row| (values[row], values[row]));
        let (min, max) = bounds.reduce(|a, b| (a.0.min(b.0), a.1.max(b.1))).unwrap_or_default();
        let offsets: Vec<u64> = values[..rows].iter().map(|v| v.wrapping_sub(min) as u64).collect();
        let mut result = Self::new(rows, min.into(), max.into(), Vec::new());
        for (bit, slice) in result.slices.iter_mut().enumerate() {
            kernels::extract_slice(slice.words_mut(), &offsets, bit as u32);
            slice.and(present);
        }
        result
    }

    pub fn rows(&self) -> usize {
        self.rows
    }

    /// The slices of `value - min`, lowest first.
    pub fn slices(&self) -> &[Bitmap] {
        &self.slices
    }

    pub fn get(&self, row: usize) -> i128 {
        let bits = self.slices.iter().rev().map(|slice| u128::from(slice.contains(row)));
        self.min.wrapping_add_unsigned(bits.fold(0, |offset, bit| offset << 1 | bit))
    }

    /// The values of the rows of `mask`, in row order. The bounds must fit 64 bits.
    pub fn values(&self, mask: &Bitmap) -> Vec<i64> {
        assert!(i64::try_from(self.min).is_ok() && i64::try_from(self.max).is_ok());
        let slices: Vec<&[u64]> = self.slices.iter().map(Bitmap::words).collect();
        let mut values = Vec::with_capacity(mask.count());
        kernels::gather(&mut values, &slices, mask.words(), self.min as i64);
        values
    }

    /// The sum over `mask`: each slice's count, weighted (O'Neil and Quass, "Improved Query
    /// Performance with Variant Indexes").
    pub fn sum(&self, mask: &Bitmap) -> i128 {
        let counts = self.slices.iter().rev().map(|slice| mask.count_and(slice) as i128);
        self.min * mask.count() as i128 + counts.fold(0, |sum, count| sum * 2 + count)
    }

    /// Algorithm 3.1.
    pub fn add(&self, other: &Self) -> Self {
        Total::of(self.rows, [(1, self), (1, other)])
    }

    /// Algorithm 3.2.
    pub fn subtract(&self, other: &Self) -> Self {
        Total::of(self.rows, [(1, self), (-1, other)])
    }

    pub fn multiply(&self, factor: i64) -> Self {
        Total::of(self.rows, [(factor.into(), self)])
    }

    /// The lesser value of each row: Algorithm 3.3.
    pub fn least(&self, other: &Self) -> Self {
        let lesser = self.replace(&self.exceeds(other), other);
        lesser.rebase(lesser.min, self.max.min(other.max))
    }

    /// The greater value of each row.
    pub fn greatest(&self, other: &Self) -> Self {
        let greater = self.replace(&other.exceeds(self), other);
        greater.rebase(self.min.max(other.min), greater.max)
    }

    /// The rows whose value is greater here than in `other`.
    pub fn exceeds(&self, other: &Self) -> Bitmap {
        let (a, b) = self.align(other);
        let mut greater = Bitmap::none(self.rows);
        for (a, b) in a.slices.iter().zip(&b.slices) {
            kernels::compare_step(greater.words_mut(), a.words(), b.words());
        }
        greater
    }

    /// These values, but those of `other` in the given rows.
    pub fn replace(&self, rows: &Bitmap, other: &Self) -> Self {
        let (mut result, other) = self.align(other);
        for (slice, other) in result.slices.iter_mut().zip(&other.slices) {
            kernels::blend(slice.words_mut(), other.words(), rows.words());
        }
        result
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
        let mut inside = self.rebase(self.min.clamp(low, high), self.max.clamp(low, high));
        inside.slices.iter_mut().for_each(|slice| slice.and_not(&outside));
        (inside, outside)
    }

    /// Both operands under the same bounds, so that their slices correspond.
    fn align(&self, other: &Self) -> (Self, Self) {
        let (min, max) = (self.min.min(other.min), self.max.max(other.max));
        (self.rebase(min, max), other.rebase(min, max))
    }

    /// The same values under other bounds. A value outside them becomes meaningless.
    pub fn rebase(&self, min: i128, max: i128) -> Self {
        let mut result = Self::new(self.rows, min, max, self.slices.clone());
        result.add_to_offsets(self.min.wrapping_sub(min) as u128);
        result
    }

    /// Adds a constant to every offset, modulo the width.
    fn add_to_offsets(&mut self, constant: u128) {
        if constant == 0 {
            return;
        }
        let (mut carry, ones) = (Bitmap::none(self.rows), Bitmap::all(self.rows));
        for (bit, slice) in self.slices.iter_mut().enumerate() {
            if constant >> bit & 1 == 0 {
                kernels::half_add(slice.words_mut(), carry.words_mut());
            } else {
                kernels::full_add(slice.words_mut(), carry.words_mut(), ones.words());
            }
        }
    }
}
