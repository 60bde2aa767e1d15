//! PostgreSQL's built-in arithmetic on integers and numerics.

use pgrx::pg_sys::*;

use crate::pg::nodes::expr::Expr;

/// An operation with an exact result. On integers it raises an error if that does not fit its type.
#[derive(Clone, Copy)]
pub enum Arithmetic {
    Add(Expr, Expr),
    Subtract(Expr, Expr),
    Multiply(Expr, Expr),
    Negate(Expr),
    Abs(Expr),
    /// From an integer.
    Cast(Expr),
}

impl Arithmetic {
    pub fn of(expr: Expr) -> Option<Self> {
        let (function, arguments) = expr.as_call()?;
        Some(match (function, &arguments[..]) {
            (
                F_INT4PL | F_INT8PL | F_INT2PL | F_INT24PL | F_INT42PL | F_INT48PL | F_INT84PL
                | F_INT28PL | F_INT82PL | F_NUMERIC_ADD,
                &[a, b],
            ) => Self::Add(a, b),
            (
                F_INT4MI | F_INT8MI | F_INT2MI | F_INT24MI | F_INT42MI | F_INT48MI | F_INT84MI
                | F_INT28MI | F_INT82MI | F_NUMERIC_SUB,
                &[a, b],
            ) => Self::Subtract(a, b),
            (
                F_INT4MUL | F_INT8MUL | F_INT2MUL | F_INT24MUL | F_INT42MUL | F_INT48MUL
                | F_INT84MUL | F_INT28MUL | F_INT82MUL | F_NUMERIC_MUL,
                &[a, b],
            ) => Self::Multiply(a, b),
            (F_INT4UM | F_INT8UM | F_INT2UM | F_NUMERIC_UMINUS, &[a]) => Self::Negate(a),
            (
                F_ABS_INT4 | F_ABS_INT8 | F_ABS_INT2 | F_ABS_NUMERIC | F_INT4ABS | F_INT8ABS
                | F_INT2ABS | F_NUMERIC_ABS,
                &[a],
            ) => Self::Abs(a),
            (
                F_INT8_INT4 | F_INT8_INT2 | F_INT4_INT2 | F_INT4_INT8 | F_INT2_INT4 | F_INT2_INT8
                | F_NUMERIC_INT4 | F_NUMERIC_INT8 | F_NUMERIC_INT2,
                &[a],
            ) => Self::Cast(a),
            _ => return None,
        })
    }
}
