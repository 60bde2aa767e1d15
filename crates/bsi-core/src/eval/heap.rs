//! What only the heap can tell: which rows are visible, and the answer for a row in doubt.

use std::ops::RangeInclusive;

use super::{Candidates, Segment, Values};
use crate::Result;
use crate::bits::Bitmap;
use crate::expr::{Condition, Score};
use crate::slices::{Sliced, Slices};
use crate::store::format::Tid;
use crate::store::run::Stretch;

crate::position! {
    /// Names the SQL expression that the [`Heap`] evaluates for a row that needs a recheck.
    RecheckExpr
}

/// Which rows the snapshot of the query sees.
pub trait Visibility {
    /// Whether the visibility map has all these pages as visible to everyone.
    fn all_visible(&mut self, blocks: RangeInclusive<u32>) -> bool;

    /// Drops the stretches whose page the map has so.
    fn drop_all_visible(&mut self, stretches: &mut Vec<Stretch>) {
        stretches.retain(|stretch| !self.all_visible(stretch.block()..=stretch.block()));
    }

    /// Removes from `rows` those in these stretches that are not visible.
    fn remove_invisible(&mut self, stretches: &[Stretch], rows: &mut Bitmap);
}

/// The table, under that snapshot.
pub trait Heap: Visibility {
    /// Whether the row is visible, and the condition with this source is true of it.
    fn satisfies(&mut self, recheck: RecheckExpr, tid: Tid) -> bool;

    /// The score with this source; `None` also for a row that the query will not return.
    fn evaluate(&mut self, recheck: RecheckExpr, tid: Tid) -> Option<i64>;
}

/// A condition or score, with the number by which the [`Heap`] knows the SQL that it came from.
#[derive(Debug, Clone)]
pub struct Recheckable<T> {
    pub expr: T,
    pub recheck: RecheckExpr,
}

impl Segment<'_> {
    /// Keeps the visible rows among `rows`, and counts the segment as skipped if `rows` is empty.
    pub(super) fn visible_or_skip(&self, rows: Bitmap, heap: &mut dyn Heap) -> Result<Bitmap> {
        if self.skip_if(rows.is_empty()) { Ok(rows) } else { self.visible(rows, heap) }
    }

    /// The visible rows whose score is positive, and the score: a multiset of rows.
    pub fn visible_members(
        &self,
        multiplicity: &Recheckable<Score>,
        heap: &mut dyn Heap,
    ) -> Result<(Bitmap, Slices)> {
        let live = self.live_rows()?;
        let counts = self.rechecked_score(&multiplicity.expr, multiplicity.recheck, &live, heap)?;
        let Ok(rows) = counts.slices.between(1, i128::MAX, &counts.present(&live));
        Ok((self.visible_or_skip(rows, heap)?, counts.slices))
    }

    /// Those of the rows that are visible, with no visit to an all-visible page.
    pub(super) fn visible(&self, mut rows: Bitmap, heap: &mut dyn Visibility) -> Result<Bitmap> {
        // The index has been read; now the map; then the counter. If a VACUUM removed one of these
        // rows and marked its page all-visible in between, it raised the counter before it did.
        let entry = self.entry();
        if heap.all_visible(entry.first_block..=entry.last_block) && self.view.is_current()? {
            return Ok(rows);
        }
        let tids = self.tids()?;
        let mut unsure: Vec<Stretch> = tids.stretches().collect();
        heap.drop_all_visible(&mut unsure);
        if !self.view.is_current()? {
            unsure = tids.stretches().collect();
        }
        unsure.retain(|stretch| stretch.meets(&rows));
        heap.remove_invisible(&unsure, &mut rows);
        Ok(rows)
    }

    /// The rows of `mask` that meet a condition, with none in doubt.
    pub(super) fn rechecked_condition(
        &self,
        condition: &Recheckable<Condition>,
        mask: &Bitmap,
        heap: &mut dyn Heap,
    ) -> Result<Bitmap> {
        let Candidates { mut rows, to_recheck } = self.condition(&condition.expr, mask)?;
        if let Some(to_recheck) = to_recheck.filter(|set| !set.is_empty()) {
            for (row, tid) in self.tids()?.select(&to_recheck) {
                if !heap.satisfies(condition.recheck, tid) {
                    rows.remove(row);
                }
            }
        }
        Ok(rows)
    }

    /// A score for the rows of `mask`, with none in doubt.
    pub(super) fn rechecked_score(
        &self,
        score: &Score,
        recheck: RecheckExpr,
        mask: &Bitmap,
        heap: &mut dyn Heap,
    ) -> Result<Values> {
        let mut values = self.score(score, mask)?;
        let Some(to_recheck) = values.to_recheck.take().filter(|set| !set.is_empty()) else {
            return Ok(values);
        };
        let nulls = values.nulls.get_or_insert_with(|| Bitmap::none(self.rows()));
        nulls.and_not(&to_recheck);
        let mut known = vec![0; self.rows()];
        for (row, tid) in self.tids()?.select(&to_recheck) {
            match heap.evaluate(recheck, tid) {
                Some(value) => known[row] = value,
                None => nulls.insert(row),
            }
        }
        values.slices =
            values.slices.replace(&to_recheck, &Slices::from_values(&known, &to_recheck));
        Ok(values)
    }
}
