//! The order in which the planner wants rows, and how many.

use bsi_core::slices::Order;
use pgrx::pg_sys::Oid;

use super::refusal::{Refusal, Result};
use super::safety::PushdownSafety;
use crate::pg::catalog;
use crate::pg::nodes::expr::Expr;
use crate::pg::planner::{PathKey, Planner, Rel};

/// How many rows are taken to be wanted if the query does not say: one fetch of postgres_fdw.
const DEFAULT_LIMIT: usize = 100;

/// A node's sort has room in its tuples for so many keys, and for the few columns that it adds.
const MAX_KEYS: usize = 1600;

pub struct SortKey {
    pub pathkey: PathKey,
    pub expr: Expr,
    pub order: Order,
    pub nulls_first: bool,
    /// Whether it is the usual order of the expression's type.
    pub is_usual: bool,
    pub operator: Oid,
    pub collation: Oid,
}

impl SortKey {
    /// As many of the first path keys as a node may compute from the columns of `rel`.
    pub fn leading(rel: Rel, pathkeys: Vec<PathKey>) -> Result<Vec<Self>> {
        let mut keys = Vec::new();
        for pathkey in pathkeys.into_iter().take(MAX_KEYS) {
            let Some((expr, operator)) = pathkey.member(rel) else { break };
            let checked = Refusal::REEVALUATION.unless(!pathkey.class().ec_has_volatile);
            match checked.and_then(|()| PushdownSafety(rel).check_sort_key(expr)) {
                Err(refusal) if keys.is_empty() => return Err(refusal),
                Err(_) => break,
                Ok(()) => {}
            }
            keys.push(Self {
                pathkey,
                expr,
                order: if pathkey.is_descending() { Order::Descending } else { Order::Ascending },
                nulls_first: pathkey.info().pk_nulls_first,
                is_usual: pathkey.info().pk_opfamily == catalog::usual_order(expr.type_id()),
                operator,
                collation: pathkey.class().ec_collation,
            });
        }
        Ok(keys)
    }

    /// The direction, as EXPLAIN writes it after the expression.
    pub fn suffix(&self) -> &'static str {
        match (self.order, self.nulls_first) {
            (Order::Ascending, false) => "",
            (Order::Ascending, true) => " NULLS FIRST",
            (Order::Descending, true) => " DESC",
            (Order::Descending, false) => " DESC NULLS LAST",
        }
    }
}

/// How many rows the query is expected to take.
pub fn expected_limit(planner: Planner) -> usize {
    let hints = [planner.info().limit_tuples, planner.info().tuple_fraction];
    hints.into_iter().find(|&rows| rows >= 1.0).map_or(DEFAULT_LIMIT, |rows| rows as usize)
}
