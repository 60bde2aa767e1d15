//! Recognising the join of each row with the elements of one of its arrays, or with its lexemes.

use pgrx::pg_sys::{self, Oid, RTEKind};

use super::grouping::Grouping;
use crate::pg::catalog;
use crate::pg::nodes::expr::{Expr, ExprKind};
use crate::pg::planner::{Aggref, Rel};
use crate::planner::builder::PathBuilder;
use crate::planner::refusal::{Refusal, Result};
use crate::planner::safety::PushdownSafety;
use crate::query::spec::{Output, TopTerms};

/// The most levels of an expression on the columns of a subquery.
const MAX_LEVELS: u32 = 256;

#[derive(Clone)]
pub struct UnnestCall {
    /// The call of `unnest`, and the array or tsvector that it takes apart.
    pub call: Expr,
    pub collection: Expr,
    /// What stands for an element: a column of a function or a subquery in FROM, or else the call itself.
    element: Expr,
    /// The clauses of WHERE that test the element.
    conditions: Vec<Expr>,
    /// The subquery that has the table, if the aggregation's own query does not.
    pub subquery: Option<Rel>,
}

impl UnnestCall {
    /// If the input of an aggregation is a table joined with its elements: the table, and the join.
    pub fn of_input(input: Rel) -> Option<(Rel, Self)> {
        let (table, elements, call, subquery) = match input.is_join() {
            true => in_from(input).map(|(table, function, call)| (table, function, call, None))?,
            false => in_subquery(input).map(|(table, call)| (table, input, call, Some(input)))?,
        };
        let mut unnest = Self { subquery, ..Self::of_call(call)? };
        unnest.conditions = elements.clauses().into_iter().map(|clause| clause.expr()).collect();
        let tested: Vec<Expr> = unnest.conditions.iter().flat_map(|it| it.columns()).collect();
        let is_element = |column: &Expr| match subquery {
            Some(_) => unnest.on_table(*column) == Some(call),
            None => column.as_var() == Some((elements.info().relid, 1)),
        };
        let is_plain =
            tested.iter().all(is_element) && table.entry()?.rtekind == RTEKind::RTE_RELATION;
        let element =
            elements.target().exprs().into_iter().chain(tested).find(is_element).unwrap_or(call);
        is_plain.then_some((table, Self { element, ..unnest }))
    }

    /// For `unnest` as a key. The index will serve no other key that returns a set.
    pub fn of_key(key: Expr) -> Option<Self> {
        Self::of_call(key).filter(|_| key.type_id() != pg_sys::RECORDOID)
    }

    /// Recognises a call that yields each element of an array, or each lexeme of a tsvector, once.
    fn of_call(call: Expr) -> Option<Self> {
        let (function, arguments) = call.as_call()?;
        let [argument] = arguments[..] else { return None };
        let collection = match (function, argument.as_call()) {
            (pg_sys::F_UNNEST_ANYARRAY, Some((pg_sys::F_TSVECTOR_TO_ARRAY, inner))) => inner[0],
            (pg_sys::F_UNNEST_ANYARRAY | pg_sys::F_UNNEST_TSVECTOR, _) => argument,
            _ => return None,
        };
        Some(Self { call, collection, element: call, conditions: Vec::new(), subquery: None })
    }

    /// An expression of the aggregation, in the terms of the query that has the table.
    pub fn on_table(&self, expr: Expr) -> Option<Expr> {
        let Some(planner) = self.subquery.and_then(Rel::subplanner) else { return Some(expr) };
        let columns = planner.select_list();
        expr.replace(MAX_LEVELS, |part| {
            let ExprKind::Var = part.kind() else { return None };
            Some(columns[part.as_var()?.1 as usize - 1])
        })
    }

    /// A copy with each expression on the table rewritten, as for a partition.
    pub fn translated(&self, translate: impl Fn(Expr) -> Expr) -> Self {
        let [call, collection, element] = [self.call, self.collection, self.element].map(translate);
        Self { call, collection, element, ..self.clone() }
    }

    /// Lets the translator take the element for an operand, and returns its column.
    ///
    /// Keys and arguments are evaluated before the rows meet their elements. So if one may fail, the rows
    /// that the join drops must be gone by then.
    pub fn add_to(&self, builder: &mut PathBuilder, grouping: &Grouping) -> Result<usize> {
        let safety = builder.index.safety();
        Refusal::ROW_SECURITY.unless(!safety.hides_rows())?;
        let element = if self.subquery.is_some() { self.call } else { self.element };
        let column = builder.translator.unnest(element, self.collection)?;
        let inputs = grouping.columns().map(|expr| grouping.on_table(expr));
        let inputs = inputs.collect::<Result<Vec<_>>>()?;
        if inputs.into_iter().any(|expr| safety.may_fail_on_joined_row(expr, self.call)) {
            Refusal::UNNEST.unless(self.conditions.is_empty())?;
            let has_elements = builder.translator.has_elements(self.collection)?;
            builder.clauses.conditions.push(has_elements);
        }
        // A condition is tested once for each group, and so on one of the ways that its key is written.
        let may_test =
            |condition: &Expr| column.decodes_all_elements() && safety.can_reevaluate(*condition);
        builder.is_of_subquery = self.subquery.is_some();
        Refusal::UNNEST.unless(self.conditions.iter().all(may_test)).map(|()| column.position)
    }

    /// Completes a node whose keys and outputs are known, and says if it may skip rare terms. The conditions on the element are tested on
    /// the groups, before HAVING, so each group must have the element as a key.
    pub fn finish(
        &self,
        builder: &mut PathBuilder,
        grouping: &Grouping,
        sets: &[Vec<usize>],
        outputs: &[Output],
    ) -> Result<Option<TopTerms>> {
        let has_element =
            |set: &Vec<usize>| set.iter().any(|&key| builder.columns[key] == self.element);
        Refusal::UNNEST.unless(self.conditions.is_empty() || sets.iter().all(has_element))?;
        let is_by_element = builder.columns == [self.element] && sets == [[0]];
        builder.having.splice(0..0, self.conditions.iter().copied());
        let may_skip = is_by_element && builder.having.is_empty();
        Ok(may_skip.then(|| top_terms(builder, grouping, outputs)).flatten())
    }
}

/// The table, the function in FROM and its call, if nothing else is joined and no condition links the two.
fn in_from(join: Rel) -> Option<(Rel, Rel, Expr)> {
    let planner = join.planner();
    let [a, b] = planner.base_rels()[..] else { return None };
    let (table, function) = if a.function().is_some() { (b, a) } else { (a, b) };
    let is_plain = planner.special_joins().is_empty()
        && planner.info().placeholder_list.is_null()
        && table.join(function, None).is_some_and(|(_, clauses)| clauses.is_empty());
    is_plain.then_some((table, function, function.function()?))
}

/// The table of a subquery that only selects from it, and the one column that returns a set.
fn in_subquery(subquery: Rel) -> Option<(Rel, Expr)> {
    let planner = subquery.subplanner().filter(|planner| planner.only_selects())?;
    let table = planner.only_rel().filter(|table| !table.is_parent())?;
    let safety = PushdownSafety(table);
    let (calls, others): (Vec<_>, Vec<_>) =
        planner.select_list().into_iter().partition(|column| column.returns_set());
    let [call] = calls[..] else { return None };
    let clauses = table.clauses().into_iter().map(|clause| clause.expr());
    let tested = subquery.clauses().into_iter().flat_map(|clause| clause.expr().columns());
    let mut used = subquery.target().exprs().into_iter().chain(tested);
    let is_plain = !subquery.entry()?.security_barrier
        // To name a field of a record, EXPLAIN needs the subquery's own plan.
        && used.all(|column| column.as_var().is_some_and(|var| var.1 > 0) && column.type_id() != pg_sys::RECORDOID)
        && subquery.info().lateral_relids.is_null()
        && subquery.planner().info().placeholder_list.is_null()
        && call.type_id() != pg_sys::RECORDOID
        && others
            .into_iter()
            .chain(clauses)
            .all(|expr| safety.can_duplicate(expr) && safety.outside_its_query(expr));
    is_plain.then_some((table, call))
}

/// Recognises `ORDER BY count(*) DESC LIMIT k`, with nothing between that looks at the other groups.
fn top_terms(
    builder: &mut PathBuilder,
    grouping: &Grouping,
    outputs: &[Output],
) -> Option<TopTerms> {
    let planner = grouping.output.planner();
    let query = planner.query();
    let expands = |column: &Expr| column.returns_set() && *column != grouping.keys[0].expr;
    let is_sorted_next = !query.hasWindowFuncs
        && query.distinctClause.is_null()
        && !planner.select_list().iter().any(expands);
    let first = *planner.sort_clauses().first()?;
    let key = planner.key(first);
    let is_count = Aggref::of(key)?.function == Oid::from(pg_sys::F_COUNT_);
    let is_descending = first.info().sortop == catalog::usual_operators(pg_sys::INT8OID)[2];
    let Output::Count(measure) = outputs[grouping.calls.iter().position(|&call| call == key)?]
    else {
        return None;
    };
    let (limit, offset) = planner.limit_and_offset();
    let limit = limit.filter(|_| is_sorted_next && is_count && is_descending)?;
    let taken =
        offset.into_iter().chain([limit]).map(|count| builder.translator.constant(count).ok());
    Some(TopTerms { measure, taken: taken.collect::<Option<_>>()? })
}
