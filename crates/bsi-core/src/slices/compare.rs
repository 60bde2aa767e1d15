//! Comparing sliced numbers with constants, and finding the greatest or least of them.

use std::convert::Infallible;

use super::{Slices, stepped_width};
use crate::bits::{Bitmap, Fragment, kernels};

/// Which end of the values comes first.
#[derive(Debug, Clone, Copy, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
pub enum Order {
    Ascending,
    Descending,
}

/// The first k rows in some order, as far as the values decide it.
#[derive(Debug)]
pub struct Top {
    /// The rows that come before the k-th value: fewer than k.
    pub before: Bitmap,
    /// The rows that have the k-th value, or the last value if there are fewer than k rows.
    pub tied: Bitmap,
    /// The value of the tied rows. Meaningless if there are no rows.
    pub value: i128,
}

/// Numbers whose slices can be read one at a time: from memory, or in place from index pages.
pub trait Sliced {
    type Error;

    /// A lower and an upper bound on the values. Offsets are measured from the lower bound.
    fn bounds(&self) -> (i128, i128);

    /// The difference between the values of consecutive offsets.
    fn step(&self) -> u128 {
        1
    }

    /// How many slices there are.
    fn width(&self) -> usize {
        let (min, max) = self.bounds();
        stepped_width(min, max, self.step())
    }

    /// The first and last offset whose value is in `low..=high`, if any is.
    fn offsets_between(&self, low: i128, high: i128) -> Option<(u128, u128)> {
        let (min, max) = self.bounds();
        let (low, high) = (low.max(min), high.min(max));
        let first = low.abs_diff(min).div_ceil(self.step());
        let last = high.abs_diff(min) / self.step();
        (low <= high && first <= last).then_some((first, last))
    }

    /// Lends slice `bit` to `f`.
    fn with_slice(&self, bit: usize, f: &mut dyn FnMut(Fragment)) -> Result<(), Self::Error>;

    /// The rows of `mask` whose value is in `low..=high`.
    ///
    /// This is the range evaluation of O'Neil and Quass, changed to start at the lowest slice. Each
    /// end of the range then costs one operation for each slice.
    fn between(&self, low: i128, high: i128, mask: &Bitmap) -> Result<Bitmap, Self::Error> {
        let (min, max) = self.bounds();
        let Some((low, high)) = self.offsets_between(low, high) else {
            return Ok(Bitmap::none(mask.rows()));
        };
        if low == high {
            return self.equal(min.wrapping_add_unsigned(low * self.step()), mask);
        }

        // The result is "at least `low`" minus "at least `high + 1`". An end that excludes nothing
        // is skipped.
        let mut inside = (low > 0).then(|| AtLeast::new(low, mask));
        let mut above =
            (high < max.abs_diff(min) / self.step()).then(|| AtLeast::new(high + 1, mask));
        let first = inside.iter().chain(&above).map(AtLeast::first_slice).min();
        for bit in first.unwrap_or(usize::MAX)..self.width() {
            self.with_slice(bit, &mut |slice| {
                inside.iter_mut().chain(&mut above).for_each(|end| end.step(bit, slice));
            })?;
        }
        let mut rows = inside.map_or_else(|| mask.clone(), |end| end.rows);
        rows.and(mask);
        above.inspect(|end| rows.and_not(&end.rows));
        Ok(rows)
    }

    /// The rows of `mask` that have this value. Stops reading slices once none is left.
    fn equal(&self, value: i128, mask: &Bitmap) -> Result<Bitmap, Self::Error> {
        let Some((offset, _)) = self.offsets_between(value, value) else {
            return Ok(Bitmap::none(mask.rows()));
        };
        let mut rows = mask.clone();
        for bit in 0..self.width() {
            self.with_slice(bit, &mut |slice| match offset >> bit & 1 {
                0 => rows.and_not(slice),
                _ => rows.and(slice),
            })?;
            if rows.is_empty() {
                break;
            }
        }
        Ok(rows)
    }

    /// The first `k` rows of `mask` in the given order. This is Algorithm 4.1.
    fn top(&self, k: usize, order: Order, mask: &Bitmap) -> Result<Top, Self::Error> {
        let mut before = Bitmap::none(mask.rows());
        let mut tied = mask.clone();
        let mut wanted = k.min(mask.count()).max(1);
        let mut offset = 0u128;
        // Decide one bit of the k-th value at a time, from the highest.
        for bit in (0..self.width()).rev() {
            self.with_slice(bit, &mut |slice| {
                let leading = match order {
                    Order::Descending => tied.intersection(slice),
                    Order::Ascending => tied.difference(slice),
                };
                let count = leading.count();
                let enough = count >= wanted;
                if enough {
                    tied = leading;
                } else if count > 0 {
                    before.or(&leading);
                    tied.and_not(&leading);
                    wanted -= count;
                }
                offset |= u128::from(enough == (order == Order::Descending)) << bit;
            })?;
        }
        Ok(Top { before, tied, value: self.bounds().0.wrapping_add_unsigned(offset * self.step()) })
    }
}

/// A comparison in progress: the rows whose offset is at least a constant, judging both only by the
/// low bits that have been seen so far.
struct AtLeast {
    constant: u128,
    rows: Bitmap,
}

impl AtLeast {
    fn new(constant: u128, mask: &Bitmap) -> Self {
        Self { constant, rows: mask.clone() }
    }

    /// The first slice that matters. Slices below the constant's lowest set bit cannot change the
    /// result.
    fn first_slice(&self) -> usize {
        self.constant.trailing_zeros() as usize
    }

    fn step(&mut self, bit: usize, slice: Fragment) {
        if self.constant >> bit & 1 == 1 {
            self.rows.and(slice);
        } else if bit > self.first_slice() {
            self.rows.or(slice);
        }
    }
}

impl Slices {
    /// Returns the rows among `rows` that come before `value` in the given order, and the rows that
    /// have that value.
    pub fn split(&self, value: i128, order: Order, mut rows: Bitmap) -> (Bitmap, Bitmap) {
        let is_descending = order == Order::Descending;
        if !(self.min..=self.max).contains(&value) {
            if is_descending == (value > self.max) {
                rows.clear();
            }
            return (rows, Bitmap::none(self.rows));
        }
        let distance = value.abs_diff(self.min);
        let slices: Vec<&[u64]> = self.slices.iter().map(Bitmap::words).collect();
        let mut before = Bitmap::stale(self.rows);
        let offset = distance / self.step;
        kernels::compare(before.words_mut(), rows.words_mut(), &slices, offset, is_descending);
        // A value between two steps was compared as the lower of them, so no row really ties with
        // it.
        if !distance.is_multiple_of(self.step) {
            if !is_descending {
                before.or(&rows);
            }
            rows.clear();
        }
        (before, rows)
    }
}

impl Sliced for Slices {
    type Error = Infallible;

    fn bounds(&self) -> (i128, i128) {
        (self.min, self.max)
    }

    fn step(&self) -> u128 {
        self.step
    }

    fn with_slice(&self, bit: usize, f: &mut dyn FnMut(Fragment)) -> Result<(), Infallible> {
        f((&self.slices[bit]).into());
        Ok(())
    }
}
