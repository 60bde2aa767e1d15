//! One window of keys in memory, where a key's row is its distance from the window's start. The
//! slices of two values therefore line up, whatever keys they have.

use super::Entry;
use crate::bits::Bitmap;
use crate::slices::{Sliced, Slices};

const BITS: u32 = 15;

/// How many possible keys a window has.
pub const SPAN: usize = 1 << BITS;

/// The number of the window that a key lies in.
pub fn number(key: i64) -> i64 {
    key >> BITS
}

/// A key's row in its window.
pub fn row(key: i64) -> usize {
    key as usize % SPAN
}

/// The key at a row of a window.
pub fn key(window: i64, row: usize) -> i64 {
    window << BITS | row as i64
}

/// The entries of one window, as a bitmap of keys and the slices of their numbers.
pub struct KeyWindow {
    pub keys: Bitmap,
    /// The number of each key. A row with no key has an arbitrary number within the bounds.
    pub values: Slices,
}

impl KeyWindow {
    /// Slices entries that all lie in one window.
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

    /// Keeps the keys whose number is at least 1, which are the members of a multiset.
    pub fn positive(self) -> Self {
        self.between(1, i64::MAX)
    }

    /// The numbers, with 0 for each of `keys` that this window lacks.
    pub fn zero_filled(self, keys: &Bitmap) -> Slices {
        let missing = keys.difference(&self.keys);
        if missing.is_empty() {
            return self.values;
        }
        self.values.replace(&missing, &Slices::constant(SPAN, 0))
    }
}
