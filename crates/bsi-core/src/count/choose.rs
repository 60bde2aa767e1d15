//! Choosing a counting method, from a model of what each costs.
//!
//! Costs are nanoseconds with AVX-512, fitted to the `counting` benchmark. Only their ratios
//! matter. A small query takes a microsecond in all, so the model itself must be cheap.

use super::{Algorithm, Input, Route, Routes, ThresholdQuery, counters, edges};
use crate::bits::{Form, SEGMENT_ROWS, Shape};

/// The cost of reaching the page of a stored fragment.
const LOOK: f32 = 150.0;

/// The cost of one simple operation on the dense bitmaps of a whole segment.
const PASS: f32 = 90.0;

/// The cost of setting the bit of one row of a list.
const SET_ROW: f32 = 0.65;

/// The cost of setting the bits of one short range.
const SET_RANGE: f32 = 6.0;

/// The cost of listing a candidate row and reading its count.
const CANDIDATE: f32 = 10.0;

/// An input with at most this many rows costs less to count than to plan for.
const SHORT: u16 = 40;

/// For each [`Form`], how many inputs have it, and how many rows they hold in all.
#[derive(Default, Clone, Copy)]
struct Sizes([[usize; 2]; 5]);

impl Sizes {
    fn of(inputs: &[Input]) -> Self {
        let mut sizes = Self::default();
        inputs.iter().for_each(|input| sizes.add(input.shape));
        sizes
    }

    fn add(&mut self, shape: Shape) {
        let [inputs, rows] = &mut self.0[shape.form as usize];
        *inputs += 1;
        *rows += usize::from(shape.count);
    }

    fn load(&self, rows: usize) -> Load {
        let group = |form: Form| {
            let [inputs, rows] = self.0[form as usize];
            FormLoad { inputs: inputs as i64 as f32, rows: rows as i64 as f32 }
        };
        let segment = rows.max(1) as f32;
        Load {
            row_share: segment.recip(),
            pass: 10.0 + segment * ((PASS - 10.0) / SEGMENT_ROWS as f32),
            lists: group(Form::List),
            ranges: group(Form::Ranges),
            dense: group(Form::Dense),
        }
    }
}

/// How many inputs have one form, and how many rows they hold in all.
#[derive(Clone, Copy)]
struct FormLoad {
    inputs: f32,
    rows: f32,
}

/// What the cost model needs to know about a set of inputs.
struct Load {
    /// One over the size of the segment.
    row_share: f32,
    /// The cost of a [`PASS`], scaled to the size of this segment.
    pass: f32,
    lists: FormLoad,
    ranges: FormLoad,
    dense: FormLoad,
}

impl Load {
    /// The load that is left when the inputs of `part` are taken away.
    fn without(&self, part: &Self) -> Self {
        let less = |a: FormLoad, b: FormLoad| FormLoad {
            inputs: a.inputs - b.inputs,
            rows: a.rows - b.rows,
        };
        Self {
            lists: less(self.lists, part.lists),
            ranges: less(self.ranges, part.ranges),
            dense: less(self.dense, part.dense),
            ..*self
        }
    }

    fn inputs(&self) -> f32 {
        self.lists.inputs + self.ranges.inputs + self.dense.inputs
    }

    /// How many of the inputs hold a row, on average.
    fn depth(&self) -> f32 {
        (self.lists.rows + self.ranges.rows + self.dense.rows) * self.row_share
    }

    /// A guess at the number of ranges, which shapes do not give.
    fn range_count(&self) -> f32 {
        (self.ranges.rows / 64.0).min(self.ranges.inputs * 40.0) + self.ranges.inputs
    }

    /// The cost of visiting each word that the ranges touch.
    fn range_walk(&self) -> f32 {
        self.range_count() * SET_RANGE + self.ranges.rows / 100.0
    }

    /// The cheapest route for the lists, and its cost.
    fn list_route(&self) -> (Route, f32) {
        let FormLoad { inputs, rows } = self.lists;
        let depth = (rows * self.row_share).min(1.0);
        // A route other than the adder pays for merging its slices with those of the other forms.
        let joining = (self.inputs() - inputs).min(1.0) * self.pass;
        let nibbles = match inputs <= counters::NIBBLE_CAPACITY as f32 {
            true => 16.0 * self.pass + 4.0 * joining + inputs * 15.0 + rows * 0.4,
            false => f32::INFINITY,
        };
        cheapest([
            (Route::Adder, (inputs * 3.0 - 3.0).max(0.0) * self.pass + rows * SET_ROW),
            (Route::Ripple, self.pass + 2.0 * joining + rows * (0.9 + 12.0 * depth)),
            (Route::Nibbles, nibbles),
            (Route::Bytes, 26.0 * self.pass + 4.0 * joining + rows * 0.5),
        ])
    }

    /// The cheapest route for the ranges, and its cost.
    fn range_route(&self) -> (Route, f32) {
        let FormLoad { inputs, rows } = self.ranges;
        let ranges = self.range_count();
        if inputs == 0.0 {
            return (Route::Adder, 0.0);
        }
        let depth = (rows * self.row_share).min(2.0);
        let sweeps = (inputs / edges::CAPACITY as f32).ceil();
        cheapest([
            (Route::Adder, (inputs * 3.0 - 3.0) * self.pass + ranges * SET_RANGE),
            (Route::Ripple, self.pass + self.range_walk() * (1.2 + 1.5 * depth)),
            (Route::Edges, sweeps * 55.0 * self.pass + ranges * 1.5),
        ])
    }

    /// The cheapest routes, and the cost of counting by them and comparing with the threshold.
    fn sum(&self) -> (Routes, f32) {
        let (lists, list_cost) = self.list_route();
        let (ranges, range_cost) = self.range_route();
        let dense_cost = (self.dense.inputs * 3.2 + 5.0) * self.pass;
        (Routes { lists, ranges }, list_cost + range_cost + dense_cost + self.inputs() * LOOK)
    }

    /// The cost of the Looped algorithm, if it has to maintain this many bitmaps.
    fn looped(&self, bitmaps: f32) -> f32 {
        let sparse = self.lists.rows * SET_ROW + self.range_walk();
        // The first and last inputs touch fewer of the bitmaps.
        let dense = self.dense.inputs * (1.0 - (bitmaps - 1.0) / self.inputs()).max(0.5);
        let each = sparse + (dense * 1.3 + 2.0) * self.pass;
        each * bitmaps + self.dense.inputs * self.pass + self.inputs() * LOOK
    }

    /// Estimates the share of rows that at least `count` of the inputs hold, if the inputs are
    /// independent. This is the Chernoff bound for a binomial distribution, with Stirling's factor.
    fn share_reaching(&self, count: usize) -> f32 {
        let (n, k, mean) = (self.inputs(), count as f32, self.depth());
        if k <= mean || count == 1 {
            return mean.min(1.0);
        }
        let misses = if k < n { (n - k) * ((n - mean) / (n - k)).ln() } else { 0.0 };
        (k * (mean / k).ln() + misses).exp() / (1.0 + 6.0 * k * (n - k) / n).sqrt()
    }

    /// The cost of searching these inputs for candidate rows, if a candidate is dropped after
    /// `misses` misses.
    fn search(&self, candidates: f32, misses: f32) -> f32 {
        let inputs = self.inputs();
        let lookups = inputs.min((misses + 0.2) * inputs / (inputs - self.depth()).max(0.01));
        let lookup = 10.0 - 8.0 * self.dense.inputs / inputs;
        let looks = inputs.min(lookups + candidates.min(3.0));
        candidates.min(1.0) * (6.0 * self.pass + looks * LOOK)
            + candidates * (CANDIDATE + lookups * lookup)
    }
}

fn cheapest<T: Copy, const N: usize>(options: [(T, f32); N]) -> (T, f32) {
    options.into_iter().fold(options[0], |best, next| if next.1 < best.1 { next } else { best })
}

/// The cheapest routes for counting inputs of these shapes, in a segment of `rows` rows.
pub fn routes(shapes: &[Shape], rows: usize) -> Routes {
    let mut sizes = Sizes::default();
    shapes.iter().for_each(|&shape| sizes.add(shape));
    sizes.load(rows).sum().0
}

/// Whether searching the remaining inputs for this many candidates is cheaper than counting those
/// inputs too.
pub fn worth_searching(candidates: usize, rest: &[Input], rows: usize) -> bool {
    let next = Sizes::of(&rest[..rest.len().min(16)]).load(rows);
    next.search(candidates as f32, 1.0) < next.sum().1 + 10.0 * next.pass
}

/// The algorithm that is expected to answer a threshold query fastest.
pub fn algorithm(query: &ThresholdQuery) -> Algorithm {
    let ThresholdQuery { order, threshold, mask, .. } = query;
    // How many inputs a row may miss, and how many bitmaps Looped would keep.
    let spare = order.len() - threshold;
    let bitmaps = (spare + 1).min(*threshold) as f32;
    // If a row may miss only one input, the few rows of the smallest inputs are the only
    // candidates.
    if spare == 1 && order.len() > 3 && order[2].shape.count <= SHORT {
        let routes = Routes { lists: Route::Ripple, ranges: Route::Ripple };
        return Algorithm::Prune { routes, first: 3 };
    }
    // A union or an intersection of few or small inputs takes less time than setting up a search.
    if bitmaps == 1.0 && (order.len() <= 4 || order[order.len() - 1].shape.count < 200) {
        return Algorithm::Looped;
    }
    let wanted = mask.count() as f32;
    let large_mask = wanted > 1000.0;
    if *threshold == 1 && large_mask {
        return Algorithm::Looped;
    }
    let stop = stopping_point(query, wanted);
    // If pruning can start early, and the mask is too large to serve as the candidates, skip the
    // full comparison of costs.
    if let Some((first, counted, _)) = &stop
        && first * 2 <= order.len()
        && large_mask
    {
        return match bitmaps <= 2.0 && counted.lists.inputs == 0.0 {
            true => Algorithm::Looped,
            false => Algorithm::Prune { routes: counted.sum().0, first: *first },
        };
    }

    // Compare a full count with Looped.
    let all = Sizes::of(order).load(mask.rows());
    let (routes, sum_cost) = all.sum();
    let mut best =
        cheapest([(Algorithm::Sum(routes), sum_cost), (Algorithm::Looped, all.looped(bitmaps))]);

    // Consider searching the inputs for each row of the mask.
    if wanted * CANDIDATE < best.1 {
        let search = all.search(wanted, (spare + 1) as f32);
        best = cheapest([best, (Algorithm::Prune { routes, first: 0 }, search)]);
    }

    // Consider counting the smallest inputs, and searching the others.
    if let Some((first, counted, candidates)) = stop {
        let rest = all.without(&counted);
        let (routes, counting) = counted.sum();
        let pruning = counting + rest.search(candidates, 1.0);
        // Looped stops by itself, a few inputs after the candidates have become few.
        let further = (candidates.min(2.0 + rest.dense.inputs.min(2.0)) / rest.inputs()).min(1.0);
        let looping = counted.looped(bitmaps) + further * rest.looped(bitmaps);
        let options = [(Algorithm::Prune { routes, first }, pruning), (Algorithm::Looped, looping)];
        best = cheapest([best, cheapest(options)]);
    }
    best.0
}

/// Finds how many of the smallest inputs to count before searching for the candidates becomes
/// cheaper than counting one more input. Returns that number, the load of those inputs, and how
/// many candidates to expect. `wanted` is the size of the mask.
fn stopping_point(query: &ThresholdQuery, wanted: f32) -> Option<(usize, Load, f32)> {
    let ThresholdQuery { order, threshold, mask, .. } = query;
    let spare = order.len() - threshold;
    // No row is ruled out until more inputs have been counted than a row may miss.
    let mut goal = spare + 1;
    let mut first = 0;
    let mut sizes = Sizes::default();
    while let Some(next) = order.get(goal) {
        order[first..goal].iter().for_each(|input| sizes.add(input.shape));
        first = goal;
        let counted = sizes.load(mask.rows());
        let candidates = wanted * counted.share_reaching(first - spare);
        let one_more = match next.shape.form {
            Form::List => f32::from(next.shape.count) / 2.0,
            _ => 3.0 * counted.pass,
        };
        if candidates * 1.5 * CANDIDATE < one_more + LOOK {
            return Some((first, counted, candidates));
        }
        // Skip ahead, since few rows reach a count only if that count is well above the mean.
        goal = (first + 1 + first / 64).max(spare + (counted.depth() * 1.2) as usize + 2);
    }
    None
}
