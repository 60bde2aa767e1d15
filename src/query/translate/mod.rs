//! Recognising the expressions that an index can evaluate.
//!
//! The translator tries one form after another. A private method returns `None` if an expression is not
//! of its form. A public one returns [`Untranslated`] once every form has failed.

mod buckets;
mod conditions;
mod memoized;
mod scores;
mod sets;

pub use buckets::BucketCount;
pub use memoized::{Dimension, PlannedMemo};
use pgrx::pg_sys::Oid;

use super::unbound::{
    Argument, Case, EvaluateWhen, InternerSpec, UnboundCondition, UnboundDecimal, UnboundNumber,
    UnboundOperand, UnboundScore, UnboundSortKey,
};
use crate::column::{Class, Column, Strategy};
use crate::index::Index;
use crate::pg::catalog;
use crate::pg::nodes::expr::{BinaryOp, Expr};
use crate::pg::types::datum::{self, Scalar, Type};

/// The most levels of nesting. A chain of AND, or of `+` on integers, is one level.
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

    /// A column's operator family.
    fn family(&self, column: usize) -> Oid;

    /// When an expression may be evaluated, if it has one value for a whole scan.
    fn comparand(&self, expr: Expr) -> Option<EvaluateWhen>;

    /// Whether an expression may be evaluated once for each value.
    fn may_memoize(&self, expr: Expr) -> bool;
}

/// A use of a column, for estimating costs.
#[derive(Debug, Clone, Copy)]
pub struct ColumnRead {
    pub column: usize,
    /// What the column is compared with.
    pub comparand: Option<Argument>,
}

/// An expression that the index cannot evaluate.
#[derive(Clone, Copy)]
pub struct Untranslated {
    pub expr: Expr,
    /// `None` if a part of the expression is not in the index, or is of no form that is served.
    pub obstacle: Option<Obstacle>,
}

pub type Translated<T> = Result<T, Untranslated>;

/// What stopped the translation of an expression whose form is served.
#[derive(Clone, Copy)]
pub enum Obstacle {
    TooComplex,
    /// The column at this position does not store enough: it is lossy, rounds, or is of an old format.
    Column(usize),
}

#[derive(Clone)]
pub struct Translator<'a> {
    pub index: &'a Index,
    columns: &'a dyn IndexedColumns,
    pub arguments: Vec<(Expr, EvaluateWhen)>,
    pub reads: Vec<ColumnRead>,
    /// How many comparisons of scores there are. PostgreSQL has no statistics for those.
    pub thresholds: usize,
    /// The counts that [`MAX_NODES`] and [`MAX_STEPS`] limit.
    nodes: u32,
    steps: u32,
    obstacle: Option<Obstacle>,
    /// Whether what the index cannot compute may be left to PostgreSQL, once for each value.
    pub may_memoize: bool,
    pub memos: Vec<PlannedMemo>,
    /// The expressions that the memos evaluate.
    pub inner: Vec<Expr>,
    pub interners: Vec<InternerSpec>,
    pub dimensions: Vec<Dimension>,
    /// The expression that stands for each element of an unnested column, and that column.
    element: Option<(Expr, usize)>,
}

/// Where in an expression the translator is.
#[derive(Clone, Copy)]
struct Nesting {
    depth: u32,
    /// How often the expression here is evaluated for being true or false, and for being NULL. Asking
    /// whether an AND is NULL asks both of its parts, so nesting can multiply the work.
    for_truth: u32,
    for_null: u32,
    /// Lossy columns are kept out of scores.
    in_score: bool,
}

impl Nesting {
    const TOP: Self = Self { depth: 0, for_truth: 1, for_null: 0, in_score: false };

    fn deeper(self) -> Self {
        Self { depth: self.depth + 1, ..self }
    }

    fn times(self) -> u32 {
        self.for_truth.saturating_add(self.for_null)
    }

    /// The nesting of something that is evaluated several times over.
    fn repeated(self, times: u32) -> Self {
        Self { for_truth: self.for_truth.saturating_mul(times), ..self }
    }

    /// the nesting of a score that is part of the expression here.
    fn score(self) -> Self {
        Self { for_truth: self.times(), for_null: 0, in_score: true, ..self.deeper() }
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
            obstacle: None,
            may_memoize: false,
            memos: Vec::new(),
            inner: Vec::new(),
            interners: Vec::new(),
            dimensions: Vec::new(),
            element: None,
        }
    }

    pub fn condition(&mut self, expr: Expr) -> Translated<UnboundCondition> {
        self.condition_that(expr, true)
    }

    /// A condition, whose arguments may raise an error only if that is allowed.
    pub fn condition_that(&mut self, expr: Expr, may_fail: bool) -> Translated<UnboundCondition> {
        let first = self.arguments.len();
        self.whole(expr, |this| {
            let condition = this.test(expr, Nesting::TOP)?;
            let mut added = this.arguments[first..].iter();
            (may_fail || added.all(|argument| argument.1 == EvaluateWhen::Always))
                .then_some(condition)
        })
    }

    /// An expression of an integer type.
    pub fn score(&mut self, expr: Expr) -> Translated<UnboundScore> {
        self.whole(expr, |this| this.integer(expr, Nesting::TOP.score()))
    }

    /// An expression of an integer type, or of type numeric.
    pub fn decimal(&mut self, expr: Expr) -> Translated<UnboundDecimal> {
        self.whole(expr, |this| this.number(expr, Nesting::TOP.score())).map(UnboundDecimal)
    }

    /// A number that rises with an expression, and tells all of its values apart.
    pub fn exactly_ordered(&mut self, expr: Expr) -> Translated<UnboundNumber> {
        self.whole(expr, |this| this.unrounded(expr))
    }

    pub fn sort_key(&mut self, expr: Expr) -> Translated<UnboundSortKey> {
        self.whole(expr, |this| match this.attempt(|this| this.ordered(expr)) {
            None if Type::of(expr.type_id()) == Type::Scalar(Scalar::Numeric) => {
                let score = this.number(expr, Nesting::TOP.score())?;
                Some(UnboundSortKey::Decimal(UnboundDecimal(score)))
            }
            number => number.map(UnboundSortKey::Number),
        })
    }

    /// A grouping key: something that is equal exactly where `equality` says that the expression is.
    pub fn operand(&mut self, expr: Expr, equality: Oid) -> Translated<UnboundOperand> {
        self.whole(expr, |this| match this.column(expr) {
            _ if this.unnested(expr).is_some() => this.element_operand(expr, equality),
            Some(column) => {
                this.strategy(column, equality, expr.collation())
                    .filter(|&strategy| strategy == Strategy::Equal)?;
                match column.class() {
                    Class::Category(_) => {
                        this.read(column, None, Nesting::TOP.score()).map(UnboundOperand::Term)
                    }
                    _ => this.unrounded(expr).map(UnboundOperand::Number),
                }
            }
            None if this.columns.comparand(expr).is_some() => None,
            // Prefer a number that the index computes alone, then codes, then a number with memoized parts.
            None => {
                let as_number = |this: &mut Self| {
                    let number = is_usual_equality(equality, expr).then(|| this.ordered(expr))?;
                    number.map(UnboundOperand::Number)
                };
                this.attempt(|this| this.memoizing(false, as_number))
                    .or_else(|| this.attempt(|this| this.coded(expr, equality)))
                    .or_else(|| as_number(this))
            }
        })
    }

    /// The column that an expression is, if its values can be rebuilt from the index.
    pub fn decoded(&mut self, expr: Expr) -> Option<usize> {
        let column = self.column(expr).filter(|column| column.decoder().decodes_most())?;
        self.read(column, None, Nesting::TOP)
    }

    /// The column of a foreign key, which a join's `clause` has on its left. The key on its right must
    /// equal the foreign key exactly where the two would be stored alike.
    pub fn foreign_key(&mut self, join: BinaryOp, clause: Expr) -> Translated<usize> {
        self.whole(clause, |this| {
            let column = this.column(join.left)?;
            let own = column.class().value_type().scalar()?;
            let other = Type::of(join.right.type_id()).scalar()?;
            let is_alike = own == other || own.integer_bits().and(other.integer_bits()).is_some();
            let strategy = this.strategy(column, join.operator, join.collation);
            let is_fit = is_alike && strategy == Some(Strategy::Equal) && !own.is_float();
            let is_exact = |column: Column| column.is_exact() && !column.may_round();
            this.require(column, is_exact).filter(|_| is_fit)?;
            this.read(column, None, Nesting::TOP)
        })
    }

    /// An expression that has one value for a whole scan, and cannot fail.
    pub fn constant(&mut self, expr: Expr) -> Translated<Argument> {
        self.whole(expr, |this| {
            this.argument(expr).filter(|&at| this.arguments[at].1 == EvaluateWhen::Always)
        })
    }

    /// A number that rises with an expression: an ordered column's, a score, a similarity's or a Boolean's.
    fn ordered(&mut self, expr: Expr) -> Option<UnboundNumber> {
        let place = Nesting::TOP.score();
        // A cast that keeps the bits, as from integer to oid, need not keep the order.
        let class = Class::Ordered(Type::of(expr.type_id()).scalar()?);
        match (self.column(expr), class) {
            _ if class.is_integer() => self.number(expr, place).map(UnboundNumber::Integer),
            (Some(column), _) if column.class() == class => {
                self.read(column, None, place).map(UnboundNumber::Column)
            }
            (_, Class::Ordered(Scalar::Bool)) => {
                self.indicator(expr, place).map(UnboundNumber::Integer)
            }
            _ => self.similarity(expr, place).map(UnboundNumber::Similarity),
        }
    }

    /// As [`Translator::ordered`], but not a column in which different values can have one number.
    fn unrounded(&mut self, expr: Expr) -> Option<UnboundNumber> {
        let number = self.ordered(expr)?;
        if let Some(column) = number.column() {
            self.require(self.index.column(column), |column| !column.may_round())?;
        }
        Some(number)
    }

    fn case<T>(
        &mut self,
        arms: Vec<(Expr, Expr)>,
        otherwise: Expr,
        place: Nesting,
        value: impl Fn(&mut Self, Expr, Nesting) -> Option<T>,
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

    /// Translates a whole expression with `f`, or says what stopped that.
    fn whole<T>(&mut self, expr: Expr, f: impl FnOnce(&mut Self) -> Option<T>) -> Translated<T> {
        self.obstacle = None;
        self.attempt(f).ok_or(Untranslated { expr, obstacle: self.obstacle })
    }

    /// Runs `f`, and forgets what it added if it fails. This is the translator's only way back.
    fn attempt<T>(&mut self, f: impl FnOnce(&mut Self) -> Option<T>) -> Option<T> {
        let [arguments, reads, memos, inner] =
            [self.arguments.len(), self.reads.len(), self.memos.len(), self.inner.len()];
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
    fn visit(&mut self, place: Nesting) -> Option<()> {
        self.nodes = self.nodes.saturating_add(place.times());
        self.steps += 1;
        if place.depth > MAX_DEPTH || self.nodes > MAX_NODES || self.steps > MAX_STEPS {
            self.obstacle = Some(Obstacle::TooComplex);
            return None;
        }
        Some(())
    }

    /// Checks that a column stores what an expression needs, and otherwise notes it as the obstacle.
    fn require(&mut self, column: Column<'a>, fits: impl Fn(Column<'a>) -> bool) -> Option<()> {
        let is_fit = fits(column);
        self.obstacle =
            if is_fit { self.obstacle } else { Some(Obstacle::Column(column.position)) };
        is_fit.then_some(())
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
    fn read(&mut self, column: Column<'a>, by: Option<Argument>, at: Nesting) -> Option<usize> {
        self.require(column, |column| column.is_exact() || !at.in_score)?;
        self.reads.push(ColumnRead { column: column.position, comparand: by });
        Some(column.position)
    }

    /// What an operator means for a column, under a collation.
    fn strategy(&self, column: Column, operator: Oid, collation: Oid) -> Option<Strategy> {
        let number = catalog::strategy(operator, self.columns.family(column.position));
        let strategy = Strategy::from_number(number).filter(|_| agrees(column, collation))?;
        (strategy != Strategy::ILike || collation == column.definition.collation)
            .then_some(strategy)
    }
}

/// Whether an operator is the equality of the default B-tree family of an expression's type.
fn is_usual_equality(equality: Oid, expr: Expr) -> bool {
    catalog::strategy(equality, catalog::usual_order(expr.type_id())) == Strategy::Equal as i32
}

/// Whether a column's terms are equal exactly when its values are, under a collation.
fn agrees(column: Column, collation: Oid) -> bool {
    !column.class().is_collatable() || datum::is_deterministic(collation)
}
