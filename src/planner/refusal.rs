//! Why a node is not offered for a query whose form it fits. [`super::explain`] tells the user.

use crate::pg::nodes::expr::Expr;
use crate::query::Untranslated;

pub type Result<T> = std::result::Result<T, Refusal>;

#[derive(Clone, Copy)]
pub enum Refusal {
    /// A cause, which is the same for every query, and its remedy if it has one.
    Rule(&'static str, Option<&'static str>),
    /// The index cannot evaluate an expression.
    Expression(Untranslated),
    /// This aggregate, or this form of calling it, is not implemented.
    Aggregate(Expr),
    /// Another path costs less.
    Costlier { own: f64, rival: f64 },
}

impl From<Untranslated> for Refusal {
    fn from(untranslated: Untranslated) -> Self {
        Self::Expression(untranslated)
    }
}

macro_rules! rules {
    ($($name:ident: $cause:literal $(, $hint:literal)?;)*) => {$(
        pub const $name: Self = Self::Rule($cause, [$(Some($hint),)? None][0]);
    )*};
}

impl Refusal {
    /// Refuses unless the query meets a condition.
    pub fn unless(self, is_met: bool) -> Result<()> {
        if is_met { Ok(()) } else { Err(self) }
    }

    rules! {
        // Any node.
        DISABLED: "bsi.enable_pushdown is off", "Set bsi.enable_pushdown to on.";
        LOCKS_ROWS: "a statement that locks, updates or deletes rows is not served";
        SAMPLED: "TABLESAMPLE is not served";
        UNPOPULATED: "the materialized view has not been populated";
        LATERAL: "a scan that takes values from a lateral join is not served";
        PARTIAL_INDEX: "the query does not imply the predicate of the partial index",
            "Repeat the index's predicate in WHERE, or create an index without one.";
        PAGE_LEVEL: "the index has pages_per_bit, and so knows pages and not rows",
            "Create an index without pages_per_bit.";
        ROW_SECURITY: "row security must be applied before an expression of the query",
            "Under row security, the index evaluates only leakproof operators and functions.";
        REEVALUATION: "a volatile function, a set-returning function or a subquery is not served here";
        INSPECTS_STORAGE: "a statement that asks how values are stored, as pg_column_size does, is not served";

        // BSI Top-K.
        UNRANKED_TYPE: "ordering by anything but a number, date, time or Boolean in its usual order is not served";
        KEY_MAY_FAIL: "a sort key that could raise an error for a row that the query leaves out is not served",
            "Add the sort key to the index as an expression, or rank the table in a subquery.";

        // BSI Aggregate.
        MEMORY: "the groups or the joined tables are not expected to fit in work_mem", "Raise work_mem.";
        NO_FALLBACK: "a query whose own plan cannot be kept to fall back on is not served";
        GROUPING: "this form of GROUP BY or DISTINCT is not served";
        GROUPING_SETS: "grouping sets are not served with a repeated or dependent key, or a sort key that WHERE equates with another value";
        TOO_WIDE: "a query with so many keys and aggregates is not served";
        NOT_COMBINABLE: "this aggregation cannot be combined from partial results, and so is not served here";
        OVER_SUBQUERY: "an aggregate over a subquery or CTE that PostgreSQL runs by itself is not served",
            "Aggregate the table directly.";
        WINDOW: "a window other than OVER () of one table, in the outermost query, is not served";
        WINDOW_VERSION: "OVER () is not served on this version of PostgreSQL",
            "Compute the total in a subquery of its own.";
        UNNEST: "this use of a set-returning function is not served";
        NOT_A_STAR: "a join is not served unless each other table is joined to the largest by one equality, on its key";
        UNINDEXED_FACT: "a join is not served unless its largest table has a bsi index and no partitions";
        JOIN_INPUTS: "a join with a subquery, a lateral reference or a volatile function is not served";

        // BSI Multiset.
        NOT_SELECTIONS: "a set operation is not served unless it has ALL, and each side selects the primary key of one table";
        NOT_A_COUNT: "an aggregate of a set operation is not served unless it is count(*), in all or by key";
    }
}
