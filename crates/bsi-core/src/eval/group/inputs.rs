//! What a segment has for the keys and the measures of an aggregation.

use super::{Measure, MeasureKind};
use crate::Result;
use crate::bits::Bitmap;
use crate::eval::{Dictionary, Heap, Recheckable, Segment, Values};
use crate::expr::{Operand, Outcome};
use crate::slices::Slices;
use crate::store::format::Locator;

/// A key's values in one segment.
pub(super) enum KeyColumn {
    /// The rows of each code, which are yet to be read.
    Terms(Vec<(Outcome, Locator)>),
    Numbers(Values),
}

/// A measure's input in one segment.
pub(super) struct MeasureInput {
    /// The rows that count, if they are not all those of the group.
    pub rows: Option<Bitmap>,
    /// The values of its scores.
    pub values: Vec<Slices>,
    pub deferred: Option<Bitmap>,
}

impl KeyColumn {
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
                let score = Recheckable { expr: score.clone(), recheck: key.recheck };
                Self::Numbers(segment.rechecked_score(&score, rows, heap)?)
            }
        })
    }

    pub fn into_values(keys: Vec<Self>, segment: &Segment, rows: &Bitmap) -> Result<Vec<Values>> {
        let values = |key| match key {
            Self::Terms(parts) => segment.assemble(&parts, rows),
            Self::Numbers(values) => Ok(values),
        };
        keys.into_iter().map(values).collect()
    }

    /// How many values it can have, NULL included.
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
    pub fn read(
        measure: &Measure,
        segment: &Segment,
        mask: &Bitmap,
        heap: &mut dyn Heap,
    ) -> Result<Self> {
        let filtered = measure.filter.as_ref().map(|f| segment.rechecked_condition(f, mask, heap));
        let filtered = filtered.transpose()?;
        let rows = filtered.as_ref().unwrap_or(mask);
        let all = match &measure.kind {
            MeasureKind::Summary(score, wanted) if wanted.defers_recheck => {
                vec![segment.score(&score.expr, rows)?]
            }
            MeasureKind::Summary(score, _) => vec![segment.rechecked_score(score, rows, heap)?],
            MeasureKind::Pairs { key, value } => {
                vec![
                    segment.rechecked_score(key, rows, heap)?,
                    segment.rechecked_score(value, rows, heap)?,
                ]
            }
            MeasureKind::Distribution(Recheckable { expr: Operand::Score(score), recheck }) => {
                vec![segment.rechecked_score(
                    &Recheckable { expr: score.clone(), recheck: *recheck },
                    rows,
                    heap,
                )?]
            }
            MeasureKind::Count | MeasureKind::Distribution(_) => Vec::new(),
        };
        let mut input = Self { rows: filtered, values: Vec::new(), deferred: None };
        for Values { slices, nulls, to_recheck } in all {
            for left_out in nulls.iter().chain(&to_recheck) {
                input.rows.get_or_insert_with(|| mask.clone()).and_not(left_out);
            }
            input.values.push(slices);
            input.deferred = to_recheck.filter(|to_recheck| !to_recheck.is_empty());
        }
        Ok(input)
    }
}
