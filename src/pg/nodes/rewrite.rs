//! Expressions in terms of others: replacing parts, and rewriting rare forms as common ones.

use std::ffi::c_void;
use std::ptr::NonNull;

use pgrx::pg_guard;
use pgrx::pg_sys::{self, BOOLOID, Node, NodeTag, Oid};

use super::expr::{Expr, ExprKind};
use super::list;

struct Replacer<'a> {
    f: &'a mut dyn FnMut(Expr) -> Option<Expr>,
    /// How many more levels may be entered; `None` once there were too many.
    levels: Option<u32>,
}

impl Expr {
    /// A copy in which `f` has replaced some parts by others of the same type. `f` sees the parts
    /// outermost first. `None` if the expression has more than so many levels.
    pub fn replace(self, levels: u32, mut f: impl FnMut(Self) -> Option<Self>) -> Option<Self> {
        #[pg_guard]
        unsafe extern "C-unwind" fn mutate(node: *mut Node, context: *mut c_void) -> *mut Node {
            let Some(expr) = NonNull::new(node).map(Expr) else { return node };
            let replacer = context.cast::<Replacer>();
            // SAFETY: the context is the replacer below, and the node is part of an expression.
            unsafe {
                (*replacer).levels = (*replacer).levels.and_then(|levels| levels.checked_sub(1));
                if (*replacer).levels.is_none() {
                    return node;
                }
                let new = ((*replacer).f)(expr);
                assert!(new.is_none_or(|new| new.type_id() == expr.type_id()));
                let result = new.map_or_else(
                    || crate::pg::compat::mutate_children(node, mutate, context),
                    Expr::as_ptr,
                );
                (*replacer).levels = (*replacer).levels.map(|levels| levels + 1);
                result
            }
        }
        let mut replacer = Replacer { f: &mut f, levels: Some(levels) };
        // SAFETY: see `mutate`.
        let copy = unsafe { Self::new(mutate(self.as_ptr(), (&raw mut replacer).cast())) };
        replacer.levels.map(|_| copy)
    }

    /// A copy in which each table's number is greater by `offset`.
    pub(in crate::pg) fn offset(self, offset: i32) -> Self {
        let copy = self.copy();
        // SAFETY: nothing else refers to the copy.
        unsafe { pg_sys::OffsetVarNodes(copy.as_ptr(), offset, 0) };
        copy
    }

    /// A `Var` of the same type, which stands for this expression in a row that is made for the purpose.
    pub fn stand_in(self, attribute: i16) -> Self {
        self.column_of(1, attribute)
    }

    pub(in crate::pg) fn column_of(self, table: i32, attribute: i16) -> Self {
        let (type_id, modifier, collation) = (self.type_id(), self.modifier(), self.collation());
        // SAFETY: it only makes a node. The executor checks a `Var` against its slot.
        unsafe { Self::new(pg_sys::makeVar(table, attribute, type_id, modifier, collation, 0)) }
    }

    /// The [`Expr::stand_in`]s of an expression, in order.
    pub fn stand_ins(self) -> Vec<Self> {
        let mut all = self.columns();
        all.sort_by_key(|column| column.as_var());
        all.dedup_by_key(|column| column.as_var());
        all
    }

    /// A `timestamptz` as local time in a zone, given as text, or else in the session's zone. `None` for other
    /// types, or if the user may not call the function that does this.
    pub fn in_zone(self, zone: Option<Self>) -> Option<Self> {
        let function =
            zone.map_or(pg_sys::F_TIMESTAMP_TIMESTAMPTZ, |_| pg_sys::F_TIMEZONE_TEXT_TIMESTAMPTZ);
        let is_fit = self.type_id() == pg_sys::TIMESTAMPTZOID
            && zone.is_none_or(|zone| zone.type_id() == pg_sys::TEXTOID)
            && crate::pg::compat::may_execute(function.into());
        let (list, result) = (Self::list(zone.into_iter().chain([self])), pg_sys::TIMESTAMPOID);
        let (by, form) =
            (pg_sys::DEFAULT_COLLATION_OID, pg_sys::CoercionForm::COERCE_EXPLICIT_CALL);
        // SAFETY: the function takes these types.
        is_fit.then(|| unsafe {
            Self::new(pg_sys::makeFuncExpr(function.into(), result, list, Oid::INVALID, by, form))
        })
    }

    /// A call of a binary operator, which compares `by` a collation.
    ///
    /// # Safety
    /// The operator must take the operands' types, and return that `result`.
    pub(super) unsafe fn operation(operator: Oid, result: Oid, by: Oid, both: [Self; 2]) -> Self {
        let [a, b] = both.map(|operand| operand.as_ptr().cast());
        // SAFETY: the caller's promise.
        unsafe { Self::new(pg_sys::make_opclause(operator, result, false, a, b, Oid::INVALID, by)) }
    }

    fn junction(kind: pg_sys::BoolExprType::Type, parts: [Self; 2]) -> Self {
        // SAFETY: it only makes a node.
        unsafe { Self::new(pg_sys::makeBoolExpr(kind, Self::list(parts), -1)) }
    }

    /// COALESCE and NULLIF as a CASE, and a comparison of rows as one of their members.
    pub(in crate::pg) fn expanded(self) -> Option<ExprKind> {
        // SAFETY: each arm reads the structure that the tag names, whose children are expressions.
        unsafe {
            match self.tag() {
                NodeTag::T_CoalesceExpr => {
                    let mut all = Self::all(self.0.cast::<pg_sys::CoalesceExpr>().as_ref().args);
                    let otherwise = all.pop()?;
                    Some(ExprKind::Case {
                        arms: all.into_iter().map(|one| (one.is_not_null(), one)).collect(),
                        otherwise,
                    })
                }
                NodeTag::T_NullIfExpr => {
                    let node = self.0.cast::<pg_sys::OpExpr>().as_ref();
                    let [value, other] = Self::all(node.args)[..] else { return None };
                    let null =
                        Self::new(pg_sys::makeNullConst(self.type_id(), -1, self.collation()));
                    let equals =
                        Self::operation(node.opno, BOOLOID, node.inputcollid, [value, other]);
                    (value.type_id() == self.type_id())
                        .then(|| ExprKind::Case { arms: vec![(equals, null)], otherwise: value })
                }
                NodeTag::T_RowCompareExpr => row_comparison(self.0.cast().as_ref()).map(Self::kind),
                _ => None,
            }
        }
    }
}

/// `(a, b) > (x, y)` is `a >= x AND (a > x OR b > y)`, for NULLs too.
///
/// # Safety
/// The node must be part of an [`Expr`].
unsafe fn row_comparison(node: &pg_sys::RowCompareExpr) -> Option<Expr> {
    // SAFETY: each list holds what it is read as, and the functions only read the catalog.
    unsafe {
        let operators = list::oids(node.opnos)
            .zip(list::oids(node.opfamilies))
            .zip(list::oids(node.inputcollids));
        let operands = Expr::all(node.largs).into_iter().zip(Expr::all(node.rargs));
        let mut members: Vec<_> = operators.zip(operands).collect();
        let (((operator, _), collation), (left, right)) = members.pop()?;
        let last = Expr::operation(operator, BOOLOID, collation, [left, right]);
        members.into_iter().try_rfold(last, |rest, (((operator, family), collation), (a, b))| {
            let (strategy, of_a, of_b) = &mut Default::default();
            pg_sys::get_op_opfamily_properties(operator, family, false, strategy, of_a, of_b);
            let member = |strategy: u32| {
                let operator = pg_sys::get_opfamily_member(family, *of_a, *of_b, strategy as i16);
                (operator != Oid::INVALID)
                    .then(|| Expr::operation(operator, BOOLOID, collation, [a, b]))
            };
            let (strict, weak) = match *strategy as u32 > pg_sys::BTEqualStrategyNumber {
                true => (pg_sys::BTGreaterStrategyNumber, pg_sys::BTGreaterEqualStrategyNumber),
                false => (pg_sys::BTLessStrategyNumber, pg_sys::BTLessEqualStrategyNumber),
            };
            let decided = Expr::junction(pg_sys::BoolExprType::OR_EXPR, [member(strict)?, rest]);
            Some(Expr::junction(pg_sys::BoolExprType::AND_EXPR, [member(weak)?, decided]))
        })
    }
}
