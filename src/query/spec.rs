//! What the planner tells the executor. It travels in the plan, as bytes.

use std::ffi::CStr;

pub use bsi_core::eval::RecheckExpr;
use bsi_core::slices::Order;
use serde::{Deserialize, Serialize};

use super::{
    Argument, EvaluateWhen, InternerSpec, MemoizedExpr, UnboundCondition, UnboundDecimal,
    UnboundNumber, UnboundOperand, UnboundScore, UnboundSortKey,
};

bsi_core::position! {
    /// One of [`AggregateSpec::measures`].
    MeasureId
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct PlanSpec {
    pub index: u32,
    /// Which of the index's columns were exact when the plan was made.
    pub exact: Vec<bool>,
    pub node: NodeSpec,
    /// When each [`Argument`] may be evaluated.
    pub evaluate_when: Vec<EvaluateWhen>,
    /// Whether the last child of the node is PostgreSQL's own plan for the same rows.
    pub has_fallback: bool,
    /// Whether the node counts on a primary key to tell rows apart.
    pub needs_unique_key: bool,
    pub memoizer: MemoizeSpec,
    /// The expressions that are never evaluated on a heap tuple: those that only EXPLAIN needs, and
    /// those with an unnested element or with a column of another table.
    pub unevaluated: Vec<RecheckExpr>,
    /// What EXPLAIN shows: a label, and expressions that each have a suffix.
    pub shown: Vec<(String, Vec<(RecheckExpr, String)>)>,
}

/// What PostgreSQL evaluates once for each value.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub struct MemoizeSpec {
    pub memoized: Vec<MemoizedExpr>,
    pub interners: Vec<InternerSpec>,
    /// The dimension tables, whose plans are the node's first children.
    pub lookups: Vec<LookupSpec>,
    /// The plan keeps its inner expressions after its recheck expressions, from this position.
    pub first_inner: usize,
}

/// A dimension table. The first column of its plan is its key.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct LookupSpec {
    /// The foreign key's column in the index.
    pub column: usize,
    /// Whether a repeated key would multiply rows of the join, so that the node must fall back.
    pub is_unique: bool,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub enum NodeSpec {
    Scan(Filter),
    IndexOnlyScan(IndexOnlySpec),
    TopK(TopKSpec),
    Aggregate(AggregateSpec),
    Multiset(MultisetSpec),
}

/// The nodes as users know them.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum NodeKind {
    Scan,
    TopK,
    Aggregate,
    Multiset,
}

impl NodeKind {
    pub fn name(self) -> &'static CStr {
        NodeSpec::NAMES[self as usize]
    }
}

impl NodeSpec {
    pub const NAMES: [&CStr; 4] = [c"BSI Scan", c"BSI Top-K", c"BSI Aggregate", c"BSI Multiset"];

    pub fn kind(&self) -> NodeKind {
        match self {
            Self::Scan(_) | Self::IndexOnlyScan(_) => NodeKind::Scan,
            Self::TopK(_) => NodeKind::TopK,
            Self::Aggregate(_) => NodeKind::Aggregate,
            Self::Multiset(_) => NodeKind::Multiset,
        }
    }
}

/// A condition, and the SQL expression that decides the rows that need a recheck.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Filter {
    pub condition: UnboundCondition,
    pub recheck: RecheckExpr,
}

/// A scan whose rows are made from the index.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct IndexOnlySpec {
    pub filter: Filter,
    pub columns: Vec<(usize, RecheckExpr)>,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct TopKSpec {
    pub filter: Filter,
    /// The first sort keys, which the index resolves.
    pub ranked: Vec<Ranked>,
    /// The keys by which ties are sorted from the heap: those after the ranked keys, or all from the
    /// first ranked key that may round.
    pub sorted: Vec<Sorted>,
    /// Whether every sort key is ranked.
    pub is_complete: bool,
    /// Whether the first key is an expression whose score is its datum, so that the projection need not
    /// compute it again.
    pub knows_score: bool,
    /// How many rows are expected to be wanted.
    pub limit: usize,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Ranked {
    pub score: UnboundSortKey,
    pub recheck: RecheckExpr,
    pub order: Order,
    pub nulls_first: bool,
    /// Whether values that differ can have the same score.
    pub may_round: bool,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Sorted {
    pub recheck: RecheckExpr,
    pub operator: u32,
    pub collation: u32,
    pub nulls_first: bool,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct AggregateSpec {
    pub filter: Filter,
    /// Clauses with memoized expressions. They are applied in order, to the visible rows that pass `filter`.
    pub later_filters: Vec<Filter>,
    pub unnest: Option<UnnestSpec>,
    /// The recheck expression of an unnested element is its array.
    pub keys: Vec<(UnboundOperand, RecheckExpr)>,
    /// The keys of each grouping set.
    pub sets: Vec<Vec<usize>>,
    pub measures: Vec<MeasureSpec>,
    /// The columns of the node's tuples, which come after one for each key.
    pub outputs: Vec<Output>,
    /// Whether the outputs are transition states, for a Finalize Aggregate above.
    pub partial: bool,
}

/// The column whose elements or lexemes the rows are joined with.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct UnnestSpec {
    pub column: usize,
    pub top_terms: Option<TopTerms>,
}

/// Only the groups with the greatest counts of a measure are wanted.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct TopTerms {
    pub measure: MeasureId,
    /// OFFSET and LIMIT, which add up to the number of groups.
    pub taken: Vec<Argument>,
}

/// What is gathered for each group. Several aggregates may be computed from one measure.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct MeasureSpec {
    pub filter: Option<Filter>,
    pub input: MeasureArgs,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub enum MeasureArgs {
    /// Only a count of rows.
    Rows,
    /// The count, sum and extremes of an integer expression.
    Integers(UnboundScore, RecheckExpr),
    /// Numbers that are compared and never added.
    Extremes(UnboundNumber, RecheckExpr),
    /// As `Integers`, but a rechecked row's value may be a numeric of any size.
    Decimals(UnboundDecimal, RecheckExpr),
    /// How often each value occurs, for a [`Holistic`] output.
    Distribution(UnboundOperand, RecheckExpr),
    /// The keys and values of `bsi_agg`.
    Pairs([(UnboundScore, RecheckExpr); 2]),
    Floats(Floats),
}

/// An aggregate of floats. Its result depends on each rounding, so PostgreSQL's own transition function
/// is called for each row.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Floats {
    pub function: u32,
    /// Whether the function takes `real`. Otherwise the arguments are cast to double precision.
    pub is_single: bool,
    pub arguments: Vec<(UnboundNumber, RecheckExpr)>,
    /// How many doubles its state is an array of; zero for a sum, which begins as the first value.
    pub state_length: usize,
}

/// How one aggregate's result is computed from its measure.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub enum Output {
    Count(MeasureId),
    Total(MeasureId, Statistic, Summed),
    /// `min` or `max`: the first value in an order.
    Extreme(MeasureId, Order),
    Holistic(MeasureId, Holistic),
    /// `bsi_agg`.
    Pairs(MeasureId),
    /// A transition state of an aggregate of floats, which PostgreSQL finalizes.
    Floats(MeasureId),
    /// `GROUPING` of these keys.
    Grouping(Vec<usize>),
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub enum Statistic {
    /// `sum`.
    Sum,
    /// `avg`.
    Mean,
    /// The variance, or its square root, the standard deviation.
    Variance { is_sample: bool, is_root: bool },
}

/// An aggregate that depends on all of a group's values, and has no small state that could be combined.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub enum Holistic {
    /// `count(DISTINCT ...)`.
    Distinct,
    /// The first value in an operator's order: `min` or `max` of text, or among the most frequent, `mode`.
    First { type_id: u32, operator: u32, collation: u32, is_mode: bool },
    /// `fractions` is one fraction, or an array of them.
    Percentiles { type_id: u32, fractions: Argument, order: Order, between: Between },
}

/// What a percentile is that falls between two values.
#[derive(Debug, Clone, Copy, Serialize, Deserialize)]
pub enum Between {
    /// `percentile_disc`: the later of the two.
    Later,
    /// `percentile_cont`, with the function, if any, that casts the values to double precision.
    Interpolated(Option<u32>),
}

/// The input types for which PostgreSQL has different states and results.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub enum Summed {
    /// smallint and integer.
    Narrow,
    Bigint,
    Numeric,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct MultisetSpec {
    /// How often each row occurs.
    pub multiplicity: (UnboundScore, RecheckExpr),
    /// The primary key, and its column if the index has it.
    pub key: (Option<usize>, RecheckExpr),
    pub yields: Yields,
}

#[derive(Debug, Clone, Copy, Serialize, Deserialize)]
pub enum Yields {
    /// Each key, as often as it occurs.
    Keys,
    /// One row: the size of the multiset.
    Size,
    /// Each key that occurs, and how often.
    Counts,
    /// Each key and its count, most frequent first, and then in the order of the key if one is given.
    Ranking { then: Option<Order>, limit: usize },
}

impl AggregateSpec {
    /// Whether the node may find that it cannot answer, or not within its memory.
    pub fn may_fall_back(&self) -> bool {
        !self.partial && (!self.keys.is_empty() || self.outputs.iter().any(Output::is_holistic))
    }
}

impl Statistic {
    pub fn needs_squares(self) -> bool {
        matches!(self, Self::Variance { .. })
    }
}

impl Output {
    pub fn is_holistic(&self) -> bool {
        matches!(self, Self::Holistic(..))
    }
}
