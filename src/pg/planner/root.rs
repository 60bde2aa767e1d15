//! The planning of one level of a query: `PlannerInfo`.

use std::ffi::CStr;
use std::ptr::null_mut;

use pgrx::pg_sys::{self, PlannerInfo, QualCost};

use super::{PathKey, Rel};
use crate::pg::nodes::expr::{Expr, ExprKind, Search};
use crate::pg::nodes::list;

#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Planner(pub(super) *mut PlannerInfo);

impl Planner {
    pub fn info(self) -> PlannerInfo {
        // SAFETY: it lasts as long as the planning.
        unsafe { *self.0 }
    }

    pub fn query(self) -> pg_sys::Query {
        // SAFETY: every planning has its query.
        unsafe { *self.info().parse }
    }

    /// The relation with a number in the range table, if it has one.
    pub fn rel(self, number: i32) -> Option<Rel> {
        let exists = (1..self.info().simple_rel_array_size).contains(&number);
        // SAFETY: the array has that many entries.
        let raw = unsafe { exists.then(|| *self.info().simple_rel_array.add(number as usize))? };
        (!raw.is_null()).then_some(Rel { planner: self, raw })
    }

    /// All the relations of this level, partitions included.
    pub fn rels(self) -> impl Iterator<Item = Rel> {
        (1..self.info().simple_rel_array_size).filter_map(move |number| self.rel(number))
    }

    /// The relation that is all of FROM, if there is no join.
    pub fn only_rel(self) -> Option<Rel> {
        let mut only = 0;
        // SAFETY: it only reads the set.
        unsafe { pg_sys::bms_get_singleton_member(self.info().all_baserels, &mut only) }
            .then(|| self.rel(only))?
    }

    /// The order that would help the stage after the scans and joins.
    pub fn query_pathkeys(self) -> Vec<PathKey> {
        // SAFETY: each list is read as the type that its declaration in PostgreSQL names.
        unsafe { list::pointers(self.info().query_pathkeys).map(PathKey).collect() }
    }

    /// The order of ORDER BY.
    pub fn sort_pathkeys(self) -> Vec<PathKey> {
        // SAFETY: each list is read as the type that its declaration in PostgreSQL names.
        unsafe { list::pointers(self.info().sort_pathkeys).map(PathKey).collect() }
    }

    /// Whether WHERE equates an expression with another, so that the planner may not sort by it.
    pub fn is_equated(self, expr: Expr) -> bool {
        // SAFETY: each list is read as the type that its declaration in PostgreSQL names.
        unsafe {
            let classes = list::pointers::<pg_sys::EquivalenceClass>(self.info().eq_classes);
            let members = classes
                .map(|class| list::pointers::<pg_sys::EquivalenceMember>((*class).ec_members));
            let mut members = members.filter(|members| members.len() > 1).flatten();
            members.any(|member| Expr::new((*member).em_expr).bare() == expr.bare())
        }
    }

    /// The share of rows that meet some conditions.
    pub fn selectivity(self, conditions: &[Expr]) -> f64 {
        let conditions = Expr::list(conditions.iter().copied());
        let inner = pg_sys::JoinType::JOIN_INNER;
        // SAFETY: they belong to this planning.
        unsafe { pg_sys::clauselist_selectivity(self.0, conditions, 0, inner, null_mut()) }
    }

    /// How many distinct values some expressions are expected to have in `rows` rows.
    pub fn distinct(self, exprs: impl IntoIterator<Item = Expr>, rows: f64) -> f64 {
        let exprs = Expr::list(exprs);
        // SAFETY: they belong to this planning.
        unsafe { pg_sys::estimate_num_groups(self.0, exprs, rows, null_mut(), null_mut()) }
    }

    /// What evaluating some expressions costs, once and for each row.
    pub fn cost_of(self, exprs: impl IntoIterator<Item = Expr>) -> QualCost {
        let mut cost = QualCost::default();
        // SAFETY: they belong to this planning.
        unsafe { pg_sys::cost_qual_eval(&mut cost, Expr::list(exprs), self.0) };
        cost
    }

    /// Puts conditions in the order in which a node of PostgreSQL's would test them.
    pub fn order_by_cost(self, conditions: &mut [Expr]) {
        let cost = |condition: &Expr| self.cost_of([*condition]).per_tuple;
        conditions.sort_by(|a, b| cost(a).total_cmp(&cost(b)));
    }

    pub fn is_parallel_safe(self, exprs: impl IntoIterator<Item = Expr>) -> bool {
        // SAFETY: they belong to this planning.
        unsafe { pg_sys::is_parallel_safe(self.0, Expr::list(exprs).cast()) }
    }

    /// This level of the query, and then each that it is a subquery of.
    fn and_outer(self) -> impl Iterator<Item = Self> {
        let above =
            |planner: &Self| Some(Self(planner.info().parent_root)).filter(|p| !p.0.is_null());
        std::iter::successors(Some(self), above)
    }

    /// The planning of the CTE that a relation of this level reads, unless it is still under way.
    pub fn of_cte(self, rel: Rel) -> Option<Self> {
        let entry = rel.entry().filter(|entry| entry.rtekind == pg_sys::RTEKind::RTE_CTE)?;
        let owner = self.and_outer().nth(entry.ctelevelsup as usize)?;
        // SAFETY: each list is read as the type that its declaration in PostgreSQL names.
        unsafe {
            let ctes = list::pointers::<pg_sys::CommonTableExpr>(owner.query().cteList);
            let mut plans = ctes.zip(list::integers(owner.info().cte_plan_ids));
            let name = CStr::from_ptr(entry.ctename);
            let (_, id) = plans.find(|&(cte, _)| CStr::from_ptr((*cte).ctename) == name)?;
            let root =
                list::pointers((*self.info().glob).subroots).nth(usize::try_from(id - 1).ok()?);
            root.filter(|root: &*mut PlannerInfo| !root.is_null()).map(Self)
        }
    }

    /// Whether this is the planner's own attempt to get `min` or `max` from an ordered scan.
    pub fn is_for_min_or_max(self) -> bool {
        // No other level is planned after its parent has a target list, and before the parent has relations.
        let parent = self.and_outer().nth(1).map(Self::info);
        parent.is_some_and(|it| !it.processed_tlist.is_null() && it.simple_rel_array.is_null())
    }

    pub fn is_subquery(self) -> bool {
        !self.info().parent_root.is_null()
    }

    /// Whether this level may be part of a security-barrier view. The planner does not record which entry
    /// of its outer query a subquery is, so any such view there counts.
    pub fn may_be_in_barrier_view(self) -> bool {
        // SAFETY: each list is read as the type that its declaration in PostgreSQL names.
        self.and_outer().skip(1).any(|outer| unsafe {
            list::pointers::<pg_sys::RangeTblEntry>(outer.query().rtable)
                .any(|entry| (*entry).security_barrier)
        })
    }

    /// Whether `f` is true of any expression of this level, its subqueries in FROM included.
    pub fn any_expr(self, f: impl Fn(Expr) -> bool) -> bool {
        // SAFETY: the tree belongs to this planning.
        let query = unsafe { Expr::new(self.info().parse) };
        query.any(|part| if f(part) { Search::Found } else { Search::Enter })
    }

    /// Whether `f` is true of any expression of the whole statement.
    pub fn any_expr_in_statement(self, f: impl Fn(Expr) -> bool) -> bool {
        // A subquery in an expression leaves its outer query's tree once it has been planned.
        // SAFETY: each list is read as the type that its declaration in PostgreSQL names.
        let planned = unsafe { list::pointers((*self.info().glob).subroots) };
        let planned = planned.map(Self).filter(|planner| !planner.0.is_null());
        self.and_outer().chain(planned).any(|planner| planner.any_expr(&f))
    }

    /// Whether a parameter is the result of an InitPlan, of this level of the query or one above.
    pub fn is_init_param(self, id: i32) -> bool {
        // SAFETY: each list is read as the type that its declaration in PostgreSQL names.
        self.and_outer().any(|planner| unsafe {
            let mut plans = list::pointers::<pg_sys::SubPlan>(planner.info().init_plans);
            plans.any(|plan| list::integers((*plan).setParam).any(|set| set == id))
        })
    }

    /// Whether any subquery in an expression, anywhere in the statement, calls a volatile function.
    pub fn has_volatile_subplans(self) -> bool {
        // SAFETY: the list is of plannings, each with its query.
        unsafe {
            let mut roots = list::pointers::<PlannerInfo>((*self.info().glob).subroots);
            roots.any(|root| pg_sys::contain_volatile_functions((*root).parse.cast()))
        }
    }

    /// The expression with the values that its parameters and stable functions have now.
    pub fn estimate(self, expr: Expr) -> Expr {
        match expr.kind() {
            ExprKind::Const => expr,
            // SAFETY: it belongs to this planning.
            _ => unsafe { Expr::new(pg_sys::estimate_expression_value(self.0, expr.as_ptr())) },
        }
    }
}

pub fn cpu_operator_cost() -> f64 {
    // SAFETY: a backend has one thread.
    unsafe { pg_sys::cpu_operator_cost }
}

pub fn cpu_tuple_cost() -> f64 {
    // SAFETY: a backend has one thread.
    unsafe { pg_sys::cpu_tuple_cost }
}

/// `max_parallel_workers_per_gather` and `parallel_setup_cost`.
pub fn parallel_settings() -> (i32, f64) {
    // SAFETY: a backend has one thread.
    unsafe { (pg_sys::max_parallel_workers_per_gather, pg_sys::parallel_setup_cost) }
}
