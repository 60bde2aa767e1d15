//! The groups found so far, and what a segment adds to them.

use std::iter::zip;

use super::by_element::ElementJoin;
use super::inputs::{KeyInput, MeasureInput, SegmentInput};
use super::state::States;
use super::table::GroupTable;
use super::{Aggregation, Collector, MeasureKind, Summary};
use crate::Result;
use crate::bits::{Bitmap, SEGMENT_ROWS};
use crate::eval::{Dictionary, Heap, Segment};
use crate::expr::{Operand, OperandValue};
use crate::slices::Sliced;
use crate::store::format::{Key, Space, Tid};

/// In nanoseconds, on a Xeon with AVX-512: a pass over a bitmap and over each 1,000 of its rows; and
/// for one row, finding its group by each key and adding it to each measure.
const PASS: f64 = 15.0;
const PASS_PER_1000_ROWS: f64 = 1.0;
const ROW_BY_KEY: f64 = 0.9;
const ROW_BY_MEASURE: f64 = 1.3;

/// The passes that splitting off a group takes.
const SPLIT_PASSES: usize = 5;

pub struct Groups<C> {
    pub(super) aggregation: Aggregation,
    pub(super) table: GroupTable,
    /// For each key and then each measure, the codes of its terms, if it has any.
    pub(super) dictionaries: Vec<Dictionary>,
    pub(super) states: Vec<States<C>>,
    /// A row of each group, or of the first so many; one that is not needed may be none at all.
    rows: Vec<Tid>,
    pub(super) limit: usize,
}

/// A row that a measure has left out, for the caller to add.
pub struct DeferredRow {
    pub group: usize,
    pub measure: usize,
    pub tid: Tid,
}

impl<C: Collector> Groups<C> {
    /// With no keys there is one group from the start, as in SQL. `limit` is the memory that the caller
    /// will let the groups take.
    pub fn new(aggregation: Aggregation, limit: usize) -> Self {
        let mut groups = Self {
            table: GroupTable::new(aggregation.keys.len(), limit),
            dictionaries: aggregation.keys.iter().map(|_| Dictionary::default()).collect(),
            states: aggregation.measures.iter().map(States::new).collect(),
            rows: Vec::new(),
            limit,
            aggregation,
        };
        groups.grow();
        groups
    }

    /// Has the collectors of a measure made by `new`, and not by default.
    pub fn collect_with(&mut self, measure: usize, new: Box<dyn Fn() -> C>) {
        self.states[measure].new_collector = Some(new);
    }

    pub fn count(&self) -> usize {
        self.table.len()
    }

    /// About how many bytes the groups take.
    pub fn memory(&self) -> usize {
        let dictionaries: usize = self.dictionaries.iter().map(|dictionary| dictionary.bytes).sum();
        let states: usize = self.states.iter().map(States::memory).sum();
        self.table.memory() + dictionaries + states + size_of_val(&*self.rows)
    }

    pub fn key(&self, group: usize, position: usize) -> OperandValue<'_> {
        match (&self.aggregation.keys[position].expr, self.table.key(group)[position]) {
            (_, None) => OperandValue::Null,
            (Operand::Term(_), Some(code)) => {
                OperandValue::Term(&self.dictionaries[position].terms[code as usize])
            }
            (Operand::Score(_), Some(number)) => OperandValue::Number(number),
        }
    }

    /// One of a group's rows; see [`Aggregation::needs_rows`].
    pub fn row(&self, group: usize) -> Tid {
        self.rows[group]
    }

    pub fn summary(&self, group: usize, measure: usize) -> Summary {
        self.states[measure].get(group)
    }

    pub fn collector(&self, group: usize, measure: usize) -> Option<&C> {
        self.states[measure].collectors[group].as_deref()
    }

    /// Adds the visible rows of a segment. If it fails, no group has changed.
    pub fn add(&mut self, segment: &Segment, heap: &mut dyn Heap) -> Result<Vec<DeferredRow>> {
        let rows = self.select(segment, heap)?;
        if rows.is_empty() {
            return Ok(Vec::new());
        }

        // Evaluate the keys and the measures.
        let keys = self.read_keys(segment, &rows, heap)?;
        let mut input = SegmentInput { segment, rows: &rows, measures: Vec::new(), tids: None };
        for measure in &self.aggregation.measures {
            input.measures.push(MeasureInput::read(measure, &input, heap)?);
        }
        if self.aggregation.needs_rows || input.has_deferred() || self.has_digests(segment)? {
            input.tids = Some(segment.tids()?);
        }

        // Aggregate in whichever of the three ways suits this segment.
        let deferred = if let Some(unnest) = &self.aggregation.unnest {
            let join = ElementJoin::new(unnest, segment, &rows, keys, self.limit)?;
            self.add_by_element(&input, &join)?
        } else if !input.has_deferred() && is_better_by_bitmap(&keys, &input.measures, &rows) {
            self.add_by_bitmap(&input, &keys)?;
            Vec::new()
        } else {
            self.add_by_row(&input, &KeyInput::into_values(keys, segment, &rows)?)
        };

        // Note where each distribution's values lie, for the later passes.
        let measures = zip(&self.aggregation.measures, &input.measures);
        for (states, (measure, input)) in zip(&mut self.states, measures) {
            if let (MeasureKind::Distribution(_), [values]) = (&measure.kind, &input.values[..]) {
                let own = values.lattice();
                states.lattice = Some(states.lattice.map_or(own, |so_far| so_far.join(own)));
            }
        }
        Ok(deferred)
    }

    /// The rows of a segment that pass the filter, are visible, and then pass the later filters.
    pub(super) fn select(&self, segment: &Segment, heap: &mut dyn Heap) -> Result<Bitmap> {
        let rows =
            segment.rechecked_condition(&self.aggregation.filter, &segment.live_rows()?, heap)?;
        let rows = segment.visible_or_skip(rows, heap)?;
        let narrow = |rows: Bitmap, filter| match rows.is_empty() {
            true => Ok(rows),
            false => segment.rechecked_condition(filter, &rows, heap),
        };
        self.aggregation.later_filters.iter().try_fold(rows, narrow)
    }

    /// Those other than an element.
    pub(super) fn read_keys(
        &mut self,
        segment: &Segment,
        rows: &Bitmap,
        heap: &mut dyn Heap,
    ) -> Result<Vec<KeyInput>> {
        let keys = self.aggregation.keys.iter().zip(&mut self.dictionaries);
        keys.filter(|(key, _)| !self.aggregation.is_element(&key.expr))
            .map(|(key, dictionary)| KeyInput::read(key, dictionary, segment, rows, heap))
            .collect()
    }

    fn has_digests(&self, segment: &Segment) -> Result<bool> {
        for key in &self.aggregation.keys {
            let Operand::Term(column) = key.expr else { continue };
            let digests = Key::new(column, Space::Digest, &[]);
            if !segment.range(&digests, &digests.prefix_end())?.is_empty() {
                return Ok(true);
            }
        }
        Ok(false)
    }

    /// Adds a summary for each measure to the group that has `key`, and returns the group's number.
    /// If the group is new, `row` becomes its sample row.
    #[inline]
    pub(super) fn add_summaries(
        &mut self,
        key: &[Option<i64>],
        row: Option<Tid>,
        summaries: &[Summary],
    ) -> usize {
        let next_new = self.count();
        let group = self.table.enter(key);
        if group == next_new {
            self.grow();
            self.note_row(group, row);
        }
        zip(&mut self.states, summaries).for_each(|(states, more)| states.add(group, more));
        group
    }

    /// Gives each measure an empty state for the groups that the table has gained.
    pub(super) fn grow(&mut self) {
        let groups = self.count();
        self.states.iter_mut().for_each(|states| states.grow(groups));
    }

    pub(super) fn note_row(&mut self, group: usize, row: Option<Tid>) {
        if let Some(row) = row {
            self.rows.resize(group + 1, row);
        }
    }
}

fn is_better_by_bitmap(keys: &[KeyInput], inputs: &[MeasureInput], rows: &Bitmap) -> bool {
    let groups: f64 = keys.iter().map(KeyInput::most_values).product();
    let slices: usize = inputs.iter().flat_map(|input| &input.values).map(Sliced::width).sum();
    let pass = PASS + PASS_PER_1000_ROWS * rows.rows().min(SEGMENT_ROWS) as f64 / 1000.0;
    let count = rows.count() as f64;
    let by_bitmap = groups.min(count) * (SPLIT_PASSES + inputs.len() + slices) as f64 * pass;
    let by_row = count * (ROW_BY_KEY * keys.len() as f64 + ROW_BY_MEASURE * inputs.len() as f64);
    keys.is_empty() || by_bitmap <= by_row + slices as f64 * 4.0 * pass
}
