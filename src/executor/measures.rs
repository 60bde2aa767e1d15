//! From the recipe of an aggregation to what the core computes.

use bsi_core::eval::Sourced;
use bsi_core::eval::group::{Aggregation, MAX_SQUARE_BITS, Measure, MeasureKind, Unnest, Wanted};
use bsi_core::expr::Score;
use bsi_core::slices::Order;

use super::functions::Reader;
use super::holistic::Fractions;
use super::{Context, Declined};
use crate::index::Index;
use crate::pg::datum::{self, Atom, Scalar, Type};
use crate::query::recipe::{self, Commonest, Holistic, Input, Output, Source};
use crate::query::{Binder, Coder, Decimal, OpenNumber, OpenOperand};

const MAX_SQUARED: i64 = (1 << (MAX_SQUARE_BITS / 2)) - 1;

pub struct Bound {
    /// With the keys of all grouping sets. Its first measures are those of the recipe.
    pub aggregation: Aggregation,
    /// A measure, if only so many groups with its greatest counts are wanted.
    pub commonest: Option<(usize, usize)>,
    pub scales: Vec<Scale>,
    /// For each output, if it is a percentile.
    pub fractions: Vec<Option<Fractions>>,
    /// The sources whose values may have to come from a row; some only if a coder is ambiguous.
    fetched: Vec<(Source, Option<usize>)>,
}

/// The decimal places of a measure's numbers.
#[derive(Clone, Copy, Default)]
pub struct Scale {
    pub stored: i16,
    /// The measure whose maximum is how many are shown, if that depends on the rows.
    pub shown: Option<usize>,
}

impl Bound {
    /// Begins the codes anew.
    pub fn new(recipe: &recipe::Aggregate, context: &mut Context) -> Result<Self, Declined> {
        context.functions.renew();
        choose_readers(recipe, context);
        let mut bound = context.bind(|binder| Self::bind(recipe, binder))?;
        bound.note_fetches(recipe, &context.index, &context.functions.recipe.coders);
        Ok(bound)
    }

    /// The sources whose values the groups that have been found may need from rows.
    pub fn fetched<'a>(&'a self, context: &'a Context) -> impl Iterator<Item = Source> + 'a {
        let is_needed = |coder: Option<usize>| {
            coder.is_none_or(|at| context.functions.coders[at].borrow().is_ambiguous)
        };
        self.fetched.iter().filter(move |fetched| is_needed(fetched.1)).map(|fetched| fetched.0)
    }

    fn bind(recipe: &recipe::Aggregate, binder: &Binder) -> Result<Self, Declined> {
        let filter = binder.select(&recipe.filter);
        let later_filters =
            recipe.later_filters.iter().map(|filter| binder.select_later(filter)).collect();
        let keys = recipe
            .keys
            .iter()
            .map(|(key, source)| Sourced { expr: binder.operand(key), source: *source })
            .collect();
        let (mut measures, mut scales, mut places) = (Vec::new(), Vec::new(), Vec::new());
        for (at, measure) in recipe.measures.iter().enumerate() {
            let (mut scale, mut wanted) = (Scale::default(), wanted(recipe, at));
            let score =
                |score, source: &Source| Sourced { expr: binder.score(score), source: *source };
            let (filter, kind) =
                binder.filtered(measure.filter.as_ref(), || match &measure.input {
                    Input::Rows => MeasureKind::Count,
                    Input::Integers(integer, source) => {
                        MeasureKind::Summary(score(integer, source), wanted)
                    }
                    &Input::Ordered(ref number, source) => MeasureKind::Summary(
                        Sourced { expr: binder.number(number), source },
                        wanted,
                    ),
                    &Input::Decimals(ref decimal, source) => {
                        let Decimal { units, scale: stored, shown } = binder.decimal(decimal);
                        scale = Scale {
                            stored,
                            shown: shown.as_ref().map(|_| recipe.measures.len() + places.len()),
                        };
                        places.extend(shown.map(|expr| {
                            let most =
                                Wanted { max: true, leaves_doubt: true, ..Wanted::default() };
                            Measure {
                                filter: None,
                                among: Some(at),
                                kind: MeasureKind::Summary(Sourced { expr, source }, most),
                            }
                        }));
                        wanted.leaves_doubt = true;
                        let expr = if wanted.squares {
                            units.multiply(1, -MAX_SQUARED..=MAX_SQUARED)
                        } else {
                            units
                        };
                        MeasureKind::Summary(Sourced { expr, source }, wanted)
                    }
                    &Input::Distribution(ref operand, source) => {
                        MeasureKind::Distribution(Sourced { expr: binder.operand(operand), source })
                    }
                    Input::Floats(floats) => {
                        let number = |(number, source): &(OpenNumber, Source)| Sourced {
                            expr: binder.signed(number),
                            source: *source,
                        };
                        let second = floats.arguments.get(1).map(number);
                        let value =
                            second.unwrap_or(Sourced { expr: Score::constant(Some(0)), source: 0 });
                        MeasureKind::Pairs { key: number(&floats.arguments[0]), value }
                    }
                    Input::Pairs([key, value]) => MeasureKind::Pairs {
                        key: score(&key.0, &key.1),
                        value: score(&value.0, &value.1),
                    },
                });
            measures.push(Measure { filter, among: None, kind });
            scales.push(scale);
        }
        measures.extend(places);
        let fractions = recipe.outputs.iter().map(|output| match output {
            Output::Holistic(_, Holistic::Percentiles { fractions, .. }) => {
                Fractions::of(binder.constant(*fractions)).map(Some)
            }
            _ => Ok(None),
        });
        let fractions = fractions.collect::<Result<_, _>>()?;
        let unnest =
            recipe.unnest.as_ref().map(|unnest| Unnest { column: unnest.column, band: None });
        let commonest = recipe.unnest.as_ref().and_then(|unnest| {
            let Commonest { measure, taken } = unnest.commonest.as_ref()?;
            let add = |sum: usize, at: &_| {
                let Atom::Integer(count) = binder.constant(*at)?.atom() else { return None };
                sum.checked_add(count.try_into().ok()?)
            };
            Some((*measure, taken.iter().try_fold(0, add)?))
        });
        let aggregation =
            Aggregation { filter, later_filters, unnest, keys, measures, needs_rows: false };
        Ok(Self { aggregation, commonest, scales, fractions, fetched: Vec::new() })
    }

    fn note_fetches(&mut self, recipe: &recipe::Aggregate, index: &Index, coders: &[Coder]) {
        let is_partial = |column: usize| !index.column(column).decoder().is_total();
        for &(ref key, source) in &recipe.keys {
            match *key {
                OpenOperand::Term(column) | OpenOperand::Number(OpenNumber::Column(column))
                    if is_partial(column) =>
                {
                    self.fetched.push((source, None));
                }
                OpenOperand::Element(column) if !index.column(column).has_plain_elements() => {
                    self.fetched.push((source, None));
                }
                // The value that was given a code first may be one of another group.
                OpenOperand::Coded(coder, _)
                    if recipe.keys.len() > 1 && may_be_ambiguous(&coders[coder]) =>
                {
                    self.fetched.push((source, Some(coder)));
                }
                _ => {}
            }
        }
        for output in &recipe.outputs {
            let &Output::Extreme(at, _) = output else { continue };
            match recipe.measures[at].input {
                Input::Ordered(OpenNumber::Column(column), source) if is_partial(column) => {
                    self.fetched.push((source, None))
                }
                Input::Decimals(_, source) if self.scales[at].shown.is_some() => {
                    self.fetched.push((source, None))
                }
                _ => {}
            }
        }
        self.aggregation.needs_rows = !self.fetched.is_empty();
    }
}

/// Tells the heap how to make a number of each key and argument, for the rows in doubt.
fn choose_readers(recipe: &recipe::Aggregate, context: &mut Context) {
    let of_operand = |operand: &OpenOperand| match operand {
        OpenOperand::Number(number) => Reader::of(number),
        OpenOperand::Coded(coder, _) => {
            Some(Reader::Code(context.functions.coders[*coder].clone()))
        }
        OpenOperand::Term(_) | OpenOperand::Element(_) => None,
    };
    let mut readers: Vec<_> = recipe.keys.iter().map(|key| (key.1, of_operand(&key.0))).collect();
    for measure in &recipe.measures {
        match &measure.input {
            Input::Rows | Input::Decimals(..) => {}
            Input::Integers(_, source) => readers.push((*source, Some(Reader::Integer))),
            Input::Ordered(number, source) => readers.push((*source, Reader::of(number))),
            Input::Distribution(operand, source) => readers.push((*source, of_operand(operand))),
            Input::Pairs(both) => {
                readers.extend(both.iter().map(|one| (one.1, Some(Reader::Integer))))
            }
            Input::Floats(floats) => {
                readers.extend(floats.arguments.iter().map(|one| (one.1, Reader::of(&one.0))));
            }
        }
    }
    for (source, reader) in readers {
        reader.into_iter().for_each(|reader| context.heap.read_with(source, reader));
    }
}

fn may_be_ambiguous(coder: &Coder) -> bool {
    let scalar = Type::of(coder.type_id.into()).scalar();
    scalar
        .is_none_or(|scalar| scalar.is_float() || matches!(scalar, Scalar::Numeric | Scalar::Char))
        || scalar == Some(Scalar::Text) && !datum::is_deterministic(coder.collation.into())
}

fn wanted(recipe: &recipe::Aggregate, measure: usize) -> Wanted {
    let mut wanted = Wanted::default();
    for output in &recipe.outputs {
        match *output {
            Output::Total(at, statistic, _) if at == measure => {
                wanted.sum = true;
                wanted.squares |= statistic.needs_squares();
            }
            Output::Extreme(at, Order::Ascending) if at == measure => wanted.min = true,
            Output::Extreme(at, Order::Descending) if at == measure => wanted.max = true,
            _ => {}
        }
    }
    wanted
}
