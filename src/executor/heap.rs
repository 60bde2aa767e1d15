//! Evaluating a node's expressions on heap tuples.

use std::ops::RangeInclusive;

use bsi_core::bits::Bitmap;
use bsi_core::eval::{Heap, Match, Visibility};
use bsi_core::store::format::Tid;
use bsi_core::store::run::Stretch;
use pgrx::pg_sys::Datum;

use super::memoize::NumberReader;
use crate::pg::catalog::relation::Relation;
use crate::pg::executor::{Compiled, ExprContext, ScanState, Slot};
use crate::pg::heap::visible::Visible;
use crate::pg::nodes::expr::Expr;
use crate::pg::types::datum::{self, Typed};
use crate::query::spec::RecheckExpr;
use crate::settings::DEBUG_PAUSE_LOCK;

pub struct TableHeap {
    pub visible: Visible,
    context: ExprContext,
    /// `None` for one that cannot be evaluated on a heap tuple.
    rechecks: Vec<Option<Compiled>>,
    /// How the values of each source that is a score become numbers.
    readers: Vec<Option<NumberReader>>,
    /// Whether a source was asked for that cannot be evaluated, so that what has been computed is wrong.
    pub gave_up: bool,
    /// Rows that the index was in doubt about, and that failed their recheck.
    pub rechecks_failed: u64,
    /// A condition and a filter that a row must pass before a score is computed for it.
    pub guard: Option<(RecheckExpr, Option<Compiled>)>,
}

impl TableHeap {
    pub fn new(
        state: &mut ScanState,
        table: Relation,
        rechecks: &[Expr],
        unevaluated: &[RecheckExpr],
    ) -> Self {
        let (visible, context) = state.read(table);
        let readers = vec![None; rechecks.len()];
        let compile =
            |(at, &expr)| (!unevaluated.contains(&RecheckExpr(at))).then(|| state.compile(expr));
        let rechecks = rechecks.iter().enumerate().map(compile).collect();
        Self {
            visible,
            context,
            rechecks,
            readers,
            gave_up: false,
            rechecks_failed: 0,
            guard: None,
        }
    }

    pub fn expr(&self, recheck: RecheckExpr) -> Expr {
        self.compiled(recheck).expr
    }

    pub fn read_with(&mut self, recheck: RecheckExpr, reader: NumberReader) {
        self.readers[recheck.0] = Some(reader);
    }

    fn compiled(&self, recheck: RecheckExpr) -> &Compiled {
        self.rechecks[recheck].as_ref().expect("the source is on the table's own columns")
    }

    pub fn is_unevaluable(&self, recheck: RecheckExpr) -> bool {
        self.rechecks[recheck].is_none()
    }

    /// Whether a source can be evaluated, which it must be.
    fn require(&mut self, recheck: RecheckExpr) -> bool {
        self.gave_up |= self.is_unevaluable(recheck);
        !self.is_unevaluable(recheck)
    }

    /// Frees the values computed so far.
    pub fn reset(&mut self) {
        self.context.reset();
    }

    /// The value of a source for the tuple that was fetched last. It lasts until the next reset or fetch.
    pub fn value(&self, recheck: RecheckExpr) -> Option<Datum> {
        self.context.evaluate(self.compiled(recheck))
    }

    /// The slot that tuples are fetched into.
    pub fn row(&self) -> Slot {
        Slot::of(&self.visible.fetcher)
    }

    /// Fetches a row into the slot, if it is visible and passes any recheck.
    pub fn fetch(&mut self, row: Match, recheck: RecheckExpr) -> bool {
        self.fetch_visible(row.tid) && self.passes_recheck(row, recheck)
    }

    /// The same for the first of some rows, which are in TID order and will be asked for in turn.
    #[inline]
    pub fn fetch_first(&mut self, rows: &[Match], recheck: RecheckExpr) -> bool {
        self.visible.fetcher.fetch_first(rows.iter().map(|row| row.tid))
            && self.passes_recheck(rows[0], recheck)
    }

    /// Whether the row that was fetched last passes the recheck, if it needs one.
    #[inline]
    pub fn passes_recheck(&mut self, row: Match, recheck: RecheckExpr) -> bool {
        let holds = !row.needs_recheck || self.holds(recheck);
        self.rechecks_failed += u64::from(!holds);
        holds
    }

    pub fn fetch_visible(&mut self, tid: Tid) -> bool {
        self.visible.fetcher.fetch(tid)
    }

    /// Whether the tuple that was fetched last passes a node's filter, if it has one.
    pub fn passes(&self, filter: &Option<Compiled>) -> bool {
        filter.as_ref().is_none_or(|filter| self.context.holds(filter))
    }

    /// Whether a condition is true of the tuple that was fetched last.
    fn holds(&mut self, recheck: RecheckExpr) -> bool {
        self.reset();
        self.require(recheck) && self.context.holds(self.compiled(recheck))
    }

    /// The value of a source for a visible row, copied into the current memory context.
    pub fn value_at(&mut self, recheck: RecheckExpr, tid: Tid) -> Option<Datum> {
        self.reset();
        assert!(self.visible.fetcher.fetch(tid), "a row that was counted is visible");
        self.context.copied(self.compiled(recheck))
    }

    /// The same, not copied.
    pub fn typed_at(&mut self, recheck: RecheckExpr, tid: Tid) -> Option<Typed<'_>> {
        self.reset();
        assert!(self.visible.fetcher.fetch(tid), "a row that was counted is visible");
        self.context.typed(self.compiled(recheck))
    }

    /// Calls `f` with that value, if it is not NULL, in memory that is soon freed.
    pub fn with_value_at(&mut self, recheck: RecheckExpr, tid: Tid, f: impl FnOnce(Typed)) {
        self.reset();
        if self.require(recheck) && self.visible.fetcher.fetch(tid) {
            self.context.allocating(|| self.context.typed(self.compiled(recheck)).map(f));
        }
    }
}

impl Visibility for TableHeap {
    fn all_visible(&mut self, blocks: RangeInclusive<u32>) -> bool {
        if let key @ 1.. = DEBUG_PAUSE_LOCK.get() {
            datum::pass_advisory_lock(key.into());
        }
        self.visible.all_visible(blocks)
    }

    fn drop_all_visible(&mut self, stretches: &mut Vec<Stretch>) {
        self.visible.drop_all_visible(stretches);
    }

    fn remove_invisible(&mut self, stretches: &[Stretch], rows: &mut Bitmap) {
        self.visible.remove_invisible(stretches, rows);
    }
}

impl Heap for TableHeap {
    fn satisfies(&mut self, recheck: RecheckExpr, tid: Tid) -> bool {
        self.fetch(Match { tid, needs_recheck: true }, recheck)
    }

    fn evaluate(&mut self, recheck: RecheckExpr, tid: Tid) -> Option<i64> {
        self.reset();
        let is_wanted = self.require(recheck)
            && self.visible.fetcher.fetch(tid)
            && self.guard.as_ref().is_none_or(|(recheck, filter)| {
                self.context.holds(self.compiled(*recheck)) && self.passes(filter)
            });
        let value = is_wanted.then(|| self.context.typed(self.compiled(recheck)))??;
        let number = self.context.allocating(|| self.readers[recheck].as_ref()?.read(value));
        Some(number.expect("only a score can be in doubt"))
    }
}
