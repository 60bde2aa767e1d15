//! Conditions and scores with their comparands left open.

use bsi_core::slices::Order;
use serde::{Deserialize, Serialize};

use crate::column::{Quantifier, Strategy};

/// The position of an expression that has one value for a whole scan.
pub type Argument = usize;

/// When an argument may be evaluated.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub enum Early {
    Always,
    /// It might fail, so only if there is a row for which PostgreSQL would evaluate it.
    IfReached,
}

/// A Boolean expression.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub enum OpenCondition {
    Argument(Argument),
    /// A Boolean column.
    Column(usize),
    Operator {
        column: usize,
        strategy: Strategy,
        quantifier: Quantifier,
        comparand: Argument,
    },
    /// `element = ANY(column)`.
    Element {
        column: usize,
        element: Argument,
    },
    ColumnIsNull(usize),
    ScoreIsNull(Box<OpenScore>),
    Compare(Box<OpenScore>, Strategy, Box<OpenScore>),
    /// `score = ANY(array)`.
    In(Box<OpenScore>, Argument),
    And(Vec<OpenCondition>),
    Or(Vec<OpenCondition>),
    Not(Box<OpenCondition>),
    /// `IS TRUE`, `IS FALSE` or `IS UNKNOWN`.
    Is(Box<OpenCondition>, Option<bool>),
}

/// An integer expression, or the order-preserving number of a column.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub enum OpenScore {
    Argument(Argument),
    Column(usize),
    Overlap {
        column: usize,
        other: Argument,
    },
    Dot {
        column: usize,
        other: Argument,
    },
    /// How many are true.
    Matches(Vec<OpenCondition>),
    /// `condition::int`.
    Indicator(Box<OpenCondition>),
    Case {
        arms: Vec<(OpenCondition, Argument)>,
        otherwise: Argument,
    },
    /// Operations one after another, each with the width in bits that its result must fit.
    Chain(Box<OpenScore>, Vec<(Step, u8)>),
    /// LEAST or GREATEST.
    First(Order, Vec<OpenScore>),
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub enum Step {
    Add(OpenScore),
    Subtract(OpenScore),
    Multiply(Argument),
    Negate,
    Cast,
}

/// Something that rows can be grouped by.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub enum Operand {
    /// A column with a bitmap for each value.
    Term(usize),
    Score(OpenScore),
}

impl OpenCondition {
    pub fn negated_if(self, negated: bool) -> Self {
        if negated { Self::Not(Box::new(self)) } else { self }
    }
}

impl OpenScore {
    pub fn column(&self) -> Option<usize> {
        if let Self::Column(column) = self { Some(*column) } else { None }
    }
}
