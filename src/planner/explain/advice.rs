//! Putting a refusal in the user's terms, with its remedy.

use bsi_core::store::format::MAX_COLUMNS;

use crate::identity;
use crate::pg::catalog;
use crate::pg::nodes::expr::{Expr, Search};
use crate::pg::planner::{Aggref, Rel};
use crate::pg::types::datum::{self, Type};
use crate::planner::index::RelIndex;
use crate::planner::refusal::Refusal;
use crate::query::spec::NodeKind;
use crate::query::{Arithmetic, IndexedColumns, Obstacle, Untranslated};

pub struct Advice {
    pub cause: String,
    pub hint: Option<String>,
    /// The node's cost and its cheapest rival's, if it lost on cost.
    pub costs: Option<(f64, f64)>,
    /// How far the index is from serving the query: the number of columns that it lacks.
    pub distance: usize,
}

impl Advice {
    fn new(cause: impl Into<String>, hint: Option<String>) -> Self {
        Self { cause: cause.into(), hint, costs: None, distance: 0 }
    }

    /// For a refusal that no index would change.
    pub fn of_query(refusal: Refusal, table: Rel) -> Self {
        let cause = match refusal {
            Refusal::Rule(cause, hint) => {
                return Self { distance: usize::MAX, ..Self::new(cause, hint.map(String::from)) };
            }
            Refusal::Costlier { own, rival } => {
                let hint = "If the estimates of rows are wrong, run ANALYZE. To try the node, set bsi.force_pushdown.";
                let advice = Self::new("it lost on cost", Some(hint.into()));
                return Self { costs: Some((own, rival)), ..advice };
            }
            Refusal::Aggregate(call) => {
                let name = || call.function().and_then(catalog::function_name);
                let call = table.deparse(call).or_else(name).unwrap_or_default();
                format!("aggregate {call} is not served")
            }
            Refusal::Expression(Untranslated { expr, .. }) => match table.deparse(expr) {
                Some(expr) => format!("expression {expr} is not served"),
                None => "an expression with a subquery, or with columns of several tables, is not served".into(),
            },
        };
        Self::new(cause, None)
    }

    /// For a refusal on one index. `needs` are all the expressions that the node would evaluate.
    pub fn of_index(refusal: Refusal, node: NodeKind, index: &RelIndex, needs: &[Expr]) -> Self {
        let Refusal::Expression(Untranslated { expr, obstacle }) = refusal else {
            let mut advice = Self::of_query(refusal, index.rel);
            // A node may have been costly because it had to test some clauses on the heap.
            let lacking = lacking(node, index, needs);
            if advice.costs.is_some() && !lacking.is_empty() {
                let Self { cause, hint, .. } = of_lacking(index, &lacking, needs);
                (advice.cause, advice.hint) = (format!("{cause}, and it lost on cost"), hint);
            }
            return advice;
        };
        match obstacle {
            Some(Obstacle::TooComplex) => {
                return Self::new("an expression of this size or depth is not served", None);
            }
            Some(Obstacle::Column(position)) if let Some(advice) = of_column(index, position) => {
                return advice;
            }
            _ if !index.safety().can_duplicate(expr) => {
                return Self::of_query(Refusal::REEVALUATION, index.rel);
            }
            _ => {}
        }
        if !lacking(node, index, &[expr]).is_empty() {
            let needs = [&[expr], needs].concat();
            return of_lacking(index, &lacking(node, index, &needs), &needs);
        }
        let column = expr.columns().into_iter().find(|&column| !is_indexable(column));
        let Some((name, column)) = column.and_then(|it| index.rel.deparse(it)).zip(column) else {
            return Self::of_query(refusal, index.rel);
        };
        let type_name = datum::type_name(column.type_id());
        Self::new(format!("column {name} is of type {type_name}, which is not served"), None)
    }
}

/// For an index column that does not store enough, if it could.
fn of_column(index: &RelIndex, position: usize) -> Option<Advice> {
    let column = index.index.column(position);
    let index_name = index.index.relation.name();
    let subject = format!("column \"{}\" of index \"{index_name}\"", column.definition.name);
    let (cause, hint) = if !column.is_exact() {
        ("is lossy", "Index it without bins, and with the default operator class.")
    } else if !index.index.schema.has_details(position) {
        ("is in the format of release 0.1.0, which needs REINDEX", "Please REINDEX it.")
    } else if column.may_round() {
        ("is a numeric that may be rounded", "Declare it numeric(18, s) or narrower, and REINDEX.")
    } else {
        return None;
    };
    Some(Advice::new(format!("{subject} {cause}"), Some(hint.into())))
}

fn of_lacking(index: &RelIndex, lacking: &[Expr], needs: &[Expr]) -> Advice {
    let named = lacking.iter().filter_map(|&part| {
        let text = index.rel.deparse(part)?;
        Some(match part.as_var() {
            Some(_) => format!("column \"{}\"", text.trim_matches('"')),
            None => format!("expression {text}"),
        })
    });
    let named = named.collect::<Vec<_>>().join(" and ");
    let verb = if lacking.len() > 1 { "are" } else { "is" };
    let cause = format!("{named} {verb} not in index \"{}\"", index.index.relation.name());
    let advice = Advice::new(cause, Some(create_index(index, lacking, needs)));
    Advice { distance: lacking.len(), ..advice }
}

/// The parts of some expressions that the index would have to hold besides its columns.
fn lacking(node: NodeKind, index: &RelIndex, exprs: &[Expr]) -> Vec<Expr> {
    let is_held = |part| !index.columns_of(part).is_empty();
    // A call that the index cannot compute, but could store the result of.
    let is_opaque = |part: Expr| {
        let is_known = |function| identity::identify(function).is_some();
        let is_call = part.function().is_some_and(|function| !is_known(function))
            && Arithmetic::of(part).is_none()
            && Aggref::of(part).is_none();
        // BSI Aggregate memoizes a function of one scalar column, so the column is enough.
        let is_memoized = node == NodeKind::Aggregate
            && matches!(part.columns()[..], [only] if Type::of(only.type_id()).scalar().is_some());
        let is_condition = part.type_id() == pgrx::pg_sys::BOOLOID;
        is_call && !is_memoized && !is_condition && part.is_indexable_expression()
    };
    let mut lacking = Vec::new();
    for expr in exprs {
        expr.any(|part| {
            if !index.rel.is_used_by(part) || is_held(part) {
                return Search::Skip;
            }
            let is_leaf = part.as_var().is_some() || part.function().is_some() && is_opaque(part);
            if !(is_leaf && is_indexable(part) && index.rel.deparse(part).is_some()) {
                return Search::Enter;
            }
            lacking.extend((!lacking.contains(&part)).then_some(part));
            Search::Skip
        });
    }
    lacking
}

/// Whether an expression is of a type that has a default operator class, and is no system column.
fn is_indexable(expr: Expr) -> bool {
    let element = || datum::element_type(expr.type_id()).map(Type::of);
    expr.as_var().is_none_or(|(_, attribute)| attribute > 0)
        && match Type::of(expr.type_id()) {
            Type::Array => element().and_then(Type::scalar).is_some(),
            other => !matches!(other, Type::Other | Type::TsQuery),
        }
}

/// The statement for an index like this one, with more columns. If those would be too many, it has only
/// the columns that the query needs.
fn create_index(index: &RelIndex, lacking: &[Expr], needs: &[Expr]) -> String {
    let list = |parts: &[Expr]| {
        let as_column = |&part: &Expr| {
            let text = index.rel.deparse(part)?;
            Some(if part.as_var().is_some() { text } else { format!("({text})") })
        };
        parts.iter().filter_map(as_column).collect::<Vec<_>>().join(", ")
    };
    let held = (0..index.opt.attributes().len()).map(|position| index.opt.column(position));
    let definition = index.opt.definition();
    let columns = match definition.split_once(" USING bsi (") {
        Some((_, rest)) if held.len() + lacking.len() <= MAX_COLUMNS => {
            format!("{}, {rest}", list(lacking))
        }
        _ => {
            let is_needed = |&column: &Expr| {
                let find = |part| if part == column { Search::Found } else { Search::Enter };
                needs.iter().any(|expr| expr.any(find))
            };
            let columns: Vec<Expr> =
                lacking.iter().copied().chain(held.filter(is_needed)).collect();
            format!("{})", list(&columns))
        }
    };
    format!("CREATE INDEX ON {} USING bsi ({columns};", index.rel.root_table().quoted_name())
}
