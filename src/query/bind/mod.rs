//! Making the core's expression tree from an unbound one, once its arguments have values.
//!
//! An argument that might raise an error is evaluated only if PostgreSQL's own plan would evaluate it
//! too. So the binder keeps track of which rows would reach the expression that it is binding.

mod conditions;
mod fixed_point;
mod scores;

use std::cell::{Cell, RefCell};

use bsi_core::eval::Recheckable;
use bsi_core::expr::{Condition, Score};
pub use fixed_point::FixedPoint;

use super::spec::Filter;
use super::unbound::{Argument, Case, DimensionId, MemoId};
use crate::column::{Budget, Column};
use crate::index::Index;
use crate::pg::types::datum::{Atom, Typed};

/// Supplies the values that an unbound tree lacks.
pub trait Arguments {
    /// The argument's value or NULL; `None` if it may not be evaluated for the rows of `reach`. Every
    /// row then needs a recheck of the expression that has the argument.
    fn value(&self, at: Argument, reach: &Reach) -> Option<Option<Typed<'_>>>;

    /// The score that looks up the result of a [`super::MemoizedExpr`] for each row.
    fn memoized(&self, _at: MemoId) -> Option<Score> {
        None
    }

    /// The rows that have a match in a dimension table.
    fn joined(&self, _at: DimensionId) -> Option<Condition> {
        None
    }
}

/// Rows for which PostgreSQL would evaluate the part of a query that is being bound.
#[derive(Default)]
pub struct Reach {
    /// WHERE, once it has been bound.
    pub selection: Option<Recheckable<Condition>>,
    /// The conditions of the enclosing AND, OR, CASE and FILTER that a row must meet besides.
    pub guards: Vec<Condition>,
}

pub struct Binder<'a> {
    index: &'a Index,
    arguments: &'a dyn Arguments,
    budget: Budget,
    reach: RefCell<Reach>,
    /// How many [`super::MemoizedExpr`]s have been bound.
    memoized: Cell<usize>,
}

impl<'a> Binder<'a> {
    pub fn new(index: &'a Index, arguments: &'a dyn Arguments) -> Self {
        let (budget, reach, memoized) = Default::default();
        Self { index, arguments, budget, reach, memoized }
    }

    /// Binds WHERE. What is bound afterwards is for the rows that pass it.
    pub fn select(&self, filter: &Filter) -> Recheckable<Condition> {
        let selection = self.filter(filter);
        self.reach.borrow_mut().selection.insert(selection).clone()
    }

    /// Binds a later filter. Its recheck expression includes the parts of WHERE before it.
    pub fn select_later(&self, filter: &Filter) -> Recheckable<Condition> {
        let later = self.filter(filter);
        if let Some(selection) = &mut self.reach.borrow_mut().selection {
            *selection =
                Recheckable { expr: selection.expr.clone().lossy(), recheck: filter.recheck };
        }
        later
    }

    /// Binds FILTER, and has `f` bind what is only for the rows that pass it.
    pub fn filtered<T>(
        &self,
        filter: Option<&Filter>,
        f: impl FnOnce() -> T,
    ) -> (Option<Recheckable<Condition>>, T) {
        let Some(filter) = filter else { return (None, f()) };
        self.guarding(|add_guard| {
            let (filter, is_pure) = self.noting_purity(|| self.filter(filter));
            add_guard(&filter.expr, is_pure);
            (Some(filter), f())
        })
    }

    fn filter(&self, filter: &Filter) -> Recheckable<Condition> {
        Recheckable { expr: self.condition(&filter.condition), recheck: filter.recheck }
    }

    /// Runs `f`, and tells whether what it bound is pure: free of memoized expressions, which call
    /// functions that might fail.
    fn noting_purity<T>(&self, f: impl FnOnce() -> T) -> (T, bool) {
        let before = self.memoized.get();
        let result = f();
        (result, self.memoized.get() == before)
    }

    /// Runs `f` with a function that adds a guard, given whether the guard is pure. The guards are
    /// removed when `f` returns.
    fn guarding<T>(&self, f: impl FnOnce(&dyn Fn(&Condition, bool)) -> T) -> T {
        let before = self.reach.borrow().guards.len();
        let result = f(&|guard, is_pure| {
            // The search for a row that meets the guards must not call a function on other rows.
            let guard = if is_pure { guard.clone() } else { Condition::ALL.lossy() };
            self.reach.borrow_mut().guards.extend(Some(guard).filter(|guard| !guard.is(true)));
        });
        self.reach.borrow_mut().guards.truncate(before);
        result
    }

    /// The arms of a CASE, each bound for the rows that get to it. The last is for all other rows.
    fn arms<T, B>(&self, case: &Case<T>, bind: impl Fn(&T) -> B) -> Vec<(Condition, B)> {
        self.guarding(|add_guard| {
            let mut arms = Vec::new();
            for (condition, value) in &case.arms {
                let (yes, is_pure) = self.noting_purity(|| self.condition(condition));
                let value = self.guarding(|add_guard| {
                    add_guard(&yes, is_pure);
                    bind(value)
                });
                add_guard(&!yes.clone(), is_pure);
                arms.push((yes, value));
            }
            arms.push((Condition::ALL, bind(&case.otherwise)));
            arms
        })
    }

    /// The value of an argument that is [`super::EvaluateWhen::Always`].
    pub fn constant(&self, at: Argument) -> Option<Typed<'a>> {
        self.argument(at).expect("it cannot fail")
    }

    fn argument(&self, at: Argument) -> Option<Option<Typed<'a>>> {
        self.arguments.value(at, &self.reach.borrow())
    }

    fn memoized(&self, at: MemoId) -> Option<Score> {
        self.memoized.update(|count| count + 1);
        self.arguments.memoized(at)
    }

    /// Applies `f` to a column and its comparand, unless the comparand has too many terms.
    fn compared<T>(
        &self,
        column: usize,
        at: Argument,
        f: impl FnOnce(Column<'a>, Option<Typed<'a>>) -> T,
    ) -> Option<T> {
        let column = self.index.column(column);
        let comparand = self.argument(at)?;
        self.budget.admits(column, comparand).then(|| f(column, comparand))
    }
}

fn integer(value: Typed) -> i64 {
    let Atom::Integer(integer) = value.atom() else { unreachable!("the argument is an integer") };
    integer
}
