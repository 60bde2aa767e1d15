//! Where the values of some slices can lie.

use super::gcd;

/// The numbers from `min` to `max` that are whole steps apart.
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

    pub fn at(self, position: u128) -> i128 {
        self.min.wrapping_add_unsigned(position * self.step)
    }

    /// The coarsest that has the numbers of both.
    pub fn join(self, other: Self) -> Self {
        let grain = |of: Self| if of.min == of.max { 0 } else { of.step };
        let step = gcd(gcd(grain(self), grain(other)), self.min.abs_diff(other.min)).max(1);
        Self { min: self.min.min(other.min), max: self.max.max(other.max), step }
    }

    /// With a thirty-second more at each end.
    pub fn widened(self) -> Self {
        let more = (self.len() / 32 * self.step) as i128;
        Self { min: self.min - more, max: self.max + more, step: self.step }
    }
}
