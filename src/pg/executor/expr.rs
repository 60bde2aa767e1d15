//! Evaluating expressions: `ExprState` and `ExprContext`.

use std::ptr::null_mut;

use pgrx::pg_sys::{self, Datum, ExprState, NodeTag};

use super::Slot;
use crate::pg::memory;
use crate::pg::nodes::expr::Expr;
use crate::pg::types::datum::{Scalar, Type, Typed};

/// A handle to an expression that is ready to be evaluated.
pub struct Compiled {
    expr: Expr,
    /// Null if the expression is a constant, whose value is then `constant`.
    state: *mut ExprState,
    constant: Option<Datum>,
    of: Type,
}

impl Compiled {
    /// Compiles an expression. This is when PostgreSQL checks that the user may call its functions.
    ///
    /// # Safety
    /// The current memory context must outlive the result.
    pub(super) unsafe fn new(expr: Expr) -> Self {
        let node = expr.as_ptr();
        // SAFETY: the node is read as its tag says. With no parent plan, it takes any kind of slot.
        let (state, constant) = unsafe {
            match expr.tag() {
                NodeTag::T_List => {
                    return Self::of_filter(expr, pg_sys::ExecInitQual(node.cast(), null_mut()));
                }
                NodeTag::T_Const => {
                    let constant = &*node.cast::<pg_sys::Const>();
                    (null_mut(), (!constant.constisnull).then_some(constant.constvalue))
                }
                _ => (pg_sys::ExecInitExpr(node.cast(), null_mut()), None),
            }
        };
        Self { expr, state, constant, of: Type::of(expr.type_id()) }
    }

    /// Wraps a list of conjuncts that has been compiled.
    ///
    /// # Safety
    /// `state` must be what `ExecInitQual` made of `expr`, and outlive the result.
    pub(super) unsafe fn of_filter(expr: Expr, state: *mut ExprState) -> Self {
        Self { expr, state, constant: None, of: Type::Scalar(Scalar::Bool) }
    }

    pub fn expr(&self) -> Expr {
        self.expr
    }
}

/// A handle to the row that expressions see, and to the memory of their values.
pub struct ExprContext(pub(in crate::pg) *mut pg_sys::ExprContext);

impl ExprContext {
    pub fn set_row(&mut self, row: Slot) {
        // SAFETY: the context is alive. Only unsafe functions read the row.
        unsafe { (*self.0).ecxt_scantuple = row.0 };
    }

    /// Runs `f`, whose allocations last until the next [`ExprContext::reset`].
    pub fn allocating<T>(&self, f: impl FnOnce() -> T) -> T {
        // SAFETY: the context is alive.
        unsafe { memory::within((*self.0).ecxt_per_tuple_memory, f) }
    }

    /// The value of an expression for the context's row, unless it is NULL.
    ///
    /// # Safety
    /// The expression must belong to the context's query. If it has columns, the context's slot
    /// must hold a row with those columns, and keep that row as long as the value is used.
    #[inline]
    pub unsafe fn evaluate(&self, compiled: &Compiled) -> Option<Typed<'_>> {
        let mut is_null = false;
        // SAFETY: the caller's promise. The value is of the expression's type.
        unsafe {
            let value = match compiled.state {
                state if state.is_null() => compiled.constant?,
                state => pg_sys::ExecEvalExprSwitchContext(state, self.0, &mut is_null),
            };
            (!is_null).then(|| Typed::new(value, compiled.of))
        }
    }
}
