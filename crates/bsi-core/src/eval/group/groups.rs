//! The groups found so far, and the choice of how to add a segment to them.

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

/// The cost of a pass over a bitmap, however short. Costs are nanoseconds on a Xeon with AVX-512.
const PASS: f64 = 15.0;
/// The further cost of a pass, for each 1,000 rows of the segment.
const PASS_PER_1000_ROWS: f64 = 1.0;
/// The cost of finding one row's group, for each key.
const ROW_BY_KEY: f64 = 0.9;
/// The cost of adding one row to one measure.
const ROW_BY_MEASURE: f64 = 1.3;

/// How many passes over a bitmap it takes to split off one group.
const SPLIT_PASSES: usize = 5;

/// The groups of an [`Aggregation`], numbered from zero in order of appearance. `C` collects the
/// pairs of any [`MeasureKind::Pairs`].
///
/// ```
/// # mod shop { include!(concat!(env!("CARGO_MANIFEST_DIR"), "/tests/examples/shop.rs")); }
/// use bsi_core::eval::Walk;
/// use bsi_core::eval::group::{Aggregation, Groups, Measure, MeasureKind, Wanted};
/// use bsi_core::expr::{Condition, Operand, OperandValue, Score};
/// # #[derive(Default)]
/// # struct NoPairs;
/// # impl bsi_core::eval::group::Collector for NoPairs {
/// #     fn collect(&mut self, _: &[i64], _: &[i64]) {}
/// #     fn memory(&self) -> usize { 0 }
/// # }
///
/// // SELECT (tags @> '{red}')::int, sum(price) ... GROUP BY 1
/// let mut view = shop::view(&[("red", Some(30)), ("blue", Some(10)), ("red", Some(20))]);
/// let price = shop::exact(Score::Column(shop::PRICE));
/// let sum = MeasureKind::Summary(price, Wanted { sum: true, ..Wanted::default() });
/// let aggregation = Aggregation {
///     filter: shop::exact(Condition::ALL),
///     later_filters: Vec::new(),
///     unnest: None,
///     keys: vec![shop::exact(Operand::Score(Score::count([shop::has("red")])))],
///     measures: vec![Measure { filter: None, among: None, kind: sum }],
///     needs_rows: false,
/// };
///
/// let mut groups = Groups::<NoPairs>::new(aggregation, 1 << 20);
/// let mut walk = Walk::new(&view);
/// while walk.next(&mut view, |segment| groups.add(segment, &mut shop::AllVisible))?.is_some() {}
///
/// assert_eq!(groups.count(), 2);
/// let red = (0..2).find(|&group| groups.key(group, 0) == OperandValue::Number(1)).unwrap();
/// assert_eq!(groups.summary(red, 0).sum, 50);
/// # Ok::<(), bsi_core::Error>(())
/// ```
pub struct Groups<C> {
    pub(super) aggregation: Aggregation,
    pub(super) table: GroupTable,
    /// For each key, the codes of its terms. A key that is a score leaves its dictionary empty.
    pub(super) dictionaries: Vec<Dictionary>,
    /// One for each measure.
    pub(super) states: Vec<States<C>>,
    /// A sample row of each group. The entry of a group that needs none is arbitrary or missing.
    rows: Vec<Tid>,
    /// The bytes that the caller lets the groups take.
    pub(super) limit: usize,
}

/// A row that needs a recheck and that a measure has left out, for the caller to add; see
/// [`Wanted::defers_recheck`](super::Wanted::defers_recheck).
pub struct DeferredRow {
    pub group: usize,
    pub measure: usize,
    pub tid: Tid,
}

impl<C: Collector> Groups<C> {
    /// With no keys there is one group from the start, as in SQL. `limit` is how many bytes the
    /// caller lets the groups take; the caller enforces it by watching [`Groups::memory`].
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

    /// Sets the function that makes a measure's collectors, in place of `C::default`.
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

    /// The value that a group has for the key at `position`.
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

    /// Adds the visible rows of a segment, and returns the rows that measures have deferred. If it
    /// fails, no group has changed, so the segment can be added again.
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

    /// Evaluates the grouping keys for `rows`, apart from any key that is the unnested term.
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

    /// Whether a key column has a term that is stored as a digest, whose value only the heap has.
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

    /// Records the sample row of a new group, if TIDs are being read.
    pub(super) fn note_row(&mut self, group: usize, row: Option<Tid>) {
        if let Some(row) = row {
            self.rows.resize(group + 1, row);
        }
    }
}

/// Whether a bitmap for each group is expected to be cheaper than going row by row.
fn is_better_by_bitmap(keys: &[KeyInput], inputs: &[MeasureInput], rows: &Bitmap) -> bool {
    let groups: f64 = keys.iter().map(KeyInput::most_values).product();
    let slices: usize = inputs.iter().flat_map(|input| &input.values).map(Sliced::width).sum();
    let pass = PASS + PASS_PER_1000_ROWS * rows.rows().min(SEGMENT_ROWS) as f64 / 1000.0;
    let count = rows.count() as f64;
    let by_bitmap = groups.min(count) * (SPLIT_PASSES + inputs.len() + slices) as f64 * pass;
    let by_row = count * (ROW_BY_KEY * keys.len() as f64 + ROW_BY_MEASURE * inputs.len() as f64);
    keys.is_empty() || by_bitmap <= by_row + slices as f64 * 4.0 * pass
}
