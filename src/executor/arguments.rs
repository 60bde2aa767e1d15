//! Evaluating a node's arguments: the expressions without columns that it compares or computes
//! with.
//!
//! An argument that might raise an error is evaluated only if PostgreSQL's own plan would have
//! evaluated it, which is if some visible row reaches it.

#![allow(unsafe_code)]

use std::cell::{Cell, RefCell};

use bsi_core::eval::{Needs, RecheckExpr, Walk};
use bsi_core::expr::{Condition, Score};

use super::Context;
use super::heap::TableHeap;
use super::memoize::Memoizer;
use crate::index::Index;
use crate::pg::executor::{Compiled, ExprContext};
use crate::pg::types::datum::Typed;
use crate::query::{Argument, Arguments, Binder, DimensionId, EvaluateWhen, MemoId, Reach};

struct ArgumentEvaluator<'a> {
    index: &'a Index,
    arguments: &'a [(Compiled, EvaluateWhen)],
    memoizer: &'a Memoizer,
    row: &'a ExprContext,
    heap: RefCell<&'a mut TableHeap>,
    /// The node's filter, if the node's rows are heap tuples.
    filter: Option<Compiled>,
    /// The part of WHERE that some row has been found to pass. A later part may still reject that
    /// row.
    passed: Cell<Option<RecheckExpr>>,
}

impl Context {
    /// Runs `f` with a binder, which evaluates each argument when it is asked for. The values last
    /// until `f` returns.
    pub fn bind<T>(&mut self, f: impl FnOnce(&Binder) -> T) -> T {
        if self.arguments.iter().any(|argument| argument.1 == EvaluateWhen::IfReached) {
            self.pin_metapage();
        }
        let evaluator = ArgumentEvaluator {
            index: &self.index,
            arguments: &self.arguments,
            memoizer: &self.memoizer,
            row: &self.state.row,
            heap: RefCell::new(&mut self.heap),
            filter: self.state.filter().filter(|_| self.state.yields_heap_tuples()),
            passed: Cell::new(None),
        };
        evaluator.row.allocating(|| f(&Binder::new(&self.index, &evaluator)))
    }
}

impl Arguments for ArgumentEvaluator<'_> {
    fn value(&self, at: Argument, reach: &Reach) -> Option<Option<Typed<'_>>> {
        let (argument, evaluate_when) = &self.arguments[at.0];
        (*evaluate_when == EvaluateWhen::Always || self.is_reached(reach))
            // SAFETY: an argument is an expression of the node's plan that has none of its columns.
            .then(|| unsafe { self.row.evaluate(argument) })
    }

    fn memoized(&self, at: MemoId) -> Option<Score> {
        Some(self.memoizer.score(at, self.index))
    }

    fn joined(&self, at: DimensionId) -> Option<Condition> {
        Some(self.memoizer.joined(at, self.index))
    }
}

impl ArgumentEvaluator<'_> {
    /// Whether some visible row reaches an argument: it passes the earlier conditions and the
    /// guards around the argument. There is usually such a row in the first segment.
    fn is_reached(&self, reach: &Reach) -> bool {
        let selected = reach.selection.as_ref().map(|selection| selection.recheck);
        if reach.guards.is_empty() && selected.is_some() && self.passed.get() == selected {
            return true;
        }
        let guards = Condition::and(reach.guards.iter().cloned());
        let selection =
            reach.selection.as_ref().map_or(&Condition::ALL, |selection| &selection.expr);
        let mut needs = Needs::of(&guards);
        needs.add_condition(selection);

        // Walk the index until a row that matches is confirmed by the heap.
        let heap = &mut **self.heap.borrow_mut();
        let mut accept = |row| match &reach.selection {
            Some(selection) => heap.fetch(row, selection.recheck) && heap.passes(&self.filter),
            None => heap.fetch_visible(row.tid),
        };
        let mut view = self.index.view(needs);
        let mut walk = Walk::repeating(&view);
        let mut next =
            || walk.next(&mut view, |segment| segment.any_match(selection, &guards, &mut accept));
        let found = std::iter::from_fn(|| self.index.or_raise(next())).any(|found| found);
        if found {
            self.passed.set(selected);
        }
        found
    }
}
