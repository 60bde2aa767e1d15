//! Making expressions, in the current memory context.

use std::ptr::{NonNull, null_mut};

use pgrx::pg_sys::{self, Datum, NodeTag, Oid};

use super::expr::{Expr, ExprKind};
use crate::pg::memory;

impl Expr {
    fn make<T: Copy>(node: T) -> Self {
        // SAFETY: the callers below fill in a node of the kind that its tag names.
        unsafe { Self::new(memory::allocate(node)) }
    }

    fn constant(of: Oid, length: i32, value: Datum) -> Self {
        // SAFETY: the callers below pass a datum of that type.
        unsafe {
            Self::new(pg_sys::makeConst(of, -1, Oid::INVALID, length, value, false, length > 0))
        }
    }

    pub fn integer(value: i32) -> Self {
        Self::constant(pg_sys::INT4OID, 4, value.into())
    }

    pub fn bytes(bytes: &[u8]) -> Self {
        Self::constant(pg_sys::BYTEAOID, -1, crate::pg::types::datum::varlena(bytes))
    }

    /// A conjunction that is evaluated as WHERE is: in order, up to the first part that is not true.
    pub fn conjunction(parts: impl IntoIterator<Item = Self>) -> Self {
        let parts = NonNull::new(Self::list(parts).cast());
        parts.map_or_else(
            || Self::conjunction([Self::constant(pg_sys::BOOLOID, 1, true.into())]),
            Self,
        )
    }

    /// If it is a [`Expr::conjunction`], an expression that is true of the same rows and evaluates no
    /// more. A plain AND would go on after a NULL.
    pub fn explicit(self) -> Self {
        if self.tag() != NodeTag::T_List {
            return self;
        }
        // SAFETY: it is a list of Boolean expressions.
        let mut parts = unsafe { Self::all(self.as_ptr().cast()) };
        parts.iter_mut().rev().skip(1).for_each(|guard| *guard = guard.is_true());
        Self::conjunction(parts).as_and()
    }

    fn is_true(self) -> Self {
        Self::make(pg_sys::BooleanTest {
            xpr: pg_sys::Expr { type_: NodeTag::T_BooleanTest },
            arg: self.as_ptr().cast(),
            booltesttype: pg_sys::BoolTestType::IS_TRUE,
            location: -1,
        })
    }

    /// If it is a [`Expr::conjunction`], the AND of its parts, as EXPLAIN shows it.
    pub(in crate::pg) fn as_and(self) -> Self {
        // SAFETY: it is a node, and if a list then one of Boolean expressions.
        unsafe {
            match self.tag() {
                NodeTag::T_List => Self::new(pg_sys::make_ands_explicit(self.as_ptr().cast())),
                _ => self,
            }
        }
    }

    /// The test of an arm of `CASE subject WHEN ...` with the subject in it, if it is a plain one.
    pub(in crate::pg) fn applied_to(self, subject: Self) -> Option<Self> {
        let ExprKind::Operator { operands, .. } = self.kind() else { return None };
        let [placeholder, value] = operands[..] else { return None };
        let args = Self::list([placeholder.filled_with(subject)?, value]);
        // SAFETY: its shape says that it is an operator.
        Some(Self::make(pg_sys::OpExpr {
            args,
            ..unsafe { self.as_ptr().cast::<pg_sys::OpExpr>().read() }
        }))
    }

    /// The subject of a CASE in place of its placeholder, with the type that the test has given it.
    fn filled_with(self, subject: Self) -> Option<Self> {
        match self.tag() {
            NodeTag::T_CaseTestExpr => Some(subject),
            NodeTag::T_RelabelType => {
                // SAFETY: the node is read as its tag says.
                let (relabel, inner) = unsafe {
                    let relabel = self.as_ptr().cast::<pg_sys::RelabelType>().read();
                    (relabel, Self::new(relabel.arg))
                };
                let arg = inner.filled_with(subject)?.as_ptr().cast();
                Some(Self::make(pg_sys::RelabelType { arg, ..relabel }))
            }
            _ => None,
        }
    }

    pub fn is_not_null(self) -> Self {
        Self::make(pg_sys::NullTest {
            xpr: pg_sys::Expr { type_: NodeTag::T_NullTest },
            arg: self.as_ptr().cast(),
            nulltesttype: pg_sys::NullTestType::IS_NOT_NULL,
            argisrow: false,
            location: -1,
        })
    }

    /// `CASE WHEN self THEN 1 ELSE 0 END`.
    pub fn indicator(self) -> Self {
        let arm = Self::make(pg_sys::CaseWhen {
            xpr: pg_sys::Expr { type_: NodeTag::T_CaseWhen },
            expr: self.explicit().as_ptr().cast(),
            result: Self::integer(1).as_ptr().cast(),
            location: -1,
        });
        Self::make(pg_sys::CaseExpr {
            xpr: pg_sys::Expr { type_: NodeTag::T_CaseExpr },
            casetype: pg_sys::INT4OID,
            casecollid: Oid::INVALID,
            arg: null_mut(),
            args: Self::list([arm]),
            defresult: Self::integer(0).as_ptr().cast(),
            location: -1,
        })
    }

    /// `self + other` or `self - other`, on integers.
    pub fn plus(self, other: Self, subtract: bool) -> Self {
        const INT4_PLUS: u32 = 551;
        const INT4_MINUS: u32 = 555;
        Self::make(pg_sys::OpExpr {
            xpr: pg_sys::Expr { type_: NodeTag::T_OpExpr },
            opno: (if subtract { INT4_MINUS } else { INT4_PLUS }).into(),
            opfuncid: (if subtract { pg_sys::F_INT4MI } else { pg_sys::F_INT4PL }).into(),
            opresulttype: pg_sys::INT4OID,
            args: Self::list([self, other]),
            location: -1,
            ..Default::default()
        })
    }

    /// `GREATEST(self, other)` or `LEAST`, on integers.
    pub fn extreme(self, other: Self, greatest: bool) -> Self {
        Self::make(pg_sys::MinMaxExpr {
            xpr: pg_sys::Expr { type_: NodeTag::T_MinMaxExpr },
            minmaxtype: pg_sys::INT4OID,
            op: if greatest { pg_sys::MinMaxOp::IS_GREATEST } else { pg_sys::MinMaxOp::IS_LEAST },
            args: Self::list([self, other]),
            location: -1,
            ..Default::default()
        })
    }
}
