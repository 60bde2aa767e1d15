//! Taking an expression apart.

use std::ptr::NonNull;

use pgrx::pg_sys::{self, NodeTag, Oid};

use super::expr::Expr;
use super::list;
use crate::pg::types::datum::Type;

/// The kinds of expression that the extension looks into.
pub enum ExprKind {
    /// A column.
    Var,
    /// A constant: see [`Expr::constant_value`].
    Const,
    /// A parameter: see [`Expr::internal_param`].
    Param,
    /// A change of type that does not change the value.
    Relabel(Expr),
    /// A change of an array's element type that changes no element.
    RelabelElements(Expr),
    /// A call of a function, or of an operator's function.
    Call { function: Oid, collation: Oid, arguments: Vec<Expr> },
    /// `IS DISTINCT FROM`, with the equality that it negates.
    Distinct(BinaryOp),
    /// `left operator ANY (right)`, or `ALL`.
    Quantified { test: BinaryOp, any: bool },
    /// An AND, or a list that stands for one.
    And(Vec<Expr>),
    /// An OR.
    Or(Vec<Expr>),
    /// A NOT.
    Not(Expr),
    /// `IS [NOT] NULL` of a value that is not a row.
    IsNull { operand: Expr, negated: bool },
    /// `IS [NOT] TRUE`, `FALSE` or `UNKNOWN`.
    Is { operand: Expr, value: Option<bool>, negated: bool },
    /// An array of one dimension.
    Array(Vec<Expr>),
    /// A CASE of either form, a COALESCE or a NULLIF, as conditions and their values.
    Case { arms: Vec<(Expr, Expr)>, otherwise: Expr },
    /// GREATEST or LEAST.
    Extreme { greatest: bool, operands: Vec<Expr> },
    /// A call of an aggregate: see [`crate::pg::planner::Aggref`].
    Aggregate,
    /// `GROUPING(...)`, with the sort-group references of its arguments.
    Grouping(Vec<u32>),
    /// A `PlaceHolderVar`, which the planner evaluates at a level of its own choice.
    PlaceHolder,
    /// Anything else. It may still be memoized, or be an argument.
    Other,
}

/// A binary operator, and its operands.
#[derive(Clone, Copy)]
pub struct BinaryOp {
    pub operator: Oid,
    pub collation: Oid,
    pub left: Expr,
    pub right: Expr,
}

impl BinaryOp {
    /// # Safety
    /// The list must be the operands of a node of an [`Expr`].
    unsafe fn of(operator: Oid, collation: Oid, operands: *mut pg_sys::List) -> Option<Self> {
        // SAFETY: the caller's promise.
        let [left, right] = unsafe { Expr::all(operands) }[..] else { return None };
        Some(Self { operator, collation, left, right })
    }

    /// The same test with its operands exchanged. The operator is invalid if it has no commutator.
    pub fn commuted(self) -> Self {
        let operator = crate::pg::catalog::commutator(self.operator);
        Self { operator, left: self.right, right: self.left, ..self }
    }
}

impl Expr {
    /// The function and its arguments, if this is a call of a function or of an operator.
    pub fn as_call(self) -> Option<(u32, Vec<Self>)> {
        let ExprKind::Call { function, arguments, .. } = self.kind() else { return None };
        Some((function.into(), arguments))
    }

    pub fn as_binary_op(self) -> Option<BinaryOp> {
        // SAFETY: the node is read as an `OpExpr` only if its tag says so.
        (self.tag() == NodeTag::T_OpExpr).then(|| unsafe {
            let node = self.0.cast::<pg_sys::OpExpr>().as_ref();
            BinaryOp::of(node.opno, node.inputcollid, node.args)
        })?
    }

    pub fn kind(self) -> ExprKind {
        use pg_sys::BoolTestType::{IS_FALSE, IS_NOT_FALSE, IS_NOT_TRUE, IS_NOT_UNKNOWN, IS_TRUE};
        // SAFETY: each arm reads the structure that the tag names, whose children are expressions.
        unsafe {
            macro_rules! node {
                ($type:ident) => {
                    self.0.cast::<pg_sys::$type>().as_ref()
                };
            }
            match self.tag() {
                NodeTag::T_Var => ExprKind::Var,
                NodeTag::T_Const => ExprKind::Const,
                NodeTag::T_Param => ExprKind::Param,
                NodeTag::T_RelabelType => ExprKind::Relabel(Self::new(node!(RelabelType).arg)),
                NodeTag::T_ArrayCoerceExpr => {
                    let array = Self::new(node!(ArrayCoerceExpr).arg);
                    let each = Self::new(node!(ArrayCoerceExpr).elemexpr);
                    // From text to char the bits stay too, but not the meaning of equality.
                    let is_same = each.bare().tag() == NodeTag::T_CaseTestExpr
                        && Type::of(each.bare().type_id()) == Type::of(each.type_id());
                    if is_same { ExprKind::RelabelElements(array) } else { ExprKind::Other }
                }
                NodeTag::T_OpExpr => {
                    pg_sys::set_opfuncid(self.as_ptr().cast());
                    let &pg_sys::OpExpr { opfuncid, inputcollid: collation, args, .. } =
                        node!(OpExpr);
                    ExprKind::Call { function: opfuncid, collation, arguments: Self::all(args) }
                }
                NodeTag::T_FuncExpr => {
                    let &pg_sys::FuncExpr { funcid, inputcollid: collation, args, .. } =
                        node!(FuncExpr);
                    ExprKind::Call { function: funcid, collation, arguments: Self::all(args) }
                }
                NodeTag::T_DistinctExpr => {
                    let node = node!(OpExpr);
                    let test = BinaryOp::of(node.opno, node.inputcollid, node.args);
                    test.map_or(ExprKind::Other, ExprKind::Distinct)
                }
                NodeTag::T_ScalarArrayOpExpr => {
                    let node = node!(ScalarArrayOpExpr);
                    let test = BinaryOp::of(node.opno, node.inputcollid, node.args);
                    test.map_or(ExprKind::Other, |test| ExprKind::Quantified {
                        test,
                        any: node.useOr,
                    })
                }
                NodeTag::T_List => ExprKind::And(Self::all(self.as_ptr().cast())),
                NodeTag::T_BoolExpr => {
                    let operands = Self::all(node!(BoolExpr).args);
                    match node!(BoolExpr).boolop {
                        pg_sys::BoolExprType::AND_EXPR => ExprKind::And(operands),
                        pg_sys::BoolExprType::OR_EXPR => ExprKind::Or(operands),
                        _ => ExprKind::Not(operands[0]),
                    }
                }
                NodeTag::T_NullTest if !node!(NullTest).argisrow => ExprKind::IsNull {
                    operand: Self::new(node!(NullTest).arg),
                    negated: node!(NullTest).nulltesttype == pg_sys::NullTestType::IS_NOT_NULL,
                },
                NodeTag::T_BooleanTest => {
                    let test = node!(BooleanTest).booltesttype;
                    let value = match test {
                        IS_TRUE | IS_NOT_TRUE => Some(true),
                        IS_FALSE | IS_NOT_FALSE => Some(false),
                        _ => None,
                    };
                    let negated = matches!(test, IS_NOT_TRUE | IS_NOT_FALSE | IS_NOT_UNKNOWN);
                    ExprKind::Is { operand: Self::new(node!(BooleanTest).arg), value, negated }
                }
                NodeTag::T_ArrayExpr if !node!(ArrayExpr).multidims => {
                    ExprKind::Array(Self::all(node!(ArrayExpr).elements))
                }
                NodeTag::T_CaseExpr => {
                    let subject = NonNull::new(node!(CaseExpr).arg.cast()).map(Self);
                    let arm = |when: *mut pg_sys::CaseWhen| {
                        let test = Self::new((*when).expr);
                        let test =
                            subject.map_or(Some(test), |subject| test.applied_to(subject))?;
                        Some((test, Self::new((*when).result)))
                    };
                    let arms: Option<_> = list::pointers(node!(CaseExpr).args).map(arm).collect();
                    let otherwise = Self::new(node!(CaseExpr).defresult);
                    arms.map_or(ExprKind::Other, |arms| ExprKind::Case { arms, otherwise })
                }
                NodeTag::T_MinMaxExpr => ExprKind::Extreme {
                    greatest: node!(MinMaxExpr).op == pg_sys::MinMaxOp::IS_GREATEST,
                    operands: Self::all(node!(MinMaxExpr).args),
                },
                NodeTag::T_Aggref => ExprKind::Aggregate,
                NodeTag::T_GroupingFunc => ExprKind::Grouping(
                    list::integers(node!(GroupingFunc).refs).map(|r| r as u32).collect(),
                ),
                NodeTag::T_PlaceHolderVar => ExprKind::PlaceHolder,
                _ => self.expanded().unwrap_or(ExprKind::Other),
            }
        }
    }
}
