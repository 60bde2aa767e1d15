//! What a node may do: which tables it may read, and where, when and how often it may evaluate an
//! expression. Every node asks here, and has no such rules of its own.
//!
//! The measure is PostgreSQL's plan with no index. A node may leave out an evaluation that this
//! would make. It may add one only if nobody could tell: by an error, a side effect or a leak.

use pgrx::pg_sys::{self, CmdType};

use super::refusal::{Refusal, Result};
use crate::identity::{self, KnownFunction};
use crate::pg::nodes::expr::{Expr, ExprKind, Search};
use crate::pg::planner::{Aggref, Rel, RestrictInfo};
use crate::pg::types::datum::{self, Atom, Scalar, Type};
use crate::pg::types::numeric;
use crate::pg::{catalog, compat};
use crate::query::{Arithmetic, EvaluateWhen};
use crate::settings::ENABLE_PUSHDOWN;

/// The most elements of an array, and so the greatest overlap.
const MAX_OVERLAP: i128 = 1 << 27;

/// The rules for the nodes that read one table.
#[derive(Clone, Copy)]
pub struct PushdownSafety(pub Rel);

impl PushdownSafety {
    /// Checks that a node may stand for a scan of the table. A node can neither lock rows nor recheck
    /// them after a concurrent update, and takes no parameters from a join.
    pub fn check_table(self) -> Result<()> {
        let Self(rel) = self;
        let entry = rel.entry().expect("a table has an entry in the range table");
        let is_view = entry.relkind as u8 == pg_sys::RELKIND_MATVIEW;
        let only_reads =
            [CmdType::CMD_SELECT, CmdType::CMD_INSERT].contains(&rel.planner().query().commandType);
        Refusal::DISABLED.unless(ENABLE_PUSHDOWN.get())?;
        Refusal::LOCKS_ROWS.unless(only_reads && rel.planner().info().rowMarks.is_null())?;
        Refusal::SAMPLED.unless(entry.tablesample.is_null())?;
        Refusal::UNPOPULATED.unless(!is_view || catalog::is_populated(entry.relid))?;
        Refusal::LATERAL.unless(rel.info().lateral_relids.is_null())
    }

    /// Whether a scan's rows may be made from the index, and so have no place in the heap. They may if
    /// a node above the scan is sure to keep WHERE CURRENT OF from asking for that place.
    pub fn admits_decoding(self) -> bool {
        let planner = self.0.planner();
        let query = planner.query();
        // ORDER BY and DISTINCT add no node if WHERE fixes all their keys, which leaves no path keys.
        let lists =
            [query.groupClause, planner.info().distinct_pathkeys, planner.info().sort_pathkeys];
        query.hasAggs
            || query.hasWindowFuncs
            || lists.iter().any(|list| !list.is_null())
            || planner.only_rel().is_none()
    }

    /// Checks that values may be rebuilt from the index. They equal the heap's, but are not stored alike.
    pub fn check_rebuilt_values(self) -> Result<()> {
        let inspects_storage = |expr: Expr| {
            expr.tag() == pg_sys::NodeTag::T_FuncExpr
                && expr.function().is_some_and(|id| compat::STORAGE_FUNCTIONS.contains(&id.into()))
        };
        Refusal::INSPECTS_STORAGE.unless(!self.0.planner().any_expr_in_statement(inspects_storage))
    }

    /// Whether a node of this level may keep PostgreSQL's own plan to fall back on. The two would share each
    /// subplan, and in a subquery that is run again only one of them would learn that its hash table is stale.
    pub fn admits_fallback(self) -> bool {
        let planner = self.0.planner();
        !(planner.is_subquery() && planner.any_expr(Expr::is_hashed_subplan))
    }

    /// Whether the other relations of a join may be read first, whole, and again by the fallback.
    pub fn admits_lookups(self) -> bool {
        use pg_sys::RTEKind::{RTE_FUNCTION, RTE_RELATION, RTE_VALUES};
        let planner = self.0.planner();
        // The plan of a subquery can be made only once.
        let is_plain = |rel: &Rel| {
            rel.entry().is_some_and(|entry| {
                [RTE_RELATION, RTE_FUNCTION, RTE_VALUES].contains(&entry.rtekind)
                    && entry.tablesample.is_null()
            })
        };
        planner.base_rels().iter().all(|rel| is_plain(rel) && rel.info().lateral_relids.is_null())
            && planner.info().placeholder_list.is_null()
            && !planner.is_volatile()
    }

    /// Whether the user may be denied some of the table's rows: by [`PushdownSafety::hides_rows`], or by a
    /// security-barrier view that this query is part of. No estimate or error may then depend on those.
    pub fn may_have_hidden_rows(self) -> bool {
        self.hides_rows() || self.0.planner().may_be_in_barrier_view()
    }

    /// Whether some of the table's clauses are those of row security, and must come before the others.
    pub fn hides_rows(self) -> bool {
        self.0.info().baserestrict_min_security < self.0.planner().info().qual_security_level
    }

    /// Whether the index may evaluate a clause, and so before all others.
    pub fn clause_in_index(self, clause: RestrictInfo) -> bool {
        self.0.is_securely_promotable(clause)
    }

    /// Whether the index may evaluate a key or an argument of an aggregate. It does so for hidden rows
    /// too, so under row security the expression must be leakproof.
    pub fn in_index(self, expr: Expr) -> bool {
        !(self.hides_rows() && expr.may_leak())
    }

    /// Whether, and when, an expression may be evaluated once for a whole scan.
    pub fn runtime_constant(self, expr: Expr) -> Option<EvaluateWhen> {
        match expr.kind() {
            ExprKind::Const => Some(EvaluateWhen::Always),
            _ if expr.has_columns() || !self.can_duplicate(expr) => None,
            _ if self.may_fail(expr, true) => Some(EvaluateWhen::IfReached),
            _ => Some(EvaluateWhen::Always),
        }
    }

    /// Checks that a sort key may be evaluated in a scan of the table. Under a join, the scan also
    /// evaluates it for rows that the join removes. To plan `min` or `max` as a ranking, PostgreSQL adds
    /// `key IS NOT NULL` to WHERE, and then it is also evaluated for rows that the other clauses reject.
    pub fn check_sort_key(self, key: Expr) -> Result<()> {
        let tests_key = |clause: RestrictInfo| match clause.expr().kind() {
            ExprKind::IsNull { operand, negated: true } => operand.bare() == key.bare(),
            _ => false,
        };
        Refusal::REEVALUATION.unless(self.can_duplicate(key))?;
        let fails_under_join = self.0.planner().only_rel().is_none() && self.may_fail(key, false);
        let fails_in_where =
            self.0.clauses().into_iter().any(tests_key) && self.may_fail(key, true);
        Refusal::KEY_MAY_FAIL.unless(!fails_under_join && !fails_in_where)
    }

    /// Whether a key or an aggregate of a table's rows joined with their elements might raise an error.
    /// `unnest` is the call that yields the elements.
    pub fn may_fail_on_joined_row(self, expr: Expr, unnest: Expr) -> bool {
        let Some(call) = Aggref::of(expr) else {
            let is_given = expr == unnest || matches!(expr.kind(), ExprKind::Grouping(_));
            return !is_given && self.may_fail(expr, true);
        };
        // A sum of floats and `bsi_agg` can overflow.
        let is_float =
            |expr: &Expr| Type::of(expr.type_id()).scalar().is_some_and(Scalar::is_float);
        let may_overflow = !catalog::is_built_in(call.function)
            || call.arguments.iter().chain([&expr]).any(is_float);
        let mut inputs = call.arguments.into_iter().chain(call.filter);
        may_overflow || inputs.any(|input| self.may_fail_on_joined_row(input, unnest))
    }

    /// Whether the node's filter may be checked more than once on a row.
    pub fn can_reevaluate(self, expr: Expr) -> bool {
        !(expr.is_volatile() || expr.has_subplans() && self.0.planner().has_volatile_subplans())
    }

    /// Whether a node may evaluate its own copy of an expression, as often as it likes.
    pub fn can_duplicate(self, expr: Expr) -> bool {
        !(expr.is_volatile() || expr.has_subplans() || expr.returns_set())
    }

    /// Whether an expression of a subquery may be evaluated although the subquery's plan is not run. It
    /// may not use the parameters and placeholders that this plan would compute.
    pub fn outside_its_query(self, expr: Expr) -> bool {
        !expr.any(|part| match part.kind() {
            ExprKind::Param if part.internal_param().is_some() => Search::Found,
            ExprKind::PlaceHolder => Search::Found,
            _ => Search::Enter,
        })
    }

    /// Whether a node that yields rows of `parent`, and evaluates `exprs`, may run in a parallel worker.
    pub fn in_worker(self, parent: Rel, exprs: impl IntoIterator<Item = Expr>) -> bool {
        self.0.info().consider_parallel
            && parent.info().consider_parallel
            && self.0.planner().is_parallel_safe(exprs)
    }

    /// Whether an expression might raise an error. Unless `anywhere`, the comparands of the score
    /// functions are let through: they are evaluated as those of any index scan are.
    fn may_fail(self, expr: Expr, anywhere: bool) -> bool {
        use KnownFunction::{Dot, Overlap, Similarity};
        let is_set_score = |function| matches!(function, Overlap | Similarity(_) | Dot);
        expr.any(|part| {
            let is_sure = match part.kind() {
                ExprKind::Call { function, arguments, .. }
                    if !anywhere && identity::identify(function).is_some_and(is_set_score) =>
                {
                    let mut varying =
                        arguments.into_iter().filter(|argument| argument.has_columns());
                    let may_fail = varying.any(|argument| self.may_fail(argument, false));
                    return if may_fail { Search::Found } else { Search::Skip };
                }
                // The first use of a subquery's result runs it.
                ExprKind::Param => {
                    !part.internal_param().is_some_and(|id| self.0.planner().is_init_param(id))
                }
                // It is evaluated where the planner has put it, with or without the node.
                ExprKind::PlaceHolder => return Search::Skip,
                _ if Arithmetic::of(part).is_some() => match part.type_id() {
                    pg_sys::NUMERICOID => digits(part).is_some(),
                    _ => range(part).is_some(),
                },
                _ => part.function().map_or_else(|| part.is_inert(), cannot_fail),
            };
            if is_sure { Search::Enter } else { Search::Found }
        })
    }
}

/// A leakproof function raises no error that depends on its arguments. `bsi_dot` is let through too,
/// as the manual says: it fails only beyond 64 bits.
fn cannot_fail(function: pg_sys::Oid) -> bool {
    use KnownFunction::{Dot, IntarrayCount, Matches, Overlap, Similarity};
    use pg_sys::*;
    let matchers = [F_ARRAYOVERLAP, F_ARRAYCONTAINS, F_ARRAYCONTAINED];
    let of_text = [F_TS_MATCH_VQ, F_TS_MATCH_QV, F_LENGTH_TSVECTOR];
    let of_jsonb = [F_JSONB_CONTAINS, F_JSONB_CONTAINED, F_JSONB_EXISTS];
    let others = [F_JSONB_EXISTS_ANY, F_JSONB_EXISTS_ALL, F_INT4_BOOL, F_NOW, F_CARDINALITY];
    [&matchers[..], &of_text, &of_jsonb, &others].iter().any(|list| list.contains(&function.into()))
        || catalog::is_leakproof(function)
        || matches!(
            identity::identify(function),
            Some(Overlap | Similarity(_) | Matches | Dot | IntarrayCount)
        )
}

/// At most how many digits a numeric expression has before its point; `None` if it might overflow.
fn digits(expr: Expr) -> Option<i32> {
    const MAX_DIGITS: i32 = 131_072;
    const INTEGER_DIGITS: i32 = 19;
    crate::pg::check_stack_depth();
    let most = |values: Vec<Expr>| {
        values.into_iter().try_fold(0, |most, one| Some(digits(one)?.max(most)))
    };
    let digits = match (Arithmetic::of(expr), expr.kind()) {
        (Some(Arithmetic::Add(a, b) | Arithmetic::Subtract(a, b)), _) => most(vec![a, b])? + 1,
        (Some(Arithmetic::Multiply(a, b)), _) => digits(a)? + digits(b)?,
        (Some(Arithmetic::Negate(a) | Arithmetic::Abs(a)), _) => digits(a)?,
        (Some(Arithmetic::Cast(_)), _) => INTEGER_DIGITS,
        (_, ExprKind::Const) if expr.constant_value()?.is_none() => 0,
        (_, ExprKind::Const) => expr.constant_magnitude().map(|_| INTEGER_DIGITS)?,
        (_, ExprKind::Case { arms, otherwise }) => {
            most(arms.into_iter().map(|arm| arm.1).chain([otherwise]).collect())?
        }
        (_, ExprKind::Extreme { operands, .. }) => most(operands)?,
        _ => {
            let (_, modifier) = datum::base_type(expr.bare().type_id(), expr.bare().modifier());
            numeric::declared(modifier)
                .map(|(precision, scale)| (precision - i32::from(scale)).max(0))?
        }
    };
    (digits <= MAX_DIGITS).then_some(digits)
}

/// Bounds on the values of an integer expression; `None` if its last operation might overflow.
fn range(expr: Expr) -> Option<(i128, i128)> {
    let bits = Type::of(expr.type_id()).scalar()?.integer_bits()?;
    let whole = (-1 << (bits - 1), (1 << (bits - 1)) - 1);
    let around = |ends: &[i128]| Some((*ends.iter().min()?, *ends.iter().max()?));
    let corners = |a, b, operation: fn(i128, i128) -> i128| {
        let ((a, b), (c, d)) = (range(a)?, range(b)?);
        around(&[operation(a, c), operation(a, d), operation(b, c), operation(b, d)])
    };
    let of_any = |values: Vec<Expr>| {
        let ranges = values.into_iter().map(|value| range(value).map(<[i128; 2]>::from));
        around(ranges.collect::<Option<Vec<_>>>()?.as_flattened())
    };
    pgrx::check_for_interrupts!();
    crate::pg::check_stack_depth();
    let (low, high) = match (Arithmetic::of(expr), expr.kind()) {
        (Some(Arithmetic::Add(a, b)), _) => corners(a, b, |a, b| a + b)?,
        (Some(Arithmetic::Subtract(a, b)), _) => corners(a, b, |a, b| a - b)?,
        (Some(Arithmetic::Multiply(a, b)), _) => corners(a, b, |a, b| a * b)?,
        (Some(Arithmetic::Negate(a)), _) => range(a).map(|(low, high)| (-high, -low))?,
        (Some(Arithmetic::Abs(a)), _) => range(a).map(|(low, high)| (0, high.max(-low)))?,
        (Some(Arithmetic::Cast(a)), _) => range(a)?,
        (_, ExprKind::Const) => match expr.constant_value().flatten().map(|value| value.atom()) {
            Some(Atom::Integer(value)) => (value.into(), value.into()),
            _ => (0, 0),
        },
        (_, ExprKind::Case { arms, otherwise }) => {
            of_any(arms.into_iter().map(|arm| arm.1).chain([otherwise]).collect())?
        }
        (_, ExprKind::Extreme { operands, .. }) => of_any(operands)?,
        (_, ExprKind::Call { function, arguments, .. }) => match identity::identify(function) {
            _ if function == pg_sys::F_INT4_BOOL.into() => (0, 1),
            _ if matches!(function.into(), pg_sys::F_CARDINALITY | pg_sys::F_LENGTH_TSVECTOR) => {
                (0, MAX_OVERLAP)
            }
            Some(KnownFunction::Matches) if let ExprKind::Array(all) = arguments[0].kind() => {
                (0, all.len() as i128)
            }
            Some(KnownFunction::Overlap | KnownFunction::Matches) => (0, MAX_OVERLAP),
            _ => whole,
        },
        _ => whole,
    };
    (whole.0 <= low && high <= whole.1).then_some((low, high))
}
