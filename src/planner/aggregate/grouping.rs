//! What a query's GROUP BY, aggregates and HAVING ask for.

use pgrx::pg_sys::{self, AggSplit, Oid};

use super::unnest::Unnest;
use crate::pg::catalog;
use crate::pg::nodes::expr::{Expr, ExprKind, Search};
use crate::pg::planner::{AggOptions, Aggref, GroupExtra, Path, PathTarget, Planner, Rel};

#[derive(Clone, Copy)]
pub struct GroupKey {
    pub expr: Expr,
    pub equality: Oid,
    /// The number by which grouping sets and `GROUPING` refer to it; zero if it is not in GROUP BY.
    pub reference: u32,
}

impl GroupKey {
    /// A column whose table's primary key is among `keys`, if its type has an equality.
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
    /// The columns of its paths.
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
    pub unnest: Option<Unnest>,
}

impl Grouping {
    /// A primary key in GROUP BY lets the query use its table's other columns. They become keys too.
    pub fn new(output: Rel, extra: GroupExtra) -> Option<Self> {
        let key = |clause| GroupKey {
            expr: extra.key(clause),
            equality: clause.info().eqop,
            reference: clause.info().tleSortGroupRef,
        };
        let mut keys: Vec<GroupKey> = output.planner.group_clauses().into_iter().map(key).collect();
        let mut having = extra.having();
        // Over grouping sets, PostgreSQL tests the conditions as they were written.
        if output.planner.query().groupingSets.is_null() {
            output.planner.order_by_cost(&mut having);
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
                    if let Some(key) = GroupKey::dependent(part, &keys, output.planner) =>
                {
                    keys.push(key);
                    Search::Skip
                }
                ExprKind::Var | ExprKind::PlaceHolder => Search::Found,
                _ => Search::Enter,
            })
        });
        let mut grouping = Self {
            output,
            result: output.target(),
            extra: Some(extra),
            sets: vec![(0..keys.len()).collect()],
            keys,
            calls,
            having,
            unnest: None,
        };
        let sets = output.planner.grouping_sets();
        if !sets.is_empty() {
            (!grouping.has_dependent_keys()).then_some(())?;
            // The planner finds a node's columns by their expressions, and could not tell these apart.
            let mut keys = grouping.keys.iter().enumerate();
            if keys.any(|(at, key)| grouping.keys[..at].iter().any(|other| other.expr == key.expr))
            {
                return None;
            }
            grouping.sets =
                sets.iter().map(|set| grouping.positions(set)).collect::<Option<_>>()?;
            // Larger sets first, as PostgreSQL's nodes yield them. Before version 18 it relies on that: it
            // plans no sort by a key that WHERE fixes, although a smaller set makes the key NULL.
            grouping.sets.reverse();
        }
        let has_columns = !grouping.keys.is_empty() || !grouping.calls.is_empty();
        (has_columns && !has_stray_column).then_some(grouping)
    }

    /// SELECT DISTINCT, of rows that come straight from FROM and WHERE.
    pub fn distinct(output: Rel) -> Option<Self> {
        let (planner, query) = (output.planner, output.planner.query());
        let key = |clause| GroupKey {
            expr: planner.key(clause),
            equality: clause.info().eqop,
            reference: clause.info().tleSortGroupRef,
        };
        let keys: Vec<GroupKey> = planner.distinct_clauses().into_iter().map(key).collect();
        let result = output.paths().first()?.target();
        // If WHERE fixes every key, PostgreSQL only takes the first row.
        let can_sort =
            planner.distinct_clauses().iter().all(|clause| clause.info().sortop != Oid::INVALID);
        let is_fixed = can_sort && planner.info().distinct_pathkeys.is_null();
        let is_plain = !is_fixed
            && !query.hasDistinctOn
            && !query.hasTargetSRFs
            && result.exprs().iter().all(|&column| keys.iter().any(|key| key.expr == column));
        let sets = vec![(0..keys.len()).collect()];
        is_plain.then(|| Self {
            output,
            result,
            extra: None,
            keys,
            sets,
            calls: Vec::new(),
            having: Vec::new(),
            unnest: None,
        })
    }

    /// One group of all rows, with a column for each call.
    pub fn of_calls(output: Rel, calls: Vec<Expr>) -> Self {
        let result = PathTarget::new(output.planner, calls.iter().map(|&call| (call, 0)));
        Self {
            output,
            result,
            extra: None,
            keys: Vec::new(),
            sets: vec![Vec::new()],
            calls,
            having: Vec::new(),
            unnest: None,
        }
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
        self.output.planner.distinct(self.keys.iter().map(|key| key.expr), rows)
    }

    /// The share of the groups that HAVING keeps.
    pub fn having_selectivity(&self) -> f64 {
        self.output.planner.selectivity(&self.having)
    }

    /// The same keys, with aggregates that yield transition states; `None` if PostgreSQL could not
    /// combine those.
    pub fn partial(&self) -> Option<Self> {
        let can_combine = self.extra?.info().flags as u32 & pg_sys::GROUPING_CAN_PARTIAL_AGG != 0
            && !self.has_dependent_keys()
            && self.output.planner.group_clauses().iter().all(|clause| clause.info().hashable);
        let calls = self.calls.iter().map(|&call| Aggref::partial(call)).collect::<Option<_>>()?;
        can_combine.then(|| Self { calls, having: Vec::new(), ..self.clone() })
    }

    /// The same, in terms of a table that descends from `parent`.
    pub fn for_child(&self, parent: Rel, child: Rel) -> Self {
        let translate = |expr: Expr| parent.translate(expr, child);
        let keys =
            self.keys.iter().map(|key| GroupKey { expr: translate(key.expr), ..*key }).collect();
        let unnest = self.unnest.as_ref().map(|unnest| unnest.translated(translate));
        Self {
            keys,
            unnest,
            calls: self.calls.iter().copied().map(translate).collect(),
            ..self.clone()
        }
    }

    /// A target of [`Grouping::columns`], in which a node above can find the keys.
    pub fn target(&self) -> PathTarget {
        let references = self.keys.iter().map(|key| key.reference).chain(std::iter::repeat(0));
        PathTarget::new(self.output.planner, self.columns().zip(references))
    }

    /// PostgreSQL's own aggregation of the rows of `table` into transition states.
    pub fn begin(&self, table: Rel, input: Path) -> Path {
        let keys = self.keys.iter().map(|key| (key.expr, key.reference));
        let arguments = self.calls.iter().flat_map(|call| call.columns()).map(|column| (column, 0));
        let input = table.project(input, PathTarget::new(table.planner, keys.chain(arguments)));
        let costs = self.costs(|extra| extra.agg_partial_costs);
        let groups = self.groups(table.info().rows);
        self.aggregate(
            table,
            input,
            self.target(),
            AggSplit::AGGSPLIT_INITIAL_SERIAL,
            costs,
            groups,
        )
    }

    /// PostgreSQL's own aggregation of transition states into the query's groups.
    pub fn finalize(&self, input: Path, groups: f64) -> Path {
        let costs = self.costs(|extra| extra.agg_final_costs);
        let split = AggSplit::AGGSPLIT_FINAL_DESERIAL;
        self.aggregate(self.output, input, self.output.target(), split, costs, groups)
    }

    fn costs(
        &self,
        which: fn(&pg_sys::GroupPathExtraData) -> pg_sys::AggClauseCosts,
    ) -> pg_sys::AggClauseCosts {
        self.extra
            .filter(|extra| extra.info().partial_costs_set)
            .map(|extra| which(extra.info()))
            .unwrap_or_default()
    }

    fn aggregate(
        &self,
        parent: Rel,
        input: Path,
        target: PathTarget,
        split: AggSplit::Type,
        costs: pg_sys::AggClauseCosts,
        groups: f64,
    ) -> Path {
        let clauses = parent.planner.needed_group_clauses();
        let keys = (!self.keys.is_empty()).then_some(&clauses[..]);
        let having = &self.having;
        parent.aggregate(input, &AggOptions { target, split, keys, having, costs, groups })
    }
}
