//! The planner's expressions.

use std::ffi::c_void;
use std::ptr::NonNull;

use pgrx::pg_sys::{self, Node, NodeTag, Oid};

pub use super::kind::{BinaryOp, ExprKind};
use super::list;
use crate::pg::types::datum::{Atom, Type, Typed};

/// An expression, or a list of them that stands for their conjunction.
#[derive(Clone, Copy)]
pub struct Expr(pub(in crate::pg) NonNull<Node>);

/// What to do after looking at an expression in [`Expr::any`].
pub enum Search {
    Found,
    Enter,
    Skip,
}

impl Expr {
    /// # Safety
    /// The node must be an expression that lives as long as the result is used. Some methods make new
    /// expressions from it, in the current memory context, which must live as long as those are used.
    pub unsafe fn new<T>(node: *mut T) -> Self {
        Self(NonNull::new(node.cast()).expect("an expression is not null"))
    }

    /// # Safety
    /// As for [`Expr::new`], for each element.
    pub unsafe fn all(exprs: *mut pg_sys::List) -> Vec<Self> {
        // SAFETY: the caller's promise.
        unsafe { list::pointers::<Node>(exprs).map(|node| Self::new(node)).collect() }
    }

    pub(in crate::pg) fn list(exprs: impl IntoIterator<Item = Self>) -> *mut pg_sys::List {
        list::of(exprs.into_iter().map(Self::as_ptr))
    }

    pub fn as_ptr(self) -> *mut Node {
        self.0.as_ptr()
    }

    pub fn tag(self) -> NodeTag {
        // SAFETY: it is a node.
        unsafe { self.0.as_ref() }.type_
    }

    /// The expression without the casts that leave a datum just as it is.
    pub fn bare(mut self) -> Self {
        while self.tag() == NodeTag::T_RelabelType
            && let ExprKind::Relabel(inner) = self.kind()
        {
            self = inner;
        }
        self
    }

    /// As [`Expr::bare`], and without the casts of an array that change only the element type in its header.
    /// What is left has the same terms in an index, but is not the same value.
    pub fn as_indexed(self) -> Self {
        let bare = self.bare();
        if bare.tag() == NodeTag::T_ArrayCoerceExpr
            && let ExprKind::RelabelElements(inner) = bare.kind()
        {
            return inner.as_indexed();
        }
        bare
    }

    /// The table's number and the attribute's, if it is a column at this level of the query.
    pub fn as_var(self) -> Option<(u32, i16)> {
        // SAFETY: it is a node, and is read as a `Var` only if its tag says so.
        let var = unsafe {
            (self.tag() == NodeTag::T_Var).then(|| self.0.cast::<pg_sys::Var>().as_ref())?
        };
        (var.varlevelsup == 0).then_some((var.varno as u32, var.varattno))
    }

    /// Its value or NULL, if it is a constant.
    pub fn constant_value(&self) -> Option<Option<Typed<'_>>> {
        // SAFETY: the node is read as a `Const` only if its tag says so. Its datum is of its type.
        (self.tag() == NodeTag::T_Const).then(|| unsafe {
            let node = self.0.cast::<pg_sys::Const>().as_ref();
            (!node.constisnull).then(|| Typed::new(node.constvalue, Type::of(node.consttype)))
        })
    }

    /// The parameter's number, if it is a parameter that the query itself sets.
    pub fn internal_param(self) -> Option<i32> {
        // SAFETY: the node is read as a `Param` only if its tag says so.
        let param = unsafe {
            (self.tag() == NodeTag::T_Param).then(|| self.0.cast::<pg_sys::Param>().as_ref())?
        };
        (param.paramkind != pg_sys::ParamKind::PARAM_EXTERN).then_some(param.paramid)
    }

    pub fn type_id(self) -> Oid {
        // SAFETY: it is an expression.
        unsafe { pg_sys::exprType(self.as_ptr()) }
    }

    pub fn modifier(self) -> i32 {
        // SAFETY: it is an expression.
        unsafe { pg_sys::exprTypmod(self.as_ptr()) }
    }

    /// The approximate value of a constant number, or of a constant interval in microseconds.
    pub fn constant_magnitude(self) -> Option<f64> {
        let value = self.constant_value()??;
        if self.type_id() == pg_sys::INTERVALOID {
            // SAFETY: it is an interval.
            let interval =
                unsafe { &*value.expect(Type::Other).cast_mut_ptr::<pg_sys::Interval>() };
            let days = f64::from(interval.day) + 30.0 * f64::from(interval.month);
            return Some(interval.time as f64 + days * 86_400e6);
        }
        value.kind().scalar()?;
        match value.atom() {
            Atom::Integer(integer) => Some(integer as f64),
            Atom::Float(float) => Some(float),
            Atom::Numeric(_) => crate::pg::types::numeric::units(value.contents())
                .map(|(units, scale)| units as f64 / 10_f64.powi(scale.into())),
            _ => None,
        }
    }

    pub fn collation(self) -> Oid {
        // SAFETY: it is an expression.
        unsafe { pg_sys::exprCollation(self.as_ptr()) }
    }

    /// The function that this node itself calls, if it is one that calls a single function.
    pub fn function(self) -> Option<Oid> {
        // SAFETY: each arm reads the structure that the tag names.
        unsafe {
            Some(match self.tag() {
                NodeTag::T_FuncExpr => self.0.cast::<pg_sys::FuncExpr>().as_ref().funcid,
                NodeTag::T_WindowFunc => self.0.cast::<pg_sys::WindowFunc>().as_ref().winfnoid,
                NodeTag::T_Aggref => self.0.cast::<pg_sys::Aggref>().as_ref().aggfnoid,
                NodeTag::T_OpExpr | NodeTag::T_DistinctExpr | NodeTag::T_NullIfExpr => {
                    pg_sys::set_opfuncid(self.as_ptr().cast());
                    self.0.cast::<pg_sys::OpExpr>().as_ref().opfuncid
                }
                NodeTag::T_ScalarArrayOpExpr => {
                    pg_sys::set_sa_opfuncid(self.as_ptr().cast());
                    self.0.cast::<pg_sys::ScalarArrayOpExpr>().as_ref().opfuncid
                }
                _ => return None,
            })
        }
    }

    /// Whether this node itself only holds values, or chooses among them.
    pub fn is_inert(self) -> bool {
        use NodeTag::*;
        matches!(
            self.kind(),
            ExprKind::Relabel(_) | ExprKind::RelabelElements(_) | ExprKind::Array(_)
        ) || [T_Var, T_Const, T_List, T_BoolExpr, T_NullTest, T_BooleanTest, T_CaseExpr]
            .contains(&self.tag())
            || [T_CaseTestExpr, T_CoalesceExpr, T_MinMaxExpr, T_SQLValueFunction]
                .contains(&self.tag())
    }

    pub fn has_subplans(self) -> bool {
        // SAFETY: it is an expression.
        unsafe { pg_sys::contain_subplans(self.as_ptr()) }
    }

    /// Whether this node itself is a subquery whose rows are kept in a hash table.
    pub fn is_hashed_subplan(self) -> bool {
        // SAFETY: the node is read as its tag says.
        self.tag() == NodeTag::T_SubPlan
            && unsafe { self.0.cast::<pg_sys::SubPlan>().as_ref() }.useHashTable
    }

    pub fn returns_set(self) -> bool {
        // SAFETY: it is an expression.
        unsafe { pg_sys::expression_returns_set(self.as_ptr()) }
    }

    pub fn is_volatile(self) -> bool {
        // SAFETY: it is an expression.
        unsafe { pg_sys::contain_volatile_functions(self.as_ptr()) }
    }

    /// Whether CREATE INDEX would take it.
    pub fn is_indexable_expression(self) -> bool {
        let is_barred = |part: Self| match part.tag() {
            NodeTag::T_Param | NodeTag::T_Aggref | NodeTag::T_GroupingFunc => Search::Found,
            _ if part.as_var().is_some_and(|(_, attribute)| attribute <= 0) => Search::Found,
            _ => Search::Enter,
        };
        // SAFETY: it is an expression.
        !(self.any(is_barred)
            || self.returns_set()
            || unsafe { pg_sys::contain_mutable_functions(self.as_ptr()) })
    }

    pub fn has_columns(self) -> bool {
        // SAFETY: it is an expression.
        unsafe { pg_sys::contain_var_clause(self.as_ptr()) }
    }

    /// The columns in it, each as often as it occurs.
    pub fn columns(self) -> Vec<Self> {
        let mut columns = Vec::new();
        self.any(|part| {
            let is_column = matches!(part.tag(), NodeTag::T_Var | NodeTag::T_PlaceHolderVar);
            columns.extend(is_column.then_some(part));
            if is_column { Search::Skip } else { Search::Enter }
        });
        columns
    }

    /// Whether it passes a column to a function that might reveal it.
    pub fn may_leak(self) -> bool {
        // SAFETY: it is an expression.
        unsafe { pg_sys::contain_leaked_vars(self.as_ptr()) }
    }

    /// Searches it and the expressions in it, outermost first. A long chain takes no more stack.
    pub fn any(self, mut look: impl FnMut(Self) -> Search) -> bool {
        let mut waiting = vec![self];
        while let Some(part) = waiting.pop() {
            match look(part) {
                Search::Found => return true,
                Search::Enter => part.push_children(&mut waiting),
                Search::Skip => {}
            }
        }
        false
    }

    /// Pushes the node's children in reverse, so that the first is popped next.
    fn push_children(self, stack: &mut Vec<Self>) {
        unsafe extern "C-unwind" fn push(node: *mut Node, stack: *mut c_void) -> bool {
            // SAFETY: the context is the vector below.
            unsafe { (*stack.cast::<Vec<Expr>>()).extend(NonNull::new(node).map(Expr)) };
            false
        }
        let before = stack.len();
        let context = std::ptr::from_mut(stack).cast();
        // SAFETY: the node is walked as its tag says, and the context is what `push` expects.
        unsafe {
            match self.tag() {
                NodeTag::T_Var | NodeTag::T_Const => false,
                NodeTag::T_Query => {
                    pg_sys::query_tree_walker(self.as_ptr().cast(), Some(push), context, 0)
                }
                _ => pg_sys::expression_tree_walker(self.as_ptr(), Some(push), context),
            }
        };
        stack[before..].reverse();
    }

    pub(in crate::pg) fn copy(self) -> Self {
        // SAFETY: a copy of an expression is one.
        unsafe { Self::new(pg_sys::copyObjectImpl(self.as_ptr().cast())) }
    }

    /// A copy in which the columns of table `from` are those of table `to`.
    pub fn renumber(self, from: u32, to: u32) -> Self {
        let copy = self.copy();
        copy.any(|part| {
            if part.as_var().is_some_and(|var| var.0 == from) {
                // SAFETY: it is a column of the copy, which nothing else refers to.
                let var = unsafe { part.0.cast::<pg_sys::Var>().as_mut() };
                var.varno = to as _;
                // The name that it was written under may be that of a join, which is not there.
                (var.varnosyn, var.varattnosyn) = (to, var.varattno);
            }
            Search::Enter
        });
        copy
    }
}

impl PartialEq for Expr {
    fn eq(&self, other: &Self) -> bool {
        // SAFETY: both are nodes.
        unsafe { pg_sys::equal(self.as_ptr().cast(), other.as_ptr().cast()) }
    }
}
