//! Putting a refusal in the user's terms, with its remedy.

use bsi_core::store::format::MAX_COLUMNS;
use pgrx::pg_sys::{self, NodeTag};

use crate::identity;
use crate::pg::catalog;
use crate::pg::nodes::expr::{Expr, ExprKind, Search};
use crate::pg::planner::Rel;
use crate::pg::types::datum::{self, Scalar, Type};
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
                format!("aggregate {} is not served", call.trim_start_matches("PARTIAL "))
            }
            Refusal::Expression(Untranslated { expr, .. }) => match table.deparse(expr) {
                Some(expr) => format!("expression {expr} is not served"),
                None => "an expression with a subquery, an unnested element or columns of several tables is not served".into(),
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
            _ if expr.is_volatile() || expr.has_subplans() => {
                return Self::of_query(Refusal::REEVALUATION, index.rel);
            }
            _ => {}
        }
        if !lacking(node, index, &[expr]).is_empty() {
            let needs = [&[expr], needs].concat();
            return of_lacking(index, &lacking(node, index, &needs), &needs);
        }
        let mut columns = expr.columns().into_iter().filter(|it| it.is_indexable_expression());
        let column = columns.find(|&column| !is_indexable(column));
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

/// The parts of some expressions that the index would have to hold besides its columns; none if they are
/// too many for one index.
fn lacking(node: NodeKind, index: &RelIndex, exprs: &[Expr]) -> Vec<Expr> {
    let mut lacking = Vec::new();
    let mut look = |part: Expr| {
        if !index.columns_of(part).is_empty() {
            return Search::Skip;
        } else if part.as_var().is_none() && is_computed(part) {
            return Search::Enter;
        }
        let part = match part.columns()[..] {
            [] => return Search::Skip,
            // BSI Aggregate memoizes a function of one scalar column, so the column is enough.
            [only]
                if node == NodeKind::Aggregate && Type::of(only.type_id()).scalar().is_some() =>
            {
                only
            }
            // An index of a whole condition would serve only the query's constants.
            _ if part.as_var().is_none() && part.type_id() == pg_sys::BOOLOID => {
                return Search::Skip;
            }
            _ => part,
        };
        let is_same =
            |&old: &Expr| old == part || old.as_var().is_some_and(|it| Some(it) == part.as_var());
        let is_new = !lacking.iter().any(is_same) && index.columns_of(part).is_empty();
        if is_new && is_indexable(part) && index.rel.deparse(part).is_some() {
            lacking.push(part);
        }
        if lacking.len() > MAX_COLUMNS { Search::Found } else { Search::Skip }
    };
    if exprs.iter().any(|expr| expr.any(&mut look)) { Vec::new() } else { lacking }
}

/// Whether the outermost part of an expression is one that a node computes from its operands' columns.
fn is_computed(part: Expr) -> bool {
    match (part.kind(), part.as_binary_op()) {
        // A type with a bitmap for each value has only `=` and `<>`.
        (_, Some(test)) if part.type_id() == pg_sys::BOOLOID => {
            let equality = catalog::usual_operators(test.left.type_id())[1];
            Type::of(test.left.type_id()).scalar().is_none_or(Scalar::is_ordered)
                || [test.operator, catalog::negator(test.operator)].contains(&equality)
        }
        (ExprKind::Call { function, .. }, _) => {
            identity::identify(function).is_some()
                || Arithmetic::of(part).is_some()
                || part.returns_set()
        }
        (ExprKind::Other, _) => {
            [NodeTag::T_TargetEntry, NodeTag::T_WindowFunc].contains(&part.tag())
        }
        _ => true,
    }
}

/// Whether CREATE INDEX takes an expression, with a default operator class.
fn is_indexable(expr: Expr) -> bool {
    let element = || datum::element_type(expr.type_id()).map(Type::of);
    expr.is_indexable_expression()
        && match Type::of(expr.type_id()) {
            Type::Array => element().and_then(Type::scalar).is_some(),
            other => !matches!(other, Type::Other | Type::TsQuery),
        }
}

/// The statement for an index like this one, with more columns. If those would be too many, or the
/// index has bins, which would make them lossy, it has only the columns that the query needs.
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
    let has_room = held.len() + lacking.len() <= MAX_COLUMNS;
    let columns = match definition.split_once(" USING bsi (") {
        Some((_, rest)) if has_room && !rest.contains(") WITH (") => {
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
