//! How the relations of a query are joined.

use std::ptr::null_mut;

use pgrx::pg_sys::{self, JoinType, RelOptKind};

use super::{Planner, Rel, RestrictInfo};
use crate::pg::compat;
use crate::pg::nodes::expr::Expr;
use crate::pg::nodes::list;

/// A join other than an inner one, and the numbers of the relations that it needs on each side.
pub struct SpecialJoin {
    raw: *mut pg_sys::SpecialJoinInfo,
    pub kind: JoinType::Type,
    pub left: Vec<u32>,
    pub right: Vec<u32>,
}

impl Planner {
    /// The relations that are joined: no partitions, and none whose join was removed.
    pub fn base_rels(self) -> Vec<Rel> {
        self.rels().filter(|rel| rel.info().reloptkind == RelOptKind::RELOPT_BASEREL).collect()
    }

    /// The join of some base relations, if the planner has considered it.
    pub fn join_of(self, members: &[Rel]) -> Option<Rel> {
        if let [only] = members {
            return Some(*only);
        }
        // SAFETY: all belong to this planning.
        let raw = unsafe {
            let numbers = members
                .iter()
                .fold(null_mut(), |all, rel| pg_sys::bms_add_members(all, rel.info().relids));
            pg_sys::find_join_rel(self.0, numbers)
        };
        (!raw.is_null()).then_some(Rel { planner: self, raw })
    }

    pub fn special_joins(self) -> Vec<SpecialJoin> {
        // SAFETY: the list holds `SpecialJoinInfo`s, and the sets are only read.
        unsafe {
            let members = |set| {
                let next =
                    |after| Some(pg_sys::bms_next_member(set, after)).filter(|&next| next >= 0);
                std::iter::successors(next(-1), |&last| next(last)).map(|it| it as u32).collect()
            };
            let join = |raw: *mut pg_sys::SpecialJoinInfo| SpecialJoin {
                raw,
                kind: (*raw).jointype,
                left: members((*raw).min_lefthand),
                right: members((*raw).min_righthand),
            };
            list::pointers(self.info().join_info_list).map(join).collect()
        }
    }

    /// Whether this level of the query, or a subquery, calls a volatile function.
    pub fn is_volatile(self) -> bool {
        // SAFETY: the tree belongs to this planning.
        unsafe {
            pg_sys::contain_volatile_functions(self.info().parse.cast())
                || self.has_volatile_subplans()
        }
    }
}

impl Rel {
    pub fn is_join(self) -> bool {
        self.info().reloptkind == RelOptKind::RELOPT_JOINREL
    }

    /// The call, if it is one function in FROM.
    pub fn function(self) -> Option<Expr> {
        let entry = self.entry().filter(|entry| entry.rtekind == pg_sys::RTEKind::RTE_FUNCTION)?;
        // SAFETY: the list holds `RangeTblFunction`s, and each has a call.
        let calls: Vec<Expr> = unsafe {
            list::pointers::<pg_sys::RangeTblFunction>(entry.functions)
                .map(|one| Expr::new((*one).funcexpr))
                .collect()
        };
        if let [call] = calls[..] { Some(call) } else { None }
    }

    /// Whether a join clause has columns of both relations.
    pub fn is_linked_to(self, other: Self) -> bool {
        // SAFETY: both belong to this planning.
        unsafe { compat::have_relevant_joinclause(self.planner.0, self.raw, other.raw) }
    }

    /// Its join with `inner`, and all the clauses that the planner itself tests at that join; `None` if
    /// the planner has made no such relation. The join is an inner one unless `special` is given.
    pub fn join(
        self,
        inner: Self,
        special: Option<&SpecialJoin>,
    ) -> Option<(Self, Vec<RestrictInfo>)> {
        let mut plain = pg_sys::SpecialJoinInfo {
            type_: pg_sys::NodeTag::T_SpecialJoinInfo,
            min_lefthand: self.info().relids,
            syn_lefthand: self.info().relids,
            min_righthand: inner.info().relids,
            syn_righthand: inner.info().relids,
            jointype: JoinType::JOIN_INNER,
            ..Default::default()
        };
        let join = special.map_or(&raw mut plain, |special| special.raw);
        // SAFETY: all belong to this planning, and the list holds `RestrictInfo`s.
        unsafe {
            assert!(!pg_sys::bms_overlap(self.info().relids, inner.info().relids));
            let mut relids = pg_sys::bms_union(self.info().relids, inner.info().relids);
            if let Some(own) = compat::outer_join_relid(&*join) {
                relids = pg_sys::bms_add_member(relids, own as i32);
            }
            let raw = pg_sys::find_join_rel(self.planner.0, relids);
            let clauses =
                compat::join_clauses(self.planner.0, raw.as_ref()?, [self.raw, inner.raw], join);
            Some((Self { raw, ..self }, RestrictInfo::all(clauses)))
        }
    }
}
