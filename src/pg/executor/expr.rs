//! Evaluating expressions: `ExprState` and `ExprContext`.

use std::ptr::null_mut;

use pgrx::pg_sys::{self, Datum, ExprState, NodeTag};

use super::Slot;
use crate::pg::nodes::expr::{Expr, ExprKind};
use crate::pg::types::datum::{Scalar, Type, Typed};
use crate::pg::{compat, memory};

/// An expression that is ready to be evaluated.
pub struct Compiled {
    pub expr: Expr,
    /// Null for a constant.
    state: *mut ExprState,
    of: Type,
}

impl Compiled {
    /// This is when PostgreSQL checks that the user may call its functions.
    ///
    /// # Safety
    /// The expression must be of a plan that is being set up, in whose memory this runs.
    pub(super) unsafe fn new(expr: Expr) -> Self {
        // SAFETY: the caller's promise. With no parent, it takes any kind of slot.
        let state = unsafe {
            match expr.tag() {
                NodeTag::T_List => {
                    return Self::of_filter(
                        expr,
                        pg_sys::ExecInitQual(expr.as_ptr().cast(), null_mut()),
                    );
                }
                NodeTag::T_Const => null_mut(),
                _ => pg_sys::ExecInitExpr(expr.as_ptr().cast(), null_mut()),
            }
        };
        Self { expr, state, of: Type::of(expr.type_id()) }
    }

    /// One that has been compiled from a list of conjuncts.
    pub(super) fn of_filter(expr: Expr, state: *mut ExprState) -> Self {
        Self { expr, state, of: Type::Scalar(Scalar::Bool) }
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
        if compiled.state.is_null()
            && let ExprKind::Const(value) = compiled.expr.kind()
        {
            return value;
        }
        let mut is_null = false;
        // SAFETY: the expression is of this query's plan.
        let value =
            unsafe { pg_sys::ExecEvalExprSwitchContext(compiled.state, self.0, &mut is_null) };
        (!is_null).then_some(value)
    }

    pub fn typed(&self, compiled: &Compiled) -> Option<Typed<'_>> {
        let value = self.evaluate(compiled)?;
        // SAFETY: it is of the expression's type, and a reset ends the borrow.
        Some(unsafe { Typed::new(value, compiled.of) })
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
