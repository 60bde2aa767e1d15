//! From the plan spec of an aggregation to what the core computes.

use bsi_core::eval::Recheckable;
use bsi_core::eval::group::{Aggregation, MAX_SQUARE_BITS, Measure, MeasureKind, Unnest, Wanted};
use bsi_core::expr::Score;
use bsi_core::slices::Order;

use super::holistic::Fractions;
use crate::executor::memoize::NumberReader;
use crate::executor::{Context, FallbackReason};
use crate::pg::types::datum::{self, Atom, Scalar, Type};
use crate::query::spec::{self, Holistic, MeasureArgs, Output, RecheckExpr, TopTerms};
use crate::query::{Binder, FixedPoint, InternerId, InternerSpec, UnboundNumber, UnboundOperand};

const MAX_SQUARED: i64 = (1 << (MAX_SQUARE_BITS / 2)) - 1;

pub struct BoundAggregate {
    /// The aggregation, with the keys of all grouping sets. Its first measures are those of the
    /// plan spec.
    pub aggregation: Aggregation,
    /// A measure and a count k, if only the k groups with that measure's greatest counts are
    /// wanted.
    pub top_terms: Option<(usize, usize)>,
    pub scales: Vec<Scale>,
    /// For each output, its fractions if it is a percentile.
    pub fractions: Vec<Option<Fractions>>,
    /// The expressions whose values may have to be fetched from the heap. One that has an interner
    /// is fetched only if that turns out ambiguous.
    fetched: Vec<(RecheckExpr, Option<InternerId>)>,
}

/// The decimal places of a measure's numbers.
#[derive(Clone, Copy, Default)]
pub struct Scale {
    /// The numbers are in units of 10^-`stored`.
    pub stored: i16,
    /// If the display scale differs by row: the measure whose maximum is a group's display scale.
    pub shown: Option<usize>,
}

impl BoundAggregate {
    /// Evaluates the arguments and binds the aggregation. This forgets the interners' codes, so no
    /// group of an earlier binding may be left.
    pub fn new(spec: &spec::AggregateSpec, context: &mut Context) -> Result<Self, FallbackReason> {
        // SAFETY: a node binds only when it holds no groups. It then drops its old scores unused,
        // and the readers are replaced here.
        #[allow(unsafe_code)]
        unsafe {
            context.memoizer.renew()
        };
        choose_readers(spec, context);
        let mut bound = context.bind(|binder| Self::bind(spec, binder))?;
        bound.note_fetches(spec, context);
        Ok(bound)
    }

    /// The expressions whose values must be fetched from the heap, for the groups that have been
    /// found.
    pub fn fetched<'a>(&'a self, context: &'a Context) -> impl Iterator<Item = RecheckExpr> + 'a {
        let is_needed = |interner: Option<InternerId>| {
            interner.is_none_or(|at| context.memoizer.interners[at].borrow().is_ambiguous)
        };
        self.fetched.iter().filter(move |fetched| is_needed(fetched.1)).map(|fetched| fetched.0)
    }

    fn bind(spec: &spec::AggregateSpec, binder: &Binder) -> Result<Self, FallbackReason> {
        let filter = binder.select(&spec.filter);
        let later_filters =
            spec.later_filters.iter().map(|filter| binder.select_later(filter)).collect();
        let keys = spec.keys.iter().map(|(key, expr)| with(binder.operand(key), *expr)).collect();

        // Bind the measures. A numeric whose display scale differs by row adds a measure of that
        // scale.
        let mut measures = Vec::new();
        let mut scales = vec![Scale::default(); spec.measures.len()];
        let mut display_scales = Vec::new();
        for (at, measure) in spec.measures.iter().enumerate() {
            let wanted = wanted(spec, at);
            let score = |score, expr: &RecheckExpr| with(binder.score(score), *expr);
            let kind = || match &measure.input {
                MeasureArgs::Rows => MeasureKind::Count,
                MeasureArgs::Integers(it, expr) => MeasureKind::Summary(score(it, expr), wanted),
                MeasureArgs::Extremes(number, expr) => {
                    MeasureKind::Summary(with(binder.number(number), *expr), wanted)
                }
                MeasureArgs::Decimals(decimal, expr) => {
                    let FixedPoint { mut units, scale, shown } = binder.decimal(decimal);
                    scales[at].stored = scale;
                    if let Some(shown) = shown {
                        scales[at].shown = Some(spec.measures.len() + display_scales.len());
                        let most = Wanted { max: true, defers_recheck: true, ..Wanted::default() };
                        let kind = MeasureKind::Summary(with(shown, *expr), most);
                        display_scales.push(Measure { filter: None, among: Some(at), kind });
                    }
                    if wanted.squares {
                        units = units.multiply(1, -MAX_SQUARED..=MAX_SQUARED);
                    }
                    let wanted = Wanted { defers_recheck: true, ..wanted };
                    MeasureKind::Summary(with(units, *expr), wanted)
                }
                MeasureArgs::Distribution(operand, expr) => {
                    MeasureKind::Distribution(with(binder.operand(operand), *expr))
                }
                MeasureArgs::Floats(floats) => {
                    let signed = |(number, expr): &(_, _)| with(binder.signed(number), *expr);
                    let zero = with(Score::constant(Some(0)), RecheckExpr(0));
                    let value = floats.arguments.get(1).map_or(zero, signed);
                    MeasureKind::Pairs { key: signed(&floats.arguments[0]), value }
                }
                MeasureArgs::Pairs([key, value]) => MeasureKind::Pairs {
                    key: score(&key.0, &key.1),
                    value: score(&value.0, &value.1),
                },
            };
            let (filter, kind) = binder.filtered(measure.filter.as_ref(), kind);
            measures.push(Measure { filter, among: None, kind });
        }
        measures.extend(display_scales);

        // Evaluate the arguments of percentiles, and the limit of a facet.
        let fractions = spec.outputs.iter().map(|output| match output {
            Output::Holistic(_, Holistic::Percentiles { fractions, .. }) => {
                Fractions::of(binder.constant(*fractions)).map(Some)
            }
            _ => Ok(None),
        });
        let fractions = fractions.collect::<Result<_, _>>()?;
        let unnest =
            spec.unnest.as_ref().map(|unnest| Unnest { column: unnest.column, band: None });
        let top_terms = spec.unnest.as_ref().and_then(|unnest| {
            let TopTerms { measure, taken } = unnest.top_terms.as_ref()?;
            let add = |sum: usize, at: &_| {
                let Atom::Integer(count) = binder.constant(*at)?.atom() else { return None };
                sum.checked_add(count.try_into().ok()?)
            };
            Some((measure.0, taken.iter().try_fold(0, add)?))
        });
        let aggregation =
            Aggregation { filter, later_filters, unnest, keys, measures, needs_rows: false };
        Ok(Self { aggregation, top_terms, scales, fractions, fetched: Vec::new() })
    }

    /// Lists the keys and extremes whose values the index may be unable to decode.
    fn note_fetches(&mut self, spec: &spec::AggregateSpec, context: &Context) {
        let column = |position: &usize| context.index.column(*position);
        let may_need_heap = |position| !column(position).decoder().decodes_all();
        let interners = &context.memoizer.spec.interners;
        for (key, expr) in &spec.keys {
            let (is_fetched, interner) = match key {
                UnboundOperand::Term(at) | UnboundOperand::Number(UnboundNumber::Column(at)) => {
                    (may_need_heap(at), None)
                }
                UnboundOperand::Number(_) => (false, None),
                UnboundOperand::Element(at) => (!column(at).decodes_all_elements(), None),
                // The value that was given a code first may belong to another group.
                &UnboundOperand::Coded(at, _) => {
                    (spec.keys.len() > 1 && may_be_ambiguous(&interners[at.0]), Some(at))
                }
            };
            self.fetched.extend(is_fetched.then_some((*expr, interner)));
        }
        for output in &spec.outputs {
            let &Output::Extreme(measure, _) = output else { continue };
            let expr = match &spec.measures[measure].input {
                MeasureArgs::Extremes(UnboundNumber::Column(at), expr) if may_need_heap(at) => expr,
                MeasureArgs::Decimals(_, expr) if self.scales[measure].shown.is_some() => expr,
                _ => continue,
            };
            self.fetched.push((*expr, None));
        }
        self.aggregation.needs_rows = !self.fetched.is_empty();
    }
}

/// Pairs what the core computes with the expression that PostgreSQL evaluates in a recheck.
fn with<T>(expr: T, recheck: RecheckExpr) -> Recheckable<T> {
    Recheckable { expr, recheck }
}

/// Tells the heap how to make a number of each key and argument, for the rows that need a recheck.
fn choose_readers(spec: &spec::AggregateSpec, context: &mut Context) {
    let of_operand = |operand: &UnboundOperand| match operand {
        UnboundOperand::Number(number) => NumberReader::of(number),
        UnboundOperand::Coded(interner, _) => {
            Some(NumberReader::Code(context.memoizer.interners[*interner].clone()))
        }
        UnboundOperand::Term(_) | UnboundOperand::Element(_) => None,
    };
    let mut set = |expr: &RecheckExpr, reader| context.heap.read_with(*expr, reader);
    spec.keys.iter().for_each(|(key, expr)| set(expr, of_operand(key)));
    let integer = || Some(NumberReader::Integer);
    for measure in &spec.measures {
        match &measure.input {
            MeasureArgs::Rows | MeasureArgs::Decimals(..) => {}
            MeasureArgs::Integers(_, expr) => set(expr, integer()),
            MeasureArgs::Extremes(number, expr) => set(expr, NumberReader::of(number)),
            MeasureArgs::Distribution(operand, expr) => set(expr, of_operand(operand)),
            MeasureArgs::Pairs(both) => both.iter().for_each(|(_, expr)| set(expr, integer())),
            MeasureArgs::Floats(floats) => {
                floats.arguments.iter().for_each(|(it, expr)| set(expr, NumberReader::of(it)));
            }
        }
    }
}

/// Whether values of an interner's type can be equal without being identical.
fn may_be_ambiguous(interner: &InternerSpec) -> bool {
    let scalar = Type::of(interner.type_id.into()).scalar();
    scalar
        .is_none_or(|scalar| scalar.is_float() || matches!(scalar, Scalar::Numeric | Scalar::Char))
        || scalar == Some(Scalar::Text) && !datum::is_deterministic(interner.collation.into())
}

/// Which of a measure's sum, squares, minimum and maximum the outputs use.
fn wanted(spec: &spec::AggregateSpec, measure: usize) -> Wanted {
    let mut wanted = Wanted::default();
    for output in &spec.outputs {
        match *output {
            Output::Total(at, statistic, _) if at.0 == measure => {
                wanted.sum = true;
                wanted.squares |= statistic.needs_squares();
            }
            Output::Extreme(at, Order::Ascending) if at.0 == measure => wanted.min = true,
            Output::Extreme(at, Order::Descending) if at.0 == measure => wanted.max = true,
            _ => {}
        }
    }
    wanted
}
