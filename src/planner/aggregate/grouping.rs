//! What a query's GROUP BY, aggregates and HAVING ask for.

use pgrx::pg_sys::{self, AggSplit, Oid};

use super::unnest::UnnestCall;
use crate::pg::nodes::expr::{Expr, ExprKind, Search};
use crate::pg::planner::{
    AggOptions, Aggref, GroupClause, GroupExtra, Path, PathTarget, Planner, Rel,
};
use crate::pg::{catalog, compat};
use crate::planner::refusal::{Refusal, Result};

#[derive(Clone, Copy)]
pub struct GroupKey {
    pub expr: Expr,
    pub equality: Oid,
    /// The number by which grouping sets and `GROUPING` refer to it; zero if it is not in GROUP BY.
    pub reference: u32,
}

impl GroupKey {
    fn new(clause: GroupClause, expr: Expr) -> Self {
        Self { expr, equality: clause.info().eqop, reference: clause.info().tleSortGroupRef }
    }

    /// The key for a column whose table's primary key is among `keys`, if its type has an equality.
    fn dependent(expr: Expr, keys: &[Self], planner: Planner) -> Option<Self> {
        let (number, _) = expr.as_var()?;
        let rel = planner.rel(number as i32)?;
        let table = rel.entry().filter(|entry| !entry.inh)?.relid;
        let mut columns = keys.iter().filter_map(|key| key.expr.as_var());
        let depends = columns.any(|var| var.0 == number && catalog::is_primary_key(table, var.1));
        let [_, equality, _] = catalog::usual_operators(expr.type_id());
        (depends && equality != Oid::INVALID).then_some(Self { expr, equality, reference: 0 })
    }
}

#[derive(Clone)]
pub struct Grouping {
    pub output: Rel,
    /// The columns of the output relation's paths.
    pub result: PathTarget,
    /// `None` unless the query has GROUP BY or aggregates.
    extra: Option<GroupExtra>,
    pub keys: Vec<GroupKey>,
    /// The positions of the keys of each grouping set.
    pub sets: Vec<Vec<usize>>,
    /// The aggregates and `GROUPING` calls, each once.
    pub calls: Vec<Expr>,
    pub having: Vec<Expr>,
    /// Set if the rows that are grouped are joined with their elements.
    pub unnest: Option<UnnestCall>,
}

impl Grouping {
    /// All rows, grouped by these keys, with nothing computed yet.
    fn by(output: Rel, result: PathTarget, keys: Vec<GroupKey>) -> Self {
        let sets = vec![(0..keys.len()).collect()];
        let (calls, having) = Default::default();
        Self { output, result, extra: None, keys, sets, calls, having, unnest: None }
    }

    /// A primary key in GROUP BY lets the query use its table's other columns. They become keys too.
    pub fn new(output: Rel, extra: GroupExtra) -> Result<Self> {
        let key = |clause| GroupKey::new(clause, extra.key(clause));
        let mut keys: Vec<GroupKey> =
            output.planner().group_clauses().into_iter().map(key).collect();
        let mut having = extra.having();
        // Over grouping sets, PostgreSQL tests the conditions as they were written.
        if output.planner().query().groupingSets.is_null() {
            output.planner().order_by_cost(&mut having);
        }
        let mut calls = Vec::new();
        let has_stray_column = output.target().exprs().iter().chain(&having).any(|expr| {
            expr.any(|part| match part.kind() {
                _ if keys.iter().any(|key| key.expr == part) => Search::Skip,
                ExprKind::Aggregate | ExprKind::Grouping(_) => {
                    calls.extend((!calls.contains(&part)).then_some(part));
                    Search::Skip
                }
                ExprKind::Var
                    if let Some(key) = GroupKey::dependent(part, &keys, output.planner()) =>
                {
                    keys.push(key);
                    Search::Skip
                }
                ExprKind::Var | ExprKind::PlaceHolder => Search::Found,
                _ => Search::Enter,
            })
        });
        Refusal::GROUPING.unless(!has_stray_column && keys.len() + calls.len() > 0)?;
        let plain = Self::by(output, output.target(), keys);
        let mut grouping = Self { extra: Some(extra), calls, having, ..plain };
        if !output.planner().query().groupingSets.is_null() {
            grouping.sets = grouping.grouping_sets().ok_or(Refusal::GROUPING_SETS)?;
        }
        Ok(grouping)
    }

    /// The positions of the keys of each grouping set, larger sets first, as PostgreSQL yields them.
    fn grouping_sets(&self) -> Option<Vec<Vec<usize>>> {
        let planner = self.output.planner();
        // The planner finds a node's columns by their expressions, and could not tell equal keys apart.
        let repeats = |(at, key): (usize, &GroupKey)| {
            self.keys[..at].iter().any(|earlier| earlier.expr == key.expr)
        };
        // Before version 18, PostgreSQL plans no sort by a key that WHERE equates with a constant or an
        // earlier key, although a smaller set
        // makes that key NULL. What the later steps yield then depends on the order of the groups.
        let may_skip_sort = planner.sort_pathkeys().len() < planner.sort_clauses().len()
            || !planner.distinct_clauses().is_empty()
            || !planner.has_only_whole_windows();
        let depends_on_order = !compat::NULLS_KEYS_OF_GROUPING_SETS
            && may_skip_sort
            && self.keys.iter().any(|key| planner.is_equated(key.expr));
        if self.has_dependent_keys()
            || depends_on_order
            || self.keys.iter().enumerate().any(repeats)
        {
            return None;
        }
        planner.grouping_sets().iter().rev().map(|set| self.positions(set)).collect()
    }

    /// SELECT DISTINCT, of rows that come straight from FROM and WHERE.
    pub fn distinct(output: Rel) -> Result<Self> {
        let planner = output.planner();
        let key = |clause| GroupKey::new(clause, planner.key(clause));
        let keys: Vec<GroupKey> = planner.distinct_clauses().into_iter().map(key).collect();
        let result = output.paths().first().ok_or(Refusal::GROUPING)?.target();
        // If WHERE fixes every key, PostgreSQL only takes the first row.
        let can_sort =
            planner.distinct_clauses().iter().all(|clause| clause.info().sortop != Oid::INVALID);
        let is_fixed = can_sort && planner.info().distinct_pathkeys.is_null();
        let is_plain = !is_fixed
            && !planner.query().hasDistinctOn
            && !planner.query().hasTargetSRFs
            && result.exprs().iter().all(|&column| keys.iter().any(|key| key.expr == column));
        Refusal::GROUPING.unless(is_plain).map(|()| Self::by(output, result, keys))
    }

    /// One group of all rows, with a column for each call.
    pub fn of_calls(output: Rel, calls: Vec<Expr>) -> Self {
        let result = PathTarget::new(output.planner(), calls.iter().map(|&call| (call, 0)));
        Self { calls, ..Self::by(output, result, Vec::new()) }
    }

    /// A key or a call, in the terms of the query that has the table. That may be a subquery.
    pub fn on_table(&self, expr: Expr) -> Result<Expr> {
        let on_table = self.unnest.as_ref().map_or(Some(expr), |unnest| unnest.on_table(expr));
        on_table.ok_or(Refusal::UNNEST)
    }

    pub fn has_dependent_keys(&self) -> bool {
        self.keys.iter().any(|key| key.reference == 0)
    }

    /// The positions of the keys with these references.
    pub fn positions(&self, references: &[u32]) -> Option<Vec<usize>> {
        references
            .iter()
            .map(|&wanted| self.keys.iter().position(|key| key.reference == wanted))
            .collect()
    }

    /// The keys, and then the calls.
    pub fn columns(&self) -> impl Iterator<Item = Expr> + '_ {
        self.keys.iter().map(|key| key.expr).chain(self.calls.iter().copied())
    }

    /// How many groups some rows are expected to make.
    pub fn groups(&self, rows: f64) -> f64 {
        self.output.planner().distinct(self.keys.iter().map(|key| key.expr), rows)
    }

    /// The share of the groups that HAVING keeps.
    pub fn having_selectivity(&self) -> f64 {
        self.output.planner().selectivity(&self.having)
    }

    /// This grouping with aggregates that yield transition states, if PostgreSQL can combine those.
    pub fn partial(&self) -> Result<Self> {
        let flags = self.extra.map_or(0, |extra| extra.info().flags as u32);
        let can_combine = flags & pg_sys::GROUPING_CAN_PARTIAL_AGG != 0
            && !self.has_dependent_keys()
            && self.output.planner().group_clauses().iter().all(|clause| clause.info().hashable);
        Refusal::NOT_COMBINABLE.unless(can_combine)?;
        let calls: Option<_> = self.calls.iter().map(|&call| Aggref::partial(call)).collect();
        let calls = calls.ok_or(Refusal::NOT_COMBINABLE)?;
        Ok(Self { calls, having: Vec::new(), ..self.clone() })
    }

    /// This grouping in terms of a table that descends from `parent`.
    pub fn for_child(&self, parent: Rel, child: Rel) -> Self {
        let translate = |expr: Expr| parent.translate(expr, child);
        let keys =
            self.keys.iter().map(|key| GroupKey { expr: translate(key.expr), ..*key }).collect();
        let unnest = self.unnest.as_ref().map(|unnest| unnest.translated(translate));
        let calls = self.calls.iter().copied().map(translate).collect();
        Self { keys, unnest, calls, ..self.clone() }
    }

    /// A target of [`Grouping::columns`], in which a node above can find the keys.
    pub fn target(&self) -> PathTarget {
        let references = self.keys.iter().map(|key| key.reference).chain(std::iter::repeat(0));
        PathTarget::new(self.output.planner(), self.columns().zip(references))
    }

    /// PostgreSQL's own aggregation of the rows of `table` into transition states.
    pub fn begin(&self, table: Rel, input: Path) -> Path {
        let keys = self.keys.iter().map(|key| (key.expr, key.reference));
        let arguments = self.calls.iter().flat_map(|call| call.columns()).map(|column| (column, 0));
        let input = table.project(input, PathTarget::new(table.planner(), keys.chain(arguments)));
        let groups = self.groups(table.info().rows);
        self.aggregate(table, input, AggSplit::AGGSPLIT_INITIAL_SERIAL, groups)
    }

    /// PostgreSQL's own aggregation of transition states into the query's groups.
    pub fn finalize(&self, input: Path, groups: f64) -> Path {
        self.aggregate(self.output, input, AggSplit::AGGSPLIT_FINAL_DESERIAL, groups)
    }

    fn aggregate(&self, parent: Rel, input: Path, split: AggSplit::Type, groups: f64) -> Path {
        let extra = self.extra.map(GroupExtra::info).filter(|extra| extra.partial_costs_set);
        let extra = extra.unwrap_or_default();
        let (target, costs) = match split {
            AggSplit::AGGSPLIT_FINAL_DESERIAL => (self.output.target(), extra.agg_final_costs),
            _ => (self.target(), extra.agg_partial_costs),
        };
        let clauses = parent.planner().needed_group_clauses();
        let keys = (!self.keys.is_empty()).then_some(&clauses[..]);
        let having = &self.having;
        parent.aggregate(input, &AggOptions { target, split, keys, having, costs, groups })
    }
}
