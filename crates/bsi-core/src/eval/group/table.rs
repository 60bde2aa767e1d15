//! The groups found so far, and what a segment adds to them.

use std::hash::BuildHasher;

use foldhash::quality::FixedState;
use hashbrown::HashTable;

use super::{
    Aggregation, Collector, Group, GroupKey, KeyValue, MeasureKind, State, by_bitmap, by_row,
};
use crate::Result;
use crate::bits::{Bitmap, Form, SEGMENT_ROWS};
use crate::eval::catalog::TermList;
use crate::eval::{Heap, RowId, Segment, Values};
use crate::slices::{Sliced, Slices};
use crate::store::format::{Key, Locator, Space};

pub struct Groups<C> {
    pub groups: Vec<Group<C>>,
    by_key: HashTable<u32>,
    /// Groups outside any of these are ignored.
    shares: Vec<Share>,
    memory: usize,
    pub(super) scratch: by_row::Scratch,
}

/// The groups whose first `keys` keys hash to `value` in the lowest `bits` bits.
#[derive(Debug, Clone, Copy)]
pub(super) struct Share {
    pub keys: usize,
    pub bits: u32,
    pub value: u64,
}

/// A group key's values in one segment.
pub(super) enum KeyColumn {
    Terms { terms: TermList, nulls: Locator },
    Numbers(Values),
}

/// A measure's input in one segment.
pub(super) struct Input<'a> {
    pub kind: &'a MeasureKind,
    /// The rows that count, if they are not all those of the group.
    pub rows: Option<Bitmap>,
    /// The values of its scores.
    pub values: Vec<Slices>,
}

impl<C: Collector> Groups<C> {
    /// With no keys there is one group from the start, as in SQL.
    pub fn new(aggregation: &Aggregation) -> Self {
        Self::within(aggregation, Vec::new())
    }

    pub(super) fn within(aggregation: &Aggregation, shares: Vec<Share>) -> Self {
        let (groups, by_key, scratch) = Default::default();
        let mut new = Self { groups, by_key, shares, memory: 0, scratch };
        if aggregation.keys.is_empty() {
            new.enter(&[], RowId::default(), aggregation.measures.len());
        }
        new
    }

    /// About how many bytes the groups take.
    pub fn memory(&self) -> usize {
        self.memory
    }

    pub(super) fn find(&self, key: &[KeyValue]) -> Option<usize> {
        let found = self.by_key.find(hash(key, 0), |&at| *self.groups[at as usize].key == *key);
        found.map(|&at| at as usize)
    }

    /// The position of a group, which is added if it is new; `None` if it is to be ignored.
    pub(super) fn enter(&mut self, key: &[KeyValue], row: RowId, measures: usize) -> Option<usize> {
        let excludes = |share: &Share| {
            share.bits > 0 && hash(&key[..share.keys], 1) & ((1 << share.bits) - 1) != share.value
        };
        if self.shares.iter().any(excludes) {
            return None;
        }
        self.find(key).or_else(|| {
            let at = self.groups.len();
            let states: Box<[_]> = (0..measures).map(|_| State::default()).collect();
            let terms =
                key.iter().map(|v| if let KeyValue::Term(t) = v { 32 + t.len() } else { 0 });
            self.memory += 2 * size_of::<Group<C>>() + size_of_val(key) + size_of_val(&*states);
            self.memory += terms.sum::<usize>();
            self.groups.push(Group { key: key.into(), row, states });
            let rehash = |&at: &u32| hash(&self.groups[at as usize].key, 0);
            self.by_key.insert_unique(hash(key, 0), at as u32, rehash);
            Some(at)
        })
    }

    pub(super) fn collect(&mut self, group: usize, measure: usize, keys: &[i64], values: &[i64]) {
        let slot = &mut self.groups[group].states[measure].collector;
        self.memory -= slot.as_ref().map_or(0, |collector| collector.memory());
        let collector = slot.get_or_insert_default();
        collector.collect(keys, values);
        self.memory += collector.memory();
    }

    pub fn add(
        &mut self,
        aggregation: &Aggregation,
        segment: &Segment,
        heap: &mut dyn Heap,
    ) -> Result<()> {
        let rows = segment.visible_matches(&aggregation.filters, heap)?;
        if rows.is_empty() {
            return Ok(());
        }
        let keys = aggregation.keys.iter().map(|key| KeyColumn::read(key, segment, &rows, heap));
        let keys = keys.collect::<Result<Vec<_>>>()?;
        let inputs =
            aggregation.measures.iter().map(|measure| Input::read(measure, segment, &rows, heap));
        let inputs = inputs.collect::<Result<Vec<_>>>()?;

        // Nanoseconds, roughly: a pass over a full bitmap takes 80, a step for one row 3.
        let groups: f64 = keys.iter().map(KeyColumn::most_values).product();
        let slices: usize = inputs.iter().flat_map(|i| &i.values).map(|v| v.slices().len()).sum();
        let pass = 15.0 + 80.0 * rows.rows() as f64 / SEGMENT_ROWS as f64;
        let by_bitmap = groups * (4 + inputs.len() + slices) as f64 * pass;
        let by_row = 3.0 * (rows.count() * (keys.len() + inputs.len() + slices / 8)) as f64;
        if keys.is_empty() || by_bitmap <= by_row {
            by_bitmap::add(self, segment, &keys, &inputs, &rows)
        } else {
            by_row::add(self, segment, &keys, &inputs, &rows)
        }
    }
}

fn hash(key: &[KeyValue], seed: u64) -> u64 {
    FixedState::with_seed(seed).hash_one(key)
}

impl KeyColumn {
    fn read(key: &GroupKey, segment: &Segment, rows: &Bitmap, heap: &mut dyn Heap) -> Result<Self> {
        Ok(match key {
            GroupKey::Score(score) => Self::Numbers(segment.settled_score(score, rows, heap)?),
            GroupKey::Term(column) => {
                let end = Key::new(*column, Space::Digest, &[]).prefix_end();
                let terms = segment.range(&Key::new(*column, Space::Term, &[]), &end)?;
                Self::Terms { terms, nulls: segment.nulls(*column)? }
            }
        })
    }

    /// How many values it can have, NULL included.
    pub fn most_values(&self) -> f64 {
        match self {
            Self::Terms { terms, nulls } => {
                terms.len() as f64 + f64::from(nulls.shape().form != Form::None)
            }
            Self::Numbers(values) => {
                let (min, max) = values.slices.bounds();
                (max - min + 1) as f64 + f64::from(values.nulls.is_some())
            }
        }
    }
}

impl<'a> Input<'a> {
    fn read(
        measure: &'a super::Measure,
        segment: &Segment,
        mask: &Bitmap,
        heap: &mut dyn Heap,
    ) -> Result<Self> {
        let filtered = measure.filter.as_ref().map(|f| segment.settled_condition(f, mask, heap));
        let filtered = filtered.transpose()?;
        let scores = match &measure.kind {
            MeasureKind::Count | MeasureKind::Distinct(_) => vec![],
            MeasureKind::Summary { score, .. } => vec![score],
            MeasureKind::Pairs { key, value } => vec![key, value],
        };
        let mut input = Self { kind: &measure.kind, rows: filtered.clone(), values: Vec::new() };
        for score in scores {
            let values = segment.settled_score(score, filtered.as_ref().unwrap_or(mask), heap)?;
            if let Some(nulls) = &values.nulls {
                input.rows.get_or_insert_with(|| mask.clone()).and_not(nulls);
            }
            input.values.push(values.slices);
        }
        Ok(input)
    }
}
