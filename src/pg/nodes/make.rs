//! Making expressions, in the current memory context.

use std::ptr::NonNull;

use pgrx::pg_sys::{self, Datum, NodeTag, Oid};

use super::expr::{BinaryOp, Expr};
use crate::pg::memory;
use crate::pg::planner::Planner;

/// Expressions that are not made from another need a planning, whose memory they live in.
impl Planner {
    pub fn integer(self, value: i32) -> Expr {
        // SAFETY: the datum is an integer.
        unsafe { Expr::constant(pg_sys::INT4OID, 4, value.into()) }
    }

    pub(in crate::pg) fn bytes(self, bytes: &[u8]) -> Expr {
        // SAFETY: the datum is a bytea.
        unsafe { Expr::constant(pg_sys::BYTEAOID, -1, crate::pg::types::datum::varlena(bytes)) }
    }

    /// A conjunction that is evaluated as WHERE is: in order, up to the first part that is not true.
    pub fn conjunction(self, parts: impl IntoIterator<Item = Expr>) -> Expr {
        // SAFETY: the datum is a Boolean.
        let empty =
            || self.conjunction([unsafe { Expr::constant(pg_sys::BOOLOID, 1, true.into()) }]);
        NonNull::new(Expr::list(parts).cast()).map_or_else(empty, Expr)
    }

    /// `CASE WHEN condition THEN 1 ELSE 0 END`.
    pub fn indicator(self, condition: Expr) -> Expr {
        // SAFETY: both nodes are filled in as their tags say.
        unsafe {
            let arm = Expr::make(pg_sys::CaseWhen {
                xpr: pg_sys::Expr { type_: NodeTag::T_CaseWhen },
                expr: condition.explicit().as_ptr().cast(),
                result: self.integer(1).as_ptr().cast(),
                location: -1,
            });
            Expr::make(pg_sys::CaseExpr {
                xpr: pg_sys::Expr { type_: NodeTag::T_CaseExpr },
                casetype: pg_sys::INT4OID,
                args: Expr::list([arm]),
                defresult: self.integer(0).as_ptr().cast(),
                location: -1,
                ..Default::default()
            })
        }
    }
}

impl Expr {
    /// # Safety
    /// The node must be a complete expression of the kind that its tag names.
    unsafe fn make<T: Copy>(node: T) -> Self {
        // SAFETY: the caller's promise.
        unsafe { Self::new(memory::allocate(node)) }
    }

    /// # Safety
    /// The datum must be of the type, whose values have this length.
    unsafe fn constant(of: Oid, length: i32, value: Datum) -> Self {
        // SAFETY: the caller's promise.
        unsafe {
            Self::new(pg_sys::makeConst(of, -1, Oid::INVALID, length, value, false, length > 0))
        }
    }

    /// If it is a [`Planner::conjunction`], an expression that is true of the same rows and evaluates no
    /// more. A plain AND would go on after a NULL.
    pub fn explicit(self) -> Self {
        if self.tag() != NodeTag::T_List {
            return self;
        }
        // SAFETY: it is a list of Boolean expressions, and the new nodes are filled in as their tags say.
        unsafe {
            let mut parts = Self::all(self.as_ptr().cast());
            for guard in parts.iter_mut().rev().skip(1) {
                *guard = Self::make(pg_sys::BooleanTest {
                    xpr: pg_sys::Expr { type_: NodeTag::T_BooleanTest },
                    arg: guard.as_ptr().cast(),
                    booltesttype: pg_sys::BoolTestType::IS_TRUE,
                    location: -1,
                });
            }
            Self::new(pg_sys::make_ands_explicit(Self::list(parts)))
        }
    }

    /// If it is a [`Planner::conjunction`], the AND of its parts, as EXPLAIN shows it.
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
    pub(super) fn applied_to(self, subject: Self) -> Option<Self> {
        let BinaryOp { left: placeholder, right: value, .. } = self.as_binary_op()?;
        let args = Self::list([placeholder.filled_with(subject)?, value]);
        // SAFETY: it is an operator, and its operands keep their types.
        Some(unsafe { Self::make(pg_sys::OpExpr { args, ..*self.as_ptr().cast() }) })
    }

    /// The subject of a CASE in place of its placeholder, with the type that the test has given it.
    fn filled_with(self, subject: Self) -> Option<Self> {
        match self.tag() {
            NodeTag::T_CaseTestExpr if self.type_id() == subject.type_id() => Some(subject),
            // SAFETY: the node is read as its tag says, and its operand keeps its type.
            NodeTag::T_RelabelType => unsafe {
                let relabel = self.as_ptr().cast::<pg_sys::RelabelType>().read();
                let arg = Self::new(relabel.arg).filled_with(subject)?.as_ptr().cast();
                Some(Self::make(pg_sys::RelabelType { arg, ..relabel }))
            },
            _ => None,
        }
    }

    pub fn is_not_null(self) -> Self {
        let test = pg_sys::NullTest {
            xpr: pg_sys::Expr { type_: NodeTag::T_NullTest },
            arg: self.as_ptr().cast(),
            nulltesttype: pg_sys::NullTestType::IS_NOT_NULL,
            argisrow: false,
            location: -1,
        };
        // SAFETY: the node is filled in as its tag says.
        unsafe { Self::make(test) }
    }

    /// `self + other` or `self - other`, on integers.
    pub fn plus(self, other: Self, subtract: bool) -> Self {
        const INT4_PLUS: u32 = 551;
        const INT4_MINUS: u32 = 555;
        let operator = Oid::from(if subtract { INT4_MINUS } else { INT4_PLUS });
        assert!([self, other].map(Self::type_id) == [pg_sys::INT4OID; 2]);
        // SAFETY: the operator takes and returns integers.
        unsafe { Self::operation(operator, pg_sys::INT4OID, Oid::INVALID, [self, other]) }
    }

    /// `GREATEST(self, other)` or `LEAST`, on integers.
    pub fn extreme(self, other: Self, greatest: bool) -> Self {
        assert!([self, other].map(Self::type_id) == [pg_sys::INT4OID; 2]);
        let extreme = pg_sys::MinMaxExpr {
            xpr: pg_sys::Expr { type_: NodeTag::T_MinMaxExpr },
            minmaxtype: pg_sys::INT4OID,
            op: if greatest { pg_sys::MinMaxOp::IS_GREATEST } else { pg_sys::MinMaxOp::IS_LEAST },
            args: Self::list([self, other]),
            location: -1,
            ..Default::default()
        };
        // SAFETY: the node is filled in as its tag says.
        unsafe { Self::make(extreme) }
    }
}
