//! Aggregates and memoized functions, compared with the model of the table.

use std::cell::RefCell;
use std::collections::{BTreeMap, BTreeSet};
use std::rc::Rc;

use bsi_core::eval::group::{Aggregation, Collector, Groups, Measure, MeasureKind, Pass, Wanted};
use bsi_core::eval::{Needs, View, Walk};
use bsi_core::expr::{Condition, MemoizedFunction, Operand, OperandValue, Outcome, Score};

use crate::queries::{overlap, random_condition, recheckable, shared, table};
use crate::table::{Frozen, MEMORY, NUMBER, Table, Tuple, has};

const TAGS: [u16; 12] = [0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11];
const ANY: std::ops::RangeInclusive<i64> = i64::MIN..=i64::MAX;

#[derive(Default)]
struct Products(i64);

impl Collector for Products {
    fn collect(&mut self, keys: &[i64], values: &[i64]) {
        self.0 += keys.iter().zip(values).map(|(key, value)| key * value).sum::<i64>();
    }

    fn memory(&self) -> usize {
        8
    }
}

fn run(
    table: &Table,
    filter: Condition,
    keys: &[Score],
    measures: Vec<Measure>,
    memory: usize,
) -> (Groups<Products>, View) {
    let keys = keys.iter().map(|key| recheckable(Operand::Score(key.clone()))).collect();
    let aggregation = Aggregation {
        unnest: None,
        filter: recheckable(filter),
        later_filters: Vec::new(),
        keys,
        measures,
        needs_rows: true,
    };
    let mut needs = Needs::default();
    aggregation.add_needs(&mut needs);
    let mut view = table.view(needs);
    let mut groups = Groups::new(aggregation, memory);
    let mut walk = Walk::new(&view);
    while walk.next(&mut view, |segment| groups.add(segment, &mut Frozen)).unwrap().is_some() {}
    (groups, view)
}

fn number(input: OperandValue) -> Option<i64> {
    if let OperandValue::Number(number) = input { Some(number) } else { None }
}

/// A score with thousands of distinct values, and its model. A large `factor` scatters the values
/// over 60 bits.
fn wide(factor: i64) -> (Score, impl Fn(&Tuple) -> Option<i64>) {
    let column = || Score::Column(NUMBER);
    let score = column().product(column(), ANY).add(factor, overlap(&TAGS), ANY).multiply(6, ANY);
    (score, move |tuple: &Tuple| Some(6 * (tuple.number?.pow(2) + factor * shared(tuple, &TAGS))))
}

#[test]
fn groups_match_the_model() {
    let mut table = table();
    let column = Score::Column(NUMBER);
    let score = overlap(&TAGS);
    for round in 0..16 {
        let (filter, model) = random_condition(&mut table.rng, 1);
        let (wide, wide_model) = wide([1, 1 << 53][round / 4 % 2]);
        let all = Wanted { sum: true, squares: true, min: true, max: true, defers_recheck: false };
        let kinds = [
            MeasureKind::Summary(recheckable(column.clone()), all),
            MeasureKind::Pairs {
                key: recheckable(column.clone()),
                value: recheckable(score.clone()),
            },
            MeasureKind::Distribution(recheckable(Operand::Score(wide.clone()))),
        ];
        let mut measures = kinds.map(|kind| Measure { filter: None, among: None, kind }).to_vec();
        measures.push(Measure {
            filter: Some(recheckable(has(0))),
            among: None,
            kind: MeasureKind::Count,
        });
        let keys = &[score.clone(), column.clone(), wide][..round % 4];

        let mut expected: BTreeMap<Vec<Option<i64>>, Vec<&Tuple>> = BTreeMap::new();
        expected.extend(keys.is_empty().then(Default::default));
        for tuple in table.tuples.values().filter(|tuple| model(tuple)) {
            let key = [Some(shared(tuple, &TAGS)), tuple.number, wide_model(tuple)];
            expected.entry(key[..keys.len()].to_vec()).or_default().push(tuple);
        }
        let (mut groups, mut view) =
            run(&table, filter, keys, measures, MEMORY / (1 + round / 8 * 3));
        let pass = &mut Pass { view: &mut view, heap: &mut Frozen };
        let mut histograms = vec![BTreeMap::new(); groups.count()];
        let is_counted = round % 3 > 0;
        let mut note = |group: usize, value: OperandValue, count: u64| {
            assert_eq!(histograms[group].insert(number(value).unwrap(), count), None);
        };
        groups.histogram(2, is_counted, pass, &mut note).unwrap().unwrap();
        let counts = (0..groups.count()).map(|group| (group, groups.summary(group, 2).count));
        let ranks: Vec<_> =
            counts.filter(|(_, n)| *n > 0).flat_map(|(g, n)| [(g, n / 2), (g, n - 1)]).collect();
        let mut quantiles = groups.quantiles(2, &ranks, pass).unwrap().unwrap().into_iter();

        for (group, histogram) in histograms.iter().enumerate() {
            let key: Vec<_> = (0..keys.len()).map(|at| number(groups.key(group, at))).collect();
            let tuples = expected.remove(&key).unwrap();
            assert!(
                keys.is_empty()
                    || tuples.iter().any(|&t| std::ptr::eq(t, &table.tuples[&groups.row(group)]))
            );
            let numbers = || tuples.iter().filter_map(|tuple| tuple.number);
            let summary = groups.summary(group, 0);
            assert_eq!(summary.count, numbers().count() as u64);
            assert_eq!(summary.sum, numbers().sum::<i64>().into());
            assert_eq!(summary.squares, numbers().map(|n| n * n).sum::<i64>().into());
            assert_eq!(summary.min.map(|min| min.value), numbers().min());
            assert_eq!(summary.max.and_then(|max| table.tuples[&max.row].number), numbers().max());
            let products =
                tuples.iter().filter_map(|t| Some(t.number? * shared(t, &TAGS))).sum::<i64>();
            assert_eq!(groups.collector(group, 1).map_or(0, |sum| sum.0), products);
            let tagged = tuples.iter().filter(|tuple| tuple.tags.contains(&0)).count();
            assert_eq!(groups.summary(group, 3).count, tagged as u64);

            let mut values: Vec<i64> =
                tuples.iter().filter_map(|tuple| wide_model(tuple)).collect();
            values.sort_unstable();
            let runs = values.chunk_by(|a, b| a == b);
            assert!(histogram.keys().eq(runs.clone().map(|run| &run[0])));
            assert!(
                !is_counted || histogram.values().copied().eq(runs.map(|run| run.len() as u64))
            );
            if let Some(&last) = values.last() {
                assert_eq!(
                    [quantiles.next(), quantiles.next()],
                    [Some(values[values.len() / 2]), Some(last)]
                );
            }
        }
        assert!(expected.is_empty());
    }
}

/// `x / divisor`, but NULL for every fifth quotient. It records each value that it is applied to.
struct Quotient {
    divisor: i64,
    /// Whether it gives useful answers to `bucket_around`, and whether it does to `is_one_bucket`.
    hints: [bool; 2],
    shown: Rc<RefCell<Vec<Option<i64>>>>,
}

fn quotient(value: Option<i64>, divisor: i64) -> Option<i64> {
    value.map_or(Some(-7), |value| Some(value.div_euclid(divisor)).filter(|q| q % 5 != 4))
}

impl MemoizedFunction for Quotient {
    fn apply(&self, input: OperandValue) -> Outcome {
        self.shown.borrow_mut().push(number(input));
        quotient(number(input), self.divisor).map_or(Outcome::Null, Outcome::Number)
    }

    fn bucket_around(&self, number: i64) -> (i64, i64) {
        let first = number - number.rem_euclid(self.divisor);
        if self.hints[0] { (first, first + self.divisor - 1) } else { (number, number) }
    }

    fn is_one_bucket(&self, low: i64, high: i64) -> bool {
        self.hints[1] && low.div_euclid(self.divisor) == high.div_euclid(self.divisor)
    }
}

#[test]
fn a_function_is_applied_once_to_each_value_of_the_chosen_rows_and_to_no_other() {
    let mut table = table();
    for round in 0..24 {
        let (filter, model) = random_condition(&mut table.rng, 1);
        let (wide, wide_model) = wide([1, 1 << 53][round % 2]);
        let is_wide = round % 8 < 6;
        let input =
            |tuple: &Tuple| if is_wide { wide_model(tuple) } else { Some(shared(tuple, &TAGS)) };
        let divisor = table.rng.choice([1, 3, 500, 90_000]).unwrap();
        let shown = Rc::default();
        let function =
            Quotient { divisor, hints: [round % 3 == 1, round % 3 == 2], shown: Rc::clone(&shown) };
        let key = Score::memoized(
            Operand::Score(if is_wide { wide } else { overlap(&TAGS) }),
            function,
            MEMORY,
        );
        let count = Measure { filter: None, among: None, kind: MeasureKind::Count };
        let (groups, _) = run(&table, filter, &[key], vec![count], MEMORY);

        let inputs: Vec<_> =
            table.tuples.values().filter(|tuple| model(tuple)).map(input).collect();
        let mut expected = BTreeMap::new();
        inputs
            .iter()
            .for_each(|&value| *expected.entry(quotient(value, divisor)).or_insert(0) += 1);
        let found =
            (0..groups.count()).map(|g| (number(groups.key(g, 0)), groups.summary(g, 0).count));
        assert_eq!(found.collect::<BTreeMap<_, _>>(), expected);
        let distinct: BTreeSet<_> = shown.borrow().iter().copied().collect();
        assert_eq!(distinct.len(), shown.borrow().len());
        assert!(distinct.is_subset(&inputs.into_iter().collect()));
    }
}
