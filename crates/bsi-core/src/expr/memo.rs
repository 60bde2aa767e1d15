//! Memoizing a function that the index knows nothing about, so that it is applied once to each
//! distinct value of its input.
//!
//! The function may raise an error, or leak the value that it is given. So it is applied only to
//! the values of rows in the mask that it is evaluated under. The caller must ensure that those
//! rows are visible and have passed the earlier conditions.

use std::cell::RefCell;
use std::fmt;
use std::rc::Rc;

use hashbrown::HashMap;

use super::Score;
use super::range_memo::RangeMemo;

/// An expression that has one value or NULL in each row: the input of a function, or a grouping
/// key.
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

/// What a [`MemoizedFunction`] returns for one value.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Outcome {
    Null,
    Number(i64),
    /// The indexed value does not determine the result, so the rows that have it need a recheck.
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

    /// Given a number that the function has been applied to, returns an inclusive range around it
    /// in which all numbers have the same outcome, such as the day that a timestamp falls in.
    fn bucket_around(&self, number: i64) -> (i64, i64) {
        (number, number)
    }

    /// Whether all numbers in `low..=high` are known to have the same outcome. Both ends are values
    /// of actual rows, so the function may be applied to them.
    fn is_one_bucket(&self, _low: i64, _high: i64) -> bool {
        false
    }
}

/// A function of an operand, with the outcomes that have been memoized so far.
pub struct Memo {
    pub input: Operand,
    pub(crate) function: Box<dyn MemoizedFunction>,
    /// How many bytes the cache may take. A larger cache is emptied before the next segment.
    pub(crate) memory: usize,
    pub(crate) cache: RefCell<MemoCache>,
}

/// The memoized outcomes, for each kind of input.
#[derive(Default)]
pub(crate) struct MemoCache {
    pub null: Option<Outcome>,
    pub numbers: RangeMemo,
    pub terms: HashMap<Rc<[u8]>, Outcome>,
    /// About how many bytes `terms` takes.
    pub term_bytes: usize,
}

impl Score {
    /// The score that `function` gives each row's `input`, with a cache of about `memory` bytes.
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
