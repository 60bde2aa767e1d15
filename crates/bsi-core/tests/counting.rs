//! Every way of counting against a naive model, with every instruction set.

use std::cell::Cell;

use bsi_core::bits::simd::Level;
use bsi_core::bits::{Bitmap, Form, Fragment, FragmentBuf, SEGMENT_ROWS, Shape};
use bsi_core::count::{
    Algorithm, Inputs, Route, Routes, WeightedSum, at_least, at_least_by, count, count_by,
};
use bsi_core::slices::Sliced;
use bsi_core::{Error, Result};
use fastrand::Rng;

const ROUTES: [Route; 5] =
    [Route::Adder, Route::Ripple, Route::Nibbles, Route::Bytes, Route::Edges];

struct Given<'a> {
    rows: usize,
    fragments: Vec<Fragment<'a>>,
    shapes: Vec<Shape>,
    /// How many more fragments can be read before a read fails.
    looks_left: Cell<usize>,
}

impl<'a> Given<'a> {
    fn new(rows: usize, fragments: Vec<Fragment<'a>>) -> Self {
        let shapes = fragments.iter().map(|fragment| fragment.shape(rows)).collect();
        Self { rows, fragments, shapes, looks_left: Cell::new(usize::MAX) }
    }

    fn model(&self) -> Vec<i64> {
        let mut counts = vec![0; self.rows];
        self.fragments.iter().for_each(|input| input.for_each(self.rows, |row| counts[row] += 1));
        counts
    }
}

impl Inputs for Given<'_> {
    fn rows(&self) -> usize {
        self.rows
    }

    fn shapes(&self) -> &[Shape] {
        &self.shapes
    }

    fn with_fragment(&self, index: usize, f: &mut dyn FnMut(Fragment)) -> Result<()> {
        self.looks_left.set(self.looks_left.get().checked_sub(1).ok_or(Error::Overtaken(7))?);
        f(self.fragments[index]);
        Ok(())
    }
}

fn rows_where(rows: usize, mut test: impl FnMut(usize) -> bool) -> Bitmap {
    let mut set = Bitmap::none(rows);
    (0..rows).filter(|&row| test(row)).for_each(|row| set.insert(row));
    set
}

/// A random set in one of seven styles, which between them produce every form of fragment.
fn random_set(rng: &mut Rng, rows: usize, style: u8) -> Bitmap {
    let mut inside = rng.bool();
    rows_where(rows, |row| match style {
        0 => rng.u16(..2000) == 0,
        1 => rng.u8(..60) == 0,
        // The same few rows again and again, so that counters fill up.
        2 => [0, 32_767, 32_768, rows - 1].contains(&row) || row % 97 == 0 && rng.bool(),
        3 => {
            inside ^= rng.u16(..300) == 0;
            inside
        }
        4 => rng.bool(),
        5 => rng.u8(..20) != 0,
        _ => inside,
    })
}

fn strategies(firsts: &[usize]) -> Vec<Algorithm> {
    let mut all = vec![Algorithm::Looped];
    for (at, route) in ROUTES.into_iter().enumerate() {
        let routes = Routes { lists: route, ranges: ROUTES[(at + firsts[0]) % ROUTES.len()] };
        all.push(Algorithm::Sum(routes));
        all.extend(firsts.iter().map(|&first| Algorithm::Prune { routes, first }));
    }
    all
}

fn check_count(given: &Given) {
    let model = given.model();
    let all = Bitmap::all(given.rows);
    Level::each(|level| {
        let forced = ROUTES.map(|route| count_by(given, Routes { lists: route, ranges: route }));
        for (at, counts) in forced.into_iter().chain([count(given)]).enumerate() {
            let counts = counts.unwrap();
            assert!(counts.values(&all) == model, "route {at} at {level:?}");
            assert_eq!(counts.bounds().1, (*model.iter().max().unwrap()).into());
        }
    });
}

/// Calls `check` with inputs of many sizes, numbers and mixes of forms.
fn for_random_inputs(mut check: impl FnMut(&mut Rng, &Given)) {
    let mut forms = Vec::new();
    for seed in 0..120 {
        let rng = &mut Rng::with_seed(seed);
        let sizes = [1, 64, 511, 513, 3000, 5000, 32_768, 32_769, 40_000, SEGMENT_ROWS];
        let rows = sizes[seed as usize % sizes.len()];
        let most = if rows > 5000 { 40 } else { 300 };
        let n = rng.choice([0, 1, 2, 3, 5, 10, 15, 16, 17, 33, most]).unwrap();
        let styles = rng.choice([0..3, 0..3, 2..3, 3..4, 4..6, 0..7, 0..7]).unwrap();
        let styles: Vec<u8> = (0..n).map(|_| rng.u8(styles.clone())).collect();
        let sets: Vec<Bitmap> = styles.iter().map(|&style| random_set(rng, rows, style)).collect();
        let mut buffers: Vec<FragmentBuf> = sets.iter().map(|_| FragmentBuf::default()).collect();
        let fragments = buffers.iter_mut().zip(&sets).map(|(buffer, set)| buffer.pack(set));
        let given = Given::new(rows, fragments.collect());
        forms.extend(given.shapes.iter().map(|shape| shape.form));
        check(rng, &given);
    }
    let all = [Form::None, Form::All, Form::List, Form::Ranges, Form::Dense];
    assert!(all.iter().all(|form| forms.contains(form)));
}

#[test]
fn every_route_counts_as_the_model_does() {
    for_random_inputs(|_, given| check_count(given));
}

#[test]
fn every_strategy_finds_the_rows_of_the_model() {
    for_random_inputs(|rng, given| {
        let model = given.model();
        let n = given.shapes.len();
        let rows = given.rows;
        let some = model[rng.usize(..rows)];
        let most = *model.iter().max().unwrap();
        let thresholds = [0, 1, 2, some as usize, most as usize, rng.usize(..=n), n, usize::MAX];
        for threshold in thresholds {
            let style = rng.choice([0, 2, 4, 5, 6, 6]).unwrap();
            let mask = random_set(rng, rows, style);
            let expected =
                rows_where(rows, |row| mask.contains(row) && model[row] as usize >= threshold);
            let firsts = [rng.usize(..=n), 0, (n + 1).saturating_sub(threshold)];
            Level::each(|level| {
                assert!(at_least(given, threshold, &mask).unwrap() == expected, "{level:?}");
                for algorithm in strategies(&firsts) {
                    let found = at_least_by(given, threshold, &mask, Some(algorithm)).unwrap();
                    assert!(found == expected, "{threshold} of {n} by {algorithm:?} at {level:?}");
                }
            });
        }
    });
}

#[test]
fn a_hundred_thousand_inputs_are_counted_exactly() {
    let forms = [
        Fragment::List(&[0, 7, 599]),
        Fragment::Ranges(&[[7, 8], [100, 599]]),
        Fragment::Ranges(&[[0, 7]]),
    ];
    let given = Given::new(600, forms.repeat(33_334));
    check_count(&given);
    let found = |threshold| at_least(&given, threshold, &Bitmap::all(600)).unwrap();
    assert_eq!(found(66_668).iter().collect::<Vec<_>>(), [0, 7, 599]);
    assert_eq!(found(100_001).iter().collect::<Vec<_>>(), [7]);
}

#[test]
fn a_high_threshold_leaves_most_inputs_unread() {
    let lists: Vec<[u16; 2]> = (0..1000).map(|i| [i, i + 5000]).collect();
    let given = Given::new(SEGMENT_ROWS, lists.iter().map(|list| Fragment::List(list)).collect());
    given.looks_left.set(30);
    assert!(at_least(&given, 990, &Bitmap::all(SEGMENT_ROWS)).unwrap().is_empty());
}

#[test]
fn a_failed_look_is_reported_and_spoils_no_later_count() {
    let given = Given::new(100, [Fragment::List(&[1, 50]), Fragment::Ranges(&[[1, 9]])].repeat(3));
    for algorithm in strategies(&[0, 5]) {
        given.looks_left.set(5);
        assert_eq!(
            at_least_by(&given, 4, &Bitmap::all(100), Some(algorithm)),
            Err(Error::Overtaken(7))
        );
        given.looks_left.set(usize::MAX);
        check_count(&given);
    }
}

/// Reading a fragment checks its bounds, but not its order.
#[test]
fn fragments_out_of_order_set_no_bit_past_the_last_row() {
    let forms = [
        Fragment::List(&[39_999, 39_999, 39_999, 7400, 39_999, 7400]),
        Fragment::Ranges(&[[39_990, 39_999]; 200]),
    ];
    let given = Given::new(40_000, forms.repeat(20));
    let all = Bitmap::all(40_000);
    for route in ROUTES {
        let counts = count_by(&given, Routes { lists: route, ranges: route }).unwrap();
        assert!(counts.slices().iter().all(|slice| slice.difference(&all).is_empty()));
    }
    for algorithm in strategies(&[0, 30]) {
        assert!(
            at_least_by(&given, 15, &all, Some(algorithm)).unwrap().difference(&all).is_empty()
        );
    }
}

#[test]
fn weighted_lists_add_up_and_leave_nothing_behind() {
    let mut rng = Rng::with_seed(1);
    Level::each(|_| {
        for _ in 0..60 {
            let rows = rng.choice([1, 700, 20_000, SEGMENT_ROWS]).unwrap();
            let mut sum = WeightedSum::new(rows);
            let mut model = vec![0; rows];
            let bits = rng.u32(..34);
            let gap = rng.choice([9, 900]).unwrap();
            let mut bound = 0;
            for _ in 0..rng.u8(..12) {
                let weight = rng.i64(-1..1 << bits);
                let list: Vec<u16> = (0..rows as u16).filter(|_| rng.u32(..gap) == 0).collect();
                let fits = weight >= 0 && bound + weight <= u32::MAX.into();
                assert_eq!(sum.try_add(weight.into(), &list), fits);
                if fits {
                    bound += weight;
                    list.iter().for_each(|&row| model[usize::from(row)] += weight);
                }
            }
            // One sum in five is dropped unfinished, as after an error.
            if rng.u8(..5) != 0 {
                let slices = sum.finish();
                assert_eq!(slices.values(&Bitmap::all(rows)), model);
                assert!(model.iter().all(|&value| i128::from(value) <= slices.bounds().1));
            }
        }
    });
}
