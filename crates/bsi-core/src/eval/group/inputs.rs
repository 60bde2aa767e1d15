//! Evaluating the keys and the measures of an aggregation for one segment.

use super::{DeferredRow, Measure, MeasureKind, Wanted};
use crate::Result;
use crate::bits::{Bitmap, with_numbers};
use crate::eval::{Dictionary, Heap, Recheckable, Segment, Values};
use crate::expr::{Operand, Outcome};
use crate::slices::Slices;
use crate::store::format::{Locator, Tid};
use crate::store::run::TidMap;

/// The selected rows of one segment, and what the measures read from them.
pub(super) struct SegmentInput<'a> {
    pub segment: &'a Segment<'a>,
    /// The rows that are visible and pass the aggregation's filters.
    pub rows: &'a Bitmap,
    pub measures: Vec<MeasureInput>,
    /// Loaded only if groups, extremes or deferred rows must name a heap tuple.
    pub tids: Option<TidMap>,
}

/// A key's values in one segment.
pub(super) enum KeyInput {
    /// The code of each term, or NULL, with its fragment. The fragments have not been read yet.
    Terms(Vec<(Outcome, Locator)>),
    Numbers(Values),
}

/// A measure's input in one segment.
pub(super) struct MeasureInput {
    pub wanted: Wanted,
    /// The rows that the measure counts, or `None` if it counts all selected rows.
    pub rows: Option<Bitmap>,
    /// The values of the measure's scores: none for a count, two for pairs, and otherwise one.
    pub values: Vec<Slices>,
    /// The deferred rows, if there are any, each as its index among the selected rows.
    deferred: Option<Bitmap>,
}

impl SegmentInput<'_> {
    /// The TID of each selected row, or an empty list if TIDs are not needed.
    pub fn selected_tids(&self) -> Vec<Tid> {
        self.tids.iter().flat_map(|tids| tids.select(self.rows)).map(|row| row.1).collect()
    }

    /// Whether every measure is a plain count of the selected rows.
    pub fn only_counts(&self) -> bool {
        self.measures.iter().all(|input| input.rows.is_none() && input.values.is_empty())
    }

    pub fn has_deferred(&self) -> bool {
        self.measures.iter().any(|input| input.deferred.is_some())
    }

    /// Lists the rows that each measure has deferred. `place` is given a measure's deferred rows, as
    /// indexes among the selected rows, and yields the indexes that it wants, each with its group.
    /// `tids` comes from [`Self::selected_tids`].
    pub fn deferred_rows<'s, I: Iterator<Item = (usize, usize)>>(
        &'s self,
        tids: &[Tid],
        place: impl Fn(&'s Bitmap) -> I,
    ) -> impl Iterator<Item = DeferredRow> {
        self.measures.iter().enumerate().flat_map(move |(measure, input)| {
            let rows = input.deferred.as_ref().map(&place).into_iter().flatten();
            rows.map(move |(at, group)| DeferredRow { group, measure, tid: tids[at] })
        })
    }

    /// Renumbers a subset of the selected rows by their indexes among the selected rows.
    fn indexes_of(&self, subset: &Bitmap) -> Bitmap {
        with_numbers(|flags| {
            subset.read(self.rows, flags);
            Bitmap::from_rows(flags, &Bitmap::all(flags.len()))
        })
    }
}

impl KeyInput {
    pub fn read(
        key: &Recheckable<Operand>,
        dictionary: &mut Dictionary,
        segment: &Segment,
        rows: &Bitmap,
        heap: &mut dyn Heap,
    ) -> Result<Self> {
        Ok(match &key.expr {
            Operand::Term(column) => Self::Terms(segment.coded_parts(*column, dictionary)?),
            Operand::Score(score) => {
                Self::Numbers(segment.rechecked_score(score, key.recheck, rows, heap)?)
            }
        })
    }

    /// Turns each key into slices, which for a column of terms hold the codes.
    pub fn into_values(keys: Vec<Self>, segment: &Segment, rows: &Bitmap) -> Result<Vec<Values>> {
        let values = |key| match key {
            Self::Terms(parts) => segment.assemble(&parts, rows),
            Self::Numbers(values) => Ok(values),
        };
        keys.into_iter().map(values).collect()
    }

    /// An upper bound on how many distinct values the key has in this segment, NULL included.
    pub fn most_values(&self) -> f64 {
        match self {
            Self::Terms(parts) => parts.len() as f64,
            Self::Numbers(values) => {
                values.slices.offsets() as f64 + f64::from(values.nulls.is_some())
            }
        }
    }
}

impl MeasureInput {
    /// Evaluates a measure's filter and scores, given the input of the measures before it.
    pub fn read(measure: &Measure, earlier: &SegmentInput, heap: &mut dyn Heap) -> Result<Self> {
        let segment = earlier.segment;

        // Find the rows that pass the measure's filter.
        let among = measure.among.and_then(|at| earlier.measures[at].rows.as_ref());
        let filtered = match &measure.filter {
            Some(f) => Some(segment.rechecked_condition(f, among.unwrap_or(earlier.rows), heap)?),
            None => among.cloned(),
        };
        let rows = filtered.as_ref().unwrap_or(earlier.rows);

        // Evaluate the scores for those rows.
        let wanted = measure.wanted();
        let mut evaluate = |score, recheck| match wanted.defers_recheck {
            true => segment.score(score, rows),
            false => segment.rechecked_score(score, recheck, rows, heap),
        };
        let all = match &measure.kind {
            MeasureKind::Summary(Recheckable { expr, recheck }, _)
            | MeasureKind::Distribution(Recheckable { expr: Operand::Score(expr), recheck }) => {
                vec![evaluate(expr, *recheck)?]
            }
            MeasureKind::Pairs { key, value } => {
                vec![evaluate(&key.expr, key.recheck)?, evaluate(&value.expr, value.recheck)?]
            }
            MeasureKind::Count | MeasureKind::Distribution(_) => Vec::new(),
        };

        // Leave out the rows in which a score is NULL or deferred.
        let mut input = Self { wanted, rows: filtered, values: Vec::new(), deferred: None };
        for Values { slices, nulls, to_recheck } in all {
            for left_out in nulls.iter().chain(&to_recheck) {
                input.rows.get_or_insert_with(|| earlier.rows.clone()).and_not(left_out);
            }
            input.values.push(slices);
            input.deferred =
                to_recheck.filter(|set| !set.is_empty()).map(|set| earlier.indexes_of(&set));
        }
        Ok(input)
    }
}
