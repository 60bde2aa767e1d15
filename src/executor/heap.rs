//! Evaluating a node's expressions on heap tuples.

#![allow(unsafe_code)]

use std::cell::OnceCell;
use std::ops::RangeInclusive;
use std::ptr::null_mut;

use bsi_core::eval::{Heap, Match, Visibility};
use bsi_core::store::format::Tid;
use pgrx::pg_sys::{self, Datum, ExprContext, ExprState};

use crate::pg::datum::{self, Atom, Type, Typed};
use crate::pg::expr::{Expr, Shape};
use crate::pg::relation::Relation;
use crate::pg::table::{Fetcher, VisibilityMap, Visible};
use crate::pg::{compat, memory};
use crate::query::recipe::Source;
use crate::settings::DEBUG_PAUSE_LOCK;

/// An expression that is compiled if it is ever evaluated, which most are not.
pub struct Compiled {
    pub expr: Expr,
    state: OnceCell<*mut ExprState>,
}

impl Compiled {
    pub fn new(expr: Expr) -> Self {
        Self { expr, state: OnceCell::new() }
    }

    /// The value lasts until the context's memory for a row is reset.
    ///
    /// # Safety
    /// The context must be the query's, and have the tuple that the expression refers to, if any.
    pub unsafe fn evaluate(&self, context: *mut ExprContext) -> Option<Datum> {
        // SAFETY: the caller's promise. With no parent, the expression takes any kind of slot.
        unsafe {
            let state = match self.state.get() {
                Some(state) => *state,
                None if let Shape::Const(value) = self.expr.shape() => return value,
                None => *self.state.get_or_init(|| {
                    memory::within((*context).ecxt_per_query_memory, || match self.expr.tag() {
                        pg_sys::NodeTag::T_List => {
                            pg_sys::ExecInitQual(self.expr.as_ptr().cast(), null_mut())
                        }
                        _ => pg_sys::ExecInitExpr(self.expr.as_ptr().cast(), null_mut()),
                    })
                }),
            };
            let mut is_null = false;
            let value = pg_sys::ExecEvalExprSwitchContext(state, context, &mut is_null);
            (!is_null).then_some(value)
        }
    }
}

pub struct TableHeap {
    pub visible: Visible,
    context: *mut ExprContext,
    sources: Vec<Compiled>,
    /// Rows that the index was in doubt about, and that failed their recheck.
    pub rechecks_failed: u64,
    /// A condition and a filter that a row must pass before a score is computed for it.
    pub guard: Option<(Source, *mut ExprState)>,
}

impl TableHeap {
    /// # Safety
    /// The slot must be fit for the table and the sources. All must be the query's.
    pub unsafe fn new(
        table: Relation,
        estate: *mut pg_sys::EState,
        slot: *mut pg_sys::TupleTableSlot,
        sources: &[Expr],
    ) -> Self {
        // SAFETY: the caller's promise.
        unsafe {
            let context = pg_sys::CreateExprContext(estate);
            (*context).ecxt_scantuple = slot;
            let visible = Visible {
                fetcher: Fetcher::new(table, (*estate).es_snapshot, slot),
                map: VisibilityMap::new(table),
            };
            Self {
                visible,
                context,
                sources: sources.iter().copied().map(Compiled::new).collect(),
                rechecks_failed: 0,
                guard: None,
            }
        }
    }

    pub fn expr(&self, source: Source) -> Expr {
        self.sources[source].expr
    }

    /// Frees the values computed so far.
    pub fn reset(&mut self) {
        // SAFETY: the context lives as long as the query.
        unsafe { pg_sys::MemoryContextReset((*self.context).ecxt_per_tuple_memory) };
    }

    /// The value of a source for the tuple that was fetched last. It lasts until the next reset or fetch.
    pub fn value(&self, source: Source) -> Option<Datum> {
        // SAFETY: the context has the slot that tuples are fetched into.
        unsafe { self.sources[source].evaluate(self.context) }
    }

    /// Fetches a row into the slot, if it is visible and, where in doubt, passes the recheck.
    pub fn fetch(&mut self, row: Match, recheck: Source) -> bool {
        if row.in_doubt {
            self.satisfies(recheck, row.tid)
        } else {
            self.visible.fetcher.fetch(row.tid)
        }
    }

    /// Whether a condition is true of the tuple that was fetched last.
    fn holds(&mut self, source: Source) -> bool {
        self.reset();
        self.value(source).is_some_and(|value| value.value() as u8 != 0)
    }

    /// The value of a source for a visible row, copied into the current memory context.
    pub fn value_at(&mut self, source: Source, tid: Tid) -> Option<Datum> {
        self.reset();
        assert!(self.visible.fetcher.fetch(tid), "a row that was counted is visible");
        let (mut length, mut by_value) = (0, false);
        // SAFETY: the value is of the expression's type.
        self.value(source).map(|value| unsafe {
            pg_sys::get_typlenbyval(self.expr(source).type_id(), &mut length, &mut by_value);
            compat::datumCopy(value, by_value, length.into())
        })
    }
}

impl Visibility for TableHeap {
    fn all_visible(&mut self, blocks: RangeInclusive<u32>) -> bool {
        if let key @ 1.. = DEBUG_PAUSE_LOCK.get() {
            for function in
                [pg_sys::F_PG_ADVISORY_LOCK_SHARED_INT8, pg_sys::F_PG_ADVISORY_UNLOCK_SHARED_INT8]
            {
                // SAFETY: both take a bigint.
                unsafe { datum::call(function, pg_sys::Oid::INVALID, &[i64::from(key).into()]) };
            }
        }
        self.visible.all_visible(blocks)
    }

    fn find_invisible(&mut self, rows: &[(usize, Tid)], f: &mut dyn FnMut(usize)) {
        self.visible.find_invisible(rows, f);
    }
}

impl Heap for TableHeap {
    fn satisfies(&mut self, source: Source, tid: Tid) -> bool {
        if !self.visible.fetcher.fetch(tid) {
            return false;
        }
        let holds = self.holds(source);
        self.rechecks_failed += u64::from(!holds);
        holds
    }

    fn evaluate(&mut self, source: Source, tid: Tid) -> Option<i64> {
        self.reset();
        let is_wanted = self.visible.fetcher.fetch(tid)
            && self.guard.is_none_or(|(recheck, filter)| {
                // SAFETY: the filter was compiled for the slot, which holds a row.
                self.holds(recheck) && unsafe { pg_sys::ExecQual(filter, self.context) }
            });
        let value = is_wanted.then(|| self.value(source))??;
        // SAFETY: the value is of the expression's type.
        match unsafe { Typed::new(value, Type::of(self.expr(source).type_id())) }.atom() {
            Atom::Integer(integer) => Some(integer),
            Atom::Label(boolean) => Some(boolean.into()),
            _ => unreachable!("only a score can be in doubt"),
        }
    }
}
