//! Row-by-row arithmetic on one or two columns of sliced numbers.

use super::{SlicedSum, Slices, gcd, stepped_width, width};
use crate::bits::{Bitmap, kernels};

impl Slices {
    /// Returns half of each value, rounded down, and the rows whose value is odd. The second result
    /// may be `None` if no value is odd.
    pub fn halve(self) -> (Self, Option<Bitmap>) {
        if self.min % 2 == 0 && self.grain().is_multiple_of(2) {
            let step = (self.step / 2).max(1);
            return (Self { min: self.min / 2, max: self.max / 2, step, ..self }, None);
        }
        let mut even = self.in_steps_of(1).into_bounds(self.min & !1, self.max);
        let odd = (!even.slices.is_empty()).then(|| even.slices.remove(0));
        (Self::new(self.rows, self.min >> 1, self.max >> 1, even.slices), odd)
    }

    /// The sum of each row's values: Algorithm 3.1.
    pub fn add(&self, other: &Self) -> Self {
        SlicedSum::of(self.rows, [(1, self), (1, other)])
    }

    /// The difference of each row's values: Algorithm 3.2.
    pub fn subtract(&self, other: &Self) -> Self {
        SlicedSum::of(self.rows, [(1, self), (-1, other)])
    }

    /// Each row's value times a constant.
    pub fn multiply(&self, factor: i64) -> Self {
        let mut total = SlicedSum::in_steps(self.rows, self.step);
        total.add_slices(factor.into(), self);
        total.finish()
    }

    /// The product of each row's values, by long multiplication. `None` if the bounds allow a
    /// product of more than 120 bits.
    pub fn product(&self, other: &Self) -> Option<Self> {
        let magnitude = |of: &Self| of.min.unsigned_abs().max(of.max.unsigned_abs());
        magnitude(self).checked_mul(magnitude(other)).filter(|&most| most < 1 << 120)?;

        // If neither side is negative, one kernel does the whole multiplication.
        if let Some((a, b)) = self.as_factor().zip(other.as_factor()) {
            let step = self.step * other.step;
            let (min, max) = (self.min * other.min, self.max * other.max);
            let slices = (0..stepped_width(min, max, step)).map(|_| Bitmap::stale(self.rows));
            let mut product = Self::stepped(self.rows, min, max, step, slices.collect());
            let mut words: Vec<_> = product.slices.iter_mut().map(Bitmap::words_mut).collect();
            kernels::multiply(&mut words, &a, &b);
            return Some(product);
        }
        // (a + sA)(b + tB) = ab + bsA + atB + stAB, where A and B are the offsets.
        let (a, s) = (self.min, self.grain());
        let (b, t) = (other.min, other.grain());
        let step = gcd(gcd(b.unsigned_abs() * s, a.unsigned_abs() * t), s * t);
        let mut total = SlicedSum::in_steps(self.rows, step);
        total.add_constant(-a * b);
        total.add_slices(b, self);
        total.add_slices(a, other);
        total.add_offset_products(self, other);
        let ends = [self.min, self.max].map(|a| [other.min, other.max].map(|b| a * b));
        let ends = ends.as_flattened().iter().copied();
        Some(total.finish().into_bounds(ends.clone().min()?, ends.max()?))
    }

    /// The values in units of their step, as an operand for the multiplication kernel. `None` if
    /// they are constant, or may be negative, not whole in those units, or wider than 64 bits.
    fn as_factor(&self) -> Option<kernels::Factor<'_>> {
        let least = u128::try_from(self.min).ok().filter(|min| min.is_multiple_of(self.step))?;
        let most =
            u64::try_from(self.max as u128 / self.step).ok().filter(|_| self.min < self.max)?;
        let slices = self.slices.iter().map(Bitmap::words).collect();
        Some(kernels::Factor {
            slices,
            base: (least / self.step) as u64,
            width: width(0, most.into()),
        })
    }

    /// The lesser value of each row: Algorithm 3.3.
    pub fn least(&self, other: &Self) -> Self {
        let lesser = self.replace(&self.exceeds(other), other);
        lesser.into_bounds(self.min.min(other.min), self.max.min(other.max))
    }

    /// The greater value of each row.
    pub fn greatest(&self, other: &Self) -> Self {
        let greater = self.replace(&other.exceeds(self), other);
        greater.into_bounds(self.min.max(other.min), self.max.max(other.max))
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

    /// A copy of these values in which the given rows have their value from `other`.
    pub fn replace(&self, rows: &Bitmap, other: &Self) -> Self {
        let (mut result, other) = self.align(other);
        for (slice, other) in result.slices.iter_mut().zip(&other.slices) {
            kernels::blend(slice.words_mut(), other.words(), rows.words());
        }
        result
    }

    /// Converts both operands to the same bounds and step, so that their slices correspond.
    fn align(&self, other: &Self) -> (Self, Self) {
        let (min, max) = (self.min.min(other.min), self.max.max(other.max));
        let step = match self.step.max(other.step) {
            1 => 1,
            _ => gcd(gcd(self.grain(), other.grain()), self.min.abs_diff(other.min)),
        };
        let aligned = |slices: &Self| slices.in_steps_of(step).into_bounds(min, max);
        (aligned(self), aligned(other))
    }
}
