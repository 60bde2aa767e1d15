//! Evaluating a node's expressions on heap tuples.

#![allow(unsafe_code)]

use std::ops::RangeInclusive;

use bsi_core::bits::Bitmap;
use bsi_core::eval::{Heap, Match, Ranking, Visibility};
use bsi_core::store::format::Tid;
use bsi_core::store::run::Stretch;
use pgrx::pg_sys::Datum;

use super::memoize::NumberReader;
use crate::pg::executor::{Compiled, ExprContext, ScanState, Slot};
use crate::pg::heap::visible::Visible;
use crate::pg::planner::Payload;
use crate::pg::types::datum::{self, Typed};
use crate::pg::types::values::TypeLayout;
use crate::query::spec::{PlanSpec, RecheckExpr};
use crate::settings::DEBUG_PAUSE_LOCK;

/// A node's table, as the core sees it: it tells which rows are visible, and does their rechecks.
pub struct TableHeap {
    pub visible: Visible,
    context: ExprContext,
    /// The compiled recheck expressions. `None` stands for one that cannot be evaluated on a heap
    /// tuple.
    rechecks: Vec<Option<Compiled>>,
    /// For each expression that is a score, how its values become numbers.
    readers: Vec<Option<NumberReader>>,
    /// Whether an expression was needed that cannot be evaluated. The results so far are then
    /// wrong, and the node must fall back.
    pub gave_up: bool,
    /// How many rows needed a recheck and failed it.
    pub rechecks_failed: u64,
    /// A condition and a filter that a row must pass before a score is computed for it.
    pub guard: Option<(RecheckExpr, Option<Compiled>)>,
}

impl TableHeap {
    /// Takes the result of [`ScanState::read`], and compiles the node's recheck expressions.
    pub fn new(
        (visible, context): (Visible, ExprContext),
        state: &ScanState,
        spec: &PlanSpec,
        payload: &Payload,
    ) -> Self {
        let exprs = &payload.rechecks[..spec.memoizer.first_inner];
        let readers = vec![None; exprs.len()];
        let is_evaluable = |at| !spec.unevaluated.contains(&RecheckExpr(at));
        let compile = |(at, &expr)| is_evaluable(at).then(|| state.compile(expr));
        let rechecks = exprs.iter().enumerate().map(compile).collect();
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

    /// Says how the value of an expression becomes a number, for the rows that need a recheck.
    pub fn read_with(&mut self, expr: RecheckExpr, reader: Option<NumberReader>) {
        self.readers[expr.0] = reader.or(self.readers[expr.0].take());
    }

    pub fn compiled(&self, expr: RecheckExpr) -> &Compiled {
        self.rechecks[expr].as_ref().expect("the expression is on the table's own columns")
    }

    /// Whether an expression needs more than a heap tuple, such as a column of a dimension table.
    pub fn is_unevaluable(&self, expr: RecheckExpr) -> bool {
        self.rechecks[expr].is_none()
    }

    /// Whether an expression can be evaluated. If it cannot, this sets [`TableHeap::gave_up`].
    fn require(&mut self, expr: RecheckExpr) -> bool {
        self.gave_up |= self.is_unevaluable(expr);
        !self.is_unevaluable(expr)
    }

    /// Frees the values computed so far.
    pub fn reset(&mut self) {
        // SAFETY: a `Typed` borrows the heap. A bare datum from `value` is used before the next
        // reset.
        unsafe { self.context.reset() };
    }

    /// Evaluates one of the node's expressions on the tuple that was fetched last.
    #[inline]
    fn on_tuple(&self, compiled: &Compiled) -> Option<Typed<'_>> {
        // SAFETY: the recheck expressions and a scan's filter are on the table's columns. They are
        // evaluated only after a fetch has found a tuple, and the next fetch ends this borrow.
        unsafe { self.context.evaluate(compiled) }
    }

    fn is_true(&self, condition: &Compiled) -> bool {
        self.on_tuple(condition).is_some_and(|value| value.datum().value() as u8 != 0)
    }

    /// The value of an expression for the tuple that was fetched last. It lasts until the next
    /// reset or fetch.
    pub fn value(&self, expr: RecheckExpr) -> Option<Datum> {
        self.on_tuple(self.compiled(expr)).map(Typed::datum)
    }

    /// The slot that tuples are fetched into.
    pub fn row(&self) -> Slot {
        self.visible.fetcher.slot()
    }

    /// Fetches a row into the slot, if it is visible and passes any recheck.
    pub fn fetch(&mut self, row: Match, recheck: RecheckExpr) -> bool {
        self.fetch_visible(row.tid) && self.passes_recheck(row, recheck)
    }

    /// Fetches the first of `rows` into the slot, if it is visible and passes any recheck. The rows
    /// are in TID order, and the others will be asked for in turn.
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

    /// Fetches the row that a ranking has just given, or tells the ranking that the row is
    /// invisible.
    pub fn fetch_ranked(&mut self, row: Match, ranking: &mut Ranking) -> bool {
        let is_visible = self.fetch_visible(row.tid);
        if !is_visible {
            ranking.note_invisible();
        }
        is_visible
    }

    /// Fetches the version of a row that the snapshot sees, if there is one.
    pub fn fetch_visible(&mut self, tid: Tid) -> bool {
        self.visible.fetcher.fetch(tid)
    }

    /// Whether the tuple that was fetched last passes a node's filter, if it has one.
    pub fn passes(&self, filter: &Option<Compiled>) -> bool {
        filter.as_ref().is_none_or(|filter| self.is_true(filter))
    }

    /// Whether a condition is true of the tuple that was fetched last.
    fn holds(&mut self, recheck: RecheckExpr) -> bool {
        self.reset();
        self.require(recheck) && self.is_true(self.compiled(recheck))
    }

    /// Fetches a visible row and evaluates an expression on it.
    pub fn typed_at(&mut self, expr: RecheckExpr, tid: Tid) -> Option<Typed<'_>> {
        self.reset();
        assert!(self.fetch_visible(tid), "a row that was counted is visible");
        self.on_tuple(self.compiled(expr))
    }

    /// The value of an expression for a visible row, copied into the current memory context.
    pub fn value_at(&mut self, expr: RecheckExpr, tid: Tid) -> Option<Datum> {
        let value = self.typed_at(expr, tid)?.datum();
        // SAFETY: the value is of the expression's type, and has just been computed.
        Some(unsafe { TypeLayout::of(self.compiled(expr).expr().type_id()).copy(value) })
    }

    /// Calls `f` with the value of an expression for a row, if the row is visible and the value is
    /// not NULL. What `f` allocates lasts until the next reset.
    pub fn with_value_at(&mut self, expr: RecheckExpr, tid: Tid, f: impl FnOnce(Typed)) {
        self.reset();
        if self.require(expr) && self.fetch_visible(tid) {
            self.context.allocating(|| self.on_tuple(self.compiled(expr)).map(f));
        }
    }
}

impl Visibility for TableHeap {
    fn all_visible(&mut self, blocks: RangeInclusive<u32>) -> bool {
        // Tests pause a scan here, between reading the index and reading the visibility map.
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

    fn evaluate(&mut self, expr: RecheckExpr, tid: Tid) -> Option<i64> {
        self.reset();
        let is_wanted = self.require(expr)
            && self.fetch_visible(tid)
            && self.guard.as_ref().is_none_or(|(condition, filter)| {
                self.is_true(self.compiled(*condition)) && self.passes(filter)
            });
        let value = is_wanted.then(|| self.on_tuple(self.compiled(expr)))??;
        let number = self.context.allocating(|| self.readers[expr].as_ref()?.read(value));
        Some(number.expect("only a score can need a recheck"))
    }
}
