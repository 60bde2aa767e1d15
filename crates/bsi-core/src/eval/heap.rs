//! What only the heap can tell: which rows are visible, and the answer for a row that needs a
//! recheck.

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
    /// Whether the visibility map marks all these pages as all-visible.
    fn all_visible(&mut self, blocks: RangeInclusive<u32>) -> bool;

    /// Drops the stretches whose heap page the visibility map marks as all-visible.
    fn drop_all_visible(&mut self, stretches: &mut Vec<Stretch>) {
        stretches.retain(|stretch| !self.all_visible(stretch.block()..=stretch.block()));
    }

    /// Visits the heap pages of these stretches, and removes from `rows` each row that is not
    /// visible.
    fn remove_invisible(&mut self, stretches: &[Stretch], rows: &mut Bitmap);
}

/// The table as the query's snapshot sees it, for rechecks.
pub trait Heap: Visibility {
    /// Whether a row is visible, and the SQL condition that `recheck` names is true for it.
    fn satisfies(&mut self, recheck: RecheckExpr, tid: Tid) -> bool;

    /// Evaluates the SQL expression that `recheck` names for a row. `None` if the result is NULL,
    /// or if the query will not return the row.
    fn evaluate(&mut self, recheck: RecheckExpr, tid: Tid) -> Option<i64>;
}

/// A condition or score, with the SQL expression that it came from, by which the [`Heap`] rechecks
/// a row.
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

    /// Evaluates a multiset of rows: returns the visible rows whose multiplicity is positive, and
    /// the multiplicities.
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

    /// Keeps the visible rows among `rows`, without visiting any all-visible heap page.
    pub(super) fn visible(&self, mut rows: Bitmap, heap: &mut dyn Visibility) -> Result<Bitmap> {
        // The order matters: the index has been read, next comes the visibility map, and last the
        // vacuum counter. A VACUUM may have removed one of these rows and marked its page
        // all-visible in between, but it raises the counter before it does so.
        let entry = self.entry();
        if heap.all_visible(entry.first_block..=entry.last_block) && self.view.is_current()? {
            return Ok(rows);
        }

        // Find the pages that are not all-visible. If a VACUUM intervened, trust the map for none.
        let tids = self.tids()?;
        let mut unsure: Vec<Stretch> = tids.stretches().collect();
        heap.drop_all_visible(&mut unsure);
        if !self.view.is_current()? {
            unsure = tids.stretches().collect();
        }

        // Ask the heap about the pages that have any of the rows.
        unsure.retain(|stretch| stretch.meets(&rows));
        heap.remove_invisible(&unsure, &mut rows);
        Ok(rows)
    }

    /// The rows of `mask` that meet a condition. The heap answers for the rows that need a recheck.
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

    /// Evaluates a score for the rows of `mask`. The heap answers for the rows that need a recheck.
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

        // Get those rows' values from the heap, and patch them into the slices.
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
