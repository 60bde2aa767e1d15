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
    DecimalIsNull(Box<OpenDecimal>),
    Compare(Box<OpenScore>, Strategy, Box<OpenScore>),
    /// Two ordered columns of one type.
    CompareColumns(usize, Strategy, usize),
    CompareSimilarity(OpenSimilarity, Strategy, Argument),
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

/// A 64-bit number for each row that rises with the row's SQL value. The variant says what the number
/// means, so whatever turns it back into a value, or adds it up, has to ask.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub enum OpenNumber {
    /// The value itself: an integer, or a Boolean as 0 or 1.
    Integer(OpenScore),
    /// What an ordered column of another type than integer stores. Its decoder gives the value.
    Column(usize),
    /// The bits of a double that is not negative.
    Similarity(OpenSimilarity),
}

/// `bsi_jaccard` or `bsi_cosine` of a column and a comparand.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct OpenSimilarity {
    pub function: Similarity,
    pub column: usize,
    pub other: Argument,
}

/// What rows can be ranked by.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub enum OpenSortKey {
    Number(OpenNumber),
    Decimal(OpenDecimal),
}

/// An expression of an integer type.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub enum OpenScore {
    Argument(Argument),
    /// A column of an integer type.
    Column(usize),
    Overlap {
        column: usize,
        other: Argument,
    },
    Dot {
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
    /// The position of an [`Applied`].
    Applied(usize),
}

/// An expression of any type, as the codes that a [`Coder`] gives its values. They have no order.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub enum OpenCode {
    Case(Case<OpenCode>),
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
    Number(OpenNumber),
    /// The codes that the [`Coder`] at this position gives.
    Coded(usize, OpenCode),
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
    /// It depends on the column only through `key`, which keeps order or reverses it wherever each of
    /// the numeric divisions in it, the `quotients`, rounds to one number of places.
    Ordered {
        key: usize,
        quotients: Vec<usize>,
    },
    /// It depends only on the minute, hour or day, of so many microseconds, that the last of these
    /// expressions is in, or else the column. Each converts the one before to another time zone.
    Local {
        unit: i64,
        conversions: Vec<usize>,
        /// The zones that those name, in lower case.
        zones: Vec<Vec<u8>>,
    },
}

/// Numbers the values of an expression, so that equal ones get the same code.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Coder {
    pub type_id: u32,
    pub equality: u32,
    pub collation: u32,
}

impl<T> Case<T> {
    /// The result of each arm, and that of ELSE.
    pub fn results(&self) -> impl Iterator<Item = &T> {
        self.arms.iter().map(|arm| &arm.1).chain([&*self.otherwise])
    }
}

impl OpenCondition {
    pub fn negated_if(self, negated: bool) -> Self {
        if negated { Self::Not(Box::new(self)) } else { self }
    }
}

impl OpenNumber {
    /// The column, if the number is just what a column stores.
    pub fn column(&self) -> Option<usize> {
        match *self {
            Self::Integer(OpenScore::Column(column)) | Self::Column(column) => Some(column),
            Self::Integer(_) | Self::Similarity(_) => None,
        }
    }
}

impl OpenSortKey {
    pub fn column(&self) -> Option<usize> {
        if let Self::Number(number) = self { number.column() } else { None }
    }
}

impl OpenOperand {
    pub fn column(&self) -> Option<usize> {
        match self {
            Self::Term(column) => Some(*column),
            Self::Number(number) => number.column(),
            Self::Element(_) | Self::Coded(..) => None,
        }
    }
}

impl OpenDecimal {
    pub fn is_column(&self) -> bool {
        matches!(self, Self::Column(_) | Self::Integer(OpenScore::Column(_)))
    }
}
