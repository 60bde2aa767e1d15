//! The set of values that some slices can represent.

use super::gcd;

/// The numbers `min`, `min + step`, `min + 2 * step` and so on, up to `max`.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Lattice {
    pub min: i128,
    pub max: i128,
    pub step: u128,
}

impl Lattice {
    #[allow(clippy::len_without_is_empty, reason = "it has at least one number")]
    pub fn len(self) -> u128 {
        self.max.abs_diff(self.min) / self.step + 1
    }

    /// The number at a position, counting from zero.
    pub fn at(self, position: u128) -> i128 {
        self.min.wrapping_add_unsigned(position * self.step)
    }

    /// The smallest lattice that has all numbers of both.
    pub fn join(self, other: Self) -> Self {
        let grain = |of: Self| if of.min == of.max { 0 } else { of.step };
        let step = gcd(gcd(grain(self), grain(other)), self.min.abs_diff(other.min)).max(1);
        Self { min: self.min.min(other.min), max: self.max.max(other.max), step }
    }

    /// This lattice, extended by a thirty-second of its length at each end.
    pub fn widened(self) -> Self {
        let more = (self.len() / 32 * self.step) as i128;
        Self { min: self.min - more, max: self.max + more, step: self.step }
    }
}
