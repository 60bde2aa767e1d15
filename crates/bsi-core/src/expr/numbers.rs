//! A set of constants that each row's number is tested against, as in an IN list.

use std::rc::Rc;

/// The set gets a bitmap if that takes fewer than this many bits for each member.
const BITS_PER_MEMBER: u64 = 256;
/// A bitmap of fewer than this many bits is always allowed.
const LEAST_BITS: u64 = 1 << 16;

#[derive(Debug, Clone)]
pub struct Numbers {
    sorted: Rc<[i64]>,
    /// A bit for each number from the least member up, followed by a word of zeros that all numbers
    /// out of range are looked up in. Empty if the members lie too far apart.
    bits: Rc<[u64]>,
}

impl From<Vec<i64>> for Numbers {
    /// The numbers must be in ascending order.
    fn from(sorted: Vec<i64>) -> Self {
        let mut bits = Vec::new();
        if let [first, .., last] = sorted[..]
            && last.abs_diff(first) < LEAST_BITS.max(sorted.len() as u64 * BITS_PER_MEMBER)
        {
            bits.resize(last.abs_diff(first) as usize / 64 + 2, 0);
            let offsets = sorted.iter().map(|number| number.abs_diff(first) as usize);
            offsets.for_each(|offset| bits[offset / 64] |= 1 << (offset % 64));
        }
        Self { sorted: sorted.into(), bits: bits.into() }
    }
}

impl Numbers {
    /// The members in `low..=high`.
    pub fn between(&self, low: i128, high: i128) -> &[i64] {
        let rest = &self.sorted[self.sorted.partition_point(|&n| i128::from(n) < low)..];
        &rest[..rest.partition_point(|&n| i128::from(n) <= high)]
    }

    /// Replaces each value by 1 if it is a member, and otherwise by 0.
    pub fn test(&self, values: &mut [i64]) {
        let Some(zeros) = self.bits.len().checked_sub(1) else {
            values.iter_mut().for_each(|v| *v = self.sorted.binary_search(v).is_ok().into());
            return;
        };
        let bits = &self.bits[..];
        let first = self.sorted[0];
        for value in values {
            let offset = value.wrapping_sub(first) as u64;
            *value = (bits[((offset / 64) as usize).min(zeros)] >> (offset % 64) & 1) as i64;
        }
    }
}
