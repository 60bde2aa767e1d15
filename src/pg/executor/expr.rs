//! Evaluating expressions: `ExprState` and `ExprContext`.

use std::cell::OnceCell;
use std::ptr::null_mut;

use pgrx::pg_sys::{self, Datum, ExprState};

use super::Slot;
use crate::pg::datum::{Type, Typed};
use crate::pg::expr::{Expr, Shape};
use crate::pg::{compat, memory};

/// An expression that is compiled if it is ever evaluated, which most are not.
pub struct Compiled {
    pub expr: Expr,
    state: OnceCell<*mut ExprState>,
}

impl Compiled {
    pub fn new(expr: Expr) -> Self {
        Self { expr, state: OnceCell::new() }
    }

    /// One that the executor has compiled, from a list of conjuncts.
    pub(super) fn of_filter(expr: Expr, state: *mut ExprState) -> Self {
        Self { expr, state: state.into() }
    }
}

/// The row that expressions see, and the memory of their values.
pub struct ExprContext(pub(super) *mut pg_sys::ExprContext);

impl ExprContext {
    pub fn set_row(&mut self, row: Slot) {
        // SAFETY: the context lives as long as the query.
        unsafe { (*self.0).ecxt_scantuple = row.0 };
    }

    /// Frees the values computed so far.
    #[inline]
    pub fn reset(&mut self) {
        // SAFETY: the context lives as long as the query. The test spares most rows a call.
        unsafe {
            let memory = (*self.0).ecxt_per_tuple_memory;
            if !(*memory).isReset || !(*memory).firstchild.is_null() {
                pg_sys::MemoryContextReset(memory);
            }
        }
    }

    /// Runs `f`, whose allocations last until the next reset.
    pub fn allocating<T>(&self, f: impl FnOnce() -> T) -> T {
        // SAFETY: the context lives as long as the query.
        unsafe { memory::within((*self.0).ecxt_per_tuple_memory, f) }
    }

    /// The value of an expression on the row's columns. It lasts until the next reset or row.
    pub fn evaluate(&self, compiled: &Compiled) -> Option<Datum> {
        let expr = compiled.expr;
        // SAFETY: the expression is of this query's plan. With no parent, it takes any kind of slot.
        unsafe {
            let compile = || match expr.tag() {
                pg_sys::NodeTag::T_List => pg_sys::ExecInitQual(expr.as_ptr().cast(), null_mut()),
                _ => pg_sys::ExecInitExpr(expr.as_ptr().cast(), null_mut()),
            };
            let state = match compiled.state.get() {
                Some(state) => *state,
                None if let Shape::Const(value) = expr.shape() => return value,
                None => *compiled
                    .state
                    .get_or_init(|| memory::within((*self.0).ecxt_per_query_memory, compile)),
            };
            let mut is_null = false;
            let value = pg_sys::ExecEvalExprSwitchContext(state, self.0, &mut is_null);
            (!is_null).then_some(value)
        }
    }

    pub fn typed(&self, compiled: &Compiled) -> Option<Typed<'_>> {
        let value = self.evaluate(compiled)?;
        // SAFETY: it is of the expression's type, and a reset ends the borrow.
        Some(unsafe { Typed::new(value, Type::of(compiled.expr.type_id())) })
    }

    pub fn holds(&self, condition: &Compiled) -> bool {
        self.evaluate(condition).is_some_and(|value| value.value() as u8 != 0)
    }

    /// The value of an expression, copied into the current memory context.
    pub fn copied(&self, compiled: &Compiled) -> Option<Datum> {
        let value = self.evaluate(compiled)?;
        let (mut length, mut by_value) = (0, false);
        // SAFETY: the value is of the expression's type.
        unsafe {
            pg_sys::get_typlenbyval(compiled.expr.type_id(), &mut length, &mut by_value);
            Some(compat::datumCopy(value, by_value, length.into()))
        }
    }
}
