//! A function that the index knows nothing about, applied once to each value of a column.
//!
//! It may fail, or reveal what it is given. So it is applied only to the values of rows in the mask
//! that it is evaluated under, and the caller sees to it that those are visible and have passed the
//! conditions before it.

use std::cell::RefCell;
use std::fmt;
use std::rc::Rc;

use hashbrown::HashMap;

use super::Score;
use super::range_memo::RangeMemo;

/// What has one value in each row, or NULL.
#[derive(Debug, Clone)]
pub enum Operand {
    /// A column that has one term in each row.
    Term(usize),
    Score(Score),
}

/// A value of an [`Operand`].
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub enum OperandValue<'a> {
    Null,
    Number(i64),
    /// The whole dictionary key of the term.
    Term(&'a [u8]),
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Outcome {
    Null,
    Number(i64),
    /// The input does not tell; the row's heap tuple does.
    NeedsRecheck,
}

impl Outcome {
    pub(crate) fn number(self) -> Option<i64> {
        if let Self::Number(number) = self { Some(number) } else { None }
    }
}

/// A function of one value, which the caller implements, usually by evaluating a SQL expression.
pub trait MemoizedFunction {
    fn apply(&self, input: OperandValue) -> Outcome;

    /// A range around a number that it has been applied to, in which all have the same outcome.
    fn cell(&self, number: i64) -> (i64, i64) {
        (number, number)
    }

    /// Whether all from `low` to `high` are known to have the same outcome. Rows have both.
    fn is_level(&self, _low: i64, _high: i64) -> bool {
        false
    }
}

pub struct Memo {
    pub input: Operand,
    pub(crate) function: Box<dyn MemoizedFunction>,
    /// The bytes of outcomes that are remembered. Past that, they are forgotten.
    pub(crate) memory: usize,
    pub(crate) cache: RefCell<MemoCache>,
}

#[derive(Default)]
pub(crate) struct MemoCache {
    pub null: Option<Outcome>,
    pub numbers: RangeMemo,
    pub terms: HashMap<Rc<[u8]>, Outcome>,
    pub term_bytes: usize,
}

impl Score {
    pub fn memoized(
        input: Operand,
        function: impl MemoizedFunction + 'static,
        memory: usize,
    ) -> Self {
        let function = Box::new(function);
        Self::Memoized(Rc::new(Memo { input, function, memory, cache: RefCell::default() }))
    }
}

impl fmt::Debug for Memo {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.debug_tuple("Memo").field(&self.input).finish()
    }
}
