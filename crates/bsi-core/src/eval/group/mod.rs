//! Aggregates, by group.
//!
//! An [`Aggregation`] says what to compute, and [`Groups`] takes in one segment after another.
//! Until the end, a group's key is a few integers: the value of a score, or the code of a term.
//!
//! - `groups`: the groups so far, and the choice of how to add a segment.
//! - `inputs`: evaluating the keys and the measures for one segment.
//! - `table`: the hash table that gives each key a group number.
//! - `state`: each measure's counts, sums and extremes.
//!
//! A segment is added in one of three ways:
//!
//! - `by_bitmap`, if it has few groups: each group is a bitmap, and is aggregated on the slices.
//! - `by_row`, if it has many: the slices are decoded, and each row is added to its group.
//! - `by_element`, for `unnest`: each term's fragment is joined with the selected rows.
//!
//! Some results take further passes over the view:
//!
//! - `histogram`: the distinct values of each group, for DISTINCT and `mode`.
//! - `quantiles`: the values at given ranks, for percentiles.
//! - `top_terms`: the most frequent terms, found without reading the rare ones.

mod by_bitmap;
mod by_element;
mod by_row;
mod groups;
mod histogram;
mod inputs;
mod quantiles;
mod state;
mod table;
mod top_terms;

pub use by_element::Unnest;
pub use groups::{DeferredRow, Groups};
pub use histogram::{OutOfMemory, Pass};
pub use state::{Extreme, Summary};
pub use top_terms::Band;

use super::{Needs, Recheckable};
use crate::expr::{Condition, Operand, Score};

/// A grouped query: which rows to take, what to group them by, and what to compute for each group.
#[derive(Debug, Clone)]
pub struct Aggregation {
    pub filter: Recheckable<Condition>,
    /// Further conditions, evaluated in turn and only for visible rows that have met all earlier
    /// conditions. A condition that can fail or leak a value belongs here.
    pub later_filters: Vec<Recheckable<Condition>>,
    pub unnest: Option<Unnest>,
    pub keys: Vec<Recheckable<Operand>>,
    pub measures: Vec<Measure>,
    /// Whether each group and each extreme must come with the TID of a row that has it, from which
    /// the caller can fetch the value. A group whose key is the digest of a long term always does.
    pub needs_rows: bool,
}

/// Something computed for each group, from its rows that meet `filter`.
#[derive(Debug, Clone)]
pub struct Measure {
    pub filter: Option<Recheckable<Condition>>,
    /// The index of an earlier measure. If set, this measure looks only at the rows which that
    /// measure counted.
    pub among: Option<usize>,
    pub kind: MeasureKind,
}

#[derive(Debug, Clone)]
pub enum MeasureKind {
    /// The number of rows.
    Count,
    /// The number of values that are not NULL, and whichever of their sums and extremes are wanted.
    Summary(Recheckable<Score>, Wanted),
    /// Hands each pair in which neither score is NULL to the group's [`Collector`].
    Pairs { key: Recheckable<Score>, value: Recheckable<Score> },
    /// Values that [`Groups::histogram`] or [`Groups::quantiles`] will be asked about later.
    Distribution(Recheckable<Operand>),
}

/// Which parts of a [`Summary`] to compute, besides the count.
#[derive(Debug, Clone, Copy, Default)]
pub struct Wanted {
    pub sum: bool,
    /// The sum of the squares. Each square must be below 2^[`MAX_SQUARE_BITS`].
    pub squares: bool,
    pub min: bool,
    pub max: bool,
    /// Whether a row that needs a recheck is left out and reported as a [`DeferredRow`], for the
    /// caller to add. This is for a value that may not fit a 64-bit number.
    pub defers_recheck: bool,
}

/// The most bits in a square, so that the sum over any table fits 128 bits.
pub const MAX_SQUARE_BITS: u32 = 86;

/// Accumulates the pairs of one group, for a [`MeasureKind::Pairs`].
pub trait Collector: Default + 'static {
    fn collect(&mut self, keys: &[i64], values: &[i64]);

    /// How many bytes the collector holds.
    fn memory(&self) -> usize;
}

impl Measure {
    fn wanted(&self) -> Wanted {
        if let MeasureKind::Summary(_, wanted) = self.kind { wanted } else { Wanted::default() }
    }
}

impl Aggregation {
    /// Whether an operand stands for the term that [`Aggregation::unnest`] joins a row with.
    fn is_element(&self, operand: &Operand) -> bool {
        let unnested = self.unnest.as_ref().map(|unnest| unnest.column);
        matches!(operand, Operand::Term(column) if Some(*column) == unnested)
    }

    /// Adds the cells that the aggregation uses to `needs`.
    pub fn add_needs(&self, needs: &mut Needs) {
        let filters = self.measures.iter().flat_map(|measure| &measure.filter);
        for filter in filters.chain(&self.later_filters).chain([&self.filter]) {
            needs.add_condition(&filter.expr);
        }
        self.unnest.iter().for_each(|unnest| needs.add_operand(&Operand::Term(unnest.column)));
        self.keys.iter().for_each(|key| needs.add_operand(&key.expr));
        for measure in &self.measures {
            match &measure.kind {
                MeasureKind::Count => {}
                MeasureKind::Summary(score, _) => needs.add_score(&score.expr),
                MeasureKind::Pairs { key, value } => {
                    needs.add_score(&key.expr);
                    needs.add_score(&value.expr);
                }
                MeasureKind::Distribution(operand) => needs.add_operand(&operand.expr),
            }
        }
    }
}
