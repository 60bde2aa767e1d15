//! Recognising the expressions that an index can evaluate. Anything else gives `None`, and is left
//! to PostgreSQL.

mod buckets;
mod conditions;
mod decimals;
mod memoized;
mod scores;
mod sets;

pub use buckets::Count as BucketCount;
pub use memoized::{Dimension, PlannedMemo};
use pgrx::pg_sys::Oid;

use super::unbound::{
    Argument, Case, EvaluateWhen, InternerSpec, UnboundCondition, UnboundNumber, UnboundOperand,
    UnboundScore, UnboundSortKey,
};
use crate::column::{Class, Column, Strategy};
use crate::index::Index;
use crate::pg::catalog;
use crate::pg::nodes::expr::Expr;
use crate::pg::types::datum::{self, Scalar, Type};

/// The most levels of nesting. A chain of `+`, or of AND, is one level.
const MAX_DEPTH: u32 = 64;

/// The most nodes, each counted as often as it is evaluated.
const MAX_NODES: u32 = 40_000;

/// The most nodes that are looked at, in attempts that fail too.
const MAX_STEPS: u32 = 10 * MAX_NODES;

/// The most arms of a CASE.
const MAX_ARMS: usize = 16;

/// How the planner sees an index.
pub trait IndexedColumns {
    /// The columns that hold the values of an expression.
    fn columns_of(&self, expr: Expr) -> Vec<usize>;

    fn family(&self, column: usize) -> Oid;

    /// When an expression may be evaluated, if it has one value for a whole scan.
    fn comparand(&self, expr: Expr) -> Option<EvaluateWhen>;

    /// Whether an expression may be evaluated once for each value.
    fn may_memoize(&self, expr: Expr) -> bool;
}

/// A use of a column, for estimating costs.
#[derive(Debug, Clone, Copy)]
pub struct Read {
    pub column: usize,
    /// What it is compared with.
    pub comparand: Option<Argument>,
}

#[derive(Clone)]
pub struct Translator<'a> {
    pub index: &'a Index,
    columns: &'a dyn IndexedColumns,
    pub arguments: Vec<(Expr, EvaluateWhen)>,
    pub reads: Vec<Read>,
    /// How many comparisons of scores there are.
    pub thresholds: usize,
    nodes: u32,
    steps: u32,
    /// Whether what the index cannot compute may be left to PostgreSQL, once for each value.
    may_memoize: bool,
    pub memos: Vec<PlannedMemo>,
    /// The expressions that those refer to.
    pub inner: Vec<Expr>,
    pub interners: Vec<InternerSpec>,
    pub dimensions: Vec<Dimension>,
    /// What stands for each element of a column, if the rows are joined with those.
    element: Option<(Expr, usize)>,
}

/// Where in an expression the translator is.
#[derive(Clone, Copy)]
struct Place {
    depth: u32,
    /// How often what is here is evaluated for being true or false, and for being NULL. Asking
    /// whether an AND is NULL asks both of its parts, so nesting can multiply the work.
    known: u32,
    unknown: u32,
    /// Lossy columns are kept out of scores.
    in_score: bool,
}

impl Place {
    const TOP: Self = Self { depth: 0, known: 1, unknown: 0, in_score: false };

    fn deeper(self) -> Self {
        Self { depth: self.depth + 1, ..self }
    }

    fn times(self) -> u32 {
        self.known.saturating_add(self.unknown)
    }

    /// The place of something that is evaluated several times over.
    fn repeated(self, times: u32) -> Self {
        Self { known: self.known.saturating_mul(times), ..self }
    }

    /// The place of a score that is part of what is here.
    fn score(self) -> Self {
        Self { known: self.times(), unknown: 0, in_score: true, ..self.deeper() }
    }
}

impl<'a> Translator<'a> {
    pub fn new(index: &'a Index, columns: &'a dyn IndexedColumns) -> Self {
        Self {
            index,
            columns,
            arguments: Vec::new(),
            reads: Vec::new(),
            thresholds: 0,
            nodes: 0,
            steps: 0,
            may_memoize: false,
            memos: Vec::new(),
            inner: Vec::new(),
            interners: Vec::new(),
            dimensions: Vec::new(),
            element: None,
        }
    }

    pub fn condition(&mut self, expr: Expr) -> Option<UnboundCondition> {
        self.attempt(|this| this.test(expr, Place::TOP))
    }

    /// A condition none of whose comparands can fail.
    pub fn infallible_condition(&mut self, expr: Expr) -> Option<UnboundCondition> {
        let first = self.arguments.len();
        self.attempt(|this| {
            let condition = this.test(expr, Place::TOP)?;
            this.arguments[first..]
                .iter()
                .all(|argument| argument.1 == EvaluateWhen::Always)
                .then_some(condition)
        })
    }

    /// An integer expression.
    pub fn score(&mut self, expr: Expr) -> Option<UnboundScore> {
        self.attempt(|this| this.number(expr, Place::TOP.score()))
    }

    /// A number that rises with the expression: an ordered column's, a score, a similarity's or a Boolean's.
    pub fn ordered(&mut self, expr: Expr) -> Option<UnboundNumber> {
        let place = Place::TOP.score();
        // A cast that keeps the bits, as from integer to oid, need not keep the order.
        let class = Class::Ordered(Type::of(expr.type_id()).scalar()?);
        self.attempt(|this| match (this.column(expr), class) {
            _ if class.is_integer() => this.number(expr, place).map(UnboundNumber::Integer),
            (Some(column), _) if column.class() == class => {
                this.read(column, None, place).map(UnboundNumber::Column)
            }
            (_, Class::Ordered(Scalar::Bool)) => {
                this.indicator(expr, place).map(UnboundNumber::Integer)
            }
            _ => this.similarity(expr, place).map(UnboundNumber::Similarity),
        })
    }

    /// As [`Translator::ordered`], or a numeric expression.
    pub fn ranked(&mut self, expr: Expr) -> Option<UnboundSortKey> {
        let is_numeric = Type::of(expr.type_id()) == Type::Scalar(Scalar::Numeric);
        let number = self.ordered(expr).map(UnboundSortKey::Number);
        number.or_else(|| is_numeric.then(|| self.decimal(expr))?.map(UnboundSortKey::Decimal))
    }

    /// Something that is equal exactly where `equality` says that the expression is.
    pub fn operand(&mut self, expr: Expr, equality: Oid) -> Option<UnboundOperand> {
        if self.unnested(expr).is_some() {
            return self.element_operand(expr, equality);
        }
        let Some(column) = self.column(expr) else {
            let is_usual = catalog::strategy(equality, catalog::usual_order(expr.type_id()))
                == Strategy::Equal as i32;
            return match self.columns.comparand(expr) {
                Some(_) => None,
                None if is_usual
                    && let Some(score) = self.memoizing(false, |this| this.ordered(expr)) =>
                {
                    Some(UnboundOperand::Number(score))
                }
                None => self.attempt(|this| this.coded(expr, equality)).or_else(|| {
                    is_usual.then(|| self.ordered(expr).map(UnboundOperand::Number))?
                }),
            };
        };
        match column.class() {
            _ if self.strategy(column, equality, expr.collation()) != Some(Strategy::Equal) => None,
            Class::Category(_) => {
                self.read(column, None, Place::TOP.score()).map(UnboundOperand::Term)
            }
            _ if column.may_round() => None,
            _ => self.ordered(expr).map(UnboundOperand::Number),
        }
    }

    /// The column that an expression is, if its values can be had from the index just as they are.
    pub fn decoded(&mut self, expr: Expr) -> Option<Column<'a>> {
        let column = self.column(expr).filter(|column| column.decoder().is_faithful())?;
        self.read(column, None, Place::TOP).map(|_| column)
    }

    /// The same, if `equality` says that it equals a key of another table exactly where their stored
    /// forms are the same.
    pub fn foreign_key(
        &mut self,
        expr: Expr,
        key: Expr,
        equality: Oid,
        collation: Oid,
    ) -> Option<usize> {
        let column = self.column(expr).filter(|column| column.is_exact() && !column.may_round())?;
        let (own, other) =
            (column.class().value_type().scalar()?, Type::of(key.type_id()).scalar()?);
        let is_alike = own == other || own.integer_bits().and(other.integer_bits()).is_some();
        let is_equality = self.strategy(column, equality, collation) == Some(Strategy::Equal);
        (is_alike && is_equality && !own.is_float()).then(|| self.read(column, None, Place::TOP))?
    }

    /// An expression that has one value for a whole scan, and cannot fail.
    pub fn constant(&mut self, expr: Expr) -> Option<Argument> {
        self.columns
            .comparand(expr)
            .filter(|&evaluate_when| evaluate_when == EvaluateWhen::Always)?;
        self.argument(expr)
    }

    fn case<T>(
        &mut self,
        arms: Vec<(Expr, Expr)>,
        otherwise: Expr,
        place: Place,
        value: impl Fn(&mut Self, Expr, Place) -> Option<T>,
    ) -> Option<Case<T>> {
        let conditions =
            Some(arms.len()).filter(|&n| n <= MAX_ARMS).map(|n| place.repeated(n as u32 + 1))?;
        let arm =
            |(test, result)| Some((self.test(test, conditions)?, value(self, result, place)?));
        let arms = arms.into_iter().map(arm).collect::<Option<_>>()?;
        Some(Case { arms, otherwise: value(self, otherwise, place)?.into() })
    }

    /// Whether any column that has been read is a lossy one.
    pub fn is_lossy(&self) -> bool {
        self.reads.iter().any(|read| !self.index.column(read.column).is_exact())
    }

    /// Runs `f`, and forgets what it added if it fails.
    fn attempt<T>(&mut self, f: impl FnOnce(&mut Self) -> Option<T>) -> Option<T> {
        let (arguments, reads) = (self.arguments.len(), self.reads.len());
        let (memos, inner) = (self.memos.len(), self.inner.len());
        let counts = (self.thresholds, self.nodes);
        let result = f(self);
        if result.is_none() {
            self.arguments.truncate(arguments);
            self.reads.truncate(reads);
            self.memos.truncate(memos);
            self.inner.truncate(inner);
            (self.thresholds, self.nodes) = counts;
        }
        result
    }

    /// Counts a node, and fails past the limits.
    fn visit(&mut self, place: Place) -> Option<()> {
        self.nodes = self.nodes.saturating_add(place.times());
        self.steps += 1;
        (place.depth <= MAX_DEPTH && self.nodes <= MAX_NODES && self.steps <= MAX_STEPS)
            .then_some(())
    }

    fn argument(&mut self, expr: Expr) -> Option<Argument> {
        Some(Argument::push(&mut self.arguments, (expr, self.columns.comparand(expr)?)))
    }

    /// A column that holds the values of an expression; an exact one, if there is one.
    fn column(&self, expr: Expr) -> Option<Column<'a>> {
        let columns = self.columns.columns_of(expr).into_iter().map(|at| self.index.column(at));
        columns.min_by_key(|column| !column.is_exact())
    }

    /// Records the use of a column, if it may be used here, and returns its position.
    fn read(&mut self, column: Column, comparand: Option<Argument>, place: Place) -> Option<usize> {
        (column.is_exact() || !place.in_score).then(|| {
            self.reads.push(Read { column: column.position, comparand });
            column.position
        })
    }

    /// What an operator means for a column, under a collation.
    fn strategy(&self, column: Column, operator: Oid, collation: Oid) -> Option<Strategy> {
        let number = catalog::strategy(operator, self.columns.family(column.position));
        let strategy = Strategy::from_number(number).filter(|_| agrees(column, collation))?;
        (strategy != Strategy::ILike || collation == column.definition.collation)
            .then_some(strategy)
    }
}

/// Whether a column's terms are equal exactly when its values are, under a collation.
fn agrees(column: Column, collation: Oid) -> bool {
    !column.class().is_collatable() || datum::is_deterministic(collation)
}
