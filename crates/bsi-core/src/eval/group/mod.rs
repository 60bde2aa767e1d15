//! Aggregates, by group.
//!
//! [`Groups`] takes in one segment after another. Few groups are each a bitmap and are measured on
//! slices ([`by_bitmap`]); many are taken a row at a time ([`by_row`]). [`Passes`] runs a whole
//! aggregation within a limit on memory.

mod by_bitmap;
mod by_row;
mod passes;
mod table;

pub use passes::Passes;
pub use table::Groups;

use super::{Needs, RowId, Sourced};
use crate::expr::{Condition, Score};

/// What to compute.
#[derive(Debug, Clone)]
pub struct Aggregation {
    /// The rows must meet each of these, in turn.
    pub filters: Vec<Sourced<Condition>>,
    pub keys: Vec<GroupKey>,
    pub measures: Vec<Measure>,
}

#[derive(Debug, Clone)]
pub enum GroupKey {
    /// A column that has one term in each row.
    Term(usize),
    Score(Sourced<Score>),
}

/// Something computed for each group, from its rows that meet `filter`.
#[derive(Debug, Clone)]
pub struct Measure {
    pub filter: Option<Sourced<Condition>>,
    pub kind: MeasureKind,
}

#[derive(Debug, Clone)]
pub enum MeasureKind {
    Count,
    /// How many distinct values other than NULL there are. Only [`Passes`] computes it.
    Distinct(GroupKey),
    /// The count of the values that are not NULL, and what else is asked for.
    Summary {
        score: Sourced<Score>,
        sum: bool,
        min: bool,
        max: bool,
    },
    /// The pairs in which neither is NULL, given to a [`Collector`].
    Pairs {
        key: Sourced<Score>,
        value: Sourced<Score>,
    },
}

/// Takes the pairs of [`MeasureKind::Pairs`].
pub trait Collector: Default {
    fn collect(&mut self, keys: &[i64], values: &[i64]);

    /// The bytes that it holds.
    fn memory(&self) -> usize;
}

#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub enum KeyValue {
    Null,
    Number(i64),
    /// The whole dictionary key of the term.
    Term(std::rc::Rc<[u8]>),
}

pub struct Group<C> {
    pub key: Box<[KeyValue]>,
    /// One of its rows, from which a key can be fetched if the index cannot spell it.
    pub row: RowId,
    /// One for each measure.
    pub states: Box<[State<C>]>,
}

pub struct State<C> {
    pub count: u64,
    pub sum: i128,
    /// Each with a row that has it.
    pub min: Option<(i64, RowId)>,
    pub max: Option<(i64, RowId)>,
    pub collector: Option<Box<C>>,
}

impl<C> Default for State<C> {
    fn default() -> Self {
        Self { count: 0, sum: 0, min: None, max: None, collector: None }
    }
}

impl<C> State<C> {
    fn offer_min(&mut self, value: i64, row: RowId) {
        if self.min.is_none_or(|(min, _)| value < min) {
            self.min = Some((value, row));
        }
    }

    fn offer_max(&mut self, value: i64, row: RowId) {
        if self.max.is_none_or(|(max, _)| value > max) {
            self.max = Some((value, row));
        }
    }
}

impl Aggregation {
    pub fn add_needs(&self, needs: &mut Needs) {
        let add_key = |needs: &mut Needs, key: &GroupKey| match key {
            GroupKey::Term(column) => needs.add_every_term(*column),
            GroupKey::Score(score) => needs.add_score(&score.expr),
        };
        self.filters.iter().for_each(|filter| needs.add_condition(&filter.expr));
        self.keys.iter().for_each(|key| add_key(needs, key));
        for measure in &self.measures {
            measure.filter.iter().for_each(|filter| needs.add_condition(&filter.expr));
            match &measure.kind {
                MeasureKind::Count => {}
                MeasureKind::Distinct(key) => add_key(needs, key),
                MeasureKind::Summary { score, .. } => needs.add_score(&score.expr),
                MeasureKind::Pairs { key, value } => {
                    needs.add_score(&key.expr);
                    needs.add_score(&value.expr);
                }
            }
        }
    }
}
