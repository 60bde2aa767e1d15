//! The groups found so far, and what a segment adds to them.

use super::by_element::Selection;
use super::inputs::{KeyColumn, MeasureInput};
use super::state::States;
use super::table::Table;
use super::{Aggregation, Collector, MeasureKind, Summary, by_bitmap, by_row};
use crate::Result;
use crate::bits::{Bitmap, SEGMENT_ROWS, with_numbers};
use crate::eval::{Dictionary, Heap, Segment, Values};
use crate::expr::{Operand, OperandValue};
use crate::slices::Sliced;
use crate::store::format::{Key, Space, Tid};
use crate::store::run::TidMap;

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
    pub(super) table: Table,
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
        let operands = aggregation.keys.len() + aggregation.measures.len();
        let mut groups = Self {
            table: Table::new(aggregation.keys.len(), limit),
            dictionaries: (0..operands).map(|_| Dictionary::default()).collect(),
            states: aggregation.measures.iter().map(States::new).collect(),
            rows: Vec::new(),
            limit,
            aggregation,
        };
        if groups.aggregation.keys.is_empty() {
            groups.table.enter(&[]);
            groups.grow();
        }
        groups
    }

    /// Has the collectors of a measure made by `new`, and not by default.
    pub fn collect_with(&mut self, measure: usize, new: Box<dyn Fn() -> C>) {
        self.states[measure].new_collector = new;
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
        self.operand_value(
            position,
            &self.aggregation.keys[position].expr,
            self.table.key(group)[position],
        )
    }

    pub(super) fn operand_value(
        &self,
        dictionary: usize,
        operand: &Operand,
        code: Option<i64>,
    ) -> OperandValue<'_> {
        match (operand, code) {
            (_, None) => OperandValue::Null,
            (Operand::Term(_), Some(code)) => {
                OperandValue::Term(&self.dictionaries[dictionary].terms[code as usize])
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
        let keys = self.read_keys(segment, &rows, heap)?;
        let mut inputs: Vec<MeasureInput> = Vec::new();
        for measure in &self.aggregation.measures {
            let among = measure.among.and_then(|earlier| inputs[earlier].rows.as_ref());
            let mut input = MeasureInput::read(measure, segment, among.unwrap_or(&rows), heap)?;
            input.rows = input.rows.or_else(|| among.cloned());
            inputs.push(input);
        }
        let has_deferred = inputs.iter().any(|input| input.deferred.is_some());
        let needs_rows =
            self.aggregation.needs_rows || has_deferred || self.has_digests(segment)?;
        let tids = needs_rows.then(|| segment.tids()).transpose()?;

        let mut deferred = Vec::new();
        if let Some(unnest) = self.aggregation.unnest.clone() {
            let selection = Selection::new(unnest, segment, &rows, keys, self.limit)?;
            deferred = self.add_by_element(&selection, &inputs, tids.as_ref())?;
        } else if !has_deferred && is_better_by_bitmap(&keys, &inputs, &rows) {
            for found in
                by_bitmap::measure(segment, &keys, &inputs, &self.states, &rows, tids.as_ref())?
            {
                self.enter(found);
            }
        } else {
            let keys = KeyColumn::into_values(keys, segment, &rows)?;
            self.add_by_row(&keys, &inputs, &rows, tids.as_ref());
            deferred = self.place_deferred(&keys, &inputs, tids.as_ref());
        }
        for (at, (states, input)) in self.states.iter_mut().zip(&inputs).enumerate() {
            if let (MeasureKind::Distribution(_), [values]) =
                (&self.aggregation.measures[at].kind, &input.values[..])
            {
                states.lattice =
                    Some(states.lattice.map_or(values.lattice(), |l| l.join(values.lattice())));
            }
        }
        Ok(deferred)
    }

    pub(super) fn select(&self, segment: &Segment, heap: &mut dyn Heap) -> Result<Bitmap> {
        let rows = segment.visible_matches(std::slice::from_ref(&self.aggregation.filter), heap)?;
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
    ) -> Result<Vec<KeyColumn>> {
        let keys = self.aggregation.keys.iter().zip(&mut self.dictionaries);
        keys.filter(|(key, _)| !self.aggregation.is_element(&key.expr))
            .map(|(key, dictionary)| KeyColumn::read(key, dictionary, segment, rows, heap))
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

    fn enter(&mut self, found: by_bitmap::Found) {
        let known = self.count();
        let group = self.table.enter(&found.key);
        if group == known {
            self.grow();
            self.note_row(group, found.row);
        }
        self.states.iter_mut().zip(&found.summaries).for_each(|(all, more)| all.add(group, more));
        for (measure, [keys, values]) in found.pairs {
            self.states[measure].collect(group, &keys, &values);
        }
    }

    fn add_by_row(
        &mut self,
        keys: &[Values],
        inputs: &[MeasureInput],
        rows: &Bitmap,
        tids: Option<&TidMap>,
    ) {
        with_numbers(|groups| {
            let mut known = self.count();
            self.table.assign(keys, rows, groups);
            self.grow();
            let tids: Vec<Tid> =
                tids.iter().flat_map(|tids| tids.select(rows)).map(|row| row.1).collect();
            for (&group, &tid) in groups.iter().zip(&tids) {
                if group as usize == known {
                    self.note_row(known, Some(tid));
                    known += 1;
                }
            }
            for (states, input) in self.states.iter_mut().zip(inputs) {
                by_row::measure(states, input, rows, groups, &tids);
            }
        });
    }

    fn place_deferred(
        &mut self,
        keys: &[Values],
        inputs: &[MeasureInput],
        tids: Option<&TidMap>,
    ) -> Vec<DeferredRow> {
        let mut all = Vec::new();
        for (measure, input) in inputs.iter().enumerate() {
            let Some((rows, tids)) = input.deferred.as_ref().zip(tids) else { continue };
            with_numbers(|groups| {
                self.table.assign(keys, rows, groups);
                let placed = groups.iter().zip(tids.select(rows));
                all.extend(placed.map(|(&group, (_, tid))| DeferredRow {
                    group: group as usize,
                    measure,
                    tid,
                }));
            });
        }
        all
    }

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

fn is_better_by_bitmap(keys: &[KeyColumn], inputs: &[MeasureInput], rows: &Bitmap) -> bool {
    let groups: f64 = keys.iter().map(KeyColumn::most_values).product();
    let slices: usize = inputs.iter().flat_map(|input| &input.values).map(Sliced::width).sum();
    let pass = PASS + PASS_PER_1000_ROWS * rows.rows().min(SEGMENT_ROWS) as f64 / 1000.0;
    let count = rows.count() as f64;
    let by_bitmap = groups.min(count) * (SPLIT_PASSES + inputs.len() + slices) as f64 * pass;
    let by_row = count * (ROW_BY_KEY * keys.len() as f64 + ROW_BY_MEASURE * inputs.len() as f64);
    keys.is_empty() || by_bitmap <= by_row + slices as f64 * 4.0 * pass
}
