//! From the recipe of an aggregation to what the core computes.

use bsi_core::eval::Recheckable;
use bsi_core::eval::group::{Aggregation, MAX_SQUARE_BITS, Measure, MeasureKind, Unnest, Wanted};
use bsi_core::expr::Score;
use bsi_core::slices::Order;

use super::holistic::Fractions;
use crate::executor::memoize::NumberReader;
use crate::executor::{Context, FallbackReason};
use crate::index::Index;
use crate::pg::types::datum::{self, Atom, Scalar, Type};
use crate::query::spec::{self, Holistic, MeasureArgs, Output, RecheckExpr, TopTerms};
use crate::query::{Binder, FixedPoint, InternerId, InternerSpec, UnboundNumber, UnboundOperand};

const MAX_SQUARED: i64 = (1 << (MAX_SQUARE_BITS / 2)) - 1;

pub struct BoundAggregate {
    /// With the keys of all grouping sets. Its first measures are those of the recipe.
    pub aggregation: Aggregation,
    /// A measure, if only so many groups with its greatest counts are wanted.
    pub top_terms: Option<(usize, usize)>,
    pub scales: Vec<Scale>,
    /// For each output, if it is a percentile.
    pub fractions: Vec<Option<Fractions>>,
    /// The sources whose values may have to come from a row; some only if a coder is ambiguous.
    fetched: Vec<(RecheckExpr, Option<InternerId>)>,
}

/// The decimal places of a measure's numbers.
#[derive(Clone, Copy, Default)]
pub struct Scale {
    pub stored: i16,
    /// The measure whose maximum is how many are shown, if that depends on the rows.
    pub shown: Option<usize>,
}

impl BoundAggregate {
    /// Begins the codes anew.
    pub fn new(spec: &spec::AggregateSpec, context: &mut Context) -> Result<Self, FallbackReason> {
        context.memoizer.renew();
        choose_readers(spec, context);
        let mut bound = context.bind(|binder| Self::bind(spec, binder))?;
        bound.note_fetches(spec, &context.index, &context.memoizer.spec.interners);
        Ok(bound)
    }

    /// The sources whose values the groups that have been found may need from rows.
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
        let keys = spec
            .keys
            .iter()
            .map(|(key, recheck)| Recheckable { expr: binder.operand(key), recheck: *recheck })
            .collect();
        let (mut measures, mut scales, mut places) = (Vec::new(), Vec::new(), Vec::new());
        for (at, measure) in spec.measures.iter().enumerate() {
            let (mut scale, mut wanted) = (Scale::default(), wanted(spec, at));
            let score = |score, recheck: &RecheckExpr| Recheckable {
                expr: binder.score(score),
                recheck: *recheck,
            };
            let (filter, kind) =
                binder.filtered(measure.filter.as_ref(), || match &measure.input {
                    MeasureArgs::Rows => MeasureKind::Count,
                    MeasureArgs::Integers(integer, recheck) => {
                        MeasureKind::Summary(score(integer, recheck), wanted)
                    }
                    &MeasureArgs::Ordered(ref number, recheck) => MeasureKind::Summary(
                        Recheckable { expr: binder.number(number), recheck },
                        wanted,
                    ),
                    &MeasureArgs::Decimals(ref decimal, recheck) => {
                        let FixedPoint { units, scale: stored, shown } = binder.decimal(decimal);
                        scale = Scale {
                            stored,
                            shown: shown.as_ref().map(|_| spec.measures.len() + places.len()),
                        };
                        places.extend(shown.map(|expr| {
                            let most =
                                Wanted { max: true, defers_recheck: true, ..Wanted::default() };
                            Measure {
                                filter: None,
                                among: Some(at),
                                kind: MeasureKind::Summary(Recheckable { expr, recheck }, most),
                            }
                        }));
                        wanted.defers_recheck = true;
                        let expr = if wanted.squares {
                            units.multiply(1, -MAX_SQUARED..=MAX_SQUARED)
                        } else {
                            units
                        };
                        MeasureKind::Summary(Recheckable { expr, recheck }, wanted)
                    }
                    &MeasureArgs::Distribution(ref operand, recheck) => {
                        MeasureKind::Distribution(Recheckable {
                            expr: binder.operand(operand),
                            recheck,
                        })
                    }
                    MeasureArgs::Floats(floats) => {
                        let number = |(number, recheck): &(UnboundNumber, RecheckExpr)| {
                            Recheckable { expr: binder.signed(number), recheck: *recheck }
                        };
                        let second = floats.arguments.get(1).map(number);
                        let value = second.unwrap_or(Recheckable {
                            expr: Score::constant(Some(0)),
                            recheck: RecheckExpr(0),
                        });
                        MeasureKind::Pairs { key: number(&floats.arguments[0]), value }
                    }
                    MeasureArgs::Pairs([key, value]) => MeasureKind::Pairs {
                        key: score(&key.0, &key.1),
                        value: score(&value.0, &value.1),
                    },
                });
            measures.push(Measure { filter, among: None, kind });
            scales.push(scale);
        }
        measures.extend(places);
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

    fn note_fetches(
        &mut self,
        spec: &spec::AggregateSpec,
        index: &Index,
        interners: &[InternerSpec],
    ) {
        let is_partial = |column: usize| !index.column(column).decoder().is_total();
        for &(ref key, recheck) in &spec.keys {
            match *key {
                UnboundOperand::Term(column)
                | UnboundOperand::Number(UnboundNumber::Column(column))
                    if is_partial(column) =>
                {
                    self.fetched.push((recheck, None));
                }
                UnboundOperand::Element(column) if !index.column(column).has_plain_elements() => {
                    self.fetched.push((recheck, None));
                }
                // The value that was given a code first may be one of another group.
                UnboundOperand::Coded(interner, _)
                    if spec.keys.len() > 1 && may_be_ambiguous(&interners[interner.0]) =>
                {
                    self.fetched.push((recheck, Some(interner)));
                }
                _ => {}
            }
        }
        for output in &spec.outputs {
            let &Output::Extreme(at, _) = output else { continue };
            match spec.measures[at].input {
                MeasureArgs::Ordered(UnboundNumber::Column(column), recheck)
                    if is_partial(column) =>
                {
                    self.fetched.push((recheck, None))
                }
                MeasureArgs::Decimals(_, recheck) if self.scales[at].shown.is_some() => {
                    self.fetched.push((recheck, None))
                }
                _ => {}
            }
        }
        self.aggregation.needs_rows = !self.fetched.is_empty();
    }
}

/// Tells the heap how to make a number of each key and argument, for the rows in doubt.
fn choose_readers(spec: &spec::AggregateSpec, context: &mut Context) {
    let of_operand = |operand: &UnboundOperand| match operand {
        UnboundOperand::Number(number) => NumberReader::of(number),
        UnboundOperand::Coded(interner, _) => {
            Some(NumberReader::Code(context.memoizer.interners[*interner].clone()))
        }
        UnboundOperand::Term(_) | UnboundOperand::Element(_) => None,
    };
    let mut readers: Vec<_> = spec.keys.iter().map(|key| (key.1, of_operand(&key.0))).collect();
    for measure in &spec.measures {
        match &measure.input {
            MeasureArgs::Rows | MeasureArgs::Decimals(..) => {}
            MeasureArgs::Integers(_, recheck) => {
                readers.push((*recheck, Some(NumberReader::Integer)))
            }
            MeasureArgs::Ordered(number, recheck) => {
                readers.push((*recheck, NumberReader::of(number)))
            }
            MeasureArgs::Distribution(operand, recheck) => {
                readers.push((*recheck, of_operand(operand)))
            }
            MeasureArgs::Pairs(both) => {
                readers.extend(both.iter().map(|one| (one.1, Some(NumberReader::Integer))))
            }
            MeasureArgs::Floats(floats) => {
                readers
                    .extend(floats.arguments.iter().map(|one| (one.1, NumberReader::of(&one.0))));
            }
        }
    }
    for (recheck, reader) in readers {
        reader.into_iter().for_each(|reader| context.heap.read_with(recheck, reader));
    }
}

fn may_be_ambiguous(interner: &InternerSpec) -> bool {
    let scalar = Type::of(interner.type_id.into()).scalar();
    scalar
        .is_none_or(|scalar| scalar.is_float() || matches!(scalar, Scalar::Numeric | Scalar::Char))
        || scalar == Some(Scalar::Text) && !datum::is_deterministic(interner.collation.into())
}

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
