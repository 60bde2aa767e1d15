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
    /// Which of its columns were exact when the plan was made.
    pub exact: Vec<bool>,
    pub node: NodeSpec,
    /// For each argument.
    pub evaluate_when: Vec<EvaluateWhen>,
    /// Whether the last child of the node is PostgreSQL's own plan for the same rows.
    pub has_fallback: bool,
    /// Whether the node counts on a primary key to tell rows apart.
    pub needs_unique_key: bool,
    pub memoizer: MemoizeSpec,
    /// The sources that are never evaluated on a heap tuple: those that only EXPLAIN needs, and those
    /// with an element or with a column of another table.
    pub unevaluated: Vec<RecheckExpr>,
    /// What EXPLAIN shows: a label, and expressions that each have a suffix.
    pub shown: Vec<(String, Vec<(RecheckExpr, String)>)>,
}

/// What PostgreSQL evaluates once for each value.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub struct MemoizeSpec {
    pub memoized: Vec<MemoizedExpr>,
    pub interners: Vec<InternerSpec>,
    /// The small tables, which are the node's first children.
    pub lookups: Vec<LookupSpec>,
    /// The inner expressions follow the sources, from here.
    pub first_inner: usize,
}

/// A small table. Its first column is the key, which a column of the index refers to.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct LookupSpec {
    pub column: usize,
    /// Whether each row counts, so that the node cannot go on if a key is repeated.
    pub is_unique: bool,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub enum NodeSpec {
    Scan(Filter),
    Decode(DecodeSpec),
    TopK(TopKSpec),
    Aggregate(AggregateSpec),
    Multiset(MultisetSpec),
}

impl NodeSpec {
    pub const NAMES: [&CStr; 4] = [c"BSI Scan", c"BSI Top-K", c"BSI Aggregate", c"BSI Multiset"];

    pub fn name(&self) -> &'static CStr {
        Self::NAMES[match self {
            Self::Scan(_) | Self::Decode(_) => 0,
            Self::TopK(_) => 1,
            Self::Aggregate(_) => 2,
            Self::Multiset(_) => 3,
        }]
    }
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Filter {
    pub condition: UnboundCondition,
    pub recheck: RecheckExpr,
}

/// A scan whose rows are made from the index.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct DecodeSpec {
    pub filter: Filter,
    pub columns: Vec<(usize, RecheckExpr)>,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct TopKSpec {
    pub filter: Filter,
    /// The first sort keys, which the index resolves.
    pub ranked: Vec<Ranked>,
    /// The keys by which rows that tie in those are sorted: the others, or all from the first that may round.
    pub sorted: Vec<Sorted>,
    /// Whether there are no others.
    pub is_complete: bool,
    /// Whether the first key is computed, and its number is its datum.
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
    /// For the rows that pass that and are visible, one after another.
    pub later_filters: Vec<Filter>,
    pub unnest: Option<UnnestSpec>,
    /// The source of an element is its array.
    pub keys: Vec<(UnboundOperand, RecheckExpr)>,
    /// The keys of each grouping set.
    pub sets: Vec<Vec<usize>>,
    pub measures: Vec<MeasureSpec>,
    /// The columns of the node's tuples, which come after one for each key.
    pub outputs: Vec<Output>,
    /// Whether they are transition states, for a Finalize Aggregate above.
    pub partial: bool,
}

/// The column whose elements or lexemes the rows are joined with.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct UnnestSpec {
    pub column: usize,
    pub top_terms: Option<TopTerms>,
}

/// Only the groups with the greatest counts of a measure are wanted: as many as these add up to.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct TopTerms {
    pub measure: MeasureId,
    pub taken: Vec<Argument>,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct MeasureSpec {
    pub filter: Option<Filter>,
    pub input: MeasureArgs,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub enum MeasureArgs {
    Rows,
    Integers(UnboundScore, RecheckExpr),
    /// Numbers that are compared and never added.
    Ordered(UnboundNumber, RecheckExpr),
    /// Values that may be too great for the index to compute with.
    Decimals(UnboundDecimal, RecheckExpr),
    Distribution(UnboundOperand, RecheckExpr),
    Pairs([(UnboundScore, RecheckExpr); 2]),
    Floats(Floats),
}

/// An aggregate of floats. Its result depends on each rounding, so PostgreSQL's own transition function
/// is called for each row.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Floats {
    pub function: u32,
    /// Whether that takes `real`, and not double precision, to which the arguments are cast.
    pub is_single: bool,
    pub arguments: Vec<(UnboundNumber, RecheckExpr)>,
    /// How many doubles its state is an array of; zero for a sum, which begins as the first value.
    pub state: usize,
}

/// Each but the last names a measure.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub enum Output {
    Count(MeasureId),
    Total(MeasureId, Statistic, Summed),
    /// The first value in an order.
    Extreme(MeasureId, Order),
    Holistic(MeasureId, Holistic),
    Pairs(MeasureId),
    /// Only as a transition state.
    Floats(MeasureId),
    /// `GROUPING` of these keys.
    Grouping(Vec<usize>),
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub enum Statistic {
    Sum,
    Mean,
    /// The variance, or its root.
    Variance {
        is_sample: bool,
        is_root: bool,
    },
}

/// What depends on a group's whole distribution.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub enum Holistic {
    Distinct,
    /// The first value by an operator; among the most frequent only, for a mode.
    First {
        type_id: u32,
        operator: u32,
        collation: u32,
        is_mode: bool,
    },
    /// `fractions` is one, or an array.
    Percentiles {
        type_id: u32,
        fractions: Argument,
        order: Order,
        between: Between,
    },
}

/// What a percentile is that falls between two values.
#[derive(Debug, Clone, Copy, Serialize, Deserialize)]
pub enum Between {
    Later,
    /// In double precision, which this function, if any, casts them to.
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
    /// The same, most frequent first, and then in the order of the key if one is given.
    Ranking { then: Option<Order>, limit: usize },
}

impl AggregateSpec {
    /// Whether the node may find that it cannot answer, or not within its memory.
    pub fn may_decline(&self) -> bool {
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
