//! Conditions and scores with their comparands left open.

use bsi_core::slices::Order;
use serde::{Deserialize, Serialize};

use crate::column::{Quantifier, Strategy};

/// The position of an expression that has one value for a whole scan.
pub type Argument = usize;

/// A Boolean expression.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub enum Test {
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
    NumberIsNull(Box<Number>),
    Compare(Box<Number>, Strategy, Box<Number>),
    /// `number = ANY(array)`.
    In(Box<Number>, Argument),
    And(Vec<Test>),
    Or(Vec<Test>),
    Not(Box<Test>),
    /// `IS TRUE`, `IS FALSE` or `IS UNKNOWN`.
    Is(Box<Test>, Option<bool>),
}

/// An integer expression, or the order-preserving number of a column.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub enum Number {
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
    Matches(Vec<Test>),
    /// `test::int`.
    Indicator(Box<Test>),
    Case {
        arms: Vec<(Test, Argument)>,
        otherwise: Argument,
    },
    /// Operations one after another, each with the width in bits that its result must fit.
    Chain(Box<Number>, Vec<(Step, u8)>),
    /// LEAST or GREATEST.
    First(Order, Vec<Number>),
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub enum Step {
    Add(Number),
    Subtract(Number),
    Multiply(Argument),
    Negate,
    Cast,
}

/// Something that rows can be grouped by.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub enum Operand {
    /// A column with a bitmap for each value.
    Term(usize),
    Number(Number),
}

impl Test {
    pub fn negated_if(self, negated: bool) -> Self {
        if negated { Self::Not(Box::new(self)) } else { self }
    }
}

impl Number {
    pub fn column(&self) -> Option<usize> {
        if let Self::Column(column) = self { Some(*column) } else { None }
    }
}
