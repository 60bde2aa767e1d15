//! What a node may do: which tables it may read, and where, when and how often it may evaluate an
//! expression. Every node asks here, and has no such rules of its own.

use pgrx::pg_sys::CmdType;

use crate::pg::expr::{Expr, Search, Shape};
use crate::pg::planner::{Rel, RestrictInfo};

/// The rules for the nodes that read one table.
#[derive(Clone, Copy)]
pub struct Gate(pub Rel);

impl Gate {
    /// Whether a node may stand for a scan of the table. It can neither lock rows nor recheck them
    /// after a concurrent update, and takes no parameters from a join.
    pub fn admits_table(self) -> bool {
        let Self(rel) = self;
        let command = rel.planner.query().commandType;
        matches!(command, CmdType::CMD_SELECT | CmdType::CMD_INSERT)
            && rel.planner.info().rowMarks.is_null()
            && rel.info().lateral_relids.is_null()
            && rel.entry().is_some_and(|entry| !entry.inh && entry.tablesample.is_null())
            && !rel.is_empty()
    }

    /// Whether row security, or a security barrier, hides some of the table's rows.
    pub fn hides_rows(self) -> bool {
        self.0.info().baserestrict_min_security < self.0.planner.info().qual_security_level
    }

    /// Whether the index may evaluate a clause, and so before all others.
    pub fn clause_in_index(self, clause: RestrictInfo) -> bool {
        self.0.is_securely_promotable(clause)
    }

    /// Whether the index may evaluate a key or an argument of an aggregate. What it then reads must
    /// not depend on the values of hidden rows.
    pub fn in_index(self, expr: Expr) -> bool {
        !(self.hides_rows() && expr.may_leak())
    }

    /// Whether an expression may be evaluated once for a whole scan.
    pub fn once(self, expr: Expr) -> bool {
        !expr.has_columns() && self.apart(expr)
    }

    /// Whether the node's filter may be checked more than once on a row.
    pub fn again(self, expr: Expr) -> bool {
        !expr.is_volatile()
    }

    /// Whether a node may evaluate its own copy of an expression, as often as it likes.
    pub fn apart(self, expr: Expr) -> bool {
        expr.is_repeatable()
    }

    /// Whether an expression of a subquery may be evaluated although the subquery is not run, so
    /// that what it would have computed for itself is not to be had.
    pub fn outside_its_query(self, expr: Expr) -> bool {
        !expr.any(|part| match part.shape() {
            Shape::Param { is_external: false } | Shape::PlaceHolder => Search::Found,
            _ => Search::Enter,
        })
    }

    /// Whether a node that yields rows of `parent` may run in a parallel worker.
    pub fn in_worker(self, parent: Rel) -> bool {
        self.0.info().consider_parallel && parent.info().consider_parallel
    }
}
