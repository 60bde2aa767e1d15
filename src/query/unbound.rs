//! Conditions and scores whose arguments have no values yet. A `column` is a position in the index.

use bsi_core::slices::Order;
use bsi_core::value::SimilarityKind;
use serde::{Deserialize, Serialize};

use crate::column::{Quantifier, Strategy};

bsi_core::position! {
    /// An expression that has one value for a whole scan: a constant, a parameter or a stable function.
    /// One that a column is compared with is called its comparand.
    Argument
}
bsi_core::position! {
    /// One of a node's [`MemoizedExpr`]s.
    MemoId
}
bsi_core::position! {
    /// An expression that a [`MemoizedExpr`] evaluates. Its `Var`s stand for the memoized value.
    InnerExpr
}
bsi_core::position! {
    /// One of a node's [`InternerSpec`]s.
    InternerId
}
bsi_core::position! {
    /// One of the dimension tables of a star join.
    DimensionId
}

/// When an argument may be evaluated.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub enum EvaluateWhen {
    Always,
    /// It might fail, so only if there is a row for which PostgreSQL would evaluate it.
    IfReached,
}

/// A Boolean expression.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub enum UnboundCondition {
    /// A Boolean with one value for the whole scan.
    Argument(Argument),
    /// A Boolean column.
    Column(usize),
    /// `column operator comparand`, with an operator of the column's family.
    Operator { column: usize, strategy: Strategy, quantifier: Quantifier, comparand: Argument },
    /// An operator of intarray.
    Intarray { column: usize, strategy: Strategy, comparand: Argument },
    /// `element = ANY(column)`.
    Element { column: usize, element: Argument },
    /// `column IS NULL`.
    ColumnIsNull(usize),
    /// `score IS NULL`.
    IsNull(Box<UnboundScore>),
    /// An integer score is above zero.
    IsPositive(Box<UnboundScore>),
    /// Two integers or two numerics. If one is an argument, it is on the right.
    Compare(Box<UnboundScore>, Strategy, Box<UnboundScore>),
    /// Two ordered columns of one type.
    CompareColumns(usize, Strategy, usize),
    /// `bsi_jaccard` or `bsi_cosine`, compared with a bound.
    CompareSimilarity(UnboundSimilarity, Strategy, Argument),
    /// `score = ANY(array)`.
    In(Box<UnboundScore>, Argument),
    /// A [`MemoizedExpr`] of type Boolean.
    Memoized(MemoId),
    /// The row's foreign key has a match in a dimension table.
    Joins(DimensionId),
    /// AND. Each part is bound for the rows that the earlier parts let through.
    And(Vec<UnboundCondition>),
    /// OR. Each part is bound for the rows that the earlier parts have not decided.
    Or(Vec<UnboundCondition>),
    /// NOT, which keeps NULL.
    Not(Box<UnboundCondition>),
    /// `IS TRUE`, `IS FALSE` or `IS UNKNOWN`.
    Is(Box<UnboundCondition>, Option<bool>),
}

/// A 64-bit number for each row that rises with the row's SQL value. The variant says what the number
/// means, so whatever turns it back into a value, or adds it up, has to ask.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub enum UnboundNumber {
    /// The value itself: an integer, or a Boolean as 0 or 1.
    Integer(UnboundScore),
    /// What an ordered column of another type than integer stores. Its decoder gives the value.
    Column(usize),
    /// The bits of a double that is not negative.
    Similarity(UnboundSimilarity),
}

/// `bsi_jaccard` or `bsi_cosine` of a column and a comparand.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct UnboundSimilarity {
    pub function: SimilarityKind,
    pub column: usize,
    pub other: Argument,
}

/// What rows can be ranked by.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub enum UnboundSortKey {
    Number(UnboundNumber),
    Decimal(UnboundDecimal),
}

/// A score that may have decimal places, and so is bound to a [`super::FixedPoint`]. A score outside
/// this wrapper, or a comparison, is of an integer type.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct UnboundDecimal(pub UnboundScore);

/// An expression of an integer type, or of type numeric.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub enum UnboundScore {
    /// A number with one value for the whole scan.
    Argument(Argument),
    /// A column of an integer type.
    Column(usize),
    /// A numeric column that is stored in fixed point.
    NumericColumn(usize),
    /// `bsi_overlap(column, other)`.
    Overlap { column: usize, other: Argument },
    /// `bsi_dot(column, other)`.
    Dot { column: usize, other: Argument },
    /// `icount(column & other)`.
    IntarrayOverlap { column: usize, other: Argument },
    /// How many elements or lexemes a column has.
    Size(usize),
    /// `bsi_matches`: how many of the conditions are true.
    Matches(Vec<UnboundCondition>),
    /// `condition::int`.
    Indicator(Box<UnboundCondition>),
    /// CASE, COALESCE or NULLIF.
    Case(Case<UnboundScore>),
    /// Operations one after another, each with the width in bits that its result must fit.
    Chain(Box<UnboundScore>, Vec<(Step, u8)>),
    /// LEAST or GREATEST.
    First(Order, Vec<UnboundScore>),
    /// A [`MemoizedExpr`], and the scale of its results.
    Memoized(MemoId, i16),
}

/// An expression of any type, as the codes that an [`InternerSpec`] gives its values. Codes have no order.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub enum UnboundCode {
    Case(Case<UnboundCode>),
    Memoized(MemoId),
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Case<T> {
    pub arms: Vec<(UnboundCondition, T)>,
    pub otherwise: Box<T>,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub enum Step {
    Add(UnboundScore),
    Subtract(UnboundScore),
    Multiply(UnboundScore),
    Negate,
    Abs,
    Cast,
}

/// Something that rows can be grouped by.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub enum UnboundOperand {
    /// A column with a bitmap for each value.
    Term(usize),
    /// Each element or lexeme of the column that is unnested.
    Element(usize),
    Number(UnboundNumber),
    /// Any other expression, by the codes that an interner gives its values.
    Coded(InternerId, UnboundCode),
}

/// An expression that PostgreSQL evaluates once for each value of a column.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct MemoizedExpr {
    pub expr: InnerExpr,
    /// `None` if the expression has no column, and so one result for all rows.
    pub column: Option<usize>,
    pub given: Given,
    pub reading: Reading,
    pub buckets: Buckets,
}

/// What the `Var`s of a [`MemoizedExpr`], which are numbered from 1, stand for.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub enum Given {
    /// The column's value.
    Value,
    /// These columns of the dimension table's row whose key is the column's value.
    Row(DimensionId, Vec<usize>),
}

/// How the result of a [`MemoizedExpr`] becomes a number.
#[derive(Debug, Clone, Copy, Serialize, Deserialize)]
pub enum Reading {
    /// An integer or a Boolean.
    Integer,
    /// A numeric with this scale.
    Units(i16),
    /// The code that an interner gives it.
    Code(InternerId),
}

/// What is known of the ranges of a column in which an expression does not change.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub enum Buckets {
    /// Nothing, so each value is evaluated.
    Unknown,
    /// The expression depends on the column only through `key`, which is monotonic. So if `key` is equal
    /// at both ends of a range, it is equal in between. A numeric division is monotonic only while its
    /// result keeps its number of places, so each of the `quotients` must agree in that too.
    Monotonic { key: InnerExpr, quotients: Vec<InnerExpr> },
    /// The expression depends only on the minute, hour or day of local time that a timestamp is in.
    Local {
        /// The length of a minute, an hour or a day, in microseconds.
        unit: i64,
        /// The steps from the column to that local time, each a change of time zone.
        conversions: Vec<InnerExpr>,
        /// The zones that the conversions name, in lower case.
        zones: Vec<Vec<u8>>,
    },
}

/// Numbers the values of an expression, so that equal ones get the same code.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct InternerSpec {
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

impl UnboundCondition {
    pub fn negated_if(self, negated: bool) -> Self {
        if negated { Self::Not(Box::new(self)) } else { self }
    }
}

impl UnboundNumber {
    /// The column, if the number is just what a column stores.
    pub fn column(&self) -> Option<usize> {
        match *self {
            Self::Integer(UnboundScore::Column(column)) | Self::Column(column) => Some(column),
            Self::Integer(_) | Self::Similarity(_) => None,
        }
    }
}

impl UnboundSortKey {
    pub fn column(&self) -> Option<usize> {
        if let Self::Number(number) = self { number.column() } else { None }
    }
}

impl UnboundOperand {
    pub fn column(&self) -> Option<usize> {
        match self {
            Self::Term(column) => Some(*column),
            Self::Number(number) => number.column(),
            Self::Element(_) | Self::Coded(..) => None,
        }
    }
}

impl UnboundDecimal {
    pub fn is_column(&self) -> bool {
        matches!(self.0, UnboundScore::Column(_) | UnboundScore::NumericColumn(_))
    }
}
