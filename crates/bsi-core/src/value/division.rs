//! Long division on slices.

use std::collections::VecDeque;
use std::iter::zip;

use crate::bits::{Bitmap, kernels};
use crate::slices::{Sliced, Slices};

/// The quotients of the given rows, truncated towards zero; `None` if one of them divides by zero.
pub fn quotient(dividend: &Slices, divisor: &Slices, rows: &Bitmap) -> Option<Slices> {
    let Ok(zeros) = divisor.equal(0, rows);
    if !zeros.is_empty() {
        return None;
    }
    let (dividend, mut negative) = magnitudes(dividend, rows);
    let (divisor, negative_divisors) = magnitudes(divisor, rows);
    negative.xor(&negative_divisors);
    Some(negated_in(unsigned_quotient(&dividend, &divisor), &negative))
}

/// The absolute values, as slices whose minimum is zero, and the rows that were negative.
fn magnitudes(values: &Slices, rows: &Bitmap) -> (Slices, Bitmap) {
    let (min, max) = values.bounds();
    let Ok(negative) = values.between(i128::MIN, -1, rows);
    (negated_in(values.clone(), &negative).rebase(0, max.max(-min)), negative)
}

/// Negates the values of the given rows.
fn negated_in(values: Slices, rows: &Bitmap) -> Slices {
    if rows.is_empty() { values } else { values.replace(rows, &values.multiply(-1)) }
}

/// Binary long division, on all rows at once. Each step brings down one slice of the dividend, and
/// subtracts the divisor in the rows where the remainder is at least the divisor. Those rows are a
/// slice of the quotient.
fn unsigned_quotient(dividend: &Slices, divisor: &Slices) -> Slices {
    let rows = dividend.rows();
    let all = Bitmap::all(rows);
    // Twice a remainder may take one slice more than the divisor.
    let complement: Vec<Bitmap> =
        divisor.slices().iter().map(|slice| all.difference(slice)).chain([all.clone()]).collect();
    let mut remainder = VecDeque::from(vec![Bitmap::none(rows); complement.len()]);
    let mut difference = vec![Bitmap::none(rows); complement.len()];
    let mut quotient = Vec::new();
    for slice in dividend.slices().iter().rev() {
        // Double the remainder, and bring down the next bit.
        remainder.pop_back();
        remainder.push_front(slice.clone());

        // Subtract the divisor by adding its complement and 1. A carry out means that it fits.
        let mut carry = all.clone();
        for (sum, (remainder, complement)) in zip(&mut difference, zip(&remainder, &complement)) {
            sum.words_mut().copy_from_slice(remainder.words());
            kernels::full_add(sum.words_mut(), carry.words_mut(), complement.words());
        }

        // Keep the difference in the rows where it fits.
        for (remainder, difference) in zip(&mut remainder, &difference) {
            kernels::blend(remainder.words_mut(), difference.words(), carry.words());
        }
        quotient.push(carry);
    }
    quotient.reverse();
    Slices::new(rows, 0, (1 << quotient.len()) - 1, quotient)
}
