//! Aggregates, by group.
//!
//! [`Groups`] takes in one segment after another. Few groups are each a bitmap and are measured on
//! slices ([`by_bitmap`]); many are taken a row at a time ([`by_row`]). Either way a key is a few
//! small numbers until the end, and [`table`] gives each group a number of its own. Rows that are
//! joined with their elements are taken a term at a time ([`by_element`]).
//!
//! What needs all the values of a group takes further passes, once the groups are known:
//! [`histogram`] and [`quantiles`].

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

/// What to compute.
#[derive(Debug, Clone)]
pub struct Aggregation {
    pub filter: Recheckable<Condition>,
    /// The rows that meet that and are visible must also meet each of these, in turn.
    pub later_filters: Vec<Recheckable<Condition>>,
    pub unnest: Option<Unnest>,
    pub keys: Vec<Recheckable<Operand>>,
    pub measures: Vec<Measure>,
    /// Whether each group and extreme must come with a row that has it. A group whose key is the digest
    /// of a term does anyway.
    pub needs_rows: bool,
}

/// Something computed for each group, from its rows that meet `filter`.
#[derive(Debug, Clone)]
pub struct Measure {
    pub filter: Option<Recheckable<Condition>>,
    /// An earlier measure. Only the rows that it has counted are then looked at.
    pub among: Option<usize>,
    pub kind: MeasureKind,
}

#[derive(Debug, Clone)]
pub enum MeasureKind {
    Count,
    /// The count of the values that are not NULL, and what else is wanted.
    Summary(Recheckable<Score>, Wanted),
    /// The pairs in which neither is NULL, given to a [`Collector`].
    Pairs {
        key: Recheckable<Score>,
        value: Recheckable<Score>,
    },
    /// What [`Groups::histogram`] or [`Groups::quantiles`] will be asked about.
    Distribution(Recheckable<Operand>),
}

#[derive(Debug, Clone, Copy, Default)]
pub struct Wanted {
    pub sum: bool,
    /// The sum of the squares, which are all below 2^[`MAX_SQUARE_BITS`].
    pub squares: bool,
    pub min: bool,
    pub max: bool,
    /// Whether rows in doubt are left out and reported as [`DeferredRow`], since the heap may have a
    /// value for them that is no 64-bit number.
    pub defers_recheck: bool,
}

pub const MAX_SQUARE_BITS: u32 = 86;

/// Takes the pairs of [`MeasureKind::Pairs`].
pub trait Collector: Default + 'static {
    fn collect(&mut self, keys: &[i64], values: &[i64]);

    /// The bytes that it holds.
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
