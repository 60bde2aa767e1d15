//! Conditions and scores with their comparands left open.

use bsi_core::slices::Order;
use bsi_core::value::Similarity;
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
    /// An operator of intarray.
    Intarray {
        column: usize,
        strategy: Strategy,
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
    CompareDecimals(Box<OpenDecimal>, Strategy, Box<OpenDecimal>),
    /// `score = ANY(array)`.
    In(Box<OpenScore>, Argument),
    /// The position of an [`Applied`] that gives a Boolean.
    Applied(usize),
    /// A column has one of the keys of the small table at this position.
    Joins(usize),
    And(Vec<OpenCondition>),
    Or(Vec<OpenCondition>),
    Not(Box<OpenCondition>),
    /// `IS TRUE`, `IS FALSE` or `IS UNKNOWN`.
    Is(Box<OpenCondition>, Option<bool>),
}

/// An integer expression, the order-preserving number of a column, or the code of a value.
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
    /// The number of a similarity, which is that of a float.
    Likeness {
        similarity: Similarity,
        column: usize,
        other: Argument,
    },
    /// `icount(column & other)`.
    IntarrayOverlap {
        column: usize,
        other: Argument,
    },
    /// How many elements or lexemes a column has.
    Size(usize),
    /// How many are true.
    Matches(Vec<OpenCondition>),
    /// `condition::int`.
    Indicator(Box<OpenCondition>),
    Case(Case<OpenScore>),
    /// Operations one after another, each with the width in bits that its result must fit.
    Chain(Box<OpenScore>, Vec<(Step, u8)>),
    /// LEAST or GREATEST.
    First(Order, Vec<OpenScore>),
    /// A numeric in units of its last place.
    Units(Box<OpenDecimal>),
    /// The position of an [`Applied`].
    Applied(usize),
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Case<T> {
    pub arms: Vec<(OpenCondition, T)>,
    pub otherwise: Box<T>,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub enum Step {
    Add(OpenScore),
    Subtract(OpenScore),
    Multiply(OpenScore),
    Negate,
    Abs,
    Cast,
}

/// A numeric expression, which is computed in fixed point.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub enum OpenDecimal {
    Argument(Argument),
    Column(usize),
    Integer(OpenScore),
    /// The position of an [`Applied`], and its scale.
    Applied(usize, i16),
    Add(Box<[OpenDecimal; 2]>),
    Multiply(Box<[OpenDecimal; 2]>),
    Negate(Box<OpenDecimal>),
    Abs(Box<OpenDecimal>),
    Case(Case<OpenDecimal>),
    First(Order, Vec<OpenDecimal>),
}

/// Something that rows can be grouped by.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub enum OpenOperand {
    /// A column with a bitmap for each value.
    Term(usize),
    /// Each element or lexeme of the column that is unnested.
    Element(usize),
    Score(OpenScore),
    /// The codes that the [`Coder`] at this position gives to values of any type.
    Coded(usize, OpenScore),
}

/// An expression that PostgreSQL evaluates once for each value of a column.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Applied {
    /// It has columns of its own, from 1. Its position, like those below, is among the inner expressions.
    pub expr: usize,
    /// `None` if it is the same for every row.
    pub column: Option<usize>,
    pub given: Given,
    pub reading: Reading,
    pub buckets: Buckets,
}

/// What the columns of an [`Applied`] are.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub enum Given {
    /// The value.
    Value,
    /// These columns of the row that has it as its key, in the small table at this position.
    Row(usize, Vec<usize>),
}

/// How a value becomes a number.
#[derive(Debug, Clone, Copy, Serialize, Deserialize)]
pub enum Reading {
    /// An integer or a Boolean.
    Integer,
    /// A numeric with this scale.
    Units(i16),
    /// By the [`Coder`] at this position.
    Code(usize),
}

/// What is known of the ranges of a column in which an expression does not change.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub enum Buckets {
    Unknown,
    /// It depends on the column only through this expression, which keeps order or reverses it.
    Ordered(usize),
    /// It depends only on the minute, hour or day, of so many microseconds, that the last of these
    /// expressions is in, or else the column. Each converts the one before to another time zone.
    Local {
        unit: i64,
        conversions: Vec<usize>,
    },
}

/// Numbers the values of an expression, so that equal ones get the same code.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Coder {
    pub type_id: u32,
    pub equality: u32,
    pub collation: u32,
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

impl OpenOperand {
    pub fn column(&self) -> Option<usize> {
        match self {
            Self::Term(column) => Some(*column),
            Self::Score(score) => score.column(),
            Self::Element(_) | Self::Coded(..) => None,
        }
    }
}

impl OpenDecimal {
    pub fn is_column(&self) -> bool {
        matches!(self, Self::Column(_) | Self::Integer(OpenScore::Column(_)))
    }
}
