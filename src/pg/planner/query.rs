//! The parts of a query beyond FROM and WHERE: grouping, aggregates and set operations.

use pgrx::pg_sys::{self, GroupPathExtraData, NodeTag, Oid};

use super::Planner;
use crate::pg::compat;
use crate::pg::nodes::expr::Expr;
use crate::pg::nodes::list;

/// `AGGKIND_ORDERED_SET`.
const ORDERED_SET: u8 = b'o';

/// One key of GROUP BY: `SortGroupClause`.
#[derive(Clone, Copy)]
pub struct GroupClause(pub(super) *mut pg_sys::SortGroupClause);

/// What the planner knows of an aggregation besides its query: `GroupPathExtraData`.
#[derive(Clone, Copy)]
pub struct GroupExtra(pub(super) *const GroupPathExtraData);

/// The parts of a call of an aggregate, in a window too.
pub struct Aggref {
    pub function: Oid,
    pub arguments: Vec<Expr>,
    pub filter: Option<Expr>,
    /// The equality of DISTINCT.
    pub distinct: Option<Oid>,
    /// The sort operator of WITHIN GROUP.
    pub within: Option<Oid>,
    /// The arguments before WITHIN GROUP.
    pub direct: Vec<Expr>,
    pub collation: Oid,
}

/// A tree of set operations, or a leaf of one.
#[derive(Clone, Copy)]
pub struct SetNode(*mut pg_sys::Node);

pub struct SetOperation {
    pub kind: pg_sys::SetOperation::Type,
    pub all: bool,
    pub left: SetNode,
    pub right: SetNode,
    /// The type and collation of each column.
    pub columns: Vec<(Oid, Oid)>,
}

impl Planner {
    pub fn group_clauses(self) -> Vec<GroupClause> {
        // SAFETY: each list is read as the type that its declaration in PostgreSQL names.
        unsafe { list::pointers(self.query().groupClause).map(GroupClause).collect() }
    }

    /// The keys of DISTINCT.
    pub fn distinct_clauses(self) -> Vec<GroupClause> {
        // SAFETY: each list is read as the type that its declaration in PostgreSQL names.
        unsafe { list::pointers(self.query().distinctClause).map(GroupClause).collect() }
    }

    /// The expression that one of the query's clauses refers to.
    pub fn key(self, clause: GroupClause) -> Expr {
        // SAFETY: the list has an entry for each clause of the query.
        unsafe {
            Expr::new(pg_sys::get_sortgroupclause_expr(clause.0, self.info().processed_tlist))
        }
    }

    /// The keys of GROUP BY that PostgreSQL's own nodes group by.
    pub fn needed_group_clauses(self) -> Vec<GroupClause> {
        // SAFETY: each list is read as the type that its declaration in PostgreSQL names.
        unsafe {
            list::pointers(compat::needed_group_clauses(&self.info())).map(GroupClause).collect()
        }
    }

    /// The references of the keys of each grouping set, once the planner has expanded them.
    pub fn grouping_sets(self) -> Vec<Vec<u32>> {
        // SAFETY: it is a list of lists of integers.
        unsafe {
            let references = |set| list::integers(set).map(|reference| reference as u32).collect();
            list::pointers(self.query().groupingSets).map(references).collect()
        }
    }

    /// Whether the rows of FROM and WHERE go straight to ORDER BY and LIMIT.
    pub fn only_sorts(self) -> bool {
        let query = self.query();
        let lists = [query.groupClause, query.groupingSets, query.distinctClause];
        !(query.hasAggs || query.hasWindowFuncs || self.info().hasHavingQual)
            && lists.iter().all(|list| list.is_null())
    }

    /// Whether the query neither groups its rows nor leaves out any that FROM and WHERE give.
    pub fn only_selects(self) -> bool {
        let has_limit = !matches!(self.limit_and_offset(), (None, None));
        self.only_sorts() && self.query().cteList.is_null() && !has_limit
    }

    pub fn sort_clauses(self) -> Vec<GroupClause> {
        // SAFETY: each list is read as the type that its declaration in PostgreSQL names.
        unsafe { list::pointers(self.query().sortClause).map(GroupClause).collect() }
    }

    pub fn limit_and_offset(self) -> (Option<Expr>, Option<Expr>) {
        // SAFETY: each is an expression of the query, or null.
        let given =
            |count: *mut pg_sys::Node| (!count.is_null()).then(|| unsafe { Expr::new(count) });
        (given(self.query().limitCount), given(self.query().limitOffset))
    }

    /// The expressions of the select list.
    pub fn select_list(self) -> Vec<Expr> {
        // SAFETY: each list is read as the type that its declaration in PostgreSQL names.
        unsafe { target_exprs(self.query().targetList) }
    }

    /// Whether every window is all the rows: `OVER ()`.
    pub fn has_only_whole_windows(self) -> bool {
        // SAFETY: each list is read as the type that its declaration in PostgreSQL names.
        let mut windows = unsafe {
            list::pointers::<pg_sys::WindowClause>(self.query().windowClause).map(|it| *it)
        };
        windows.all(|window| {
            let is_whole = window.partitionClause.is_null() && window.orderClause.is_null();
            is_whole && window.frameOptions as u32 == pg_sys::FRAMEOPTION_DEFAULTS
        })
    }

    pub fn set_operations(self) -> Option<SetNode> {
        let tree = self.query().setOperations;
        (!tree.is_null()).then_some(SetNode(tree))
    }

    /// How many subqueries the range table has.
    pub fn subquery_count(self) -> usize {
        // SAFETY: each list is read as the type that its declaration in PostgreSQL names.
        unsafe {
            let entries = list::pointers::<pg_sys::RangeTblEntry>(self.query().rtable);
            entries.filter(|&entry| (*entry).rtekind == pg_sys::RTEKind::RTE_SUBQUERY).count()
        }
    }
}

/// # Safety
/// It must be a list of the current planning's target entries.
unsafe fn target_exprs(entries: *mut pg_sys::List) -> Vec<Expr> {
    // SAFETY: the caller's promise.
    unsafe {
        list::pointers::<pg_sys::TargetEntry>(entries)
            .map(|entry| Expr::new((*entry).expr))
            .collect()
    }
}

impl GroupClause {
    pub fn info(self) -> pg_sys::SortGroupClause {
        // SAFETY: it lasts as long as the planning.
        unsafe { *self.0 }
    }
}

impl GroupExtra {
    pub fn info(self) -> GroupPathExtraData {
        // SAFETY: it lasts as long as the call of the hook.
        unsafe { *self.0 }
    }

    pub fn key(self, clause: GroupClause) -> Expr {
        // SAFETY: the list has an entry for each clause of the query.
        unsafe { Expr::new(pg_sys::get_sortgroupclause_expr(clause.0, self.info().targetList)) }
    }

    pub fn having(self) -> Vec<Expr> {
        // SAFETY: by this stage it is a list of conjuncts.
        unsafe { Expr::all(self.info().havingQual.cast()) }
    }
}

impl Aggref {
    /// `None` if it is no aggregate, or one with an ORDER BY among its arguments.
    pub fn of(call: Expr) -> Option<Self> {
        // SAFETY: the node is read as its tag says, and each list as what it holds.
        unsafe {
            if call.tag() == NodeTag::T_WindowFunc {
                let call = &*call.as_ptr().cast::<pg_sys::WindowFunc>();
                return call.winagg.then(|| Self {
                    function: call.winfnoid,
                    arguments: Expr::all(call.args),
                    filter: (!call.aggfilter.is_null()).then(|| Expr::new(call.aggfilter)),
                    distinct: None,
                    within: None,
                    direct: Vec::new(),
                    collation: call.inputcollid,
                });
            }
            let call = (call.tag() == NodeTag::T_Aggref)
                .then(|| &*call.as_ptr().cast::<pg_sys::Aggref>())?;
            let mut distinct = list::pointers::<pg_sys::SortGroupClause>(call.aggdistinct);
            let mut order = list::pointers::<pg_sys::SortGroupClause>(call.aggorder);
            let within = order.next().map(|clause| (*clause).sortop);
            (within.is_none() || call.aggkind as u8 == ORDERED_SET).then(|| Self {
                function: call.aggfnoid,
                arguments: target_exprs(call.args),
                filter: (!call.aggfilter.is_null()).then(|| Expr::new(call.aggfilter)),
                distinct: distinct.next().map(|clause| (*clause).eqop),
                within,
                direct: Expr::all(call.aggdirectargs),
                collation: call.inputcollid,
            })
        }
    }

    /// A copy of a call that yields its transition state.
    pub fn partial(call: Expr) -> Option<Expr> {
        (call.tag() == NodeTag::T_Aggref).then(|| {
            let copy = call.copy();
            let split = pg_sys::AggSplit::AGGSPLIT_INITIAL_SERIAL;
            // SAFETY: the copy is an aggregate, which nothing else refers to.
            unsafe { pg_sys::mark_partial_aggref(copy.as_ptr().cast(), split) };
            copy
        })
    }
}

impl SetNode {
    /// The operation here, or the number of the subquery if this is a leaf.
    pub fn operation(self) -> Result<SetOperation, i32> {
        // SAFETY: the node is read as its tag says, and each list as what it holds.
        unsafe {
            if (*self.0).type_ != NodeTag::T_SetOperationStmt {
                return Err((*self.0.cast::<pg_sys::RangeTblRef>()).rtindex);
            }
            let node = &*self.0.cast::<pg_sys::SetOperationStmt>();
            Ok(SetOperation {
                kind: node.op,
                all: node.all,
                left: Self(node.larg),
                right: Self(node.rarg),
                columns: list::oids(node.colTypes).zip(list::oids(node.colCollations)).collect(),
            })
        }
    }
}
