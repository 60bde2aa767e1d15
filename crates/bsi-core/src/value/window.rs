//! One window of keys in memory, where a key's row is its distance from the window's start. Two
//! values line up there whatever keys they have.

use super::Entry;
use crate::bits::Bitmap;
use crate::slices::{Sliced, Slices};

const BITS: u32 = 15;

/// The keys that a window spans.
pub const SPAN: usize = 1 << BITS;

/// The window that a key lies in.
pub fn number(key: i64) -> i64 {
    key >> BITS
}

pub fn row(key: i64) -> usize {
    key as usize % SPAN
}

pub fn key(window: i64, row: usize) -> i64 {
    window << BITS | row as i64
}

pub struct KeyWindow {
    pub keys: Bitmap,
    /// Arbitrary, but within the bounds, where there is no key.
    pub values: Slices,
}

impl KeyWindow {
    /// From entries that all lie in one window.
    pub fn from_entries(entries: &[Entry]) -> Self {
        let mut keys = Bitmap::none(SPAN);
        if entries.is_empty() {
            return Self { keys, values: Slices::constant(SPAN, 0) };
        }
        let mut values = vec![0; SPAN];
        for &(key, value) in entries {
            keys.insert(row(key));
            values[row(key)] = value;
        }
        Self { values: Slices::from_values(&values, &keys), keys }
    }

    /// Keeps the keys whose value is in `low..=high`.
    pub fn between(self, low: i64, high: i64) -> Self {
        let Ok(keys) = self.values.between(low.into(), high.into(), &self.keys);
        Self { keys, ..self }
    }

    /// Keeps the keys that a multiset has.
    pub fn positive(self) -> Self {
        self.between(1, i64::MAX)
    }

    /// The values, with 0 for each of `keys` that is missing here.
    pub fn zero_filled(self, keys: &Bitmap) -> Slices {
        let missing = keys.difference(&self.keys);
        if missing.is_empty() {
            return self.values;
        }
        self.values.replace(&missing, &Slices::constant(SPAN, 0))
    }
}
