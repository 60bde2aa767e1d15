//! Recognising a star join: a large fact table that is joined to dimension tables on their keys.
//!
//! Each dimension, which may itself be a join of small tables, is then a function of a foreign key of the
//! fact table. Its keys are a condition on that column, and its other columns are looked up once for each
//! value.
//!
//! The join clauses are not derived here. The dimensions are joined on one at a time, through join
//! relations that the planner has built, and at each step the planner's own list of clauses must be the
//! one equality.

use pgrx::pg_sys::JoinType::{self, JOIN_ANTI, JOIN_INNER, JOIN_LEFT, JOIN_SEMI};

use super::grouping::Grouping;
use crate::pg::nodes::expr::{BinaryOp, Expr};
use crate::pg::planner::{PathTarget, Rel, RestrictInfo, SpecialJoin};
use crate::planner::builder::PathBuilder;
use crate::planner::index::RelIndex;
use crate::planner::refusal::{Refusal, Result};
use crate::planner::safety::PushdownSafety;
use crate::query::spec::LookupSpec;
use crate::query::{Dimension, DimensionId, UnboundCondition};

/// A column is taken for a dimension's key if at least this share of its values is expected to be
/// distinct. The executor falls back if a key is repeated.
const DISTINCT_KEYS: f64 = 0.7;

pub struct Star {
    pub fact: Rel,
    pub dimensions: Vec<DimensionJoin>,
    /// How many rows the join is expected to have.
    pub rows: f64,
}

/// Relations that are joined to each other, and by one equality to the fact table.
pub struct DimensionJoin {
    pub rel: Rel,
    kind: JoinType::Type,
    clause: Expr,
    /// The clause, with the fact table's foreign key on its left and the dimension's key on its right.
    equality: BinaryOp,
}

impl Star {
    pub fn of(join: Rel) -> Result<Self> {
        let mut others = join.planner().base_rels();
        let largest = (0..others.len())
            .max_by(|&a, &b| others[a].info().tuples.total_cmp(&others[b].info().tuples));
        let fact = others.swap_remove(largest.ok_or(Refusal::NOT_A_STAR)?);
        Refusal::UNINDEXED_FACT.unless(RelIndex::all(fact).next().is_some())?;
        Refusal::JOIN_INPUTS.unless(PushdownSafety(fact).admits_lookups())?;
        Self::around(fact, others, join).ok_or(Refusal::NOT_A_STAR)
    }

    fn around(fact: Rel, mut others: Vec<Rel>, join: Rel) -> Option<Self> {
        // Divide the other relations into dimensions: those that join clauses link to each other.
        let mut special = join.planner().special_joins();
        let mut pending = Vec::new();
        while let Some(first) = others.pop() {
            let mut members = vec![first];
            let is_linked =
                |members: &[Rel], other| members.iter().any(|one| one.is_linked_to(other));
            while let Some(at) = others.iter().position(|&other| is_linked(&members, other)) {
                members.push(others.swap_remove(at));
            }
            let dimension = join.planner().join_of(&members)?;
            pending.push((dimension, take_join(fact, &members, &mut special)));
        }

        // Join them to the fact table, in any order that the planner has considered.
        let mut joined = fact;
        let mut dimensions = Vec::new();
        while !pending.is_empty() {
            let (at, (wider, clauses)) =
                (pending.iter().enumerate()).find_map(|(at, (rel, special))| {
                    Some((at, joined.join(*rel, special.as_ref())?))
                })?;
            let (rel, special) = pending.remove(at);
            let [clause] = clauses[..] else { return None };
            let kind = special.map_or(JOIN_INNER, |join| join.kind);
            dimensions.push(DimensionJoin::of(fact, rel, kind, clause)?);
            joined = wider;
        }
        let rows = join.info().rows;
        (special.is_empty() && joined == join).then_some(Self { fact, dimensions, rows })
    }

    pub fn foreign_keys(&self) -> Vec<Expr> {
        self.dimensions.iter().map(|dimension| dimension.equality.left).collect()
    }

    /// Turns the joins into conditions, and lets the translator look up the dimensions' columns that the
    /// grouping uses.
    pub fn add_to(&self, builder: &mut PathBuilder, grouping: &Grouping) -> Result<()> {
        let used: Vec<Expr> = grouping.columns().flat_map(Expr::columns).collect();
        for (at, dimension) in self.dimensions.iter().enumerate() {
            let &DimensionJoin { rel, kind, clause, equality } = dimension;
            let column = builder.translator.foreign_key(equality, clause)?;
            let is_unique = matches!(kind, JOIN_INNER | JOIN_LEFT);
            // Above an outer join, a column is marked as one that may be NULL.
            let as_used = |own: Expr| {
                let var = own.as_var()?;
                Some((own, *used.iter().find(|used| used.as_var() == Some(var))?))
            };
            let (own, columns): (Vec<_>, Vec<_>) =
                rel.target().exprs().into_iter().filter(|_| is_unique).filter_map(as_used).unzip();

            let target = PathTarget::new(
                rel.planner(),
                [equality.right].iter().chain(&own).map(|&column| (column, 0)),
            );
            let path = rel.cheapest_path().filter(|path| path.info().param_info.is_null());
            let path = path.ok_or(Refusal::JOIN_INPUTS)?;
            builder.lookups.push((LookupSpec { column, is_unique }, rel.project(path, target)));
            builder.translator.dimensions.push(Dimension { column, columns });
            let label = match kind {
                JOIN_LEFT => "Left Join Cond",
                JOIN_ANTI => "Anti Join Cond",
                _ => "Join Cond",
            };
            builder.show_once(label, clause);
            if kind != JOIN_LEFT {
                let has_match = UnboundCondition::Joins(DimensionId(at));
                builder.clauses.conditions.push(has_match.negated_if(kind == JOIN_ANTI));
            }
        }
        builder.clauses.rows = builder.clauses.rows.min(self.rows);
        Ok(())
    }
}

/// Removes from `special` the joins within a dimension, which the dimension's own path does. Also removes,
/// and returns, the semi, anti or left join of the fact table to the dimension.
fn take_join(fact: Rel, members: &[Rel], special: &mut Vec<SpecialJoin>) -> Option<SpecialJoin> {
    let mut numbers: Vec<u32> = members.iter().map(|member| member.info().relid).collect();
    numbers.sort_unstable();
    special
        .retain(|join| !join.left.iter().chain(&join.right).all(|number| numbers.contains(number)));
    let is_own = |join: &mut SpecialJoin| {
        join.left == [fact.info().relid]
            && join.right == numbers
            && matches!(join.kind, JOIN_SEMI | JOIN_ANTI | JOIN_LEFT)
    };
    special.extract_if(.., is_own).next()
}

impl DimensionJoin {
    fn of(fact: Rel, rel: Rel, kind: JoinType::Type, clause: RestrictInfo) -> Option<Self> {
        let written = clause.expr().as_binary_op()?;
        let equality = if fact.is_used_by(written.right) { written.commuted() } else { written };
        let BinaryOp { left: foreign_key, right: key, .. } = equality;
        let rows = rel.info().rows;
        let may_repeat = matches!(kind, JOIN_SEMI | JOIN_ANTI);
        // An outer join may have a clause of WHERE too, which is evaluated above it.
        let is_of_where = matches!(kind, JOIN_LEFT | JOIN_ANTI) && clause.info().is_pushed_down;
        let is_fit = (may_repeat || rel.planner().distinct([key], rows) >= DISTINCT_KEYS * rows)
            && !clause.info().mergeopfamilies.is_null()
            && !is_of_where
            && rel.is_used_by(key)
            && !fact.is_used_by(key)
            && !rel.is_used_by(foreign_key)
            && PushdownSafety(fact).can_duplicate(key)
            && PushdownSafety(fact).clause_in_index(clause);
        is_fit.then_some(Self { rel, kind, clause: clause.expr(), equality })
    }
}
