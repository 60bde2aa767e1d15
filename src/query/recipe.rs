//! What the planner tells the executor. It travels in the plan, as bytes.

use std::ffi::CStr;

use bsi_core::slices::Order;
use serde::{Deserialize, Serialize};

use super::{
    Applied, Argument, Coder, Early, OpenCondition, OpenDecimal, OpenNumber, OpenOperand,
    OpenScore, OpenSortKey,
};

/// The position of an expression on the table's columns, which is evaluated on a heap tuple when the
/// index is in doubt.
pub type Source = usize;

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Recipe {
    pub index: u32,
    /// Which of its columns were exact when the plan was made.
    pub exact: Vec<bool>,
    pub node: NodeRecipe,
    /// For each argument.
    pub early: Vec<Early>,
    /// Whether the last child of the node is PostgreSQL's own plan for the same rows.
    pub has_fallback: bool,
    /// Whether the node counts on a primary key to tell rows apart.
    pub needs_unique_key: bool,
    pub functions: Functions,
    /// The sources that are never evaluated on a heap tuple: those that only EXPLAIN needs, and those
    /// with an element or with a column of another table.
    pub unevaluated: Vec<Source>,
    /// What EXPLAIN shows: a label, and expressions that each have a suffix.
    pub shown: Vec<(String, Vec<(Source, String)>)>,
}

/// What PostgreSQL evaluates once for each value.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub struct Functions {
    pub applied: Vec<Applied>,
    pub coders: Vec<Coder>,
    /// The small tables, which are the node's first children.
    pub lookups: Vec<Lookup>,
    /// The inner expressions follow the sources, from here.
    pub first_inner: Source,
}

/// A small table. Its first column is the key, which a column of the index refers to.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Lookup {
    pub column: usize,
    /// Whether each row counts, so that the node cannot go on if a key is repeated.
    pub is_unique: bool,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub enum NodeRecipe {
    Scan(Filter),
    Decode(Decode),
    TopK(TopK),
    Aggregate(Aggregate),
    Multiset(Multiset),
}

impl NodeRecipe {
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
    pub condition: OpenCondition,
    pub source: Source,
}

/// A scan whose rows are made from the index.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Decode {
    pub filter: Filter,
    pub columns: Vec<(usize, Source)>,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct TopK {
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
    pub score: OpenSortKey,
    pub source: Source,
    pub order: Order,
    pub nulls_first: bool,
    pub may_round: bool,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Sorted {
    pub source: Source,
    pub operator: u32,
    pub collation: u32,
    pub nulls_first: bool,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Aggregate {
    pub filter: Filter,
    /// For the rows that pass that and are visible, one after another.
    pub later_filters: Vec<Filter>,
    pub unnest: Option<Unnest>,
    /// The source of an element is its array.
    pub keys: Vec<(OpenOperand, Source)>,
    /// The keys of each grouping set.
    pub sets: Vec<Vec<usize>>,
    pub measures: Vec<Measure>,
    /// The columns of the node's tuples, which come after one for each key.
    pub outputs: Vec<Output>,
    /// Whether they are transition states, for a Finalize Aggregate above.
    pub partial: bool,
}

/// The column whose elements or lexemes the rows are joined with.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Unnest {
    pub column: usize,
    pub commonest: Option<Commonest>,
}

/// Only the groups with the greatest counts of a measure are wanted: as many as these add up to.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Commonest {
    pub measure: usize,
    pub taken: Vec<Argument>,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Measure {
    pub filter: Option<Filter>,
    pub input: Input,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub enum Input {
    Rows,
    Integers(OpenScore, Source),
    /// Numbers that are compared and never added.
    Ordered(OpenNumber, Source),
    /// Values that may be too great for the index to compute with.
    Decimals(OpenDecimal, Source),
    Distribution(OpenOperand, Source),
    Pairs([(OpenScore, Source); 2]),
    Floats(Floats),
}

/// An aggregate of floats. Its result depends on each rounding, so PostgreSQL's own transition function
/// is called for each row.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Floats {
    pub function: u32,
    /// Whether that takes `real`, and not double precision, to which the arguments are cast.
    pub is_single: bool,
    pub arguments: Vec<(OpenNumber, Source)>,
    /// How many doubles its state is an array of; zero for a sum, which begins as the first value.
    pub state: usize,
}

/// Each but the last names a measure.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub enum Output {
    Count(usize),
    Total(usize, Statistic, Summed),
    /// The first value in an order.
    Extreme(usize, Order),
    Holistic(usize, Holistic),
    Pairs(usize),
    /// Only as a transition state.
    Floats(usize),
    /// `GROUPING` of these keys.
    Grouping(Vec<usize>),
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub enum Statistic {
    Sum,
    Mean,
    /// The variance, or its root.
    Spread {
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
pub struct Multiset {
    /// How often each row occurs.
    pub multiplicity: (OpenScore, Source),
    /// The primary key, and its column if the index has it.
    pub key: (Option<usize>, Source),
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

impl Aggregate {
    /// Whether the node may find that it cannot answer, or not within its memory.
    pub fn may_decline(&self) -> bool {
        !self.partial && (!self.keys.is_empty() || self.outputs.iter().any(Output::is_holistic))
    }
}

impl Statistic {
    pub fn needs_squares(self) -> bool {
        matches!(self, Self::Spread { .. })
    }
}

impl Output {
    pub fn is_holistic(&self) -> bool {
        matches!(self, Self::Holistic(..))
    }
}
