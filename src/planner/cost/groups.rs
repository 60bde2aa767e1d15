//! The cost of BSI Aggregate.

use super::heap::{check_visibility, fetch_in_order};
use super::index::{distinct, pass, read_elements, read_values, span};
use super::{Cost, PathCost};
use crate::column::Class;
use crate::pg::nodes::expr::Expr;
use crate::pg::planner::parallel_settings;
use crate::planner::builder::PathBuilder;
use crate::planner::index::RelIndex;
use crate::query::spec::{AggregateSpec, Holistic, MeasureArgs, Output};
use crate::query::{
    BucketCount, Buckets, Given, PlannedMemo, Step, Translator, UnboundCode, UnboundNumber,
    UnboundOperand, UnboundScore,
};
use crate::settings;

/// How many values a score that only counts conditions or terms is taken to have.
const SCORE_VALUES: f64 = 20.0;

/// How many distinct elements an array column is taken to have, and how many each row has.
const ELEMENTS: f64 = 1000.0;
const ELEMENTS_PER_ROW: f64 = 10.0;

/// The bytes that are taken by a group, by each of its keys and measures, and by a row of a dimension table.
const GROUP_BYTES: f64 = 10.0;
const MEASURE_BYTES: f64 = 20.0;
const LOOKUP_BYTES: f64 = 50.0;

/// The bytes that it takes to remember the outcome of a function for one value or bucket.
const OUTCOME_BYTES: f64 = 60.0;

/// The node is offered if its memory is expected to be at most so many times `work_mem`. If the groups do
/// not fit after all, it soon finds out, and falls back.
const OPTIMISM: f64 = 2.0;

/// In operator calls, for each key and measure: a group of a segment on slices, and a row.
const GROUP_ON_SLICES: f64 = 50.0;
const ROW: f64 = 0.2;

/// In operator calls: arithmetic on a row; handing a value to PostgreSQL and remembering the outcome;
/// and a row of a dimension table.
const ARITHMETIC_ROW: f64 = 0.16;
const EVALUATION: f64 = 10.0;
const LOOKUP_ROW: f64 = 8.0;

/// In operator calls: a row of an aggregate of floats.
const FLOAT_ROW: f64 = 1.0;

/// The evaluations that it takes to find the ends of a unit of local time.
const PER_LOCAL_BUCKET: f64 = 4.0;

/// Workers are offered for work that costs so many times `parallel_setup_cost`.
const WORTH_SHARING: f64 = 5.0;

/// The passes of a percentile, after the first.
const RANK_PASSES: f64 = 2.0;

/// An aggregation, and what is expected of it.
pub struct Aggregating {
    pub groups: f64,
    pub work: Cost,
    /// Whether the groups and the dimension tables may well fit in memory.
    pub fits: bool,
    /// Whether the node skips terms that are too rare to reach the top k, which workers could not do.
    skips_terms: bool,
    rows: f64,
    /// What each process does for itself.
    own_work: Cost,
}

impl Aggregating {
    pub fn new(builder: &PathBuilder, node: &AggregateSpec) -> Self {
        let PathBuilder { index, translator, lookups, .. } = builder;
        let rows = builder.clauses.rows;
        let visits = match translator.is_lossy() {
            true => {
                fetch_in_order(index.rel, rows) + Cost::cpu(builder.check_cost().per_tuple * rows)
            }
            false => check_visibility(index.rel, rows),
        };
        let mut estimator = Estimator { index, translator, pass: pass(builder) + visits, rows };
        let mut all = Self {
            groups: 0.0,
            work: Cost::default(),
            fits: true,
            skips_terms: node.unnest.as_ref().is_some_and(|unnest| unnest.top_terms.is_some()),
            rows,
            own_work: Cost::default(),
        };
        for memo in &translator.memos {
            let Some(column) = memo.memoized.column else { continue };
            let each = Cost::operators(EVALUATION)
                + Cost::cpu(index.rel.planner().cost_of([memo.expr]).per_tuple);
            all.own_work = all.own_work + each * estimator.evaluations(memo, column);
            let is_number = matches!(index.index.column(column).class(), Class::Ordered(_));
            estimator.pass = estimator.pass
                + if is_number { Cost::operators(ROW * rows) } else { read_values(index, column) };
        }
        if node.unnest.is_some() {
            estimator.pass = estimator.pass + read_elements(index);
        }
        let room = OPTIMISM * settings::query_memory() as f64;
        let mut looked_up = 0.0;
        for lookup in lookups.iter().map(|lookup| lookup.1.info()) {
            all.own_work = all.own_work
                + Cost::cpu(lookup.total_cost)
                + Cost::operators(LOOKUP_ROW * lookup.rows);
            estimator.pass = estimator.pass + Cost::operators(ROW * index.rel.info().rows);
            looked_up += lookup.rows * LOOKUP_BYTES;
        }
        let mut bytes = 0.0;
        for set in &node.sets {
            let keys: Vec<_> = set.iter().map(|&key| &node.keys[key].0).collect();
            let (groups, work) = estimator.grouping(&keys, node);
            (all.groups, all.work) = (all.groups + groups, all.work + work);
            bytes +=
                groups * (GROUP_BYTES + MEASURE_BYTES * (keys.len() + node.measures.len()) as f64);
        }
        all.fits = bytes <= room && looked_up <= room;
        all
    }

    /// Whether workers would more than make up for starting them, which takes longer than PostgreSQL
    /// reckons: they must also map the pages that they read.
    pub fn is_worth_sharing(&self) -> bool {
        !self.skips_terms && self.work.cpu > WORTH_SHARING * parallel_settings().1
    }

    /// Yielding the groups, each checked against `having`.
    pub fn whole(&self, index: &RelIndex, having: &[Expr]) -> PathCost {
        let check = index.rel.planner().cost_of(having.iter().copied()).per_tuple;
        (self.work + self.own_work).then((Cost::cpu(check) + Cost::tuples(1.0)) * self.groups)
    }

    /// How many transition states a process yields. If the groups do not fit, it is about one for each row.
    pub fn states(&self) -> f64 {
        if self.fits { self.groups } else { self.rows }
    }

    /// Yielding transition states, with the help of so many workers.
    pub fn partial(&self, workers: i32) -> PathCost {
        PathCost {
            startup: self.work.shared(workers) + self.own_work.total(),
            run: Cost::tuples(4.0 * self.states()).total(),
        }
    }
}

struct Estimator<'a> {
    index: &'a RelIndex<'a>,
    translator: &'a Translator<'a>,
    /// Finding the visible rows, once.
    pass: Cost,
    rows: f64,
}

impl Estimator<'_> {
    /// How many groups there are, and what it costs to measure them.
    fn grouping(&self, keys: &[&UnboundOperand], node: &AggregateSpec) -> (f64, Cost) {
        let index = self.index;
        let columns = keys.iter().filter_map(|key| key.column());
        let others =
            keys.iter().filter(|key| key.column().is_none()).map(|key| self.operand_values(key));
        let exprs = columns.clone().map(|column| index.opt.column(column));
        let in_columns = index.rel.planner().distinct(exprs, self.rows);
        let groups = (in_columns * others.product::<f64>()).min(self.rows).round().max(1.0);

        let by_group = |groups: f64, width: usize| {
            let on_slices = groups * index.segments().max(1.0) * GROUP_ON_SLICES;
            Cost::operators(on_slices.min(self.rows * ROW) * width as f64)
        };
        let keyed = columns.fold(self.pass, |sum, column| sum + read_values(index, column))
            + by_group(groups, keys.len());
        let mut cpu = (keyed + by_group(groups, node.measures.len())).cpu;
        for measure in &node.measures {
            cpu += Cost::operators(self.rows).cpu
                * match &measure.input {
                    MeasureArgs::Pairs(_) => 1.0,
                    MeasureArgs::Floats(_) => FLOAT_ROW,
                    MeasureArgs::Decimals(decimal, _) if !decimal.is_column() => ARITHMETIC_ROW,
                    _ => 0.0,
                };
        }
        for output in &node.outputs {
            let Output::Holistic(measure, holistic) = output else { continue };
            let MeasureArgs::Distribution(operand, _) = &node.measures[*measure].input else {
                continue;
            };
            let cells = (groups * self.operand_values(operand)).min(self.rows);
            let values =
                operand.column().map(|column| read_values(index, column)).unwrap_or_default();
            let again = keyed + values + by_group(cells, 2);
            cpu += match holistic {
                Holistic::Percentiles { .. } => again * RANK_PASSES,
                Holistic::Distinct => again + Cost::operators(cells),
                Holistic::First { .. } => again + Cost::operators(EVALUATION * cells),
            }
            .cpu;
        }
        (groups, Cost { cpu, ..self.pass })
    }

    fn operand_values(&self, operand: &UnboundOperand) -> f64 {
        match operand {
            UnboundOperand::Element(_) => ELEMENTS.min(self.rows * ELEMENTS_PER_ROW),
            UnboundOperand::Number(UnboundNumber::Integer(score)) => self.values(score),
            UnboundOperand::Term(column)
            | UnboundOperand::Number(UnboundNumber::Column(column)) => {
                distinct(self.index, *column, self.rows)
            }
            UnboundOperand::Number(UnboundNumber::Similarity(_)) => SCORE_VALUES.min(self.rows),
            UnboundOperand::Coded(_, code) => self.codes(code).min(self.rows),
        }
    }

    fn codes(&self, code: &UnboundCode) -> f64 {
        match code {
            UnboundCode::Case(case) => case.results().map(|result| self.codes(result)).sum(),
            UnboundCode::Memoized(at) => self.outcomes(&self.translator.memos[*at]),
        }
    }

    /// How many values a score has.
    fn values(&self, score: &UnboundScore) -> f64 {
        let values = match score {
            UnboundScore::Argument(_) => 1.0,
            UnboundScore::Column(column) => distinct(self.index, *column, self.rows),
            UnboundScore::Indicator(_) => 2.0,
            UnboundScore::Case(case) => case.results().map(|result| self.values(result)).sum(),
            UnboundScore::First(_, all) => all.iter().map(|one| self.values(one)).sum(),
            UnboundScore::Chain(first, steps) => {
                steps.iter().fold(self.values(first), |so_far, step| match &step.0 {
                    // Sums coincide far more often than products.
                    Step::Add(other) | Step::Subtract(other) => so_far + self.values(other) - 1.0,
                    Step::Multiply(other) => so_far * self.values(other),
                    Step::Negate | Step::Abs | Step::Cast => so_far,
                })
            }
            UnboundScore::Memoized(at, _) => self.outcomes(&self.translator.memos[*at]),
            _ => SCORE_VALUES,
        };
        values.min(self.rows)
    }

    /// How many distinct results a memoized expression has.
    fn outcomes(&self, memo: &PlannedMemo) -> f64 {
        let Some(column) = memo.memoized.column else { return 1.0 };
        let inputs = distinct(self.index, column, self.rows);
        inputs.min(match (&memo.memoized.given, memo.bucket_count) {
            (Given::Row(..), _) => self.index.rel.planner().distinct([memo.expr], self.rows),
            (_, Some(BucketCount::Fixed(count))) => count,
            (_, Some(BucketCount::PerUnit(count))) => {
                span(self.index, column).map_or(BucketCount::UNKNOWN, |span| count * span + 1.0)
            }
            (_, None) => inputs,
        })
    }

    /// How often a memoized expression is evaluated.
    fn evaluations(&self, memo: &PlannedMemo, column: usize) -> f64 {
        let inputs = distinct(self.index, column, self.rows);
        let is_bucketed = !matches!(memo.memoized.buckets, Buckets::Unknown);
        let buckets = if is_bucketed { self.outcomes(memo) } else { inputs };
        let room = settings::query_memory() / self.translator.memos.len();
        // Outcomes that do not fit are forgotten, and must be found again for each segment.
        if buckets * OUTCOME_BYTES > room as f64 {
            return self.rows.min(inputs * self.index.segments().max(1.0));
        }
        inputs.min(match memo.memoized.buckets {
            Buckets::Unknown => inputs,
            Buckets::Local { .. } => buckets * PER_LOCAL_BUCKET,
            Buckets::Monotonic { .. } => buckets * 4.0 * (inputs / buckets).log2().max(1.0),
        })
    }
}
