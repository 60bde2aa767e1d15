//! The decimal places of a `numeric` column: those that its numbers keep, and those that each value
//! is shown with.
//!
//! In fixed point, a value that is shown with fewer places than the numbers keep has its count of
//! places as a term. A value that is shown with more, or that its number does not hold exactly, is
//! marked as unusual. A column with a declared scale has no values of either kind.

use bsi_core::expr::Condition;
use bsi_core::store::format::{Mark, Row};

use super::{Column, decimal};
use crate::pg::types::datum::{Atom, Typed};
use crate::pg::types::numeric::NumericParts;

/// The most places that a build chooses.
const MAX_SCALE: usize = 18;

/// A scale suits a sample if it holds all but one in this many of the sample's values.
const ONE_IN: usize = 100;

/// A scale holds a value only if this many digits are to spare, for the larger values that may come
/// later.
const SPARE_DIGITS: i16 = 3;

/// A smaller sample than this says little of the values to come, and gets [`CAUTIOUS_SCALE`] if
/// that suits it.
const TELLING_SAMPLE: usize = 1000;
const CAUTIOUS_SCALE: usize = 6;

/// The rows of a `numeric` column in fixed point, by the places that their values are shown with.
pub struct DisplayScales {
    /// The places that the numbers keep.
    pub stored: i16,
    /// For each count of places from zero to `stored`, the rows whose value is finite, is shown
    /// with that many, and is held exactly.
    pub rows: Vec<Condition>,
    /// The rows with any other value.
    pub others: Condition,
}

/// Chooses a fixed point for a `numeric` column that does not declare one.
#[derive(Clone, Default)]
pub struct ScaleSample {
    values: usize,
    /// How many of the sampled values each scale holds.
    held: [usize; MAX_SCALE + 1],
}

impl ScaleSample {
    pub fn add(&mut self, value: Typed) {
        let Atom::Numeric(value @ NumericParts::Finite { shown, .. }) = value.atom() else {
            return;
        };
        self.values += 1;
        for scale in usize::from(shown)..=MAX_SCALE {
            let number = decimal::number(value, Some(scale as i16 + SPARE_DIGITS));
            self.held[scale] += usize::from(decimal::is_exact(number));
        }
    }

    /// The least of the scales that hold the most values, if it suits the sample.
    pub fn choose(&self) -> Option<i16> {
        let most = self.held.into_iter().max().filter(|&most| most > 0)?;
        let scale = match self.held.iter().position(|&held| held == most)? {
            _ if self.values < TELLING_SAMPLE && self.held[CAUTIOUS_SCALE] == most => {
                CAUTIOUS_SCALE
            }
            least => least,
        };
        (self.values - most <= self.values / ONE_IN).then_some(scale as i16)
    }
}

impl Column<'_> {
    /// The column's rows by display scale. `None` unless it is a `numeric` in fixed point, in an
    /// index that records display scales.
    pub fn display_scales(self) -> Option<DisplayScales> {
        let stored = self.stored_scale()?;
        let others = self.unusual()?;
        let mut rows: Vec<_> =
            (0..stored).map(|shown| self.schema.has(self.position, &shown.to_be_bytes())).collect();
        let not_stored = rows.iter().cloned().chain([others.clone(), self.is_null()]);
        rows.push(!Condition::or(not_stored));
        Some(DisplayScales { stored, rows, others })
    }

    /// Records how a value with this number is shown.
    pub(super) fn put_display_scale(self, value: NumericParts, number: i64, row: &mut Row) {
        let Some(stored) = self.stored_scale() else { return };
        match value {
            NumericParts::Finite { shown, .. }
                if decimal::is_exact(number) && shown as i16 <= stored =>
            {
                if (shown as i16) < stored {
                    row.term(&shown.to_be_bytes());
                }
            }
            _ => row.mark(Mark::Unusual),
        }
    }
}
